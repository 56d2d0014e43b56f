//! May this collapse be made? The answer is a distance: the error from which on it may.
//!
//! A sound collapse is allowed from 0. One that changes topology or turns a triangle over is
//! allowed once the error has outgrown the feature that it spoils, so a mesh never stalls.

use super::{
    star::{Blade, Star},
    working::WorkingMesh,
};
use glam::Vec3A;

/// A triangle that turns further than this cosine in one collapse counts as turned over.
const LEAST_TURN_COSINE: f32 = 0.25;
/// A triangle whose height falls under this share of its length has no trustworthy normal.
const LEAST_HEIGHT_SHARE: f32 = 1e-3;
/// How far the error must have outgrown a hole, a handle or a gap before it closes.
const FEATURE_MARGIN: f32 = 1.5;

/// Closing an opening moves the surface by about this share of its width. An opening also widens
/// with the error that is allowed around it, so with a larger share it would never close.
const OPENING_SHARE: f32 = 0.3;

/// The size of the feature whose topology a collapse changes, if it changes any.
pub(super) fn topology_change(mesh: &WorkingMesh, star: &Star) -> Option<f32> {
    let [a, b] = star.ends.map(|vertex| mesh.positions[vertex]);
    let mut size = None;
    let mut spoils = |feature: f32| size = Some(size.unwrap_or(0.0f32).max(feature));
    let girth = || {
        star.triangles()
            .map(|triangle| width(mesh.corners_of(triangle)))
            .fold(0.0, f32::max)
    };

    // The border rule: two border vertices merge only along the border.
    let on_border = |end| star.spokes.iter().any(|spoke| spoke.is_border(end));
    if star.dying.is_empty() || (star.dying.len() > 1 && on_border(0) && on_border(1)) {
        spoils(a.distance(b));
    }
    // The link condition: the ends share no neighbour but those across the dying triangles.
    let mut longest_loop = None;
    for spoke in star
        .spokes
        .iter()
        .filter(|spoke| spoke.dying == 0 && !spoke.kept.contains(&0))
    {
        let corners = [a, b, mesh.positions[spoke.vertex]];
        if spoke.is_border(0) && spoke.is_border(1) {
            spoils(OPENING_SHARE * width(corners));
        } else {
            // A loop around a vertex of three triangles opens nothing: closing it only leaves a fin.
            let is_fin = star.spokes.iter().any(|apex| {
                let joins = |blade: &&Blade| {
                    blade.rim.contains(&apex.vertex) && blade.rim.contains(&spoke.vertex)
                };
                apex.dying > 0 && star.blades.iter().filter(joins).count() > 1
            });
            let size = if is_fin {
                length(corners)
            } else {
                OPENING_SHARE * length(corners)
            };
            longest_loop = Some(longest_loop.unwrap_or(0.0f32).max(size));
        }
    }
    // Nor do they share an edge, as the ends of a tetrahedron's edge do.
    let mut apexes = star
        .spokes
        .iter()
        .filter(|spoke| spoke.dying > 0)
        .map(|spoke| spoke.vertex);
    if let (Some(c), Some(d)) = (apexes.next(), apexes.next()) {
        let spans = |end| {
            star.blades
                .iter()
                .any(|blade| blade.end == end && (blade.rim == [c, d] || blade.rim == [d, c]))
        };
        if spans(0) && spans(1) {
            longest_loop = Some(longest_loop.unwrap_or(0.0).max(length([
                a,
                mesh.positions[c],
                mesh.positions[d],
            ])));
        }
    }
    // A loop around a rope can be long, and the rope still thin.
    if let Some(longest) = longest_loop {
        spoils(longest.min(girth()));
    }
    // What a tear loses is for the method to measure.
    if star.tears() {
        spoils(0.0);
    }
    size.map(|size| size * FEATURE_MARGIN)
}

/// The length of the longest triangle that turns over if the ends merge at `position`, or 0.
pub(super) fn flip_size(mesh: &WorkingMesh, star: &Star, position: Vec3A) -> f32 {
    let mut size = 0.0f32;
    for blade in &star.blades {
        let [b, c] = blade.rim.map(|vertex| mesh.positions[vertex]);
        let old = mesh.positions[star.ends[blade.end]];
        let (before, after) = ((c - b).cross(old - b), (c - b).cross(position - b));
        let is_needle = |normal: Vec3A, apex: Vec3A| {
            let longest = b
                .distance_squared(c)
                .max(b.distance_squared(apex))
                .max(c.distance_squared(apex));
            normal.length() <= LEAST_HEIGHT_SHARE * longest
        };
        let (before_length, after_length) = (before.length(), after.length());
        let turned = before.dot(after) <= LEAST_TURN_COSINE * before_length * after_length;
        let flattened = after_length < 0.25 * before_length && is_needle(after, position);
        if (turned || flattened) && !is_needle(before, old) {
            size = size.max(length([position, b, c]));
        }
    }
    size
}

fn length([a, b, c]: [Vec3A; 3]) -> f32 {
    a.distance_squared(b)
        .max(b.distance_squared(c))
        .max(c.distance_squared(a))
        .sqrt()
}

/// The least height.
fn width([a, b, c]: [Vec3A; 3]) -> f32 {
    (b - a).cross(c - a).length() / length([a, b, c]).max(f32::MIN_POSITIVE)
}
