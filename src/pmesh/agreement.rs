//! What must hold between the two readers, for any bytes. The tests and the fuzzer both check it.

use super::{Arrived, Rest, StreamDecoder};
use crate::{mesh::Scene, progressive::BakedMesh};

/// Panics unless `file`, in pieces of `piece` bytes, shows only usable meshes and ends as a whole read does.
pub fn assert_streams_as_it_reads(file: &[u8], piece: usize) {
    let mut stream = StreamDecoder::default();
    for piece in file.chunks(piece) {
        stream.push(piece);
        stream.new_levels().iter().for_each(assert_usable);
    }
    match (Scene::<BakedMesh>::from_bytes(file), stream.finish()) {
        (Ok(whole), Ok((streamed, None))) => {
            assert!(streamed.meshes.iter().all(|it| it.rest == Rest::None));
            let meshes = streamed.meshes.iter().map(|it| (*it.baked).clone());
            // NaN is not equal to itself, so the bytes are compared.
            assert!(
                super::encode(&Vec::from_iter(meshes), &streamed.instances) == whole.to_bytes()
            );
        }
        (Err(_), Ok((saved, Some(_)))) => {
            assert!(saved.meshes.iter().all(|it| it.rest != Rest::Coming));
            assert_usable(&saved);
        }
        (Err(_), Err(_)) => {}
        (whole, streamed) => {
            let streamed = streamed.map(|(_, fault)| fault);
            panic!("whole: {:?}, streamed: {streamed:?}", whole.map(drop));
        }
    }
}

fn assert_usable(Scene { meshes, instances }: &Scene<Arrived>) {
    assert!(instances.iter().all(|it| it.mesh.index() < meshes.len()));
    for Arrived { baked, .. } in meshes {
        for (level, counts) in baked.levels().iter().zip(baked.level_triangles()) {
            let blended = baked.extract_blend(level.cut, baked.base(), 0.5);
            assert_eq!(blended.validate(), Ok(()));
            assert_eq!(blended.triangle_count(), level.triangles);
            assert!(blended.parts.iter().map(|it| it.triangles.len()).eq(counts));
        }
    }
}
