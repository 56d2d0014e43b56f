//! From a source mesh to a baked one: weld, collapse, then measure.

use super::{
    error::{
        appearance::{Reference, level_errors, samples},
        hausdorff::{SurfaceBounds, bound_history},
    },
    failure::BakeError,
    importance::Importance,
    progress::Progress,
    regions::Segmentation,
    settings::{BakeSettings, Channel, Method, SettingsError},
    simplify::{Simplified, simplify},
};
use crate::{
    geometry::Bounds,
    mesh::{MeshError, SourceMesh, WeldedMesh},
    progressive::{BakedMesh, Cut, Level},
};

/// A level has at most this share of the triangles of the one before. All levels together then
/// hold 1.8 times the source's.
const LEVEL_SHARE: f64 = 4.0 / 9.0;

/// Bakes one mesh, on rayon's current pool. The result is the same on any number of threads.
pub fn bake(
    source: &SourceMesh,
    settings: &BakeSettings,
    progress: &Progress,
) -> Result<BakedMesh, BakeError> {
    settings.validate()?;
    source.validate()?;
    let settings = settings.for_mesh(&source.name);
    let mut finest = WeldedMesh::new(source);
    let importance = Importance::new(&finest, source, &settings.importance)?;
    let segmentation = match &settings.method {
        Method::Regions(regions) => Some(Segmentation::new(&finest, source, regions)?),
        _ => None,
    };
    let bounds = Bounds::around(finest.positions.iter().copied());
    let scale = working_scale(&bounds);
    let scaled = finest
        .positions
        .iter()
        .map(|&position| position * scale)
        .collect();
    let positions = std::mem::replace(&mut finest.positions, scaled);

    let reference = Reference::new(&finest, source, scale, settings.weights);
    let samples = if reference.is_bare() && settings.method != Method::TwoSided {
        Vec::new()
    } else {
        samples(&reference)
    };
    let simplified = simplify(
        &reference,
        &samples,
        importance,
        segmentation.as_ref(),
        settings,
        progress,
    )
    .ok_or(BakeError::Cancelled)?;
    let steps = level_steps(finest.triangles.len(), &simplified);
    let mut history = simplified.history;
    // The reference goes as soon as it can, since the bound needs as much memory again.
    let (appearance, surface) = rayon::join(
        || {
            let (reference, samples) = (reference, samples);
            level_errors(&reference, &samples, &history, &steps, progress)
        },
        || bound_history(&finest, &history, &steps, progress),
    );
    let (appearance, SurfaceBounds { cuts, blends }) =
        appearance.zip(surface).ok_or(BakeError::Cancelled)?;

    let unscaled = |error: f32| (error / scale).min(f32::MAX);
    let mut levels: Vec<Level> = Vec::new();
    for (index, &steps) in steps.iter().enumerate() {
        let finer = levels.last().copied().unwrap_or_default();
        let [unblended, half_way] = appearance[index].map(unscaled);
        let next = appearance
            .get(index + 1)
            .map_or(0.0, |errors| unscaled(errors[0]));
        let appearance_error = unblended.max(finer.appearance_error);
        levels.push(Level {
            cut: Cut(steps),
            triangles: finest.triangles.len() - history.dropped_after(steps),
            surface_error: unscaled(cuts[steps]),
            blend_surface_error: unscaled(blends.get(index).copied().unwrap_or(cuts[steps]))
                .max(finer.blend_surface_error),
            appearance_error,
            blend_appearance_error: appearance_error
                .max(half_way)
                .max(next)
                .max(finer.blend_appearance_error),
        });
    }
    history.scale(scale.recip());
    finest.positions = positions;
    let errors = cuts.into_iter().map(unscaled).collect();
    Ok(BakedMesh {
        name: source.name.clone(),
        finest,
        history,
        errors,
        levels,
        bounds,
    })
}

/// The power of two that brings the diagonal near 1. It loses no bits, and squares of areas stay in range.
fn working_scale(bounds: &Bounds) -> f32 {
    let reach = bounds.min.abs().max(bounds.max.abs()).max_element();
    let size = bounds
        .diagonal()
        .max(reach * f32::EPSILON)
        .clamp(1e-30, 1e37);
    f32::from_bits(size.to_bits() & f32::INFINITY.to_bits()).recip()
}

/// How many collapses each level is from the source. A level also takes any further collapses
/// that cost no more than those it has.
fn level_steps(
    triangles: usize,
    Simplified {
        history,
        costs,
        free_cost,
    }: &Simplified,
) -> Vec<usize> {
    let mut steps = vec![0];
    let (mut step, mut dearest) = (0, 0.0f32);
    while step < history.len() {
        let target = ((triangles - history.dropped_after(step)) as f64 * LEVEL_SHARE) as usize;
        while step < history.len() && triangles - history.dropped_after(step) > target {
            dearest = dearest.max(costs[step]);
            step += 1;
        }
        let free = dearest.max(*free_cost);
        step += costs[step..]
            .iter()
            .take_while(|&&cost| cost <= free)
            .count();
        steps.push(step);
    }
    steps
}
