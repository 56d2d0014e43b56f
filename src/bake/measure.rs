//! The last stage of a bake: measures the error of every level and geomorph.
//!
//! The surface error is a proven Hausdorff bound (docs/internals/error-bound.md). The appearance
//! error is sampled and drawn. Neither depends on the costs by which the simplifier ordered its collapses.
//!
//! Each piece is measured against its own source. The distance between two unions of surfaces is at most
//! the largest between their pairs, so the largest bound of any piece holds for the whole.

use super::{
    error::{
        Round,
        appearance::{BlendErrors, blend_errors, uncovered_share},
        hausdorff::{LevelBounds, bound_levels},
        image::{Content, FoliageError, SourceImages},
    },
    failure::BakeError,
    interleave::Sequence,
    progress::Progress,
    settings::ErrorWeights,
    simplify::Piece,
    weld::SampledReference,
};
use crate::progressive::{CollapseHistory, Cut, GroupErrors, Level};
use rayon::prelude::*;
use tracing::info_span;

/// The image error of a solid is at most this many times its other errors. A change of tone shows at any
/// size, and would otherwise keep a far mesh from ever getting coarser.
const MAX_IMAGE_ERROR_RATIO: f32 = 5.0;
/// It is also at most this fraction of the diagonal. A smaller mesh on screen is too little of the picture.
const MAX_IMAGE_ERROR: f32 = 0.06;

/// Errors in the source's units.
pub(crate) struct MeasuredErrors {
    /// A loose Hausdorff bound after each number of collapses, from none on.
    pub cuts: Vec<f32>,
    pub levels: Vec<Level>,
    /// For each piece, each of its rounds, and each group of that.
    pub groups: Vec<Vec<Vec<GroupErrors>>>,
}

/// The errors of one piece, in the source's units.
struct PieceErrors {
    content: Content,
    /// By its own number of collapses.
    cuts: Vec<f32>,
    /// For each level of the whole mesh: unblended, and over the geomorph.
    surface: Vec<[f32; 2]>,
    appearance: Vec<[f32; 2]>,
    /// By round.
    groups: Vec<Vec<GroupErrors>>,
}

/// Measures a sequence of the pieces' `histories`. It fails only if cancelled.
///
/// `level_cuts` rises from [`Cut::FULL`] to the end of the sequence. `references` and `rounds` are the
/// pieces' own, and each round ends at a level.
pub(crate) fn measure(
    pieces: &[Piece],
    references: Vec<SampledReference>,
    histories: &[CollapseHistory],
    rounds: &[Vec<Round>],
    sequence: &Sequence,
    level_cuts: &[Cut],
    progress: &Progress,
) -> Result<MeasuredErrors, BakeError> {
    let _span = info_span!("measure", levels = level_cuts.len()).entered();
    debug_assert!(level_cuts.is_sorted());
    debug_assert_eq!(level_cuts.first(), Some(&Cut::FULL));
    debug_assert_eq!(level_cuts.last(), Some(&Cut(sequence.len())));
    let has_foliage = pieces.iter().any(|it| it.scope.content == Content::Foliage);
    // A solid is drawn by itself, which says little of one that leaves hide.
    let draws_solids = !is_mostly_foliage(pieces);
    let inputs = (
        pieces,
        references,
        histories,
        rounds,
        sequence.piece_steps(level_cuts),
    );
    let errors: Option<Vec<PieceErrors>> = inputs
        .into_par_iter()
        .map(|(piece, sampled, history, rounds, steps)| {
            let subject = Subject {
                piece,
                history,
                rounds,
                draws_solids,
                progress,
            };
            subject.measure(sampled, &steps)
        })
        .collect();
    let errors = errors.ok_or(BakeError::Cancelled)?;

    let mut cuts = vec![0.0f32; sequence.len() + 1];
    sequence.for_each_collapse(|Cut(cut), piece, step| {
        cuts[cut] = cuts[cut]
            .max(cuts[cut - 1])
            .max(errors[piece].cuts[step + 1]);
    });
    // Selection needs errors that never fall, so each is also raised to the finer level's.
    let [mut surface, mut solid, mut appearance] = [[0.0f32; 2]; 3];
    let raise =
        |max: &mut [f32; 2], errors: [f32; 2]| *max = [0, 1].map(|it| max[it].max(errors[it]));
    let levels = level_cuts.iter().enumerate().map(|(index, &cut)| {
        for piece in &errors {
            raise(&mut surface, piece.surface[index]);
            raise(&mut appearance, piece.appearance[index]);
            if piece.content == Content::Solid {
                raise(&mut solid, piece.surface[index]);
            }
        }
        Level {
            cut,
            triangles: sequence.triangles(cut),
            surface_error: surface[0],
            blend_surface_error: surface[1],
            appearance_error: appearance[0],
            blend_appearance_error: appearance[1].max(appearance[0]),
            solid_errors: has_foliage.then_some(solid),
        }
    });
    Ok(MeasuredErrors {
        levels: levels.collect(),
        cuts,
        groups: errors.into_iter().map(|piece| piece.groups).collect(),
    })
}

fn is_mostly_foliage(pieces: &[Piece]) -> bool {
    let signed_area = |piece: &Piece| {
        let mesh = piece.mesh();
        let area =
            mesh.triangle_ids().map(|it| mesh.area_of(it)).sum::<f32>() / piece.scale().powi(2);
        if piece.scope.content == Content::Foliage {
            area
        } else {
            -area
        }
    };
    pieces.iter().map(signed_area).sum::<f32>() > 0.0
}

/// What is known of a blend's appearance without its bound.
enum Appearance {
    /// `sampled` has each group of a round, or else the whole. `drawn` is of the level that it ends at.
    Solid {
        sampled: Vec<BlendErrors>,
        drawn: f32,
        /// Whether that is finer than the images resolve.
        is_drawn_estimated: bool,
    },
    /// See [`FoliageError::range`].
    Foliage { range: [f32; 2] },
}

impl Appearance {
    /// Of one group, or of the whole.
    fn sampled(&self, group: Option<usize>) -> BlendErrors {
        let larger = |a: BlendErrors, b: &BlendErrors| BlendErrors {
            halfway: a.halfway.max(b.halfway),
            end: a.end.max(b.end),
        };
        match (self, group) {
            (Self::Solid { sampled, .. }, Some(group)) => sampled[group],
            (Self::Solid { sampled, .. }, None) => sampled.iter().fold(Default::default(), larger),
            (&Self::Foliage { range: [least, _] }, _) => BlendErrors {
                halfway: 0.0,
                end: least,
            },
        }
    }

    /// The error at the end of the blend, where its bound is `bound`.
    fn at_end(&self, group: Option<usize>, bound: f32) -> f32 {
        let sampled = self.sampled(group).end;
        match *self {
            // A group is seen from nearer than the whole was drawn, so what that did not show does not count.
            Self::Solid {
                is_drawn_estimated: true,
                ..
            } if group.is_some() => sampled,
            Self::Solid { drawn, .. } => drawn
                .min(MAX_IMAGE_ERROR_RATIO * bound.max(sampled))
                .max(sampled),
            Self::Foliage {
                range: [least, most],
            } => bound.clamp(least, most),
        }
    }
}

/// One piece, as it is measured.
struct Subject<'a> {
    piece: &'a Piece<'a>,
    history: &'a CollapseHistory,
    rounds: &'a [Round],
    draws_solids: bool,
    progress: &'a Progress,
}

impl Subject<'_> {
    /// `level_steps` has the piece's collapses in each level. `None` if cancelled.
    fn measure(&self, sampled: SampledReference, level_steps: &[usize]) -> Option<PieceErrors> {
        let Self { piece, rounds, .. } = *self;
        let content = piece.scope.content;
        // The piece's own levels are those in which it has changed.
        let mut steps = level_steps.to_vec();
        steps.dedup();
        // The reference is freed before the bound begins, since that needs as much memory again.
        let blends = self.appearance(sampled, &steps)?;
        let mut so_far = 0.0f32;
        let known = blends.iter().zip(&steps[1..]).map(|(blend, &end)| {
            so_far = so_far.max(blend.sampled(None).end);
            match Round::ending_at(rounds, end) {
                Some(round) => (0..round.groups.len())
                    .map(|group| blend.sampled(Some(group)).end)
                    .collect(),
                None => vec![so_far],
            }
        });
        let (mesh, known) = (piece.mesh(), Vec::from_iter(known));
        let bounds = bound_levels(mesh, self.history, &steps, rounds, &known, self.progress)?;
        // The surface and the appearance error of one of its own levels.
        let unblended = |own: usize| match own.checked_sub(1) {
            Some(blend) => {
                let bound = bounds[blend].level;
                (bound, blends[blend].at_end(None, bound))
            }
            None => (0.0, 0.0),
        };
        let unscaled = |error: f32| (error / piece.scale() / piece.welded.scale).min(f32::MAX);
        let (surface, appearance) = (0..level_steps.len())
            .map(|level| {
                let own = steps.partition_point(|&it| it < level_steps[level]);
                let (mut surface, mut looks) = ([unblended(own).0; 2], [unblended(own).1; 2]);
                if level_steps.get(level + 1) > Some(&steps[own]) {
                    surface[1] = bounds[own].blend;
                    looks[1] = looks[0]
                        .max(blends[own].sampled(None).halfway)
                        .max(unblended(own + 1).1);
                }
                (surface.map(unscaled), looks.map(unscaled))
            })
            .unzip();
        let mut cuts = vec![0.0];
        for (&LevelBounds { cuts: bound, .. }, &end) in bounds.iter().zip(&steps[1..]) {
            cuts.resize(end + 1, unscaled(bound));
        }
        let of_round = |round: &Round| {
            let own = steps.partition_point(|&it| it < round.end) - 1;
            let of_group = |(group, &bound): (usize, &f32)| {
                let halfway = blends[own].sampled(Some(group)).halfway;
                let looks = blends[own].at_end(Some(group), bound).max(halfway);
                GroupErrors {
                    surface: unscaled(bound),
                    selection: unscaled(match content {
                        Content::Solid => looks.max(bound),
                        Content::Foliage => looks,
                    }),
                }
            };
            bounds[own]
                .groups
                .iter()
                .enumerate()
                .map(of_group)
                .collect()
        };
        Some(PieceErrors {
            content,
            cuts,
            surface,
            appearance,
            groups: rounds.iter().map(of_round).collect(),
        })
    }

    /// One for each blend between `steps`. `None` if cancelled.
    fn appearance(
        &self,
        SampledReference { reference, samples }: SampledReference,
        steps: &[usize],
    ) -> Option<Vec<Appearance>> {
        let Self {
            piece,
            history,
            progress,
            ..
        } = *self;
        let (source, weights) = (piece.welded.source, piece.welded.settings.weights);
        if piece.scope.content == Content::Foliage {
            let error = FoliageError::new(&reference, source, history);
            let measure = |&steps| {
                (!progress.is_cancelled()).then(|| Appearance::Foliage {
                    range: error.range(steps),
                })
            };
            return steps[1..].par_iter().map(measure).collect();
        }
        let sampled = blend_errors(&reference, &samples, history, steps, self.rounds, progress)?;
        let solid = |sampled| Appearance::Solid {
            sampled,
            drawn: 0.0,
            is_drawn_estimated: false,
        };
        let mut blends: Vec<_> = sampled.into_iter().map(solid).collect();
        let weight = weights.normal / ErrorWeights::default().normal;
        if !(self.draws_solids && weight > 0.0 && steps.len() > 1) {
            return Some(blends);
        }
        let scale = piece.welded.scale * piece.scale();
        let visibility = uncovered_share(&reference, &source.neighbors, scale, &samples);
        let images = SourceImages::of_solid(&reference, visibility);
        let max_error = MAX_IMAGE_ERROR * reference.bounds.diagonal();
        // The image error of a coarser level is about the most that a finer one can have.
        let mut most = weight * max_error;
        for (blend, &end) in blends.iter_mut().zip(&steps[1..]).rev() {
            if progress.is_cancelled() {
                return None;
            }
            if blend.sampled(None).end < most
                && let Appearance::Solid {
                    drawn,
                    is_drawn_estimated,
                    ..
                } = blend
            {
                let error = images.error(history, end);
                most = weight * error.min(max_error);
                (*drawn, *is_drawn_estimated) = (most, error < images.least_resolved_error());
            }
        }
        Some(blends)
    }
}
