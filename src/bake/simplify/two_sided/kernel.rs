//! The inner loop: the nearest point of a fan of triangles, for eight samples at a time.

use crate::bake::error::appearance::{Chart, CornerLook, OPPOSED_PENALTY, Reference, Sample};
use glam::{Vec2, Vec3A};
use wide::f32x8;

pub(super) const LANES: usize = 8;

/// A triangle in its own plane: the apex at the origin, and the second corner on the x axis.
#[derive(Clone, Copy)]
pub(super) struct Facet {
    /// From the apex to the other two corners.
    pub edges: [Vec3A; 2],
    pub normal: Vec3A,
    axes: [Vec3A; 2],
    second_x: f32,
    third_x: f32,
    /// The reciprocals of the second corner's x and the third's y.
    per_second: f32,
    per_third: f32,
    /// From the apex to the third corner, and from the second corner to it.
    last: Segment,
    rim: Segment,
    pub uvs: [Vec2; 3],
    pub chart: Chart,
}

impl Facet {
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
        let (second_x, third) = (edges[0].dot(x), Vec2::new(edges[1].dot(x), edges[1].dot(y)));
        Self {
            edges,
            normal,
            axes: [x, y],
            second_x,
            third_x: third.x,
            per_second: second_x.max(1e-30).recip(),
            per_third: third.y.recip(),
            last: Segment::to(third),
            rim: Segment::to(third - Vec2::new(second_x, 0.0)),
            uvs: [Vec2::ZERO; 3],
            chart: Chart::default(),
        }
    }
}

/// Eight samples' positions.
#[derive(Clone, Copy, Default)]
pub(super) struct Points(pub [[f32; LANES]; 3]);

/// Eight samples' looks.
#[derive(Clone, Copy, Default)]
pub(super) struct PointLooks {
    facing: [[f32; LANES]; 3],
    uv: [[f32; LANES]; 2],
    metric: [[f32; LANES]; 3],
    limit: [f32; LANES],
    chart: [f32; LANES],
}

impl PointLooks {
    pub fn set(&mut self, lane: usize, look: &SampleLook) {
        for axis in 0..3 {
            self.facing[axis][lane] = look.facing[axis];
            self.metric[axis][lane] = look.metric[axis];
        }
        [self.uv[0][lane], self.uv[1][lane]] = look.uv.to_array();
        self.limit[lane] = look.limit;
        self.chart[lane] = look.chart.0 as f32;
    }
}

/// What the kernel needs of one sample beside its position.
#[derive(Clone, Copy)]
pub(super) struct SampleLook {
    facing: [f32; 3],
    pub uv: Vec2,
    pub metric: [f32; 3],
    pub limit: f32,
    pub chart: Chart,
}

impl SampleLook {
    pub fn new(
        Reference {
            mesh,
            normals,
            looks,
            ..
        }: &Reference,
        sample: &Sample,
    ) -> Self {
        Self {
            facing: normals[sample.triangle].to_array(),
            uv: CornerLook::mix(
                &looks.source_corners(mesh, sample.triangle),
                sample.weights(),
            )
            .uv,
            metric: looks.metric(sample.triangle),
            limit: looks.limit_squared(sample.triangle),
            chart: looks.chart(sample.triangle),
        }
    }
}

/// Eight samples' counterparts.
#[derive(Clone, Copy, Default)]
pub(super) struct Matches {
    /// The square of the larger of the distance and the slide.
    pub error: [f32; LANES],
    pub facet: [f32; LANES],
    /// The barycentric weights of the second and third corners.
    pub weights: [[f32; LANES]; 2],
}

#[inline(always)]
fn dot([x, y, z]: [f32x8; 3], direction: Vec3A) -> f32x8 {
    x * direction.x + y * direction.y + z * direction.z
}

/// It starts at the origin.
#[derive(Clone, Copy)]
struct Segment {
    end: Vec2,
    /// Over its squared length.
    scaled: Vec2,
}

impl Segment {
    #[inline(always)]
    fn to(end: Vec2) -> Self {
        let scaled = end / end.length_squared().max(1e-30);
        Self { end, scaled }
    }

    /// How far along the nearest point is, and its squared distance.
    #[inline(always)]
    fn nearest(&self, x: f32x8, y: f32x8) -> (f32x8, f32x8) {
        let along = clamped(x * self.scaled.x + y * self.scaled.y);
        let (dx, dy) = (x - along * self.end.x, y - along * self.end.y);
        (along, dx * dx + dy * dy)
    }
}

#[inline(always)]
fn clamped(share: f32x8) -> f32x8 {
    share.fast_max(f32x8::ZERO).fast_min(f32x8::ONE)
}

/// `looks` is empty or as long as `points`. The facets share their apex, and there is at least one.
pub(super) fn match_points(
    apex: Vec3A,
    facets: &[Facet],
    points: &[Points],
    looks: &[PointLooks],
    matches: &mut Vec<Matches>,
) {
    matches.clear();
    // Samples that follow each other are near, so the facet of the last one leaves little to the others.
    let mut likely = 0;
    for (block, points) in points.iter().enumerate() {
        let point = [0, 1, 2].map(|axis| f32x8::from_array(points.0[axis]) - apex[axis]);
        let looks = looks.get(block);
        let mut best_rank = f32x8::splat(f32::INFINITY);
        let (mut best_error, mut best_facet) = (best_rank, f32x8::ZERO);
        let (mut best_second, mut best_third) = (f32x8::ZERO, f32x8::ZERO);
        for index in (likely..facets.len()).chain(0..likely) {
            let facet = &facets[index];
            let (x, y, z) = (
                dot(point, facet.axes[0]),
                dot(point, facet.axes[1]),
                dot(point, facet.normal),
            );
            let along_first = clamped(x * facet.per_second);
            let past_first = x - along_first * facet.second_x;
            let to_first = past_first * past_first + y * y;
            let (along_last, to_last) = facet.last.nearest(x, y);
            let (along_rim, to_rim) = facet.rim.nearest(x - facet.second_x, y);
            // Without area this is not finite, and the point counts as outside.
            let third = y * facet.per_third;
            let second = (x - third * facet.third_x) * facet.per_second;
            let inside = second.simd_ge(f32x8::ZERO)
                & third.simd_ge(f32x8::ZERO)
                & (second + third).simd_le(f32x8::ONE);

            let to_spoke = to_first.fast_min(to_last);
            let mut error = z * z + (!inside & to_spoke.fast_min(to_rim));
            // No rank is under the distance.
            if !error.simd_lt(best_rank).any() {
                continue;
            }
            let on_last = to_last.simd_lt(to_first);
            let on_rim = to_rim.simd_lt(to_spoke);
            let second = inside.select(
                second,
                on_rim.select(f32x8::ONE - along_rim, !on_last & along_first),
            );
            let third = inside.select(third, on_rim.select(along_rim, on_last & along_last));
            let mut rank = error;
            if let Some(looks) = looks {
                let [du, dv] = [0, 1].map(|axis| {
                    let [a, b, c] = facet.uvs.map(|uv| uv[axis]);
                    second * (b - a) + third * (c - a) + a - f32x8::from_array(looks.uv[axis])
                });
                let ([uu, uv, vv], limit) = (
                    looks.metric.map(f32x8::from_array),
                    f32x8::from_array(looks.limit),
                );
                let slide = ((uu * du + uv * dv) * du + vv * dv * dv).fast_min(limit);
                let same_chart =
                    f32x8::from_array(looks.chart).simd_eq(f32x8::splat(facet.chart.0 as f32));
                error = error.fast_max(same_chart.select(slide, limit));
                let opposed =
                    dot(looks.facing.map(f32x8::from_array), facet.normal).simd_lt(f32x8::ZERO);
                rank = opposed.select(error * OPPOSED_PENALTY + 1e-12, error);
            }
            let better = rank.simd_lt(best_rank);
            best_rank = best_rank.fast_min(rank);
            best_error = better.select(error, best_error);
            best_facet = better.select(f32x8::splat(index as f32), best_facet);
            best_second = better.select(second, best_second);
            best_third = better.select(third, best_third);
        }
        likely = best_facet.to_array()[LANES - 1] as usize;
        let weights = [best_second.to_array(), best_third.to_array()];
        matches.push(Matches {
            error: best_error.to_array(),
            facet: best_facet.to_array(),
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
            let points = Points(sample.to_array().map(|coordinate| [coordinate; LANES]));
            match_points(apex, &[Facet::new([b - apex, c - apex])], &[points], &[], &mut matches);
            let expected = closest_point(sample, [apex, b, c]).distance_squared;
            prop_assert!((matches[0].error[0] - expected).abs() < 1e-3);
            let [second, third] = matches[0].weights.map(|weights| weights[0]);
            let counterpart = apex + (b - apex) * second + (c - apex) * third;
            prop_assert!((counterpart.distance_squared(sample) - expected).abs() < 1e-3);
        }
    }
}
