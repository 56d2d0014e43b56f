//! A geomorph between any two meshes of a terrain, by their overlay.
//!
//! Seen from above, the two meshes cut each other into convex pieces, each of which is flat in both. So
//! moving the pieces' corners only up and down blends exactly from one surface to the other. No triangle
//! flips, no outline moves, and the error stays between those of the two ends.

use crate::terrain::{
    hierarchy::{Cover, Fit},
    layout::{SampleRect, double_area},
    window::Vertex,
};
use glam::{DVec2, I64Vec3, IVec2, Vec2, Vec3};
use smallvec::SmallVec;

/// Two triangles overlap in at most six corners.
type Piece = SmallVec<[PieceCorner; 6]>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MeshTriangle {
    /// Counter-clockwise, from the first in the order of the rows.
    pub corners: [Vertex; 3],
    pub is_hole: bool,
}

/// A corner of a piece. Each end is its height, and then its slope along X and Z.
#[derive(Clone, Copy)]
pub(super) struct MorphVertex {
    /// In cells.
    pub point: Vec2,
    pub from: Vec3,
    pub to: Vec3,
}

fn values(vertex: &Vertex) -> Vec3 {
    Vec3::new(vertex.height, vertex.slope.x, vertex.slope.y)
}

fn row_order(sample: IVec2) -> (i32, i32) {
    (sample.y, sample.x)
}

impl MeshTriangle {
    #[inline]
    pub fn new((mut corners, fit): ([&Vertex; 3], Fit)) -> Self {
        let first = (0..3).min_by_key(|&index| row_order(corners[index].sample));
        corners.rotate_left(first.unwrap_or(0));
        Self {
            corners: corners.map(|corner| *corner),
            is_hole: fit.cover == Cover::HOLE,
        }
    }

    #[inline]
    pub fn samples(&self) -> [IVec2; 3] {
        self.corners.map(|corner| corner.sample)
    }

    pub(super) fn at_rest(&self) -> [MorphVertex; 3] {
        self.corners.map(|corner| MorphVertex {
            point: corner.sample.as_vec2(),
            from: values(&corner),
            to: values(&corner),
        })
    }

    fn bounds(&self) -> SampleRect {
        SampleRect::around(self.samples())
    }

    /// The line of each side, as the weights of a homogeneous point. Their sum is positive inside.
    #[inline]
    fn lines(&self) -> [I64Vec3; 3] {
        let [a, b, c] = self.samples().map(homogeneous);
        [b.cross(a), c.cross(b), a.cross(c)]
    }

    /// At a point in it. On a side it depends on that side alone, so neighbors agree bit for bit.
    #[inline]
    fn values_at(&self, lines: &[I64Vec3; 3], exact: I64Vec3, point: DVec2) -> Vec3 {
        let sides = lines.map(|line| side(line, exact));
        let corner = |index: usize| &self.corners[index % 3];
        let Some(on) = sides.iter().position(|&side| side == 0) else {
            let [c, a, b] = sides.map(|side| side as f64);
            let weighted = |index: usize, weight: f64| values(corner(index)).as_dvec3() * weight;
            return ((weighted(0, a) + weighted(1, b) + weighted(2, c)) / (a + b + c)).as_vec3();
        };
        let (mut from, mut to) = (corner(on), corner(on + 1));
        if row_order(from.sample) > row_order(to.sample) {
            (from, to) = (to, from);
        }
        let along = (to.sample - from.sample).as_dvec2();
        match (point - from.sample.as_dvec2()).dot(along) / along.length_squared() {
            ..=0.0 => values(from),
            1.0.. => values(to),
            fraction => {
                let [from, to] = [from, to].map(|end| values(end).as_dvec3());
                (from + (to - from) * fraction).as_vec3()
            }
        }
    }
}

#[inline]
fn homogeneous(sample: IVec2) -> I64Vec3 {
    sample.as_i64vec2().extend(1)
}

/// Positive on the inner side of the line. Coordinates have 17 bits, so this is exact.
#[inline]
fn side(line: I64Vec3, point: I64Vec3) -> i128 {
    let term = |axis: usize| i128::from(line[axis]) * i128::from(point[axis]);
    term(0) + term(1) + term(2)
}

#[derive(Clone, Copy)]
struct PieceCorner {
    /// Homogeneous, with a positive weight.
    point: I64Vec3,
    /// That of the side from here to the next corner.
    line: I64Vec3,
}

/// Sutherland and Hodgman's clipping, with no rounding. The result is empty unless it has an area.
#[inline]
fn clip(mut piece: Piece, lines: &[I64Vec3; 3]) -> Piece {
    for &line in lines {
        let sides: SmallVec<[i8; 6]> = piece
            .iter()
            .map(|it| side(line, it.point).signum() as i8)
            .collect();
        if !sides.contains(&1) {
            return Piece::new();
        }
        if !sides.contains(&-1) {
            continue;
        }
        let mut clipped = Piece::new();
        for (index, &corner) in piece.iter().enumerate() {
            let crossing = || {
                let point = corner.line.cross(line);
                point * point.z.signum()
            };
            match (sides[index], sides[(index + 1) % sides.len()]) {
                (1, -1) => clipped.extend([
                    corner,
                    PieceCorner {
                        point: crossing(),
                        line,
                    },
                ]),
                (0, -1) => clipped.push(PieceCorner { line, ..corner }),
                (-1, 1) => clipped.push(PieceCorner {
                    point: crossing(),
                    ..corner
                }),
                (-1, _) => {}
                _ => clipped.push(corner),
            }
        }
        piece = clipped;
    }
    piece
}

/// Cuts each triangle of `new` into the pieces that blend to it from `old`, which must cover them.
/// `emit` gets the index of the new triangle with each triangle of its pieces.
pub(super) fn overlay(
    new: &[MeshTriangle],
    old: &[MeshTriangle],
    mut emit: impl FnMut(usize, [MorphVertex; 3]),
) {
    for_each_pair(new.iter().map(MeshTriangle::bounds), old, |index, old| {
        let new = &new[index];
        let (new_lines, old_lines) = (new.lines(), old.lines());
        let corners = new.samples().into_iter().zip(new_lines);
        let corners = corners.map(|(sample, line)| PieceCorner {
            point: homogeneous(sample),
            line,
        });
        let vertex = |&PieceCorner { point: exact, .. }: &PieceCorner| {
            // Both numbers are exact as floats, so the quotient is the same however it was reached.
            let point = exact.truncate().as_dvec2() / exact.z as f64;
            MorphVertex {
                point: point.as_vec2(),
                from: old.values_at(&old_lines, exact, point),
                to: new.values_at(&new_lines, exact, point),
            }
        };
        let piece = clip(corners.collect(), &old_lines);
        let vertices: SmallVec<[_; 6]> = piece.iter().map(vertex).collect();
        for &[second, third] in vertices.array_windows().skip(1) {
            emit(index, [vertices[0], second, third]);
        }
    });
}

/// The height and the slope of a mesh at each sample that it covers.
pub(crate) fn heights_on(mesh: &[MeshTriangle], samples: &[IVec2]) -> Vec<Option<Vec3>> {
    let mut found = vec![None; samples.len()];
    let bounds = samples.iter().map(|&it| SampleRect::new(it, it).grown(1));
    for_each_pair(bounds, mesh, |index, triangle| {
        let (sample, [a, b, c]) = (samples[index], triangle.samples());
        if [[a, b], [b, c], [c, a]]
            .iter()
            .all(|&[a, b]| double_area([a, b, sample]) >= 0)
        {
            let (exact, point) = (homogeneous(sample), sample.as_dvec2());
            found[index] = Some(triangle.values_at(&triangle.lines(), exact, point));
        }
    });
    found
}

/// Visits the index of each rectangle with each triangle whose bounds overlap it with an area.
fn for_each_pair(
    rects: impl Iterator<Item = SampleRect>,
    triangles: &[MeshTriangle],
    mut visit: impl FnMut(usize, &MeshTriangle),
) {
    const FEW: usize = 4;
    fn overlap(a: SampleRect, b: SampleRect) -> bool {
        a.intersection(b).cells().min_element() > 0
    }
    fn halve(
        rects: &mut [(SampleRect, usize)],
        near: &[(SampleRect, &MeshTriangle)],
        visit: &mut impl FnMut(usize, &MeshTriangle),
    ) {
        if rects.len().min(near.len()) <= FEW {
            for &(rect, index) in &*rects {
                let overlapping = near.iter().filter(|it| overlap(it.0, rect));
                overlapping.for_each(|it| visit(index, it.1));
            }
            return;
        }
        let all = rects
            .iter()
            .map(|it| it.0)
            .fold(rects[0].0, SampleRect::union);
        let near: Vec<_> = near
            .iter()
            .copied()
            .filter(|it| overlap(it.0, all))
            .collect();
        let (axis, middle) = (all.cells().max_position(), rects.len() / 2);
        rects.select_nth_unstable_by_key(middle, |(rect, _)| rect.min[axis] + rect.max[axis]);
        let (before, after) = rects.split_at_mut(middle);
        halve(before, &near, visit);
        halve(after, &near, visit);
    }
    let triangles: Vec<_> = triangles.iter().map(|it| (it.bounds(), it)).collect();
    halve(
        &mut rects.zip(0..).collect::<Vec<_>>(),
        &triangles,
        &mut visit,
    );
}
