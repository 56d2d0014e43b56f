//! The registry of LOD groups, by the `Mesh` assets that they are for.
//!
//! Entities are matched by their mesh. So scenes carry nothing extra, and a mesh that is taken from
//! a glTF file by its label has levels too.

use super::group::{ChainStatus, LodGroup};
#[cfg(feature = "inspector")]
use crate::plugin::levels::{ChainHandle, LodChain};
use crate::{
    bake::settings::BakeSettings,
    plugin::{
        components::{LodSettings, LodStatus, TerrainStatus},
        events::LodEventWriter,
        levels::{ResidencyChange, ResidencyFrame, Uploader},
    },
};
use bevy::{platform::collections::HashMap, prelude::*};
use smallvec::SmallVec;
use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

/// Groups on their way from a loader's thread to the [`Registry`].
#[derive(Resource, Clone, Default)]
pub struct GroupQueue {
    groups: Arc<Mutex<Vec<LodGroup>>>,
    keeps_bake_inputs: Arc<AtomicBool>,
}

impl GroupQueue {
    pub(super) fn send(&self, groups: impl IntoIterator<Item = LodGroup>) {
        self.groups
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(groups);
    }

    fn take(&self) -> Vec<LodGroup> {
        std::mem::take(&mut self.groups.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whether loaders should give each group its [`bake_input`](LodGroup::bake_input).
    pub(super) fn keeps_bake_inputs(&self) -> bool {
        self.keeps_bake_inputs.load(Relaxed)
    }

    #[cfg(feature = "inspector")]
    pub fn keep_bake_inputs(&self) {
        self.keeps_bake_inputs.store(true, Relaxed);
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct GroupId(u64);

#[derive(Resource, Default)]
pub struct Registry {
    groups: BTreeMap<GroupId, LodGroup>,
    last_id: GroupId,
    /// A mesh has at most one group from its file, and one for each set of `AutoLod` settings.
    by_source: HashMap<AssetId<Mesh>, SmallVec<[GroupId; 1]>>,
    /// For each resident level mesh: its group, and which of that group's sources it is a level of.
    by_level: HashMap<AssetId<Mesh>, (GroupId, usize)>,
    /// Whether a group or a chain is new, so that any entity may need another binding.
    bindings_are_stale: bool,
}

impl Registry {
    /// The group replaces those that were made for its meshes before: they have been reloaded.
    pub fn add(&mut self, group: LodGroup) {
        let earlier: Vec<_> = group
            .sources
            .iter()
            .flat_map(|source| self.groups_of(source.id))
            .collect();
        if let Some(id) = earlier
            .iter()
            .find(|id| self.groups[id].is_continued_by(&group))
            && let Some(streaming) = self.groups.get_mut(id)
        {
            return streaming.continue_with(group);
        }
        if earlier
            .iter()
            .any(|id| group.is_duplicate_of(&self.groups[id]))
        {
            return;
        }
        // An `AutoLod` group with no entities left has had its settings changed.
        let is_replaced = |old: &LodGroup| {
            old.is_auto_lod() == group.is_auto_lod() && !(old.is_auto_lod() && old.has_entities())
        };
        for id in earlier {
            if self.groups.get(&id).is_some_and(is_replaced) {
                self.remove(id);
            }
        }
        self.last_id.0 += 1;
        for source in &group.sources {
            self.by_source
                .entry(source.id)
                .or_default()
                .push(self.last_id);
        }
        self.bindings_are_stale |= !group.is_auto_lod();
        self.groups.insert(self.last_id, group);
    }

    /// The group for an entity with this mesh, and with an `AutoLod` of these settings if it has one.
    /// A default `AutoLod` is content with the file's own group.
    pub fn find(&self, mesh: AssetId<Mesh>, auto_lod: Option<&BakeSettings>) -> Option<&LodGroup> {
        let groups = || self.groups_of(mesh).into_iter().map(|id| &self.groups[&id]);
        if auto_lod.is_none_or(|settings| *settings == BakeSettings::default())
            && let Some(of_file) = groups().find(|group| !group.is_auto_lod())
        {
            return Some(of_file);
        }
        groups().find(|group| group.is_auto_lod() && group.settings.as_ref() == auto_lod)
    }

    /// The full-detail mesh that `mesh` is a level of, if it is one.
    pub fn source_of_level(&self, mesh: AssetId<Mesh>) -> Option<Handle<Mesh>> {
        let (group, source) = self.by_level.get(&mesh)?;
        self.groups.get(group)?.sources[*source].upgrade()
    }

    /// Whether any entity may need another binding since the last call.
    pub fn take_bindings_are_stale(&mut self) -> bool {
        std::mem::take(&mut self.bindings_are_stale)
    }

    /// The bytes of all level meshes on the GPU.
    pub fn level_bytes(&self) -> usize {
        self.groups.values().map(LodGroup::level_bytes).sum()
    }

    fn groups_of(&self, mesh: AssetId<Mesh>) -> SmallVec<[GroupId; 1]> {
        self.by_source.get(&mesh).cloned().unwrap_or_default()
    }

    fn remove(&mut self, id: GroupId) {
        let Some(group) = self.groups.remove(&id) else {
            return;
        };
        for source in group.sources {
            let groups = self.by_source.entry(source.id).or_default();
            groups.retain(|other| *other != id);
            if groups.is_empty() {
                self.by_source.remove(&source.id);
            }
        }
        self.by_level.retain(|_, (group, _)| *group != id);
    }

    /// Changes one group, and keeps the registry in step if that gives it another chain.
    fn update(&mut self, id: GroupId, change: impl FnOnce(&mut LodGroup) -> ChainStatus) {
        if self.groups.get_mut(&id).map(change) == Some(ChainStatus::Replaced) {
            self.on_chain_replaced(id);
        }
    }

    fn on_chain_replaced(&mut self, id: GroupId) {
        self.by_level.retain(|_, (group, _)| *group != id);
        self.bindings_are_stale = true;
    }
}

#[cfg(feature = "inspector")]
impl Registry {
    pub fn group_with(&self, chain: &ChainHandle) -> Option<&LodGroup> {
        self.groups.values().find(|group| group.chain() == chain)
    }

    /// Gives the group that has `old` the chain of a trial bake with `settings`.
    pub fn replace_chain(&mut self, old: &ChainHandle, new: LodChain, settings: BakeSettings) {
        if let Some((&id, _)) = self.groups.iter().find(|(_, group)| group.chain() == old) {
            self.update(id, |group| {
                group.trial_settings = Some(settings);
                group.replace_chain(new)
            });
        }
    }
}

/// Takes in what has loaded, drops what is unused, follows edits and jobs, and sends the events.
pub(super) fn update_groups(
    mut registry: ResMut<Registry>,
    queue: Res<GroupQueue>,
    meshes: Res<Assets<Mesh>>,
    mut mesh_events: MessageReader<AssetEvent<Mesh>>,
    mut lod_events: LodEventWriter,
) {
    for group in queue.take() {
        registry.add(group);
    }
    let unused = registry
        .groups
        .iter()
        .filter(|(_, group)| group.is_unused());
    for id in unused.map(|(&id, _)| id).collect::<Vec<_>>() {
        registry.remove(id);
    }
    for event in mesh_events.read() {
        if let AssetEvent::Modified { id } | AssetEvent::Added { id } = *event
            && let Some(mesh) = meshes.get(id)
        {
            for group in registry.groups_of(id) {
                registry.update(group, |group| {
                    group.on_mesh_changed(id, mesh, event.is_modified(id))
                });
            }
        }
    }
    let mut replaced = Vec::new();
    for (&id, group) in &mut registry.groups {
        if group.advance() == ChainStatus::Replaced {
            replaced.push(id);
        }
        group.send_events(&mut lod_events);
    }
    for id in replaced {
        registry.on_chain_replaced(id);
    }
}

pub(super) fn start_queued_bakes(
    mut registry: ResMut<Registry>,
    meshes: Res<Assets<Mesh>>,
    server: Res<AssetServer>,
) {
    for group in registry
        .groups
        .values_mut()
        .filter(|group| group.is_queued())
    {
        group.bake_mesh_assets(&meshes, &server);
    }
}

/// Builds and releases every group's levels, and counts the work that is under way.
pub(super) fn update_residency(
    registry: ResMut<Registry>,
    mut status: ResMut<LodStatus>,
    terrain_status: Res<TerrainStatus>,
    uploader: Uploader,
    settings: Res<LodSettings>,
    time: Option<Res<Time<Real>>>,
) {
    let Registry {
        groups, by_level, ..
    } = registry.into_inner();
    let mut frame = ResidencyFrame {
        uploader,
        frame_time: time.map_or(Duration::ZERO, |time| time.delta()),
        keep_unused_for: settings.keep_unused_for,
        needed: Vec::new(),
    };
    let mut pending = **terrain_status;
    for (&id, group) in groups {
        group.update_residency(&mut frame, &mut pending, |change| {
            match change {
                ResidencyChange::Published { mesh, source } => by_level.insert(mesh, (id, source)),
                ResidencyChange::Released { mesh } => by_level.remove(&mesh),
            };
        });
    }
    status.set_if_neq(pending);
}
