//! Which attributes the quadrics fit, and how much each counts.

use crate::{
    bake::error::appearance::{CONTRAST_PER_RADIAN, Charts, SourceReference},
    mesh::{Semantic, WeldedMesh},
};
use std::ops::Range;

/// A factor on the contrast of a small turn, as the quadrics weigh it against distance.
const TURN_FACTOR: f32 = 1.3;
/// At most this many secondary attributes are fitted. Any others are only measured.
const MAX_SECONDARY_ATTRIBUTES: usize = 8;

/// An attribute that is fitted as linear fields. All others are interpolated along the edge, or kept.
pub(super) struct FittedAttribute {
    pub semantic: Semantic,
    pub channels: Range<usize>,
    pub term: Term,
}

/// What a squared change of an attribute adds to, with the factor on it.
#[derive(Clone, Copy)]
pub(super) enum Term {
    /// By the scale of each wedge.
    FirstUvSet,
    Deviation(f64),
    Shading(f64),
}

/// Those that the mesh has, with consecutive channels.
pub(super) fn fitted_attributes(reference: &SourceReference) -> Vec<FittedAttribute> {
    let (mesh, metric) = (reference.mesh, &reference.attributes);
    let shading = |contrast: f32| Term::Shading(f64::from(contrast).powi(2));
    let primary = [
        (Semantic::Uv(0), Term::FirstUvSet),
        (
            Semantic::Normal,
            shading(metric.weights.normal * CONTRAST_PER_RADIAN * TURN_FACTOR),
        ),
        (Semantic::Color(0), shading(metric.weights.color)),
    ];
    let further_sets = metric
        .uv_sets
        .iter()
        .filter(|(set, _)| *set != Semantic::Uv(0));
    let further_sets =
        further_sets.map(|(set, charts)| (set.clone(), Term::Deviation(mean_scale(mesh, charts))));
    let painted = metric.painted.iter();
    let painted = painted.map(|it| {
        (
            it.semantic.clone(),
            shading(metric.weights.color * it.scale),
        )
    });
    let secondary = further_sets.chain(painted).take(MAX_SECONDARY_ATTRIBUTES);

    let mut end = 0;
    let with_channels = |(semantic, term): (Semantic, Term)| {
        let ranges = mesh.layouts.iter().filter_map(|it| it.range_of(&semantic));
        let width = ranges.map(|range| range.len()).max()?;
        end += width;
        Some(FittedAttribute {
            semantic,
            channels: end - width..end,
            term,
        })
    };
    primary
        .into_iter()
        .chain(secondary)
        .filter_map(with_channels)
        .collect()
}

/// The squared texture deviation of one unit of UV, averaged over the surface.
fn mean_scale(mesh: &WeldedMesh, charts: &Charts) -> f64 {
    let (mut sum, mut total_area) = (0.0, 0.0);
    for triangle in mesh.triangle_ids() {
        let ([uu, _, vv], area) = (
            charts.uv_metric(triangle),
            f64::from(mesh.area_of(triangle)),
        );
        sum += f64::from(uu.min(vv)) * area;
        total_area += area;
    }
    sum / total_area
}
