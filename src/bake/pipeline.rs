//! The stages of a mesh bake, called in order.

use super::{
    choose_levels::choose_levels,
    failure::BakeError,
    interleave::{Sequence, comparable_costs},
    measure::{MeasuredErrors, measure},
    progress::Progress,
    settings::BakeSettings,
    simplify::{Piece, SimplifyScope, simplify},
    split::{Subset, split},
    weld::{WeldedSource, weld},
};
use crate::{
    mesh::SourceMesh,
    progressive::{BAKER_VERSION, BakedMesh, CollapseHistory, Level},
};
use rayon::prelude::*;
use tracing::info_span;

/// Bakes one mesh, on rayon's current pool. The result is the same on any number of threads.
///
/// A mesh that the settings leave out gets one level, which is the source.
pub fn bake(
    source: &SourceMesh,
    settings: &BakeSettings,
    progress: &Progress,
) -> Result<BakedMesh, BakeError> {
    let triangles = source.triangle_count();
    let _span = info_span!("bake", mesh = %source.name, triangles).entered();
    let welded = weld(source, settings)?;
    let (mut history, errors) = if settings.skips(&source.name, triangles) {
        progress.advance(triangles as f64);
        let errors = MeasuredErrors {
            cuts: vec![0.0],
            levels: vec![Level {
                triangles,
                ..Level::default()
            }],
        };
        (CollapseHistory::default(), errors)
    } else {
        bake_subsets(&welded, &split(&welded), progress)?
    };
    history.scale(welded.scale.recip());
    Ok(BakedMesh {
        name: source.name.clone(),
        bounds: welded.source_bounds,
        finest: welded.into_unscaled_mesh(),
        history,
        errors: errors.cuts,
        tight_errors: Default::default(),
        levels: errors.levels,
        baker_version: BAKER_VERSION,
    })
}

/// The stages after the split. The history is in working units.
pub(super) fn bake_subsets(
    welded: &WeldedSource,
    subsets: &[Subset],
    progress: &Progress,
) -> Result<(CollapseHistory, MeasuredErrors), BakeError> {
    let scopes = subsets.iter().map(|subset| SimplifyScope {
        triangles: subset.triangles.as_deref(),
        content: subset.content,
        ..SimplifyScope::WHOLE_MESH
    });
    let pieces: Vec<Piece> = scopes.map(|scope| Piece::new(welded, scope)).collect();
    let results = pieces.par_iter().map(|piece| {
        let sampled = piece.sample();
        let simplified = simplify(piece, &sampled, progress)?;
        let costs = comparable_costs(piece, &sampled, &simplified);
        Ok((sampled, (simplified.history, costs)))
    });
    let (references, (histories, costs)): (Vec<_>, (Vec<_>, Vec<_>)) =
        results.collect::<Result<_, BakeError>>()?;

    let levels = &welded.settings.levels;
    let sequence = Sequence::new(&pieces, &histories, &costs, levels.min_triangles);
    let parts = welded
        .source
        .parts
        .iter()
        .filter(|it| !it.triangles.is_empty());
    let cuts = choose_levels(&sequence, parts.count(), levels);
    let errors = measure(&pieces, references, &histories, &sequence, &cuts, progress)?;
    Ok((sequence.to_history(&pieces, &histories), errors))
}
