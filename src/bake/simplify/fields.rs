//! Attributes as linear functions of position, averaged over the area that a wedge stands for.
//!
//! This is Hoppe's quadric for attributes, with the attribute solved out: what remains of merging
//! two areas is the square of the difference of their mean functions, a quadric in position alone.

use super::quadric::Quadric;
use glam::{DVec3, Vec3A, Vec4};
use std::ops::Range;

/// One channel: its gradient in x, y and z, and in w its value at the owner's position.
pub(super) type Field = Vec4;

/// The same channels for each of many owners.
#[derive(Default)]
pub(super) struct Fields {
    pub channels: usize,
    areas: Vec<f32>,
    fields: Vec<Field>,
}

/// An owner, or a triangle that is added to one.
#[derive(Clone, Copy)]
pub(super) struct Patch<'a> {
    pub area: f32,
    pub position: Vec3A,
    pub fields: &'a [Field],
}

impl Patch<'_> {
    /// One channel, with its value taken at `position`.
    pub fn field_at(&self, channel: usize, position: Vec3A) -> Field {
        let field = self.fields[channel];
        field.with_w(field.w + Vec3A::from_vec4(field).dot(position - self.position))
    }

    /// The mean of one channel over both patches, with its value taken at `position`.
    pub fn mean_with(&self, other: &Self, channel: usize, position: Vec3A) -> Field {
        let total = self.area + other.area;
        let share = if total > 0.0 { other.area / total } else { 0.5 };
        self.field_at(channel, position)
            .lerp(other.field_at(channel, position), share)
    }

    /// What it costs to give both patches one value in `channels`. `origin` is the quadrics' origin.
    pub fn disagreement(&self, other: &Self, channels: Range<usize>, origin: DVec3) -> Quadric {
        let mut sum = Quadric::default();
        let weight =
            f64::from(self.area) * f64::from(other.area) / f64::from(self.area + other.area);
        if weight > 0.0 {
            let point = self.position.as_dvec3() - origin;
            for channel in channels {
                let difference =
                    (self.fields[channel] - other.field_at(channel, self.position)).as_dvec4();
                sum += Quadric::of_function(difference.truncate(), point, difference.w, weight);
            }
        }
        sum
    }
}

impl Fields {
    pub fn new(owners: usize, channels: usize) -> Self {
        let areas = vec![0.0; if channels > 0 { owners } else { 0 }];
        Self {
            channels,
            areas,
            fields: vec![Field::ZERO; owners * channels],
        }
    }

    pub fn patch(&self, owner: usize, position: Vec3A) -> Patch<'_> {
        Patch {
            area: self.areas[owner],
            position,
            fields: &self.fields[owner * self.channels..][..self.channels],
        }
    }

    /// Adds a patch to an owner at the same position.
    pub fn absorb(&mut self, owner: usize, patch: &Patch) {
        for channel in 0..self.channels {
            self.fields[owner * self.channels + channel] = self
                .patch(owner, patch.position)
                .mean_with(patch, channel, patch.position);
        }
        self.areas[owner] += patch.area;
    }

    /// Moves an owner from its position to `position`, and merges another into it if there is one.
    pub fn merge(&mut self, into: (usize, Vec3A), from: Option<(usize, Vec3A)>, position: Vec3A) {
        for channel in 0..self.channels {
            let kept = self.patch(into.0, into.1);
            self.fields[into.0 * self.channels + channel] = match from {
                Some((owner, at)) => kept.mean_with(&self.patch(owner, at), channel, position),
                None => kept.field_at(channel, position),
            };
        }
        if let Some((owner, _)) = from.filter(|_| self.channels > 0) {
            self.areas[into.0] += self.areas[owner];
        }
    }
}
