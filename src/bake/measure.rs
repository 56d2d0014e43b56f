//! The last stage of a bake: measures the error of every cut, level and geomorph.
//!
//! The surface error is a proven Hausdorff bound (docs/internals/error-bound.md). The appearance
//! error is sampled: texture deviation, shading error and deformation error. Neither depends on the
//! costs by which the simplifier ordered its collapses.

use super::{
    error::{
        appearance::level_errors,
        hausdorff::{HausdorffBounds, bound_history},
    },
    failure::BakeError,
    progress::Progress,
    weld::{SampledReference, WeldedSource},
};
use crate::progressive::{CollapseHistory, Cut, Level};
use tracing::info_span;

/// Errors in the source's units.
pub(crate) struct MeasuredErrors {
    /// The Hausdorff bound after each number of collapses, from none on.
    pub cuts: Vec<f32>,
    pub levels: Vec<Level>,
}

/// Measures `history` against the whole of `welded`. It fails only if cancelled.
///
/// `level_cuts` rises from [`Cut::FULL`] to the end of the history. `reference` is the one that
/// simplifying returned, if any. With `None` it is built here.
pub(crate) fn measure(
    welded: &WeldedSource,
    reference: Option<SampledReference>,
    history: &CollapseHistory,
    level_cuts: &[Cut],
    progress: &Progress,
) -> Result<MeasuredErrors, BakeError> {
    let _span = info_span!("measure", levels = level_cuts.len()).entered();
    debug_assert!(level_cuts.is_sorted());
    debug_assert_eq!(level_cuts.first(), Some(&Cut::FULL));
    debug_assert_eq!(level_cuts.last(), Some(&Cut(history.len())));
    let level_steps: Vec<usize> = level_cuts.iter().map(|cut| cut.0).collect();
    let (appearance, surface) = rayon::join(
        // This closure owns the reference and frees it when done, since the bound needs as much
        // memory again.
        || {
            let SampledReference { reference, samples } =
                reference.unwrap_or_else(|| welded.sample(&welded.mesh));
            level_errors(&reference, &samples, history, &level_steps, progress)
        },
        || bound_history(&welded.mesh, history, &level_steps, progress),
    );
    let (appearance, HausdorffBounds { cuts, blends }) =
        appearance.zip(surface).ok_or(BakeError::Cancelled)?;

    let unscaled = |error: f32| (error / welded.scale).min(f32::MAX);
    let mut levels: Vec<Level> = Vec::new();
    for (index, &steps) in level_steps.iter().enumerate() {
        // Selection needs errors that never fall, so each is raised to the finer level's.
        let finer = levels.last().copied().unwrap_or_default();
        let [unblended, half_blended] = appearance[index].map(unscaled);
        let fully_blended = appearance
            .get(index + 1)
            .map_or(0.0, |coarser| unscaled(coarser[0]));
        let appearance_error = unblended.max(finer.appearance_error);
        // The last level has nothing to blend toward.
        let blend_bound = blends.get(index).copied().unwrap_or(cuts[steps]);
        levels.push(Level {
            cut: Cut(steps),
            triangles: welded.mesh.triangles.len() - history.triangles_removed_by(steps),
            surface_error: unscaled(cuts[steps]),
            blend_surface_error: unscaled(blend_bound).max(finer.blend_surface_error),
            appearance_error,
            blend_appearance_error: appearance_error
                .max(half_blended)
                .max(fully_blended)
                .max(finer.blend_appearance_error),
        });
    }
    Ok(MeasuredErrors {
        cuts: cuts.into_iter().map(unscaled).collect(),
        levels,
    })
}
