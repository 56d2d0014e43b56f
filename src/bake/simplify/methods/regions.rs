//! The `Regions` method, after Wu and Ye. It makes half-edge collapses, in which one end moves onto
//! the other. The cost is that of Melax, "A Simple, Fast, and Effective Polygon Reduction
//! Algorithm", times the weight of the region.
//!
//! That cost sees only the present triangles, so small errors would add up unseen. The distance from
//! the source, the shift of the regions' outlines, and the shading error are added to it.

use super::quadric::{QuadricMethod, Tear, total_quadric};
use crate::{
    bake::{
        regions::Segmentation,
        simplify::{
            cost_model::{CollapsePlan, CostModel},
            legality::flip_size,
            one_ring::OneRing,
            quadrics::Quadric,
            state::SimplifyState,
        },
    },
    geometry::{TriangleId, VertexId, closest_point},
    mesh::{Semantic, WedgeId},
};
use glam::Vec3A;
use smallvec::SmallVec;

/// The terms of the cost are means, which are about this fraction of the largest distance.
const MEAN_FRACTION: f32 = 0.4;
/// A collapse that takes a vertex off a UV seam costs this many times as much.
const OFF_SEAM_PENALTY: f32 = 4.0;

pub(super) struct RegionsMethod<'a> {
    segmentation: &'a Segmentation,
    /// By vertex: the largest weight of its regions.
    weights: Vec<f32>,
    /// By vertex: whether it is on the border of a region, or of the mesh.
    on_border: Vec<bool>,
    /// Used only to measure tears, and to accumulate their error.
    tears: QuadricMethod,
}

impl<'a> RegionsMethod<'a> {
    pub fn new(state: &SimplifyState, segmentation: &'a Segmentation) -> Self {
        let (mesh, adjacency) = (&state.mesh, &state.reference.surface.adjacency);
        let mut weights = vec![0.0f32; mesh.positions.len()];
        let mut on_border = vec![false; mesh.positions.len()];
        for triangle in mesh.live_triangles() {
            let region = segmentation.of_triangle[triangle];
            for edge in 0..3 {
                let [start, end] = mesh.edge_ends(triangle, edge);
                weights[start] = weights[start].max(segmentation.regions[region as usize].weight);
                let across = adjacency.across(triangle, edge);
                if across.is_none_or(|(other, _)| segmentation.of_triangle[other] != region) {
                    on_border[start] = true;
                    on_border[end] = true;
                }
            }
        }
        Self {
            segmentation,
            weights,
            on_border,
            tears: QuadricMethod::new(state),
        }
    }

    /// The directions in which an edge may collapse, as `[from, to]` with their costs, cheapest first.
    /// A locked vertex does not move, and a vertex on a border moves only to another.
    fn directions(
        &self,
        state: &SimplifyState,
        [a, b]: [VertexId; 2],
    ) -> SmallVec<[(f32, [VertexId; 2]); 2]> {
        let (quadric, area) = total_quadric(state, [a, b]);
        let mut directions: SmallVec<[_; 2]> = SmallVec::new();
        for [from, to] in [[a, b], [b, a]] {
            if !state.is_locked(from) && (self.on_border[to] || !self.on_border[from]) {
                directions.push((self.cost(state, [from, to], &quadric, area), [from, to]));
            }
        }
        directions.sort_by(|first, second| first.0.total_cmp(&second.0));
        directions
    }

    /// The cost of a half-edge collapse, without its shading error.
    fn cost(
        &self,
        state: &SimplifyState,
        ends: [VertexId; 2],
        quadric: &Quadric,
        area: f64,
    ) -> f32 {
        let [from, to] = ends;
        // Closing a gap moves nothing further than the gap is wide.
        if is_virtual_edge(state, ends) {
            return state.mesh.distance(ends) * self.weights[from];
        }
        let quadric_error = quadric.at(state.quadrics.to_local(state.mesh.positions[to]));
        let rms_distance = (quadric_error / area.max(1e-30)).sqrt() as f32;
        let cost = self.melax_cost(state, ends) + rms_distance + self.outline_shift(state, ends);
        let penalty = if leaves_seam(state, ends) {
            OFF_SEAM_PENALTY
        } else {
            1.0
        };
        cost * self.weights[from] * penalty
    }

    /// The edge's length, times how far the worst triangle at `from` faces away from those on the edge.
    fn melax_cost(&self, state: &SimplifyState, [from, to]: [VertexId; 2]) -> f32 {
        let mesh = &state.mesh;
        let normal = |&triangle: &TriangleId| {
            let [a, b, c] =
                mesh.vertices[triangle].map(|vertex| self.segmentation.smoothed_positions[vertex]);
            (b - a).cross(c - a).try_normalize()
        };
        let edge_normals: SmallVec<[Vec3A; 2]> = mesh
            .fan(from)
            .iter()
            .filter(|&&triangle| mesh.vertices[triangle].contains(&to))
            .filter_map(normal)
            .collect();
        // This is (1 − cosine) / 2, without the rounding error that a cosine near 1 has.
        let deviation = |own: Vec3A| {
            edge_normals
                .iter()
                .map(|other| 0.25 * other.distance_squared(own))
                .fold(1.0, f32::min)
        };
        let curvature = mesh
            .fan(from)
            .iter()
            .filter_map(normal)
            .map(deviation)
            .fold(0.0, f32::max);
        mesh.distance([from, to]) * curvature
    }

    /// How far the region outlines through `from` move: its distance from what each of their edges
    /// becomes, times the difference in color across that edge.
    fn outline_shift(&self, state: &SimplifyState, [from, to]: [VertexId; 2]) -> f32 {
        if !self.on_border[from] {
            return 0.0;
        }
        let mesh = &state.mesh;
        // Each side of each edge at `from`: the edge's other vertex, and the region on that side.
        let mut sides: SmallVec<[(VertexId, u32); 24]> = SmallVec::new();
        for &triangle in mesh.fan(from) {
            for other in mesh.vertices[triangle] {
                if other != from && other != to {
                    sides.push((other, self.segmentation.of_triangle[triangle]));
                }
            }
        }
        sides.sort_unstable();
        let color = |region: u32| self.segmentation.regions[region as usize].color;
        let [point, start] = [from, to].map(|vertex| mesh.positions[vertex]);
        let mut max_shift = 0.0f32;
        for &[(vertex, left), (next_vertex, right)] in sides.array_windows() {
            if vertex != next_vertex || left == right {
                continue;
            }
            let edge = mesh.positions[vertex] - start;
            let along = (point - start).dot(edge) / edge.length_squared().max(f32::MIN_POSITIVE);
            let distance = point.distance(start + edge * along.clamp(0.0, 1.0));
            max_shift = max_shift.max(color(left).distance(color(right)) * distance);
        }
        max_shift
    }
}

/// How far the normals of the triangles that stretch to `to` would be from the source's. A vertex
/// keeps its own normal, so one in a crease would spread its shading over them.
fn shading_error(state: &SimplifyState, ring: &OneRing, to: VertexId) -> f32 {
    let (mesh, source) = (&state.mesh, state.reference.mesh);
    let weight = state.settings.weights.normal;
    if weight == 0.0 || ring.removed.is_empty() {
        return 0.0;
    }
    let normal_columns =
        |wedge: WedgeId| source.layouts[source.wedges[wedge].part].range_of(&Semantic::Normal);
    let mut integral = 0.0f32;
    for face in &ring.surviving {
        if ring.ends[face.end] == to || source.triangles[face.triangle].faceted {
            continue;
        }
        let Some(columns) = normal_columns(face.wedge) else {
            continue;
        };
        // If a removed face shares the face's wedge, that wedge merges into the one at `to`.
        let apex_wedge = ring
            .removed
            .iter()
            .find(|&&triangle| mesh.wedges[triangle].contains(&face.wedge))
            .and_then(|&triangle| mesh.wedge_at(triangle, to))
            .unwrap_or(face.wedge);
        let new_normals = [apex_wedge, face.outer_wedges[0], face.outer_wedges[1]]
            .map(|wedge| Vec3A::from_slice(&mesh.row(wedge)[columns.clone()]));
        let corners = [to, face.outer[0], face.outer[1]].map(|vertex| mesh.positions[vertex]);
        let [a, b, c] = corners;
        let area = 0.5 * (b - a).cross(c - a).length();
        // Three-point quadrature. Each search of the source starts where the last one ended.
        let mut closest = face.triangle;
        for corner in Vec3A::AXES {
            let barycentric = (corner * 3.0 + 1.0) / 6.0;
            let point = interpolate(corners, barycentric);
            closest = state
                .reference
                .surface
                .closest_triangle(point, closest, 0.02 * area)
                .triangle;
            let wedges = source.triangles[closest].corners;
            let Some(columns) = normal_columns(wedges[0]) else {
                continue;
            };
            let on_source = closest_point(point, source.corners_of(closest).map(Vec3A::from));
            let source_normals =
                wedges.map(|wedge| Vec3A::from_slice(&source.row(wedge)[columns.clone()]));
            let source_normal = interpolate(source_normals, on_source.weights).normalize_or_zero();
            let new_normal = interpolate(new_normals, barycentric).normalize_or_zero();
            integral += source_normal.distance_squared(new_normal) * area / 3.0;
        }
    }
    weight * integral.sqrt()
}

fn is_virtual_edge(state: &SimplifyState, [from, to]: [VertexId; 2]) -> bool {
    let mut fan = state.mesh.fan(from).iter();
    fan.all(|&triangle| !state.mesh.vertices[triangle].contains(&to))
}

fn interpolate([a, b, c]: [Vec3A; 3], barycentric: Vec3A) -> Vec3A {
    a * barycentric.x + b * barycentric.y + c * barycentric.z
}

/// Whether a triangle at `from` would need UVs that no vertex of the source has.
fn leaves_seam(state: &SimplifyState, [from, to]: [VertexId; 2]) -> bool {
    let (mesh, source) = (&state.mesh, state.reference.mesh);
    // The wedges at `from`, of the triangles on the edge or of the others.
    let wedges = |on_edge: bool| {
        mesh.fan(from)
            .iter()
            .filter(move |&&triangle| mesh.vertices[triangle].contains(&to) == on_edge)
            .filter_map(move |&triangle| mesh.wedge_at(triangle, from))
    };
    let uv = |wedge: WedgeId| {
        let range = source.layouts[source.wedges[wedge].part].range_of(&Semantic::Uv(0))?;
        Some(&mesh.row(wedge)[range])
    };
    wedges(false).any(|surviving| {
        wedges(true).all(|removed| removed != surviving && uv(removed) != uv(surviving))
    })
}

impl CostModel for RegionsMethod<'_> {
    const PASS_FRACTION: f32 = 0.04;
    const NEGLIGIBLE_COST: f32 = 2e-6;
    type Scratch = ();
    type Details = Tear;

    fn estimate(&self, state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
        self.directions(state, ends)
            .first()
            .map_or(f32::INFINITY, |&(cost, _)| cost)
    }

    fn cost_of_distance(&self, _: &SimplifyState, [a, b]: [VertexId; 2], distance: f32) -> f32 {
        MEAN_FRACTION * distance * self.weights[a].max(self.weights[b])
    }

    fn evaluate(
        &self,
        state: &SimplifyState,
        ring: &OneRing,
        tolerance: f32,
        _: &mut (),
    ) -> Result<CollapsePlan<Tear>, f32> {
        let mut min_cost = f32::INFINITY;
        for (cost, [from, to]) in self.directions(state, ring.ends) {
            if cost >= min_cost {
                break;
            }
            let position = state.mesh.positions[to];
            let cost = cost + self.weights[from] * shading_error(state, ring, to);
            let tear = self.tears.measure_tear(state, ring, position);
            let damage = flip_size(&state.mesh, ring, position).max(tear.distance);
            let cost = cost.max(self.cost_of_distance(state, ring.ends, damage));
            if cost <= tolerance {
                return Ok(CollapsePlan {
                    placement: position.into(),
                    cost,
                    details: tear,
                });
            }
            min_cost = min_cost.min(cost);
        }
        Err(min_cost)
    }

    fn receiving_faces(tear: &Tear) -> &[TriangleId] {
        QuadricMethod::receiving_faces(tear)
    }

    fn commit(&mut self, state: &SimplifyState, ring: &OneRing, plan: &CollapsePlan<Tear>, _: &()) {
        // Of two ends at the same position, either may be the one that keeps its id.
        self.on_border[ring.ends[0]] |= self.on_border[ring.ends[1]];
        self.tears.commit(state, ring, plan, &());
    }

    fn commit_thinning(
        &mut self,
        state: &SimplifyState,
        removed: &[TriangleId],
        receiver: TriangleId,
        distance: f32,
    ) {
        self.tears
            .commit_thinning(state, removed, receiver, distance);
    }
}
