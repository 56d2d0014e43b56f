//! Edits a file's JSON as a plain value, and packs its buffers into one GLB.
//!
//! Accessors and buffer views are never renumbered, because unknown extensions may refer to them by
//! index. Instead, the next new entry reuses a freed index.

use super::{
    GltfError, GltfFile,
    accessor::{MESHOPT_EXTENSIONS, slice},
    glb,
    json::{as_index, items_mut, put_array, take_array},
};
use gltf::json::accessor::UNSIGNED_BYTE;
use serde_json::{Map, Value, json};
use std::{borrow::Cow, collections::BTreeSet};

/// A glTF file that is being edited. It borrows the buffers of the original.
pub(crate) struct GltfEditor<'a> {
    /// The root object, without its buffer views and accessors.
    pub json: Value,
    /// The original buffers, and then one for each added view.
    buffers: Vec<Cow<'a, [u8]>>,
    /// The original buffers that stay in their own files, by ascending index.
    pub external_buffers: Vec<usize>,
    views: StableArray,
    accessors: StableArray,
}

impl<'a> GltfEditor<'a> {
    /// `json` is an object, whose buffer views lie in `buffers`.
    pub fn new(mut json: Value, buffers: &'a [Vec<u8>]) -> Self {
        debug_assert!(json.is_object());
        Self {
            views: StableArray::take(&mut json, "bufferViews"),
            accessors: StableArray::take(&mut json, "accessors"),
            buffers: buffers
                .iter()
                .map(|buffer| Cow::from(&buffer[..]))
                .collect(),
            external_buffers: Vec::new(),
            json,
        }
    }

    pub fn from_file(file: &'a GltfFile) -> Self {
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
    pub fn free_views(&mut self, views: BTreeSet<usize>) {
        let mut in_use = BTreeSet::new();
        for value in self.accessors.entries.iter().flatten().chain([&self.json]) {
            collect_view_references(value, &mut in_use);
        }
        for &view in views.difference(&in_use) {
            self.views.free(view);
        }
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
                collect_view_references(&removed, &mut views);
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
        if used {
            names.push(name.into());
        }
        put_array(&mut self.json, "extensionsUsed", names);
    }

    /// Serializes the file as a GLB. Its first buffer is its own, and any external ones follow.
    pub fn into_glb(mut self) -> Result<Vec<u8>, GltfError> {
        // The smallest valid entries fill the indices that are still free. Bevy's loader needs each accessor to have data.
        let filler_view = self
            .accessors
            .trim()
            .then(|| self.add_view(vec![0], json!({})));
        let mut binary = self.pack_buffers()?;
        let originals = take_array(&mut self.json, "buffers");
        let external = self.external_buffers.iter();
        let mut buffers: Vec<_> = external.map(|&index| originals[index].clone()).collect();
        // The packed buffer keeps any other properties of the first, such as its name.
        let mut packed = match originals.into_iter().next() {
            Some(Value::Object(first)) if self.external_buffers.first() != Some(&0) => first,
            _ => Map::new(),
        };
        if binary.is_empty() && !buffers.is_empty() {
            // It must hold its place, and glTF allows no empty buffer.
            binary.push(0);
        }
        packed.remove("uri");
        packed.insert("byteLength".into(), binary.len().into());
        if !binary.is_empty() {
            buffers.insert(0, packed.into());
        }
        put_array(&mut self.json, "buffers", buffers);
        let views = self.views.finish(json!({"buffer": 0, "byteLength": 1}));
        put_array(&mut self.json, "bufferViews", views);
        let accessors = self
            .accessors
            .finish(json!({"bufferView": filler_view, "componentType": UNSIGNED_BYTE, "count": 1, "type": "SCALAR"}));
        put_array(&mut self.json, "accessors", accessors);
        glb::join(&serde_json::to_vec(&self.json)?, &binary)
    }

    /// Copies the bytes that views still use into one buffer, unless they stay external, and points the views there.
    /// Overlapping views still overlap, and each keeps its offset modulo 4, and so its alignment.
    fn pack_buffers(&mut self) -> Result<Vec<u8>, GltfError> {
        let mut ranges = self.view_ranges()?;
        ranges.sort();
        let mut binary = Vec::new();
        // The buffer that the end of `binary` comes from, and how far it has been copied.
        let mut copied: Option<(usize, usize)> = None;
        for ViewRange {
            buffer,
            start,
            end,
            view,
            extension,
        } in ranges
        {
            let (new_buffer, offset) = match self.external_buffers.binary_search(&buffer) {
                Ok(rank) => (rank + 1, start),
                Err(_) => {
                    let copy_start = match copied {
                        Some((last, copied_end)) if last == buffer && start <= copied_end => {
                            copied_end
                        }
                        _ => {
                            binary.resize(binary.len().next_multiple_of(4) + start % 4, 0);
                            start
                        }
                    };
                    let copy_end = end.max(copy_start);
                    let offset = binary.len() - (copy_start - start);
                    binary.extend_from_slice(&self.buffers[buffer][copy_start..copy_end]);
                    copied = Some((buffer, copy_end));
                    (0, offset)
                }
            };
            debug_assert_eq!(offset % 4, start % 4);
            if let Some(view) = &mut self.views.entries[view] {
                let owner = match extension {
                    Some(name) => &mut view["extensions"][name],
                    None => view,
                };
                owner["buffer"] = new_buffer.into();
                owner["byteOffset"] = offset.into();
            }
        }
        Ok(binary)
    }

    /// Every range of bytes that a buffer view uses.
    fn view_ranges(&self) -> Result<Vec<ViewRange>, GltfError> {
        let mut ranges = Vec::new();
        for (index, view) in self.views.entries.iter().enumerate() {
            let Some(view) = view else { continue };
            let out_of_range = || {
                let compression = MESHOPT_EXTENSIONS
                    .into_iter()
                    .find(|name| view["extensions"].get(name).is_some());
                compression.map_or(GltfError::ViewOutOfRange(index), GltfError::Compressed)
            };
            // An extension may hold a compressed copy of the view, which lies in a buffer too.
            let extensions = view["extensions"].as_object().into_iter().flatten();
            let copies = extensions
                .filter(|(_, copy)| copy.get("buffer").is_some())
                .map(|(name, copy)| (Some(name.clone()), copy));
            for (extension, owner) in copies.chain([(None, view)]) {
                let (buffer, start, end) = self.byte_range(owner).ok_or_else(out_of_range)?;
                ranges.push(ViewRange {
                    buffer,
                    start,
                    end,
                    view: index,
                    extension,
                });
            }
        }
        Ok(ranges)
    }

    /// The buffer, the start and the end that an object names, if those bytes exist.
    fn byte_range(&self, owner: &Value) -> Option<(usize, usize, usize)> {
        let buffer = as_index(&owner["buffer"])?;
        let start = owner["byteOffset"].as_u64().unwrap_or(0);
        let length = owner["byteLength"].as_u64()?;
        let bytes = slice(self.buffers.get(buffer)?, start, length)?;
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

#[cfg(any(feature = "bake", feature = "formats"))]
impl GltfEditor<'_> {
    /// Takes an extension out of `extensionsUsed` and `extensionsRequired`.
    pub fn unlist_extension(&mut self, name: &str) {
        self.set_extension_used(name, false);
        let mut required = take_array(&mut self.json, "extensionsRequired");
        required.retain(|other| other != name);
        put_array(&mut self.json, "extensionsRequired", required);
    }

    /// Makes a buffer view hold `bytes`, in place of those that its `extension` names.
    pub fn replace_compressed_view(&mut self, index: usize, extension: &str, bytes: Vec<u8>) {
        let Some(view @ Value::Object(_)) = &mut self.views.entries[index] else {
            return;
        };
        view["buffer"] = self.buffers.len().into();
        view["byteOffset"] = 0.into();
        view["byteLength"] = bytes.len().into();
        Self::remove_extension([view].into_iter(), extension);
        self.buffers.push(bytes.into());
    }

    pub fn add_accessor(&mut self, accessor: Value) -> usize {
        self.accessors.add(accessor)
    }

    /// Frees accessors, and returns the buffer views that they named.
    pub fn free_accessors(&mut self, accessors: impl Iterator<Item = usize>) -> BTreeSet<usize> {
        let mut views = BTreeSet::new();
        for accessor in accessors.filter_map(|accessor| self.accessors.free(accessor)) {
            collect_view_references(&accessor, &mut views);
        }
        views
    }
}

/// The bytes that a buffer view uses. Ranges sort by their position in the buffers.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ViewRange {
    buffer: usize,
    start: usize,
    end: usize,
    view: usize,
    /// The extension of the view that names these bytes, or `None` for the view itself.
    extension: Option<String>,
}

/// A JSON array whose entries keep their indices when others are freed.
struct StableArray {
    entries: Vec<Option<Value>>,
    vacant: BTreeSet<usize>,
}

impl StableArray {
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
        debug_assert!(self.entries[index].is_none());
        self.entries[index] = Some(entry);
        index
    }

    fn free(&mut self, index: usize) -> Option<Value> {
        let entry = self.entries.get_mut(index)?.take()?;
        self.vacant.insert(index);
        Some(entry)
    }

    /// Drops the free indices at the end, and returns whether any others are left.
    fn trim(&mut self) -> bool {
        while self.entries.pop_if(|entry| entry.is_none()).is_some() {
            self.vacant.pop_last();
        }
        !self.vacant.is_empty()
    }

    /// Puts `filler` at the free indices.
    fn finish(mut self, filler: Value) -> Vec<Value> {
        self.trim();
        self.entries
            .into_iter()
            .map(|entry| entry.unwrap_or_else(|| filler.clone()))
            .collect()
    }
}

/// Adds the value of every `bufferView` key within `value` to `views`. The JSON parser limits the
/// depth of nesting, and so of this recursion.
fn collect_view_references(value: &Value, views: &mut BTreeSet<usize>) {
    match value {
        Value::Array(items) => {
            for item in items {
                collect_view_references(item, views);
            }
        }
        Value::Object(entries) => {
            views.extend(entries.get("bufferView").and_then(as_index));
            for entry in entries.values() {
                collect_view_references(entry, views);
            }
        }
        _ => {}
    }
}
