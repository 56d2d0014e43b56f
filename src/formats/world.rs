//! A scene's parts in world space, as the formats that have no instances hold them.

use crate::mesh::{Attribute, Instance, Part, Scene, Semantic, SourceMesh};
use glam::{Affine3A, DMat3, Vec3};

/// One part of one instance. Whatever it gives is finite, if its positions are.
pub(super) struct WorldPart<'a> {
    pub part: &'a Part,
    /// `None` for the identity, which must keep every bit.
    transform: Option<Affine3A>,
    normal_matrix: DMat3,
    pub mirrors: bool,
    normals: Option<&'a Attribute>,
    uvs: Option<&'a Attribute>,
    colors: Option<&'a Attribute>,
}

impl<'a> WorldPart<'a> {
    /// Those with triangles, instance by instance.
    pub fn all(scene: &'a Scene<SourceMesh>) -> impl Iterator<Item = Self> {
        scene
            .instances
            .iter()
            .flat_map(|instance| Self::of_instance(scene, instance))
    }

    pub fn of_instance(
        scene: &'a Scene<SourceMesh>,
        instance: &Instance,
    ) -> impl Iterator<Item = Self> + use<'a> {
        let transform = instance.transform;
        let linear = transform.matrix3.as_dmat3();
        let DMat3 {
            x_axis: x,
            y_axis: y,
            z_axis: z,
        } = linear;
        let mirrors = linear.determinant() < 0.0;
        // The cofactors point as the inverse transpose does, and exist for a flattening transform too.
        let normal_matrix =
            DMat3::from_cols(y.cross(z), z.cross(x), x.cross(y)) * if mirrors { -1.0 } else { 1.0 };
        let parts = scene.meshes[instance.mesh].parts.iter();
        parts
            .filter(|part| !part.triangles.is_empty())
            .map(move |part| Self {
                part,
                transform: (transform != Affine3A::IDENTITY).then_some(transform),
                normal_matrix,
                mirrors,
                normals: part.attribute(&Semantic::Normal),
                uvs: part.attribute(&Semantic::Uv(0)),
                colors: part.attribute(&Semantic::Color(0)),
            })
    }

    pub fn vertex_count(&self) -> usize {
        self.part.positions.len()
    }

    pub fn has_normals(&self) -> bool {
        self.normals.is_some()
    }

    pub fn has_uvs(&self) -> bool {
        self.uvs.is_some()
    }

    pub fn has_colors(&self) -> bool {
        self.colors.is_some()
    }

    /// Counter-clockwise from the front, also in a mirror.
    pub fn triangles(&self) -> impl Iterator<Item = [u32; 3]> + use<'a> {
        let mirrors = self.mirrors;
        self.part
            .triangles
            .iter()
            .map(move |&[a, b, c]| if mirrors { [a, c, b] } else { [a, b, c] })
    }

    pub fn position(&self, vertex: usize) -> Vec3 {
        let position = self.part.positions[vertex];
        self.transform.map_or(position, |transform| {
            transform
                .as_daffine3()
                .transform_point3(position.as_dvec3())
                .as_vec3()
        })
    }

    pub fn normal(&self, vertex: usize) -> Option<Vec3> {
        let normal = Vec3::from(finite(self.normals?.get(vertex), 0.0));
        Some(match self.transform {
            Some(_) => (self.normal_matrix * normal.as_dvec3())
                .normalize_or_zero()
                .as_vec3(),
            None => normal,
        })
    }

    /// With the origin at the bottom left.
    pub fn uv(&self, vertex: usize) -> Option<[f32; 2]> {
        let [u, v] = finite(self.uvs?.get(vertex), 0.0);
        Some([u, 1.0 - v])
    }

    /// Linear RGBA, and white if the part has no colours.
    pub fn color(&self, vertex: usize) -> [f32; 4] {
        finite(self.colors.map_or(&[], |colors| colors.get(vertex)), 1.0)
    }
}

fn finite<const WIDTH: usize>(values: &[f32], default: f32) -> [f32; WIDTH] {
    std::array::from_fn(|place| {
        values
            .get(place)
            .copied()
            .filter(|value| value.is_finite())
            .unwrap_or(default)
    })
}
