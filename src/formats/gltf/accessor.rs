//! Reads accessors, and trusts nothing that they say.
//!
//! The `gltf` crate's readers index and unwrap on the file's word, so this works on its plain JSON.

use super::{GltfError, error::lookup};
use crate::mesh::Encoding;
use gltf::json::{
    self, Index, Root,
    accessor::{ComponentType, Type},
    validation::Checked::Valid,
};
use std::cell::Cell;

/// Accessors may share bytes or have none, so a small file can ask for any amount of memory.
/// It gets this many components, and [`VALUES_PER_BYTE`] more for each byte of its buffers.
const FREE_VALUES: u64 = 1 << 25;
const VALUES_PER_BYTE: u64 = 64;

pub(super) const MESHOPT_EXTENSIONS: [&str; 2] =
    ["EXT_meshopt_compression", "KHR_meshopt_compression"];

/// A decoded accessor.
pub(super) struct Values {
    /// Components per element.
    pub width: usize,
    pub encoding: Encoding,
    pub components: Vec<f32>,
}

pub(super) struct Accessors<'a> {
    pub root: &'a Root,
    buffers: &'a [Vec<u8>],
    values_left: Cell<u64>,
}

impl<'a> Accessors<'a> {
    pub fn new(root: &'a Root, buffers: &'a [Vec<u8>]) -> Self {
        let bytes: u64 = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        Self {
            root,
            buffers,
            values_left: Cell::new(FREE_VALUES + VALUES_PER_BYTE * bytes),
        }
    }

    /// The same file, with its allowance of values whole again.
    pub fn renewed(&self) -> Self {
        Self::new(self.root, self.buffers)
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
        let too_many = || GltfError::TooManyValues(self.accessor);
        let values = count.saturating_mul(self.width as u64);
        let left = &self.accessors.values_left;
        left.set(left.get().checked_sub(values).ok_or_else(too_many)?);
        usize::try_from(values).map_err(|_| too_many())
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
            Valid(component) => encoding_of(component.0, false),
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
