//! Reads accessors, and trusts nothing that they say.
//!
//! The `gltf` crate's readers index and unwrap on the file's word, so this works on its plain JSON.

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
pub(super) struct Values {
    /// Components per element.
    pub width: usize,
    pub encoding: Encoding,
    pub components: Vec<f32>,
}

/// How much of a limit is used up. Its clones share that.
#[derive(Clone)]
pub(super) struct Tally(Limit, Arc<AtomicU64>);

impl Tally {
    fn new(limit: Limit) -> Self {
        Self(limit, Arc::default())
    }

    /// What is refused does not count, and so leaves room for the other meshes.
    pub fn add(&self, count: u64) -> Result<(), LimitError> {
        let total = self.1.load(Relaxed).saturating_add(count);
        self.0.check(total).map(|()| self.1.store(total, Relaxed))
    }
}

#[derive(Clone)]
pub(super) struct Accessors<'a> {
    pub root: &'a Root,
    buffers: &'a [Vec<u8>],
    /// The components that have been read.
    pub values: Tally,
    clip_values: Tally,
    pub pose_values: Tally,
}

impl<'a> Accessors<'a> {
    pub fn new(root: &'a Root, buffers: &'a [Vec<u8>]) -> Self {
        let bytes = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        Self::for_bytes(root, buffers, bytes)
    }

    /// With the allowances that so many bytes of `buffers` earn.
    pub fn for_bytes(root: &'a Root, buffers: &'a [Vec<u8>], bytes: u64) -> Self {
        Self {
            root,
            buffers,
            values: Tally::new(limits::GLTF_VALUES.for_bytes(bytes)),
            clip_values: Tally::new(limits::CLIP_VALUES.for_bytes(bytes)),
            pose_values: Tally::new(limits::POSE_VALUES),
        }
    }

    /// The same file, read against the allowance for clips.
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

    /// Numbers, `width` to an element.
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

    pub fn indices(&self, index: Index<json::Accessor>) -> Result<Vec<u32>, GltfError> {
        let values = self.read(index)?;
        let components = values.components.into_iter();
        match (values.width, values.encoding) {
            (1, Encoding::U8 | Encoding::U16) => Ok(components.map(|value| value as u32).collect()),
            (1, Encoding::U32) => Ok(components.map(f32::to_bits).collect()),
            _ => Err(GltfError::AccessorMismatch(index.value())),
        }
    }

    pub fn read(&self, index: Index<json::Accessor>) -> Result<Values, GltfError> {
        let index = index.value();
        let accessor = lookup(&self.root.accessors, index, "accessor")?;
        let (Valid(component), Valid(shape)) = (accessor.component_type, accessor.type_) else {
            return Err(GltfError::AccessorMismatch(index));
        };
        // The small matrices have padded columns, and nothing that is read here may be one.
        if matches!(shape, Type::Mat2 | Type::Mat3) {
            return Err(GltfError::AccessorMismatch(index));
        }
        let reader = Reader {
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
            reader.substitute(sparse, &mut components)?;
        }
        Ok(Values {
            width: reader.width,
            encoding: reader.encoding,
            components,
        })
    }
}

/// Reads elements of one type, on behalf of one accessor.
struct Reader<'a> {
    accessors: &'a Accessors<'a>,
    accessor: usize,
    width: usize,
    encoding: Encoding,
}

impl Reader<'_> {
    /// Takes `count` elements from the allowance, and returns their number of components.
    fn reserve(&self, count: u64) -> Result<usize, GltfError> {
        let values = count.saturating_mul(self.width as u64);
        let too_many = |cause| GltfError::TooManyValues(self.accessor, cause);
        // No accessor is larger than a file that held it as floats could be.
        (limits::FILE_BYTES.check(values.saturating_mul(4)))
            .and_then(|()| self.accessors.values.add(values))
            .map_err(too_many)?;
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

    fn substitute(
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
        let index_reader = Reader {
            width: 1,
            encoding,
            ..*self
        };
        let count = sparse.count.0;
        let places =
            index_reader.read(indices.buffer_view.value(), indices.byte_offset.0, count)?;
        let values = self.read(values.buffer_view.value(), values.byte_offset.0, count)?;
        for (place, value) in places.into_iter().zip(values.chunks(self.width)) {
            let place = match encoding {
                Encoding::U32 => place.to_bits() as usize,
                _ => place as usize,
            };
            let element = components.chunks_mut(self.width).nth(place);
            element
                .ok_or(GltfError::SparseIndex(self.accessor))?
                .copy_from_slice(value);
        }
        Ok(())
    }
}

pub(super) fn slice(bytes: &[u8], start: u64, length: u64) -> Option<&[u8]> {
    bytes
        .get(usize::try_from(start).ok()?..)?
        .get(..usize::try_from(length).ok()?)
}

fn encoding_of(component: ComponentType, normalized: bool) -> Encoding {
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

/// The bytes of one component.
pub(super) fn byte_size(encoding: Encoding) -> usize {
    match encoding {
        Encoding::U8 | Encoding::I8 | Encoding::Unorm8 | Encoding::Snorm8 => 1,
        Encoding::U16 | Encoding::I16 | Encoding::Unorm16 | Encoding::Snorm16 => 2,
        Encoding::F32 | Encoding::U32 => 4,
    }
}

/// One component, from at least its [`byte_size`].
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
