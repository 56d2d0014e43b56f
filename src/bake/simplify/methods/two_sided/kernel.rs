//! The SIMD inner loop: the closest point on a fan of triangles, for eight samples at a time.

use crate::bake::error::appearance::{BACKFACE_PENALTY, Chart, SourceReference, SurfaceSample};
use glam::{Vec2, Vec3, Vec3A};
use wide::f32x8;

pub(super) const LANES: usize = 8;

/// A triangle of the fan, in a 2D frame of its own plane. The apex, which is the merged vertex, is at
/// the origin, and the second corner is on the x axis.
#[derive(Clone, Copy)]
pub(super) struct FanTriangle {
    /// From the apex to the other two corners.
    pub edges: [Vec3A; 2],
    pub normal: Vec3A,
    /// The x and y axes of the frame.
    axes: [Vec3A; 2],
    /// The x of the second and third corners.
    second_x: f32,
    third_x: f32,
    /// The reciprocals of the second corner's x and the third's y.
    inverse_second_x: f32,
    inverse_third_y: f32,
    /// From the apex to the third corner.
    last_edge: EdgeSegment,
    /// From the second corner to the third.
    outer_edge: EdgeSegment,
    pub uvs: [Vec2; 3],
    pub chart: Chart,
}

impl FanTriangle {
    /// A degenerate triangle gets an arbitrary frame that contains it.
    pub fn new(edges: [Vec3A; 2]) -> Self {
        let x = edges[0]
            .try_normalize()
            .or(edges[1].try_normalize())
            .unwrap_or(Vec3A::X);
        let normal = x
            .cross(edges[1])
            .try_normalize()
            .filter(|normal| normal.dot(x).abs() < 1e-3);
        let normal = normal.unwrap_or_else(|| x.any_orthonormal_vector());
        let y = normal.cross(x);
        let second_x = edges[0].dot(x);
        let third = Vec2::new(edges[1].dot(x), edges[1].dot(y));
        Self {
            edges,
            normal,
            axes: [x, y],
            second_x,
            third_x: third.x,
            inverse_second_x: second_x.max(1e-30).recip(),
            inverse_third_y: third.y.recip(),
            last_edge: EdgeSegment::to(third),
            outer_edge: EdgeSegment::to(third - Vec2::new(second_x, 0.0)),
            uvs: [Vec2::ZERO; 3],
            chart: Chart::default(),
        }
    }
}

/// The positions of eight samples, by axis.
#[derive(Clone, Copy, Default)]
pub(super) struct PositionBlock(pub [[f32; LANES]; 3]);

/// The normals and the [`SampleTexture`]s of eight samples, as a structure of arrays.
#[derive(Clone, Copy, Default)]
pub(super) struct AttributeBlock {
    normal: [[f32; LANES]; 3],
    uv: [[f32; LANES]; 2],
    metric: [[f32; LANES]; 3],
    max_deviation_squared: [f32; LANES],
    chart: [f32; LANES],
}

impl AttributeBlock {
    /// `normal` is that of the sample's triangle.
    #[inline]
    pub fn set(&mut self, lane: usize, normal: Vec3, texture: Option<&SampleTexture>) {
        for axis in 0..3 {
            self.normal[axis][lane] = normal[axis];
        }
        if let Some(texture) = texture {
            for axis in 0..3 {
                self.metric[axis][lane] = texture.metric[axis];
            }
            self.uv[0][lane] = texture.uv.x;
            self.uv[1][lane] = texture.uv.y;
            self.max_deviation_squared[lane] = texture.max_deviation_squared;
            self.chart[lane] = texture.chart.0 as f32;
        }
    }
}

/// What the texture deviation at a sample is measured by.
#[derive(Clone, Copy)]
pub(super) struct SampleTexture {
    pub uv: Vec2,
    /// The factors of du², du·dv and dv² in the squared texture deviation.
    pub metric: [f32; 3],
    /// The cap on the squared texture deviation. It is also the error of showing another chart.
    pub max_deviation_squared: f32,
    pub chart: Chart,
}

impl SampleTexture {
    pub fn new(reference: &SourceReference, sample: &SurfaceSample) -> Self {
        let charts = &reference.attributes.charts;
        Self {
            uv: reference.attributes_at(sample).uv,
            metric: charts.uv_metric(sample.triangle),
            max_deviation_squared: charts.max_deviation_squared(sample.triangle),
            chart: charts.of(sample.triangle),
        }
    }
}

/// The points of the fan that eight samples are matched with.
#[derive(Clone, Copy, Default)]
pub(super) struct MatchBlock {
    /// The square of the larger of the distance and the texture deviation.
    pub error_squared: [f32; LANES],
    /// The index of the triangle in the fan.
    pub triangle: [f32; LANES],
    /// The barycentric weights of the second and third corners.
    pub weights: [[f32; LANES]; 2],
}

/// `array::map` would not be inlined.
#[inline(always)]
fn lanes([x, y, z]: &[[f32; LANES]; 3]) -> [f32x8; 3] {
    [
        f32x8::from_array(*x),
        f32x8::from_array(*y),
        f32x8::from_array(*z),
    ]
}

#[inline(always)]
fn dot([x, y, z]: [f32x8; 3], direction: Vec3A) -> f32x8 {
    x * direction.x + y * direction.y + z * direction.z
}

/// A line segment that starts at the origin.
#[derive(Clone, Copy)]
struct EdgeSegment {
    end: Vec2,
    /// `end`, divided by its squared length.
    scaled: Vec2,
}

impl EdgeSegment {
    #[inline(always)]
    fn to(end: Vec2) -> Self {
        let scaled = end / end.length_squared().max(1e-30);
        Self { end, scaled }
    }

    /// The closest point's fraction of the way along, and its squared distance.
    #[inline(always)]
    fn closest(&self, x: f32x8, y: f32x8) -> (f32x8, f32x8) {
        let along = saturate(x * self.scaled.x + y * self.scaled.y);
        let (dx, dy) = (x - along * self.end.x, y - along * self.end.y);
        (along, dx * dx + dy * dy)
    }
}

#[inline(always)]
fn saturate(value: f32x8) -> f32x8 {
    value.fast_max(f32x8::ZERO).fast_min(f32x8::ONE)
}

/// Matches each sample with its closest point on the triangle that shows it best.
///
/// Without `attributes`, that is the nearest triangle. With them, a triangle that faces away from the
/// sample is penalized, and texture deviation may count too. The triangles of `fan` share `apex`.
pub(super) fn match_samples_to_fan(
    apex: Vec3A,
    fan: &[FanTriangle],
    points: &[PositionBlock],
    attributes: &[AttributeBlock],
    has_texture_deviation: bool,
    matches: &mut Vec<MatchBlock>,
) {
    debug_assert!(points.is_empty() || !fan.is_empty());
    debug_assert!(attributes.is_empty() || attributes.len() >= points.len());
    matches.clear();
    // Consecutive samples lie close together. Trying the last match's triangle first lets most others
    // be rejected early.
    let mut likely = 0;
    for (block, points) in points.iter().enumerate() {
        let [x, y, z] = lanes(&points.0);
        let point = [x - apex.x, y - apex.y, z - apex.z];
        let attributes = attributes.get(block);
        let mut best_rank = f32x8::splat(f32::INFINITY);
        let (mut best_error, mut best_triangle) = (best_rank, f32x8::ZERO);
        let (mut best_second, mut best_third) = (f32x8::ZERO, f32x8::ZERO);
        for index in (likely..fan.len()).chain(0..likely) {
            let triangle = &fan[index];
            let x = dot(point, triangle.axes[0]);
            let y = dot(point, triangle.axes[1]);
            let z = dot(point, triangle.normal);
            // The squared distance to each edge, within the plane.
            let along_first = saturate(x * triangle.inverse_second_x);
            let past_first = x - along_first * triangle.second_x;
            let to_first = past_first * past_first + y * y;
            let (along_last, to_last) = triangle.last_edge.closest(x, y);
            let (along_outer, to_outer) = triangle.outer_edge.closest(x - triangle.second_x, y);
            // The barycentric weights. With no area they are not finite, and the point counts
            // as outside.
            let third = y * triangle.inverse_third_y;
            let second = (x - third * triangle.third_x) * triangle.inverse_second_x;
            let inside = second.simd_ge(f32x8::ZERO)
                & third.simd_ge(f32x8::ZERO)
                & (second + third).simd_le(f32x8::ONE);

            let to_inner = to_first.fast_min(to_last);
            let mut error = z * z + (!inside & to_inner.fast_min(to_outer));
            // A rank is at least the squared distance, so this triangle wins in no lane.
            if !error.simd_lt(best_rank).any() {
                continue;
            }
            let on_last = to_last.simd_lt(to_first);
            let on_outer = to_outer.simd_lt(to_inner);
            let second = inside.select(
                second,
                on_outer.select(f32x8::ONE - along_outer, !on_last & along_first),
            );
            let third = inside.select(third, on_outer.select(along_outer, on_last & along_last));
            if let Some(attributes) = attributes.filter(|_| has_texture_deviation) {
                let [a, b, c] = triangle.uvs;
                let (to_b, to_c) = (b - a, c - a);
                let du =
                    second * to_b.x + third * to_c.x + a.x - f32x8::from_array(attributes.uv[0]);
                let dv =
                    second * to_b.y + third * to_c.y + a.y - f32x8::from_array(attributes.uv[1]);
                let [uu, uv, vv] = lanes(&attributes.metric);
                let max_deviation_squared = f32x8::from_array(attributes.max_deviation_squared);
                let deviation =
                    ((uu * du + uv * dv) * du + vv * dv * dv).fast_min(max_deviation_squared);
                let same_chart = f32x8::from_array(attributes.chart)
                    .simd_eq(f32x8::splat(triangle.chart.0 as f32));
                error = error.fast_max(same_chart.select(deviation, max_deviation_squared));
            }
            let mut rank = error;
            if let Some(attributes) = attributes {
                let is_backfacing =
                    dot(lanes(&attributes.normal), triangle.normal).simd_lt(f32x8::ZERO);
                rank = is_backfacing.select(error * BACKFACE_PENALTY + 1e-12, error);
            }
            let better = rank.simd_lt(best_rank);
            best_rank = best_rank.fast_min(rank);
            best_error = better.select(error, best_error);
            best_triangle = better.select(f32x8::splat(index as f32), best_triangle);
            best_second = better.select(second, best_second);
            best_third = better.select(third, best_third);
        }
        likely = best_triangle.to_array()[LANES - 1] as usize;
        let weights = [best_second.to_array(), best_third.to_array()];
        matches.push(MatchBlock {
            error_squared: best_error.to_array(),
            triangle: best_triangle.to_array(),
            weights,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::closest_point;
    use proptest::prelude::*;

    fn point() -> impl Strategy<Value = Vec3A> {
        // Whole numbers make repeated and collinear corners common.
        [-3i8..=3, -3i8..=3, -3i8..=3].prop_map(|point| Vec3A::from_array(point.map(f32::from)))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_the_scalar_distance(apex in point(), b in point(), c in point(), sample in point()) {
            let sample = sample * 0.7;
            let mut matches = Vec::new();
            let points = PositionBlock(sample.to_array().map(|coordinate| [coordinate; LANES]));
            match_samples_to_fan(apex, &[FanTriangle::new([b - apex, c - apex])], &[points], &[], false, &mut matches);
            let expected = closest_point(sample, [apex, b, c]).distance_squared;
            prop_assert!((matches[0].error_squared[0] - expected).abs() < 1e-3);
            let [second, third] = matches[0].weights.map(|weights| weights[0]);
            let closest = apex + (b - apex) * second + (c - apex) * third;
            prop_assert!((closest.distance_squared(sample) - expected).abs() < 1e-3);
        }
    }
}
