//! Linear blend skinning and morph targets on the CPU, in the poses that the deformation error
//! covers.

use super::default_poses::default_poses;
use crate::{
    geometry::VertexId,
    mesh::{PartId, PartLayout, Pose, Semantic, WedgeId, WeldedMesh},
};
use glam::{Affine3A, Vec3, Vec3A};

/// Poses are compared by the distances between about this many vertices.
const LANDMARK_COUNT: usize = 96;

/// Where the values that deform a vertex are in a part's attribute rows.
#[derive(Clone, Default)]
pub(super) struct Rig {
    /// The offsets of the joints and of the weights, for each set of four influences.
    skins: Vec<(usize, usize)>,
    /// Each morph target's index, and the offset of its position delta.
    morphs: Vec<(usize, usize)>,
}

impl Rig {
    fn new(layout: &PartLayout) -> Self {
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

/// A set of poses, and the means to put vertices into them.
#[derive(Clone)]
pub(crate) struct Deformer {
    /// By part.
    rigs: Vec<Rig>,
    /// Normalized to the mesh's own size. Single morph targets come first, then the other poses
    /// with the most distinct first.
    poses: Vec<Pose>,
    /// How many of `poses` are single morph targets.
    target_count: usize,
    /// From the units of morph targets to those of the positions.
    scale: f32,
}

/// The position of each vertex in each pose.
#[derive(Clone, Default)]
pub(crate) struct PosedVertices {
    /// How many poses there are.
    pub pose_count: usize,
    positions: Vec<Vec3A>,
}

impl PosedVertices {
    /// A vertex's position in each pose.
    pub fn of(&self, vertex: VertexId) -> &[Vec3A] {
        &self.positions[vertex.index() * self.pose_count..][..self.pose_count]
    }

    pub fn of_mut(&mut self, vertex: VertexId) -> &mut [Vec3A] {
        &mut self.positions[vertex.index() * self.pose_count..][..self.pose_count]
    }

    pub(super) fn move_halfway_to(&mut self, other: &Self) {
        debug_assert_eq!(self.positions.len(), other.positions.len());
        for (own, other) in self.positions.iter_mut().zip(&other.positions) {
            *own = own.midpoint(*other);
        }
    }

    /// The largest squared distance between two points over all poses, and the pose that has it.
    /// Each point is given by a triangle's posed corners and barycentric weights.
    pub fn max_distance_squared(
        first: ([&[Vec3A]; 3], Vec3A),
        second: ([&[Vec3A]; 3], Vec3A),
    ) -> (f32, usize) {
        let point = |([a, b, c], weights): ([&[Vec3A]; 3], Vec3A), pose: usize| {
            a[pose] * weights.x + b[pose] * weights.y + c[pose] * weights.z
        };
        let mut worst = (0.0, 0);
        for pose in 0..first.0[0].len() {
            let distance_squared = point(first, pose).distance_squared(point(second, pose));
            if distance_squared > worst.0 {
                worst = (distance_squared, pose);
            }
        }
        worst
    }
}

impl Deformer {
    /// Takes the `given` poses, each morph target alone at weight 1, and default poses for a skin
    /// that no given pose moves. `scale` is what the mesh's positions were multiplied by.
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
            poses.extend(default_poses(mesh, &rigs));
        }
        // The pose of target `n` holds `n + 1` weights, so higher indices than any format allows
        // are skipped to limit memory.
        let single_targets = targets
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
        let single_targets: Vec<Pose> = single_targets.collect();
        let mut deformer = Self {
            rigs,
            poses,
            target_count: single_targets.len(),
            scale,
        };
        deformer.order_by_distinctness(mesh);
        deformer.poses.splice(..0, single_targets);
        deformer
    }

    pub fn pose_count(&self) -> usize {
        self.poses.len()
    }

    /// At most `count` poses, or two, which represent all. The most distinct of the other poses take up to
    /// half. If the morph targets outnumber the rest, several share a pose, so that none is left out.
    pub fn condensed(&self, count: usize) -> Self {
        let (targets, others) = self.poses.split_at(self.target_count);
        let other_count = others
            .len()
            .min(count.div_ceil(2).max(count.saturating_sub(targets.len())));
        let slots = targets.len().min((count - other_count).max(1));
        let mut poses = vec![Pose::default(); slots];
        for (index, target) in targets.iter().enumerate() {
            // The pose of a target ends at its weight, and later targets have longer ones.
            let weights = &mut poses[index % slots].morph_weights;
            weights.resize(target.morph_weights.len() - 1, 0.0);
            weights.push(1.0);
        }
        poses.extend_from_slice(&others[..other_count]);
        self.with_poses(poses)
    }

    fn with_poses(&self, poses: Vec<Pose>) -> Self {
        Self {
            rigs: self.rigs.clone(),
            poses,
            target_count: 0,
            scale: self.scale,
        }
    }

    /// Writes a wedge's position in each pose to `posed`. A position that is huge or not finite is
    /// replaced by the rest position.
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
            // As in Bevy, weights are not normalized.
            let moved = if total > 0.0 { sum } else { morphed };
            *posed = if moved.abs().cmplt(Vec3A::splat(1e12)).all() {
                moved
            } else {
                position
            };
        }
    }

    /// Poses each of `vertex_count` vertices by the first of `wedges` that is at it.
    pub fn pose_all<'a>(
        &self,
        vertex_count: usize,
        wedges: impl Iterator<Item = (VertexId, Vec3, PartId, &'a [f32])>,
    ) -> PosedVertices {
        let mut posed = PosedVertices {
            pose_count: self.poses.len(),
            positions: vec![Vec3A::ZERO; vertex_count * self.poses.len()],
        };
        if posed.pose_count > 0 {
            let mut done = vec![false; vertex_count];
            for (vertex, position, part, row) in wedges {
                if !done[vertex] {
                    done[vertex] = true;
                    self.pose(position.into(), part, row, posed.of_mut(vertex));
                }
            }
        }
        posed
    }

    /// Poses every vertex of the source.
    pub fn pose_source(&self, mesh: &WeldedMesh) -> PosedVertices {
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

    /// Orders the poses by farthest-point sampling: next comes the one that differs most from the
    /// rest pose and from all before it. Poses are compared by distances within the mesh, so rigid
    /// motion does not count.
    fn order_by_distinctness(&mut self, mesh: &WeldedMesh) {
        if self.poses.is_empty() {
            return;
        }
        let landmarks =
            (0..mesh.wedges.len()).step_by(mesh.wedges.len().div_ceil(LANDMARK_COUNT).max(1));
        let tracks: Vec<Vec<Vec3A>> = landmarks
            .map(|id| {
                let wedge = mesh.wedges[id];
                let mut track =
                    vec![Vec3A::from(mesh.positions[wedge.vertex]); self.poses.len() + 1];
                self.pose(track[0], wedge.part, mesh.row(WedgeId::new(id)), &mut track);
                track
            })
            .collect();
        let signature = |pose: usize| -> Vec<f32> {
            let pairs = [1, 7, 31]
                .into_iter()
                .flat_map(|skip| tracks.iter().zip(tracks.iter().cycle().skip(skip)));
            pairs.map(|(a, b)| a[pose].distance(b[pose])).collect()
        };
        let mut last = signature(self.poses.len());
        let mut remaining: Vec<_> = self
            .poses
            .drain(..)
            .enumerate()
            .map(|(index, pose)| (f32::INFINITY, signature(index), pose))
            .collect();
        while !remaining.is_empty() {
            for (distance, signature, _) in &mut remaining {
                *distance = distance.min(
                    signature
                        .iter()
                        .zip(&last)
                        .map(|(a, b)| (a - b).powi(2))
                        .sum(),
                );
            }
            let farthest = (0..remaining.len())
                .max_by(|&a, &b| remaining[a].0.total_cmp(&remaining[b].0))
                .unwrap_or(0);
            let (_, signature, pose) = remaining.remove(farthest);
            last = signature;
            self.poses.push(pose);
        }
    }
}

/// The pose in the scaled mesh's units, without the translation and scale of the joint of median
/// scale. At run time, that scale is measured on the live joints.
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
        .map_or_else(Vec::new, |median| {
            let shrink = size(median).recip();
            let relative = |joint: &Affine3A| Affine3A {
                matrix3: joint.matrix3 * shrink,
                translation: (joint.translation - median.translation) * (shrink * scale),
            };
            pose.joints.iter().map(relative).collect()
        });
    Pose::new(joints, pose.morph_weights.clone())
}
