//! The polygon that the removal of a vertex leaves, and its best triangulation.

use super::{
    Cover, Fit, LinkedMesh, QuantizedError, Surface,
    mesh::{Face, HalfEdge},
};
use crate::{geometry::VertexId, terrain::window::Vertex};
use glam::{DVec2, DVec3, IVec2};
use std::hint::select_unpredictable;

/// A triangulation scores its largest error, and this share of the sum of all.
const SUM_WEIGHT: f32 = 0.1;
/// Where errors are equal, as on flat ground, short edges win by this much for each square cell.
const LENGTH_WEIGHT: f32 = 1e-20;
/// The score of a triangle that may never be drawn. Sums of it stay finite.
const UNDRAWABLE: f32 = 1e30;
const EDGE_CACHE_BITS: u32 = 12;

/// A corner of the polygon, and its side from there to the next.
#[derive(Clone, Copy)]
struct Corner {
    id: VertexId,
    vertex: Vertex,
    /// From the removed vertex, in cells and in height.
    offset: DVec2,
    rise: f64,
    /// Outside the polygon.
    twin: HalfEdge,
    side_error: QuantizedError,
}

/// The best triangulation of the corners from one to a later one, which an edge between them closes.
#[derive(Clone, Copy, Default)]
struct Span {
    /// Twice that of the triangle of the removed vertex and that edge.
    area: f64,
    /// Infinite if there is none.
    max_error: f32,
    error_sum: f32,
    /// The third corner of the triangle on that edge.
    apex: u32,
    edge_error: QuantizedError,
}

/// A triangle of the chosen triangulation, by the indices of its corners in rising order.
#[derive(Clone, Copy)]
struct PatchTriangle {
    corners: [usize; 3],
    fit: Fit,
}

/// Direct-mapped. An edge is a candidate in several polygons, and again in later passes.
struct EdgeCache(Vec<([VertexId; 2], QuantizedError)>);

impl EdgeCache {
    #[inline(always)]
    fn error(&mut self, surface: &impl Surface, from: &Corner, to: &Corner) -> QuantizedError {
        let key = [from.id.min(to.id), from.id.max(to.id)];
        let hash = (key[0].0.wrapping_mul(0x9e37_79b1) ^ key[1].0).wrapping_mul(0x85eb_ca6b);
        let entry = &mut self.0[(hash >> (32 - EDGE_CACHE_BITS)) as usize];
        if entry.0 != key {
            let error = surface.edge_error(from.vertex.sample, to.vertex.sample);
            *entry = (key, QuantizedError::round_up(error));
        }
        entry.1
    }
}

/// It is reused for one vertex after another.
pub(super) struct Polygon {
    /// Counter-clockwise. Around a vertex on the border, the last side is a new edge.
    corners: Vec<Corner>,
    /// The faces around the vertex.
    pub fan: Vec<u32>,
    cover: Cover,
    /// By the first corner, then the last.
    spans: Vec<Span>,
    /// Each triangle comes before the two that are beyond its first and second sides.
    patch: Vec<PatchTriangle>,
    edge_cache: EdgeCache,
    open_edges: Vec<HalfEdge>,
}

impl Polygon {
    pub fn new() -> Self {
        Self {
            corners: Vec::new(),
            fan: Vec::new(),
            cover: Cover::default(),
            spans: Vec::new(),
            patch: Vec::new(),
            edge_cache: EdgeCache(vec![Default::default(); 1 << EDGE_CACHE_BITS]),
            open_edges: Vec::new(),
        }
    }

    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = VertexId> {
        self.corners.iter().map(|corner| corner.id)
    }

    /// Starts on the polygon around a vertex that is not a corner of the mesh.
    #[inline]
    pub fn gather(&mut self, mesh: &LinkedMesh, surface: &impl Surface, vertex: VertexId) {
        let center = mesh.vertices[vertex];
        let corner = |id: VertexId, twin, side_error| Corner {
            id,
            vertex: mesh.vertices[id],
            offset: (mesh.vertices[id].sample - center.sample).as_dvec2(),
            rise: (mesh.vertices[id].height - center.height).into(),
            twin,
            side_error,
        };
        self.corners.clear();
        self.fan.clear();
        self.cover = Cover::default();
        let mut first = mesh.outgoing[vertex];
        if mesh.rect.has_on_border(center.sample) {
            while mesh.twin(first) != HalfEdge::NONE {
                first = mesh.twin(first).next();
            }
        }
        let mut edge = first;
        loop {
            let (face, side) = (&mesh.faces[edge.face()], edge.next().side());
            self.fan.push(edge.face() as u32);
            self.cover = self.cover | face.fit.cover;
            self.corners.push(corner(
                face.corners[side],
                face.twins[side],
                face.edge_errors[side],
            ));
            let incoming = edge.previous().side();
            edge = face.twins[incoming];
            if edge == HalfEdge::NONE {
                let (id, start) = (face.corners[incoming], self.corners[0].vertex.sample);
                let error = surface.checked_edge_error(mesh.vertices[id].sample, start);
                self.corners.push(corner(id, HalfEdge::NONE, error));
            }
            if edge == HalfEdge::NONE || edge == first {
                return;
            }
        }
    }

    /// Chooses a triangulation by dynamic programming, from the errors of its edges and that at the
    /// removed vertex. Returns the largest of those, which is quicker to find than [`Self::measure`].
    pub fn triangulate(&mut self, surface: &impl Surface) -> f32 {
        // With a constant count the loops are unrolled, which makes a bake much quicker.
        let max_error = match self.corners.len() {
            count if self.cover.is_mixed() => self.fill_spans(surface, count, true),
            4 => self.fill_spans(surface, 4, false),
            5 => self.fill_spans(surface, 5, false),
            6 => self.fill_spans(surface, 6, false),
            7 => self.fill_spans(surface, 7, false),
            count => self.fill_spans(surface, count, false),
        };
        debug_assert!(
            max_error.is_finite(),
            "a simple polygon has a triangulation"
        );
        if max_error >= UNDRAWABLE {
            return f32::INFINITY;
        }
        max_error
    }

    #[inline(always)]
    fn fill_spans(&mut self, surface: &impl Surface, count: usize, has_outline: bool) -> f32 {
        if self.spans.len() < count * count {
            self.spans.resize(count * count, Span::default());
        }
        let (corners, spans) = (&self.corners[..count], &mut self.spans[..count * count]);
        let area_to =
            |first: usize, last: usize| corners[last].offset.perp_dot(corners[first].offset);
        for first in 0..count - 1 {
            spans[first * count + first + 1] = Span {
                area: area_to(first, first + 1),
                edge_error: corners[first].side_error,
                ..Span::default()
            };
        }
        for length in 2..count {
            for first in 0..count - length {
                let last = first + length;
                let (from, to, area) = (&corners[first], &corners[last], area_to(first, last));
                // A score is not negative, so with the apex in its low bits the least is the best.
                let mut best = u64::MAX;
                let errors_with = |apex: usize| {
                    let (before, after) =
                        (&spans[first * count + apex], &spans[apex * count + last]);
                    // The center's barycentric coordinates, which add up to the triangle's area.
                    let weights = DVec3::new(after.area, -area, before.area);
                    let rises = DVec3::new(from.rise, corners[apex].rise, to.rise);
                    let own_area = weights.element_sum();
                    let holds_center = (weights.x >= 0.0) & (weights.y >= 0.0) & (weights.z >= 0.0);
                    let at_center = weights.dot(rises).abs() as f32 / own_area as f32;
                    let mut error = select_unpredictable(holds_center, at_center, 0.0);
                    let samples = [from, &corners[apex], to].map(|it| it.vertex.sample);
                    if has_outline && own_area > 0.0 && surface.cover(samples).is_mixed() {
                        error = UNDRAWABLE;
                    }
                    let error = select_unpredictable(own_area > 0.0, error, f32::INFINITY);
                    let max_error = larger(larger(before.max_error, after.max_error), error);
                    (max_error, before.error_sum + after.error_sum + error)
                };
                for apex in first + 1..last {
                    let (max_error, error_sum) = errors_with(apex);
                    let score = max_error + SUM_WEIGHT * error_sum;
                    best = best.min(u64::from(score.to_bits()) << 32 | apex as u64);
                }
                let apex = best as u32;
                let (mut max_error, mut error_sum) = errors_with(apex as usize);
                let closes = length == count - 1;
                let edge_error = match closes || max_error == f32::INFINITY {
                    true => to.side_error,
                    false => self.edge_cache.error(surface, from, to),
                };
                // A side of the polygon stays whatever is chosen, so its error is no cost of the removal.
                if !closes || self.fan.len() < count {
                    let error = edge_error.to_f32().min(UNDRAWABLE);
                    let length_squared = from.offset.distance_squared(to.offset) as f32;
                    max_error = larger(max_error, error);
                    error_sum += error + LENGTH_WEIGHT * length_squared;
                }
                spans[first * count + last] = Span {
                    area,
                    max_error,
                    error_sum,
                    apex,
                    edge_error,
                };
            }
        }
        spans[count - 1].max_error
    }

    /// Measures the chosen triangles, and returns the cost of the removal. It stops above `limit`.
    pub fn measure(&mut self, surface: &impl Surface, limit: f32) -> f32 {
        let count = self.corners.len();
        let triangle_on = |spans: &[Span], first: usize, last: usize| PatchTriangle {
            corners: [first, spans[first * count + last].apex as usize, last],
            fit: Fit::default(),
        };
        self.patch.clear();
        self.patch.push(triangle_on(&self.spans, 0, count - 1));
        let mut max_cost = 0.0;
        for index in 0..count - 2 {
            let corners @ [first, apex, last] = self.patch[index].corners;
            for (from, to) in [(first, apex), (apex, last)] {
                if to - from > 1 {
                    self.patch.push(triangle_on(&self.spans, from, to));
                }
            }
            let vertices = corners.map(|corner| &self.corners[corner].vertex);
            let samples: [IVec2; 3] = vertices.map(|vertex| vertex.sample);
            let cover = match self.cover {
                Cover::GROUND | Cover::HOLE => self.cover,
                _ => surface.cover(samples),
            };
            let [a, b, c] = self.edge_errors(corners);
            let fit = Fit::new(cover, || surface.triangle_error(samples, a.max(b).max(c)));
            self.patch[index].fit = fit;
            max_cost = larger(max_cost, fit.cost(vertices, surface.layout()));
            if max_cost > limit {
                break;
            }
        }
        max_cost
    }

    #[inline]
    fn edge_errors(&self, [first, apex, last]: [usize; 3]) -> [QuantizedError; 3] {
        [(first, apex), (apex, last), (first, last)]
            .map(|(from, to)| self.spans[from * self.corners.len() + to].edge_error)
    }

    /// Puts the measured triangles in the fan's place.
    pub fn replace_fan(&mut self, mesh: &mut LinkedMesh) {
        // The inner edges, in the order of the triangles that are beyond them.
        self.open_edges.clear();
        self.open_edges
            .extend(self.corners.last().map(|it| it.twin));
        for (index, triangle) in self.patch.iter().enumerate() {
            let [first, apex, last] = triangle.corners;
            let mut twins = [HalfEdge::NONE, HalfEdge::NONE, self.open_edges[index]];
            for (side, (from, to)) in [(first, apex), (apex, last)].into_iter().enumerate() {
                if to - from > 1 {
                    self.open_edges.push(HalfEdge::new(mesh.faces.len(), side));
                } else {
                    twins[side] = self.corners[from].twin;
                }
            }
            mesh.push(Face {
                corners: triangle.corners.map(|corner| self.corners[corner].id),
                twins,
                edge_errors: self.edge_errors(triangle.corners),
                fit: triangle.fit,
            });
        }
    }
}

/// Quicker than `f32::max`, which must check for NaN.
#[inline]
fn larger(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}
