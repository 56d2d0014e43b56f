//! The attribute metrics: texture deviation and shading error, and the charts that texture
//! deviation is measured within.

use crate::{
    bake::settings::ErrorWeights,
    geometry::{Adjacency, Bounds, DisjointSets, TriangleId},
    mesh::{PartId, PartLayout, Semantic, WedgeId, WeldedMesh},
};
use glam::{Vec2, Vec3A, Vec4};
use std::ops::Range;

/// When a sample's corresponding point is chosen, the squared error of a triangle that faces the
/// other way is multiplied by this, so that the two sides of a thin sheet are not confused.
pub(crate) const BACKFACE_PENALTY: f32 = 4.0;
/// A floor on UV density, as a fraction of the part's mean. Without it, a tiny change of UV on a
/// stretched texture would count as a huge deviation.
const MIN_DENSITY_FRACTION: f32 = 0.25;
/// A second floor, in UV units for each diagonal of the mesh. It is for palette textures, whose UVs
/// hardly vary.
const MIN_UV_SPAN: f32 = 0.1;

/// A connected patch of one material over which the UVs are continuous.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chart(pub u32);

/// The attributes that are compared between two points. The color is already multiplied by its
/// weight.
#[derive(Clone, Copy, Default)]
pub(crate) struct CornerAttributes {
    pub uv: Vec2,
    pub normal: Vec3A,
    pub color: Vec4,
}

impl CornerAttributes {
    /// Barycentric interpolation.
    pub fn interpolate([a, b, c]: &[Self; 3], weights: Vec3A) -> Self {
        Self {
            uv: a.uv * weights.x + b.uv * weights.y + c.uv * weights.z,
            normal: a.normal * weights.x + b.normal * weights.y + c.normal * weights.z,
            color: a.color * weights.x + b.color * weights.y + c.color * weights.z,
        }
    }
}

/// Where a part's rows hold the attributes that count. One whose weight is zero is `None`.
struct AttributeColumns {
    /// The weight of the part's texture deviation or, if it has no UVs, of a shift of its
    /// material's border.
    chart_weight: f32,
    uv: Option<Range<usize>>,
    normal: Option<Range<usize>>,
    color: Option<Range<usize>>,
}

/// Turns differences of attributes into squared distances.
pub(crate) struct AttributeMetric {
    /// Whether texture deviation counts: there are weighted UVs, or several materials.
    pub has_texture_deviation: bool,
    /// Whether shading error counts: there are weighted normals or colors.
    pub has_shading_error: bool,
    pub weights: ErrorWeights,
    /// By part.
    columns: Vec<AttributeColumns>,
    /// By triangle. This and the lists below are empty unless texture deviation counts.
    charts: Vec<Chart>,
    /// For each chart, its largest squared deviation: the error of losing it whole, which is about
    /// its width.
    max_deviations: Vec<f32>,
    chart_weights: Vec<f32>,
    /// For each triangle, the coefficients of du², du·dv and dv² in the squared texture deviation.
    metrics: Vec<[f32; 3]>,
}

impl AttributeMetric {
    /// `texture_weights` has a weight for each part.
    pub fn new(
        mesh: &WeldedMesh,
        adjacency: &Adjacency,
        diagonal: f32,
        weights: ErrorWeights,
        texture_weights: impl Iterator<Item = f32>,
    ) -> Self {
        let columns_of = |(layout, texture): (&PartLayout, f32)| {
            let counted =
                |semantic, weight: f32| layout.range_of(&semantic).filter(|_| weight > 0.0);
            AttributeColumns {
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
        let mut metric = Self {
            has_texture_deviation: columns.iter().any(|part| part.uv.is_some())
                || (columns.len() > 1 && weights.color > 0.0),
            has_shading_error: columns
                .iter()
                .any(|part| part.normal.is_some() || part.color.is_some()),
            weights,
            columns,
            charts: Vec::new(),
            max_deviations: Vec::new(),
            chart_weights: Vec::new(),
            metrics: Vec::new(),
        };
        if metric.has_texture_deviation {
            metric.find_charts(mesh, adjacency);
            metric.find_metrics(mesh, diagonal);
        }
        metric
    }

    /// Reads a wedge's attributes from its row. Values that are huge or not finite count as 0.
    #[inline(always)]
    pub fn corner(&self, part: PartId, row: &[f32]) -> CornerAttributes {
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
        CornerAttributes {
            uv: Vec2::new(uv.x, uv.y),
            normal: Vec3A::from_vec4(read(&columns.normal)),
            color: read(&columns.color) * self.weights.color,
        }
    }

    /// The attributes at the corners of a source triangle.
    #[inline]
    pub fn source_corners(&self, mesh: &WeldedMesh, triangle: TriangleId) -> [CornerAttributes; 3] {
        let part = mesh.part_of(triangle);
        let [a, b, c] = mesh.triangles[triangle].corners;
        let read = |wedge| self.corner(part, mesh.row(wedge));
        [read(a), read(b), read(c)]
    }

    /// A triangle keeps its chart through every collapse.
    pub fn chart(&self, triangle: TriangleId) -> Chart {
        self.charts
            .get(triangle.index())
            .copied()
            .unwrap_or_default()
    }

    /// The largest squared texture deviation that a point of the triangle's chart can have.
    pub fn max_deviation_squared(&self, triangle: TriangleId) -> f32 {
        self.max_deviations
            .get(self.chart(triangle).0 as usize)
            .copied()
            .unwrap_or(0.0)
    }

    /// The weight of texture deviation in the triangle's chart.
    pub fn chart_weight(&self, triangle: TriangleId) -> f32 {
        self.chart_weights
            .get(self.chart(triangle).0 as usize)
            .copied()
            .unwrap_or(0.0)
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
    pub fn texture_deviation_squared(
        &self,
        source: TriangleId,
        shown: TriangleId,
        uv_offset: Vec2,
    ) -> f32 {
        let max_squared = self.max_deviation_squared(source);
        if self.chart(source) != self.chart(shown) {
            return max_squared;
        }
        let [uu, uv, vv] = self.uv_metric(source);
        (uu * uv_offset.x * uv_offset.x
            + uv * uv_offset.x * uv_offset.y
            + vv * uv_offset.y * uv_offset.y)
            .min(max_squared)
    }

    /// The squared shading error for each unit of area.
    pub fn shading_error_squared(
        &self,
        source: &CornerAttributes,
        shown: &CornerAttributes,
    ) -> f32 {
        let normal_change = source
            .normal
            .normalize_or_zero()
            .distance_squared(shown.normal.normalize_or_zero());
        normal_change * self.weights.normal.powi(2)
            + (source.color - shown.color).abs().max_element().powi(2)
    }

    /// Groups the triangles into charts, and gives each chart its weight and its largest deviation.
    fn find_charts(&mut self, mesh: &WeldedMesh, adjacency: &Adjacency) {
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
            *bounds = bounds.union(Bounds::around(mesh.corners_of(triangle)));
        }
        // The area over the length is a strip's width, and about a disc's radius.
        let width = |area: f32, bounds: Bounds| (area / bounds.diagonal()).min(area.sqrt());
        self.max_deviations = sizes
            .into_iter()
            .zip(&self.chart_weights)
            .map(|((area, bounds), weight)| (width(area, bounds) * weight).powi(2))
            .collect();
    }

    /// Inverts each triangle's metric tensor of the map from surface to UV, so that a difference of
    /// UVs becomes a distance on the surface.
    fn find_metrics(&mut self, mesh: &WeldedMesh, diagonal: f32) {
        let uvs = |triangle| self.source_corners(mesh, triangle).map(|corner| corner.uv);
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
