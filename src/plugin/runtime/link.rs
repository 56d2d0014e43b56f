//! Ties each entity to the levels of its mesh.

use super::{
    AutoLod, Entry, Library, LodOverride, LodState, Source,
    levels::{Levels, Variant},
    written::Written,
};
use bevy::{ecs::change_detection::Tick, mesh::MeshTag, prelude::*};
use std::{any::TypeId, sync::Arc};

/// Whose `MeshTag` an entity has.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum TagOwner {
    #[default]
    Nobody,
    /// Last written at this tick, or just inserted.
    Plugin(Option<Tick>),
    Game,
}

/// How far the cameras will have [travelled](super::views::Views::travelled) when the entity's level
/// may change. It stands apart from the link, so that a scan of all entities reads little.
#[derive(Component, Clone, Copy)]
pub(super) struct Recheck(pub f64);

impl Recheck {
    pub const NOW: Self = Self(f64::NEG_INFINITY);

    #[inline(always)]
    pub fn is_after(self, travelled: f64) -> bool {
        self.0 > travelled
    }
}

/// All that selection needs to know of an entity.
#[derive(Component, Clone)]
pub(super) struct Link {
    pub levels: Levels,
    /// Which of the entry's sources this is.
    pub source: usize,
    pub has_siblings: bool,
    pub variant: Variant,
    pub blend: u8,
    /// The mesh that the plugin last put in `Mesh3d`. Any other was put there by the game.
    pub drawn: AssetId<Mesh>,
    /// The type of its material, if that has joined the geomorph.
    pub material: Option<TypeId>,
    /// Whether that material shows the order of the triangles.
    pub is_translucent: bool,
    pub tag: TagOwner,
    pub morphs: bool,
    /// Whether the inspector has chosen what it draws.
    pub is_pinned: bool,
    pub policy: LodOverride,
}

pub(super) fn link_entities(
    mut commands: Commands,
    mut library: ResMut<Library>,
    meshes: Res<Assets<Mesh>>,
    mut queries: ParamSet<(
        Written<Mesh3d>,
        Query<(
            Entity,
            &mut Mesh3d,
            Option<(&Link, &LodState)>,
            Option<&AutoLod>,
        )>,
    )>,
    links: Query<&Link, Without<Mesh3d>>,
    asking: Written<AutoLod>,
    mut lost_auto: RemovedComponents<AutoLod>,
    mut lost_mesh: RemovedComponents<Mesh3d>,
) {
    for entity in lost_mesh.read() {
        links
            .get(entity)
            .into_iter()
            .for_each(|link| unlink(&mut commands, entity, link));
    }
    let mut due: Vec<Entity> = lost_auto.read().collect();
    if std::mem::take(&mut library.reshuffled) {
        due.extend(queries.p1().iter().map(|(entity, ..)| entity));
    } else {
        let written = queries.p0();
        due.extend(written.those(|mesh, _, link| link.is_none_or(|it| it.drawn != mesh.id())));
        due.extend(asking.those(|_, _, _| true));
    }
    due.sort_unstable();
    due.dedup();

    let mut entities = queries.p1();
    for entity in due {
        let Ok((_, mut mesh, linked, auto)) = entities.get_mut(entity) else {
            continue;
        };
        let kept = linked.filter(|(link, _)| link.drawn == mesh.id());
        // A handle that was copied from another entity may be a level's.
        let of_level = || {
            library
                .by_level
                .get(&mesh.id())
                .and_then(|(entry, source)| library.entries.get(entry)?.sources[*source].handle())
        };
        let full_detail = kept
            .map(|(_, state)| state.full_detail.clone())
            .or_else(of_level)
            .unwrap_or_else(|| mesh.0.clone());
        let asked = auto.map(|auto| &auto.settings);
        if let Some(settings) = asked.filter(|_| library.find(full_detail.id(), asked).is_none()) {
            let name = full_detail.path().map_or_else(
                || format!("the mesh of entity {entity}"),
                ToString::to_string,
            );
            let mut entry = Entry::new(
                name,
                vec![Source::new(&full_detail, meshes.get(&full_detail))],
                Some(settings.clone()),
            );
            entry.opt_in = true;
            library.add(entry);
        }
        let entry = library.find(full_detail.id(), asked);
        if entry
            .zip(kept)
            .is_some_and(|(entry, (link, _))| Arc::ptr_eq(&entry.levels, &link.levels))
        {
            continue;
        }
        mesh.set_if_neq(Mesh3d(full_detail.clone()));
        let place = entry.and_then(|entry| {
            entry
                .sources
                .iter()
                .position(|source| source.id == full_detail.id())
        });
        let (Some(entry), Some(source)) = (entry, place) else {
            linked
                .into_iter()
                .for_each(|(link, _)| unlink(&mut commands, entity, link));
            continue;
        };
        let old = linked.map(|(link, _)| link);
        let link = Link {
            levels: entry.levels.clone(),
            source,
            has_siblings: entry.sources.len() > 1,
            variant: Variant::SOURCE,
            blend: 0,
            drawn: full_detail.id(),
            material: old.and_then(|link| link.material),
            tag: old.map_or(TagOwner::Nobody, |link| link.tag),
            is_translucent: false,
            morphs: false,
            is_pinned: false,
            policy: old.map_or_else(LodOverride::default, |link| link.policy),
        };
        let state = LodState {
            level: 0,
            blend: 0.0,
            triangles: entry.sources[source].triangles,
            full_detail,
        };
        commands
            .entity(entity)
            .try_insert((link, state, Recheck::NOW));
    }
}

fn unlink(commands: &mut Commands, entity: Entity, link: &Link) {
    let mut entity = commands.entity(entity);
    entity.try_remove::<(Link, LodState, Recheck)>();
    if matches!(link.tag, TagOwner::Plugin(_)) {
        entity.try_remove::<MeshTag>();
    }
}
