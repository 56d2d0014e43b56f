//! Edits a file's JSON as a plain value, and packs its buffers into one GLB.
//!
//! Accessors and buffer views are never renumbered, because extensions that are unknown here may
//! name them. Instead, a freed place goes to the next new entry.

use super::{
    GltfError, GltfFile,
    accessor::{MESHOPT_EXTENSIONS, slice},
    container,
    json::items_mut,
};
use serde_json::{Map, Value, json};
use std::{borrow::Cow, collections::BTreeSet};

pub(crate) struct Editor<'a> {
    /// Always an object.
    pub json: Value,
    buffers: Vec<Cow<'a, [u8]>>,
    views: Slots,
    accessors: Slots,
}

impl<'a> Editor<'a> {
    /// `json` is an object, whose buffer views lie in `buffers`.
    pub fn new(mut json: Value, buffers: &'a [Vec<u8>]) -> Self {
        Self {
            views: Slots::take(&mut json, "bufferViews"),
            accessors: Slots::take(&mut json, "accessors"),
            buffers: buffers
                .iter()
                .map(|buffer| Cow::from(&buffer[..]))
                .collect(),
            json,
        }
    }

    pub fn of(file: &'a GltfFile) -> Self {
        Self::new(file.json.clone(), &file.buffers)
    }

    /// Adds a buffer view of `bytes`, with any further `properties`.
    pub fn add_view(&mut self, bytes: Vec<u8>, mut properties: Value) -> usize {
        properties["buffer"] = self.buffers.len().into();
        properties["byteLength"] = bytes.len().into();
        self.buffers.push(bytes.into());
        self.views.add(properties)
    }

    /// Frees those of `views` that no `bufferView` key in the file names any more.
    pub fn free_views(&mut self, mut views: BTreeSet<usize>) {
        for value in self.accessors.entries.iter().flatten().chain([&self.json]) {
            visit_view_references(value, &mut |view| _ = views.remove(&view));
        }
        views.into_iter().for_each(|view| _ = self.views.free(view));
    }

    /// Removes an extension from each of `owners`, and returns the buffer views that it named.
    pub fn remove_extension<'v>(
        owners: impl Iterator<Item = &'v mut Value>,
        name: &str,
    ) -> BTreeSet<usize> {
        let mut views = BTreeSet::new();
        for owner in owners.filter_map(Value::as_object_mut) {
            if let Some(Value::Object(extensions)) = owner.get_mut("extensions")
                && let Some(removed) = extensions.remove(name)
            {
                visit_view_references(&removed, &mut |view| _ = views.insert(view));
                if extensions.is_empty() {
                    owner.remove("extensions");
                }
            }
        }
        views
    }

    /// Lists an extension in `extensionsUsed`, or takes it out.
    pub fn set_extension_used(&mut self, name: &str, used: bool) {
        let mut names = take_array(&mut self.json, "extensionsUsed");
        names.retain(|other| other != name);
        names.extend(used.then(|| name.into()));
        put_array(&mut self.json, "extensionsUsed", names);
    }

    pub fn into_glb(mut self) -> Result<Vec<u8>, GltfError> {
        let binary = self.pack()?;
        let mut buffer = take_array(&mut self.json, "buffers").into_iter().next();
        let mut buffer = buffer
            .as_mut()
            .and_then(Value::as_object_mut)
            .map_or_else(Map::new, std::mem::take);
        buffer.remove("uri");
        buffer.insert("byteLength".into(), binary.len().into());
        let buffers = (!binary.is_empty()).then_some(buffer.into());
        put_array(&mut self.json, "buffers", buffers.into_iter().collect());
        let views = self.views.finish(json!({"buffer": 0, "byteLength": 1}));
        put_array(&mut self.json, "bufferViews", views);
        let accessors = self
            .accessors
            .finish(json!({"componentType": 5121, "count": 1, "type": "SCALAR"}));
        put_array(&mut self.json, "accessors", accessors);
        container::join(&serde_json::to_vec(&self.json)?, &binary)
    }

    /// Copies the bytes that views still use into one buffer, and points the views there.
    /// Views that overlap still do, and each keeps its offset modulo 4, and so its alignment.
    fn pack(&mut self) -> Result<Vec<u8>, GltfError> {
        let mut spans = Vec::new();
        for (index, view) in self.views.entries.iter().enumerate() {
            let Some(view) = view else { continue };
            // A compressed copy of a view lies in a buffer too.
            let extensions = view["extensions"].as_object().into_iter().flatten();
            let copies = extensions.filter(|(_, copy)| copy.get("buffer").is_some());
            for (extension, owner) in copies
                .map(|(name, copy)| (Some(name.clone()), copy))
                .chain([(None, view)])
            {
                let span = self.span_of(owner).ok_or_else(|| {
                    let compression = MESHOPT_EXTENSIONS
                        .into_iter()
                        .find(|name| view["extensions"].get(name).is_some());
                    compression.map_or(GltfError::ViewOutOfRange(index), GltfError::Compressed)
                })?;
                spans.push((span, index, extension));
            }
        }
        spans.sort();
        let mut binary = Vec::new();
        // The buffer that the end of `binary` comes from, and how far it has been copied.
        let mut copied: Option<(usize, usize)> = None;
        for ((buffer, start, end), view, extension) in spans {
            let from = match copied {
                Some((last, upto)) if last == buffer && start <= upto => upto,
                _ => {
                    binary.resize(binary.len().next_multiple_of(4) + start % 4, 0);
                    start
                }
            };
            let offset = binary.len() - (from - start);
            binary.extend_from_slice(&self.buffers[buffer][from..end.max(from)]);
            copied = Some((buffer, end.max(from)));
            if let Some(view) = &mut self.views.entries[view] {
                let owner = match extension {
                    Some(name) => &mut view["extensions"][name],
                    None => view,
                };
                owner["buffer"] = 0.into();
                owner["byteOffset"] = offset.into();
            }
        }
        Ok(binary)
    }

    /// The buffer, the start and the end that an object names, if those bytes exist.
    fn span_of(&self, owner: &Value) -> Option<(usize, usize, usize)> {
        let buffer = as_index(&owner["buffer"])?;
        let start = owner["byteOffset"].as_u64().unwrap_or(0);
        let bytes = slice(
            self.buffers.get(buffer)?,
            start,
            owner["byteLength"].as_u64()?,
        )?;
        Some((buffer, start as usize, start as usize + bytes.len()))
    }

    /// The object of one mesh.
    pub fn mesh_mut(&mut self, index: usize) -> Option<&mut Value> {
        self.json
            .get_mut("meshes")?
            .get_mut(index)
            .filter(|mesh| mesh.is_object())
    }

    pub fn meshes_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        items_mut(&mut self.json, "meshes")
    }
}

#[cfg(feature = "formats")]
impl Editor<'_> {
    pub fn add_accessor(&mut self, accessor: Value) -> usize {
        self.accessors.add(accessor)
    }

    /// Frees accessors, and returns the buffer views that they named.
    pub fn free_accessors(&mut self, accessors: impl Iterator<Item = usize>) -> BTreeSet<usize> {
        let mut views = BTreeSet::new();
        for accessor in accessors.filter_map(|accessor| self.accessors.free(accessor)) {
            visit_view_references(&accessor, &mut |view| _ = views.insert(view));
        }
        views
    }
}

/// An array of the file, in which entries keep their index.
struct Slots {
    entries: Vec<Option<Value>>,
    vacant: BTreeSet<usize>,
}

impl Slots {
    fn take(json: &mut Value, key: &str) -> Self {
        Self {
            entries: take_array(json, key).into_iter().map(Some).collect(),
            vacant: BTreeSet::new(),
        }
    }

    fn add(&mut self, entry: Value) -> usize {
        let index = self.vacant.pop_first().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[index] = Some(entry);
        index
    }

    fn free(&mut self, index: usize) -> Option<Value> {
        let entry = self.entries.get_mut(index)?.take()?;
        self.vacant.insert(index);
        Some(entry)
    }

    /// Free places at the end go, and the others get `filler`.
    fn finish(mut self, filler: Value) -> Vec<Value> {
        while self.entries.pop_if(|entry| entry.is_none()).is_some() {}
        self.entries
            .into_iter()
            .map(|entry| entry.unwrap_or_else(|| filler.clone()))
            .collect()
    }
}

pub(super) fn as_index(value: &Value) -> Option<usize> {
    value.as_u64()?.try_into().ok()
}

/// The parser limits how deep JSON nests, and so how deep this recurses.
fn visit_view_references(value: &Value, visit: &mut impl FnMut(usize)) {
    match value {
        Value::Array(items) => items
            .iter()
            .for_each(|item| visit_view_references(item, visit)),
        Value::Object(entries) => {
            entries
                .get("bufferView")
                .and_then(as_index)
                .into_iter()
                .for_each(&mut *visit);
            entries
                .values()
                .for_each(|entry| visit_view_references(entry, visit));
        }
        _ => {}
    }
}

pub(super) fn take_array(owner: &mut Value, key: &str) -> Vec<Value> {
    match owner.as_object_mut().and_then(|owner| owner.remove(key)) {
        Some(Value::Array(items)) => items,
        _ => Vec::new(),
    }
}

/// glTF forbids empty arrays, so an empty one is left out.
pub(super) fn put_array(owner: &mut Value, key: &str, items: Vec<Value>) {
    if !items.is_empty() {
        owner[key] = items.into();
    }
}
