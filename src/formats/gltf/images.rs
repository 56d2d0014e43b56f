//! Moves images that lie in other files into the GLB, so that it opens anywhere.

use super::{
    GltfFile,
    editor::{Editor, put_array, take_array},
    uri,
};
use rustc_hash::FxHashMap;
use serde_json::json;

/// The media type of an image that glTF or one of its extensions can hold, told by its content.
pub(crate) fn media_type(bytes: &[u8]) -> Option<&'static str> {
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

impl GltfFile {
    /// The percent-decoded paths of the images that lie in other files.
    pub(crate) fn external_images(&self) -> impl Iterator<Item = String> {
        self.root()
            .images
            .iter()
            .filter_map(|image| uri::path(image.uri.as_ref()?))
    }
}

impl Editor<'_> {
    /// Asks `fetch` once for each path. An image that it does not give keeps its URI.
    pub fn embed_images(&mut self, mut fetch: impl FnMut(&str) -> Option<Vec<u8>>) {
        let mut images = take_array(&mut self.json, "images");
        let mut embedded = FxHashMap::default();
        for image in images.iter_mut().filter_map(|image| image.as_object_mut()) {
            let Some(path) = image.get("uri").and_then(|uri| uri::path(uri.as_str()?)) else {
                continue;
            };
            let place = embedded.entry(path).or_insert_with_key(|path| {
                let bytes = fetch(path)?;
                Some((media_type(&bytes)?, self.add_view(bytes, json!({}))))
            });
            if let Some((media_type, view)) = *place {
                image.remove("uri");
                image.insert("mimeType".into(), media_type.into());
                image.insert("bufferView".into(), view.into());
            }
        }
        put_array(&mut self.json, "images", images);
    }
}
