//! What must hold for any bytes, for the readers that are private. The tests and the fuzzer share it.

#[cfg(feature = "bake")]
pub mod cache;

use crate::{
    mesh::Scene,
    pmesh::{StreamDecoder, StreamState, StreamedMesh},
    progressive::{BakedMesh, ClusterCut, CutTarget, SharedBytes},
};
use std::{
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

/// Streams `file` in chunks of `chunk_length` bytes. Panics unless every preview is a valid scene,
/// and the stream ends with the same result as a read of the whole file.
pub fn assert_streams_as_it_reads(file: &[u8], chunk_length: usize) {
    let mut stream = StreamDecoder::default();
    for chunk in file.chunks(chunk_length) {
        stream.push(chunk);
        if let Some(preview) = stream.new_levels() {
            assert_valid(&preview);
        }
    }
    match (Scene::<BakedMesh>::from_bytes(file), stream.finish()) {
        (Ok(whole), Ok((streamed, None))) => {
            assert!(
                streamed
                    .meshes
                    .iter()
                    .all(|mesh| mesh.state == StreamState::Complete)
            );
            for mesh in &streamed.meshes {
                if let Some(encoded) = &mesh.encoded {
                    assert!(BakedMesh::from_bytes(encoded).is_ok());
                }
            }
            let meshes = streamed.meshes.iter().map(|mesh| (*mesh.baked).clone());
            let streamed = Scene::new(meshes.collect(), streamed.instances);
            // NaN is not equal to itself, so the bytes are compared.
            assert!(streamed.to_bytes() == whole.to_bytes());
        }
        (Err(_), Ok((recovered, Some(_)))) => {
            assert!(
                recovered
                    .meshes
                    .iter()
                    .all(|mesh| mesh.state != StreamState::Loading)
            );
            assert_valid(&recovered);
        }
        (Err(_), Err(_)) => {}
        (whole, streamed) => {
            let streamed = streamed.map(|(_, error)| error);
            panic!("whole: {:?}, streamed: {streamed:?}", whole.map(drop));
        }
    }
}

/// Reads `file` as one that is too large for memory, and then each group of its clusters. Panics unless each is
/// refused or valid. Returns how many were valid.
pub fn read_by_parts(file: &[u8]) -> usize {
    let mut stream = StreamDecoder::by_parts(0, Arc::new(SharedBytes::new(file.into())));
    stream.push(file);
    let Ok((scene, _)) = stream.finish() else {
        return 0;
    };
    assert_valid(&scene);
    let mut valid = 0;
    for store in scene.meshes.iter().filter_map(StreamedMesh::clusters) {
        let hierarchy = &*store.hierarchy;
        let target = CutTarget::new(hierarchy, 0.02, |it| hierarchy.groups[it].errors.selection);
        assert!(
            ClusterCut::at(hierarchy, true, &target)
                .drawn(hierarchy)
                .count()
                > 0
        );
        for group in hierarchy.group_ids() {
            let read = pin!(store.read(group)).poll(&mut Context::from_waker(Waker::noop()));
            let Poll::Ready(clusters) = read else {
                panic!("a read from memory waits");
            };
            valid += usize::from(clusters.is_ok());
            for part in clusters.into_iter().flatten().flatten() {
                assert_eq!(part.blended(0.5).validate(), Ok(()));
            }
        }
    }
    valid
}

fn assert_valid(Scene { meshes, instances }: &Scene<StreamedMesh>) {
    for instance in instances {
        assert!(instance.mesh.index() < meshes.len());
    }
    for StreamedMesh { baked, .. } in meshes {
        for (level, counts) in baked.levels().iter().zip(baked.part_triangles_by_level()) {
            let blended = baked.extract_blend(level.cut, baked.base(), 0.5);
            assert_eq!(blended.validate(), Ok(()));
            assert_eq!(blended.triangle_count(), level.triangles);
            let part_counts = blended.parts.iter().map(|part| part.triangles.len());
            assert!(part_counts.eq(counts));
        }
    }
}

#[test]
fn every_group_of_the_stored_clusters_is_read_by_parts() {
    let file = include_bytes!("../../tests/stored/clusters-1.pmesh");
    let clusters = BakedMesh::from_bytes(file).unwrap().clusters.unwrap();
    assert_eq!(read_by_parts(file), clusters.hierarchy.groups.len());
}
