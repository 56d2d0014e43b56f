//! `EXT_meshopt_compression` and `KHR_meshopt_compression`, which compress whole buffer views.

use crate::formats::gltf::{
    GltfError, GltfFile,
    accessor::{LimitCounter, MESHOPT_EXTENSIONS, slice},
    editor::GltfEditor,
    error::lookup,
    json::items,
};
use meshoptimizer_rs::{Error, Limits, Workspace, codec};
use serde::Deserialize;
use serde_json::Value;

/// The extension's object on a buffer view.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CompressedView {
    buffer: usize,
    #[serde(default)]
    byte_offset: u64,
    byte_length: u64,
    byte_stride: usize,
    count: usize,
    mode: Mode,
    #[serde(default)]
    filter: Filter,
}

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Mode {
    Attributes,
    Triangles,
    Indices,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Filter {
    #[default]
    None,
    Octahedral,
    Quaternion,
    Exponential,
    Color,
}

/// The index of each compressed buffer view, with its extension's name and object.
fn compressed_views(file: &GltfFile) -> impl Iterator<Item = (usize, &'static str, &Value)> {
    let views = items(&file.json, "bufferViews").enumerate();
    views.flat_map(|(index, view)| {
        let names = MESHOPT_EXTENSIONS.into_iter();
        names.filter_map(move |name| Some((index, name, view["extensions"].get(name)?)))
    })
}

/// Whether every compressed view has its uncompressed bytes too.
pub(super) fn has_fallback(file: &GltfFile) -> bool {
    let accessors = file.accessors();
    compressed_views(file).all(|(index, ..)| accessors.view(index).is_ok())
}

pub(super) fn decode_views(
    file: &GltfFile,
    editor: &mut GltfEditor,
    decoded_bytes: &LimitCounter,
) -> Result<(), GltfError> {
    for (index, extension, json) in compressed_views(file) {
        let view = CompressedView::deserialize(json)?;
        let buffer = lookup(&file.buffers, view.buffer, "buffer")?;
        let source = slice(buffer, view.byte_offset, view.byte_length)
            .ok_or(GltfError::ViewOutOfRange(index))?;
        decoded_bytes.add((view.count as u64).saturating_mul(view.byte_stride as u64))?;
        let bytes = view
            .decode(source)
            .map_err(|cause| GltfError::Undecodable {
                view: index,
                extension,
                cause: cause.to_string(),
            })?;
        editor.replace_compressed_view(index, extension, bytes);
    }
    Ok(())
}

impl CompressedView {
    fn decode(&self, source: &[u8]) -> Result<Vec<u8>, Error> {
        let (count, stride) = (self.count, self.byte_stride);
        // The caller has checked the size.
        let workspace = &mut Workspace::new(Limits {
            max_bytes: usize::MAX,
            ..Limits::default()
        });
        let decode = match self.mode {
            Mode::Attributes => codec::decode_vertex_buffer,
            Mode::Triangles => codec::decode_index_buffer,
            Mode::Indices => codec::decode_index_sequence,
        };
        let mut bytes = decode(count, stride, source, workspace)?;
        let unfilter = match self.filter {
            Filter::None => return Ok(bytes),
            Filter::Octahedral => codec::decode_filter_oct,
            Filter::Quaternion => codec::decode_filter_quat,
            Filter::Exponential => codec::decode_filter_exp,
            Filter::Color => codec::decode_filter_color,
        };
        unfilter(&mut bytes, count, stride, workspace)?;
        Ok(bytes)
    }
}
