//! The last stage of a bake: measures the error of every level and geomorph.
//!
//! The surface error is a proven Hausdorff bound (docs/internals/error-bound.md). The appearance
//! error is sampled and drawn. Neither depends on the costs by which the simplifier ordered its collapses.
//!
//! Each piece is measured against its own source. The distance between two unions of surfaces is at most
//! the largest between their pairs, so the largest bound of any piece holds for the whole.

use super::{
    error::{
        appearance::{level_errors, uncovered_share},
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
use crate::progressive::{CollapseHistory, Cut, Level};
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
}

/// The errors of one piece, in the source's units.
struct PieceErrors {
    content: Content,
    /// By its own number of collapses.
    cuts: Vec<f32>,
    /// For each level of the whole mesh: unblended, and over the geomorph.
    surface: Vec<[f32; 2]>,
    appearance: Vec<[f32; 2]>,
}

/// Measures a sequence of the pieces' `histories`. It fails only if cancelled.
///
/// `level_cuts` rises from [`Cut::FULL`] to the end of the sequence. `references` are the pieces' own.
pub(crate) fn measure(
    pieces: &[Piece],
    references: Vec<SampledReference>,
    histories: &[CollapseHistory],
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
        sequence.piece_steps(level_cuts),
    );
    let errors: Option<Vec<PieceErrors>> = inputs
        .into_par_iter()
        .map(|(piece, sampled, history, steps)| {
            measure_piece(piece, sampled, history, &steps, draws_solids, progress)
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

/// `level_steps` has the piece's collapses in each level. `None` if cancelled.
fn measure_piece(
    piece: &Piece,
    sampled: SampledReference,
    history: &CollapseHistory,
    level_steps: &[usize],
    draws_solids: bool,
    progress: &Progress,
) -> Option<PieceErrors> {
    let content = piece.scope.content;
    // The piece's own levels are those in which it has changed.
    let mut steps = level_steps.to_vec();
    steps.dedup();
    // The reference is freed before the bound begins, since that needs as much memory again.
    let appearance = measure_appearance(piece, sampled, history, &steps, draws_solids, progress)?;
    let known = appearance.iter().scan(0.0f32, |max, level| {
        *max = max.max(level.least());
        Some(*max)
    });
    let bounds = bound_levels(
        piece.mesh(),
        history,
        &steps,
        &Vec::from_iter(known),
        progress,
    )?;
    let bound_of = |own: usize| own.checked_sub(1).map_or(0.0, |finer| bounds[finer].level);
    let unblended = |own: usize| appearance[own].unblended(bound_of(own));
    let unscaled = |error: f32| (error / piece.scale() / piece.welded.scale).min(f32::MAX);
    let (surface, appearance) = (0..level_steps.len())
        .map(|level| {
            let own = steps.partition_point(|&it| it < level_steps[level]);
            let (mut surface, mut looks) = ([bound_of(own); 2], [unblended(own); 2]);
            if level_steps.get(level + 1) > Some(&steps[own]) {
                surface[1] = bounds[own].blend;
                looks[1] = looks[0]
                    .max(appearance[own].half_blended())
                    .max(unblended(own + 1));
            }
            (surface.map(unscaled), looks.map(unscaled))
        })
        .unzip();
    let mut cuts = vec![0.0];
    for (&LevelBounds { cuts: bound, .. }, &end) in bounds.iter().zip(&steps[1..]) {
        cuts.resize(end + 1, unscaled(bound));
    }
    Some(PieceErrors {
        content,
        cuts,
        surface,
        appearance,
    })
}

/// What is known of a level's appearance without its bound.
#[derive(Clone, Copy)]
enum Appearance {
    /// `sampled` is unblended, and halfway to the next level.
    Solid { sampled: [f32; 2], drawn: f32 },
    /// See [`FoliageError::range`].
    Foliage { range: [f32; 2] },
}

impl Appearance {
    /// An error that it has whatever its bound, and up to which the bound changes nothing.
    fn least(self) -> f32 {
        match self {
            Self::Solid {
                sampled: [sampled, _],
                ..
            } => sampled,
            Self::Foliage { range: [least, _] } => least,
        }
    }

    fn unblended(self, bound: f32) -> f32 {
        match self {
            Self::Solid {
                sampled: [sampled, _],
                drawn,
            } => drawn
                .min(MAX_IMAGE_ERROR_RATIO * bound.max(sampled))
                .max(sampled),
            Self::Foliage {
                range: [least, most],
            } => bound.clamp(least, most),
        }
    }

    fn half_blended(self) -> f32 {
        match self {
            Self::Solid {
                sampled: [_, error],
                ..
            } => error,
            Self::Foliage { .. } => 0.0,
        }
    }
}

/// One for each of `steps`. `None` if cancelled.
fn measure_appearance(
    piece: &Piece,
    SampledReference { reference, samples }: SampledReference,
    history: &CollapseHistory,
    steps: &[usize],
    draws_solids: bool,
    progress: &Progress,
) -> Option<Vec<Appearance>> {
    let (source, weights) = (piece.welded.source, piece.welded.settings.weights);
    if piece.scope.content == Content::Foliage {
        let error = FoliageError::new(&reference, source, history);
        let measure = |&steps| {
            (!progress.is_cancelled()).then(|| Appearance::Foliage {
                range: error.range(steps),
            })
        };
        return steps.par_iter().map(measure).collect();
    }
    let sampled = level_errors(&reference, &samples, history, steps, progress)?;
    let weight = weights.normal / ErrorWeights::default().normal;
    let is_drawn = draws_solids && weight > 0.0 && steps.len() > 1;
    let images = is_drawn.then(|| {
        let scale = piece.welded.scale * piece.scale();
        let visibility = uncovered_share(&reference, &source.neighbors, scale, &samples);
        SourceImages::of_solid(&reference, visibility)
    });
    let max_error = MAX_IMAGE_ERROR * reference.bounds.diagonal();
    let mut levels: Vec<_> = sampled
        .iter()
        .map(|&sampled| Appearance::Solid {
            sampled,
            drawn: 0.0,
        })
        .collect();
    let Some(images) = images else {
        return Some(levels);
    };
    // The image error of a coarser level is about the most that a finer one can have.
    let mut most = weight * max_error;
    for (level, &sampled) in sampled.iter().enumerate().rev() {
        if progress.is_cancelled() {
            return None;
        }
        if sampled[0] < most {
            most = weight * images.error(history, steps[level]).min(max_error);
            levels[level] = Appearance::Solid {
                sampled,
                drawn: most,
            };
        }
    }
    Some(levels)
}
