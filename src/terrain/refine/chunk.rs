//! Chunks: squares that group the mesh's triangles for culling and upload. They are larger where the
//! triangles are few, and do not constrain the mesh.

use super::{
    NormalMapArea,
    lighting::Lighting,
    morph::{MeshTriangle, MorphVertex, heights_on, overlay},
};
use crate::{
    geometry::Bounds,
    terrain::{
        layout::{LEAF_CELLS, Layout, SampleRect, TileId},
        tiles::Cut,
    },
};
use glam::{IVec2, Vec2, Vec3, Vec3Swizzles};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A square is divided above this many triangles, and is whole again below half as many.
const MAX_CHUNK_TRIANGLES: usize = 4096;

/// A chunk of a terrain. It has the number of its first leaf tile, counted row by row from 0.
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
    /// The slopes of the full detail along X and Z, for each vertex at blend 0 and at blend 1.
    pub slopes: Vec<[Vec2; 2]>,
    /// Vertex indices, counter-clockwise from above. There are none if the chunk is gone.
    pub triangles: Vec<[u32; 3]>,
    /// How many triangles it has once its geomorph is over. Until then they are cut into pieces.
    pub live_triangles: usize,
    /// The normal map that lights it.
    pub normal_map: NormalMapArea,
}

impl ChunkUpdate {
    /// Whether any vertex moves or turns during the geomorph.
    pub fn is_moving(&self) -> bool {
        self.from != self.to || self.slopes.iter().any(|[from, to]| from != to)
    }
}

/// A leaf's position with its bits interleaved, so that the leaves of any aligned square are consecutive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct MortonCode(u32);

impl MortonCode {
    const BITS: u32 = 12;

    fn of(position: IVec2) -> Self {
        let pair = |bit| (position.x >> bit & 1 | (position.y >> bit & 1) << 1) << (2 * bit);
        Self((0..Self::BITS).map(pair).sum::<i32>() as u32)
    }
}

/// The triangles whose centroids are over one leaf.
#[derive(Default)]
struct Group {
    triangles: Vec<MeshTriangle>,
    ground_count: usize,
}

/// What a group draws in a step that changes it.
type Morphs = BTreeMap<MortonCode, Vec<[MorphVertex; 3]>>;

/// `1 << size` leaves along each side.
#[derive(Clone, Copy, PartialEq)]
struct Square {
    first: IVec2,
    size: u32,
}

impl Square {
    fn codes(self) -> std::ops::Range<MortonCode> {
        let first = MortonCode::of(self.first);
        first..MortonCode(first.0 + (1 << (2 * self.size)))
    }

    fn rect(self) -> SampleRect {
        let min = self.first * LEAF_CELLS;
        SampleRect::new(min, min + (LEAF_CELLS << self.size))
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Chunk {
    square: Square,
    normal_map: NormalMapArea,
    /// Whether it was last sent as a geomorph, or must be sent again for another reason.
    is_due: bool,
}

/// The mesh that is drawn.
pub(super) struct ChunkedMesh {
    layout: Layout,
    groups: BTreeMap<MortonCode, Group>,
    chunks: BTreeMap<ChunkId, Chunk>,
}

impl ChunkedMesh {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            groups: BTreeMap::new(),
            chunks: BTreeMap::new(),
        }
    }

    pub fn triangle_count(&self) -> usize {
        self.groups.values().map(|group| group.ground_count).sum()
    }

    pub fn has_due_chunks(&self) -> bool {
        self.chunks.values().any(|chunk| chunk.is_due)
    }

    pub fn make_all_due(&mut self) {
        self.chunks.values_mut().for_each(|it| it.is_due = true);
    }

    /// Changes to the mesh of `cut`, if there is one, and returns the chunks that are due. No more than
    /// `max_drawn` triangles are drawn on the way, unless the new mesh has more.
    pub fn update(
        &mut self,
        cut: Option<&Cut>,
        lighting: &Lighting,
        max_drawn: usize,
    ) -> Vec<ChunkUpdate> {
        let morphs = cut.map_or_else(Morphs::new, |cut| self.change_to(cut, max_drawn));
        let leaves = self.layout.positions_in(0, self.layout.rect()).max + 1;
        let whole = Square {
            first: IVec2::ZERO,
            size: leaves
                .max_element()
                .cast_unsigned()
                .next_power_of_two()
                .ilog2(),
        };
        let mut chunks = BTreeMap::new();
        self.divide(whole, lighting, &mut chunks);

        let mut builder = ChunkMeshBuilder::new(self.layout);
        let mut updates = Vec::new();
        for (&id, chunk) in &mut chunks {
            let codes = chunk.square.codes();
            if self.chunks.remove(&id) == Some(*chunk)
                && morphs.range(codes.clone()).next().is_none()
            {
                continue;
            }
            let mut live_triangles = 0;
            for (code, group) in self.groups.range(codes) {
                live_triangles += group.ground_count;
                match morphs.get(code) {
                    Some(pieces) => pieces.iter().for_each(|&piece| builder.push(piece)),
                    None => ground(&group.triangles).for_each(|it| builder.push(it.at_rest())),
                }
            }
            let update = builder.finish(id, live_triangles, chunk.normal_map);
            chunk.is_due = update.is_moving() || update.triangles.len() != live_triangles;
            updates.push(update);
        }
        let gone = std::mem::replace(&mut self.chunks, chunks).into_iter();
        updates.extend(gone.map(|(id, chunk)| builder.finish(id, 0, chunk.normal_map)));
        updates
    }

    fn change_to(&mut self, cut: &Cut, max_drawn: usize) -> Morphs {
        let mut old_groups = std::mem::replace(&mut self.groups, group_by_leaf(cut));
        let is_first = old_groups.is_empty();
        let mut morphs = Morphs::new();
        let (mut removed, mut added, mut added_codes) = (Vec::new(), Vec::new(), Vec::new());
        for (&code, group) in &self.groups {
            let old = old_groups.remove(&code).unwrap_or_default().triangles;
            if old == group.triangles || is_first {
                continue;
            }
            let mut old: FxHashMap<_, _> = old.iter().map(|it| (it.samples(), it)).collect();
            let (mut kept, counts_before) = (Vec::new(), (added.len(), removed.len()));
            for triangle in &group.triangles {
                let before = old.remove(&triangle.samples());
                if before == Some(triangle) {
                    kept.extend((!triangle.is_hole).then(|| triangle.at_rest()));
                    continue;
                }
                removed.extend(before);
                if !triangle.is_hole {
                    added.push(*triangle);
                    added_codes.push(code);
                }
            }
            removed.extend(old.into_values());
            if counts_before != (added.len(), removed.len()) {
                morphs.insert(code, kept);
            }
        }
        for (code, group) in old_groups {
            removed.extend(group.triangles);
            morphs.insert(code, Vec::new());
        }

        let mut pieces = Vec::new();
        overlay(&added, &removed, |index, piece| pieces.push((index, piece)));
        if self.triangle_count() - added.len() + pieces.len() > max_drawn {
            pieces = lifted_from(&added, &removed);
        }
        for (index, piece) in pieces {
            morphs.entry(added_codes[index]).or_default().push(piece);
        }
        morphs
    }

    /// Lists the chunks of a square. None has more than one normal map.
    fn divide(&self, square: Square, lighting: &Lighting, chunks: &mut BTreeMap<ChunkId, Chunk>) {
        let groups = self.groups.range(square.codes());
        let triangles: usize = groups.map(|(_, group)| group.ground_count).sum();
        if triangles == 0 {
            return;
        }
        let id = ChunkId(self.layout.tile_index(TileId::leaf(square.first)) as u32);
        let was_whole = self
            .chunks
            .get(&id)
            .is_some_and(|it| it.square.size >= square.size);
        let is_small =
            square.size == 0 || triangles <= MAX_CHUNK_TRIANGLES / if was_whole { 1 } else { 2 };
        match lighting.area_of(square.rect()) {
            Some(normal_map) if is_small => {
                let chunk = Chunk {
                    square,
                    normal_map,
                    is_due: false,
                };
                chunks.insert(id, chunk);
            }
            _ => {
                let size = square.size - 1;
                for first in SampleRect::new(square.first, square.first + (1 << size)).corners() {
                    self.divide(Square { first, size }, lighting, chunks);
                }
            }
        }
    }
}

fn ground(triangles: &[MeshTriangle]) -> impl Iterator<Item = &MeshTriangle> {
    triangles.iter().filter(|triangle| !triangle.is_hole)
}

/// A triangle belongs whole to the leaf under its centroid, so none is ever clipped.
fn group_by_leaf(cut: &Cut) -> BTreeMap<MortonCode, Group> {
    let mut groups = FxHashMap::<IVec2, Group>::default();
    for triangle in cut.triangles().map(MeshTriangle::new) {
        let [a, b, c] = triangle.samples();
        let group = groups.entry((a + b + c) / (3 * LEAF_CELLS)).or_default();
        group.ground_count += usize::from(!triangle.is_hole);
        group.triangles.push(triangle);
    }
    let groups = groups.into_iter();
    groups
        .map(|(leaf, group)| (MortonCode::of(leaf), group))
        .collect()
}

/// A geomorph with no more triangles than the new mesh: its corners start on the old surface. It has no
/// cracks, but it starts without the old mesh's creases.
fn lifted_from(new: &[MeshTriangle], old: &[MeshTriangle]) -> Vec<(usize, [MorphVertex; 3])> {
    let samples: FxHashSet<_> = new.iter().flat_map(MeshTriangle::samples).collect();
    let samples: Vec<_> = samples.into_iter().collect();
    let starts: FxHashMap<_, _> = samples.iter().zip(heights_on(old, &samples)).collect();
    let lifted = |triangle: &MeshTriangle| {
        let mut vertices = triangle.at_rest();
        for (vertex, sample) in vertices.iter_mut().zip(triangle.samples()) {
            vertex.from = starts[&sample].unwrap_or(vertex.to);
        }
        vertices
    };
    new.iter().map(lifted).enumerate().collect()
}

/// Builds the indexed mesh of one chunk after another.
struct ChunkMeshBuilder {
    layout: Layout,
    /// By the bits of a vertex's place and of its heights.
    indices: FxHashMap<[u64; 2], u32>,
    vertices: Vec<MorphVertex>,
    triangles: Vec<[u32; 3]>,
}

impl ChunkMeshBuilder {
    fn new(layout: Layout) -> Self {
        Self {
            layout,
            indices: FxHashMap::default(),
            vertices: Vec::new(),
            triangles: Vec::new(),
        }
    }

    #[inline]
    fn push(&mut self, corners: [MorphVertex; 3]) {
        let triangle = corners.map(|vertex| {
            let key = bytemuck::cast([vertex.point.x, vertex.point.y, vertex.from.x, vertex.to.x]);
            *self.indices.entry(key).or_insert_with(|| {
                self.vertices.push(vertex);
                self.vertices.len() as u32 - 1
            })
        });
        self.triangles.push(triangle);
    }

    fn finish(
        &mut self,
        chunk: ChunkId,
        live_triangles: usize,
        normal_map: NormalMapArea,
    ) -> ChunkUpdate {
        let Self {
            layout, vertices, ..
        } = self;
        let positions =
            |it: &MorphVertex| [it.from, it.to].map(|end| layout.position(it.point, end.x));
        let (from, to): (Vec<_>, Vec<_>) = vertices.iter().map(|it| positions(it).into()).unzip();
        let slopes = |it: MorphVertex| [it.from, it.to].map(|end| end.yz() / layout.cell_size);
        self.indices.clear();
        ChunkUpdate {
            chunk,
            bounds: Bounds::around(from.iter().chain(&to).copied()),
            from,
            to,
            slopes: vertices.drain(..).map(slopes).collect(),
            triangles: std::mem::take(&mut self.triangles),
            live_triangles,
            normal_map,
        }
    }
}
