//! The stages of a mesh bake, called in order.

use super::{
    choose_levels::choose_levels,
    failure::BakeError,
    hierarchy::{GeneratedNormals, GroupedLevels, MeasuredGroup, build_clusters, grouping_for},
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
    progressive::{BAKER_VERSION, BakedMesh, CollapseHistory, Cut, Level},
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
    let (mut history, errors, groups) = if settings.skips(&source.name, triangles) {
        progress.advance(triangles as f64);
        let errors = MeasuredErrors {
            cuts: vec![0.0],
            levels: vec![Level {
                triangles,
                ..Level::default()
            }],
            groups: Vec::new(),
        };
        (CollapseHistory::default(), errors, Vec::new())
    } else {
        bake_subsets(&welded, &split(&welded), progress)?
    };
    history.scale(welded.scale.recip());
    let normals = (!groups.is_empty()).then(|| GeneratedNormals::new(&welded));
    let mut baked = BakedMesh {
        name: source.name.clone(),
        bounds: welded.source_bounds,
        finest: welded.into_unscaled_mesh(),
        history,
        errors: errors.cuts,
        tight_errors: Default::default(),
        levels: errors.levels,
        clusters: None,
        baker_version: BAKER_VERSION,
    };
    if let Some(normals) = normals {
        let clusters = build_clusters(&baked, groups, normals, progress);
        baked.clusters = Some(clusters.ok_or(BakeError::Cancelled)?);
    }
    Ok(baked)
}

/// The stages after the split. The history is in working units. The groups are by level.
pub(super) fn bake_subsets(
    welded: &WeldedSource,
    subsets: &[Subset],
    progress: &Progress,
) -> Result<(CollapseHistory, MeasuredErrors, Vec<Vec<MeasuredGroup>>), BakeError> {
    let grouping = grouping_for(welded);
    let scopes = subsets.iter().map(|subset| SimplifyScope {
        triangles: subset.triangles.as_deref(),
        content: subset.content,
        grouping,
        ..SimplifyScope::WHOLE_MESH
    });
    let pieces: Vec<Piece> = scopes.map(|scope| Piece::new(welded, scope)).collect();
    let results = pieces.par_iter().map(|piece| {
        let sampled = piece.sample();
        let simplified = simplify(piece, &sampled, progress)?;
        let costs = comparable_costs(piece, &sampled, &simplified);
        Ok(((sampled, simplified.rounds), (simplified.history, costs)))
    });
    let ((references, rounds), (histories, mut costs)): ((Vec<_>, Vec<_>), (Vec<_>, Vec<_>)) =
        results.collect::<Result<_, BakeError>>()?;

    let levels = &welded.settings.levels;
    let mut grouped = GroupedLevels::new(&pieces, &histories, rounds, &mut costs);
    let sequence = Sequence::new(&pieces, &histories, &costs, levels.min_triangles);
    let mut cuts = grouped.cuts(&sequence);
    let parts = welded
        .source
        .parts
        .iter()
        .filter(|it| !it.triangles.is_empty());
    let root = cuts.pop().unwrap_or(Cut::FULL);
    cuts.extend(choose_levels(&sequence, root, parts.count(), levels));
    let rounds = &grouped.rounds;
    let errors = measure(
        &pieces, references, &histories, rounds, &sequence, &cuts, progress,
    )?;
    let groups = grouped.into_groups(&pieces, &errors.groups);
    Ok((sequence.to_history(&pieces, &histories), errors, groups))
}
