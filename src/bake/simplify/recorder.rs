//! Makes the steps that a method has chosen, and writes them down.

use super::{
    Simplified,
    crossings::Crossings,
    join::{Join, Seat},
    pricing::Model,
    star::Star,
    working::WorkingMesh,
};
use crate::{
    bake::progress::Progress,
    geometry::VertexId,
    progressive::{Collapse, CollapseLists, History, Merge},
};

/// No mesh goes under this many triangles, and from twice as many down its topology stays.
pub(super) const LEAST_TRIANGLES: usize = 2;
/// The share of a bake's work that is simplifying.
const PROGRESS_SHARE: f64 = 0.5;

pub(super) struct Recorder {
    /// That of the collapse last begun. Its second end merges into its first.
    pub star: Star,
    seat: Seat,
    join: Join,
    step: CollapseLists,
    log: Log,
    /// The triangles that were left when progress was last reported.
    reported: usize,
}

struct Log {
    history: History,
    costs: Vec<f32>,
    /// Only if the settings ask for it.
    crossings: Option<Crossings>,
}

impl Log {
    fn apply(&mut self, mesh: &mut WorkingMesh, collapse: Collapse, cost: f32) {
        mesh.apply(&collapse);
        if let Some(crossings) = &mut self.crossings {
            crossings.follow(mesh, &collapse);
        }
        self.history.push(collapse);
        self.costs.push(cost);
    }
}

impl Recorder {
    pub fn new(model: &Model) -> Self {
        let (mesh, source) = (&model.mesh, model.reference.mesh);
        let mut log = Log {
            history: History::default(),
            costs: Vec::new(),
            crossings: (model.settings.avoid_self_intersection).then(|| Crossings::new(mesh)),
        };
        // The triangles that were never alive go in a step of their own.
        let dropped: Vec<_> = (source.triangle_ids())
            .filter(|&triangle| !mesh.alive[triangle])
            .collect();
        if !dropped.is_empty() {
            log.history.push(Collapse {
                dropped: &dropped,
                ..Collapse::default()
            });
            log.costs.push(0.0);
        }
        Self {
            star: Star::default(),
            seat: Seat::default(),
            join: Join::default(),
            step: CollapseLists::default(),
            log,
            reported: source.triangles.len(),
        }
    }

    /// Gathers the star of a collapse, and changes nothing yet.
    pub fn begin(&mut self, model: &Model, ends: [VertexId; 2], seat: Seat) {
        // An end that stays where it is keeps its number, which leaves less to record.
        let stays = seat == model.mesh.positions[ends[1]].into();
        let ends = if stays && !model.locked[ends[0]] {
            [ends[1], ends[0]]
        } else {
            ends
        };
        self.star.gather_triangles(&model.mesh, ends);
        self.seat = seat;
    }

    /// Whether the settings refuse a step. This sees the mesh as it is now, so the earlier steps of a pass count.
    pub fn would_cross(&self, mesh: &WorkingMesh, step: &Collapse) -> bool {
        (self.log.crossings.as_ref()).is_some_and(|crossings| crossings.arise(mesh, step))
    }

    /// The same for the collapse that was begun.
    pub fn collapse_would_cross(&self, mesh: &WorkingMesh) -> bool {
        let [into, from] = self.star.ends;
        let step = Collapse {
            vertex_merges: &[Merge { from, into }],
            moves: &[(into, self.seat.position.into())],
            dropped: &self.star.dying,
            ..Collapse::default()
        };
        self.would_cross(mesh, &step)
    }

    /// Makes the collapse that was begun.
    pub fn collapse(&mut self, model: &mut Model, cost: f32) {
        let Self {
            star,
            seat,
            join,
            step,
            ..
        } = self;
        let [into, from] = star.ends;
        join.pair_up(model, star);
        join.fill_rows(model, star, seat);
        step.clear();
        for (place, pair) in join.wedges.iter().enumerate() {
            step.wedge_merges.extend(pair.partner.map(|from| Merge {
                from,
                into: pair.wedge,
            }));
            let (old, new) = (model.mesh.row(pair.wedge), join.row(place));
            if old
                .iter()
                .zip(new)
                .any(|(old, new)| old.to_bits() != new.to_bits())
            {
                step.edits.push(pair.wedge);
                step.rows.extend_from_slice(new);
            }
        }
        step.vertex_merges.push(Merge { from, into });
        if model.mesh.positions[into] != seat.position {
            step.moves.push((into, seat.position.into()));
        }
        step.dropped.extend_from_slice(&star.dying);
        model
            .quadrics
            .merge(&model.mesh, star.ends, &join.wedges, seat.position);
        model.importance.merge(star.ends);
        self.log.apply(&mut model.mesh, step.as_collapse(), cost);
    }

    /// Makes any other step.
    pub fn apply(&mut self, mesh: &mut WorkingMesh, step: Collapse, cost: f32) {
        self.log.apply(mesh, step, cost);
    }

    pub fn report(&mut self, triangles_left: usize, progress: &Progress) {
        let gone = std::mem::replace(&mut self.reported, triangles_left) - triangles_left;
        progress.advance(PROGRESS_SHARE * gone as f64);
    }

    pub fn finish(mut self, free_cost: f32, progress: &Progress) -> Simplified {
        self.report(0, progress);
        Simplified {
            history: self.log.history,
            costs: self.log.costs,
            free_cost,
        }
    }
}
