//! Evaluates an animation channel with step, linear or cubic spline interpolation.

use super::{GltfError, accessor::AccessorReader, error::lookup, nodes::unit_rotation};
use glam::Vec4;
use gltf::json::{
    Animation,
    animation::{Channel, Interpolation, Property},
    validation::Checked::Valid,
};

/// The keyframes of one property of one node.
pub(super) struct AnimationTrack {
    pub node: usize,
    pub property: Property,
    /// In seconds. There is at least one.
    pub times: Vec<f32>,
    interpolation: Interpolation,
    /// Components per value, at least one.
    pub width: usize,
    /// One value for each key. A cubic track has three: in-tangent, value and out-tangent.
    values: Vec<f32>,
}

impl AnimationTrack {
    /// `None` for a channel with no keys, or of a kind that glTF itself does not define.
    pub fn read(
        accessors: &AccessorReader,
        clip: &Animation,
        channel: &Channel,
    ) -> Result<Option<Self>, GltfError> {
        let sampler = lookup(&clip.samplers, channel.sampler.value(), "animation sampler")?;
        let (Valid(property), Valid(interpolation)) = (channel.target.path, sampler.interpolation)
        else {
            return Ok(None);
        };
        let element_width = match property {
            Property::Translation | Property::Scale => 3,
            Property::Rotation => 4,
            Property::MorphTargetWeights => 1,
        };
        let times = accessors.floats(sampler.input, 1)?;
        let values = accessors.floats(sampler.output, element_width)?;
        if times.is_empty() || values.is_empty() {
            return Ok(None);
        }
        let elements_per_key = if interpolation == Interpolation::CubicSpline {
            3
        } else {
            1
        };
        let elements = times.len() * elements_per_key;
        let width = match property {
            Property::MorphTargetWeights => values.len() / elements,
            _ => element_width,
        };
        if values.len() != elements * width {
            return Err(GltfError::AccessorMismatch(sampler.output.value()));
        }
        debug_assert!(width > 0);
        let node = channel.target.node.value();
        Ok(Some(Self {
            node,
            property,
            times,
            interpolation,
            width,
            values,
        }))
    }

    /// The value at `time`, clamped to the first and last key. A rotation may need normalizing.
    pub fn sample(&self, time: f32) -> Vec<f32> {
        let next = self.times.partition_point(|&key| key <= time);
        let previous = next.saturating_sub(1);
        if next == 0 || next == self.times.len() {
            return self.key(previous).to_vec();
        }
        let duration = self.times[next] - self.times[previous];
        let t = (time - self.times[previous]) / duration;
        let (from, to) = (self.key(previous), self.key(next));
        match self.interpolation {
            Interpolation::Step => from.to_vec(),
            Interpolation::Linear if self.property == Property::Rotation => {
                let [from, to] = [from, to].map(|key| unit_rotation(Vec4::from_slice(key)));
                from.slerp(to, t).to_array().to_vec()
            }
            Interpolation::Linear => from
                .iter()
                .zip(to)
                .map(|(from, to)| from + (to - from) * t)
                .collect(),
            Interpolation::CubicSpline => {
                let out_tangent = self.element(3 * previous + 2);
                let in_tangent = self.element(3 * next);
                let smoothstep = t * t * (3.0 - 2.0 * t);
                let tangent_weight = duration * t * (1.0 - t);
                let hermite = |i: usize| {
                    from[i]
                        + (to[i] - from[i]) * smoothstep
                        + tangent_weight * ((1.0 - t) * out_tangent[i] - t * in_tangent[i])
                };
                (0..self.width).map(hermite).collect()
            }
        }
    }

    /// For each component that is not always 0, the key time at which its magnitude is largest.
    pub fn peak_times(&self) -> impl Iterator<Item = f32> {
        (0..self.width).filter_map(|component| {
            let magnitude = |key: usize| self.key(key)[component].abs();
            let peak =
                (0..self.times.len()).max_by(|&a, &b| magnitude(a).total_cmp(&magnitude(b)))?;
            (magnitude(peak) > 0.0).then_some(self.times[peak])
        })
    }

    /// The value at a key, without its tangents.
    fn key(&self, key: usize) -> &[f32] {
        match self.interpolation {
            Interpolation::CubicSpline => self.element(3 * key + 1),
            _ => self.element(key),
        }
    }

    fn element(&self, element: usize) -> &[f32] {
        &self.values[element * self.width..][..self.width]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use glam::Quat;

    fn track(interpolation: Interpolation, values: &[f32]) -> AnimationTrack {
        AnimationTrack {
            node: 0,
            property: Property::MorphTargetWeights,
            times: vec![1.0, 3.0],
            interpolation,
            width: 1,
            values: values.to_vec(),
        }
    }

    #[test]
    fn each_interpolation_follows_the_specification() {
        assert_eq!(track(Interpolation::Step, &[2.0, 6.0]).sample(2.5), [2.0]);
        let linear = track(Interpolation::Linear, &[2.0, 6.0]);
        assert_eq!(
            [0.0, 1.5, 9.0].map(|time| linear.sample(time)[0]),
            [2.0, 3.0, 6.0]
        );
        // The keys and slopes of time³, which a cubic reproduces.
        let cubic = track(
            Interpolation::CubicSpline,
            &[0.0, 1.0, 3.0, 27.0, 27.0, 0.0],
        );
        assert_eq!(cubic.sample(1.5), [3.375]);
    }

    #[test]
    fn rotations_turn_at_an_even_pace() {
        let keys = [Quat::IDENTITY, Quat::from_rotation_z(2.0)].map(|key| key.to_array());
        let turning = AnimationTrack {
            property: Property::Rotation,
            width: 4,
            ..track(Interpolation::Linear, keys.as_flattened())
        };
        assert!(
            Quat::from_slice(&turning.sample(1.5)).abs_diff_eq(Quat::from_rotation_z(0.5), 1e-5)
        );
    }
}
