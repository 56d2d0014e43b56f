//! Flattens a scene's instances into world space, for OBJ and PLY, which have no instancing.

use super::polygons::{PolygonCorners, reconstruct_polygons};
use crate::{
    formats::{FileError, FormatError, Model, precision::PreciseBounds},
    limits,
    mesh::{Attribute, Instance, Part, Scene, Semantic, SourceMesh, UvMapping},
};
use glam::{DAffine3, DMat3, DVec3, Vec2, Vec3};

impl Model {
    /// The triangles of every instance, in world space. There is at least one.
    pub fn world_triangles(&self) -> Result<Vec<[Vec3; 3]>, FileError> {
        self.world_triangles_from(DVec3::ZERO)
    }

    /// A point near the model if it is far from the origin, and otherwise the origin.
    #[doc(hidden)]
    pub fn local_origin(&self) -> Result<DVec3, FileError> {
        check_world_size(&self.scene).map_err(|cause| cause.at(&self.path))?;
        Ok(world_bounds(&self.scene).local_origin().as_dvec3())
    }

    /// As [`world_triangles`](Self::world_triangles), relative to `origin`.
    #[doc(hidden)]
    pub fn world_triangles_from(&self, origin: DVec3) -> Result<Vec<[Vec3; 3]>, FileError> {
        check_world_size(&self.scene).map_err(|cause| cause.at(&self.path))?;
        let mut triangles = Vec::new();
        for part in WorldPart::all(&self.scene) {
            let position = |vertex: u32| (part.position(vertex as usize) - origin).as_vec3();
            triangles.extend(part.triangles().map(|triangle| triangle.map(position)));
        }
        if triangles.is_empty() {
            return Err(FormatError::NoTriangles.at(&self.path));
        }
        Ok(triangles)
    }
}

pub(super) fn world_bounds(scene: &Scene<SourceMesh>) -> PreciseBounds {
    PreciseBounds::around(WorldPart::all(scene).flat_map(|part| {
        let corners = part.triangles().flatten();
        corners.map(move |vertex| part.position(vertex as usize))
    }))
}

/// Limits the size of the flattened scene, since a small file can hold many instances of a large mesh.
pub(super) fn check_world_size(scene: &Scene<SourceMesh>) -> Result<(), FormatError> {
    // Even an empty part takes time to visit.
    let size = |mesh: &SourceMesh| mesh.triangle_count().max(mesh.parts.len()) as u64;
    let sizes: Vec<u64> = scene.meshes.iter().map(size).collect();
    let total: u64 = scene
        .instances
        .iter()
        .map(|instance| sizes[instance.mesh])
        .sum();
    Ok(limits::WORLD_TRIANGLES.check(total)?)
}

/// One part of one instance, seen in world space. If its positions are finite, so is every value
/// that it returns.
pub(super) struct WorldPart<'a> {
    pub part: &'a Part,
    /// `None` for the identity, so that values pass through bit for bit.
    transform: Option<DAffine3>,
    normal_matrix: DMat3,
    /// Whether the transform reverses the winding.
    is_mirrored: bool,
    normals: Option<&'a Attribute>,
    uvs: Option<&'a Attribute>,
    colors: Option<&'a Attribute>,
}

impl<'a> WorldPart<'a> {
    /// The parts that have triangles, instance by instance.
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
        let transform = instance.precise_transform();
        let DMat3 {
            x_axis: x,
            y_axis: y,
            z_axis: z,
        } = transform.matrix3;
        let is_mirrored = instance.is_mirrored();
        // The cofactor matrix is the inverse transpose times the determinant, and exists for a
        // singular transform too.
        let normal_matrix = DMat3::from_cols(y.cross(z), z.cross(x), x.cross(y))
            * if is_mirrored { -1.0 } else { 1.0 };
        let parts = scene.meshes[instance.mesh].parts.iter();
        parts
            .filter(|part| !part.triangles.is_empty())
            .map(move |part| Self {
                part,
                transform: (transform != DAffine3::IDENTITY).then_some(transform),
                normal_matrix,
                is_mirrored,
                normals: part.attribute(&Semantic::Normal),
                uvs: part.attribute(&Semantic::Uv(part.material.uv_mapping.set)),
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

    /// The polygons, counter-clockwise from the front even if the transform mirrors.
    pub fn polygons(&self) -> impl Iterator<Item = PolygonCorners> {
        reconstruct_polygons(self.part).map(|mut corners| {
            if self.is_mirrored {
                corners[1..].reverse();
            }
            corners
        })
    }

    /// The triangles, counter-clockwise from the front even if the transform mirrors.
    pub fn triangles(&self) -> impl Iterator<Item = [u32; 3]> + use<'a> {
        let is_mirrored = self.is_mirrored;
        self.part
            .triangles
            .iter()
            .map(move |&[a, b, c]| if is_mirrored { [a, c, b] } else { [a, b, c] })
    }

    pub fn position(&self, vertex: usize) -> DVec3 {
        let position = self.part.positions[vertex].as_dvec3();
        self.transform
            .map_or(position, |transform| transform.transform_point3(position))
    }

    pub fn normal(&self, vertex: usize) -> Option<Vec3> {
        let normal = Vec3::from(finite_or(self.normals?.get(vertex), 0.0));
        Some(match self.transform {
            Some(_) => (self.normal_matrix * normal.as_dvec3())
                .normalize_or_zero()
                .as_vec3(),
            None => normal,
        })
    }

    /// Where the color texture is sampled, with the origin at the bottom left.
    pub fn uv(&self, vertex: usize) -> Option<[f32; 2]> {
        let mut uv = Vec2::from(finite_or(self.uvs?.get(vertex), 0.0));
        let mapping = self.part.material.uv_mapping;
        if mapping != UvMapping::default() {
            uv = mapping.transform.transform_point2(uv);
        }
        let [u, v] = finite_or(&uv.to_array(), 0.0);
        Some([u, 1.0 - v])
    }

    /// Linear RGBA, and white if the part has no colors.
    pub fn color(&self, vertex: usize) -> [f32; 4] {
        finite_or(self.colors.map_or(&[], |colors| colors.get(vertex)), 1.0)
    }
}

/// The first `WIDTH` values, with `default` for any that is missing or not finite.
fn finite_or<const WIDTH: usize>(values: &[f32], default: f32) -> [f32; WIDTH] {
    std::array::from_fn(|index| {
        values
            .get(index)
            .copied()
            .filter(|value| value.is_finite())
            .unwrap_or(default)
    })
}
