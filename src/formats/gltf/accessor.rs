//! Decodes accessors, checking every index, offset and count.
//!
//! The `gltf` crate's readers panic on a damaged file, so this uses only its JSON types.

use super::{GltfError, error::lookup};
use crate::{
    limits::{self, Limit, LimitError},
    mesh::Encoding,
};
use gltf::json::{
    self, Index, Root,
    accessor::{ComponentType, IndexComponentType, Type},
    validation::Checked::Valid,
};
use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

pub(super) const MESHOPT_EXTENSIONS: [&str; 2] =
    ["EXT_meshopt_compression", "KHR_meshopt_compression"];

/// A decoded accessor.
pub(crate) struct AccessorData {
    /// Components per element.
    pub width: usize,
    pub encoding: Encoding,
    /// An [`Encoding::U32`] component is stored as the float with the same bits.
    pub components: Vec<f32>,
}

/// A running total that must stay within a limit. Clones share the total.
#[derive(Clone)]
pub(super) struct LimitCounter {
    limit: Limit,
    total: Arc<AtomicU64>,
}

impl LimitCounter {
    pub fn new(limit: Limit) -> Self {
        Self {
            limit,
            total: Arc::default(),
        }
    }

    /// A count that is rejected is not added, so other meshes can still be read.
    pub fn add(&self, count: u64) -> Result<(), LimitError> {
        let total = self.total.load(Relaxed).saturating_add(count);
        self.limit.check(total)?;
        self.total.store(total, Relaxed);
        Ok(())
    }

    /// How much can still be added.
    pub fn remaining(&self) -> u64 {
        self.limit.max - self.total.load(Relaxed)
    }
}

/// Reads the accessors of one file, and limits how many values they decode to in total.
#[derive(Clone)]
pub(super) struct AccessorReader<'a> {
    pub root: &'a Root,
    buffers: &'a [Vec<u8>],
    /// Counts the components that this reader decodes.
    pub values: LimitCounter,
    /// Takes the place of `values` in [`Self::for_clips`].
    clip_values: LimitCounter,
    /// Counts the floats in the sampled poses of all meshes.
    pub pose_values: LimitCounter,
}

impl<'a> AccessorReader<'a> {
    pub fn new(root: &'a Root, buffers: &'a [Vec<u8>]) -> Self {
        let bytes = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        Self::for_bytes(root, buffers, bytes)
    }

    /// The limits grow with `bytes`, which is the size of `buffers` less any duplicates.
    pub fn for_bytes(root: &'a Root, buffers: &'a [Vec<u8>], bytes: u64) -> Self {
        Self {
            root,
            buffers,
            values: LimitCounter::new(limits::GLTF_VALUES.for_bytes(bytes)),
            clip_values: LimitCounter::new(limits::CLIP_VALUES.for_bytes(bytes)),
            pose_values: LimitCounter::new(limits::POSE_VALUES),
        }
    }

    /// A reader of the same file that counts against the limit for animation clips.
    pub fn for_clips(&self) -> Self {
        Self {
            values: self.clip_values.clone(),
            ..self.clone()
        }
    }

    /// The bytes of a buffer view.
    pub fn view(&self, index: usize) -> Result<&'a [u8], GltfError> {
        let view = lookup(&self.root.buffer_views, index, "buffer view")?;
        let buffer = lookup(self.buffers, view.buffer.value(), "buffer")?;
        let start = view.byte_offset.unwrap_or_default().0;
        slice(buffer, start, view.byte_length.0).ok_or_else(|| {
            let compression = view.extensions.as_ref().and_then(|extensions| {
                MESHOPT_EXTENSIONS
                    .into_iter()
                    .find(|name| extensions.others.contains_key(*name))
            });
            compression.map_or(GltfError::ViewOutOfRange(index), GltfError::Compressed)
        })
    }

    /// Reads an accessor that must have `width` components per element, as floats.
    pub fn floats(
        &self,
        index: Index<json::Accessor>,
        width: usize,
    ) -> Result<Vec<f32>, GltfError> {
        let values = self.read(index)?;
        if values.width != width || values.encoding == Encoding::U32 {
            return Err(GltfError::AccessorMismatch(index.value()));
        }
        Ok(values.components)
    }

    /// Reads an accessor of unsigned scalars.
    pub fn indices(&self, index: Index<json::Accessor>) -> Result<Vec<u32>, GltfError> {
        let values = self.read(index)?;
        let components = values.components.into_iter();
        match (values.width, values.encoding) {
            (1, Encoding::U8 | Encoding::U16) => Ok(components.map(|value| value as u32).collect()),
            (1, Encoding::U32) => Ok(components.map(f32::to_bits).collect()),
            _ => Err(GltfError::AccessorMismatch(index.value())),
        }
    }

    /// Reads an accessor of any vector type. One with no buffer view starts as zeros.
    pub fn read(&self, index: Index<json::Accessor>) -> Result<AccessorData, GltfError> {
        let index = index.value();
        let accessor = lookup(&self.root.accessors, index, "accessor")?;
        let (Valid(component), Valid(shape)) = (accessor.component_type, accessor.type_) else {
            return Err(GltfError::AccessorMismatch(index));
        };
        // These have padded columns, and are not valid for anything that is read here.
        if matches!(shape, Type::Mat2 | Type::Mat3) {
            return Err(GltfError::AccessorMismatch(index));
        }
        let reader = ElementReader {
            accessors: self,
            accessor: index,
            width: shape.multiplicity(),
            encoding: encoding_of(component.0, accessor.normalized),
        };
        let mut components = match accessor.buffer_view {
            Some(view) => {
                let offset = accessor.byte_offset.unwrap_or_default().0;
                reader.read(view.value(), offset, accessor.count.0)?
            }
            None => vec![0.0; reader.reserve(accessor.count.0)?],
        };
        if let Some(sparse) = &accessor.sparse {
            reader.apply_sparse(sparse, &mut components)?;
        }
        Ok(AccessorData {
            width: reader.width,
            encoding: reader.encoding,
            components,
        })
    }
}

/// Reads elements of one type, on behalf of one accessor.
struct ElementReader<'a> {
    accessors: &'a AccessorReader<'a>,
    accessor: usize,
    width: usize,
    encoding: Encoding,
}

impl ElementReader<'_> {
    /// Counts `count` elements against the limit, and returns their number of components.
    fn reserve(&self, count: u64) -> Result<usize, GltfError> {
        let values = count.saturating_mul(self.width as u64);
        let too_many = |cause| GltfError::TooManyValues(self.accessor, cause);
        // No accessor may decode to more bytes than the largest file holds.
        limits::FILE_BYTES
            .check(values.saturating_mul(4))
            .map_err(too_many)?;
        self.accessors.values.add(values).map_err(too_many)?;
        Ok(values as usize)
    }

    fn read(&self, view: usize, offset: u64, count: u64) -> Result<Vec<f32>, GltfError> {
        let bytes = self.accessors.view(view)?;
        let component_bytes = byte_size(self.encoding);
        let element_bytes = self.width * component_bytes;
        let stride = match self.accessors.root.buffer_views[view].byte_stride {
            Some(stride) if stride.0 >= element_bytes => stride.0,
            Some(stride) if stride.0 > 0 => return Err(GltfError::AccessorMismatch(self.accessor)),
            _ => element_bytes,
        };
        let length = count.checked_sub(1).map_or(0, |gaps| {
            gaps.saturating_mul(stride as u64)
                .saturating_add(element_bytes as u64)
        });
        let bytes =
            slice(bytes, offset, length).ok_or(GltfError::AccessorOutOfRange(self.accessor))?;
        let mut components = Vec::with_capacity(self.reserve(count)?);
        for element in bytes.chunks(stride) {
            let encoded = element[..element_bytes].chunks(component_bytes);
            components.extend(encoded.map(|bytes| decode(self.encoding, bytes)));
        }
        Ok(components)
    }

    /// Overwrites the elements that a sparse accessor lists.
    fn apply_sparse(
        &self,
        sparse: &json::accessor::sparse::Sparse,
        components: &mut [f32],
    ) -> Result<(), GltfError> {
        let (indices, values) = (&sparse.indices, &sparse.values);
        let encoding = match indices.component_type {
            Valid(IndexComponentType(
                component @ (ComponentType::U8 | ComponentType::U16 | ComponentType::U32),
            )) => encoding_of(component, false),
            _ => return Err(GltfError::AccessorMismatch(self.accessor)),
        };
        let index_reader = ElementReader {
            width: 1,
            encoding,
            ..*self
        };
        let count = sparse.count.0;
        let targets =
            index_reader.read(indices.buffer_view.value(), indices.byte_offset.0, count)?;
        let values = self.read(values.buffer_view.value(), values.byte_offset.0, count)?;
        for (target, value) in targets.into_iter().zip(values.chunks(self.width)) {
            let target = match encoding {
                Encoding::U32 => target.to_bits() as usize,
                _ => target as usize,
            };
            let element = components.chunks_mut(self.width).nth(target);
            element
                .ok_or(GltfError::SparseIndex(self.accessor))?
                .copy_from_slice(value);
        }
        Ok(())
    }
}

/// `length` bytes from `start`, or `None` if they are out of range.
pub(super) fn slice(bytes: &[u8], start: u64, length: u64) -> Option<&[u8]> {
    bytes
        .get(usize::try_from(start).ok()?..)?
        .get(..usize::try_from(length).ok()?)
}

pub(super) fn encoding_of(component: ComponentType, normalized: bool) -> Encoding {
    match (component, normalized) {
        (ComponentType::F32, _) => Encoding::F32,
        (ComponentType::U32, _) => Encoding::U32,
        (ComponentType::U8, false) => Encoding::U8,
        (ComponentType::I8, false) => Encoding::I8,
        (ComponentType::U16, false) => Encoding::U16,
        (ComponentType::I16, false) => Encoding::I16,
        (ComponentType::U8, true) => Encoding::Unorm8,
        (ComponentType::I8, true) => Encoding::Snorm8,
        (ComponentType::U16, true) => Encoding::Unorm16,
        (ComponentType::I16, true) => Encoding::Snorm16,
    }
}

/// The size of one component in bytes.
pub(crate) fn byte_size(encoding: Encoding) -> usize {
    match encoding {
        Encoding::U8 | Encoding::I8 | Encoding::Unorm8 | Encoding::Snorm8 => 1,
        Encoding::U16 | Encoding::I16 | Encoding::Unorm16 | Encoding::Snorm16 => 2,
        Encoding::F32 | Encoding::U32 => 4,
    }
}

/// Decodes the component at the start of `bytes`, which holds at least its [`byte_size`].
pub(super) fn decode(encoding: Encoding, bytes: &[u8]) -> f32 {
    match encoding {
        Encoding::F32 | Encoding::U32 => {
            f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
        }
        Encoding::U8 => bytes[0].into(),
        Encoding::I8 => bytes[0].cast_signed().into(),
        Encoding::U16 => u16::from_le_bytes([bytes[0], bytes[1]]).into(),
        Encoding::I16 => i16::from_le_bytes([bytes[0], bytes[1]]).into(),
        Encoding::Unorm8 => decode(Encoding::U8, bytes) / 255.0,
        Encoding::Snorm8 => (decode(Encoding::I8, bytes) / 127.0).max(-1.0),
        Encoding::Unorm16 => decode(Encoding::U16, bytes) / 65535.0,
        Encoding::Snorm16 => (decode(Encoding::I16, bytes) / 32767.0).max(-1.0),
    }
}

/// The inverse of [`decode`]. The component is the first [`byte_size`] bytes of the result.
pub(crate) fn encode(encoding: Encoding, value: f32) -> [u8; 4] {
    match encoding {
        Encoding::F32 | Encoding::U32 => value.to_le_bytes(),
        _ => ((value * normalization_scale(encoding)).round() as i32).to_le_bytes(),
    }
}

/// The stored integer that stands for 1.0. It is 1 if the encoding is not normalized.
pub(crate) fn normalization_scale(encoding: Encoding) -> f32 {
    match encoding {
        Encoding::Unorm8 => 255.0,
        Encoding::Snorm8 => 127.0,
        Encoding::Unorm16 => 65535.0,
        Encoding::Snorm16 => 32767.0,
        _ => 1.0,
    }
}
