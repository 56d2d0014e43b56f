//! A LOD instance: an entity whose mesh has a LOD chain. Its state is three private components.
//!
//! | Component | Says | Written by |
//! |---|---|---|
//! | [`LodBinding`] | Which chain it draws from | [`bind_entities`] |
//! | [`LodPolicy`] | Which levels it may draw, and whether it geomorphs | Its overrides and its material |
//! | [`LodSelection`] | What has been chosen for it | Selection |

use super::{changed::ChangedMeshes, choose::Lod};
use crate::plugin::{
    assets::{GroupOrigin, LodGroup, Registry, SourceHandle},
    components::{AutoLod, LodOverride, LodState},
    levels::{ChainHandle, Transition},
};
use bevy::prelude::*;

#[derive(Component, Clone)]
pub struct LodBinding {
    pub chain: ChainHandle,
    /// Which of the chain's source meshes the entity was given.
    pub source: usize,
    /// Whether the chain has other sources, which the entity's siblings then draw.
    pub has_siblings: bool,
    /// The mesh that the plugin last put in `Mesh3d`. Any other was put there by the game.
    pub drawn_mesh: AssetId<Mesh>,
}

#[derive(Component, Clone, Copy, Default)]
pub struct LodPolicy {
    /// The nearest override up the hierarchy.
    pub lod_override: LodOverride,
    pub transition: Transition,
    /// Whether its material is alpha-blended, and so shows the order of the triangles.
    pub needs_source_order: bool,
}

#[derive(Component, Clone, Copy, PartialEq)]
pub enum LodSelection {
    Automatic {
        lod: Lod,
        /// The blend of this level that shows what the last frame did, for motion vectors.
        previous_blend: u8,
    },
    /// The inspector has given it a cut of its own, and selection leaves it alone.
    #[cfg_attr(not(feature = "inspector"), expect(dead_code))]
    Pinned,
}

impl LodSelection {
    pub const FULL_DETAIL: Self = Self::Automatic {
        lod: Lod::SOURCE,
        previous_blend: 0,
    };
}

/// The reading of the cameras' [odometer](super::views::Views::odometer) at which the entity's level may
/// next change. It is a component of its own, so that a scan of all entities reads little memory.
#[derive(Component, Clone, Copy)]
pub struct NextCheck(pub(super) f64);

impl NextCheck {
    pub const NOW: Self = Self(f64::NEG_INFINITY);
}

type InstanceComponents = (LodBinding, LodPolicy, LodSelection, NextCheck, LodState);

/// Binds each entity whose mesh, `AutoLod` or LOD group has changed. A new binding starts at full detail.
pub(super) fn bind_entities(
    mut commands: Commands,
    mut registry: ResMut<Registry>,
    meshes: Res<Assets<Mesh>>,
    mut queries: ParamSet<(
        ChangedMeshes<Mesh3d, LodBinding>,
        Query<(
            Entity,
            &mut Mesh3d,
            Option<(&LodBinding, &LodState)>,
            Option<&AutoLod>,
        )>,
    )>,
    bound_without_mesh: Query<(), (With<LodBinding>, Without<Mesh3d>)>,
    changed_auto_lods: ChangedMeshes<AutoLod, LodBinding>,
    mut removed_auto_lods: RemovedComponents<AutoLod>,
    mut removed_meshes: RemovedComponents<Mesh3d>,
) {
    for entity in removed_meshes.read() {
        if bound_without_mesh.contains(entity) {
            commands.entity(entity).try_remove::<InstanceComponents>();
        }
    }
    let mut due: Vec<Entity> = removed_auto_lods.read().collect();
    if registry.take_bindings_are_stale() {
        due.extend(queries.p1().iter().map(|(entity, ..)| entity));
    } else {
        let is_set_by_game = |mesh: &Mesh3d, _, binding: Option<&LodBinding>| {
            binding.is_none_or(|binding| binding.drawn_mesh != mesh.id())
        };
        due.extend(queries.p0().matching(is_set_by_game));
        due.extend(changed_auto_lods.matching(|_, _, _| true));
    }
    due.sort_unstable();
    due.dedup();

    let mut entities = queries.p1();
    for entity in due {
        let Ok((_, mut mesh, bound, auto_lod)) = entities.get_mut(entity) else {
            continue;
        };
        let bound_to_same_mesh = bound.filter(|(binding, _)| binding.drawn_mesh == mesh.id());
        let full_detail = match bound_to_same_mesh {
            Some((_, state)) => state.full_detail.clone(),
            // A handle that was copied from another entity may be a level's.
            None => registry
                .source_of_level(mesh.id())
                .unwrap_or_else(|| mesh.0.clone()),
        };
        let settings = auto_lod.map(|auto_lod| &auto_lod.settings);
        if settings.is_some() && registry.find(full_detail.id(), settings).is_none() {
            let name = full_detail.path().map_or_else(
                || format!("the mesh of entity {entity}"),
                ToString::to_string,
            );
            let sources = vec![SourceHandle::new(&full_detail, meshes.get(&full_detail))];
            registry.add(LodGroup::new(
                name,
                GroupOrigin::AutoLod,
                sources,
                settings.cloned(),
            ));
        }
        let group = registry.find(full_detail.id(), settings);
        if let (Some(group), Some((binding, _))) = (group, bound_to_same_mesh)
            && *group.chain() == binding.chain
        {
            continue;
        }
        mesh.set_if_neq(Mesh3d(full_detail.clone()));
        if let Some(instance) = group.and_then(|group| new_instance(group, full_detail)) {
            commands.entity(entity).try_insert(instance);
        } else if bound.is_some() {
            commands.entity(entity).try_remove::<InstanceComponents>();
        }
    }
}

fn new_instance(group: &LodGroup, full_detail: Handle<Mesh>) -> Option<InstanceComponents> {
    let source = group
        .sources
        .iter()
        .position(|source| source.id == full_detail.id())?;
    let binding = LodBinding {
        chain: group.chain().clone(),
        source,
        has_siblings: group.sources.len() > 1,
        drawn_mesh: full_detail.id(),
    };
    let state = LodState {
        level: 0,
        blend: 0.0,
        triangles: group.sources[source].triangles,
        full_detail,
    };
    Some((
        binding,
        default(),
        LodSelection::FULL_DETAIL,
        NextCheck::NOW,
        state,
    ))
}
