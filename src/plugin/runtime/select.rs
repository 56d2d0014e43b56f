//! Picks each entity's level and blend, and writes only what has changed.
//!
//! An entity knows how far the cameras must travel before its choice can change. Until they have,
//! and while it stays where it is, it costs two comparisons a frame.

use super::{
    LodSettings, LodState,
    budget::Budget,
    extent::Placer,
    levels::LevelMesh,
    link::{Link, Recheck, TagOwner},
    views::Views,
    wish::Wish,
    written::newness,
};
use crate::plugin::render::blend_tag;
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{
        change_detection::{ContiguousMut, Tick},
        system::SystemChangeTick,
    },
    mesh::{MeshTag, skinning::SkinnedMesh},
    prelude::*,
    tasks::ComputeTaskPool,
};
use std::cmp::Ordering;

/// Covers the rounding of distances.
const TRAVEL_MARGIN: f32 = 0.98;
/// The rows of a table that one task takes.
const ROWS_PER_TASK: usize = 4096;

type Subjects<'w, 's> = Query<
    'w,
    's,
    (
        (&'static mut Recheck, &'static mut Link),
        (Entity, Ref<'static, GlobalTransform>, &'static LodState),
        Option<&'static MeshTag>,
        Option<&'static RenderLayers>,
        Option<&'static SkinnedMesh>,
    ),
    With<Mesh3d>,
>;

/// What selection reads of one entity.
struct Subject<'a> {
    entity: Entity,
    transform: &'a GlobalTransform,
    state: &'a LodState,
    tag: Option<&'a MeshTag>,
    layers: Option<&'a RenderLayers>,
    skin: Option<&'a SkinnedMesh>,
}

/// What is to be written to one entity.
struct Change {
    entity: Entity,
    level: Option<(usize, LevelMesh)>,
    blend: Option<u8>,
    tag: Option<MeshTag>,
}

/// What all entities of a frame are judged by.
struct Selector<'a, 'w, 's> {
    views: &'a Views,
    placer: &'a Placer<'w, 's>,
    extra_pixels: f32,
    growth: f32,
    is_frozen: bool,
    /// An entity whose [`Recheck`] is after this, and that has not moved, stays as it is.
    travelled: f64,
    now: Tick,
}

pub(super) fn select_levels(
    (settings, views, budget): (Res<LodSettings>, Res<Views>, Res<Budget>),
    (placer, ticks): (Placer, SystemChangeTick),
    mut queries: ParamSet<(
        Subjects,
        Query<(&mut LodState, &mut Mesh3d, Option<&mut MeshTag>)>,
    )>,
    mut last: Local<(f32, bool)>,
) {
    let terms @ (extra_pixels, is_frozen) = (budget.extra_pixels(), settings.frozen);
    let all_are_due = std::mem::replace(&mut *last, terms) != terms || views.have_changed_in_kind;
    let selector = Selector {
        views: &views,
        placer: &placer,
        extra_pixels,
        growth: views.growth(extra_pixels),
        is_frozen,
        travelled: if all_are_due {
            f64::INFINITY
        } else {
            views.travelled
        },
        now: ticks.this_run(),
    };
    let mut subjects = queries.p0();
    let changes = (selector.select_in_tables(&mut subjects))
        .unwrap_or_else(|| vec![selector.select_one_by_one(&mut subjects)]);

    let mut drawn = queries.p1();
    for change in changes.into_iter().flatten() {
        let Ok((mut state, mut mesh, tag)) = drawn.get_mut(change.entity) else {
            continue;
        };
        if let Some((level, LevelMesh { handle, triangles })) = change.level {
            (mesh.0, state.level, state.triangles) = (handle, level, triangles);
        }
        if let Some(blend) = change.blend {
            state.blend = f32::from(blend) / 255.0;
        }
        if let Some((mut tag, new)) = tag.zip(change.tag) {
            *tag = new;
        }
    }
}

impl Selector<'_, '_, '_> {
    /// `None` if the game filters all queries by a component that is in no table.
    fn select_in_tables(&self, subjects: &mut Subjects) -> Option<Vec<Vec<Change>>> {
        let tables = subjects.contiguous_iter_mut().ok()?;
        Some(ComputeTaskPool::get().scope(|scope| {
            for ((rechecks, links), (entities, transforms, states), tags, layers, skins) in tables {
                let (moved_at, is_new) = (transforms.changed_ticks_slice(), newness(&transforms));
                let transforms = transforms.into_inner();
                let subject = move |row: usize| Subject {
                    entity: entities[row],
                    transform: &transforms[row],
                    state: &states[row],
                    tag: tags.map(|tags| &tags[row]),
                    layers: layers.map(|layers| &layers[row]),
                    skin: skins.map(|skins| &skins[row]),
                };
                let shares = in_shares(rechecks).zip(in_shares(links));
                for (share, (rechecks, links)) in shares.enumerate() {
                    let first = share * ROWS_PER_TASK;
                    scope.spawn(async move {
                        let mut changes = Vec::new();
                        for (index, recheck) in rechecks.iter_mut().enumerate() {
                            if !recheck.is_after(self.travelled) || is_new(moved_at[first + index])
                            {
                                let link = &mut links[index];
                                changes.extend(self.select(subject(first + index), recheck, link));
                            }
                        }
                        changes
                    });
                }
            }
        }))
    }

    fn select_one_by_one(&self, subjects: &mut Subjects) -> Vec<Change> {
        let mut changes = Vec::new();
        for ((mut recheck, mut link), (entity, transform, state), tag, layers, skin) in subjects {
            if !recheck.is_after(self.travelled) || transform.is_changed() {
                let subject = Subject {
                    entity,
                    transform: &transform,
                    state,
                    tag,
                    layers,
                    skin,
                };
                changes.extend(self.select(subject, &mut recheck, &mut link));
            }
        }
        changes
    }

    #[inline]
    fn select(&self, subject: Subject, recheck: &mut Recheck, link: &mut Link) -> Option<Change> {
        let before = Wish::granted_to(link);
        *recheck = Recheck::NOW;
        let level = self.grant(&subject, recheck, link);
        // After a switch, the last frame's shape is the end of the new level that is nearest to it.
        let previous = match link.variant.level.cmp(&before.variant.level) {
            Ordering::Less => u8::MAX,
            Ordering::Equal => before.blend,
            Ordering::Greater => 0,
        };
        let tag = MeshTag(blend_tag(link.blend, previous));
        let is_own = matches!(link.tag, TagOwner::Plugin(_));
        // A tag that has just been inserted is written too, so that its tick is known.
        let is_stale = |old: &MeshTag| *old != tag || link.tag == TagOwner::Plugin(None);
        let tag = (is_own && subject.tag.is_some_and(is_stale)).then_some(tag);
        if tag.is_some() {
            link.tag = TagOwner::Plugin(Some(self.now));
        }
        let blend = (link.blend != before.blend).then_some(link.blend);
        (level.is_some() || blend.is_some() || tag.is_some()).then(|| Change {
            entity: subject.entity,
            level: level.map(|mesh| (link.variant.level, mesh)),
            blend,
            tag,
        })
    }

    /// Puts in the link what the entity is to draw. Returns its mesh, if that is another.
    #[inline]
    fn grant(
        &self,
        subject: &Subject,
        recheck: &mut Recheck,
        link: &mut Link,
    ) -> Option<LevelMesh> {
        let prepared = link.levels.get().filter(|_| !link.is_pinned)?;
        let placed = (self.placer).place(&prepared.extent, subject.transform, subject.skin);
        let to_mesh = link.policy.bias / placed.stretch;
        let allowed = (self.views.allowance(subject.layers, &placed))
            .filter(|_| !self.is_frozen)
            .map(|allowance| (allowance.with(self.extra_pixels) * to_mesh).max(0.0));
        if link.is_translucent {
            prepared.keep_order();
        }
        let (wish, steady) = Wish::new(prepared, link, allowed);
        if wish == Wish::granted_to(link) && subject.skin.is_none() && prepared.is_revealed() {
            let margin = allowed.map_or(f32::INFINITY, |allowed| {
                (allowed - steady.start).min(steady.end - allowed)
            });
            let travel = TRAVEL_MARGIN * margin / (to_mesh * self.growth);
            recheck.0 = self.views.travelled + f64::from(travel);
        }
        let (Wish { variant, blend }, level) = wish.nearest_ready(prepared, link);
        let mesh = (variant != link.variant).then(|| {
            level.unwrap_or_else(|| LevelMesh {
                handle: subject.state.full_detail.clone(),
                triangles: prepared.source_triangles(link.source),
            })
        });
        link.drawn = mesh.as_ref().map_or(link.drawn, |mesh| mesh.handle.id());
        (link.variant, link.blend) = (variant, blend);
        mesh
    }
}

/// Nothing asks when these components have changed.
fn in_shares<T>(column: ContiguousMut<'_, T>) -> std::slice::ChunksMut<'_, T> {
    let (values, _) = ContiguousMut::bypass_change_detection_split(column);
    values.chunks_mut(ROWS_PER_TASK)
}
