//! A tight bound for every cut of a collapse history, one interval at a time, from fine to coarse.

use super::{
    frame::ProofFrame,
    from_source::prove_cuts_from_source,
    interval::LevelInterval,
    overlay::prove_by_overlay,
    proxies::{Proxy, SourceProxies},
    replay::HistoryReplay,
};
use crate::{
    bake::progress::Progress,
    geometry::{TriangleId, VertexId},
    mesh::WeldedMesh,
    progressive::CollapseHistory,
};
use std::sync::Arc;

/// An interval ends once this fraction of its triangles is left.
const INTERVAL_FRACTION: f32 = 0.5;

/// For each cut, by its number of collapses: a bound on the two-sided Hausdorff distance between
/// `triangles` and what is left of them. The first is 0, and they never decrease.
pub(crate) fn bound_cuts(
    mesh: &WeldedMesh,
    triangles: &[TriangleId],
    history: &CollapseHistory,
) -> Vec<f32> {
    let (frame, boundaries) = survey(mesh, triangles, history);
    let mut replay = HistoryReplay::new(mesh, triangles, history, frame.center);
    // Up to the first step that touches them, the triangles are exact.
    let (start, mut ends) = (boundaries[0], boundaries.into_iter().skip(1));
    let mut cuts = vec![0.0; start + 1];
    if start > 0 {
        replay.next_interval(start);
    }
    let mut build = || ends.next().map(|end| replay.next_interval(end));
    let (mut next, mut proxies) = (build(), None);
    while let Some(interval) = next {
        let source = || SourceProxies::new(Proxy::new(&interval.surface, 0.0, Vec::new()));
        let proxies = proxies.get_or_insert_with(source);
        // The next interval is built while this one is proven.
        (_, next) = rayon::join(
            || bound_interval(&frame, &interval, proxies, &mut cuts),
            &mut build,
        );
    }
    cuts.resize(history.len() + 1, f32::INFINITY);
    cuts
}

/// The frame, and the cuts at which intervals start and end. Those stop short of any cut that has none of
/// `triangles`.
fn survey(
    mesh: &WeldedMesh,
    triangles: &[TriangleId],
    history: &CollapseHistory,
) -> (ProofFrame, Vec<usize>) {
    let mut is_own = vec![false; mesh.triangles.len()];
    let mut is_reached = vec![false; mesh.positions.len()];
    for &triangle in triangles {
        is_own[triangle] = true;
        for vertex in mesh.vertices_of(triangle) {
            is_reached[vertex] = true;
        }
    }
    let (mut boundaries, mut end) = (Vec::new(), history.len());
    let (mut left, mut at_start) = (triangles.len(), triangles.len());
    for step in 0..history.len() {
        let collapse = history.get(step);
        let removed = collapse
            .removed_triangles
            .iter()
            .filter(|&&it| is_own[it])
            .count();
        let mut is_touched = removed > 0 || collapse.moves.iter().any(|it| is_reached[it.0]);
        for merge in collapse.vertex_merges {
            is_touched |= is_reached[merge.from];
            is_reached[merge.into] |= is_reached[merge.from];
        }
        if removed == left {
            end = step;
            break;
        }
        if (is_touched && boundaries.is_empty())
            || left as f32 <= INTERVAL_FRACTION * at_start as f32
        {
            boundaries.push(step);
            at_start = left;
        }
        left -= removed;
    }
    boundaries.push(end);
    let vertices = (0..).map(VertexId).zip(mesh.positions.iter().copied());
    let vertices = vertices.chain(history.span(0..history.len()).moves.iter().copied());
    let positions = vertices.filter(|it| is_reached[it.0]).map(|it| it.1);
    (ProofFrame::around(positions), boundaries)
}

/// Appends the bounds of the interval's cuts to `cuts`, and offers its finer level as a proxy.
fn bound_interval(
    frame: &ProofFrame,
    interval: &LevelInterval,
    proxies: &mut SourceProxies,
    cuts: &mut Vec<f32>,
) -> Option<()> {
    let progress = Progress::default();
    let finer_bound = cuts[cuts.len() - 1];
    proxies.coarsen(finer_bound);
    let mut thresholds = frame.thresholds(proxies, finer_bound);
    let allowance = frame.allowance(proxies);
    let overlay = prove_by_overlay(interval, proxies, &mut thresholds, &progress)?;
    prove_cuts_from_source(
        interval,
        proxies,
        &overlay.unproven_cuts,
        &mut thresholds,
        &progress,
    )?;

    let mut drifts = interval.drift.iter().peekable();
    let mut drift = 0.0f32;
    let mut bound = finer_bound;
    for cut in interval.cuts.clone().skip(1) {
        while let Some((_, distance)) = drifts.next_if(|&&(from, _)| from <= cut) {
            drift = drift.max(*distance);
        }
        bound = bound.max(thresholds.get(interval.slot(cut)) + allowance + drift);
        cuts.push(bound);
    }
    debug_assert_eq!(cuts.len(), interval.cuts.end as usize);
    if !Arc::ptr_eq(&proxies.source.surface, &interval.surface) {
        let triangle_bounds =
            overlay.triangle_bounds(interval, proxies, thresholds.get(0), allowance);
        proxies.push(Proxy::new(&interval.surface, finer_bound, triangle_bounds));
    }
    Some(())
}
