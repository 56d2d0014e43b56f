//! The fixed grid of chunks, and the geometry that is sent for one.

use super::{
    grid::{Grid, Sample},
    hierarchy::Triangle,
    view::Region,
};
use crate::geometry::{Bounds, VertexId};
use glam::Vec3;

/// Cells along the side of a chunk, unless that would make too many chunks.
const CHUNK_CELLS: usize = 128;
const MOST_CHUNKS_ALONG: usize = 32;

/// A chunk of a terrain. Chunks are numbered from 0, row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChunkId(pub u32);

/// The new geometry of a chunk, in the terrain's space. It replaces all that the chunk had.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ChunkUpdate {
    /// The chunk.
    pub chunk: ChunkId,
    /// Holds the chunk at every blend. Triangles reach beyond the chunk's square of the grid.
    pub bounds: Bounds,
    /// Each vertex at blend 0.
    pub from: Vec<Vec3>,
    /// Each vertex at blend 1.
    pub to: Vec<Vec3>,
    /// Vertex indices, counter-clockwise from above. There may be none.
    pub triangles: Vec<[u32; 3]>,
    /// How many of them have an area at blend 1.
    pub live_triangles: usize,
}

impl ChunkUpdate {
    /// Whether the blend makes a difference.
    pub fn is_moving(&self) -> bool {
        self.from != self.to
    }
}

/// A triangle of the front, with what is asked of it in every call.
#[derive(Clone, Copy)]
pub(super) struct Face {
    pub region: Region,
    pub error: f32,
    pub triangle: Triangle,
    pub corners: [VertexId; 3],
    pub chunk: ChunkId,
}

#[derive(Clone, Default)]
pub(super) struct Chunk {
    pub faces: Vec<Face>,
    /// Whether it gains or loses a triangle in this call.
    pub changes: bool,
    /// Whether it did in the last. What was sent then is not its plain list of faces.
    pub is_unsettled: bool,
}

#[derive(Clone, Copy)]
pub(super) struct ChunkGrid {
    pub cells: usize,
    columns: usize,
    rows: usize,
}

impl ChunkGrid {
    pub fn new(grid: Grid) -> Self {
        let (across, down) = (grid.columns - 1, grid.rows - 1);
        let cells = CHUNK_CELLS.max(across.max(down).div_ceil(MOST_CHUNKS_ALONG));
        Self {
            cells,
            columns: across.div_ceil(cells),
            rows: down.div_ceil(cells),
        }
    }

    pub fn count(self) -> usize {
        self.columns * self.rows
    }

    /// A triangle belongs to the chunk under its centroid, so no triangle is ever cut.
    pub fn chunk_of(self, [a, b, c]: [Sample; 3]) -> ChunkId {
        let column = (a.column() + b.column() + c.column()) / (3 * self.cells);
        let row = (a.row() + b.row() + c.row()) / (3 * self.cells);
        ChunkId((row * self.columns + column) as u32)
    }
}

/// Numbers the vertices of one chunk after another, with nothing to clear in between.
pub(super) struct Indexer {
    /// An entry counts only if `vertices` agrees with it.
    indices: Vec<u32>,
    vertices: Vec<VertexId>,
}

impl Indexer {
    pub fn new(vertex_count: usize) -> Self {
        Self {
            indices: vec![0; vertex_count],
            vertices: Vec::new(),
        }
    }

    /// `ends` gives the positions of a vertex at blend 0 and 1.
    pub fn update(
        &mut self,
        chunk: ChunkId,
        faces: &[Face],
        ends: impl Fn(VertexId) -> (Vec3, Vec3),
    ) -> ChunkUpdate {
        self.vertices.clear();
        let triangles: Vec<_> = (faces.iter())
            .map(|face| face.corners.map(|corner| self.index(corner)))
            .collect();
        let (from, to): (Vec<_>, Vec<_>) = self.vertices.iter().map(|&it| ends(it)).unzip();
        let has_area = |triangle: &&[u32; 3]| {
            let [a, b, c] = triangle.map(|index| to[index as usize]);
            a != b && b != c && c != a
        };
        ChunkUpdate {
            chunk,
            bounds: Bounds::around(from.iter().chain(&to).copied()),
            live_triangles: triangles.iter().filter(has_area).count(),
            from,
            to,
            triangles,
        }
    }

    #[inline]
    fn index(&mut self, vertex: VertexId) -> u32 {
        let index = &mut self.indices[vertex];
        if self.vertices.get(*index as usize) != Some(&vertex) {
            *index = self.vertices.len() as u32;
            self.vertices.push(vertex);
        }
        *index
    }
}
