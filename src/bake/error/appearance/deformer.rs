//! Where vertices go under a skin and morph targets, in the poses that the error takes into account.

use super::bends::default_bends;
use crate::{
    geometry::VertexId,
    mesh::{Layout, PartId, Pose, Semantic, WedgeId, WeldedMesh},
};
use glam::{Affine3A, Vec3, Vec3A};

/// Poses are compared by the distances between this many vertices.
const LANDMARKS: usize = 96;

/// Where the values that deform a vertex stand in a part's rows.
#[derive(Clone, Default)]
pub(super) struct Rig {
    /// Joints and weights, for each set of four.
    skins: Vec<(usize, usize)>,
    /// The target's number, and its change of position.
    morphs: Vec<(usize, usize)>,
}

impl Rig {
    fn new(layout: &Layout) -> Self {
        let morphs = layout
            .ranges()
            .filter_map(|(column, range)| match column.semantic {
                Semantic::MorphPosition(target) => Some((target as usize, range.start)),
                _ => None,
            });
        let skins = layout
            .skin_sets()
            .map(|(joints, weights)| (joints.start, weights.start));
        Self {
            skins: skins.collect(),
            morphs: morphs.collect(),
        }
    }

    /// Each joint that moves a wedge, with its weight.
    pub fn influences<'a>(&'a self, row: &'a [f32]) -> impl Iterator<Item = (u16, f32)> + 'a {
        let slots = self
            .skins
            .iter()
            .flat_map(|&(joints, weights)| (0..4).map(move |slot| (joints + slot, weights + slot)));
        slots
            .map(|(joint, weight)| (row[joint] as u16, row[weight]))
            .filter(|(_, weight)| *weight > 0.0)
    }
}

#[derive(Clone)]
pub(crate) struct Deformer {
    rigs: Vec<Rig>,
    /// Each at the mesh's own size, with a largest change first.
    poses: Vec<Pose>,
    /// From the units of morph targets to those of the positions.
    scale: f32,
}

/// Each vertex in each pose.
#[derive(Clone, Default)]
pub(crate) struct Posed {
    pub poses: usize,
    positions: Vec<Vec3A>,
}

impl Posed {
    pub fn of(&self, vertex: VertexId) -> &[Vec3A] {
        &self.positions[vertex.index() * self.poses..][..self.poses]
    }

    pub fn of_mut(&mut self, vertex: VertexId) -> &mut [Vec3A] {
        &mut self.positions[vertex.index() * self.poses..][..self.poses]
    }

    pub fn move_half_way_to(&mut self, other: &Self) {
        self.positions
            .iter_mut()
            .zip(&other.positions)
            .for_each(|(own, other)| *own = own.midpoint(*other));
    }

    /// The square of the largest distance, in any pose, between points of two triangles, and that pose.
    pub fn gap_squared(
        first: ([&[Vec3A]; 3], Vec3A),
        second: ([&[Vec3A]; 3], Vec3A),
    ) -> (f32, usize) {
        let point = |([a, b, c], weights): ([&[Vec3A]; 3], Vec3A), pose: usize| {
            a[pose] * weights.x + b[pose] * weights.y + c[pose] * weights.z
        };
        (0..first.0[0].len())
            .map(|pose| {
                (
                    point(first, pose).distance_squared(point(second, pose)),
                    pose,
                )
            })
            .fold(
                (0.0, 0),
                |worst, gap| if gap.0 > worst.0 { gap } else { worst },
            )
    }
}

impl Deformer {
    /// Beside `given`, takes each morph target alone at weight 1, and default bends for a skin
    /// that no given pose moves.
    pub fn new(mesh: &WeldedMesh, given: &[Pose], scale: f32) -> Self {
        let rigs: Vec<Rig> = mesh.layouts.iter().map(Rig::new).collect();
        let mut targets: Vec<usize> = rigs
            .iter()
            .flat_map(|rig| &rig.morphs)
            .map(|&(target, _)| target)
            .collect();
        targets.sort_unstable();
        targets.dedup();
        let skinned = rigs.iter().any(|rig| !rig.skins.is_empty());
        let mut poses = Vec::new();
        if skinned || !targets.is_empty() {
            poses.extend(given.iter().map(|pose| normalized(pose, scale)));
        }
        if skinned && poses.iter().all(|pose| pose.joints.is_empty()) {
            poses.extend(default_bends(mesh, &rigs));
        }
        // No format allows more targets than this, and a pose holds a weight for each up to its own.
        let alone = targets
            .into_iter()
            .filter(|&target| target <= usize::from(u16::MAX))
            .map(|target| {
                Pose::new(
                    Vec::new(),
                    (0..=target)
                        .map(|other| f32::from(other == target))
                        .collect(),
                )
            });
        let mut deformer = Self { rigs, poses, scale };
        deformer.order_by_novelty(mesh);
        deformer.poses.splice(..0, alone);
        deformer
    }

    pub fn pose_count(&self) -> usize {
        self.poses.len()
    }

    /// The first `count` poses, which stand for the rest.
    pub fn strongest(&self, count: usize) -> Self {
        self.among(0..count.min(self.poses.len()))
    }

    pub fn among(&self, poses: std::ops::Range<usize>) -> Self {
        Self {
            rigs: self.rigs.clone(),
            poses: self.poses[poses].to_vec(),
            scale: self.scale,
        }
    }

    /// Writes where a wedge is in each pose.
    pub fn pose(&self, position: Vec3A, part: PartId, row: &[f32], posed: &mut [Vec3A]) {
        let rig = &self.rigs[part];
        for (pose, posed) in self.poses.iter().zip(posed) {
            let mut morphed = position;
            for &(target, start) in &rig.morphs {
                if let Some(&weight) = pose
                    .morph_weights
                    .get(target)
                    .filter(|weight| **weight != 0.0)
                {
                    morphed += Vec3A::from_slice(&row[start..]) * (weight * self.scale);
                }
            }
            let (mut sum, mut total) = (Vec3A::ZERO, 0.0);
            for (joint, weight) in rig.influences(row) {
                if let Some(matrix) = pose.joints.get(usize::from(joint)) {
                    sum += matrix.transform_point3a(morphed) * weight;
                    total += weight;
                }
            }
            // As in Bevy, weights are not normalised.
            let moved = if total > 0.0 { sum } else { morphed };
            *posed = if moved.abs().cmplt(Vec3A::splat(1e12)).all() {
                moved
            } else {
                position
            };
        }
    }

    /// Poses the vertices of `wedges`, each given with its place and row.
    pub fn pose_all<'a>(
        &self,
        vertices: usize,
        wedges: impl Iterator<Item = (VertexId, Vec3, PartId, &'a [f32])>,
    ) -> Posed {
        let mut posed = Posed {
            poses: self.poses.len(),
            positions: vec![Vec3A::ZERO; vertices * self.poses.len()],
        };
        if posed.poses > 0 {
            let mut done = vec![false; vertices];
            for (vertex, position, part, row) in wedges {
                if !std::mem::replace(&mut done[vertex], true) {
                    self.pose(position.into(), part, row, posed.of_mut(vertex));
                }
            }
        }
        posed
    }

    pub fn pose_source(&self, mesh: &WeldedMesh) -> Posed {
        let wedges = mesh.wedges.iter().enumerate();
        let wedges = wedges.map(|(id, wedge)| {
            (
                wedge.vertex,
                mesh.positions[wedge.vertex],
                wedge.part,
                mesh.row(WedgeId::new(id)),
            )
        });
        self.pose_all(mesh.positions.len(), wedges)
    }

    /// Puts next the pose that differs most from the rest pose and from all before it. Distances
    /// within the mesh do not change when it moves as a whole, so only bending counts.
    fn order_by_novelty(&mut self, mesh: &WeldedMesh) {
        if self.poses.is_empty() {
            return;
        }
        let landmarks =
            (0..mesh.wedges.len()).step_by(mesh.wedges.len().div_ceil(LANDMARKS).max(1));
        let tracks: Vec<Vec<Vec3A>> = landmarks
            .map(|id| {
                let wedge = mesh.wedges[id];
                let mut track =
                    vec![Vec3A::from(mesh.positions[wedge.vertex]); self.poses.len() + 1];
                self.pose(track[0], wedge.part, mesh.row(WedgeId::new(id)), &mut track);
                track
            })
            .collect();
        let shape = |pose: usize| -> Vec<f32> {
            let pairs = [1, 7, 31]
                .into_iter()
                .flat_map(|skip| tracks.iter().zip(tracks.iter().cycle().skip(skip)));
            pairs.map(|(a, b)| a[pose].distance(b[pose])).collect()
        };
        let mut last = shape(self.poses.len());
        let mut waiting: Vec<_> = self
            .poses
            .drain(..)
            .enumerate()
            .map(|(index, pose)| (f32::INFINITY, shape(index), pose))
            .collect();
        while !waiting.is_empty() {
            for (novelty, shape, _) in &mut waiting {
                *novelty = novelty.min(shape.iter().zip(&last).map(|(a, b)| (a - b).powi(2)).sum());
            }
            let most = (0..waiting.len())
                .max_by(|&a, &b| waiting[a].0.total_cmp(&waiting[b].0))
                .unwrap_or(0);
            let (_, shape, pose) = waiting.remove(most);
            last = shape;
            self.poses.push(pose);
        }
    }
}

/// The pose in the scaled mesh's units, less the motion and scale of a typical joint. The runtime
/// measures that scale on the live joints.
fn normalized(pose: &Pose, scale: f32) -> Pose {
    let size = |joint: &&Affine3A| joint.matrix3.determinant().abs().cbrt();
    let mut usable: Vec<_> = pose
        .joints
        .iter()
        .filter(|joint| joint.is_finite() && size(joint).is_normal())
        .collect();
    usable.sort_by(|a, b| size(a).total_cmp(&size(b)));
    let joints = usable
        .get(usable.len() / 2)
        .map_or_else(Vec::new, |typical| {
            let shrink = size(typical).recip();
            let relative = |joint: &Affine3A| Affine3A {
                matrix3: joint.matrix3 * shrink,
                translation: (joint.translation - typical.translation) * (shrink * scale),
            };
            pose.joints.iter().map(relative).collect()
        });
    Pose::new(joints, pose.morph_weights.clone())
}
