//! Which meshes have levels. Entities are matched by their mesh, so scenes carry nothing extra,
//! and a mesh taken from a glTF file by its label has levels too.

use super::{LodError, Prepared, convert::triangle_count, levels::Levels, residency::Residency};
use crate::{
    BakeSettings,
    progressive::{BakedMesh, Level},
};
use bevy::{
    asset::StrongHandle,
    platform::collections::HashMap,
    prelude::*,
    tasks::{AsyncComputeTaskPool, ConditionalSendFuture, Task, futures::check_ready},
};
use smallvec::SmallVec;
use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, Mutex, PoisonError, Weak},
};

/// An edited mesh is baked again once it has been left alone for this many frames.
const QUIET_FRAMES: u32 = 30;

/// A full-detail mesh. The library does not keep it alive.
pub(crate) struct Source {
    pub id: AssetId<Mesh>,
    /// `None` for a handle that is not counted, and so is never dropped.
    owner: Option<Weak<StrongHandle>>,
    /// Tells an edit from a reload of the same data.
    fingerprint: u32,
    pub triangles: usize,
}

impl Source {
    pub fn new(handle: &Handle<Mesh>, mesh: Option<&Mesh>) -> Self {
        let owner = if let Handle::Strong(owner) = handle {
            Some(Arc::downgrade(owner))
        } else {
            None
        };
        let mut source = Self {
            id: handle.id(),
            owner,
            fingerprint: 0,
            triangles: 0,
        };
        mesh.into_iter().for_each(|mesh| source.read(mesh));
        source
    }

    /// Notes the mesh's content.
    pub fn read(&mut self, mesh: &Mesh) {
        (self.fingerprint, self.triangles) = (fingerprint(mesh).unwrap_or(0), triangle_count(mesh));
    }

    pub(super) fn handle(&self) -> Option<Handle<Mesh>> {
        match (&self.owner, self.id) {
            (Some(owner), _) => owner.upgrade().map(Handle::Strong),
            (None, AssetId::Uuid { uuid }) => Some(uuid.into()),
            (None, AssetId::Index { .. }) => None,
        }
    }
}

/// `None` once the data has gone to the GPU.
fn fingerprint(mesh: &Mesh) -> Option<u32> {
    let mut hasher = crc32fast::Hasher::new();
    mesh.try_attributes()
        .ok()?
        .for_each(|(_, values)| hasher.update(values.get_bytes()));
    hasher.update(mesh.get_index_buffer_bytes().unwrap_or_default());
    hasher.update(bytemuck::cast_slice(
        mesh.get_morph_targets().unwrap_or_default(),
    ));
    Some(hasher.finalize())
}

pub(super) enum Stage {
    /// To be baked from the meshes themselves, after this many frames.
    Waiting(u32),
    /// Dropping the task stops the bake.
    Preparing(Task<Result<Prepared, LodError>>),
    Ready(Residency),
    Failed,
}

/// Meshes that switch together.
pub(crate) struct Entry {
    /// For warnings.
    name: String,
    pub sources: Vec<Source>,
    /// How to bake it, or `None` if it is never to be baked here.
    pub settings: Option<BakeSettings>,
    /// Whether only entities with an `AutoLod` of these settings use it.
    pub(super) opt_in: bool,
    /// Whether the baked data has been found not to fit, and is made from the meshes themselves.
    from_meshes: bool,
    /// The levels of the baked data that it came with, by which a reload tells that it has changed.
    came_with: Vec<Level>,
    pub(super) levels: Levels,
    pub(super) stage: Stage,
}

impl Entry {
    /// An entry that is to be baked from its meshes.
    pub fn new(name: String, sources: Vec<Source>, settings: Option<BakeSettings>) -> Self {
        Self {
            name,
            sources,
            settings,
            opt_in: false,
            from_meshes: false,
            came_with: Vec::new(),
            levels: Levels::default(),
            stage: Stage::Waiting(0),
        }
    }

    /// An entry whose bake is at hand. Each mesh comes with the parts that it draws.
    pub fn with_baked(mut self, baked: Arc<BakedMesh>, meshes: Vec<(Mesh, Range<usize>)>) -> Self {
        self.came_with = baked.levels().to_vec();
        self.preparing(async move { Prepared::new(baked, meshes) })
    }

    /// Bevy runs a file's loader again for each label that is asked for later.
    fn repeats(&self, earlier: &Self) -> bool {
        let same =
            |(new, old): (&Source, &Source)| (new.id, new.fingerprint) == (old.id, old.fingerprint);
        self.sources.len() == earlier.sources.len()
            && self.sources.iter().zip(&earlier.sources).all(same)
            && (self.opt_in, &self.settings, &self.came_with)
                == (earlier.opt_in, &earlier.settings, &earlier.came_with)
    }

    pub fn preparing(
        mut self,
        work: impl ConditionalSendFuture<Output = Result<Prepared, LodError>> + 'static,
    ) -> Self {
        self.prepare(work);
        self
    }

    pub fn prepare(
        &mut self,
        work: impl ConditionalSendFuture<Output = Result<Prepared, LodError>> + 'static,
    ) {
        self.stage = Stage::Preparing(AsyncComputeTaskPool::get().spawn(work));
    }

    pub fn is_due(&self) -> bool {
        matches!(self.stage, Stage::Waiting(0))
    }

    /// The mesh does not exist yet. A bake starts when it is added.
    pub fn wait_for_mesh(&mut self) {
        self.stage = Stage::Failed;
    }

    pub fn fail(&mut self, cause: LodError) {
        warn!("{} is drawn at full detail only: {cause}", self.name);
        self.stage = Stage::Failed;
    }

    fn advance(&mut self) {
        match &mut self.stage {
            Stage::Waiting(_) if self.settings.is_none() => self.fail(LodError::Outdated),
            Stage::Waiting(frames) => *frames = frames.saturating_sub(1),
            Stage::Preparing(task) => match check_ready(task) {
                Some(Ok(prepared)) => {
                    self.stage = Stage::Ready(Residency::new(self.levels.get_or_init(|| prepared)))
                }
                // Another plugin has changed the mesh as it loaded, so bake what it has become.
                Some(Err(LodError::Mismatch))
                    if !std::mem::replace(&mut self.from_meshes, true) =>
                {
                    self.stage = Stage::Waiting(0)
                }
                Some(Err(cause)) => self.fail(cause),
                None => {}
            },
            Stage::Ready(_) | Stage::Failed => {}
        }
    }
}

/// Entries on their way from a loader's thread.
#[derive(Resource, Clone, Default)]
pub(crate) struct Arrivals(Arc<Mutex<Vec<Entry>>>);

impl Arrivals {
    pub fn send(&self, entry: Entry) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(entry);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EntryId(u64);

#[derive(Resource, Default)]
pub(crate) struct Library {
    pub(super) entries: BTreeMap<EntryId, Entry>,
    next_id: u64,
    by_source: HashMap<AssetId<Mesh>, SmallVec<[EntryId; 1]>>,
    /// The entry of each level's mesh, and which of its sources that is a level of.
    pub(super) by_level: HashMap<AssetId<Mesh>, (EntryId, usize)>,
    /// Whether an entry has come or gone, so that every entity must be looked at again.
    pub(super) reshuffled: bool,
}

impl Library {
    /// An entry replaces those that were made for its meshes before: they have been reloaded.
    pub fn add(&mut self, entry: Entry) {
        let earlier: Vec<_> = entry
            .sources
            .iter()
            .flat_map(|source| self.of_source(source.id))
            .collect();
        if earlier.iter().any(|id| entry.repeats(&self.entries[id])) {
            return;
        }
        for id in earlier {
            let other = self.entries.get(&id);
            // An opt-in entry that no entity is linked to has had its settings replaced.
            if other.is_some_and(|other| {
                other.opt_in == entry.opt_in
                    && (!other.opt_in || Arc::strong_count(&other.levels) == 1)
            }) {
                self.remove(id);
            }
        }
        self.next_id += 1;
        let id = EntryId(self.next_id);
        entry
            .sources
            .iter()
            .for_each(|source| self.by_source.entry(source.id).or_default().push(id));
        self.reshuffled |= !entry.opt_in;
        self.entries.insert(id, entry);
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.values_mut()
    }

    /// The entry that an entity with this mesh uses. Default settings ask for nothing that a file's own do not give.
    pub(super) fn find(&self, mesh: AssetId<Mesh>, asked: Option<&BakeSettings>) -> Option<&Entry> {
        let entries = || {
            self.of_source(mesh)
                .into_iter()
                .map(|id| &self.entries[&id])
        };
        let of_file = entries()
            .find(|entry| !entry.opt_in)
            .filter(|_| asked.is_none_or(|asked| *asked == BakeSettings::default()));
        of_file.or_else(|| entries().find(|entry| entry.opt_in && entry.settings.as_ref() == asked))
    }

    fn of_source(&self, mesh: AssetId<Mesh>) -> SmallVec<[EntryId; 1]> {
        self.by_source.get(&mesh).cloned().unwrap_or_default()
    }

    fn remove(&mut self, id: EntryId) {
        for source in self
            .entries
            .remove(&id)
            .into_iter()
            .flat_map(|entry| entry.sources)
        {
            let entries = self.by_source.entry(source.id).or_default();
            entries.retain(|other| *other != id);
            if entries.is_empty() {
                self.by_source.remove(&source.id);
            }
        }
        self.by_level.retain(|_, (entry, _)| *entry != id);
    }

    fn notice_edit(&mut self, id: AssetId<Mesh>, mesh: &Mesh, is_modified: bool) {
        for entry in self.of_source(id) {
            let Some(entry) = self.entries.get_mut(&entry) else {
                continue;
            };
            // A file's mesh whose data has gone to the GPU is announced by its loader, if it has changed.
            let if_unreadable = is_modified && entry.opt_in;
            let is_edited = |source: &Source| {
                source.id == id
                    && fingerprint(mesh).map_or(if_unreadable, |now| now != source.fingerprint)
            };
            match entry.stage {
                Stage::Waiting(0) => {}
                Stage::Waiting(_) => entry.stage = Stage::Waiting(QUIET_FRAMES),
                Stage::Failed if entry.settings.is_none() => {}
                _ if entry.sources.iter().any(is_edited) => {
                    (entry.levels, entry.stage) = (Levels::default(), Stage::Waiting(QUIET_FRAMES));
                    self.reshuffled = true;
                }
                _ => {}
            }
        }
    }
}

/// Takes in what has loaded, and follows bakes, edits and drops.
pub(super) fn keep_up(
    mut library: ResMut<Library>,
    arrivals: Res<Arrivals>,
    meshes: Res<Assets<Mesh>>,
    mut events: MessageReader<AssetEvent<Mesh>>,
) {
    let arrived = std::mem::take(&mut *arrivals.0.lock().unwrap_or_else(PoisonError::into_inner));
    arrived.into_iter().for_each(|entry| library.add(entry));
    // A finished bake is kept for the next entity that asks for it.
    let is_abandoned = |entry: &Entry| {
        entry.opt_in
            && Arc::strong_count(&entry.levels) == 1
            && matches!(entry.stage, Stage::Waiting(_) | Stage::Preparing(_))
    };
    let is_dropped = |entry: &Entry| {
        entry.sources.iter().all(|source| {
            source
                .owner
                .as_ref()
                .is_some_and(|owner| owner.strong_count() == 0)
        })
    };
    let dropped: Vec<_> = library
        .entries
        .iter()
        .filter(|(_, entry)| is_dropped(entry) || is_abandoned(entry))
        .map(|(&id, _)| id)
        .collect();
    dropped.into_iter().for_each(|id| library.remove(id));
    for event in events.read() {
        if let AssetEvent::Modified { id } | AssetEvent::Added { id } = *event
            && let Some(mesh) = meshes.get(id)
        {
            library.notice_edit(id, mesh, event.is_modified(id));
        }
    }
    library.entries_mut().for_each(Entry::advance);
}
