//! Guesses from the quadrics what a trial would find. Too low a guess costs a trial, and too high a one
//! puts a collapse out of order.
//!
//! On a dense mesh the guess is about right, so most collapses pass at the first try. On a coarse one it is
//! too low on purpose, so that trials decide the order of the levels that are drawn most.

use crate::{
    bake::{settings::ErrorWeights, simplify::state::SimplifyState},
    geometry::VertexId,
};
use libm::logf;

/// A mesh is coarse up to this many triangles, and dense from the second figure on.
const COARSE_TRIANGLES: f32 = 6000.0;
const DENSE_TRIANGLES: f32 = 24_000.0;
/// The largest distance over the root mean square distance to the planes: when coarse, and when dense.
const DISTANCE_FACTORS: [f32; 2] = [1.1, 1.7];
/// The same for the cost of the change of the picture, over the root of that change.
const CHANGE_FACTORS: [f32; 2] = [0.135, 0.45];
/// How much the other quadrics count, relative to their weights in placing.
const DEVIATION_FRACTION: f64 = 0.25;
const SHADING_FRACTION: f64 = 0.5;
/// The contrast for each unit of distance, and for each unit of slope where normals come from faces.
const CONTRAST_PER_DISTANCE: f32 = 10.0;
const CONTRAST_PER_SLOPE: f32 = 0.5;
/// The change of a facet counts this much.
const FACET_FACTOR: f32 = 0.1;

pub(super) fn estimate_cost(state: &SimplifyState, ends: [VertexId; 2]) -> f32 {
    let mesh = &state.mesh;
    let merged = state.quadrics.merged(mesh, ends);
    let quadric = merged.appearance.map_or(merged.planes, |it| {
        merged.planes
            + it.deviation * DEVIATION_FRACTION
            + it.shading * (SHADING_FRACTION * merged.shading_weight())
    });
    let rms = |error: f64| (error / merged.area).sqrt() as f32;
    // On thin parts the border planes outweigh the area, but nothing moves further than this.
    let of_distance = |factor: f32, distance: f32| {
        (factor * distance).min(0.25 * mesh.distance(ends).max(distance * 0.25))
    };
    let triangles = state.density() as f32;
    if triangles <= COARSE_TRIANGLES || !state.places_freely(ends) {
        return of_distance(
            DISTANCE_FACTORS[0],
            rms(state.min_quadric_error(ends, &quadric)),
        );
    }

    let [a, b] = ends.map(|vertex| state.quadrics.to_local(mesh.positions[vertex]));
    let optimum = quadric.minimum_near(a.midpoint(b));
    let (deviation, shading) = merged.appearance.map_or((0.0, 0.0), |it| {
        (it.deviation.at(optimum), it.shading.at(optimum))
    });
    let distance = rms(merged.planes.at(optimum) + DEVIATION_FRACTION * deviation);
    let (area, source) = (merged.area as f32, state.reference.mesh);
    let triangle = mesh.fan(ends[0]).first().copied().unwrap_or_default();
    let contrast = if source.triangles[triangle].faceted {
        FACET_FACTOR * (CONTRAST_PER_DISTANCE * distance + rms(shading))
    } else if state.reference.attributes.is_flat_shaded(source, triangle) {
        CONTRAST_PER_DISTANCE * distance + CONTRAST_PER_SLOPE * distance / area.sqrt()
    } else {
        CONTRAST_PER_DISTANCE * distance + rms(shading)
    };
    let density = match triangles < DENSE_TRIANGLES {
        true => logf(triangles / COARSE_TRIANGLES) / logf(DENSE_TRIANGLES / COARSE_TRIANGLES),
        false => 1.0,
    };
    let factor = |[coarse, dense]: [f32; 2]| coarse + (dense - coarse) * density;
    let weight = state.settings.weights.normal / ErrorWeights::default().normal;
    of_distance(factor(DISTANCE_FACTORS), distance)
        .max(factor(CHANGE_FACTORS) * weight * (area * contrast).sqrt())
}
