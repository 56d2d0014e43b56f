//! Counts the pairs of triangles that pass through each other, by trying every pair.

use bevy_progressive_mesh::mesh::SourceMesh;
use glam::DVec3;

/// Overlaps shorter than this are the rounding of a shared corner or edge.
const MIN_OVERLAP: f64 = 1e-7;

/// Where a triangle's edges meet the plane of another, if it has corners on both sides.
fn cut_by_plane(triangle: [DVec3; 3], [a, b, c]: [DVec3; 3]) -> Option<Vec<DVec3>> {
    let normal = (b - a).cross(c - a).try_normalize()?;
    let height = |point: DVec3| match normal.dot(point - a) {
        -1e-10..1e-10 => 0.0,
        height => height,
    };
    let heights = triangle.map(height);
    let meetings = (0..3).filter_map(|from| {
        let to = (from + 1) % 3;
        let fraction = heights[from] / (heights[from] - heights[to]);
        (0.0..=1.0)
            .contains(&fraction)
            .then(|| triangle[from].lerp(triangle[to], fraction))
    });
    (heights.iter().any(|&it| it > 0.0) && heights.iter().any(|&it| it < 0.0))
        .then(|| meetings.collect())
}

/// Each cuts the line that their planes share in an interval. They cross if those overlap.
fn cross(first: [DVec3; 3], second: [DVec3; 3]) -> bool {
    let normal = |[a, b, c]: [DVec3; 3]| (b - a).cross(c - a);
    let line = normal(first).cross(normal(second)).normalize_or_zero();
    let interval = |points: Vec<DVec3>| {
        let along = points.iter().map(|point| point.dot(line));
        (
            along.clone().fold(f64::MAX, f64::min),
            along.fold(f64::MIN, f64::max),
        )
    };
    let cuts = cut_by_plane(first, second).zip(cut_by_plane(second, first));
    cuts.map(|(a, b)| (interval(a), interval(b)))
        .is_some_and(|(a, b)| a.1.min(b.1) - a.0.max(b.0) > MIN_OVERLAP)
}

pub fn crossings(mesh: &SourceMesh) -> usize {
    let triangles: Vec<_> = (mesh
        .corners()
        .map(|corners| corners.map(|it| it.as_dvec3())))
    .map(|[a, b, c]| ([a, b, c], a.min(b).min(c), a.max(b).max(c)))
    .collect();
    let with_earlier = |(place, &(own, min, max)): (usize, &(_, DVec3, DVec3))| {
        let near = triangles[..place]
            .iter()
            .filter(|it| it.1.cmple(max).all() && it.2.cmpge(min).all());
        near.filter(|it| cross(own, it.0)).count()
    };
    triangles.iter().enumerate().map(with_earlier).sum()
}

#[test]
fn a_triangle_through_another_counts_and_one_that_touches_it_does_not() {
    use bevy_progressive_mesh::mesh::Part;
    let with = |other: [[f32; 3]; 3]| {
        let floor = [[0.0, 0.0, 0.0], [4.0, 0.0, 0.0], [0.0, 4.0, 0.0]];
        let positions = floor.into_iter().chain(other).map(Into::into).collect();
        crossings(&Part::new(positions, vec![[0, 1, 2], [3, 4, 5]]).into())
    };
    assert_eq!(
        with([[1.0, 1.0, -1.0], [1.0, 1.0, 1.0], [2.0, 1.0, 1.0]]),
        1
    );
    assert_eq!(
        with([[0.0, 0.0, 0.0], [1.0, 1.0, 1.0], [1.0, 1.0, -1.0]]),
        1
    );
    assert_eq!(
        with([[3.0, 3.0, -1.0], [3.0, 3.0, 1.0], [4.0, 3.0, 1.0]]),
        0
    );
    assert_eq!(with([[0.0, 0.0, 0.0], [4.0, 0.0, 0.0], [1.0, 1.0, 1.0]]), 0);
}
