//! Where a level is chosen: pure functions from the error that an entity is allowed to what it draws.

use super::instance::LodPolicy;
use crate::plugin::levels::{BlendedLevel, LevelKey, LodThresholds, Transition};
use std::{cmp::Ordering, ops::Range};

/// What an entity draws: one set of level meshes, and its blend toward the next level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lod {
    pub key: LevelKey,
    pub blend: u8,
}

impl Lod {
    pub const SOURCE: Self = Self {
        key: LevelKey::SOURCE,
        blend: 0,
    };

    /// The blend of this level that is nearest in shape to `before`.
    #[inline]
    pub(super) fn blend_nearest_to(self, before: Self) -> u8 {
        match self.key.level.cmp(&before.key.level) {
            Ordering::Equal => before.blend,
            // A new entity comes from the source, and has not moved.
            _ if before == Self::SOURCE => self.blend,
            Ordering::Less => u8::MAX,
            Ordering::Greater => 0,
        }
    }
}

pub(super) struct DesiredLod {
    pub lod: Lod,
    /// Once the entity draws `lod`, it goes on desiring it while the allowed error stays in this range.
    pub stable_errors: Range<f32>,
}

/// What an entity should draw, if every level were resident.
///
/// `allowed_error` is in the mesh's units, after the bias. It is `None` when no camera sees the entity
/// or selection is frozen, and the entity then keeps `current` unless a level is forced.
/// `detail_limit` is the finest detail that a stream has delivered.
#[inline]
pub(super) fn desired_lod(
    thresholds: &LodThresholds,
    policy: &LodPolicy,
    detail_limit: BlendedLevel,
    current: Lod,
    allowed_error: Option<f32>,
) -> DesiredLod {
    let [finest, coarsest] = policy.lod_override.limits();
    let finest_free = finest.max(policy.budget_limit);
    let mut stable_errors = f32::NEG_INFINITY..f32::INFINITY;
    // Whether full detail is drawn by level 0 with its geomorph targets, and not by the source mesh.
    let mut is_ready_to_blend = current.key.transition == Transition::Geomorph;

    let detail = match (policy.lod_override.forced, allowed_error, policy.transition) {
        (Some(_), ..) => {
            is_ready_to_blend = false;
            finest
        }
        (None, None, _) => BlendedLevel::new(current.key.level, current.blend),
        (None, Some(allowed), Transition::Geomorph) => {
            let is_near = thresholds.is_near_first_blend(allowed, is_ready_to_blend);
            let detail = thresholds.geomorph_level(allowed, current.key.level);
            stable_errors = thresholds.geomorph_range(detail, is_near);
            is_ready_to_blend = is_near && coarsest.level > 0;
            detail.max(finest_free).min(coarsest)
        }
        (None, Some(allowed), Transition::Instant) => {
            let detail = thresholds.instant_level(allowed, current.key.level);
            stable_errors = thresholds.instant_range(detail.level);
            detail.max(finest_free).min(coarsest)
        }
    };
    let detail = detail
        .min(BlendedLevel::new(thresholds.last_level(), 0))
        .max(detail_limit);

    let (transition, blend) = match policy.transition {
        Transition::Geomorph if is_ready_to_blend || detail != BlendedLevel::FULL_DETAIL => {
            (Transition::Geomorph, detail.blend)
        }
        _ => (Transition::Instant, 0),
    };
    let key = LevelKey {
        level: 0,
        transition,
        order: policy.order,
    };
    DesiredLod {
        lod: Lod {
            key: key.at_level(detail.level),
            blend,
        },
        stable_errors,
    }
}

/// What to draw while the desired level is not resident.
#[derive(Clone, Copy)]
pub(super) enum Fallback {
    /// The nearest finer level, which is within the error.
    Finer,
    /// The budget has no room for that, so the nearest coarser level up to this one comes first.
    CoarserUpTo(usize),
}

/// `desired` if it can be drawn, or else the nearest that can. Its mesh comes with it, unless that
/// is the current one or the source.
#[inline]
pub(super) fn nearest_drawable<M>(
    desired: Lod,
    current: LevelKey,
    fallback: Fallback,
    drawable_mesh: impl Fn(LevelKey) -> Option<M>,
) -> (Lod, Option<M>) {
    if desired.key == current {
        return (desired, None);
    }
    let level = desired.key.level;
    let geomorphs = |key: LevelKey| {
        key.transition == Transition::Geomorph && desired.key.transition == Transition::Geomorph
    };
    let (coarsest, finished_blend) = match fallback {
        // One level short, a finished blend has the very shape of the desired level.
        Fallback::Finer => {
            let is_one_short = geomorphs(current) && current.level + 1 == level;
            (level, is_one_short.then_some(current))
        }
        Fallback::CoarserUpTo(coarsest) => (coarsest.max(level), None),
    };
    let forms = |level: usize| {
        let kept = Some(current).filter(|current| current.level == level);
        [
            Some(desired.key.at_level(level)),
            kept,
            Some(LevelKey::plain(level)),
        ]
    };
    let others = (level..=coarsest).chain((0..level).rev()).flat_map(forms);
    for key in [Some(desired.key), finished_blend]
        .into_iter()
        .chain(others)
        .flatten()
    {
        let blend = match key.level.cmp(&level) {
            Ordering::Less if geomorphs(key) => u8::MAX,
            Ordering::Equal if geomorphs(key) => desired.blend,
            _ => 0,
        };
        if key == current || key == LevelKey::SOURCE {
            return (Lod { key, blend }, None);
        }
        if let Some(mesh) = drawable_mesh(key) {
            return (Lod { key, blend }, Some(mesh));
        }
    }
    (Lod::SOURCE, None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        plugin::{components::LodOverride, levels::TriangleOrder},
        progressive::Level,
    };
    use Transition::{Geomorph, Instant};

    /// Level `n` has an error of `n`, and its blend one of `n + 1`. The last is level 4.
    fn thresholds() -> LodThresholds {
        let level = |number: u8| Level {
            surface_error: f32::from(number),
            blend_surface_error: f32::from(number + 1),
            ..Level::default()
        };
        LodThresholds::new(&[0, 1, 2, 3, 4].map(level), 1.0, 1)
    }

    fn lod(level: usize, transition: Transition, blend: u8) -> Lod {
        Lod {
            key: LevelKey {
                level,
                transition,
                order: TriangleOrder::VertexCache,
            },
            blend,
        }
    }

    fn desired(
        lod_override: LodOverride,
        transition: Transition,
        current: Lod,
        allowed: Option<f32>,
    ) -> Lod {
        let policy = LodPolicy {
            lod_override,
            transition,
            ..LodPolicy::default()
        };
        desired_lod(
            &thresholds(),
            &policy,
            BlendedLevel::FULL_DETAIL,
            current,
            allowed,
        )
        .lod
    }

    #[test]
    fn a_receding_entity_leaves_the_source_then_blends_then_swaps() {
        let mut current = Lod::SOURCE;
        for (allowed, expected) in [
            (0.9, Lod::SOURCE),
            (0.98, lod(0, Geomorph, 0)),
            (1.041, lod(0, Geomorph, 131)),
            (1.1, lod(0, Geomorph, 255)),
            (1.2, lod(1, Geomorph, 0)),
            // On the way back there is no delay, since the bound must hold.
            (1.1, lod(1, Geomorph, 0)),
            (0.94, lod(0, Geomorph, 0)),
            (0.9, Lod::SOURCE),
        ] {
            current = desired(LodOverride::default(), Geomorph, current, Some(allowed));
            assert_eq!(current, expected, "at {allowed}");
        }
    }

    #[test]
    fn overrides_limit_or_replace_the_choice() {
        let free = LodOverride::default();
        for (lod_override, allowed, expected) in [
            (free, 99.0, lod(4, Geomorph, 0)),
            (free.with_finest(2), 0.0, lod(2, Geomorph, 0)),
            (free.with_coarsest(1), 99.0, lod(1, Geomorph, 0)),
            (free.with_coarsest(0), 99.0, Lod::SOURCE),
            (
                free.with_finest(3).with_coarsest(1),
                2.5,
                lod(1, Geomorph, 0),
            ),
            (LodOverride::off(), 99.0, Lod::SOURCE),
            (
                LodOverride::forced(2, 0.2).with_finest(3),
                0.0,
                lod(2, Geomorph, 51),
            ),
            (LodOverride::forced(9, 0.5), 0.0, lod(4, Geomorph, 0)),
        ] {
            let chosen = desired(lod_override, Geomorph, Lod::SOURCE, Some(allowed));
            assert_eq!(chosen, expected, "{lod_override:?}");
        }
        let forced = LodOverride::forced(2, 0.5);
        assert_eq!(
            desired(forced, Instant, Lod::SOURCE, None),
            lod(2, Instant, 0)
        );
    }

    #[test]
    fn an_unseen_entity_keeps_what_it_draws() {
        let current = lod(2, Geomorph, 80);
        assert_eq!(
            desired(
                LodOverride::default().with_coarsest(1),
                Geomorph,
                current,
                None
            ),
            current
        );
    }

    #[test]
    fn a_stream_limits_even_a_forced_level() {
        let policy = LodPolicy {
            lod_override: LodOverride::off(),
            transition: Geomorph,
            ..LodPolicy::default()
        };
        let chosen = desired_lod(
            &thresholds(),
            &policy,
            BlendedLevel::new(2, 7),
            Lod::SOURCE,
            Some(0.0),
        );
        assert_eq!(chosen.lod, lod(2, Geomorph, 7));
    }

    #[test]
    fn a_level_that_is_not_resident_falls_back_to_a_finer_one() {
        let only_level_1 = |key: LevelKey| (key.level == 1).then_some("level 1");
        let nearest =
            |desired| nearest_drawable(desired, LevelKey::SOURCE, Fallback::Finer, only_level_1);
        assert_eq!(
            nearest(lod(1, Geomorph, 9)),
            (lod(1, Geomorph, 9), Some("level 1"))
        );
        assert_eq!(
            nearest(lod(3, Geomorph, 9)),
            (lod(1, Geomorph, 255), Some("level 1"))
        );
        assert_eq!(
            nearest(lod(3, Instant, 0)),
            (lod(1, Instant, 0), Some("level 1"))
        );
        assert_eq!(nearest(lod(0, Geomorph, 9)), (Lod::SOURCE, None));
    }

    #[test]
    fn a_prebuilt_level_stands_in_and_a_full_budget_never_falls_back_to_more_triangles() {
        use Fallback::{CoarserUpTo, Finer};
        let prebuilt = |key: LevelKey| (key.is_plain() && key.level >= 2).then_some(());
        let plain = |level| Lod {
            key: LevelKey::plain(level),
            blend: 0,
        };
        let level_2 = lod(2, Geomorph, 255);
        for (desired, current, fallback, expected) in [
            (3, Lod::SOURCE, Finer, plain(3)),
            (1, Lod::SOURCE, Finer, Lod::SOURCE),
            (3, level_2, Finer, level_2),
            (4, level_2, Finer, plain(4)),
            (3, level_2, CoarserUpTo(4), plain(3)),
            (1, Lod::SOURCE, CoarserUpTo(4), plain(2)),
            (1, Lod::SOURCE, CoarserUpTo(1), Lod::SOURCE),
            (0, plain(3), CoarserUpTo(4), Lod::SOURCE),
        ] {
            let desired = lod(desired, Geomorph, 9);
            let (drawn, _) = nearest_drawable(desired, current.key, fallback, prebuilt);
            assert_eq!(drawn, expected, "{desired:?} from {current:?}");
        }
    }
}
