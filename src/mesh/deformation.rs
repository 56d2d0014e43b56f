//! Skinning and morph targets: the poses of a mesh, and the blending of skin weights.

use glam::Affine3A;
use smallvec::SmallVec;

/// One frame of a skin and of morph targets. A bake measures the deformation error in it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// For each joint, its skinning matrix: from the mesh's space to the posed mesh. Empty means no
    /// skinning. A rigid motion or a uniform scale that all joints share makes no difference.
    pub joints: Vec<Affine3A>,
    /// The weight of each morph target. A missing one is 0.
    pub morph_weights: Vec<f32>,
}

impl Pose {
    /// A pose from its joints' matrices and its morph weights.
    pub fn new(joints: Vec<Affine3A>, morph_weights: Vec<f32>) -> Self {
        Self {
            joints,
            morph_weights,
        }
    }
}

/// Skin weights whose sum is this near to 1 are taken to be normalized.
const WEIGHT_SUM_TOLERANCE: f32 = 0.02;

/// A weighted sum of the skin weights of several vertices, as (joint, weight) with each joint once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Influences(SmallVec<[(f32, f32); 8]>);

impl Influences {
    /// Adds one set of four joints, with its weights times `fraction`.
    pub fn add(&mut self, joints: &[f32], weights: &[f32], fraction: f32) {
        for (&joint, &weight) in joints.iter().zip(weights) {
            let weight = weight * fraction;
            if weight > 0.0 && weight.is_finite() {
                match self.0.iter_mut().find(|(other, _)| *other == joint) {
                    Some((_, sum)) => *sum += weight,
                    None => self.0.push((joint, weight)),
                }
            }
        }
    }

    /// Keeps the `count` joints of the largest weights, and normalizes those. Weights whose sum was
    /// far from 1 keep that sum, since Bevy draws them as they are and a level must match.
    pub fn keep_strongest(&mut self, count: usize) {
        self.0
            .sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.total_cmp(&b.0)));
        let sum_before = self.weight_sum();
        let target_sum = if (sum_before - 1.0).abs() < WEIGHT_SUM_TOLERANCE {
            1.0
        } else {
            sum_before
        };
        self.0.truncate(count);
        let kept_sum = self.weight_sum();
        for (_, weight) in &mut self.0 {
            *weight = *weight / kept_sum * target_sum;
        }
    }

    /// The joints and the weights of one set of four, padded with zeros.
    pub fn joint_set(&self, set: usize) -> ([f32; 4], [f32; 4]) {
        let entries: [_; 4] =
            std::array::from_fn(|slot| self.0.get(4 * set + slot).copied().unwrap_or_default());
        (
            entries.map(|(joint, _)| joint),
            entries.map(|(_, weight)| weight),
        )
    }

    fn weight_sum(&self) -> f32 {
        self.0.iter().map(|(_, weight)| weight).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_sum_to_one_unless_the_sources_did_not() {
        for (last, expected) in [(0.25, 1.0), (0.255, 1.0), (0.75, 1.25)] {
            let mut influences = Influences::default();
            influences.add(&[0.0, 1.0, 2.0, 3.0], &[0.25; 4], 0.5);
            influences.add(&[2.0, 3.0, 4.0, 5.0], &[0.25, 0.25, 0.25, last], 0.5);
            influences.keep_strongest(4);
            assert!((influences.joint_set(0).1.iter().sum::<f32>() - expected).abs() < 1e-6);
        }
    }
}
