//! Rewrites a file with meshopt or Draco compression as one without, which Bevy's loader can read.

mod draco;
mod meshopt;

use super::{
    GltfError, GltfFile,
    accessor::{LimitCounter, MESHOPT_EXTENSIONS},
    editor::GltfEditor,
    json::items_mut,
    mesh::DRACO_EXTENSION,
};
use crate::limits;

/// The file as a GLB without compression. `None` if it can be read as it is, as it can if it also holds
/// uncompressed data and requires no decoder.
pub(super) fn decompressed(file: &GltfFile) -> Result<Option<Vec<u8>>, GltfError> {
    let extensions = || MESHOPT_EXTENSIONS.into_iter().chain([DRACO_EXTENSION]);
    let requires_decoder = extensions().any(|name| file.requires(name));
    if !requires_decoder && meshopt::has_fallback(file) && draco::has_fallback(file) {
        return Ok(None);
    }
    let limit = limits::DECOMPRESSED_BYTES.for_bytes(file.buffer_bytes.distinct_bytes);
    let decoded_bytes = LimitCounter::new(limit);
    let mut editor = GltfEditor::from_file(file);
    meshopt::decode_views(file, &mut editor, &decoded_bytes)?;
    draco::decode_primitives(file, &mut editor, &decoded_bytes)?;
    for name in extensions() {
        GltfEditor::remove_extension(items_mut(&mut editor.json, "buffers"), name);
        editor.unlist_extension(name);
    }
    editor.into_glb().map(Some)
}
