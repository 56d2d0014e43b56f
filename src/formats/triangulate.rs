//! Triangulates polygons: a fan from the first corner where that is valid, and else ear clipping.

use super::FormatError;
use crate::{limits, mesh::Part};
use glam::{DVec2, DVec3};

/// A back-facing fan triangle with less than this fraction of the polygon's area is taken for
/// rounding error.
const SLIVER_AREA_FRACTION: f64 = 1e-6;

/// Appends the `corners.len() - 2` triangles of a polygon, and marks them as one polygon. `corners`
/// are vertex indices of the part. Fewer than three add nothing.
pub(super) fn add_polygon(part: &mut Part, corners: &[u32]) -> Result<(), FormatError> {
    debug_assert!(
        corners
            .iter()
            .all(|&corner| (corner as usize) < part.positions.len())
    );
    let first = part.triangles.len();
    match *corners {
        [] | [_] | [_, _] => {}
        [a, b, c] => part.triangles.push([a, b, c]),
        _ => {
            let points: Vec<DVec3> = corners
                .iter()
                .map(|&corner| part.positions[corner as usize].as_dvec3())
                .collect();
            let triangles = triangulate(&points)?.into_iter();
            part.triangles
                .extend(triangles.map(|triangle| triangle.map(|corner| corners[corner])));
            part.continues_polygon.resize(first + 1, false);
            part.continues_polygon.resize(part.triangles.len(), true);
        }
    }
    // The flags are either empty, in a part of triangles only, or one for each triangle.
    if !part.continues_polygon.is_empty() {
        part.continues_polygon.resize(part.triangles.len(), false);
    }
    Ok(())
}

/// Returns triangles as indices into `points`.
fn triangulate(points: &[DVec3]) -> Result<Vec<[usize; 3]>, FormatError> {
    let fan = (2..points.len()).map(|corner| [0, corner - 1, corner]);
    let areas = fan
        .clone()
        .map(|[a, b, c]| (points[b] - points[a]).cross(points[c] - points[a]));
    let area: DVec3 = areas.clone().sum();
    let fan_folds_over = areas
        .clone()
        .any(|triangle| triangle.dot(area) < -SLIVER_AREA_FRACTION * area.length_squared());
    let Some(normal) = area.try_normalize().filter(|_| fan_folds_over) else {
        return Ok(fan.collect());
    };
    limits::CONCAVE_CORNERS.check(points.len())?;
    // Projecting along a coordinate axis is exact, so collinear corners stay collinear.
    let axis = normal.abs().max_position();
    let project = |point: &DVec3| {
        DVec2::new(
            point[(axis + 1) % 3],
            point[(axis + 2) % 3] * normal[axis].signum(),
        )
    };
    Ok(clip_ears(&points.iter().map(project).collect::<Vec<_>>()))
}

/// Ear clipping of a counter-clockwise polygon. A self-intersecting polygon can run out of ears. Its
/// flattest corner is then clipped, so that there are always `points.len() - 2` triangles.
fn clip_ears(points: &[DVec2]) -> Vec<[usize; 3]> {
    let mut remaining = RemainingPolygon {
        points,
        corners: (0..points.len()).collect(),
    };
    let mut ears: Vec<bool> = (0..points.len())
        .map(|index| remaining.is_ear(index))
        .collect();
    let mut triangles = Vec::with_capacity(points.len() - 2);
    while ears.len() > 3 {
        let index = ears
            .iter()
            .position(|&ear| ear)
            .unwrap_or_else(|| remaining.flattest_corner());
        triangles.push(remaining.triangle(index));
        remaining.corners.remove(index);
        ears.remove(index);
        for neighbor in [index + ears.len() - 1, index].map(|index| index % ears.len()) {
            ears[neighbor] = remaining.is_ear(neighbor);
        }
    }
    triangles.push(remaining.triangle(1));
    debug_assert_eq!(triangles.len(), points.len() - 2);
    triangles
}

/// The polygon that is left to clip. Its methods take an index into `corners`.
struct RemainingPolygon<'a> {
    points: &'a [DVec2],
    corners: Vec<usize>,
}

impl RemainingPolygon<'_> {
    /// A corner between its two neighbors.
    fn triangle(&self, index: usize) -> [usize; 3] {
        let count = self.corners.len();
        [index + count - 1, index, index + 1].map(|index| self.corners[index % count])
    }

    /// Twice the signed area of a corner's triangle. It is positive at a convex corner.
    fn signed_area(&self, index: usize) -> f64 {
        let [a, b, c] = self.triangle(index).map(|corner| self.points[corner]);
        (b - a).perp_dot(c - b)
    }

    /// Whether the corner is convex, with no other corner inside its triangle. One that coincides with
    /// a corner of the triangle does not count, because the bridge to a hole repeats two corners.
    fn is_ear(&self, index: usize) -> bool {
        let triangle @ [a, b, c] = self.triangle(index).map(|corner| self.points[corner]);
        let is_inside = |point: DVec2| {
            [(a, b), (b, c), (c, a)]
                .iter()
                .all(|&(from, to)| (to - from).perp_dot(point - from) >= 0.0)
                && !triangle.contains(&point)
        };
        self.signed_area(index) > 0.0
            && !self
                .corners
                .iter()
                .any(|&corner| is_inside(self.points[corner]))
    }

    fn flattest_corner(&self) -> usize {
        let by_area = |&a: &usize, &b: &usize| {
            self.signed_area(a)
                .abs()
                .total_cmp(&self.signed_area(b).abs())
        };
        (0..self.corners.len()).min_by(by_area).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use glam::Vec3;

    fn polygon(outline: &[[i8; 2]]) -> Part {
        let positions = outline
            .iter()
            .map(|&[x, y]| Vec3::new(x.into(), y.into(), 0.0));
        let mut part = Part::new(positions.collect(), Vec::new());
        add_polygon(&mut part, &(0..outline.len() as u32).collect::<Vec<_>>()).unwrap();
        assert_eq!(part.triangles.len(), outline.len() - 2);
        part.validate().unwrap();
        part
    }

    fn covered_area(part: &Part) -> f32 {
        part.corners()
            .map(|[a, b, c]| (b - a).cross(c - a).length() / 2.0)
            .sum()
    }

    #[test]
    fn a_concave_polygon_that_its_first_corner_sees_whole_is_a_fan() {
        let part = polygon(&[[1, 1], [0, 3], [0, 0], [3, 0]]);
        assert_eq!(part.triangles, [[0, 1, 2], [0, 2, 3]]);
        assert_eq!(part.continues_polygon, [false, true]);
    }

    #[test]
    fn concave_polygons_are_covered_once_from_any_corner_and_either_side() {
        let comb = vec![
            [0, 0],
            [2, 0],
            [5, 0],
            [5, 3],
            [4, 3],
            [4, 1],
            [3, 1],
            [3, 3],
            [2, 3],
            [2, 1],
            [1, 1],
            [1, 3],
            [0, 3],
        ];
        let frame = vec![
            [0, 0],
            [4, 0],
            [4, 4],
            [0, 4],
            [0, 0],
            [1, 1],
            [1, 3],
            [3, 3],
            [3, 1],
            [1, 1],
        ];
        for (mut outline, area) in [(comb, 11.0), (frame, 12.0)] {
            for _side in 0..2 {
                for _start in 0..outline.len() {
                    assert_eq!(covered_area(&polygon(&outline)), area, "{outline:?}");
                    outline.rotate_left(1);
                }
                outline.reverse();
            }
        }
    }

    #[test]
    fn a_polygon_that_crosses_itself_is_still_one_polygon() {
        let part = polygon(&[[0, 0], [4, 4], [4, 0], [0, 2], [3, 9], [3, 9]]);
        assert_eq!(part.continues_polygon, [false, true, true, true]);
    }
}
