//! Checks that the stream decoder agrees with `Scene::from_bytes`, on any bytes. The tests and the
//! fuzzer share it.

use super::{StreamDecoder, StreamState, StreamedMesh};
use crate::{mesh::Scene, progressive::BakedMesh};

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
