//! Conservative bounds of a mesh in any pose, so that its distance from a camera is never overestimated.

use crate::{
    geometry::Bounds,
    mesh::{Semantic, WedgeId},
    progressive::BakedMesh,
};
use bevy::{camera::primitives::Aabb, math::Affine3A, prelude::*};

/// The bounds of a mesh in its own space, with every morph target applied at any weight from 0 to 1.
#[derive(Clone)]
pub struct DeformedBounds {
    whole: Aabb,
    /// By joint: the box around the vertices that it influences, if there are any.
    joints: Vec<Option<Aabb>>,
}

/// The bounds of one entity in world space: a box, cut down by a sphere about the same center.
#[derive(Clone, Copy)]
pub struct WorldBounds {
    aabb: Aabb,
    radius: f32,
    /// The most that any length of the mesh is scaled by.
    pub max_scale: f32,
}

impl WorldBounds {
    /// Those of a mesh that stays within `aabb`.
    #[inline]
    pub fn of_box(aabb: &Aabb, world_from_local: &Affine3A) -> Self {
        let max_scale = max_scale(&world_from_local.matrix3);
        Self {
            aabb: transformed(aabb, world_from_local),
            radius: max_scale * aabb.half_extents.length(),
            max_scale,
        }
    }

    #[inline]
    pub fn longest_side(&self) -> f32 {
        2.0 * self.aabb.half_extents.max_element()
    }

    /// About the area that the mesh covers from `direction`, times the length of that: the area of the ellipsoid in its box.
    #[inline]
    pub fn projected_area(&self, direction: Vec3A) -> f32 {
        let half = self.aabb.half_extents;
        std::f32::consts::PI * (half.yzx() * half.zxy() * direction).length()
    }

    /// The center and radius of a sphere that holds the mesh.
    #[inline]
    pub fn sphere(&self) -> (Vec3A, f32) {
        (self.aabb.center, self.radius)
    }

    /// No point of the mesh is nearer than this.
    #[inline]
    pub fn distance(&self, point: Vec3A) -> f32 {
        let offset = point - self.aabb.center;
        let to_box = (offset.abs() - self.aabb.half_extents)
            .max(Vec3A::ZERO)
            .length();
        to_box.max(offset.length() - self.radius)
    }
}

impl DeformedBounds {
    /// `axis_signs` multiplies the baked coordinates, to give those of the Bevy mesh.
    pub fn new(baked: &BakedMesh, axis_signs: Vec3) -> Self {
        let mesh = &baked.finest;
        let converted =
            |corners: [Vec3; 2]| Bounds::around(corners.map(|corner| corner * axis_signs));
        // The part of a stream that has arrived may be smaller than the source.
        let mut whole = converted([baked.bounds().min, baked.bounds().max]);
        let mut joints: Vec<Option<Bounds>> = Vec::new();
        for (index, wedge) in mesh.wedges.iter().enumerate() {
            let layout = &mesh.layouts[wedge.part];
            let row = mesh.row(WedgeId::new(index));
            let [mut min, mut max] = [mesh.positions[wedge.vertex]; 2];
            for (column, range) in layout.ranges() {
                if matches!(column.semantic, Semantic::MorphPosition(_))
                    && let delta = Vec3::from_slice(&row[range])
                    && delta.is_finite()
                {
                    min += delta.min(Vec3::ZERO);
                    max += delta.max(Vec3::ZERO);
                }
            }
            let morphed = converted([min, max]);
            whole = whole.union(morphed);
            for (indices, weights) in layout.skin_sets() {
                for (&joint, &weight) in row[indices].iter().zip(&row[weights]) {
                    if weight > 0.0 {
                        let joint = usize::from(joint as u16);
                        joints.resize(joints.len().max(joint + 1), None);
                        joints[joint] = Some(joints[joint].unwrap_or(morphed).union(morphed));
                    }
                }
            }
        }
        let to_aabb = |bounds: Bounds| aabb_between(bounds.min.into(), bounds.max.into());
        Self {
            whole: to_aabb(whole),
            joints: joints
                .into_iter()
                .map(|bounds| bounds.map(to_aabb))
                .collect(),
        }
    }

    pub fn aabb(&self) -> Aabb {
        self.whole
    }

    #[inline]
    pub fn rigid(&self, world_from_local: &Affine3A) -> WorldBounds {
        WorldBounds::of_box(&self.whole, world_from_local)
    }

    /// A skinned vertex is a mean of where each of its joints would put it, so it lies in the box
    /// around all the joints' boxes. `None` if no joint is found.
    pub fn skinned(&self, joint_matrix: impl Fn(usize) -> Option<Affine3A>) -> Option<WorldBounds> {
        let posed = self.joints.iter().enumerate().filter_map(|(joint, aabb)| {
            let (aabb, matrix) = (aabb.as_ref()?, joint_matrix(joint)?);
            let aabb = transformed(aabb, &matrix);
            Some((aabb.min(), aabb.max(), max_scale(&matrix.matrix3)))
        });
        let (min, max, max_scale) =
            posed.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2.max(b.2)))?;
        let aabb = aabb_between(min, max);
        Some(WorldBounds {
            aabb,
            radius: aabb.half_extents.length(),
            max_scale,
        })
    }
}

/// `bounds`, with each coordinate multiplied by its sign.
pub(super) fn converted_aabb(bounds: Bounds, axis_signs: Vec3) -> Aabb {
    let mut aabb = aabb_between(bounds.min.into(), bounds.max.into());
    aabb.center *= Vec3A::from(axis_signs);
    aabb
}

/// Unlike `Aabb::from_min_max`, it halves first, and so cannot overflow.
fn aabb_between(min: Vec3A, max: Vec3A) -> Aabb {
    Aabb {
        center: min * 0.5 + max * 0.5,
        half_extents: max * 0.5 - min * 0.5,
    }
}

#[inline]
fn transformed(aabb: &Aabb, transform: &Affine3A) -> Aabb {
    Aabb {
        center: transform.transform_point3a(aabb.center),
        half_extents: transform.matrix3.abs() * aabb.half_extents,
    }
}

/// At least the largest singular value, and exactly that unless the matrix shears.
#[inline]
fn max_scale(matrix: &Mat3A) -> f32 {
    ((matrix.transpose() * *matrix).abs() * Vec3A::ONE)
        .max_element()
        .sqrt()
}
