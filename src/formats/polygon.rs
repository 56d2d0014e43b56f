//! Triangulates polygons: a fan from the first corner where that is valid, and else ear clipping.

use super::FormatError;
use crate::{limits, mesh::Part};
use glam::{DVec2, DVec3};

/// A fan triangle that faces backward with less than this share of the polygon's area is rounding.
const SLIVER: f64 = 1e-6;

/// Adds `corners.len() - 2` triangles. Every corner is one of the part's vertices.
pub(super) fn add_polygon(part: &mut Part, corners: &[u32]) -> Result<(), FormatError> {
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
    if !part.continues_polygon.is_empty() {
        part.continues_polygon.resize(part.triangles.len(), false);
    }
    Ok(())
}

fn triangulate(points: &[DVec3]) -> Result<Vec<[usize; 3]>, FormatError> {
    let fan = (2..points.len()).map(|corner| [0, corner - 1, corner]);
    let areas = fan
        .clone()
        .map(|[a, b, c]| (points[b] - points[a]).cross(points[c] - points[a]));
    let area: DVec3 = areas.clone().sum();
    let folds = areas
        .clone()
        .any(|triangle| triangle.dot(area) < -SLIVER * area.length_squared());
    let Some(normal) = area.try_normalize().filter(|_| folds) else {
        return Ok(fan.collect());
    };
    limits::CONCAVE_CORNERS.check(points.len())?;
    // Dropping an axis rounds nothing, so corners that are in line stay so.
    let axis = normal.abs().max_position();
    let flatten = |point: &DVec3| {
        DVec2::new(
            point[(axis + 1) % 3],
            point[(axis + 2) % 3] * normal[axis].signum(),
        )
    };
    Ok(clip_ears(&points.iter().map(flatten).collect::<Vec<_>>()))
}

/// `points` run counter-clockwise. A polygon that crosses itself runs out of ears, and then loses
/// any corner, so that the count of triangles always holds.
fn clip_ears(points: &[DVec2]) -> Vec<[usize; 3]> {
    let mut ring = Ring {
        points,
        corners: (0..points.len()).collect(),
    };
    let mut ears: Vec<bool> = (0..points.len()).map(|place| ring.is_ear(place)).collect();
    let mut triangles = Vec::with_capacity(points.len() - 2);
    while ears.len() > 3 {
        let place = ears
            .iter()
            .position(|&ear| ear)
            .unwrap_or_else(|| ring.flattest());
        triangles.push(ring.triangle(place));
        ring.corners.remove(place);
        ears.remove(place);
        for neighbour in [place + ears.len() - 1, place].map(|place| place % ears.len()) {
            ears[neighbour] = ring.is_ear(neighbour);
        }
    }
    triangles.push(ring.triangle(1));
    triangles
}

/// The corners that are left.
struct Ring<'a> {
    points: &'a [DVec2],
    corners: Vec<usize>,
}

impl Ring<'_> {
    fn triangle(&self, place: usize) -> [usize; 3] {
        let count = self.corners.len();
        [place + count - 1, place, place + 1].map(|place| self.corners[place % count])
    }

    fn turn(&self, place: usize) -> f64 {
        let [a, b, c] = self.triangle(place).map(|corner| self.points[corner]);
        (b - a).perp_dot(c - b)
    }

    /// A corner at one of the triangle's own does not block it: the bridge to a hole repeats two.
    fn is_ear(&self, place: usize) -> bool {
        let triangle @ [a, b, c] = self.triangle(place).map(|corner| self.points[corner]);
        let blocks = |point: DVec2| {
            [(a, b), (b, c), (c, a)]
                .iter()
                .all(|&(from, to)| (to - from).perp_dot(point - from) >= 0.0)
                && !triangle.contains(&point)
        };
        self.turn(place) > 0.0
            && !self
                .corners
                .iter()
                .any(|&corner| blocks(self.points[corner]))
    }

    fn flattest(&self) -> usize {
        let by_turn = |&a: &usize, &b: &usize| self.turn(a).abs().total_cmp(&self.turn(b).abs());
        (0..self.corners.len()).min_by(by_turn).unwrap_or(0)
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
