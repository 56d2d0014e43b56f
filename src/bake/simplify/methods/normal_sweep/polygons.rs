//! The source's polygons, as groups of the working mesh's triangles, and how collapses turn them.

use crate::{
    bake::simplify::{one_ring::OneRing, working_mesh::WorkingMesh},
    geometry::{TriangleId, VertexId, area_normal},
    mesh::WeldedMesh,
};
use glam::Vec3A;
use smallvec::SmallVec;

/// Lets a threshold of 1 pass a polygon that only rounding turns.
const COSINE_EPSILON: f32 = 1e-6;
/// A polygon that keeps less than this fraction of its area has no reliable normal.
const MIN_AREA_FRACTION: f32 = 1e-4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PolygonId(u32);

#[derive(Clone, Copy, Default)]
struct SweepPolygon {
    /// The sum of its triangles' cross products. That is the same for any triangulation, also of a
    /// concave or a twisted polygon.
    normal: Vec3A,
    /// Its live triangles. With more than one it is an n-gon.
    triangle_count: u32,
    /// The last sweep that selected a collapse at it.
    claimed_in_sweep: u32,
}

/// What a collapse does to one polygon.
struct PolygonChange {
    polygon: PolygonId,
    normal_delta: Vec3A,
    removed_triangles: u32,
}

/// The normal of each polygon, kept up to date through collapses.
pub(super) struct PolygonNormals {
    of_triangle: Vec<PolygonId>,
    polygons: Vec<SweepPolygon>,
}

impl PolygonNormals {
    pub fn new(source: &WeldedMesh, mesh: &WorkingMesh) -> Self {
        let mut polygons: Vec<SweepPolygon> = Vec::new();
        let mut of_triangle = Vec::with_capacity(source.triangles.len());
        for triangle in source.triangle_ids() {
            if !source.triangles[triangle].continues_polygon {
                polygons.push(SweepPolygon::default());
            }
            let last = polygons.len() - 1;
            if mesh.alive[triangle] {
                polygons[last].normal += area_normal(mesh.corners_of(triangle));
                polygons[last].triangle_count += 1;
            }
            of_triangle.push(PolygonId(last as u32));
        }
        Self {
            of_triangle,
            polygons,
        }
    }

    fn polygon_of(&self, triangle: TriangleId) -> &SweepPolygon {
        &self.polygons[self.of_triangle[triangle].0 as usize]
    }

    /// Adds each edge from `vertex` to a higher id, except the diagonals of polygons.
    pub fn push_edges(&self, mesh: &WorkingMesh, vertex: VertexId, edges: &mut Vec<[VertexId; 2]>) {
        // Each side of each edge: the edge's other vertex, and the polygon on that side.
        let mut sides: SmallVec<[(VertexId, PolygonId); 32]> = SmallVec::new();
        for &triangle in mesh.fan(vertex) {
            for other in mesh.vertices[triangle] {
                if other > vertex {
                    sides.push((other, self.of_triangle[triangle]));
                }
            }
        }
        sides.sort_unstable();
        for edge_sides in sides.chunk_by(|a, b| a.0 == b.0) {
            let is_diagonal = edge_sides.windows(2).any(|pair| pair[0] == pair[1]);
            if !is_diagonal {
                edges.push([vertex, edge_sides[0].0]);
            }
        }
    }

    /// The fraction of the triangles that lie in n-gons.
    pub fn ngon_fraction(&self) -> f32 {
        let sizes = self.polygons.iter().map(|polygon| polygon.triangle_count);
        let in_ngons: u32 = sizes.clone().filter(|&size| size > 1).sum();
        in_ngons as f32 / sizes.sum::<u32>().max(1) as f32
    }

    pub fn ngons_at_edge(&self, mesh: &WorkingMesh, [a, b]: [VertexId; 2]) -> usize {
        let counts = |triangle: TriangleId| {
            self.polygon_of(triangle).triangle_count > 1 && mesh.vertices[triangle].contains(&b)
        };
        mesh.fan(a)
            .iter()
            .filter(|&&triangle| counts(triangle))
            .count()
    }

    /// Whether no polygon at either end has been claimed in this sweep.
    pub fn is_unclaimed(&self, mesh: &WorkingMesh, ends: [VertexId; 2], sweep: u32) -> bool {
        let mut triangles = ends.iter().flat_map(|&vertex| mesh.fan(vertex));
        triangles.all(|&triangle| self.polygon_of(triangle).claimed_in_sweep != sweep)
    }

    /// Reserves the polygons at both ends for one collapse of this sweep.
    pub fn claim(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2], sweep: u32) {
        for &triangle in ends.iter().flat_map(|&vertex| mesh.fan(vertex)) {
            self.polygons[self.of_triangle[triangle].0 as usize].claimed_in_sweep = sweep;
        }
    }

    /// Whether some polygon has both ends as corners, and not as an edge. It would be pinched in two.
    pub fn would_pinch(&self, ring: &OneRing) -> bool {
        let polygons_at = |end| {
            let faces = ring.surviving.iter().filter(move |face| face.end == end);
            faces.map(|face| self.of_triangle[face.triangle])
        };
        polygons_at(0).any(|polygon| {
            let mut removed = ring.removed.iter();
            polygons_at(1).any(|other| other == polygon)
                && removed.all(|&triangle| self.of_triangle[triangle] != polygon)
        })
    }

    /// Whether each polygon that survives keeps at least `min_cosine` between its normals before and
    /// after the ends merge at `position`.
    pub fn keeps_normals(
        &self,
        mesh: &WorkingMesh,
        ring: &OneRing,
        position: Vec3A,
        min_cosine: f32,
    ) -> bool {
        self.changes(mesh, ring, position).iter().all(|change| {
            let polygon = &self.polygons[change.polygon.0 as usize];
            let (before, after) = (polygon.normal, polygon.normal + change.normal_delta);
            let (before_length, after_length) = (before.length(), after.length());
            let min_dot = (min_cosine - COSINE_EPSILON) * before_length * after_length;
            polygon.triangle_count == change.removed_triangles
                || before_length == 0.0
                || (after_length > MIN_AREA_FRACTION * before_length
                    && before.dot(after) >= min_dot)
        })
    }

    /// Applies a collapse. Must be called before it is applied to the mesh.
    pub fn update(&mut self, mesh: &WorkingMesh, ring: &OneRing, position: Vec3A) {
        for change in self.changes(mesh, ring, position) {
            let polygon = &mut self.polygons[change.polygon.0 as usize];
            polygon.normal += change.normal_delta;
            polygon.triangle_count -= change.removed_triangles;
        }
        // Sums of changes drift, so a triangle or a quad that lies wholly in the ring is summed afresh.
        for face in &ring.surviving {
            let id = self.of_triangle[face.triangle];
            let faces = ring
                .surviving
                .iter()
                .filter(|other| self.of_triangle[other.triangle] == id);
            let polygon = &mut self.polygons[id.0 as usize];
            if polygon.triangle_count <= 2
                && faces.clone().count() == polygon.triangle_count as usize
            {
                let outer = faces.map(|face| face.outer.map(|vertex| mesh.positions[vertex]));
                polygon.normal = outer.map(|[b, c]| area_normal([position, b, c])).sum();
            }
        }
    }

    fn changes(
        &self,
        mesh: &WorkingMesh,
        ring: &OneRing,
        position: Vec3A,
    ) -> SmallVec<[PolygonChange; 16]> {
        let mut changes: SmallVec<[PolygonChange; 16]> = SmallVec::new();
        let mut add = |triangle: TriangleId, normal_delta: Vec3A, removed_triangles: u32| {
            let polygon = self.of_triangle[triangle];
            match changes.iter_mut().find(|change| change.polygon == polygon) {
                Some(change) => {
                    change.normal_delta += normal_delta;
                    change.removed_triangles += removed_triangles;
                }
                None => changes.push(PolygonChange {
                    polygon,
                    normal_delta,
                    removed_triangles,
                }),
            }
        };
        for face in &ring.surviving {
            let [b, c] = face.outer.map(|vertex| mesh.positions[vertex]);
            let shift = position - mesh.positions[ring.ends[face.end]];
            add(face.triangle, (c - b).cross(shift), 0);
        }
        for &triangle in &ring.removed {
            add(triangle, -area_normal(mesh.corners_of(triangle)), 1);
        }
        changes
    }
}
