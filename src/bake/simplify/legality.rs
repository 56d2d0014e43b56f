//! The rules that decide whether a collapse may be made, whatever it costs.
//!
//! A rule either forbids a collapse, or delays it until the error has outgrown the feature that it
//! would spoil. The delay is what lets a mesh simplify all the way, and not stall at its holes.
//!
//! | Rule | The collapse would | Verdict | Function |
//! |---|---|---|---|
//! | Locks | merge two locked vertices | forbidden | [`check_collapse`] |
//! | Outside edge | duplicate an edge of a triangle outside the subset | forbidden | [`check_collapse`] |
//! | Leaf card | leave a card fewer than two triangles | forbidden | [`check_collapse`] |
//! | Virtual edge | merge vertices that no edge joins | topology change | [`check_collapse`] |
//! | Border | merge two border vertices, other than along the border | topology change | [`check_collapse`] |
//! | Link condition | close a hole or a handle, or flatten a tetrahedron | topology change | [`check_collapse`] |
//! | Tear | remove a flap, or the last of a part | topology change | [`check_collapse`] |
//! | Triangle flip | turn a triangle over, or flatten it to a sliver | delayed | [`flip_size`] |
//! | Minimum size | leave too few triangles | forbidden | [`leaves_enough_triangles`] |
//! | Self-intersection | make the surface cross itself | forbidden, if the settings ask | [`self_intersects`] |
//!
//! A topology change is delayed. It is forbidden under [`Topology::Preserve`], at a locked vertex, on
//! a leaf card, and if it tears the surface beside a locked vertex.
//!
//! A single locked end does not forbid a collapse: the other end merges into it, and it stays where
//! it is. Virtual edges and leaf cards are only ever found among unlocked vertices.
//!
//! The sweeps of `NormalSweep` refuse all that is delayed here. Their tests on polygons are the
//! method's own criterion, and are in `methods/normal_sweep/polygons.rs`.

use super::{
    foliage::Foliage,
    one_ring::{OneRing, RingVertex},
    state::SimplifyState,
    working_mesh::WorkingMesh,
};
use crate::{
    bake::settings::Topology,
    geometry::{VertexId, area_normal, longest_edge_squared},
    progressive::{Collapse, Merge},
};
use glam::Vec3A;

/// No collapse leaves fewer triangles than this. A topology change must leave twice as many.
pub(super) const MIN_TRIANGLES: usize = 2;
/// A triangle has flipped if the cosine between its normals before and after is at most this.
const FLIP_COSINE: f32 = 0.25;
/// A triangle whose height is at most this fraction of its length is a sliver, with no reliable normal.
const SLIVER_HEIGHT_FRACTION: f32 = 1e-3;
/// A hole, a handle or a gap closes once the error is this many times its size.
const FEATURE_MARGIN: f32 = 1.5;
/// Closing an opening moves the surface by about this fraction of its width. An opening also widens
/// with the error that is allowed around it, so with a larger fraction it would never close.
const OPENING_FRACTION: f32 = 0.3;

/// The verdict of [`check_collapse`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Legality {
    Legal,
    /// Legal once the tolerated error has reached this distance.
    ChangesTopology {
        min_error: f32,
    },
    /// Illegal until the one-ring changes.
    Forbidden,
}

/// Applies the rules that do not depend on where the merged vertex goes.
pub(super) fn check_collapse(state: &SimplifyState, foliage: &Foliage, ring: &OneRing) -> Legality {
    let locked = ring.ends.map(|vertex| state.is_locked(vertex));
    let card = foliage.card_at(ring.ends[0]);
    // One triangle of a quad would show half of the card's leaves.
    let halves_card = card
        .is_some_and(|card| foliage.triangles(&state.mesh, card).len() < ring.removed.len() + 2);
    if locked == [true; 2] || halves_card || duplicates_outside_edge(state, ring) {
        return Legality::Forbidden;
    }
    let Some(feature_size) = topology_change(&state.mesh, ring) else {
        return Legality::Legal;
    };
    let is_locked = |neighbor: &RingVertex| state.is_locked(neighbor.vertex);
    let must_preserve_topology = state.settings.topology == Topology::Preserve
        || locked.contains(&true)
        || card.is_some()
        || (ring.tears() && ring.neighbors.iter().any(is_locked));
    if must_preserve_topology {
        Legality::Forbidden
    } else {
        Legality::ChangesTopology {
            min_error: feature_size * FEATURE_MARGIN,
        }
    }
}

/// The link condition, for the edges that a subset cannot see: whether an end would gain an edge
/// that a triangle outside the subset has already, or might get.
fn duplicates_outside_edge(state: &SimplifyState, ring: &OneRing) -> bool {
    let outside_edges = &state.constraints.outside_edges;
    if outside_edges.is_empty() {
        return false;
    }
    ring.neighbors.iter().any(|neighbor| {
        (0..2).any(|end| {
            let is_new_edge = neighbor.surviving[end] + neighbor.removed == 0;
            let edge = [ring.ends[end], neighbor.vertex];
            is_new_edge
                && edge.iter().all(|&it| state.is_locked(it))
                && (state.constraints.is_chunk || outside_edges.contains(&edge))
        })
    })
}

/// The size of the largest feature whose topology a collapse changes, if it changes any.
fn topology_change(mesh: &WorkingMesh, ring: &OneRing) -> Option<f32> {
    let [a, b] = ring.ends.map(|vertex| mesh.positions[vertex]);
    let raise = |max: &mut Option<f32>, size: f32| *max = Some(max.unwrap_or(0.0).max(size));
    let mut feature_size = None;

    // A virtual edge closes a gap. An inner edge between two border vertices pinches the surface.
    let pinches = ring.removed.len() > 1 && ring.is_on_border(0) && ring.is_on_border(1);
    if ring.removed.is_empty() || pinches {
        raise(&mut feature_size, a.distance(b));
    }

    // The link condition: the ends share no neighbor but the third corners of the removed faces.
    // Any other shared neighbor forms a loop of three edges with them, which the collapse closes.
    let mut longest_loop = None;
    for neighbor in &ring.neighbors {
        if neighbor.removed > 0 || neighbor.surviving.contains(&0) {
            continue;
        }
        let corners = [a, b, mesh.positions[neighbor.vertex]];
        if neighbor.is_border_edge(0) && neighbor.is_border_edge(1) {
            raise(&mut feature_size, OPENING_FRACTION * min_height(corners));
        } else if leaves_fin(ring, neighbor.vertex) {
            raise(&mut longest_loop, longest_edge(corners));
        } else {
            raise(&mut longest_loop, OPENING_FRACTION * longest_edge(corners));
        }
    }

    // Nor may their links share an edge, as they do on a tetrahedron.
    let mut third_corners = ring.third_corners();
    if let (Some(c), Some(d)) = (third_corners.next(), third_corners.next()) {
        let has_face = |end| {
            let mut faces = ring.surviving.iter();
            faces.any(|face| face.end == end && (face.outer == [c, d] || face.outer == [d, c]))
        };
        if has_face(0) && has_face(1) {
            let corners = [a, mesh.positions[c], mesh.positions[d]];
            raise(&mut longest_loop, longest_edge(corners));
        }
    }

    // A loop around a thin tube can be long. The tube's triangles are narrow all the same.
    if let Some(longest_loop) = longest_loop {
        let thickness = ring
            .triangles()
            .map(|triangle| min_height(mesh.corners_of(triangle)))
            .fold(0.0, f32::max);
        raise(&mut feature_size, longest_loop.min(thickness));
    }

    // The method measures how much surface a tear loses.
    if ring.tears() {
        raise(&mut feature_size, 0.0);
    }
    feature_size
}

/// Whether the loop through the ends and `shared` only encloses a vertex of three triangles. Such a
/// loop is no opening: closing it folds two of those triangles onto each other, as a fin.
fn leaves_fin(ring: &OneRing, shared: VertexId) -> bool {
    ring.third_corners().any(|corner| {
        let faces = ring.surviving.iter();
        let folded =
            faces.filter(|face| face.outer.contains(&corner) && face.outer.contains(&shared));
        folded.count() > 1
    })
}

/// The length of the longest triangle that flips if the ends merge at `position`, or 0 if none does.
/// The collapse is legal once the tolerated error has reached this.
pub(super) fn flip_size(mesh: &WorkingMesh, ring: &OneRing, position: Vec3A) -> f32 {
    let mut size = 0.0f32;
    for face in &ring.surviving {
        let [b, c] = face.outer.map(|vertex| mesh.positions[vertex]);
        let old = mesh.positions[ring.ends[face.end]];
        let (before, after) = ((c - b).cross(old - b), (c - b).cross(position - b));
        let is_sliver = |normal: Vec3A, apex: Vec3A| {
            normal.length() <= SLIVER_HEIGHT_FRACTION * longest_edge_squared([apex, b, c])
        };
        let (before_length, after_length) = (before.length(), after.length());
        let flipped = before.dot(after) <= FLIP_COSINE * before_length * after_length;
        let flattened = after_length < 0.25 * before_length && is_sliver(after, position);
        if (flipped || flattened) && !is_sliver(before, old) {
            size = size.max(longest_edge([position, b, c]));
        }
    }
    size
}

/// Must be asked just before the collapse is made, so that the earlier steps of its pass count.
pub(super) fn leaves_enough_triangles(
    mesh: &WorkingMesh,
    ring: &OneRing,
    changes_topology: bool,
) -> bool {
    let min_triangles = if changes_topology {
        2 * MIN_TRIANGLES
    } else {
        MIN_TRIANGLES
    };
    mesh.triangle_count >= min_triangles + ring.removed.len()
}

/// Whether `avoid_self_intersection` is set, and forbids a step. Must be asked just before the step
/// is made, so that the earlier steps of its pass count.
pub(super) fn self_intersects(state: &SimplifyState, step: &Collapse) -> bool {
    let self_intersection = state.self_intersection.as_ref();
    self_intersection
        .is_some_and(|self_intersection| self_intersection.would_intersect(&state.mesh, step))
}

/// [`self_intersects`] for merging the ring's second end into its first, at `position`.
pub(super) fn collapse_self_intersects(
    state: &SimplifyState,
    ring: &OneRing,
    position: Vec3A,
) -> bool {
    let [into, from] = ring.ends;
    let step = Collapse {
        vertex_merges: &[Merge { from, into }],
        moves: &[(into, position.into())],
        removed_triangles: &ring.removed,
        ..Collapse::default()
    };
    self_intersects(state, &step)
}

fn longest_edge(corners: [Vec3A; 3]) -> f32 {
    longest_edge_squared(corners).sqrt()
}

fn min_height(corners: [Vec3A; 3]) -> f32 {
    area_normal(corners).length() / longest_edge(corners).max(f32::MIN_POSITIVE)
}
