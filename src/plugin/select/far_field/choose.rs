//! The fade and the scale of one entity. They follow from the allowed error alone, so all parts of a model agree.

use super::{FarField, crowding::rank_of};
use crate::plugin::{
    components::LodSettings,
    impostors::{FADE_STEPS, Impostor, Models},
    levels::WorldBounds,
    select::{instance::LodPolicy, views::SeenMesh},
};
use bevy::prelude::*;
use std::ops::Range;

pub(in crate::plugin::select) const IMPOSTOR_TRIANGLES: usize = 2;
/// From the start of the fade to its end, the allowed error grows this many times.
const FADE_RAMP: f32 = 1.125;
/// A scale is a whole number of these parts of 1.
const SCALE_STEPS: u8 = 16;
const ANY_ERROR: Range<f32> = f32::NEG_INFINITY..f32::INFINITY;
/// For what changes with time, so that it is looked at in each frame.
const NO_ERROR: Range<f32> = 0.0..0.0;

/// What is drawn of an entity, beside its level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FarLod {
    /// How many of the [`FADE_STEPS`] the mesh has made toward the impostor.
    pub fade: u8,
    /// In [`SCALE_STEPS`]. At 0 it is culled.
    scale: u8,
    /// Whether the impostor's triangles count as this part's.
    is_leader: bool,
}

impl Default for FarLod {
    fn default() -> Self {
        Self::MESH
    }
}

impl FarLod {
    /// The level alone.
    pub const MESH: Self = Self {
        fade: 0,
        scale: SCALE_STEPS,
        is_leader: false,
    };

    #[inline]
    pub fn has_impostor(self) -> bool {
        self.fade > 0
    }

    #[inline]
    pub fn is_culled(self) -> bool {
        self.scale == 0
    }

    #[inline]
    pub fn hides_mesh(self) -> bool {
        self.fade == FADE_STEPS || self.is_culled()
    }

    /// `None` at its own size.
    #[inline]
    pub fn scale(self) -> Option<f32> {
        (self.scale != SCALE_STEPS && !self.is_culled())
            .then(|| f32::from(self.scale) / f32::from(SCALE_STEPS))
    }

    pub(in crate::plugin::select) fn fade_fraction(self) -> f32 {
        f32::from(self.fade) / f32::from(FADE_STEPS)
    }

    #[inline]
    pub(in crate::plugin::select) fn triangles(self, of_mesh: usize) -> usize {
        of_mesh * usize::from(!self.hides_mesh()) + IMPOSTOR_TRIANGLES * usize::from(self.is_leader)
    }

    pub(super) fn without_impostor(self) -> Self {
        Self {
            scale: self.scale,
            ..Self::MESH
        }
    }
}

/// An entity as the cameras see it.
pub(in crate::plugin::select) struct Sight {
    pub seen: SeenMesh,
    pub bounds: WorldBounds,
    /// From an error that the cameras allow to one in the mesh's units.
    pub world_to_mesh: f32,
    /// What it is allowed, in the mesh's units.
    pub error: f32,
}

impl Sight {
    #[inline]
    pub fn new(seen: SeenMesh, bounds: WorldBounds, policy: &LodPolicy, extra_pixels: f32) -> Self {
        let world_to_mesh = policy.lod_override.bias / bounds.max_scale;
        Self {
            seen,
            bounds,
            world_to_mesh,
            error: (seen.allowed.with(extra_pixels) * world_to_mesh).max(0.0),
        }
    }

    /// Its longest side in pixels, or in pixel errors if those are smaller. No setting hides what can be seen.
    #[inline]
    pub(super) fn size(&self, policy: &LodPolicy) -> f32 {
        let allowed = self.seen.allowed;
        let unit = (allowed.at_setting * policy.lod_override.bias).min(allowed.per_pixel);
        // A size that is not known counts as infinite.
        (self.bounds.longest_side() / unit.max(0.0)).min(f32::INFINITY)
    }
}

/// When an entity fades to its model's impostor.
#[derive(Clone, Copy)]
pub(in crate::plugin::select) struct ImpostorFade {
    /// The allowed error at which it starts, in the mesh's units.
    start: f32,
    /// The most steps that it may make. This rises and falls with time, as an impostor comes and goes.
    limit: u8,
}

impl ImpostorFade {
    /// The allowed error from which the mesh is not drawn.
    pub fn end_of_mesh(self) -> Option<f32> {
        (self.limit == FADE_STEPS).then(|| self.start_of(FADE_STEPS))
    }

    fn start_of(self, step: u8) -> f32 {
        self.start * (1.0 + (FADE_RAMP - 1.0) * f32::from(step) / f32::from(FADE_STEPS))
    }

    /// The step, and the errors that have the same.
    fn at(self, error: f32) -> (u8, Range<f32>) {
        let fraction = (error / self.start - 1.0) / (FADE_RAMP - 1.0);
        match ((fraction * f32::from(FADE_STEPS)) as u8).min(FADE_STEPS) {
            0 => (0, f32::NEG_INFINITY..self.start_of(1)),
            step if self.limit < FADE_STEPS => (step.min(self.limit), NO_ERROR),
            FADE_STEPS => (FADE_STEPS, self.start_of(FADE_STEPS)..f32::INFINITY),
            step => (step, self.start_of(step)..self.start_of(step + 1)),
        }
    }
}

/// What the far field of all entities is judged by.
pub(in crate::plugin::select) struct FarRules<'a> {
    /// `None` if the game has turned impostors off.
    models: Option<&'a Models>,
    has_size_culling: bool,
}

impl<'a> FarRules<'a> {
    pub fn new(settings: &LodSettings, models: &'a Models) -> Self {
        Self {
            models: settings.impostors.then_some(models),
            has_size_culling: settings.size_culling,
        }
    }

    /// `None` unless the entity's model has an impostor, and the entity may draw it.
    #[inline]
    pub fn impostor(
        &self,
        far_field: &FarField,
        policy: &LodPolicy,
        transform: &GlobalTransform,
    ) -> Option<ImpostorFade> {
        let model = far_field.model.as_ref()?;
        let &Impostor {
            error, fade_limit, ..
        } = self.models?.impostor(model)?;
        (policy.allows_impostor() && model.suits(transform)).then_some(ImpostorFade {
            start: error,
            limit: fade_limit,
        })
    }

    /// What the entity should draw, and the allowed errors over which that holds. With no `sight` it keeps `current`.
    #[inline]
    pub fn choose(
        &self,
        entity: Entity,
        far_field: &mut FarField,
        policy: &LodPolicy,
        transform: &GlobalTransform,
        sight: Option<&Sight>,
        current: FarLod,
    ) -> (FarLod, Range<f32>) {
        let (fade, fade_errors) = match (self.impostor(far_field, policy, transform), sight) {
            (None, _) => (0, ANY_ERROR),
            (Some(impostor), Some(sight)) => impostor.at(sight.error),
            (Some(ImpostorFade { limit, .. }), None) if limit == FADE_STEPS => {
                (current.fade, ANY_ERROR)
            }
            (Some(ImpostorFade { limit, .. }), None) => (current.fade.min(limit), NO_ERROR),
        };
        let may_cull = self.has_size_culling && policy.allows_size_culling();
        let (scale, scale_errors) = match sight {
            Some(sight) if may_cull => scale(far_field, sight.size(policy), sight.error),
            _ => {
                far_field.crowding.finish();
                (
                    if may_cull { current.scale } else { SCALE_STEPS },
                    ANY_ERROR,
                )
            }
        };
        let fade = if scale == 0 { 0 } else { fade };
        let far = FarLod {
            fade,
            scale,
            is_leader: fade > 0 && far_field.is_led_by(entity),
        };
        let errors =
            fade_errors.start.max(scale_errors.start)..fade_errors.end.min(scale_errors.end);
        (far, errors)
    }
}

/// In [`SCALE_STEPS`], with the allowed errors over which it holds. At `error` the entity is `size` pixels long.
#[inline]
fn scale(far_field: &mut FarField, size: f32, error: f32) -> (u8, Range<f32>) {
    let Some(leader) = far_field.leader.filter(|_| !far_field.crowding.keeps_all()) else {
        return (SCALE_STEPS, ANY_ERROR);
    };
    let (area, sizes) = far_field.crowding.advance(size, rank_of(leader));
    let scale = (area.sqrt() * f32::from(SCALE_STEPS)).round() as u8;
    let errors = error * size / sizes.end..error * size / sizes.start;
    match far_field.is_changing() || errors.is_empty() {
        true => (scale, NO_ERROR),
        false => (scale, errors),
    }
}

impl LodPolicy {
    #[inline]
    pub(super) fn allows_impostor(&self) -> bool {
        self.lod_override.impostors && self.lod_override.is_unlimited() && !self.crossfades
    }

    /// A vertex shader may draw a mesh far larger than it is.
    #[inline]
    pub(super) fn allows_size_culling(&self) -> bool {
        self.lod_override.is_unlimited() && !self.has_vertex_shader
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fade_starts_at_the_impostors_error_makes_every_step_and_holds_over_its_range() {
        let fade = ImpostorFade {
            start: 0.3,
            limit: FADE_STEPS,
        };
        let mut last = 0;
        for error in (0..4000).map(|index| index as f32 * 1e-4) {
            let (step, errors) = fade.at(error);
            assert!(step == last || step == last + 1, "at {error}");
            assert!(step == 0 || error >= fade.start);
            assert!(errors.start <= error + 1e-6 && error <= errors.end + 1e-6);
            assert!(step == FADE_STEPS || error <= fade.end_of_mesh().unwrap() + 1e-6);
            last = step;
        }
        assert_eq!(last, FADE_STEPS);
        let arriving = ImpostorFade { limit: 5, ..fade };
        assert_eq!(
            (arriving.at(9.0), arriving.end_of_mesh()),
            ((5, NO_ERROR), None)
        );
    }
}
