//! Chunks: a fixed grid of squares that groups the front's triangles for culling and upload.

use super::{
    grid::{Grid, GridSample},
    hierarchy::HierarchyTriangle,
    view::RefinementBounds,
};
use crate::geometry::{Bounds, VertexId};
use glam::Vec3;

/// The cells along the side of a chunk. It grows beyond this to keep within `MAX_CHUNKS_PER_SIDE`.
const MIN_CHUNK_CELLS: usize = 128;
const MAX_CHUNKS_PER_SIDE: usize = 32;

/// A chunk of a terrain. Chunks are numbered from 0, row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChunkId(pub u32);

/// The new mesh of a chunk, with both ends of its geomorph, in the terrain's local space. It replaces
/// the chunk's whole mesh.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ChunkUpdate {
    /// The chunk that it is for.
    pub chunk: ChunkId,
    /// The AABB of the mesh at every blend. Triangles extend beyond the chunk's square.
    pub bounds: Bounds,
    /// The position of each vertex at blend 0, before the refinement step.
    pub from: Vec<Vec3>,
    /// The position of each vertex at blend 1, after the refinement step.
    pub to: Vec<Vec3>,
    /// Vertex indices, counter-clockwise from above. There may be none.
    pub triangles: Vec<[u32; 3]>,
    /// How many of the triangles are not degenerate at blend 1.
    pub live_triangles: usize,
}

impl ChunkUpdate {
    /// Whether any vertex moves during the geomorph.
    pub fn is_moving(&self) -> bool {
        self.from != self.to
    }
}

/// A triangle of the front, with a cache of all that each refinement step reads about it.
#[derive(Clone, Copy)]
pub(super) struct FrontTriangle {
    pub bounds: RefinementBounds,
    pub error: f32,
    pub id: HierarchyTriangle,
    pub corners: [VertexId; 3],
    pub chunk: ChunkId,
}

/// The part of the front that is in one chunk.
#[derive(Clone, Default)]
pub(super) struct FrontChunk {
    pub triangles: Vec<FrontTriangle>,
    /// Whether it gains or loses a triangle in the current refinement step.
    pub changed: bool,
    /// Whether the last step sent it as a geomorph. The next must send it again, at rest.
    pub was_morphing: bool,
}

/// How a terrain is divided into chunks.
#[derive(Clone, Copy)]
pub(super) struct ChunkGrid {
    /// The cells along the side of a chunk.
    pub chunk_cells: usize,
    columns: usize,
    rows: usize,
}

impl ChunkGrid {
    pub fn new(grid: Grid) -> Self {
        let (cells_x, cells_z) = (grid.columns - 1, grid.rows - 1);
        let chunk_cells = MIN_CHUNK_CELLS.max(cells_x.max(cells_z).div_ceil(MAX_CHUNKS_PER_SIDE));
        Self {
            chunk_cells,
            columns: cells_x.div_ceil(chunk_cells),
            rows: cells_z.div_ceil(chunk_cells),
        }
    }

    pub fn chunk_count(self) -> usize {
        self.columns * self.rows
    }

    /// A triangle belongs whole to the chunk under its centroid, so none is ever clipped.
    pub fn chunk_of(self, [a, b, c]: [GridSample; 3]) -> ChunkId {
        let column = (a.column() + b.column() + c.column()) / (3 * self.chunk_cells);
        let row = (a.row() + b.row() + c.row()) / (3 * self.chunk_cells);
        // A triangle has an area, so its centroid is strictly inside the terrain.
        debug_assert!(column < self.columns && row < self.rows);
        ChunkId((row * self.columns + column) as u32)
    }
}

/// Builds the indexed mesh of one chunk after another.
///
/// Its map from vertex ids to indices is a sparse set, which takes constant time to clear.
pub(super) struct ChunkMeshBuilder {
    /// For each vertex id, its index in `vertices`. An entry is valid only if `vertices` agrees.
    indices: Vec<u32>,
    /// The vertices of the current chunk.
    vertices: Vec<VertexId>,
}

impl ChunkMeshBuilder {
    pub fn new(vertex_count: usize) -> Self {
        Self {
            indices: vec![0; vertex_count],
            vertices: Vec::new(),
        }
    }

    /// `morph_positions` gives the positions of a vertex at blend 0 and at blend 1.
    pub fn build(
        &mut self,
        chunk: ChunkId,
        triangles: &[FrontTriangle],
        morph_positions: impl Fn(VertexId) -> (Vec3, Vec3),
    ) -> ChunkUpdate {
        self.vertices.clear();
        let triangles: Vec<[u32; 3]> = triangles
            .iter()
            .map(|triangle| triangle.corners.map(|corner| self.index_of(corner)))
            .collect();
        let (from, to): (Vec<_>, Vec<_>) =
            self.vertices.iter().copied().map(morph_positions).unzip();
        let is_live = |triangle: &&[u32; 3]| {
            let [a, b, c] = triangle.map(|index| to[index as usize]);
            a != b && b != c && c != a
        };
        ChunkUpdate {
            chunk,
            bounds: Bounds::around(from.iter().chain(&to).copied()),
            live_triangles: triangles.iter().filter(is_live).count(),
            from,
            to,
            triangles,
        }
    }

    /// Adds the vertex to the chunk if it is new.
    #[inline]
    fn index_of(&mut self, vertex: VertexId) -> u32 {
        let index = &mut self.indices[vertex];
        if self.vertices.get(*index as usize) != Some(&vertex) {
            *index = self.vertices.len() as u32;
            self.vertices.push(vertex);
        }
        *index
    }
}
