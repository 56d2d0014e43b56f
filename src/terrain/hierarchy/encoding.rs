//! A hierarchy as a stream of bits, coarsest first, so that a reader can stop at the detail that it needs.
//!
//! `docs/internals/file-format.md` gives every bit. Both directions apply the insertions to a mesh,
//! so no stream can describe a flipped triangle or a crack.

use super::{
    Detail, Fit, Hierarchy, InsertionId, QuantizedError, Surface, Triangle, border_step,
    mesh::HalfEdge,
};
use crate::{
    geometry::VertexId,
    terrain::layout::{SampleRect, double_area},
};
use glam::IVec2;

/// The error of a triangle is stored if twice its area is at least this many cells. Smaller ones, which
/// are most, are quick to measure.
const MIN_STORED_AREA: i64 = 24;
const ERROR_BITS: u32 = 16;
/// Of the number of insertions.
const COUNT_BITS: u32 = 32;
/// The two base meshes, on the rectangle's corners. The second side of each triangle is the diagonal.
const BASE_MESHES: [[[u32; 3]; 2]; 2] = [[[0, 2, 1], [3, 1, 2]], [[2, 3, 0], [1, 0, 3]]];

/// The bits that an index into this many items takes.
fn index_bits(count: usize) -> u32 {
    usize::BITS - (count - 1).leading_zeros()
}

/// Lowest bit first.
#[derive(Default)]
struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    pending_bits: u32,
}

impl BitWriter {
    #[inline]
    fn write(&mut self, value: usize, bits: u32) {
        self.pending |= (value as u64) << self.pending_bits;
        self.pending_bits += bits;
        while self.pending_bits >= 8 {
            self.bytes.push(self.pending as u8);
            self.pending >>= 8;
            self.pending_bits -= 8;
        }
    }
}

struct BitReader<'a> {
    bytes: &'a [u8],
    pending: u64,
    pending_bits: u32,
}

impl BitReader<'_> {
    #[inline]
    fn read(&mut self, bits: u32) -> Option<usize> {
        while self.pending_bits < bits {
            self.pending |= u64::from(*self.bytes.split_off_first()?) << self.pending_bits;
            self.pending_bits += 8;
        }
        let value = self.pending & ((1 << bits) - 1);
        self.pending >>= bits;
        self.pending_bits -= bits;
        Some(value as usize)
    }
}

#[derive(Clone, Copy)]
struct Face {
    corners: [VertexId; 3],
    twins: [HalfEdge; 3],
    maker: InsertionId,
    is_replaced: bool,
}

/// The mesh after the insertions so far. Its faces are numbered as the stream numbers them.
struct GrowingMesh {
    rect: SampleRect,
    samples: Vec<IVec2>,
    faces: Vec<Face>,
    /// The faces of the last insertion's patch, and the half-edges around it, counter-clockwise.
    patch: Vec<usize>,
    outline: Vec<HalfEdge>,
    stack: Vec<HalfEdge>,
}

impl GrowingMesh {
    fn new(rect: SampleRect, base_mesh: usize) -> Self {
        let face = |index: usize| Face {
            corners: BASE_MESHES[base_mesh][index].map(VertexId),
            twins: [HalfEdge::NONE, HalfEdge::new(1 - index, 1), HalfEdge::NONE],
            maker: InsertionId::NONE,
            is_replaced: false,
        };
        Self {
            rect,
            samples: rect.corners().into(),
            faces: vec![face(0), face(1)],
            patch: Vec::new(),
            outline: Vec::new(),
            stack: Vec::new(),
        }
    }

    #[inline]
    fn corners(&self, face: usize) -> [IVec2; 3] {
        self.faces[face].corners.map(|corner| self.samples[corner])
    }

    /// Inserts a sample that lies in the face `first`. The patch grows from there, across each edge for
    /// which `is_in_patch` says so of the face beyond. `None` if the result is no valid mesh.
    #[inline]
    fn insert(
        &mut self,
        sample: IVec2,
        first: usize,
        mut is_in_patch: impl FnMut(usize) -> Option<bool>,
    ) -> Option<()> {
        let corners = self.corners(first);
        if self.faces[first].is_replaced || !contains(corners, sample) || corners.contains(&sample)
        {
            return None;
        }
        self.faces[first].is_replaced = true;
        self.patch.clear();
        self.patch.push(first);
        self.outline.clear();
        self.stack
            .extend([2, 1, 0].map(|side| HalfEdge::new(first, side)));
        while let Some(edge) = self.stack.pop() {
            let twin = self.faces[edge.face()].twins[edge.side()];
            if twin == HalfEdge::NONE || !is_in_patch(twin.face())? {
                self.outline.push(edge);
                continue;
            }
            if std::mem::replace(&mut self.faces[twin.face()].is_replaced, true) {
                return None;
            }
            self.patch.push(twin.face());
            self.stack.extend([twin.previous(), twin.next()]);
        }
        self.push_fan(sample)
    }

    #[inline]
    fn push_fan(&mut self, sample: IVec2) -> Option<()> {
        let vertex = VertexId::new(self.samples.len());
        let maker = InsertionId(vertex.0 - 4);
        self.samples.push(sample);
        let first_face = self.faces.len();
        for &edge in &self.outline {
            let old = self.faces[edge.face()];
            let (from, to) = (old.corners[edge.side()], old.corners[edge.next().side()]);
            let twin = old.twins[edge.side()];
            match double_area([sample, self.samples[from], self.samples[to]]) {
                1.. => {}
                // The sample divides this edge of the border.
                0 if twin == HalfEdge::NONE && edge.face() == self.patch[0] => continue,
                _ => return None,
            }
            if twin != HalfEdge::NONE {
                self.faces[twin.face()].twins[twin.side()] = HalfEdge::new(self.faces.len(), 1);
            }
            self.faces.push(Face {
                corners: [vertex, from, to],
                twins: [HalfEdge::NONE, twin, HalfEdge::NONE],
                maker,
                is_replaced: false,
            });
        }
        let mut previous = self.faces.len() - 1;
        for face in first_face..self.faces.len() {
            if self.faces[previous].corners[2] == self.faces[face].corners[1] {
                self.faces[previous].twins[2] = HalfEdge::new(face, 0);
                self.faces[face].twins[0] = HalfEdge::new(previous, 2);
            }
            previous = face;
        }
        debug_assert_eq!(
            self.faces.len() - first_face + usize::from(self.rect.has_on_border(sample)),
            self.outline.len()
        );
        Some(())
    }
}

#[inline]
fn contains([a, b, c]: [IVec2; 3], sample: IVec2) -> bool {
    double_area([sample, a, b]) | double_area([sample, b, c]) | double_area([sample, c, a]) >= 0
}

/// The hierarchy must come from [`decimate`](super::decimate) or [`decode`].
pub(crate) fn encode(hierarchy: &Hierarchy) -> Vec<u8> {
    let has_edge = |triangle: &Triangle, [from, to]: [VertexId; 2]| {
        (0..3).any(|side| triangle.corners[side] == from && triangle.corners[(side + 1) % 3] == to)
    };
    let diagonal = [VertexId(0), VertexId(3)];
    let base = &hierarchy.triangles[..2];
    let base_mesh = usize::from(base.iter().any(|it| has_edge(it, diagonal)));
    let mut bits = BitWriter::default();
    bits.write(hierarchy.len(), COUNT_BITS);
    bits.write(base_mesh, 1);

    let mut mesh = GrowingMesh::new(hierarchy.rect, base_mesh);
    let mut replacers = Vec::with_capacity(hierarchy.triangles.len());
    // For each insertion, the face that holds its sample.
    let mut first_faces = vec![0; hierarchy.len()];
    for insertion in [InsertionId::NONE]
        .into_iter()
        .chain(hierarchy.insertions())
    {
        if insertion != InsertionId::NONE {
            let (first, sample) = (
                first_faces[insertion.index()],
                hierarchy.vertex_of(insertion).sample,
            );
            let bounds = SampleRect::around(mesh.corners(first));
            bits.write(first, index_bits(mesh.faces.len()));
            bits.write(bounds.index(sample), index_bits(bounds.sample_count()));
            let inserted = mesh.insert(sample, first, |face| {
                let is_in_patch = replacers[face] == insertion;
                bits.write(is_in_patch.into(), 1);
                Some(is_in_patch)
            });
            debug_assert!(inserted.is_some());
        }
        let fan = &hierarchy.triangles[hierarchy.fan(insertion)];
        for face in replacers.len()..mesh.faces.len() {
            let [_, from, to] = mesh.faces[face].corners;
            let triangle = fan.iter().find(|it| has_edge(it, [from, to]));
            let triangle = triangle.expect("the patch's outline gives the fan");
            let (corners, replacer) = (mesh.corners(face), triangle.replaced_by);
            replacers.push(replacer);
            if replacer.index() < hierarchy.len()
                && contains(corners, hierarchy.vertex_of(replacer).sample)
            {
                first_faces[replacer.index()] = face;
            }
            if double_area(corners) >= MIN_STORED_AREA {
                bits.write(triangle.fit.error.0.into(), ERROR_BITS);
            }
        }
    }
    bits.write(0, 7);
    bits.bytes
}

/// Reads insertions until it has this detail. `None` if the bytes are not a hierarchy of `rect`.
pub(crate) fn decode(
    bytes: &[u8],
    surface: &impl Surface,
    rect: SampleRect,
    detail: Detail,
) -> Option<Hierarchy> {
    let mut bits = BitReader {
        bytes,
        pending: 0,
        pending_bits: 0,
    };
    let count = bits.read(COUNT_BITS)?;
    let mut mesh = GrowingMesh::new(rect, bits.read(1)?);
    let corners = rect.corners().map(|corner| surface.vertex(corner));
    let mut hierarchy = Hierarchy::new(rect, corners.into());
    let layout = surface.layout();
    let is_too_coarse = |hierarchy: &Hierarchy, face: usize| {
        let triangle = &hierarchy.triangles[face];
        triangle.fit.cost(hierarchy.corners(triangle), layout) > detail.error
    };
    // The triangles that are too coarse, and the samples of the border that are yet to come.
    let mut lacking = 2 * ((rect.cells() - 1) / detail.border_step).element_sum() as usize;
    loop {
        for face in hierarchy.triangles.len()..mesh.faces.len() {
            let corners = mesh.corners(face);
            let fit = if double_area(corners) >= MIN_STORED_AREA {
                let error = QuantizedError(bits.read(ERROR_BITS)? as u16);
                (error <= QuantizedError::INFINITY).then_some(())?;
                Fit::new(surface.cover(corners), || error)
            } else {
                surface.fit(corners)
            };
            hierarchy.triangles.push(Triangle {
                corners: mesh.faces[face].corners,
                replaced_by: InsertionId::NONE,
                fit,
            });
            lacking += usize::from(is_too_coarse(&hierarchy, face));
        }
        if lacking == 0 || hierarchy.len() == count {
            return Some(hierarchy);
        }
        let first = bits.read(index_bits(mesh.faces.len()))?;
        mesh.faces.get(first)?;
        let bounds = SampleRect::around(mesh.corners(first));
        let offset = bits.read(index_bits(bounds.sample_count()))? as i32;
        let width = bounds.cells().x + 1;
        let sample = bounds.min + IVec2::new(offset % width, offset / width);
        mesh.insert(sample, first, |_| Some(bits.read(1)? == 1))?;

        let insertion = InsertionId(hierarchy.len() as u32);
        for &face in &mesh.patch {
            hierarchy.triangles[face].replaced_by = insertion;
            lacking -= usize::from(is_too_coarse(&hierarchy, face));
        }
        lacking -= usize::from(border_step(rect, sample) >= detail.border_step);
        let makers = mesh.patch.iter().map(|&face| mesh.faces[face].maker);
        hierarchy.push_insertion(surface.vertex(sample), makers);
    }
}

/// As the bytes state it.
pub(crate) fn vertex_count(bytes: &[u8]) -> Option<usize> {
    (u32::from_le_bytes(*bytes.first_chunk()?) as usize).checked_add(4)
}
