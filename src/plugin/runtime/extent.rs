//! Where a mesh can be, so that its distance from a camera is never overestimated.

use crate::{
    geometry::Bounds,
    mesh::{Semantic, WedgeId},
    progressive::BakedMesh,
};
use bevy::{
    ecs::system::SystemParam,
    math::Affine3A,
    mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes},
    prelude::*,
};

/// A box along the axes, as its centre and half its size.
#[derive(Clone, Copy)]
struct Cuboid {
    centre: Vec3A,
    half: Vec3A,
}

impl Cuboid {
    fn between(min: Vec3A, max: Vec3A) -> Self {
        Self {
            centre: min * 0.5 + max * 0.5,
            half: max * 0.5 - min * 0.5,
        }
    }

    #[inline]
    fn transformed(&self, transform: &Affine3A) -> Self {
        Self {
            centre: transform.transform_point3a(self.centre),
            half: transform.matrix3.abs() * self.half,
        }
    }
}

/// The mesh's bounds under all its morph targets, and those of what each joint moves.
pub(super) struct Extent {
    whole: Cuboid,
    joints: Vec<Option<Cuboid>>,
}

/// A mesh in the world.
pub(super) struct Placed {
    cuboid: Cuboid,
    /// Of a sphere around it, about the box's centre.
    radius: f32,
    /// The most that a length of the mesh is stretched.
    pub stretch: f32,
}

impl Placed {
    /// The longest side of its box.
    #[inline]
    pub fn size(&self) -> f32 {
        2.0 * self.cuboid.half.max_element()
    }

    /// No point of the mesh is nearer than this.
    #[inline]
    pub fn distance(&self, point: Vec3A) -> f32 {
        let offset = point - self.cuboid.centre;
        (offset.abs() - self.cuboid.half)
            .max(Vec3A::ZERO)
            .length()
            .max(offset.length() - self.radius)
    }
}

/// Finds where a mesh stands, by its joints if it has any.
#[derive(SystemParam)]
pub(super) struct Placer<'w, 's> {
    joints: Query<'w, 's, &'static GlobalTransform>,
    bind_poses: Option<Res<'w, Assets<SkinnedMeshInverseBindposes>>>,
}

impl Placer<'_, '_> {
    #[inline]
    pub fn place(
        &self,
        extent: &Extent,
        own: &GlobalTransform,
        skin: Option<&SkinnedMesh>,
    ) -> Placed {
        let posed = skin.and_then(|skin| {
            let bind_poses = self.bind_poses.as_ref()?.get(&skin.inverse_bindposes)?;
            extent.place_skinned(|joint| {
                let posed = self.joints.get(*skin.joints.get(joint)?).ok()?.affine();
                Some(posed * Affine3A::from_mat4(*bind_poses.get(joint)?))
            })
        });
        posed.unwrap_or_else(|| extent.place(&own.affine()))
    }
}

impl Extent {
    /// `turn` multiplies the baked coordinates.
    pub fn new(baked: &BakedMesh, turn: Vec3) -> Self {
        let mesh = &baked.finest;
        // What has arrived of a mesh may be smaller than the rest.
        let source = [baked.bounds().min, baked.bounds().max];
        let mut whole = Some(Bounds::around(source.map(|corner| corner * turn)));
        let mut joints: Vec<Option<Bounds>> = Vec::new();
        let grow = |bounds: &mut Option<Bounds>, points: [Vec3; 2]| {
            *bounds = Some(Bounds::around(
                bounds
                    .iter()
                    .flat_map(|old| [old.min, old.max])
                    .chain(points),
            ));
        };
        for (id, wedge) in mesh.wedges.iter().enumerate() {
            let (layout, row) = (&mesh.layouts[wedge.part], mesh.row(WedgeId::new(id)));
            let mut reach = [mesh.positions[wedge.vertex]; 2];
            for (_, range) in layout
                .ranges()
                .filter(|(column, _)| matches!(column.semantic, Semantic::MorphPosition(_)))
            {
                let delta = Some(Vec3::from_slice(&row[range]))
                    .filter(|delta| delta.is_finite())
                    .unwrap_or_default();
                reach = [
                    reach[0] + delta.min(Vec3::ZERO),
                    reach[1] + delta.max(Vec3::ZERO),
                ];
            }
            let reach = reach.map(|point| point * turn);
            grow(&mut whole, reach);
            for (indices, weights) in layout.skin_sets() {
                for (&joint, _) in row[indices]
                    .iter()
                    .zip(&row[weights])
                    .filter(|(_, weight)| **weight > 0.0)
                {
                    let joint = usize::from(joint as u16);
                    joints.resize(joints.len().max(joint + 1), None);
                    grow(&mut joints[joint], reach);
                }
            }
        }
        let cuboid = |bounds: Bounds| Cuboid::between(bounds.min.into(), bounds.max.into());
        Self {
            whole: cuboid(whole.unwrap_or_default()),
            joints: joints
                .into_iter()
                .map(|bounds| bounds.map(cuboid))
                .collect(),
        }
    }

    #[inline]
    fn place(&self, transform: &Affine3A) -> Placed {
        let stretch = stretch(&transform.matrix3);
        Placed {
            cuboid: self.whole.transformed(transform),
            radius: self.whole.half.length() * stretch,
            stretch,
        }
    }

    /// A skinned vertex is a mean of where its joints would each put it, so it lies in the box
    /// around all of theirs. `None` if no joint is found.
    fn place_skinned(&self, joint_transform: impl Fn(usize) -> Option<Affine3A>) -> Option<Placed> {
        let placed = self
            .joints
            .iter()
            .enumerate()
            .filter_map(|(joint, cuboid)| {
                let (cuboid, transform) = (cuboid.as_ref()?, joint_transform(joint)?);
                let Cuboid { centre, half } = cuboid.transformed(&transform);
                Some((centre - half, centre + half, stretch(&transform.matrix3)))
            });
        let (min, max, stretch) =
            placed.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2.max(b.2)))?;
        Some(Placed {
            cuboid: Cuboid::between(min, max),
            radius: f32::INFINITY,
            stretch,
        })
    }
}

/// At least the largest singular value, and exactly that unless the matrix shears.
#[inline]
fn stretch(matrix: &Mat3A) -> f32 {
    ((matrix.transpose() * *matrix).abs() * Vec3A::ONE)
        .max_element()
        .sqrt()
}
