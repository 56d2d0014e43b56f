//! A flat scene: a list of meshes, and their instances.

use crate::geometry::id;
use glam::Affine3A;

id!(
    /// An index into [`Scene::meshes`].
    pub MeshId
);

/// One placement of a mesh in a scene.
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
    /// Where the meshes are drawn.
    pub instances: Vec<Instance>,
}

impl<M> Scene<M> {
    /// A scene whose `instances` each refer to one of `meshes`.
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
