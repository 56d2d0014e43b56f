//! A flat scene: a list of meshes, and their instances.

use crate::geometry::{factor_shear, id, rotation_along};
use glam::{Affine3A, DAffine3, DMat3, DQuat, DVec3, Vec3};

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
    /// What rounding to `f32` took from the translation, where that matters: in map coordinates.
    pub(crate) translation_remainder: Vec3,
}

/// An instance's transform in the terms of a scene graph, whose nodes cannot shear.
pub(crate) struct NodeTransforms {
    pub translation: DVec3,
    pub rotation: DQuat,
    pub scale: DVec3,
    /// For a sheared transform: the rotation of a child of that node, which holds the mesh.
    pub child_rotation: Option<DQuat>,
}

impl Instance {
    /// `mesh`, placed in the world by `transform`.
    pub fn new(mesh: MeshId, transform: Affine3A) -> Self {
        Self {
            mesh,
            transform,
            translation_remainder: Vec3::ZERO,
        }
    }

    /// Moves it to `translation`, unless it is as good as there.
    pub(crate) fn with_precise_translation(mut self, translation: DVec3) -> Self {
        const NEGLIGIBLE_DISTANCE: f64 = 1e-4;
        if translation.distance(self.transform.translation.as_dvec3()) > NEGLIGIBLE_DISTANCE {
            self.transform.translation = translation.as_vec3a();
            let remainder = translation - self.transform.translation.as_dvec3();
            self.translation_remainder = remainder.as_vec3();
        }
        self
    }

    /// Its [`transform`](Self::transform) in double precision. Far from the origin, as in map
    /// coordinates, this keeps the digits of the translation that an `f32` cannot.
    pub fn precise_transform(&self) -> DAffine3 {
        let mut transform = self.transform.as_daffine3();
        transform.translation += self.translation_remainder.as_dvec3();
        transform
    }

    /// The largest factor by which its transform scales any length: the largest singular value.
    #[doc(hidden)]
    pub fn largest_stretch(&self) -> f64 {
        let (axes, _) = factor_shear(self.transform.matrix3.as_dmat3());
        (0..3)
            .map(|axis| axes.col(axis).length())
            .fold(0.0, f64::max)
    }

    /// Whether its transform reverses the winding.
    pub(crate) fn is_mirrored(&self) -> bool {
        self.transform.matrix3.as_dmat3().determinant() < 0.0
    }

    pub(crate) fn node_transforms(&self) -> NodeTransforms {
        let transform = self.precise_transform();
        let (axes, child_rotation) = factor_shear(transform.matrix3);
        let rotation = rotation_along(axes);
        let quaternion = |matrix: &DMat3| DQuat::from_mat3(matrix).normalize();
        NodeTransforms {
            translation: transform.translation,
            rotation: quaternion(&rotation),
            scale: [0, 1, 2]
                .map(|axis| axes.col(axis).dot(rotation.col(axis)))
                .into(),
            child_rotation: (child_rotation != DMat3::IDENTITY)
                .then(|| quaternion(&child_rotation)),
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sheared_transform_has_its_largest_scale_and_its_two_nodes() {
        let transform = Affine3A::from_scale(Vec3::new(1.0, -5.0, 2.0))
            * Affine3A::from_axis_angle(Vec3::ONE.normalize(), 0.8);
        let instance = Instance::new(MeshId(0), transform);
        assert!((instance.largest_stretch() - 5.0).abs() < 1e-5);
        let nodes = instance.node_transforms();
        let parent = DAffine3::from_scale_rotation_translation(
            nodes.scale,
            nodes.rotation,
            nodes.translation,
        );
        let whole = parent * DAffine3::from_quat(nodes.child_rotation.unwrap());
        assert!(whole.abs_diff_eq(transform.as_daffine3(), 1e-5));
    }
}
