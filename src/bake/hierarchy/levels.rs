//! Makes levels of the pieces' rounds. A level has at most one round of each piece, so its groups are independent.

use crate::{
    bake::{error::Round, interleave::Sequence, simplify::Piece},
    geometry::TriangleId,
    progressive::{CollapseHistory, Cut, GroupErrors},
};

/// With more, the mesh is mostly loose details, which ordinary levels serve as well.
const MAX_LEVELS: usize = 64;

/// A group, in the ids of the whole mesh.
pub(in crate::bake) struct MeasuredGroup {
    pub triangles: Vec<TriangleId>,
    pub errors: GroupErrors,
}

/// The blend from one level to the next.
#[derive(Default)]
struct GroupedLevel {
    /// The pieces whose next round it has.
    pieces: Vec<usize>,
    /// That of its last step.
    cost: f32,
}

/// The levels of a cluster hierarchy. There are none if the pieces have no rounds.
pub(in crate::bake) struct GroupedLevels {
    levels: Vec<GroupedLevel>,
    /// By piece: the rounds that are in a level.
    pub rounds: Vec<Vec<Round>>,
}

impl GroupedLevels {
    /// Takes rounds by their costs, until the mesh is small. It adjusts the `costs` of the pieces' collapses,
    /// so that each level's come before the next one's.
    pub fn new(
        pieces: &[Piece],
        histories: &[CollapseHistory],
        mut rounds: Vec<Vec<Round>>,
        costs: &mut [Vec<f32>],
    ) -> Self {
        let mut triangles: usize = pieces.iter().map(|it| it.mesh().triangles.len()).sum();
        let root = pieces[0].scope.grouping.map_or(0, |it| it.root_triangles);
        let mut waiting = Vec::new();
        for (piece, rounds) in rounds.iter().enumerate() {
            let mut start = 0;
            for round in rounds {
                let steps = histories[piece].span(start..round.end);
                // Each level must have fewer triangles than the last.
                if steps.removed_triangles.is_empty() {
                    break;
                }
                let cost = costs[piece][round.end - 1];
                waiting.push((cost, piece, steps.removed_triangles.len()));
                start = round.end;
            }
        }
        waiting.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut levels: Vec<GroupedLevel> = Vec::new();
        for (cost, piece, removed) in waiting {
            if levels.last().is_none_or(|it| it.pieces.contains(&piece)) {
                if triangles <= root || levels.len() == MAX_LEVELS {
                    break;
                }
                levels.push(GroupedLevel::default());
            }
            let finer = levels.len().checked_sub(2).map(|it| levels[it].cost);
            if let Some(level) = levels.last_mut() {
                level.pieces.push(piece);
                level.cost = cost.max(finer.map_or(0.0, f32::next_up));
            }
            triangles -= removed;
        }

        for (piece, (rounds, costs)) in rounds.iter_mut().zip(costs).enumerate() {
            let (mut ends, mut start, mut least) = (rounds.iter().map(|it| it.end), 0, 0.0f32);
            for level in &levels {
                if level.pieces.contains(&piece)
                    && let Some(end) = ends.next()
                {
                    costs[start..end]
                        .iter_mut()
                        .for_each(|it| *it = it.max(least));
                    start = end;
                }
                least = level.cost.next_up();
            }
            costs[start..].iter_mut().for_each(|it| *it = it.max(least));
        }
        Self { levels, rounds }
    }

    /// The cut of each level, from the source to the root. It drops the levels that `sequence` does not reach.
    pub fn cuts(&mut self, sequence: &Sequence) -> Vec<Cut> {
        let ends = self.levels.iter().map(|it| sequence.cut_with_cost(it.cost));
        let mut cuts: Vec<Cut> = [Cut::FULL].into_iter().chain(ends).collect();
        let steps = sequence.piece_steps(&cuts);
        let mut counts = vec![0; self.rounds.len()];
        let mut reached = 0;
        for level in &self.levels {
            let is_done = |&it: &usize| steps[it][reached + 1] == self.rounds[it][counts[it]].end;
            if !level.pieces.iter().all(is_done) {
                break;
            }
            level.pieces.iter().for_each(|&piece| counts[piece] += 1);
            reached += 1;
        }
        for (rounds, count) in self.rounds.iter_mut().zip(counts) {
            rounds.truncate(count);
        }
        self.levels.truncate(reached);
        cuts.truncate(reached + 1);
        cuts
    }

    /// The groups of each level. `errors` is by piece, round and group.
    pub fn into_groups(
        self,
        pieces: &[Piece],
        errors: &[Vec<Vec<GroupErrors>>],
    ) -> Vec<Vec<MeasuredGroup>> {
        let measured = self.rounds.into_iter().zip(errors);
        let mut rounds = Vec::from_iter(measured.map(|(it, errors)| it.into_iter().zip(errors)));
        let mut groups_of = |level: &GroupedLevel| {
            let mut all = Vec::new();
            for &piece in &level.pieces {
                if let Some((Round { mut groups, .. }, errors)) = rounds[piece].next() {
                    pieces[piece].to_whole_groups(&mut groups);
                    let both = groups.into_iter().zip(errors);
                    all.extend(
                        both.map(|(triangles, &errors)| MeasuredGroup { triangles, errors }),
                    );
                }
            }
            all
        };
        self.levels.iter().map(&mut groups_of).collect()
    }
}
