//! Mixing the skin weights of several vertices.

use smallvec::SmallVec;

/// Joints, each listed once, with their weights.
#[derive(Clone, Debug, Default)]
pub(crate) struct Influences(SmallVec<[(f32, f32); 8]>);

impl Influences {
    /// Adds one set of four joints, with its weights times `share`.
    pub fn add(&mut self, joints: &[f32], weights: &[f32], share: f32) {
        for (&joint, &weight) in joints.iter().zip(weights) {
            let weight = weight * share;
            if weight > 0.0 && weight.is_finite() {
                match self.0.iter_mut().find(|(other, _)| *other == joint) {
                    Some((_, sum)) => *sum += weight,
                    None => self.0.push((joint, weight)),
                }
            }
        }
    }

    /// Keeps the `count` strongest joints, with weights that sum to 1. Weights that were far from
    /// that keep their sum, since Bevy draws them as they are and a level must match.
    pub fn keep_strongest(&mut self, count: usize) {
        self.0
            .sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.total_cmp(&b.0)));
        let before: f32 = self.0.iter().map(|(_, weight)| weight).sum();
        let target = if (before - 1.0).abs() < 0.02 {
            1.0
        } else {
            before
        };
        self.0.truncate(count);
        let sum: f32 = self.0.iter().map(|(_, weight)| weight).sum();
        self.0
            .iter_mut()
            .for_each(|(_, weight)| *weight = *weight / sum * target);
    }

    /// The joints and the weights of one set of four, padded with zeros.
    pub fn set(&self, set: usize) -> ([f32; 4], [f32; 4]) {
        let entries: [_; 4] =
            std::array::from_fn(|slot| self.0.get(4 * set + slot).copied().unwrap_or_default());
        (
            entries.map(|(joint, _)| joint),
            entries.map(|(_, weight)| weight),
        )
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
            assert!((influences.set(0).1.iter().sum::<f32>() - expected).abs() < 1e-6);
        }
    }
}
