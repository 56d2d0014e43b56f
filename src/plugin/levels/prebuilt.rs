//! Coarse levels that are kept ready in main memory. They can be drawn in the frame in which they are
//! first needed, so that nothing far away waits for its level at full detail.

use super::data::BuiltMesh;
use crate::plugin::convert::gpu_bytes;
use bevy::{
    mesh::{Indices, MeshVertexAttribute, VertexAttributeValues, morph::MorphAttributes},
    prelude::*,
};

/// One source's mesh of a level. A `Mesh` itself takes over a kilobyte, which is more than most of these.
pub(super) struct PrebuiltMesh {
    attributes: Box<[(MeshVertexAttribute, VertexAttributeValues)]>,
    indices: Option<Indices>,
    morph_targets: Option<Box<[MorphAttributes]>>,
    pub triangles: usize,
    pub bytes: usize,
}

impl PrebuiltMesh {
    pub fn new(BuiltMesh { mesh, triangles }: BuiltMesh) -> Self {
        let attributes = mesh.attributes();
        Self {
            attributes: attributes
                .map(|(attribute, values)| (*attribute, values.clone()))
                .collect(),
            indices: mesh.indices().cloned(),
            morph_targets: mesh.get_morph_targets().map(Box::from),
            triangles,
            bytes: gpu_bytes(&mesh),
        }
    }

    /// Fills a mesh that has no vertices.
    pub fn to_mesh(&self, mut mesh: Mesh) -> Mesh {
        for (attribute, values) in &self.attributes {
            mesh.insert_attribute(*attribute, values.clone());
        }
        if let Some(indices) = &self.indices {
            mesh.insert_indices(indices.clone());
        }
        if let Some(targets) = &self.morph_targets {
            mesh.set_morph_targets(targets.to_vec());
        }
        mesh
    }
}
