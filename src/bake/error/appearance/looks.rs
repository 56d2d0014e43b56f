//! How a point of the surface looks, and what it costs to show another look in its place.

use crate::{
    bake::settings::ErrorWeights,
    geometry::{Adjacency, Bounds, DisjointSets, TriangleId},
    mesh::{Layout, PartId, Semantic, WedgeId, WeldedMesh},
};
use glam::{Vec2, Vec3A, Vec4};
use std::ops::Range;

/// A triangle that faces away from a sample counts as this many times its squared error when the
/// sample's counterpart is chosen, so that the two sides of a thin sheet are not taken for each other.
pub(crate) const OPPOSED_PENALTY: f32 = 4.0;
/// Where a texture is stretched beyond this share of its part's mean density, a slide counts as less.
const LEAST_DENSITY_SHARE: f32 = 0.25;
/// The same floor in UV units per diagonal of the mesh, for palettes, whose UVs hardly vary.
const LEAST_SPAN: f32 = 0.1;

/// A patch of one material over which the UVs are continuous.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chart(pub u32);

/// What is compared between two points. The normal and the colour are weighted.
#[derive(Clone, Copy, Default)]
pub(crate) struct CornerLook {
    pub uv: Vec2,
    pub normal: Vec3A,
    pub color: Vec4,
}

impl CornerLook {
    pub fn mix([a, b, c]: &[Self; 3], weights: Vec3A) -> Self {
        Self {
            uv: a.uv * weights.x + b.uv * weights.y + c.uv * weights.z,
            normal: a.normal * weights.x + b.normal * weights.y + c.normal * weights.z,
            color: a.color * weights.x + b.color * weights.y + c.color * weights.z,
        }
    }
}

struct Columns {
    /// Multiplies a slide of the part's texture or, if it has none, of its material's edge.
    chart_weight: f32,
    uv: Option<Range<usize>>,
    normal: Option<Range<usize>>,
    color: Option<Range<usize>>,
}

pub(crate) struct Looks {
    /// Whether there are textures or materials whose place on the surface counts.
    pub slides: bool,
    /// Whether there are normals or colours that count.
    pub shades: bool,
    pub weights: ErrorWeights,
    columns: Vec<Columns>,
    charts: Vec<Chart>,
    /// For each chart, the square of the error of losing it whole: about its width.
    limits: Vec<f32>,
    chart_weights: Vec<f32>,
    /// For each triangle, the factors of du², du·dv and dv² in a slide's square.
    metrics: Vec<[f32; 3]>,
}

impl Looks {
    /// `texture_weights` has one for each part.
    pub fn new(
        mesh: &WeldedMesh,
        neighbours: &Adjacency,
        diagonal: f32,
        weights: ErrorWeights,
        texture_weights: impl Iterator<Item = f32>,
    ) -> Self {
        let columns_of = |(layout, texture): (&Layout, f32)| {
            let counted =
                |semantic, weight: f32| layout.range_of(&semantic).filter(|_| weight > 0.0);
            Columns {
                uv: counted(Semantic::Uv(0), texture),
                chart_weight: counted(Semantic::Uv(0), texture).map_or(weights.color, |_| texture),
                normal: counted(Semantic::Normal, weights.normal),
                color: counted(Semantic::Color(0), weights.color),
            }
        };
        let columns: Vec<_> = mesh
            .layouts
            .iter()
            .zip(texture_weights)
            .map(columns_of)
            .collect();
        let mut looks = Self {
            slides: columns.iter().any(|part| part.uv.is_some())
                || (columns.len() > 1 && weights.color > 0.0),
            shades: columns
                .iter()
                .any(|part| part.normal.is_some() || part.color.is_some()),
            weights,
            columns,
            charts: Vec::new(),
            limits: Vec::new(),
            chart_weights: Vec::new(),
            metrics: Vec::new(),
        };
        if looks.slides {
            looks.find_charts(mesh, neighbours);
            looks.find_metrics(mesh, diagonal);
        }
        looks
    }

    /// Values that are not finite count as 0.
    #[inline(always)]
    pub fn corner(&self, part: PartId, row: &[f32]) -> CornerLook {
        let finite =
            |values: Vec4| Vec4::select(values.abs().cmplt(Vec4::splat(1e12)), values, Vec4::ZERO);
        let read = |range: &Option<Range<usize>>| match row[range.clone().unwrap_or_default()] {
            [] => Vec4::ZERO,
            [x] => finite(Vec4::new(x, 0.0, 0.0, 0.0)),
            [x, y] => finite(Vec4::new(x, y, 0.0, 0.0)),
            [x, y, z] => finite(Vec4::new(x, y, z, 0.0)),
            [x, y, z, w, ..] => finite(Vec4::new(x, y, z, w)),
        };
        let columns = &self.columns[part];
        let uv = read(&columns.uv);
        CornerLook {
            uv: Vec2::new(uv.x, uv.y),
            normal: Vec3A::from_vec4(read(&columns.normal)),
            color: read(&columns.color) * self.weights.color,
        }
    }

    #[inline]
    pub fn source_corners(&self, mesh: &WeldedMesh, triangle: TriangleId) -> [CornerLook; 3] {
        let part = mesh.part_of(triangle);
        let [a, b, c] = mesh.triangles[triangle].corners;
        let look = |wedge| self.corner(part, mesh.row(wedge));
        [look(a), look(b), look(c)]
    }

    /// A triangle keeps its chart through every collapse.
    pub fn chart(&self, triangle: TriangleId) -> Chart {
        self.charts
            .get(triangle.index())
            .copied()
            .unwrap_or_default()
    }

    pub fn limit_squared(&self, triangle: TriangleId) -> f32 {
        self.limits
            .get(self.chart(triangle).0 as usize)
            .copied()
            .unwrap_or(0.0)
    }

    pub fn chart_weight(&self, triangle: TriangleId) -> f32 {
        self.chart_weights
            .get(self.chart(triangle).0 as usize)
            .copied()
            .unwrap_or(0.0)
    }

    pub fn metric(&self, triangle: TriangleId) -> [f32; 3] {
        self.metrics
            .get(triangle.index())
            .copied()
            .unwrap_or_default()
    }

    /// The square of how far the texture has slid, where a point of `source` is shown by a point
    /// of `shown` whose UV differs by `shift`.
    pub fn slide_squared(&self, source: TriangleId, shown: TriangleId, shift: Vec2) -> f32 {
        let limit = self.limit_squared(source);
        if self.chart(source) != self.chart(shown) {
            return limit;
        }
        let [uu, uv, vv] = self.metric(source);
        (uu * shift.x * shift.x + uv * shift.x * shift.y + vv * shift.y * shift.y).min(limit)
    }

    /// Summed over an area, this is the square of the shading error.
    pub fn contrast_squared(&self, source: &CornerLook, shown: &CornerLook) -> f32 {
        let turn = source
            .normal
            .normalize_or_zero()
            .distance_squared(shown.normal.normalize_or_zero());
        turn * self.weights.normal.powi(2)
            + (source.color - shown.color).abs().max_element().powi(2)
    }

    fn find_charts(&mut self, mesh: &WeldedMesh, neighbours: &Adjacency) {
        let continuous = |a: WedgeId, b: WedgeId| {
            let part = mesh.wedges[a].part;
            let textured = self.columns[part].uv.is_some();
            let mut uvs = mesh.layouts[part]
                .ranges()
                .filter(|(column, _)| matches!(column.semantic, Semantic::Uv(_)));
            let same = |range: Range<usize>| mesh.row(a)[range.clone()] == mesh.row(b)[range];
            a == b
                || (part == mesh.wedges[b].part && (!textured || uvs.all(|(_, range)| same(range))))
        };
        let mut sets = DisjointSets::new(mesh.triangles.len());
        for triangle in mesh.triangle_ids() {
            let wedges = mesh.triangles[triangle].corners;
            for edge in 0..3 {
                let next = (edge + 1) % 3;
                let joined = neighbours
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
                    sets.join(triangle.index(), other.index());
                }
            }
        }
        let mut sizes: Vec<(f32, Bounds)> = Vec::new();
        for triangle in mesh.triangle_ids() {
            let first = sets.find(triangle.index());
            let chart = self.charts.get(first).copied().unwrap_or_else(|| {
                self.chart_weights
                    .push(self.columns[mesh.part_of(triangle)].chart_weight);
                sizes.push((0.0, Bounds::around(mesh.corners_of(triangle))));
                Chart(sizes.len() as u32 - 1)
            });
            self.charts.push(chart);
            let (area, bounds) = &mut sizes[chart.0 as usize];
            *area += mesh.area_of(triangle);
            *bounds = Bounds::around(
                [bounds.min, bounds.max]
                    .into_iter()
                    .chain(mesh.corners_of(triangle)),
            );
        }
        // The area over the length is a strip's width, and about a disc's radius.
        let width = |area: f32, bounds: Bounds| (area / bounds.diagonal()).min(area.sqrt());
        self.limits = sizes
            .into_iter()
            .zip(&self.chart_weights)
            .map(|((area, bounds), weight)| (width(area, bounds) * weight).powi(2))
            .collect();
    }

    fn find_metrics(&mut self, mesh: &WeldedMesh, diagonal: f32) {
        let uvs = |triangle| self.source_corners(mesh, triangle).map(|corner| corner.uv);
        let mut areas = vec![(0.0, 0.0); mesh.layouts.len()];
        for triangle in mesh.triangle_ids() {
            let [a, b, c] = uvs(triangle);
            let (in_texture, in_space) = &mut areas[mesh.part_of(triangle)];
            *in_texture += 0.5 * (b - a).perp_dot(c - a).abs();
            *in_space += mesh.area_of(triangle);
        }
        let least = LEAST_SPAN / diagonal;
        let metric = |triangle| {
            let (in_texture, in_space): (f32, f32) = areas[mesh.part_of(triangle)];
            let floor =
                f64::from((LEAST_DENSITY_SHARE * (in_texture / in_space).sqrt()).max(least))
                    .powi(2);
            let [a, b, c] = uvs(triangle);
            let [to_b, to_c] = mesh.gradients_of(triangle);
            let (u, v) = (
                to_b * (b.x - a.x) + to_c * (c.x - a.x),
                to_b * (b.y - a.y) + to_c * (c.y - a.y),
            );
            let (u, v) = (u.as_dvec3(), v.as_dvec3());
            let (uu, uv, vv) = (u.dot(u) + floor, u.dot(v), v.dot(v) + floor);
            let factor = f64::from(self.chart_weight(triangle)).powi(2) / (uu * vv - uv * uv);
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
