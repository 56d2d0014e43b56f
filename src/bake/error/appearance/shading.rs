//! The shading error: a contrast, times the width of the patch that has it.
//!
//! An eye or a pixel averages over its width. So a patch of half the contrast shows as much as one of
//! half the width, and their product can be compared with a distance.

use super::{CornerAttributes, SourceReference, SurfaceSample};
use crate::{geometry::TriangleId, mesh::Paint};
use glam::Vec3A;

/// The contrast of a small turn of the normal, for each radian and each unit of `weights.normal`.
pub(crate) const CONTRAST_PER_RADIAN: f32 = 3.0;
/// The contrast of a turn levels off at that of this many radians: light and shade have a limited range.
const SATURATION_ANGLE: f32 = 1.0;
/// A factor on the turn of a facet. Its edges show it, and their distance counts already.
const FACET_FACTOR: f32 = 0.3;
/// The same for a face of a mesh with no normals. The loader's are smoother than those of the faces.
const DERIVED_NORMAL_FACTOR: f32 = 0.15;
/// The contrast of two materials for each unit between the square roots of their colors.
const CONTRAST_PER_TONE: f32 = 2.0;
/// The least contrast of two materials, since the game may replace them.
const MIN_MATERIAL_CONTRAST: f32 = 0.2;
/// The least contrast of two places in a texture.
const MIN_TEXTURE_CONTRAST: f32 = 0.4;

/// The contrast of a place that the surface no longer reaches, against what is behind it.
const GAP_CONTRAST: f32 = 0.6;
/// An offset of less than this, in working units, has no direction.
const MIN_OFFSET: f32 = 1e-4;
/// Factors on what a facet adds to the picture's difference: for its turn and distance, and for its color.
const FACET_SHAPE_FACTOR: f32 = 0.1;
const FACET_COLOR_FACTOR: f32 = 0.5;
/// The contrast of a surface that has moved far, at its outline, and the distance at which it has half of that.
const OUTLINE_CONTRAST: f32 = 0.3;
const OUTLINE_DISTANCE: f32 = 0.03;
/// The same for a texture that has slid. Its finest detail changes first.
const SLIDE_CONTRAST: f32 = 0.1;
const SLIDE_DISTANCE: f32 = 0.003;

/// The point of a simplified surface that stands for a sample.
pub(crate) struct ShownPoint<'a> {
    pub triangle: TriangleId,
    pub position: Vec3A,
    /// On a flat-shaded triangle, the normal is that of its plane.
    pub attributes: CornerAttributes,
    /// The point's barycentric weights, and the rows at the corners. Only secondary attributes are read
    /// from those.
    pub weights: Vec3A,
    pub rows: [&'a [f32]; 3],
}

/// How much a sample differs from its [`ShownPoint`]. 1 is about black against white.
#[derive(Clone, Copy, Default)]
pub(crate) struct Contrast {
    pub total: f32,
    /// What adds up over a patch. The turns of facets do not: those of bevels and grooves cancel.
    pub coherent: f32,
    /// That of another color or of a gap, with no turn of the normal.
    pub of_color_or_gap: f32,
    /// Whether another material shows in the sample's place, or it has crossed a layer.
    pub is_of_other_surface: bool,
}

/// The contrast between two surfaces that are not one chart.
pub(super) fn paint_contrast(first: Paint, second: Paint, is_same_part: bool) -> f32 {
    let least = match (first.is_varied || second.is_varied, is_same_part) {
        (true, _) => MIN_TEXTURE_CONTRAST,
        (false, true) => 0.0,
        (false, false) => MIN_MATERIAL_CONTRAST,
    };
    let tones = (first.color.map(f32::sqrt) - second.color.map(f32::sqrt)).abs();
    (CONTRAST_PER_TONE * tones.max_element()).clamp(least, 1.0)
}

impl SourceReference<'_> {
    /// Of normals, colors, materials and custom attributes, and of a layer that the surface has crossed.
    #[inline]
    pub fn contrast(&self, sample: &SurfaceSample, shown: &ShownPoint) -> Contrast {
        let (mesh, metric) = (self.mesh, &self.attributes);
        let (part, shown_part) = (mesh.part_of(sample.triangle), mesh.part_of(shown.triangle));

        let (normal, shown_normal) = (
            Vec3A::from(sample.normal),
            shown.attributes.normal.normalize_or_zero(),
        );
        let mut turn = normal.distance(shown_normal);
        if mesh.layouts[shown_part].material.double_sided {
            turn = turn.min(normal.distance(-shown_normal));
        }
        let of_turn =
            metric.weights.normal * CONTRAST_PER_RADIAN * turn / (1.0 + turn / SATURATION_ANGLE);
        let (of_smooth, of_facet) = match mesh.triangles[sample.triangle].faceted {
            true => (0.0, FACET_FACTOR * of_turn),
            false if metric.has_normals(part) => (of_turn, 0.0),
            false => (0.0, DERIVED_NORMAL_FACTOR * of_turn),
        };

        let mut of_color = 0.0;
        if part != shown_part {
            of_color = paint_contrast(metric.paints[part], metric.paints[shown_part], false);
        } else {
            if metric.has_color {
                let color = self.attributes_at(sample).color;
                of_color = (color - shown.attributes.color).abs().max_element();
            }
            for attribute in &metric.painted {
                let own = attribute.value_at(part, mesh.rows_of(sample.triangle), sample.weights());
                let change = own - attribute.value_at(part, shown.rows, shown.weights);
                of_color = of_color.max((change.abs().max_element() * attribute.scale).min(1.0));
            }
        }
        let offset = shown.position - Vec3A::from(sample.position);
        let height = offset.dot(self.normals[sample.triangle].into());
        let layering = self.layerings.get(sample.layering as usize);
        let (exposure, of_crossing) = (
            self.exposure(sample),
            layering.map_or(0.0, |it| it.contrast_at(height)),
        );
        // If its nearest point lies beside a sample and not over or under it, the surface no longer reaches there.
        let sideways =
            1.0 - 2.0 * height * height / offset.length_squared().max(MIN_OFFSET.powi(2));
        let is_beside =
            offset.length_squared() > MIN_OFFSET.powi(2) && normal.dot(shown_normal) > 0.0;
        let of_gap = if is_beside {
            GAP_CONTRAST * sideways.max(0.0)
        } else {
            0.0
        };

        let of_color = metric.weights.color * of_crossing.max(exposure * of_color);
        let coherent = of_color.max(exposure * of_smooth);
        Contrast {
            total: coherent.max(exposure * of_facet),
            coherent,
            of_color_or_gap: of_color.max(exposure * of_gap),
            is_of_other_surface: part != shown_part || of_crossing > 0.0,
        }
    }

    /// How much a sample adds to the difference of the whole picture, for each unit of its area. `error` is
    /// its distance or texture deviation, in working units.
    #[inline]
    pub fn picture_change(&self, sample: &SurfaceSample, contrast: Contrast, error: f32) -> f32 {
        let mut of_error = OUTLINE_CONTRAST * error / (error + OUTLINE_DISTANCE);
        if self.attributes.paints[self.mesh.part_of(sample.triangle)].is_varied {
            of_error += SLIDE_CONTRAST * error / (error + SLIDE_DISTANCE);
        }
        let change = contrast.total + of_error * self.exposure(sample);
        match self.mesh.triangles[sample.triangle].faceted {
            true => FACET_SHAPE_FACTOR * change + FACET_COLOR_FACTOR * contrast.of_color_or_gap,
            false => change + contrast.of_color_or_gap,
        }
    }

    /// How much a change of a sample's look shows, from 0 to 1.
    #[inline]
    pub fn exposure(&self, sample: &SurfaceSample) -> f32 {
        let layering = self.layerings.get(sample.layering as usize);
        layering.map_or(1.0, |layering| layering.exposure)
    }

    /// The largest squared texture deviation of any UV set, if there are several. Otherwise 0.
    #[inline]
    pub fn uv_sets_deviation_squared(&self, sample: &SurfaceSample, shown: &ShownPoint) -> f32 {
        let mesh = self.mesh;
        let deviations = self.attributes.uv_sets.iter().map(|(_, charts)| {
            let rows = mesh.rows_of(sample.triangle);
            let own = charts.uv_at(mesh.part_of(sample.triangle), rows, sample.weights());
            let other = charts.uv_at(mesh.part_of(shown.triangle), shown.rows, shown.weights);
            charts.deviation_squared(sample.triangle, shown.triangle, other - own)
        });
        deviations.fold(0.0, f32::max)
    }
}

/// The samples that one triangle shows, as moments of their contrast.
#[derive(Clone, Copy, Default)]
pub(crate) struct ChangedPatch {
    /// The integral of the contrast over the area.
    mass: f32,
    /// Its first and second moments about `origin`, which is the first sample that has any.
    origin: Vec3A,
    first_moment: Vec3A,
    second_moment: f32,
    /// The largest squared error of a sample by itself.
    max_single_squared: f32,
}

impl ChangedPatch {
    /// `area` is what the sample stands for, which may be more than its own.
    #[inline]
    pub fn add(&mut self, sample: &SurfaceSample, area: f32, contrast: Contrast) {
        let single = width_squared(contrast.total * sample.area, sample.variance);
        self.max_single_squared = self.max_single_squared.max(single);
        if self.mass == 0.0 {
            self.origin = sample.position.into();
        }
        let (mass, offset) = (
            contrast.coherent * area,
            Vec3A::from(sample.position) - self.origin,
        );
        self.mass += mass;
        self.first_moment += offset * mass;
        let spread = sample.variance.max(area / 6.0);
        self.second_moment += (offset.length_squared() + spread) * mass;
    }

    /// The square of the contrast times the width: that of a square's side, and about that of a strip's.
    pub fn error_squared(&self) -> f32 {
        let variance =
            self.second_moment / self.mass - (self.first_moment / self.mass).length_squared();
        self.max_single_squared
            .max(width_squared(self.mass, variance))
    }
}

/// The squared width of a shape, from its area and the variance of its points.
#[inline]
fn width_squared(area: f32, variance: f32) -> f32 {
    if variance > 0.0 {
        area * (area / (6.0 * variance))
    } else {
        0.0
    }
}
