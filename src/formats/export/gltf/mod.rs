//! Adds to [`GltfEditor`] what writing a whole GLB needs.
//!
//! [`cut`] swaps the geometry of an existing file, and [`new_file`] builds one from a scene. Both
//! write primitives with [`geometry`]. This module embeds external images, so that the GLB is
//! self-contained.

mod cut;
mod geometry;
mod new_file;

pub(super) use new_file::make_static;

use crate::formats::gltf::{
    editor::GltfEditor,
    json::{put_array, take_array},
    uri,
};
use rustc_hash::FxHashMap;
use serde_json::json;

/// The media type of an image that glTF or one of its extensions can hold, by its magic number.
pub(super) fn media_type(bytes: &[u8]) -> Option<&'static str> {
    let signatures: [(usize, &[u8], &str); 5] = [
        (0, b"\x89PNG", "image/png"),
        (0, b"\xff\xd8\xff", "image/jpeg"),
        (8, b"WEBP", "image/webp"),
        (0, b"\xabKTX 20", "image/ktx2"),
        (4, b"ftypavif", "image/avif"),
    ];
    let matches = |start: usize, signature| {
        bytes
            .get(start..)
            .is_some_and(|rest| rest.starts_with(signature))
    };
    signatures
        .into_iter()
        .find(|&(start, signature, _)| matches(start, signature))
        .map(|(.., name)| name)
}

impl GltfEditor<'_> {
    /// Moves external images into buffer views. Calls `fetch` once for each path. An image for which
    /// it returns `None` keeps its URI.
    pub fn embed_images(&mut self, mut fetch: impl FnMut(&str) -> Option<Vec<u8>>) {
        let mut images = take_array(&mut self.json, "images");
        let mut embedded = FxHashMap::default();
        for image in images.iter_mut().filter_map(|image| image.as_object_mut()) {
            let Some(path) = image.get("uri").and_then(|uri| uri::path(uri.as_str()?)) else {
                continue;
            };
            let entry = embedded.entry(path).or_insert_with_key(|path| {
                let bytes = fetch(path)?;
                Some((media_type(&bytes)?, self.add_view(bytes, json!({}))))
            });
            if let Some((media_type, view)) = *entry {
                image.remove("uri");
                image.insert("mimeType".into(), media_type.into());
                image.insert("bufferView".into(), view.into());
            }
        }
        put_array(&mut self.json, "images", images);
    }
}
