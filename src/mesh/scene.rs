//! Meshes, and where they stand.

use super::MeshId;
use glam::Affine3A;

/// One use of a mesh.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Instance {
    /// The mesh that is drawn.
    pub mesh: MeshId,
    /// From the mesh's space to the world.
    pub transform: Affine3A,
}

impl Instance {
    /// `mesh`, placed in the world by `transform`.
    pub fn new(mesh: MeshId, transform: Affine3A) -> Self {
        Self { mesh, transform }
    }
}

/// The content of a file: meshes, as read or as baked, and their instances.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scene<M> {
    /// Each mesh once, however often it is used.
    pub meshes: Vec<M>,
    /// Every use of a mesh.
    pub instances: Vec<Instance>,
}

impl<M> Scene<M> {
    /// A scene whose `instances` each name one of `meshes`.
    pub fn new(meshes: Vec<M>, instances: Vec<Instance>) -> Self {
        Self { meshes, instances }
    }

    /// One mesh at the origin.
    pub fn single(mesh: M) -> Self {
        Self::new(
            vec![mesh],
            vec![Instance::new(MeshId(0), Affine3A::IDENTITY)],
        )
    }
}
