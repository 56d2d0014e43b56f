//! Selection for one entity: from its components and the views to what it draws, and when to look again.

use super::{
    choose::{Fallback, Lod, desired_lod, nearest_drawable},
    clusters::hierarchy_for,
    drawn::{DrawChanges, DrawnLod},
    far_field::{FarField, FarLod, FarRules, Sight},
    instance::{
        BlendShortcut, LodBinding, LodPolicy, LodSelection, NextCheck, NextCount, SelectionState,
        StablePixels,
    },
    view_angle::Motion,
    views::{EntityBounds, SeenMesh, Views},
};
use crate::plugin::{
    assets::GroupId,
    components::LodState,
    levels::{BlendFrames, BlendedLevel, LevelKey, LevelMesh, LodChain, Transition},
};
use bevy::{
    asset::AssetHandleProvider, camera::visibility::RenderLayers, mesh::skinning::SkinnedMesh,
    prelude::*,
};
use std::{collections::BTreeSet, ops::Range};

/// An entity keeps a finer level for this long before it takes a prebuilt one. A small mesh's own is there by
/// then, which spares an upload and a switch that does not blend.
const PATIENT_FRAMES: u8 = 4;

/// What selection reads of one entity.
pub(super) struct Input<'a> {
    pub entity: &'a Entity,
    pub binding: &'a LodBinding,
    pub policy: &'a LodPolicy,
    pub transform: &'a GlobalTransform,
    pub has_moved: bool,
    pub layers: Option<&'a RenderLayers>,
    pub skin: Option<&'a SkinnedMesh>,
}

/// What selection writes to one entity.
pub(super) struct Output<'a> {
    pub next_check: &'a mut NextCheck,
    pub stable_pixels: &'a mut StablePixels,
    pub next_count: &'a mut NextCount,
    pub selection: &'a mut LodSelection,
    pub far_field: &'a mut FarField,
    pub drawn: &'a mut DrawnLod,
    pub state: &'a mut LodState,
}

/// What one task has found.
#[derive(Default)]
pub(super) struct Findings {
    pub changes: DrawChanges,
    /// The levels that have been taken up or are waited for, so that they and their neighbors are made resident.
    pub requests: BTreeSet<(GroupId, LevelKey)>,
    /// Those that [`Surplus::Undecided`] has left as they were, and the triangles that they would add.
    pub deferred: Vec<Entity>,
    pub surplus_triangles: usize,
    /// Those that draw clusters, or are to from now on.
    pub clustered: Vec<Entity>,
    pub has_any_moved: bool,
    /// How many are on their way to another crowding.
    pub changing_crowds: usize,
}

/// Whether an entity that waits for its level may draw a finer one, with more triangles than the budget has counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Surplus {
    Allowed,
    /// It depends on how many all of them would add.
    Undecided,
    Refused,
}

/// What all entities of a frame are judged by.
pub(super) struct Selector<'a, 'w, 's> {
    pub views: &'a Views,
    pub bounds: &'a EntityBounds<'w, 's>,
    pub far_rules: FarRules<'a>,
    pub handles: AssetHandleProvider,
    pub is_frozen: bool,
    /// False while frozen, and in the frame in which a setting of the far field has changed.
    pub has_shortcuts: bool,
    pub extra_pixels: f32,
    pub surplus: Surplus,
    /// Whether Bevy may put off an upload, so that an entity which took a prebuilt level would blink.
    pub are_uploads_limited: bool,
}

impl Selector<'_, '_, '_> {
    /// What [`Self::choose_level`] would do, if only the cameras have moved and the entity keeps its level.
    /// Otherwise it does nothing, and returns `None`.
    #[inline(always)]
    pub fn move_blend(
        &self,
        input: &Input,
        output: &mut Output,
        found: &mut Findings,
    ) -> Option<bool> {
        let is_as_it_was =
            self.has_shortcuts && !input.has_moved && *output.next_check != NextCheck::NOW;
        let shortcut = output
            .selection
            .shortcut
            .as_ref()
            .filter(|_| is_as_it_was)?;
        let (span, world_to_mesh) = (shortcut.span, shortcut.world_to_mesh);
        let seen = self.views.see(input.layers, &shortcut.bounds)?;
        let error = seen.allowed.with(self.extra_pixels) * world_to_mesh;
        let far_errors = shortcut.far_errors[0]..shortcut.far_errors[1];
        if !span.contains(error) || !far_errors.contains(&error) {
            return None;
        }
        let blend = BlendFrames {
            current: span.blend(error),
            previous: output.drawn.blend.current,
        };
        *output.next_check = NextCheck::NEXT_FRAME;
        if blend.current == blend.previous {
            self.put_off(
                output,
                Some(seen),
                intersection(span.range_of(blend.current), far_errors),
                world_to_mesh,
            );
        }
        if blend != output.drawn.blend {
            output.drawn.set_blend(output.state, blend);
            found.changes.blends.push((*input.entity, blend));
        }
        Some(blend.current != blend.previous)
    }

    /// Skips the entity for as long as its allowed error, in the mesh's units, must stay in `stable`.
    #[inline(always)]
    fn put_off(
        &self,
        output: &mut Output,
        seen: Option<SeenMesh>,
        stable: Range<f32>,
        world_to_mesh: f32,
    ) {
        let (motion, pixels) = match seen {
            Some(seen) => {
                let stable = stable.start / world_to_mesh..stable.end / world_to_mesh;
                self.views.slack(seen, self.extra_pixels, stable)
            }
            None => (Motion::UNLIMITED, [0.0, f32::INFINITY]),
        };
        output.next_check.0 = self.views.odometer_after(motion);
        output.stable_pixels.0 = pixels;
    }

    /// Returns whether the entity's `LodState` has changed.
    pub fn choose_level(&self, input: Input, mut output: Output, found: &mut Findings) -> bool {
        *output.next_check = NextCheck::NEXT_FRAME;
        output.selection.shortcut = None;
        found.has_any_moved |= input.has_moved;
        if output.selection.state == SelectionState::Pinned {
            return draw_far(&input, &mut output, FarLod::MESH, found);
        }
        let Some(chain) = input.binding.chain.get() else {
            output.selection.state = SelectionState::Waiting { frames: 0 };
            // So it is grouped with its siblings once the chain is there.
            *output.next_check = NextCheck::NOW;
            return false;
        };
        let bounds = self.bounds.of(chain, input.transform, input.skin);
        let sight = self
            .views
            .see(input.layers, &bounds)
            .map(|seen| Sight::new(seen, bounds, input.policy, self.extra_pixels));
        let (far, far_errors) = self.far_rules.choose(
            *input.entity,
            output.far_field,
            input.policy,
            input.transform,
            sight.as_ref().filter(|_| !self.is_frozen),
            output.drawn.far(),
        );
        found.changing_crowds += usize::from(output.far_field.is_changing());
        let has_changed = draw_far(&input, &mut output, far, found);
        if matches!(output.selection.state, SelectionState::Clustered { .. }) {
            found.clustered.push(*input.entity);
            return has_changed;
        }
        self.choose_mesh(input, output, chain, sight, far_errors, found) | has_changed
    }

    /// The level is chosen also while an impostor hides it, so that it can be drawn again in any frame.
    fn choose_mesh(
        &self,
        input: Input,
        mut output: Output,
        chain: &LodChain,
        sight: Option<Sight>,
        far_errors: Range<f32>,
        found: &mut Findings,
    ) -> bool {
        let Input {
            binding, policy, ..
        } = input;
        let current = Lod {
            key: output.selection.key,
            blend: output.drawn.blend.current,
        };
        let followed = sight.as_ref().filter(|_| !self.is_frozen);
        let detail_limit = chain.detail_limit(policy.transition);
        let error = followed.map(|sight| sight.error);
        let desired = desired_lod(
            policy.thresholds(chain),
            policy,
            detail_limit,
            current,
            error,
        );
        if (followed.is_some() || policy.lod_override.forced.is_some())
            && input.skin.is_none()
            && hierarchy_for(chain, policy, self.views.pixel_error + self.extra_pixels)
                .is_some_and(|hierarchy| desired.lod.key.level <= hierarchy.root_level())
        {
            output.selection.state = SelectionState::Clustered { is_waiting: true };
            found.clustered.push(*input.entity);
            return false;
        }
        // Joints move and streams arrive without the cameras traveling, so those are checked in every frame.
        let is_rigid_and_whole = input.skin.is_none() && detail_limit == BlendedLevel::FULL_DETAIL;
        if desired.lod == current && is_rigid_and_whole {
            let stable = intersection(desired.stable_errors, far_errors.clone());
            match followed {
                Some(it) => self.put_off(&mut output, Some(it.seen), stable, it.world_to_mesh),
                None if stable.is_empty() => {}
                None => self.put_off(&mut output, None, stable, 1.0),
            }
        }

        let (mut lod, mut level_mesh) = (desired.lod, None);
        if lod.key != current.key {
            found.requests.insert((binding.group, lod.key));
            let max_error = followed.map(|it| it.seen.allowed.at_max * it.world_to_mesh);
            (lod, level_mesh) = self.drawable(&input, chain, lod, output.selection, max_error);
        }
        if self.surplus == Surplus::Undecided && lod.key.level < desired.lod.key.level {
            let triangles = |lod: Lod| chain.triangles(binding.source, lod.key.level);
            found.surplus_triangles += triangles(lod) - triangles(desired.lod);
            found.deferred.push(*input.entity);
            return false;
        }
        if lod.key == desired.lod.key {
            output.selection.state = match sight {
                Some(_) => SelectionState::Settled,
                None => SelectionState::Unseen,
            };
            if let Some(sight) = followed
                && is_rigid_and_whole
                && blends_freely(policy, lod.key)
            {
                output.selection.shortcut = Some(BlendShortcut {
                    bounds: sight.bounds,
                    world_to_mesh: sight.world_to_mesh,
                    far_errors: [far_errors.start, far_errors.end],
                    span: policy.thresholds(chain).span(lod.key.level),
                });
            }
        } else {
            let frames = match output.selection.state {
                SelectionState::Waiting { frames } => frames.saturating_add(1),
                _ => 1,
            };
            output.selection.state = SelectionState::Waiting { frames };
        }

        let blend = BlendFrames {
            current: lod.blend,
            previous: match lod.key.transition {
                Transition::Geomorph => lod.blend_nearest_to(current),
                Transition::Instant => 0,
            },
        };
        if lod.key != current.key {
            let mesh = level_mesh.unwrap_or_else(|| LevelMesh {
                handle: output.state.full_detail.clone(),
                triangles: chain.triangles(binding.source, 0),
            });
            output.drawn.set_mesh(output.state, lod.key.level, mesh);
            output.selection.key = lod.key;
            // With hysteresis, the errors at which it sheds triangles depend on its level.
            *output.next_count = default();
            found.changes.meshes.push(*input.entity);
        } else if blend != output.drawn.blend {
            found.changes.blends.push((*input.entity, blend));
        } else {
            return false;
        }
        output.drawn.set_blend(output.state, blend);
        lod != current
    }

    /// `desired`, or what stands in for it. `max_error` is the most that a budget may cause, in the mesh's units.
    fn drawable(
        &self,
        Input {
            binding, policy, ..
        }: &Input,
        chain: &LodChain,
        desired: Lod,
        selection: &LodSelection,
        max_error: Option<f32>,
    ) -> (Lod, Option<LevelMesh>) {
        let fallback = match max_error {
            Some(max_error) if self.surplus == Surplus::Refused => {
                let within_max = policy.thresholds(chain).instant_level(max_error, 0);
                let [_, coarsest] = policy.lod_override.limits();
                Fallback::CoarserUpTo(within_max.level.min(coarsest.level))
            }
            _ => Fallback::Finer,
        };
        let may_wait = match selection.state {
            SelectionState::Unseen => false,
            SelectionState::Waiting { frames } => {
                frames < PATIENT_FRAMES || self.are_uploads_limited
            }
            _ => true,
        };
        let is_patient =
            may_wait && selection.key.level < desired.key.level && self.surplus != Surplus::Refused;
        nearest_drawable(desired, selection.key, fallback, |key| {
            let is_put_off = is_patient && key.is_plain() && key != desired.key;
            (!is_put_off).then(|| chain.mesh(key, binding.source, &self.handles))?
        })
    }
}

/// Returns whether that is new.
#[inline]
fn draw_far(input: &Input, output: &mut Output, far: FarLod, found: &mut Findings) -> bool {
    let is_new = far != output.drawn.far();
    if is_new {
        output.drawn.set_far(output.state, far);
        found.changes.meshes.push(*input.entity);
    }
    is_new
}

#[inline(always)]
fn intersection(a: Range<f32>, b: Range<f32>) -> Range<f32> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// Whether no override and no hold of the budget limits the blend of this level.
fn blends_freely(policy: &LodPolicy, key: LevelKey) -> bool {
    let [finest, coarsest] = policy.lod_override.limits();
    key.transition == Transition::Geomorph
        && finest.max(policy.budget_limit) <= BlendedLevel::new(key.level, 0)
        && key.level < coarsest.level
}
