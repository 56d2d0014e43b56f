//! Generates area-weighted normals, with a crease angle, for a mesh that has none.

use super::weld::position_key;
use glam::{DVec3, Vec3};
use rustc_hash::FxHashMap;

/// Where a mesh has no normals, triangles within 60° of each other are shaded as one surface.
pub(crate) const CREASE_COSINE: f32 = 0.5;

/// A corner averages at most this many of the triangles at its position, so that a large fan does
/// not take quadratic time.
const MAX_FAN_TRIANGLES: usize = 256;

/// One normal for each corner: the area-weighted mean over the triangles at its position whose
/// normals are within `crease_cosine` of its own triangle's. A cosine of 1 gives flat shading.
///
/// Degenerate triangles contribute nothing, so a fully blended level gets the next level's normals.
pub(crate) fn corner_normals(
    positions: &[Vec3],
    triangles: &[[u32; 3]],
    crease_cosine: f32,
) -> Vec<Vec3> {
    let area_normals: Vec<DVec3> = triangles
        .iter()
        .map(|triangle| {
            let [a, b, c] = triangle.map(|index| positions[index as usize].as_dvec3());
            (b - a).cross(c - a)
        })
        .collect();
    let unit_normals: Vec<Vec3> = area_normals
        .iter()
        .map(|normal| normal.normalize_or_zero().as_vec3())
        .collect();

    let position_ids = position_ids(positions);
    let mut corners_by_position: Vec<(u32, u32)> = (0..)
        .zip(triangles.as_flattened())
        .map(|(corner, &index)| (position_ids[index as usize], corner))
        .collect();
    corners_by_position.sort_unstable();

    let mut normals = vec![Vec3::Y; corners_by_position.len()];
    for fan in corners_by_position.chunk_by(|a, b| a.0 == b.0) {
        let fan_triangles = fan
            .iter()
            .map(|&(_, corner)| corner as usize / 3)
            .filter(|&triangle| unit_normals[triangle] != Vec3::ZERO)
            .take(MAX_FAN_TRIANGLES);
        for &(_, corner) in fan {
            let own = unit_normals[corner as usize / 3];
            let is_degenerate = own == Vec3::ZERO;
            let mut normal = if is_degenerate { Vec3::Y } else { own };
            if crease_cosine < 1.0 || is_degenerate {
                let sum: DVec3 = fan_triangles
                    .clone()
                    .filter(|&other| is_degenerate || unit_normals[other].dot(own) >= crease_cosine)
                    .map(|other| area_normals[other])
                    .sum();
                if let Some(mean) = sum.try_normalize() {
                    normal = mean.as_vec3();
                }
            }
            normals[corner as usize] = normal;
        }
    }
    normals
}

/// For each vertex, a number that it shares with the vertices at the same position.
fn position_ids(positions: &[Vec3]) -> Vec<u32> {
    let mut ids = FxHashMap::default();
    positions
        .iter()
        .map(|&position| {
            let next = ids.len() as u32;
            *ids.entry(position_key(position)).or_insert(next)
        })
        .collect()
}
