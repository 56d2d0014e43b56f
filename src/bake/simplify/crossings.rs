//! Finds the steps that would make the surface pass through itself.

use super::working::WorkingMesh;
use crate::{
    geometry::{TriangleId, VertexId},
    progressive::Collapse,
};
use glam::{DVec3, Vec3A};
use smallvec::SmallVec;

/// A point this near a plane lies in it, on a mesh of diagonal 1. It is far under the rounding of a
/// position, and far over that of the test.
const THICKNESS: f64 = 1e-11;
/// The tree is built anew once this share of its triangles is left.
const FRESH_SHARE: f32 = 0.6;

#[derive(Clone, Copy, PartialEq)]
struct Extent([Vec3A; 2]);

impl Extent {
    const EMPTY: Self = Self([Vec3A::INFINITY, Vec3A::NEG_INFINITY]);

    fn around([a, b, c]: [Vec3A; 3]) -> Self {
        Self([a.min(b).min(c), a.max(b).max(c)])
    }

    fn with(self, other: Self) -> Self {
        Self([self.0[0].min(other.0[0]), self.0[1].max(other.0[1])])
    }

    fn meets(self, other: Self) -> bool {
        (self.0[0].cmple(other.0[1]) & other.0[0].cmple(self.0[1])).all()
    }
}

/// A triangle, as it is or as a step would leave it.
#[derive(Clone, Copy)]
struct Facet {
    vertices: [VertexId; 3],
    corners: [Vec3A; 3],
}

impl Facet {
    fn of(mesh: &WorkingMesh, triangle: TriangleId) -> Self {
        Self {
            vertices: mesh.vertices[triangle],
            corners: mesh.corners_of(triangle),
        }
    }

    fn crosses(&self, other: &Self) -> bool {
        Extent::around(self.corners).meets(Extent::around(other.corners))
            && (self.pierces(other) || other.pierces(self))
    }

    /// Whether one of its edges passes through `other`. An edge that ends at a shared vertex cannot.
    fn pierces(&self, other: &Self) -> bool {
        let [a, b, c] = other.corners.map(|corner| corner.as_dvec3());
        let normal = (b - a).cross(c - a);
        let Some(unit) = normal.try_normalize() else {
            return false;
        };
        let heights: [f64; 3] =
            std::array::from_fn(
                |corner| match other.vertices.contains(&self.vertices[corner]) {
                    true => 0.0,
                    false => unit.dot(self.corners[corner].as_dvec3() - a),
                },
            );
        [(0, 1), (1, 2), (2, 0)].into_iter().any(|(from, to)| {
            let (above, below) = (heights[from], heights[to]);
            if above.min(below) > -THICKNESS || above.max(below) < THICKNESS {
                return false;
            }
            let [from, to] = [from, to].map(|corner| self.corners[corner].as_dvec3());
            let point = from.lerp(to, above / (above - below));
            // The rim counts: on a regular grid, edges cross edges exactly.
            let is_inside = |(first, second): (DVec3, DVec3)| {
                (second - first).cross(point - first).dot(unit)
                    >= -THICKNESS * first.distance(second)
            };
            [(a, b), (b, c), (c, a)].into_iter().all(is_inside)
        })
    }
}

/// A tree of boxes that follows the mesh. Node `n` has the children `2n` and `2n + 1`, and the
/// second half of the nodes are the leaves.
pub(super) struct Crossings {
    nodes: Vec<Extent>,
    /// By leaf.
    triangles: Vec<TriangleId>,
    /// By triangle, its node.
    leaves: Vec<u32>,
}

impl Crossings {
    pub fn new(mesh: &WorkingMesh) -> Self {
        let centre = |triangle| mesh.corners_of(triangle).into_iter().sum();
        let mut centres: Vec<_> = mesh.live_triangles().map(|it| (centre(it), it)).collect();
        let width = centres.len().next_power_of_two();
        arrange(&mut centres, width);
        let mut tree = Self {
            nodes: vec![Extent::EMPTY; 2 * width],
            triangles: centres.into_iter().map(|(_, triangle)| triangle).collect(),
            leaves: vec![0; mesh.alive.len()],
        };
        for (node, &triangle) in (width..).zip(&tree.triangles) {
            tree.leaves[triangle] = node as u32;
            tree.nodes[node] = Extent::around(mesh.corners_of(triangle));
        }
        for node in (1..width).rev() {
            tree.nodes[node] = tree.nodes[2 * node].with(tree.nodes[2 * node + 1]);
        }
        tree
    }

    /// Follows a step, after the mesh has.
    pub fn follow(&mut self, mesh: &WorkingMesh, step: &Collapse) {
        if (mesh.triangle_count as f32) < FRESH_SHARE * self.triangles.len() as f32 {
            *self = Self::new(mesh);
            return;
        }
        for &triangle in step.dropped {
            self.refit(triangle, Extent::EMPTY);
        }
        for triangle in reshaped(mesh, step) {
            self.refit(triangle, Extent::around(mesh.corners_of(triangle)));
        }
    }

    /// Whether a step would make a crossing. Where the surface crosses itself already, as parts that
    /// are stuck into each other do, the line may move on to the triangles beside it.
    pub fn arise(&self, mesh: &WorkingMesh, step: &Collapse) -> bool {
        let changed = reshaped(mesh, step);
        let kept = changed.iter().filter(|it| !step.dropped.contains(it));
        let after: SmallVec<[Facet; 16]> = kept.map(|&it| stepped(mesh, it, step)).collect();
        let mut crossed = self.crossed_by(mesh, &after, |it| !changed.contains(&it));
        for (place, facet) in after.iter().enumerate() {
            crossed.extend(
                after[..place]
                    .iter()
                    .filter(|it| it.crosses(facet))
                    .copied(),
            );
        }
        if crossed.is_empty() {
            return false;
        }
        let before: SmallVec<[_; 16]> = changed.iter().map(|&it| Facet::of(mesh, it)).collect();
        let crossed_before = self.crossed_by(mesh, &before, |_| true);
        !crossed.iter().all(|new| {
            let mut vertices = crossed_before.iter().flat_map(|old| old.vertices);
            vertices.any(|vertex| new.vertices.contains(&vertex))
        })
    }

    /// The live triangles that `counts` takes, and that any of `facets` crosses.
    fn crossed_by(
        &self,
        mesh: &WorkingMesh,
        facets: &[Facet],
        counts: impl Fn(TriangleId) -> bool,
    ) -> Vec<Facet> {
        let extents = facets.iter().map(|facet| Extent::around(facet.corners));
        let extent = extents.fold(Extent::EMPTY, Extent::with);
        let mut crossed = Vec::new();
        let mut pending: SmallVec<[usize; 64]> = smallvec::smallvec![1];
        while let Some(node) = pending.pop() {
            if !self.nodes[node].meets(extent) {
                continue;
            }
            match node.checked_sub(self.nodes.len() / 2) {
                None => pending.extend([2 * node, 2 * node + 1]),
                Some(leaf) if counts(self.triangles[leaf]) => {
                    let other = Facet::of(mesh, self.triangles[leaf]);
                    if facets.iter().any(|facet| facet.crosses(&other)) {
                        crossed.push(other);
                    }
                }
                Some(_) => {}
            }
        }
        crossed
    }

    fn refit(&mut self, triangle: TriangleId, mut extent: Extent) {
        let mut node = self.leaves[triangle] as usize;
        while node > 0 && self.nodes[node] != extent {
            self.nodes[node] = extent;
            extent = extent.with(self.nodes[node ^ 1]);
            node /= 2;
        }
    }
}

/// Orders the leaves under a node that has room for `width`, by halves along their longest side.
fn arrange(centres: &mut [(Vec3A, TriangleId)], width: usize) {
    if centres.len() <= 2 {
        return;
    }
    let half = width / 2;
    if centres.len() > half {
        let extents = centres.iter().map(|&(centre, _)| Extent([centre; 2]));
        let Extent([low, high]) = extents.fold(Extent::EMPTY, Extent::with);
        let axis = (high - low).max_position();
        centres.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    }
    (centres.chunks_mut(half)).for_each(|centres| arrange(centres, half));
}

/// The live triangles at the vertices that a step merges or moves, each once.
fn reshaped(mesh: &WorkingMesh, step: &Collapse) -> SmallVec<[TriangleId; 32]> {
    let merged = step.vertex_merges.iter().flat_map(|it| [it.from, it.into]);
    let vertices = merged.chain(step.moves.iter().map(|&(vertex, _)| vertex));
    let mut triangles: SmallVec<[_; 32]> = vertices.flat_map(|it| mesh.fan(it)).copied().collect();
    triangles.sort_unstable();
    triangles.dedup();
    triangles
}

fn stepped(mesh: &WorkingMesh, triangle: TriangleId, step: &Collapse) -> Facet {
    let vertices = mesh.vertices[triangle].map(|vertex| {
        let merge = step.vertex_merges.iter().find(|merge| merge.from == vertex);
        merge.map_or(vertex, |merge| merge.into)
    });
    let corners = vertices.map(|vertex| {
        let moved = step.moves.iter().find(|(moved, _)| *moved == vertex);
        moved.map_or(mesh.positions[vertex], |&(_, position)| position.into())
    });
    Facet { vertices, corners }
}
