//! The block of one group: each part of each of its clusters, at both ends of its blend.

use crate::{
    geometry::TriangleId,
    mesh::{Attribute, Column, Encoding, Part, PartLayout, Semantic, WedgeId},
    pmesh::{
        Flaw,
        bytes::{ByteReader, ByteWriter, WordReader, WordWriter},
        container::{Block, CLUSTERS_BLOCK, CLUSTERS_SECTIONS},
    },
    progressive::{GeomorphPart, Group},
};
use glam::Vec3;
use rustc_hash::FxHashMap;

/// A unit normal, in steps of about 0.004°, which is as fine as a level has them.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct PackedNormal([i16; 3]);

impl PackedNormal {
    const STEPS: f32 = 16_384.0;

    /// One that is packed already stays as it is.
    pub fn new(normal: Vec3) -> Self {
        let is_unit = (normal.length_squared() - 1.0).abs() < 4.0 / Self::STEPS;
        let unit = if is_unit {
            normal
        } else {
            normal.normalize_or_zero()
        };
        Self((unit * Self::STEPS).round().to_array().map(|it| it as i16))
    }

    pub fn get(self) -> Vec3 {
        Vec3::from(self.0.map(f32::from)) / Self::STEPS
    }
}

/// Which stream each of a vertex's words is in.
const IDS: usize = 0;
const POSITIONS: usize = 1;
const NORMALS: usize = 2;
const VALUES: usize = 3;

/// The words of one end of a vertex: its wedge, its position and its attributes.
fn vertex_words(part: &Part, vertex: usize, wedge: WedgeId, words: &mut Vec<u32>) {
    words.push(wedge.0);
    words.extend(part.positions[vertex].to_array().map(f32::to_bits));
    for attribute in &part.attributes {
        let value = attribute.get(vertex);
        match attribute.semantic {
            Semantic::Normal => words.extend(
                PackedNormal::new(Vec3::from_slice(value))
                    .0
                    .map(|it| it as u32),
            ),
            _ => words.extend(value.iter().map(|it| it.to_bits())),
        }
    }
}

/// The stream of each of those words, given the semantic and the width of each attribute.
fn word_streams<'a>(attributes: impl Iterator<Item = (&'a Semantic, usize)>) -> Vec<usize> {
    let of_attribute = |(semantic, width): (&Semantic, usize)| match semantic {
        Semantic::Normal => std::iter::repeat_n(NORMALS, width),
        _ => std::iter::repeat_n(VALUES, width),
    };
    let first = [IDS, POSITIONS, POSITIONS, POSITIONS].into_iter();
    first.chain(attributes.flat_map(of_attribute)).collect()
}

/// The framed block. Each part has its layout's attributes, then normals if that has none. Its vertices
/// must be in the order of their first use.
pub(crate) fn encode_group(parts: &[GeomorphPart]) -> Vec<u8> {
    let (mut indices, mut targets) = (ByteWriter::default(), ByteWriter::default());
    let mut streams: [WordWriter; 4] = Default::default();
    for part in parts {
        let mut used = 0;
        for &index in part.fine.triangles.as_flattened() {
            indices.varint((used - index) as usize);
            used = used.max(index + 1);
        }
        let mut last = 0;
        for &TriangleId(triangle) in &part.source_triangles {
            streams[IDS].delta(std::mem::replace(&mut last, triangle), triangle);
        }
        let attributes = part.fine.attributes.iter();
        let stream_of = word_streams(attributes.map(|it| (&it.semantic, it.width)));
        let mut write = |from: &[u32], to: &[u32]| {
            for ((&stream, &from), &to) in stream_of.iter().zip(from).zip(to) {
                streams[stream].delta(from, to);
            }
        };
        let (mut fine, mut coarse) = (Vec::new(), Vec::new());
        for (vertex, wedges) in part.wedges.iter().enumerate() {
            vertex_words(&part.fine, vertex, wedges[0], &mut fine);
            vertex_words(&part.coarse, vertex, wedges[1], &mut coarse);
        }
        let (width, mut known) = (stream_of.len(), FxHashMap::default());
        let mut previous = &vec![0; width][..];
        for (vertex, (fine, coarse)) in fine.chunks(width).zip(coarse.chunks(width)).enumerate() {
            write(std::mem::replace(&mut previous, fine), fine);
            match known.insert(coarse, vertex) {
                _ if coarse == fine => targets.varint(0),
                Some(other) => targets.varint(1 + vertex - other),
                None => {
                    targets.varint(1);
                    write(fine, coarse);
                }
            }
        }
    }
    let planes = streams.into_iter().flat_map(|stream| stream.0);
    let sections = Vec::from_iter([indices.0, targets.0].into_iter().chain(planes));
    Block::pack(CLUSTERS_BLOCK, &sections).to_framed()
}

struct GroupReader<'a> {
    indices: ByteReader<'a>,
    targets: ByteReader<'a>,
    streams: Vec<WordReader<'a>>,
}

/// For each of the group's clusters, each of its parts.
pub(super) fn decode_group(
    block: &Block,
    group: &Group,
    layouts: &[PartLayout],
) -> Result<Vec<Vec<GeomorphPart>>, Flaw> {
    let sections = block.unpack(CLUSTERS_SECTIONS)?;
    let streams = sections[2..].chunks(4).map(WordReader::new);
    let mut reader = GroupReader {
        indices: ByteReader(&sections[0]),
        targets: ByteReader(&sections[1]),
        streams: streams.collect::<Result<_, _>>()?,
    };
    let mut clusters = Vec::new();
    for cluster in &group.clusters {
        let parts = cluster.parts.iter();
        let parts =
            parts.map(|&(it, count)| reader.part(&layouts[it], count, cluster.maker.is_none()));
        clusters.push(parts.collect::<Result<_, _>>()?);
    }
    let is_consumed = reader.streams.iter().all(|it| it.remaining() == 0);
    Flaw::Count.unless(is_consumed && reader.indices.is_empty() && reader.targets.is_empty())?;
    Ok(clusters)
}

impl GroupReader<'_> {
    fn part(
        &mut self,
        layout: &PartLayout,
        triangles: u32,
        is_source: bool,
    ) -> Result<GeomorphPart, Flaw> {
        let (mut indices, mut used) = (Vec::new(), 0u32);
        for _ in 0..3 * u64::from(triangles) {
            let index = used.checked_sub(self.indices.varint()? as u32);
            indices.push(index.ok_or(Flaw::Index)?);
            used += u32::from(index == Some(used));
        }
        let (mut source_triangles, mut last) = (Vec::new(), 0);
        for _ in (0..triangles).take_while(|_| is_source) {
            last = self.streams[IDS].delta(last)?;
            source_triangles.push(TriangleId(last));
        }

        let mut columns = layout.columns.clone();
        if layout.range_of(&Semantic::Normal).is_none() {
            columns.push(Column {
                semantic: Semantic::Normal,
                width: 3,
                encoding: Encoding::F32,
            });
        }
        let stream_of = word_streams(columns.iter().map(|it| (&it.semantic, it.width)));
        let width = stream_of.len();
        let (mut fine, mut coarse, mut words) = (Vec::new(), Vec::new(), vec![0; width]);
        let mut apply_deltas = |words: &mut [u32]| {
            let mut both = words.iter_mut().zip(&stream_of);
            both.try_for_each(|(word, &it)| self.streams[it].delta(*word).map(|it| *word = it))
        };
        for vertex in 0..used as usize {
            apply_deltas(&mut words)?;
            fine.extend(&words);
            match self.targets.varint()? {
                0 => coarse.extend(&words),
                1 => {
                    coarse.extend(&words);
                    apply_deltas(&mut coarse[vertex * width..])?;
                }
                back => {
                    let other = vertex.checked_sub(back - 1).ok_or(Flaw::Index)?;
                    coarse.extend_from_within(other * width..(other + 1) * width);
                }
            }
        }
        let wedges = fine.iter().zip(&coarse).step_by(width);
        let mut part = GeomorphPart {
            fine: to_part(&fine, width, &columns)?,
            coarse: to_part(&coarse, width, &columns)?,
            wedges: wedges.map(|(&a, &b)| [a, b].map(WedgeId)).collect(),
            source_triangles,
        };
        part.fine.triangles = indices.as_chunks().0.to_vec();
        Ok(part)
    }
}

/// The vertices whose [`vertex_words`] these are, `width` for each.
fn to_part(words: &[u32], width: usize, columns: &[Column]) -> Result<Part, Flaw> {
    let position = |words: &[u32]| Vec3::from([1, 2, 3].map(|it| f32::from_bits(words[it])));
    let mut part = Part::new(words.chunks(width).map(position).collect(), Vec::new());
    Flaw::Number.unless(part.positions.iter().all(|it| it.is_finite()))?;
    let mut start = 4;
    for column in columns {
        let own = words
            .chunks(width)
            .flat_map(|it| &it[start..][..column.width]);
        let value = |&word: &u32| match column.semantic {
            Semantic::Normal => f32::from(word as i16) / PackedNormal::STEPS,
            _ => f32::from_bits(word),
        };
        part.attributes.push(Attribute {
            semantic: column.semantic.clone(),
            width: column.width,
            encoding: column.encoding,
            values: own.map(value).collect(),
        });
        start += column.width;
    }
    Ok(part)
}
