//! The `Regions` method, after Wu and Ye. One end of an edge moves onto the other, at the cost that
//! Melax gives in "A Simple, Fast, and Effective Polygon Reduction Algorithm", times the weight of
//! its region.
//!
//! That cost sees only the present triangles, so small errors would add up unseen. The distance from
//! the source, and the shift of outlines and of normals, are added to it.

use super::{
    legality::flip_size,
    pricing::{Model, Plan, Pricing},
    quadric::Quadric,
    quadric_method::{QuadricMethod, Tear, quadric},
    star::Star,
};
use crate::{
    bake::regions::Segmentation,
    geometry::{TriangleId, VertexId, closest_point},
    mesh::{Semantic, WedgeId},
};
use glam::Vec3A;
use smallvec::SmallVec;

/// The terms of the cost are means, which are about this share of the largest distance.
const MEAN_SHARE: f32 = 0.4;
/// A collapse that takes a vertex off a seam of the texture costs this many times as much.
const OFF_SEAM: f32 = 4.0;

pub(super) struct RegionsMethod<'a> {
    segmentation: &'a Segmentation,
    /// By vertex: the largest of its regions'.
    weights: Vec<f32>,
    /// By vertex: whether it is on the border of a region, or of the mesh.
    on_border: Vec<bool>,
    /// It keeps track of the parts that vanish.
    tears: QuadricMethod,
}

impl<'a> RegionsMethod<'a> {
    pub fn new(model: &Model, segmentation: &'a Segmentation) -> Self {
        let (mesh, neighbours) = (&model.mesh, &model.reference.surface.neighbours);
        let mut weights = vec![0.0f32; mesh.positions.len()];
        let mut on_border = vec![false; mesh.positions.len()];
        for triangle in mesh.live_triangles() {
            let (region, vertices) = (segmentation.of_triangle[triangle], mesh.vertices[triangle]);
            for (edge, vertex) in vertices.into_iter().enumerate() {
                weights[vertex] = weights[vertex].max(segmentation.regions[region as usize].weight);
                let across = neighbours.across(triangle, edge);
                if across.is_none_or(|(other, _)| segmentation.of_triangle[other] != region) {
                    on_border[vertex] = true;
                    on_border[vertices[(edge + 1) % 3]] = true;
                }
            }
        }
        Self {
            segmentation,
            weights,
            on_border,
            tears: QuadricMethod::new(model),
        }
    }

    /// Each way that the edge may collapse, cheapest first: its cost, the end that goes, and the one that stays.
    fn moves(&self, model: &Model, [a, b]: [VertexId; 2]) -> SmallVec<[(f32, [VertexId; 2]); 2]> {
        let memory = quadric(model, [a, b]);
        let is_allowed = |&[from, to]: &[VertexId; 2]| {
            !model.locked[from] && (self.on_border[to] || !self.on_border[from])
        };
        let allowed = [[a, b], [b, a]].into_iter().filter(is_allowed);
        let mut moves: SmallVec<[_; 2]> = allowed
            .map(|it| (self.cost(model, it, &memory), it))
            .collect();
        moves.sort_by(|first, second| first.0.total_cmp(&second.0));
        moves
    }

    fn cost(
        &self,
        model: &Model,
        ends @ [from, to]: [VertexId; 2],
        (quadric, area): &(Quadric, f64),
    ) -> f32 {
        if is_bridge(model, ends) {
            return model.mesh.positions[from].distance(model.mesh.positions[to])
                * self.weights[from];
        }
        let integral = quadric.at(model.quadrics.local(model.mesh.positions[to]));
        let drift = (integral / area.max(1e-30)).sqrt() as f32;
        let cost = self.melax(model, ends) + drift + self.outline_shift(model, ends);
        let seam = if leaves_seam(model, ends) {
            OFF_SEAM
        } else {
            1.0
        };
        cost * self.weights[from] * seam
    }

    /// The edge's length, times how far the worst triangle at `from` faces away from those on the edge.
    fn melax(&self, model: &Model, [from, to]: [VertexId; 2]) -> f32 {
        let mesh = &model.mesh;
        let normal = |&triangle: &TriangleId| {
            let [a, b, c] = mesh.vertices[triangle].map(|it| self.segmentation.smoothed[it]);
            (b - a).cross(c - a).try_normalize()
        };
        let on_edge = mesh
            .fan(from)
            .iter()
            .filter(|&&it| mesh.vertices[it].contains(&to));
        let sides: SmallVec<[Vec3A; 2]> = on_edge.filter_map(normal).collect();
        // This is (1 − cosine) / 2, without the rounding that a cosine near 1 has.
        let turn = |own: Vec3A| {
            let turns = sides.iter().map(|side| 0.25 * side.distance_squared(own));
            turns.fold(1.0, f32::min)
        };
        let curvature = mesh
            .fan(from)
            .iter()
            .filter_map(normal)
            .map(turn)
            .fold(0.0, f32::max);
        mesh.positions[from].distance(mesh.positions[to]) * curvature
    }

    /// How far the outlines through `from` move: its distance from what each of their edges becomes,
    /// times the difference in colour across that edge.
    fn outline_shift(&self, model: &Model, [from, to]: [VertexId; 2]) -> f32 {
        if !self.on_border[from] {
            return 0.0;
        }
        let mesh = &model.mesh;
        let mut sides: SmallVec<[(VertexId, u32); 24]> = SmallVec::new();
        for &triangle in mesh.fan(from) {
            let others = mesh.vertices[triangle]
                .into_iter()
                .filter(|&it| it != from && it != to);
            sides.extend(others.map(|other| (other, self.segmentation.of_triangle[triangle])));
        }
        sides.sort_unstable();
        let outlines = (sides.array_windows()).filter(|[a, b]| a.0 == b.0 && a.1 != b.1);
        let [point, start] = [from, to].map(|vertex| mesh.positions[vertex]);
        let shifts = outlines.map(|[(other, left), (_, right)]| {
            let [left, right] =
                [left, right].map(|&it| self.segmentation.regions[it as usize].color);
            let along = mesh.positions[*other] - start;
            let share = (point - start).dot(along) / along.length_squared().max(f32::MIN_POSITIVE);
            left.distance(right) * point.distance(start + along * share.clamp(0.0, 1.0))
        });
        shifts.fold(0.0, f32::max)
    }
}

/// How far the normals of the triangles that stretch to `to` would be from the source's. A vertex
/// keeps its own normal, so one in a crease would spread its shadow.
fn shading_error(model: &Model, star: &Star, to: VertexId) -> f32 {
    let (mesh, source) = (&model.mesh, model.reference.mesh);
    let weight = model.settings.weights.normal;
    if weight == 0.0 || star.dying.is_empty() {
        return 0.0;
    }
    let normals =
        |wedge: WedgeId| source.layouts[source.wedges[wedge].part].range_of(&Semantic::Normal);
    let mut sum = 0.0f32;
    for blade in star
        .blades
        .iter()
        .filter(|blade| star.ends[blade.end] != to)
    {
        let is_smooth = !source.triangles[blade.triangle].faceted;
        let Some(range) = normals(blade.wedge).filter(|_| is_smooth) else {
            continue;
        };
        let leads = |&&triangle: &&TriangleId| mesh.wedges[triangle].contains(&blade.wedge);
        let apex = star
            .dying
            .iter()
            .find(leads)
            .and_then(|&it| mesh.wedge_at(it, to));
        let shown = [
            apex.unwrap_or(blade.wedge),
            blade.rim_wedges[0],
            blade.rim_wedges[1],
        ]
        .map(|wedge| Vec3A::from_slice(&mesh.row(wedge)[range.clone()]));
        let corners = [to, blade.rim[0], blade.rim[1]].map(|vertex| mesh.positions[vertex]);
        let area = 0.5
            * (corners[1] - corners[0])
                .cross(corners[2] - corners[0])
                .length();
        let mut start = blade.triangle;
        for nearest in Vec3A::AXES {
            let weights = (nearest * 3.0 + 1.0) / 6.0;
            let point = mix(corners, weights);
            let foot = model.reference.surface.foot(point, start, 0.02 * area);
            start = foot.triangle;
            let wedges = source.triangles[start].corners;
            let Some(range) = normals(wedges[0]) else {
                continue;
            };
            let there = closest_point(point, source.corners_of(start).map(Vec3A::from)).weights;
            let own = wedges.map(|wedge| Vec3A::from_slice(&source.row(wedge)[range.clone()]));
            let turn = (mix(own, there).normalize_or_zero())
                .distance_squared(mix(shown, weights).normalize_or_zero());
            sum += turn * area / 3.0;
        }
    }
    weight * sum.sqrt()
}

/// Whether no edge joins the ends. Closing a gap moves nothing further than the gap is wide.
fn is_bridge(model: &Model, [from, to]: [VertexId; 2]) -> bool {
    let mut fan = model.mesh.fan(from).iter();
    fan.all(|&triangle| !model.mesh.vertices[triangle].contains(&to))
}

fn mix([a, b, c]: [Vec3A; 3], weights: Vec3A) -> Vec3A {
    a * weights.x + b * weights.y + c * weights.z
}

/// Whether a triangle at `from` would need texture coordinates that no vertex of the source has.
fn leaves_seam(model: &Model, [from, to]: [VertexId; 2]) -> bool {
    let (mesh, source) = (&model.mesh, model.reference.mesh);
    let wedges = |on_edge: bool| {
        let fan = mesh.fan(from).iter();
        let triangles = fan.filter(move |&&it| mesh.vertices[it].contains(&to) == on_edge);
        triangles.filter_map(move |&triangle| mesh.wedge_at(triangle, from))
    };
    let uv = |wedge: WedgeId| {
        let range = source.layouts[source.wedges[wedge].part].range_of(&Semantic::Uv(0))?;
        Some(&mesh.row(wedge)[range])
    };
    wedges(false).any(|own| wedges(true).all(|led| led != own && uv(led) != uv(own)))
}

impl Pricing for RegionsMethod<'_> {
    const PASS_SHARE: f32 = 0.04;
    const FREE_COST: f32 = 2e-6;
    const THINS_FOLIAGE: bool = false;
    type Scratch = ();
    type Notes = Tear;

    fn estimate(&self, model: &Model, ends: [VertexId; 2]) -> f32 {
        self.moves(model, ends)
            .first()
            .map_or(f32::INFINITY, |it| it.0)
    }

    fn cost_of_distance(&self, _: &Model, [a, b]: [VertexId; 2], distance: f32) -> f32 {
        MEAN_SHARE * distance * self.weights[a].max(self.weights[b])
    }

    fn price(
        &self,
        model: &Model,
        star: &Star,
        tolerance: f32,
        _: &mut (),
    ) -> Result<Plan<Tear>, f32> {
        let mut least = f32::INFINITY;
        for (cost, [from, to]) in self.moves(model, star.ends) {
            if cost >= least {
                break;
            }
            let position = model.mesh.positions[to];
            let cost = cost + self.weights[from] * shading_error(model, star, to);
            let notes = self.tears.tear(model, star, position);
            let spoiled = flip_size(&model.mesh, star, position).max(notes.distance);
            let cost = cost.max(self.cost_of_distance(model, star.ends, spoiled));
            if cost <= tolerance {
                let seat = position.into();
                return Ok(Plan { seat, cost, notes });
            }
            least = least.min(cost);
        }
        Err(least)
    }

    fn heirs(notes: &Tear) -> &[TriangleId] {
        QuadricMethod::heirs(notes)
    }

    fn commit(&mut self, model: &Model, star: &Star, plan: &Plan<Tear>, _: &()) {
        // Of two ends at one place, either may be the one that stays.
        self.on_border[star.ends[0]] |= self.on_border[star.ends[1]];
        self.tears.commit(model, star, plan, &());
    }

    fn bequeath(&mut self, model: &Model, lost: &[TriangleId], heir: TriangleId, distance: f32) {
        self.tears.bequeath(model, lost, heir, distance);
    }
}
