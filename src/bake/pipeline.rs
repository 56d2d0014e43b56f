//! The stages of a mesh bake, called in order.

use super::{
    choose_levels::choose_levels,
    failure::BakeError,
    measure::{MeasuredErrors, measure},
    progress::Progress,
    settings::BakeSettings,
    simplify::{SimplifyScope, simplify},
    weld::{WeldedSource, weld},
};
use crate::{
    mesh::SourceMesh,
    progressive::{BakedMesh, CollapseHistory},
};
use tracing::info_span;

/// Bakes one mesh, on rayon's current pool. The result is the same on any number of threads.
pub fn bake(
    source: &SourceMesh,
    settings: &BakeSettings,
    progress: &Progress,
) -> Result<BakedMesh, BakeError> {
    let _span =
        info_span!("bake", mesh = %source.name, triangles = source.triangle_count()).entered();
    let welded = weld(source, settings)?;
    let (simplified, reference) = simplify(&welded, &SimplifyScope::WHOLE_MESH, progress)?;
    let cuts = choose_levels(&simplified);
    let errors = measure(&welded, reference, &simplified.history, &cuts, progress)?;
    Ok(assemble(welded, simplified.history, errors))
}

/// Puts the results of the stages together, in the source's units.
pub(crate) fn assemble(
    welded: WeldedSource,
    mut history: CollapseHistory,
    errors: MeasuredErrors,
) -> BakedMesh {
    history.scale(welded.scale.recip());
    BakedMesh {
        name: welded.source.name.clone(),
        bounds: welded.source_bounds,
        finest: welded.into_unscaled_mesh(),
        history,
        errors: errors.cuts,
        levels: errors.levels,
    }
}
