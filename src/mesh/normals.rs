//! Normals for a mesh that has none.

use glam::Vec3;
use rustc_hash::FxHashMap;

/// Past this many triangles at one position, each corner looks only at the first so many.
const LARGEST_FAN: usize = 256;

/// For each corner, the area-weighted mean normal of the triangles at its position that are within
/// `crease_cosine` of its own. A cosine of 1 gives flat shading. Triangles with no area count for
/// nothing, so a level that has blended all the way gets the next level's normals.
pub(crate) fn corner_normals(
    positions: &[Vec3],
    triangles: &[[u32; 3]],
    crease_cosine: f32,
) -> Vec<Vec3> {
    let plane = |triangle: &[u32; 3]| {
        let [a, b, c] = triangle.map(|index| positions[index as usize].as_dvec3());
        (b - a).cross(c - a)
    };
    let planes: Vec<_> = triangles.iter().map(plane).collect();
    let facing: Vec<Vec3> = planes
        .iter()
        .map(|plane| plane.normalize_or_zero().as_vec3())
        .collect();
    let mut places = FxHashMap::default();
    let place_of: Vec<u32> = positions
        .iter()
        .map(|position| {
            let next = places.len() as u32;
            *places
                .entry((position + 0.0).to_array().map(f32::to_bits))
                .or_insert(next)
        })
        .collect();
    let mut corners: Vec<(u32, u32)> = (0..)
        .zip(triangles.as_flattened())
        .map(|(corner, &index)| (place_of[index as usize], corner))
        .collect();
    corners.sort_unstable();

    let mut normals = vec![Vec3::Y; corners.len()];
    for fan in corners.chunk_by(|a, b| a.0 == b.0) {
        let around = fan
            .iter()
            .map(|&(_, corner)| corner as usize / 3)
            .filter(|&triangle| facing[triangle] != Vec3::ZERO);
        for &(_, corner) in fan {
            let own = facing[corner as usize / 3];
            let smooth = || {
                let near = around
                    .clone()
                    .take(LARGEST_FAN)
                    .filter(|&other| own == Vec3::ZERO || facing[other].dot(own) >= crease_cosine);
                near.map(|other| planes[other])
                    .sum::<glam::DVec3>()
                    .try_normalize()
                    .map(|normal| normal.as_vec3())
            };
            let smooth = (crease_cosine < 1.0 || own == Vec3::ZERO)
                .then(smooth)
                .flatten();
            normals[corner as usize] =
                smooth.unwrap_or(if own == Vec3::ZERO { Vec3::Y } else { own });
        }
    }
    normals
}
