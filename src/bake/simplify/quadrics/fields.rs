//! Attributes as linear functions of position, averaged over the area that a wedge stands for.
//!
//! This is Hoppe's quadric for attributes, with the attribute solved out: what remains of merging
//! two areas is the square of the difference of their mean functions, a quadric in position alone.
//!
//! A *channel* is one scalar of an attribute. An *owner* is what fields are kept for: a wedge for
//! attributes, or a vertex for posed positions.

use super::Quadric;
use glam::{DVec3, Vec3A, Vec4};
use std::ops::Range;

/// One channel as a linear function: its gradient in x, y and z, and in w its value at the owner's
/// position.
pub(super) type LinearField = Vec4;

/// The same channels for each of many owners.
#[derive(Default)]
pub(in crate::bake::simplify) struct LinearFields {
    pub channels: usize,
    /// By owner: the area that its fields are averaged over. Empty if there are no channels.
    areas: Vec<f32>,
    fields: Vec<LinearField>,
}

/// A piece of surface with its fields: an owner, or a triangle that is added to one.
#[derive(Clone, Copy)]
pub(in crate::bake::simplify) struct FieldPatch<'a> {
    pub area: f32,
    pub position: Vec3A,
    pub fields: &'a [LinearField],
}

impl FieldPatch<'_> {
    /// One channel, with its value taken at `position`.
    pub fn field_at(&self, channel: usize, position: Vec3A) -> LinearField {
        let field = self.fields[channel];
        field.with_w(field.w + Vec3A::from_vec4(field).dot(position - self.position))
    }

    /// The area-weighted mean of one channel over both patches, with its value taken at `position`.
    pub fn mean_with(&self, other: &Self, channel: usize, position: Vec3A) -> LinearField {
        let total = self.area + other.area;
        let fraction = if total > 0.0 { other.area / total } else { 0.5 };
        self.field_at(channel, position)
            .lerp(other.field_at(channel, position), fraction)
    }

    /// The squared error of giving both patches their mean in `channels`, integrated over their area.
    /// `origin` is the quadrics' origin.
    pub fn merge_error(&self, other: &Self, channels: Range<usize>, origin: DVec3) -> Quadric {
        let mut sum = Quadric::default();
        let weight =
            f64::from(self.area) * f64::from(other.area) / f64::from(self.area + other.area);
        if weight > 0.0 {
            let point = self.position.as_dvec3() - origin;
            for channel in channels {
                let difference =
                    (self.fields[channel] - other.field_at(channel, self.position)).as_dvec4();
                sum += Quadric::from_linear_function(
                    difference.truncate(),
                    point,
                    difference.w,
                    weight,
                );
            }
        }
        sum
    }
}

impl LinearFields {
    pub fn new(owners: usize, channels: usize) -> Self {
        let areas = vec![0.0; if channels > 0 { owners } else { 0 }];
        Self {
            channels,
            areas,
            fields: vec![LinearField::ZERO; owners * channels],
        }
    }

    /// `position` must be the owner's current position.
    pub fn patch(&self, owner: usize, position: Vec3A) -> FieldPatch<'_> {
        FieldPatch {
            area: self.areas[owner],
            position,
            fields: &self.fields[owner * self.channels..][..self.channels],
        }
    }

    /// Adds a patch to an owner at the same position.
    pub fn accumulate(&mut self, owner: usize, patch: &FieldPatch) {
        for channel in 0..self.channels {
            self.fields[owner * self.channels + channel] = self
                .patch(owner, patch.position)
                .mean_with(patch, channel, patch.position);
        }
        self.areas[owner] += patch.area;
    }

    /// Moves an owner from its position to `position`, and merges another into it if there is one.
    /// Each owner comes with its current position.
    pub fn merge(
        &mut self,
        (into, into_position): (usize, Vec3A),
        from: Option<(usize, Vec3A)>,
        position: Vec3A,
    ) {
        if self.channels == 0 {
            return;
        }
        for channel in 0..self.channels {
            let kept = self.patch(into, into_position);
            self.fields[into * self.channels + channel] = match from {
                Some((owner, from_position)) => {
                    kept.mean_with(&self.patch(owner, from_position), channel, position)
                }
                None => kept.field_at(channel, position),
            };
        }
        if let Some((owner, _)) = from {
            self.areas[into] += self.areas[owner];
        }
    }
}
