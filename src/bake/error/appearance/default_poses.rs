//! Default poses for a skinned mesh that comes with none: every joint bent by a right angle, about
//! each axis and both ways.

use super::deformer::Rig;
use crate::mesh::{Pose, WeldedMesh};
use glam::{Affine3A, Mat3A, Vec3, Vec3A};
use smallvec::SmallVec;
use std::collections::{BTreeMap, BinaryHeap};

/// A joint of a skeleton that is inferred from the skin weights, since a mesh does not carry one.
struct Bone {
    joint: u16,
    parent: u16,
    pivot: Vec3A,
}

/// Six poses, or none if no two joints influence the same triangle.
pub(super) fn default_poses(mesh: &WeldedMesh, rigs: &[Rig]) -> Vec<Pose> {
    let bones = infer_skeleton(mesh, rigs);
    let Some(last) = bones.iter().map(|bone| bone.joint.max(bone.parent)).max() else {
        return Vec::new();
    };
    let bend = |axis: Vec3| {
        let axis = Vec3A::from(axis);
        let rotated = Vec3A::AXES.map(|basis| axis * axis.dot(basis) + axis.cross(basis));
        let matrix3 = Mat3A::from_cols(rotated[0], rotated[1], rotated[2]);
        let mut joints = vec![Affine3A::IDENTITY; usize::from(last) + 1];
        for bone in &bones {
            let about_pivot = Affine3A {
                matrix3,
                translation: bone.pivot - matrix3 * bone.pivot,
            };
            joints[usize::from(bone.joint)] = joints[usize::from(bone.parent)] * about_pivot;
        }
        Pose::new(joints, Vec::new())
    };
    Vec3::AXES
        .into_iter()
        .flat_map(|axis| [bend(axis), bend(-axis)])
        .collect()
}

/// A maximum spanning forest (Prim's algorithm) of the joints, linked by the weight that they share
/// on triangles. Each joint pivots at the weighted center of what it shares with its parent.
/// Parents come before their children.
fn infer_skeleton(mesh: &WeldedMesh, rigs: &[Rig]) -> Vec<Bone> {
    let mut shared: BTreeMap<(u16, u16), (f32, Vec3A)> = BTreeMap::new();
    for triangle in mesh.triangle_ids() {
        let center = Vec3A::from(mesh.corners_of(triangle).into_iter().sum::<Vec3>() / 3.0);
        let rig = &rigs[mesh.part_of(triangle)];
        let corners = mesh.triangles[triangle].corners.into_iter();
        let influences: SmallVec<[_; 12]> = corners
            .flat_map(|wedge| rig.influences(mesh.row(wedge)))
            .collect();
        for &(first, first_weight) in &influences {
            for &(second, second_weight) in influences.iter().filter(|(second, _)| *second != first)
            {
                let (total, sum) = shared.entry((first, second)).or_default();
                let weight = first_weight.min(1.0) * second_weight.min(1.0);
                *total += weight;
                *sum += center * weight;
            }
        }
    }
    // Weights are not negative, so their bits sort as they do.
    let links = |parent: u16| {
        shared
            .range((parent, 0)..=(parent, u16::MAX))
            .map(|(&pair, (total, _))| (total.to_bits(), pair))
    };
    let mut placed = vec![false; 1 << 16];
    let mut bones = Vec::new();
    for &(root, _) in shared.keys() {
        if placed[usize::from(root)] {
            continue;
        }
        placed[usize::from(root)] = true;
        let mut frontier: BinaryHeap<_> = links(root).collect();
        while let Some((_, (parent, joint))) = frontier.pop() {
            if !placed[usize::from(joint)] {
                placed[usize::from(joint)] = true;
                let (total, sum) = shared[&(parent, joint)];
                bones.push(Bone {
                    joint,
                    parent,
                    pivot: sum / total,
                });
                frontier.extend(links(joint));
            }
        }
    }
    bones
}
