//! Charts, and the texture deviation within them: how far a point is from the one that shows its UV.

use crate::{
    geometry::{Adjacency, Bounds, DisjointSets, TriangleId},
    mesh::{PartId, WedgeId, WeldedMesh},
};
use glam::{Vec2, Vec3A};
use std::ops::Range;

/// A floor on UV density, as a fraction of the part's mean. Without it, a tiny change of UV on a
/// stretched texture would count as a huge deviation.
const MIN_DENSITY_FRACTION: f32 = 0.25;
/// A second floor, in UV units for each diagonal of the mesh. It is for palette textures, whose UVs
/// hardly vary.
const MIN_UV_SPAN: f32 = 0.1;

/// A connected patch of one material over which the UVs are continuous.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chart(pub u32);

/// How one UV set counts in one part.
#[derive(Clone)]
pub(super) struct PartUvs {
    /// Where the part's rows hold the set, if they do.
    pub columns: Option<Range<usize>>,
    /// The values that must be equal on both sides of an edge within a chart.
    pub seam_columns: Vec<Range<usize>>,
    /// The weight of the texture deviation or, with no UVs, of a shift of the material's border.
    pub weight: f32,
    /// No weighted deviation exceeds this.
    pub limit: f32,
}

/// The charts of one UV set. By default there are none, and no deviation.
#[derive(Default)]
pub(crate) struct Charts {
    parts: Vec<PartUvs>,
    /// By triangle.
    charts: Vec<Chart>,
    /// For each chart, its largest squared deviation: the error of losing it whole, which is about
    /// its width.
    max_deviations: Vec<f32>,
    weights: Vec<f32>,
    /// For each triangle, the coefficients of du², du·dv and dv² in the squared texture deviation.
    metrics: Vec<[f32; 3]>,
}

impl Charts {
    pub(super) fn new(
        mesh: &WeldedMesh,
        adjacency: &Adjacency,
        diagonal: f32,
        parts: Vec<PartUvs>,
    ) -> Self {
        let mut charts = Self {
            parts,
            ..Self::default()
        };
        charts.find_charts(mesh, adjacency);
        charts.find_metrics(mesh, diagonal);
        charts
    }

    /// A triangle keeps its chart through every collapse.
    pub fn of(&self, triangle: TriangleId) -> Chart {
        self.charts
            .get(triangle.index())
            .copied()
            .unwrap_or_default()
    }

    /// The largest squared texture deviation that a point of the triangle's chart can have.
    pub fn max_deviation_squared(&self, triangle: TriangleId) -> f32 {
        let chart = self.of(triangle).0 as usize;
        self.max_deviations.get(chart).copied().unwrap_or(0.0)
    }

    /// The weight of texture deviation in the triangle's chart.
    pub fn weight(&self, triangle: TriangleId) -> f32 {
        let chart = self.of(triangle).0 as usize;
        self.weights.get(chart).copied().unwrap_or(0.0)
    }

    /// The coefficients of du², du·dv and dv² in the triangle's squared texture deviation.
    pub fn uv_metric(&self, triangle: TriangleId) -> [f32; 3] {
        self.metrics
            .get(triangle.index())
            .copied()
            .unwrap_or_default()
    }

    /// The squared texture deviation, where a point of `source` is shown by a point of `shown`
    /// whose UV differs by `uv_offset`.
    pub fn deviation_squared(&self, source: TriangleId, shown: TriangleId, uv_offset: Vec2) -> f32 {
        let max_squared = self.max_deviation_squared(source);
        if self.of(source) != self.of(shown) {
            return max_squared;
        }
        let [uu, uv, vv] = self.uv_metric(source);
        (uu * uv_offset.x * uv_offset.x
            + uv * uv_offset.x * uv_offset.y
            + vv * uv_offset.y * uv_offset.y)
            .min(max_squared)
    }

    /// The UV at a point of a triangle with these rows at its corners.
    pub(super) fn uv_at(&self, part: PartId, rows: [&[f32]; 3], weights: Vec3A) -> Vec2 {
        let [a, b, c] = rows.map(|row| self.uv(part, row));
        a * weights.x + b * weights.y + c * weights.z
    }

    /// Values that are huge or not finite count as 0.
    fn uv(&self, part: PartId, row: &[f32]) -> Vec2 {
        let columns = self.parts[part].columns.clone();
        let uv = columns.map_or(Vec2::ZERO, |columns| Vec2::from_slice(&row[columns]));
        Vec2::select(uv.abs().cmplt(Vec2::splat(1e12)), uv, Vec2::ZERO)
    }

    /// Groups the triangles into charts, and gives each chart its weight and its largest deviation.
    fn find_charts(&mut self, mesh: &WeldedMesh, adjacency: &Adjacency) {
        let continuous = |a: WedgeId, b: WedgeId| {
            let part = mesh.wedges[a].part;
            let same =
                |range: &Range<usize>| mesh.row(a)[range.clone()] == mesh.row(b)[range.clone()];
            a == b
                || (part == mesh.wedges[b].part && self.parts[part].seam_columns.iter().all(same))
        };
        let mut sets = DisjointSets::new(mesh.triangles.len());
        for triangle in mesh.triangle_ids() {
            let wedges = mesh.triangles[triangle].corners;
            for edge in 0..3 {
                let next = (edge + 1) % 3;
                let joined = adjacency
                    .across(triangle, edge)
                    .map(|(other, _)| other)
                    .filter(|&other| {
                        [wedges[edge], wedges[next]].into_iter().all(|wedge| {
                            let at_vertex = |&theirs: &WedgeId| {
                                mesh.wedges[theirs].vertex == mesh.wedges[wedge].vertex
                            };
                            let theirs = mesh.triangles[other].corners.into_iter().find(at_vertex);
                            theirs.is_some_and(|theirs| continuous(wedge, theirs))
                        })
                    });
                if let Some(other) = joined {
                    sets.union(triangle.index(), other.index());
                }
            }
        }
        let mut sizes: Vec<(f32, Bounds, PartId)> = Vec::new();
        for triangle in mesh.triangle_ids() {
            let first = sets.find(triangle.index());
            let chart = self.charts.get(first).copied().unwrap_or_else(|| {
                let bounds = Bounds::around(mesh.corners_of(triangle));
                sizes.push((0.0, bounds, mesh.part_of(triangle)));
                Chart(sizes.len() as u32 - 1)
            });
            self.charts.push(chart);
            let (area, bounds, _) = &mut sizes[chart.0 as usize];
            *area += mesh.area_of(triangle);
            *bounds = bounds.union(Bounds::around(mesh.corners_of(triangle)));
        }
        // The area over the length is a strip's width, and about a disc's radius.
        let width = |area: f32, bounds: Bounds| (area / bounds.diagonal()).min(area.sqrt());
        for (area, bounds, part) in sizes {
            let PartUvs { weight, limit, .. } = self.parts[part];
            self.weights.push(weight);
            self.max_deviations
                .push((width(area, bounds) * weight).min(limit).powi(2));
        }
    }

    /// Inverts each triangle's metric tensor of the map from surface to UV, so that a difference of
    /// UVs becomes a distance on the surface.
    fn find_metrics(&mut self, mesh: &WeldedMesh, diagonal: f32) {
        let uvs = |triangle: TriangleId| {
            let (part, corners) = (mesh.part_of(triangle), mesh.triangles[triangle].corners);
            corners.map(|wedge| self.uv(part, mesh.row(wedge)))
        };
        let mut areas = vec![(0.0, 0.0); mesh.layouts.len()];
        for triangle in mesh.triangle_ids() {
            let [a, b, c] = uvs(triangle);
            let (uv_area, surface_area) = &mut areas[mesh.part_of(triangle)];
            *uv_area += 0.5 * (b - a).perp_dot(c - a).abs();
            *surface_area += mesh.area_of(triangle);
        }
        let min_density = MIN_UV_SPAN / diagonal;
        let metric = |triangle| {
            let (uv_area, surface_area): (f32, f32) = areas[mesh.part_of(triangle)];
            let floor = f64::from(
                (MIN_DENSITY_FRACTION * (uv_area / surface_area).sqrt()).max(min_density),
            )
            .powi(2);
            let [a, b, c] = uvs(triangle);
            let [to_b, to_c] = mesh.barycentric_gradients_of(triangle);
            // The gradients of u and v on the surface.
            let u = (to_b * (b.x - a.x) + to_c * (c.x - a.x)).as_dvec3();
            let v = (to_b * (b.y - a.y) + to_c * (c.y - a.y)).as_dvec3();
            let (uu, uv, vv) = (u.dot(u) + floor, u.dot(v), v.dot(v) + floor);
            let factor = f64::from(self.weight(triangle)).powi(2) / (uu * vv - uv * uv);
            let metric = [vv, -2.0 * uv, uu].map(|entry| (entry * factor) as f32);
            if metric.iter().all(|entry| entry.is_finite()) {
                metric
            } else {
                [0.0; 3]
            }
        };
        self.metrics = mesh.triangle_ids().map(metric).collect();
    }
}
