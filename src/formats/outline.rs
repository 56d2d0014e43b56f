//! Puts a part's triangles together into the polygons that they came from.

use super::{polygon::add_polygon, world::WorldPart};
use crate::mesh::Part;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

/// The first corner of a concave polygon is looked for with about this much work, in corners squared.
const SEARCH_BUDGET: usize = 1 << 24;

pub(super) type Corners = SmallVec<[u32; 4]>;
type Place = [u32; 3];

/// The vertex indices of each polygon of a valid part, as OBJ and PLY files get them.
///
/// Reading such a polygon gives the part's own triangles back, so an error bound holds for it.
/// Triangles that no polygon would give back, as after a collapse of its diagonal, stay triangles.
pub fn polygons(part: &Part) -> impl Iterator<Item = impl AsRef<[u32]>> {
    outlines(part)
}

impl WorldPart<'_> {
    /// Counter-clockwise from the front, also in a mirror.
    pub fn polygons(&self) -> impl Iterator<Item = Corners> {
        outlines(self.part).map(|mut corners| {
            if self.mirrors {
                corners[1..].reverse();
            }
            corners
        })
    }
}

fn outlines(part: &Part) -> impl Iterator<Item = Corners> {
    let mut start = 0;
    let groups = std::iter::from_fn(move || {
        let rest = part.triangles.get(start..).filter(|it| !it.is_empty())?;
        let flags = part.continues_polygon.get(start + 1..).unwrap_or_default();
        let count = 1 + flags.iter().take_while(|&&continues| continues).count();
        start += count;
        Some(&rest[..count])
    });
    groups.flat_map(|triangles| {
        let whole = (triangles.len() > 1)
            .then(|| polygon(part, triangles))
            .flatten();
        let apart = if whole.is_none() { triangles } else { &[] };
        (whole.into_iter()).chain(apart.iter().map(|triangle| Corners::from_slice(triangle)))
    })
}

/// Corners are told apart by position, since flat shading gives each triangle its own vertices.
fn place(part: &Part, vertex: u32) -> Place {
    part.positions[vertex as usize].to_array().map(f32::to_bits)
}

fn polygon(part: &Part, triangles: &[[u32; 3]]) -> Option<Corners> {
    let mut corners = fan(part, triangles).or_else(|| outline(part, triangles))?;
    let wanted = places(part, triangles);
    let tries = (SEARCH_BUDGET / corners.len().saturating_pow(2)).clamp(2, corners.len());
    let mut same_in_another_order = None;
    for _ in 0..tries {
        let positions = corners.iter().map(|&it| part.positions[it as usize]);
        let mut read = Part::new(positions.collect(), Vec::new());
        add_polygon(&mut read, &(0..corners.len() as u32).collect::<Corners>()).ok()?;
        let found = places(&read, &read.triangles);
        if found == wanted {
            return Some(corners);
        }
        if same_in_another_order.is_none() && in_order(found) == in_order(wanted.clone()) {
            same_in_another_order = Some(corners.clone());
        }
        corners.rotate_right(1);
    }
    same_in_another_order.or_else(|| covers_a_plane(part, triangles).then_some(corners))
}

fn places(part: &Part, triangles: &[[u32; 3]]) -> SmallVec<[[Place; 3]; 2]> {
    let of_triangle = |triangle: &[u32; 3]| triangle.map(|vertex| place(part, vertex));
    triangles.iter().map(of_triangle).collect()
}

fn in_order(mut triangles: SmallVec<[[Place; 3]; 2]>) -> SmallVec<[[Place; 3]; 2]> {
    for triangle in &mut triangles {
        let least = (0..3).min_by_key(|&corner| triangle[corner]).unwrap_or(0);
        triangle.rotate_left(least);
    }
    triangles.sort_unstable();
    triangles
}

/// Then every triangulation of their outline is the same surface.
fn covers_a_plane(part: &Part, triangles: &[[u32; 3]]) -> bool {
    let normals = triangles.iter().map(|triangle| {
        let [a, b, c] = triangle.map(|vertex| part.positions[vertex as usize].as_dvec3());
        (b - a).cross(c - a)
    });
    let facing = normals.clone().sum::<glam::DVec3>().normalize_or_zero();
    (normals.filter_map(|normal| normal.try_normalize())).all(|it| it.distance(facing) < 1e-5)
}

fn fan(part: &Part, triangles: &[[u32; 3]]) -> Option<Corners> {
    let same = |a, b| place(part, a) == place(part, b);
    let follows =
        |[first, next]: &[[u32; 3]; 2]| same(first[0], next[0]) && same(first[2], next[1]);
    let [apex, second, _] = triangles[0];
    let corners = [apex, second]
        .into_iter()
        .chain(triangles.iter().map(|it| it[2]));
    triangles
        .array_windows()
        .all(follows)
        .then(|| corners.collect())
}

/// Undoes ear clipping: from the last triangle to the first, each adds its corner to an edge of the
/// outline so far. The outline starts at the first ear, after which the search goes backward.
fn outline(part: &Part, triangles: &[[u32; 3]]) -> Option<Corners> {
    let (last, ears) = triangles.split_last()?;
    // A ring of vertices, each with the place of the next.
    let mut ring = vec![(last[0], 1), (last[1], 2), (last[2], 0)];
    let edge = |from, to| [place(part, from), place(part, to)];
    let mut edges: FxHashMap<_, usize> = (0..3)
        .map(|it| (edge(last[it], last[(it + 1) % 3]), it))
        .collect();
    for &[a, b, c] in ears.iter().rev() {
        let mut turns = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
        let (before, [from, tip, to]) =
            turns.find_map(|it| Some((edges.remove(&edge(it[0], it[2]))?, it)))?;
        let after = ring[before].1;
        ring[before].1 = ring.len();
        edges.extend([(edge(from, tip), before), (edge(tip, to), ring.len())]);
        ring.push((tip, after));
    }
    let mut corners = smallvec![];
    let mut next = ring.len() - 1;
    for _ in 0..ring.len() {
        corners.push(ring[next].0);
        next = ring[next].1;
    }
    Some(corners)
}
