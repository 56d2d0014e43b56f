//! The fifth stage of a bake: chooses which cuts of the collapse sequence become levels (LODs).
//!
//! A level is drawn from its own error up to the next one's. Taking every scale of error as equally
//! likely, the levels that minimize the mean logarithm of the triangles drawn, plus a price for each
//! level, are a shortest path through the cuts. So a level ends just before the error jumps, and levels
//! are close together where triangles fall quickly.
//!
//! This decides which levels exist. Which of them an entity draws is the plugin's choice.

use super::{interleave::Sequence, settings::LevelSettings};
use crate::progressive::Cut;
use libm::logf;
use tracing::info_span;

/// From one candidate to the next, the triangles fall or the cost rises by about this factor.
const CANDIDATE_RATIO: f32 = 1.03;
/// At this cost, relative to the diagonal, a mesh is a few pixels wide. Nothing beyond counts.
const MAX_COST: f32 = 0.5;
/// Triangles typically fall as this power of the error.
const TYPICAL_EXPONENT: f32 = 1.5;
/// The price of the memory of a level as large as the source. A source of fewer triangles than the second
/// figure counts as that many.
const MEMORY_PRICE: f32 = 0.4;
const SMALL_SOURCE: f32 = 40_000.0;
/// Each level in view is one more draw for each part. The first is worth about this many triangles of one
/// instance, and each further one more, since meshes of many parts are those that scenes have few copies of.
const TRIANGLES_PER_FIRST_DRAW: f32 = 28.0;
const TRIANGLES_PER_FURTHER_DRAW: f32 = 130.0;
/// The price of those draws is at most this, so that tiny levels still exist.
const MAX_DRAW_PRICE: f32 = 0.4;

/// A cut that may become a level.
#[derive(Clone, Copy)]
struct Candidate {
    cut: Cut,
    triangles: f32,
    cost: f32,
}

/// The cut of each level, from `first` to the base mesh, for a mesh that is drawn as `parts` batches.
pub(crate) fn choose_levels(
    sequence: &Sequence,
    first: Cut,
    parts: usize,
    settings: &LevelSettings,
) -> Vec<Cut> {
    let _span = info_span!("choose_levels").entered();
    let candidates = candidates(sequence, first);
    let source_triangles = sequence.triangles(Cut::FULL) as f32;
    // Where triangles fall at the typical rate, this price gives the spacing that is asked for.
    let price_for = |spacing: f32| 0.5 * logf(spacing).powi(2) / TYPICAL_EXPONENT;
    let basic_price = price_for(settings.spacing);
    let draws =
        TRIANGLES_PER_FIRST_DRAW + TRIANGLES_PER_FURTHER_DRAW * parts.saturating_sub(1) as f32;
    // Other prices go with the basic one, so that the spacing can be set on a mesh of any kind.
    let relative_price = basic_price / price_for(LevelSettings::default().spacing);
    let price = |level: Candidate| {
        let of_draws = (draws / level.triangles).min(MAX_DRAW_PRICE);
        let of_memory = MEMORY_PRICE * level.triangles / source_triangles.max(SMALL_SOURCE);
        basic_price + relative_price * (of_memory + of_draws)
    };
    // The least cost above zero is one that rounding can explain, and a game may well allow no more.
    let least_cost = (1..=sequence.len())
        .map(|it| sequence.cost(Cut(it)))
        .find(|&it| it > 0.0);
    let least_cost = least_cost.unwrap_or(MAX_COST).min(MAX_COST);
    let scales: Vec<f32> = candidates
        .iter()
        .map(|it| logf(it.cost.clamp(least_cost, MAX_COST)))
        .collect();

    // For each candidate, the least total up to its own error, and the level before it that gives that.
    let mut best = vec![(0.0, 0)];
    let logs: Vec<f32> = candidates
        .iter()
        .map(|it| logf(it.triangles.max(1.0)))
        .collect();
    for (index, &candidate) in candidates.iter().enumerate().skip(1) {
        let total_via =
            |finer: usize| best[finer].0 + logs[finer] * (scales[index] - scales[finer]);
        let totals = (0..index).map(|finer| (total_via(finer) + price(candidate), finer));
        best.extend(totals.min_by(|a: &(f32, usize), b| a.0.total_cmp(&b.0)));
    }
    let finer = |&index: &usize| (index > 0).then(|| best[index].1);
    let path = std::iter::successors(Some(candidates.len() - 1), finer);
    let mut cuts: Vec<Cut> = path.map(|index| candidates[index].cut).collect();
    cuts.reverse();
    cuts
}

/// `first`, the base mesh, and enough cuts between. Each is the first cut with its triangle count, so
/// that the count names it.
fn candidates(sequence: &Sequence, first: Cut) -> Vec<Candidate> {
    let at = |cut: Cut| Candidate {
        cut,
        triangles: sequence.triangles(cut) as f32,
        cost: sequence.cost(cut),
    };
    let cuts = (first.0 + 1..=sequence.len())
        .filter(|&it| sequence.triangles(Cut(it)) < sequence.triangles(Cut(it - 1)));
    let mut all = cuts.map(Cut).map(at).peekable();
    let mut candidates = vec![at(first)];
    while let Some(candidate) = all.next() {
        let last = candidates[candidates.len() - 1];
        // A cut is of no use if the next has its cost.
        let is_due = all.peek().is_none_or(|next| {
            next.cost > candidate.cost
                && (next.cost > CANDIDATE_RATIO * last.cost
                    || CANDIDATE_RATIO * next.triangles < last.triangles)
        });
        if is_due {
            candidates.push(candidate);
        }
    }
    candidates
}
