//! The content of the bake cache's entries. That of a terrain has a public reader.

use super::assert_valid;
use crate::{
    impostor::{Atlas, AtlasLayout, AtlasNeeds, Material, Model, ModelPart},
    mesh::Scene,
    pmesh::StreamedMesh,
    progressive::BakedMesh,
};
use glam::{Vec3, Vec4};

/// Gives the content of an entry of the bake cache to the readers of meshes and of impostors. Panics unless what they take
/// is valid. Returns whether one took it.
pub fn read_entry(content: &[u8]) -> bool {
    let mesh = StreamedMesh::from_bytes(content);
    assert_eq!(mesh.is_ok(), BakedMesh::from_bytes(content).is_ok());
    let mesh = mesh.map(|mesh| assert_valid(&Scene::new(vec![mesh], Vec::new())));
    let atlas = Atlas::from_bytes(content, smallest_atlas());
    mesh.is_ok()
        | atlas
            .inspect(|it| assert!(it.to_bytes() == content))
            .is_some()
}

/// The content of the cache's entry for the impostor of one triangle.
pub fn atlas_entry() -> Vec<u8> {
    let part = ModelPart {
        triangles: vec![[0, 1, 2]],
        positions: Vec3::AXES.into(),
        material: Material {
            color: Vec4::ONE,
            ..Material::default()
        },
        ..ModelPart::default()
    };
    let model = Model {
        parts: vec![part],
        layout: smallest_atlas(),
    };
    Atlas::bake(&model, || false).unwrap().to_bytes()
}

fn smallest_atlas() -> AtlasLayout {
    let needs = AtlasNeeds {
        size: Vec3::ONE,
        has_light: false,
        has_alpha_mask: false,
        can_compress: false,
        max_bytes: 0,
    };
    AtlasLayout::choose(needs, |_| 0)
}

#[test]
fn an_atlas_is_read_only_whole() {
    let entry = atlas_entry();
    assert!(read_entry(&entry) && !read_entry(&entry[1..]));
}
