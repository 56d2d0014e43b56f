//! The fourth stage of a bake: merges the collapses of all pieces into one sequence, by their costs.

use super::{
    error::image::{Content, FoliageError},
    simplify::{Piece, Simplified},
    weld::SampledReference,
};
use crate::progressive::{CollapseHistory, CollapseLists, Cut};
use rayon::prelude::*;

/// Foliage is drawn each time this fraction of its triangles is left, to scale its costs.
const CALIBRATION_FRACTION: f32 = 0.6;
/// No step is proven to have less error than about this fraction of its piece's diagonal.
const MIN_COST: f32 = 2e-5;

/// The order in which the pieces take their steps. Each piece keeps its own order.
pub(crate) struct Sequence {
    steps: Vec<Step>,
    piece_count: usize,
    source_triangles: usize,
    /// Whether each piece's first collapse removes its degenerate triangles. A file needs all of those in
    /// its first step, so they are made together.
    starts_with_degenerates: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Step {
    /// `None` for the step that removes all degenerate triangles.
    piece: Option<u8>,
    /// In the whole mesh's working units. It never falls.
    cost: f32,
    triangles_after: u32,
}

/// The cost of each of a piece's collapses, in the whole mesh's working units. They never fall.
pub(crate) fn comparable_costs(
    piece: &Piece,
    sampled: &SampledReference,
    simplified: &Simplified,
) -> Vec<f32> {
    let mut costs = simplified.costs.clone();
    let min_cost = simplified.negligible_cost.max(MIN_COST);
    raise_to_running_max(&mut costs, min_cost);
    if piece.scope.content == Content::Foliage {
        let error = FoliageError::new(&sampled.reference, piece.welded.source, &simplified.history);
        scale_to_foliage_error(&mut costs, simplified, &error);
        raise_to_running_max(&mut costs, min_cost);
    }
    costs.into_iter().map(|cost| cost / piece.scale()).collect()
}

fn raise_to_running_max(costs: &mut [f32], mut max: f32) {
    for cost in costs {
        max = max.max(*cost);
        *cost = max;
    }
}

/// The costs of thinning say how far leaves move, and only a drawing says how much of that shows.
fn scale_to_foliage_error(costs: &mut [f32], simplified: &Simplified, error: &FoliageError) {
    let mut marks: Vec<usize> = Vec::new();
    for steps in error.steps_with_all_cards + 1..=costs.len() {
        let has_fallen = |&last: &usize| {
            simplified.triangles_after(steps) as f32
                <= CALIBRATION_FRACTION * simplified.triangles_after(last) as f32
        };
        if marks.last().is_none_or(has_fallen) || steps == costs.len() {
            marks.push(steps);
        }
    }
    let measured = marks.par_iter().map(|&steps| {
        let [least, most] = error.range(steps);
        costs[steps - 1].clamp(least, most)
    });
    let measured: Vec<f32> = measured.collect();
    if let (Some(&steps), Some(&cost)) = (marks.first(), measured.first()) {
        costs[steps - 1] = cost;
    }
    for (&[start, end], &[from, to]) in marks.array_windows().zip(measured.array_windows()) {
        for (cost, done) in costs[start..end].iter_mut().zip(1..) {
            *cost = from + (to - from) * done as f32 / (end - start) as f32;
        }
    }
}

impl Sequence {
    /// `costs` has the [`comparable_costs`] of each piece. The sequence ends with the last step that
    /// removes triangles and leaves `min_triangles`.
    pub fn new(
        pieces: &[Piece],
        histories: &[CollapseHistory],
        costs: &[Vec<f32>],
        min_triangles: usize,
    ) -> Self {
        let has_degenerates = |piece: &Piece| {
            let mesh = piece.mesh();
            mesh.triangle_ids()
                .any(|it| !mesh.has_distinct_vertices(it))
        };
        let starts_with_degenerates: Vec<bool> = pieces.iter().map(has_degenerates).collect();
        let mut owners: Vec<(f32, Option<u8>)> = Vec::new();
        if starts_with_degenerates.contains(&true) {
            owners.push((0.0, None));
        }
        for ((costs, &is_first_taken), piece) in costs.iter().zip(&starts_with_degenerates).zip(0..)
        {
            let own = costs.iter().skip(is_first_taken.into());
            owners.extend(own.map(|&cost| (cost, Some(piece))));
        }
        owners.sort_by(|a, b| a.0.total_cmp(&b.0));
        let step = |(cost, piece)| Step {
            piece,
            cost,
            triangles_after: 0,
        };
        let mut sequence = Self {
            steps: owners.into_iter().map(step).collect(),
            piece_count: pieces.len(),
            source_triangles: pieces.iter().map(|it| it.mesh().triangles.len()).sum(),
            starts_with_degenerates,
        };

        let (mut counts, mut end) = (vec![sequence.source_triangles; sequence.len() + 1], 0);
        sequence.for_each_collapse(|cut, piece, step| {
            let removed = histories[piece].get(step).removed_triangles.len();
            counts[cut.0] = counts[cut.0].min(counts[cut.0 - 1]) - removed;
        });
        for (index, step) in sequence.steps.iter_mut().enumerate() {
            step.triangles_after = counts[index + 1] as u32;
            if counts[index + 1] < counts[index] && counts[index + 1] >= min_triangles {
                end = index + 1;
            }
        }
        sequence.steps.truncate(end);
        sequence
    }

    /// The number of steps.
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    pub fn triangles(&self, cut: Cut) -> usize {
        let last = cut.0.checked_sub(1).map(|index| self.steps[index]);
        last.map_or(self.source_triangles, |step| step.triangles_after as usize)
    }

    /// The highest cost of a step that leads to `cut`.
    pub fn cost(&self, cut: Cut) -> f32 {
        cut.0
            .checked_sub(1)
            .map_or(0.0, |index| self.steps[index].cost)
    }

    /// The last cut whose [`cost`](Self::cost) is at most this.
    pub fn cut_with_cost(&self, cost: f32) -> Cut {
        Cut(self.steps.partition_point(|step| step.cost <= cost))
    }

    /// Visits each collapse of a piece in order, with the first cut that has it, the piece's index, and its
    /// own index in that piece's history.
    pub fn for_each_collapse(&self, mut visit: impl FnMut(Cut, usize, usize)) {
        let mut done = vec![0; self.piece_count];
        for (step, cut) in self.steps.iter().zip((1..).map(Cut)) {
            let with_degenerates =
                (0..self.piece_count).filter(|&it| self.starts_with_degenerates[it]);
            let together = step.piece.is_none().then_some(with_degenerates);
            for piece in together
                .into_iter()
                .flatten()
                .chain(step.piece.map(usize::from))
            {
                visit(cut, piece, done[piece]);
                done[piece] += 1;
            }
        }
    }

    /// For each piece, how many of its collapses each of `cuts` has. They must be sorted.
    pub fn piece_steps(&self, cuts: &[Cut]) -> Vec<Vec<usize>> {
        let mut steps = vec![vec![0; cuts.len() + 1]; self.piece_count];
        self.for_each_collapse(|cut, piece, _| {
            steps[piece][cuts.partition_point(|&it| it < cut)] += 1
        });
        let running_sum = |sum: &mut usize, count: &usize| {
            *sum += count;
            Some(*sum)
        };
        steps
            .iter()
            .map(|it| it[..cuts.len()].iter().scan(0, running_sum).collect())
            .collect()
    }

    /// The steps, in the ids and working units of the whole mesh.
    pub fn to_history(&self, pieces: &[Piece], histories: &[CollapseHistory]) -> CollapseHistory {
        let (mut history, mut lists) = (CollapseHistory::default(), CollapseLists::default());
        self.for_each_collapse(|cut, piece, step| {
            if cut.0 > history.len() + 1 {
                history.push(lists.as_collapse());
                lists.clear();
            }
            pieces[piece].add_to(&mut lists, histories[piece].get(step));
        });
        if history.len() < self.len() {
            history.push(lists.as_collapse());
        }
        history.shrink_to_fit();
        history
    }
}
