//! Reconstructs the polygons that a part's triangles came from: the inverse of triangulation.
//!
//! A non-planar polygon's surface depends on how it is triangulated. So each candidate is
//! triangulated again as the readers would, and kept only if that gives the same surface.

use crate::{formats::triangulate::add_polygon, mesh::Part};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

/// Limits the search for a polygon's starting corner. Each try costs the square of its corner count.
const SEARCH_BUDGET: usize = 1 << 24;
/// Triangles are coplanar if each unit normal is within this distance of their mean.
const COPLANAR_TOLERANCE: f64 = 1e-5;

/// The vertex indices of a polygon.
pub(super) type PolygonCorners = SmallVec<[u32; 4]>;
/// The bits of a position. Corners are compared by position, because flat shading gives each
/// triangle its own vertices.
type PositionBits = [u32; 3];
type TrianglePositions = SmallVec<[[PositionBits; 3]; 2]>;

/// The vertex indices of each polygon of a valid part, as OBJ and PLY files get them.
///
/// Reading such a polygon gives the part's own triangles back, so an error bound holds for it.
/// Triangles that no polygon would give back, as after a collapse of its diagonal, stay triangles.
pub fn polygons(part: &Part) -> impl Iterator<Item = impl AsRef<[u32]>> {
    reconstruct_polygons(part)
}

pub(super) fn reconstruct_polygons(part: &Part) -> impl Iterator<Item = PolygonCorners> {
    let mut start = 0;
    // Each group is a run of triangles that are flagged as one polygon.
    let groups = std::iter::from_fn(move || {
        let rest = part
            .triangles
            .get(start..)
            .filter(|rest| !rest.is_empty())?;
        let flags = part.continues_polygon.get(start + 1..).unwrap_or_default();
        let count = 1 + flags.iter().take_while(|&&continues| continues).count();
        start += count;
        Some(&rest[..count])
    });
    groups.flat_map(|triangles| {
        let polygon = if triangles.len() > 1 {
            merge_triangles(part, triangles)
        } else {
            None
        };
        let unmerged = if polygon.is_none() { triangles } else { &[] };
        let unmerged = unmerged
            .iter()
            .map(|triangle| PolygonCorners::from_slice(triangle));
        polygon.into_iter().chain(unmerged)
    })
}

fn position_bits(part: &Part, vertex: u32) -> PositionBits {
    part.positions[vertex as usize].to_array().map(f32::to_bits)
}

/// The polygon that reads back as `triangles`, if there is one.
///
/// Triangulation depends on the starting corner, so this tries each. It prefers the same triangles
/// in the same order, then the same triangles in any order, then any triangulation of a plane.
fn merge_triangles(part: &Part, triangles: &[[u32; 3]]) -> Option<PolygonCorners> {
    let mut corners =
        fan_boundary(part, triangles).or_else(|| ear_clipped_boundary(part, triangles))?;
    let wanted = triangle_positions(part, triangles);
    let tries = (SEARCH_BUDGET / corners.len().saturating_pow(2)).clamp(2, corners.len());
    let mut same_in_another_order = None;
    for _ in 0..tries {
        let positions = corners
            .iter()
            .map(|&vertex| part.positions[vertex as usize]);
        let mut read_back = Part::new(positions.collect(), Vec::new());
        let indices: PolygonCorners = (0..corners.len() as u32).collect();
        add_polygon(&mut read_back, &indices).ok()?;
        let found = triangle_positions(&read_back, &read_back.triangles);
        if found == wanted {
            return Some(corners);
        }
        if same_in_another_order.is_none()
            && canonical_order(found) == canonical_order(wanted.clone())
        {
            same_in_another_order = Some(corners.clone());
        }
        corners.rotate_right(1);
    }
    same_in_another_order.or_else(|| are_coplanar(part, triangles).then_some(corners))
}

fn triangle_positions(part: &Part, triangles: &[[u32; 3]]) -> TrianglePositions {
    let of_triangle = |triangle: &[u32; 3]| triangle.map(|vertex| position_bits(part, vertex));
    triangles.iter().map(of_triangle).collect()
}

/// A form that does not depend on the order of the triangles, or on their first corners.
fn canonical_order(mut triangles: TrianglePositions) -> TrianglePositions {
    for triangle in &mut triangles {
        let first = (0..3).min_by_key(|&corner| triangle[corner]).unwrap_or(0);
        triangle.rotate_left(first);
    }
    triangles.sort_unstable();
    triangles
}

/// Whether the triangles are coplanar and face one way, so that every triangulation of their
/// boundary is the same surface.
fn are_coplanar(part: &Part, triangles: &[[u32; 3]]) -> bool {
    let normals = triangles.iter().map(|triangle| {
        let [a, b, c] = triangle.map(|vertex| part.positions[vertex as usize].as_dvec3());
        (b - a).cross(c - a)
    });
    let mean_normal = normals.clone().sum::<glam::DVec3>().normalize_or_zero();
    normals
        .filter_map(|normal| normal.try_normalize())
        .all(|normal| normal.distance(mean_normal) < COPLANAR_TOLERANCE)
}

/// The boundary of the triangles, if they form a fan around their first corner.
fn fan_boundary(part: &Part, triangles: &[[u32; 3]]) -> Option<PolygonCorners> {
    let same = |a, b| position_bits(part, a) == position_bits(part, b);
    let follows =
        |[first, next]: &[[u32; 3]; 2]| same(first[0], next[0]) && same(first[2], next[1]);
    let [apex, second, _] = triangles[0];
    let corners = [apex, second]
        .into_iter()
        .chain(triangles.iter().map(|triangle| triangle[2]));
    triangles
        .array_windows()
        .all(follows)
        .then(|| corners.collect())
}

/// Undoes ear clipping: from the last triangle to the first, each inserts its tip into an edge of the
/// boundary so far. The result starts at the first ear's tip, from which the caller searches backward.
fn ear_clipped_boundary(part: &Part, triangles: &[[u32; 3]]) -> Option<PolygonCorners> {
    let (last, ears) = triangles.split_last()?;
    // A circular linked list: each vertex, with the index of the next entry.
    let mut ring = vec![(last[0], 1), (last[1], 2), (last[2], 0)];
    let edge = |from, to| [position_bits(part, from), position_bits(part, to)];
    // For each boundary edge, the entry of `ring` at which it starts.
    let mut edges: FxHashMap<_, usize> = (0..3)
        .map(|corner| (edge(last[corner], last[(corner + 1) % 3]), corner))
        .collect();
    for &[a, b, c] in ears.iter().rev() {
        let mut rotations = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
        let (before, [from, tip, to]) = rotations.find_map(|rotation| {
            Some((edges.remove(&edge(rotation[0], rotation[2]))?, rotation))
        })?;
        let after = ring[before].1;
        ring[before].1 = ring.len();
        edges.extend([(edge(from, tip), before), (edge(tip, to), ring.len())]);
        ring.push((tip, after));
    }
    debug_assert_eq!(ring.len(), triangles.len() + 2);
    let mut corners = smallvec![];
    let mut next = ring.len() - 1;
    for _ in 0..ring.len() {
        corners.push(ring[next].0);
        next = ring[next].1;
    }
    Some(corners)
}
