//! The `.pmesh` file of real bakes.

use crate::{baked, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method,
    mesh::{Instance, MeshId, Scene},
};
use glam::{Affine3A, Vec3};

#[test]
fn a_scene_comes_back_equal() {
    let parts = [
        leaf_cards(40, 0.2, 1),
        morphing_grid(8, 0.2),
        hard_box(Vec3::ONE, 2),
    ];
    let meshes = parts.map(|part| baked(&part.into(), &BakeSettings::default()));
    let instances = [2, 0, 2].map(|mesh| {
        let transform = Affine3A::from_rotation_y(mesh as f32) * Affine3A::from_scale(-Vec3::ONE);
        Instance::new(MeshId(mesh), transform)
    });
    let scene = Scene::new(meshes.into(), instances.into());
    assert!(Scene::from_bytes(&scene.to_bytes()) == Ok(scene));
}

#[test]
fn a_scan_is_smaller_than_its_buffers_and_starts_with_its_base() {
    let bare = bumpy(icosphere(4), 0.2, 1);
    for (part, vertex_bytes) in [(bare.clone(), 12), (smooth_shaded(bare), 24)] {
        let buffers = part.positions.len() * vertex_bytes + part.triangles.len() * 12;
        let settings = BakeSettings::default().with_method(Method::Quadric);
        let file = baked(&part.into(), &settings).to_bytes();
        assert!(
            file.len() <= buffers,
            "{} bytes against {buffers}",
            file.len()
        );

        // After the preamble come the header's block and the base's.
        let end_of_block = |start: usize| {
            let length = u64::from_le_bytes(*file[start + 1..].first_chunk().unwrap());
            start + 9 + length as usize + 4
        };
        let base_end = end_of_block(end_of_block(28));
        assert!(
            base_end < file.len() / 50,
            "{base_end} of {} bytes",
            file.len()
        );
    }
}
