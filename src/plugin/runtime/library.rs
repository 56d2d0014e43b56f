//! Which meshes have levels. Entities are matched by their mesh, so scenes carry nothing extra,
//! and a mesh taken from a glTF file by its label has levels too.

use super::{Entry, LodEvent, entry::Stage};
use crate::bake::settings::BakeSettings;
use bevy::{platform::collections::HashMap, prelude::*};
use smallvec::SmallVec;
use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

/// Entries on their way from a loader's thread.
#[derive(Resource, Clone, Default)]
pub(crate) struct Arrivals {
    entries: Arc<Mutex<Vec<Entry>>>,
    keeps_recipes: Arc<AtomicBool>,
}

impl Arrivals {
    pub fn send(&self, entry: Entry) {
        (self.entries.lock().unwrap_or_else(PoisonError::into_inner)).push(entry);
    }

    fn take(&self) -> Vec<Entry> {
        std::mem::take(&mut self.entries.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whether loaders should give each entry its [`recipe`](Entry::recipe).
    pub fn keeps_recipes(&self) -> bool {
        self.keeps_recipes.load(Relaxed)
    }

    #[cfg(feature = "inspector")]
    pub fn keep_recipes(&self) {
        self.keeps_recipes.store(true, Relaxed);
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
        if let Some(id) = earlier
            .iter()
            .find(|id| self.entries[*id].goes_on_in(&entry))
            && let Some(growing) = self.entries.get_mut(id)
        {
            return growing.take_in(entry);
        }
        if earlier.iter().any(|id| entry.repeats(&self.entries[id])) {
            return;
        }
        for id in earlier {
            let other = self.entries.get(&id);
            // An opt-in entry that no entity is linked to has had its settings replaced.
            if other.is_some_and(|other| {
                other.opt_in == entry.opt_in && (!other.opt_in || !other.has_entities())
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

    /// The bytes of all levels that are built.
    pub(super) fn level_bytes(&self) -> usize {
        let bytes = self.entries.values().map(|entry| match &entry.stage {
            Stage::Ready(residency) => residency.bytes(),
            _ => 0,
        });
        bytes.sum()
    }

    /// Its levels have been replaced.
    pub(super) fn relink(&mut self, id: EntryId) {
        self.by_level.retain(|_, (entry, _)| *entry != id);
        self.reshuffled = true;
    }
}

/// Takes in what has loaded, and follows bakes, edits and drops.
pub(super) fn keep_up(
    library: ResMut<Library>,
    arrivals: Res<Arrivals>,
    (meshes, server): (Res<Assets<Mesh>>, Res<AssetServer>),
    mut edits: MessageReader<AssetEvent<Mesh>>,
    mut events: MessageWriter<LodEvent>,
) {
    let library = library.into_inner();
    arrivals
        .take()
        .into_iter()
        .for_each(|entry| library.add(entry));
    let unwanted = library.entries.iter().filter(|(_, it)| it.is_unwanted());
    for id in unwanted.map(|(&id, _)| id).collect::<Vec<_>>() {
        library.remove(id);
    }
    let mut replaced = Vec::new();
    for event in edits.read() {
        if let AssetEvent::Modified { id } | AssetEvent::Added { id } = *event
            && let Some(mesh) = meshes.get(id)
        {
            replaced.extend(library.of_source(id).into_iter().filter(|entry| {
                let entry = library.entries.get_mut(entry);
                entry.is_some_and(|entry| entry.notice_edit(id, mesh, event.is_modified(id)))
            }));
        }
    }
    for (&id, entry) in &mut library.entries {
        replaced.extend(entry.advance().then_some(id));
        for (asset, result) in entry.take_news() {
            events.write(LodEvent::new(asset, result, &server));
        }
    }
    replaced.into_iter().for_each(|id| library.relink(id));
}
