//! The registry of LOD groups, by the `Mesh` assets that they are for.
//!
//! Entities are matched by their mesh. So scenes carry nothing extra, and a mesh that is taken from
//! a glTF file by its label has levels too.
//!
//! A frame visits only the groups that have work under way, and a fixed number of the others in turn.

use super::{
    group::{ChainStatus, LodGroup},
    source::is_loading,
};
#[cfg(feature = "inspector")]
use crate::plugin::levels::ChainData;
use crate::{
    bake::settings::BakeSettings,
    plugin::{
        components::{
            BlendingCuts, FarFieldStatus, IsBudgetBlending, LodSettings, LodStatus,
            MeshMemoryLimit, TerrainStatus,
        },
        events::LodEventWriter,
        levels::{ClusterForm, ClusterHandle, LevelKey, ResidencyFrame, UploadQueue, Uploader},
    },
    progressive::ClusterId,
};
use bevy::{platform::collections::HashMap, prelude::*};
use smallvec::SmallVec;
use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

/// How many groups at rest a frame looks at, for levels that have gone out of use.
const SWEPT_PER_FRAME: usize = 32;
/// How many dropped meshes have their groups freed in a frame, so that unloading a world stalls none.
const FREED_PER_FRAME: usize = 256;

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
pub struct GroupId(u64);

#[derive(Resource, Default)]
pub struct Registry {
    groups: BTreeMap<GroupId, Box<LodGroup>>,
    last_id: GroupId,
    /// A mesh has at most one group from its file, and one for each set of `AutoLod` settings.
    by_source: HashMap<AssetId<Mesh>, SmallVec<[GroupId; 1]>>,
    /// The group of each resident level mesh, in case the game edits one.
    by_level: HashMap<AssetId<Mesh>, GroupId>,
    /// The groups that are visited in every frame, until they have nothing under way.
    active: BTreeSet<GroupId>,
    /// Where the sweep over all groups goes on.
    next_swept: GroupId,
    /// Meshes whose last handle has gone, and whose groups may now be unused.
    dropped: VecDeque<AssetId<Mesh>>,
    /// Meshes that have another group or chain than their entities are bound to.
    outdated_bindings: Vec<AssetId<Mesh>>,
    has_warned_of_older_baker: bool,
}

impl Registry {
    /// The group replaces those that were made for its meshes before: they have been reloaded.
    pub fn add(&mut self, group: LodGroup) {
        if group.is_by_older_baker()
            && !std::mem::replace(&mut self.has_warned_of_older_baker, true)
        {
            warn!(
                "{} was baked by an older version of bevy_progressive_mesh, as other assets may be. It works, but a new bake gives better levels: delete `imported_assets` if the asset processor made it, or else run `pmesh bake` on its source",
                group.name
            );
        }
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
            self.active.insert(*id);
            return streaming.continue_with(group);
        }
        if earlier
            .iter()
            .any(|id| group.is_duplicate_of(&self.groups[id]))
        {
            return;
        }
        let is_replaced = |old: &LodGroup| match (old.is_auto_lod(), group.is_auto_lod()) {
            (false, is_auto_lod) => !is_auto_lod,
            // With no entities left, it has had its settings changed.
            (true, true) => !old.has_entities(),
            // It was made while the file loaded, and must not start a bake. See `find`.
            (true, false) => old.settings == Some(BakeSettings::default()),
        };
        for id in earlier {
            if self.get(id).is_some_and(is_replaced) {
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
        if !group.is_auto_lod() {
            let meshes = group.sources.iter().map(|source| source.id);
            self.outdated_bindings.extend(meshes);
        }
        self.active.insert(self.last_id);
        self.groups.insert(self.last_id, Box::new(group));
    }

    pub fn get(&self, id: GroupId) -> Option<&LodGroup> {
        self.groups.get(&id).map(Box::as_ref)
    }

    #[cfg(feature = "bake")]
    pub fn get_mut(&mut self, id: GroupId) -> Option<&mut LodGroup> {
        self.groups.get_mut(&id).map(Box::as_mut)
    }

    /// The groups whose bakes are under way, or waiting.
    #[cfg(feature = "bake")]
    pub fn baking_ids(&self) -> Vec<GroupId> {
        let mut ids = self.active_ids();
        ids.retain(|&id| self.get(id).is_some_and(LodGroup::is_baking));
        ids
    }

    /// The group for an entity with this mesh, and with an `AutoLod` of these settings if it has one.
    /// A default `AutoLod` is content with the file's own group.
    pub fn find(&self, mesh: AssetId<Mesh>, auto_lod: Option<&BakeSettings>) -> Option<GroupId> {
        let ids = self.by_source.get(&mesh)?;
        let find = |is_match: &dyn Fn(&LodGroup) -> bool| {
            ids.iter().copied().find(|id| is_match(&self.groups[id]))
        };
        find(&|group| !group.is_auto_lod())
            .filter(|_| auto_lod.is_none_or(|settings| *settings == BakeSettings::default()))
            .or_else(|| find(&|group| group.is_auto_lod() && group.settings.as_ref() == auto_lod))
    }

    /// The meshes whose entities may need another binding since the last call.
    pub fn take_outdated_bindings(&mut self) -> Vec<AssetId<Mesh>> {
        std::mem::take(&mut self.outdated_bindings)
    }

    /// Asks for a level and its neighbors to be made resident.
    pub fn request(&mut self, id: GroupId, key: LevelKey) {
        if let Some(group) = self.groups.get_mut(&id) {
            group.request(key);
            self.active.insert(id);
        }
    }

    /// Asks for a cluster to be made resident, for as long as the handle is held.
    pub fn request_cluster(
        &mut self,
        id: GroupId,
        cluster: ClusterId,
        form: ClusterForm,
    ) -> ClusterHandle {
        self.active.insert(id);
        let group = self.groups.get_mut(&id);
        group.map_or_else(default, |group| group.request_cluster(cluster, form))
    }

    /// Whether a group has work under way.
    pub fn is_busy(&self, id: GroupId) -> bool {
        self.active.contains(&id)
    }

    /// The bytes of all level meshes on the GPU.
    pub fn level_bytes(&self) -> usize {
        self.groups.values().map(|group| group.level_bytes()).sum()
    }

    /// Gives a group the levels of a trial bake with `settings`.
    #[cfg(feature = "inspector")]
    pub fn replace_chain(&mut self, id: GroupId, data: Arc<ChainData>, settings: BakeSettings) {
        self.update(id, |group| {
            group.trial_settings = Some(settings);
            group.replace_chain(data)
        });
    }

    fn groups_of(&self, mesh: AssetId<Mesh>) -> SmallVec<[GroupId; 1]> {
        self.by_source.get(&mesh).cloned().unwrap_or_default()
    }

    fn active_ids(&self) -> Vec<GroupId> {
        self.active.iter().copied().collect()
    }

    fn remove(&mut self, id: GroupId) {
        let Some(group) = self.groups.remove(&id) else {
            return;
        };
        self.active.remove(&id);
        for source in &group.sources {
            let groups = self.by_source.entry(source.id).or_default();
            groups.retain(|other| *other != id);
            if groups.is_empty() {
                self.by_source.remove(&source.id);
            }
            if group.has_entities() {
                self.outdated_bindings.push(source.id);
            }
        }
    }

    fn remove_if_unused(&mut self, id: GroupId) {
        if self.get(id).is_some_and(LodGroup::is_unused) {
            self.remove(id);
        }
    }

    /// Changes one group, and keeps the registry in step if that gives it another chain.
    fn update(&mut self, id: GroupId, change: impl FnOnce(&mut LodGroup) -> ChainStatus) {
        let Some(group) = self.groups.get_mut(&id) else {
            return;
        };
        if change(group) == ChainStatus::Replaced {
            let meshes = group.sources.iter().map(|source| source.id);
            self.outdated_bindings.extend(meshes);
            self.active.insert(id);
        }
    }

    /// The next few groups in turn.
    fn sweep(&mut self) -> SmallVec<[GroupId; SWEPT_PER_FRAME]> {
        let later = self.groups.range(self.next_swept..);
        let all = later.chain(self.groups.range(..self.next_swept));
        let ids: SmallVec<[GroupId; SWEPT_PER_FRAME]> =
            all.take(SWEPT_PER_FRAME).map(|(&id, _)| id).collect();
        self.next_swept = ids.last().map_or_else(default, |last| GroupId(last.0 + 1));
        ids
    }
}

/// Takes in what has loaded, drops what is unused, follows the jobs, and sends the events.
pub(super) fn update_groups(
    mut registry: ResMut<Registry>,
    queue: Res<GroupQueue>,
    uploads: Option<Res<UploadQueue>>,
    (meshes, server): (Res<Assets<Mesh>>, Res<AssetServer>),
    mut lod_events: LodEventWriter,
) {
    for group in queue.take() {
        registry.add(group);
    }
    let count = registry.dropped.len().min(FREED_PER_FRAME);
    for mesh in registry.dropped.drain(..count).collect::<Vec<_>>() {
        for id in registry.groups_of(mesh) {
            registry.remove_if_unused(id);
        }
    }
    if uploads.is_some_and(|uploads| uploads.take_lost_device()) {
        for id in registry.groups.keys().copied().collect::<Vec<_>>() {
            registry.update(id, LodGroup::reset_residency);
        }
    }
    for id in registry.active_ids() {
        registry.remove_if_unused(id);
        registry.update(id, |group| {
            let status = group.advance(|mesh| is_loading(mesh, &meshes, &server));
            group.send_events(&mut lod_events);
            status
        });
    }
}

/// Builds and releases levels, and counts the work that is under way.
pub(super) fn update_residency(
    mut registry: ResMut<Registry>,
    mut status: ResMut<LodStatus>,
    terrain_status: Res<TerrainStatus>,
    mut is_budget_blending: ResMut<IsBudgetBlending>,
    mut blending_cuts: ResMut<BlendingCuts>,
    mut far_field_status: ResMut<FarFieldStatus>,
    memory_limit: Res<MeshMemoryLimit>,
    uploader: Uploader,
    settings: Res<LodSettings>,
    time: Option<Res<Time<Real>>>,
) {
    for id in registry.sweep() {
        registry.remove_if_unused(id);
        registry.active.insert(id);
    }
    let mut frame = ResidencyFrame {
        uploader,
        now: time.as_ref().map_or(Duration::ZERO, |time| time.elapsed()),
        frame_time: time.map_or(Duration::ZERO, |time| time.delta()),
        keep_unused_for: settings.keep_unused_for,
        memory_limit: **memory_limit,
        published: Vec::new(),
    };
    let mut total = **terrain_status;
    total.levels += usize::from(std::mem::take(&mut **is_budget_blending));
    total.levels += std::mem::take(&mut **blending_cuts);
    let far_field = std::mem::take(&mut **far_field_status);
    total.bakes += far_field.bakes;
    total.levels += far_field.levels;
    total.levels += registry.dropped.len().saturating_sub(FREED_PER_FRAME);
    let Registry {
        groups,
        active,
        by_level,
        ..
    } = &mut *registry;
    active.retain(|id| {
        groups.get_mut(id).is_some_and(|group| {
            let pending = group.update_residency(&mut frame);
            by_level.extend(frame.published.drain(..).map(|mesh| (mesh, *id)));
            total.bakes += pending.bakes;
            total.levels += pending.levels;
            total.triangles_left += pending.triangles_left;
            !pending.is_idle() || group.has_event()
        })
    });
    let total = total.following(*status);
    status.set_if_neq(total);
}

/// Follows this frame's edits, removals and drops of meshes.
pub(super) fn follow_mesh_events(
    mut registry: ResMut<Registry>,
    meshes: Res<Assets<Mesh>>,
    mut events: MessageReader<AssetEvent<Mesh>>,
) {
    let mut last_dropped = None;
    for event in events.read() {
        let id = match *event {
            AssetEvent::Unused { id } => {
                if registry.by_level.remove(&id).is_none() && registry.by_source.contains_key(&id) {
                    registry.dropped.push_back(id);
                }
                last_dropped = Some(id);
                continue;
            }
            // A drop sends both.
            AssetEvent::Removed { id } if last_dropped == Some(id) => continue,
            AssetEvent::Removed { id } | AssetEvent::Added { id } | AssetEvent::Modified { id } => {
                id
            }
            AssetEvent::LoadedWithDependencies { .. } => continue,
        };
        let mesh = meshes.get(id);
        if let Some(&group) = registry.by_level.get(&id) {
            // Bevy moves an edited level on the GPU, and frees one that has no data left.
            let is_lost = mesh.is_none_or(|mesh| mesh.asset_usage.is_empty());
            registry.update(group, |group| {
                if is_lost {
                    group.reset_residency()
                } else {
                    ChainStatus::Replaced
                }
            });
        }
        for group in registry.groups_of(id) {
            registry.update(group, |group| {
                let has_come_or_gone = group.set_removed(id, mesh.is_none());
                match mesh.map(|mesh| group.on_mesh_changed(id, mesh, event.is_modified(id))) {
                    _ if has_come_or_gone => ChainStatus::Replaced,
                    status => status.unwrap_or(ChainStatus::Kept),
                }
            });
        }
    }
}
