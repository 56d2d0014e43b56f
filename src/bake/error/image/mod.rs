//! The image error: the size of a pixel at which a cut, as a whole, looks like its source.
//!
//! The other errors find the worst place. They cannot tell a flaw in one spot from the same flaw all
//! over, nor that one leaf may stand for another. So both meshes are drawn from several sides, and
//! their difference is averaged over ever larger neighborhoods until it is faint.

mod foliage;
mod raster;

pub(crate) use foliage::FoliageError;

use super::appearance::SourceReference;
use crate::{
    bake::importance::TextureSampler,
    mesh::{SourceMesh, WeldedMesh},
    progressive::{CollapseHistory, Snapshot},
};
use glam::Vec3A;
use raster::{Image, Shader, View};
use rayon::prelude::*;

/// Toward the viewers: spread over the sphere, and along no axis or diagonal.
const DIRECTIONS: [Vec3A; 6] = [
    Vec3A::new(0.86, 0.44, 0.26),
    Vec3A::new(-0.39, 0.89, -0.22),
    Vec3A::new(-0.33, 0.09, 0.94),
    Vec3A::new(-0.86, -0.44, -0.26),
    Vec3A::new(0.39, -0.89, 0.22),
    Vec3A::new(0.33, -0.09, -0.94),
];
/// A solid's diagonal spans this many texels for each square root of its triangles, within these limits.
const TEXELS_PER_ROOT: f32 = 5.0;
const SOLID_RESOLUTIONS: [f32; 2] = [64.0, 512.0];
const FOLIAGE_RESOLUTION: f32 = 256.0;
/// The eye averages over a neighborhood about this many pixels wide.
const NEIGHBORHOOD_PIXELS: f32 = 4.0;
/// The [`Tolerance`] of each kind of surface. Flat shading has edges of full contrast, which the distance
/// bounds already.
const SOLID_TOLERANCE: f32 = 0.0155;
const FACETED_TOLERANCE: f32 = 0.028;
const FOLIAGE_TOLERANCE: f32 = 0.085;
/// A renderer takes only a few samples in a pixel. So this fraction of a solid's finest difference stays at any size.
const ALIASING_FRACTION: f32 = 0.22;
/// Neighborhoods are from 2 texels to 2 to this power wide.
const SCALES: usize = 6;

/// What is drawn, which decides how it is judged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Content {
    #[default]
    Solid,
    /// Leaf cards alone. Their alpha masks count, and their places do not.
    Foliage,
}

/// The difference that counts as faint.
#[derive(Clone, Copy)]
enum Tolerance {
    Mean(f32),
    /// Which a gap in one place exceeds sooner than noise all over.
    RootMeanSquare(f32),
}

/// The images of a source, with which those of its cuts are compared.
pub(crate) struct SourceImages<'a> {
    reference: &'a SourceReference<'a>,
    tolerance: Tolerance,
    shader: Shader<'a>,
    /// In the mesh's units.
    texel: f32,
    views: Vec<(View, Image)>,
    /// For each scale, the texels in those pixels that show any of the source.
    covered: [f32; SCALES],
}

impl<'a> SourceImages<'a> {
    /// `visibility` is the fraction of the surface that other meshes leave in sight.
    pub fn of_solid(reference: &'a SourceReference<'a>, visibility: f32) -> Self {
        let [least, most] = SOLID_RESOLUTIONS;
        let resolution = TEXELS_PER_ROOT * (reference.mesh.triangles.len() as f32).sqrt();
        let tolerance =
            SOLID_TOLERANCE + (FACETED_TOLERANCE - SOLID_TOLERANCE) * faceted_share(reference.mesh);
        Self::new(
            reference,
            resolution.clamp(least, most),
            None,
            Tolerance::Mean(tolerance / visibility),
        )
    }

    fn of_foliage(reference: &'a SourceReference<'a>, source: &'a SourceMesh) -> Self {
        let cutouts = TextureSampler::from_cutouts(reference.mesh, source);
        Self::new(
            reference,
            FOLIAGE_RESOLUTION,
            Some(cutouts),
            Tolerance::RootMeanSquare(FOLIAGE_TOLERANCE),
        )
    }

    /// The diagonal spans `resolution` texels.
    fn new(
        reference: &'a SourceReference<'a>,
        resolution: f32,
        cutouts: Option<TextureSampler<'a>>,
        tolerance: Tolerance,
    ) -> Self {
        let mesh = reference.mesh;
        let texel = reference.bounds.diagonal().max(1e-12) / resolution;
        let shader = Shader {
            attributes: &reference.attributes,
            cutouts,
        };
        let no_collapses = CollapseHistory::default();
        let whole = Snapshot::new(mesh, &no_collapses, 0);
        let draw = |direction: Vec3A| {
            let view = View::new(mesh, reference.bounds, direction.normalize(), texel);
            let image = view.draw(&whole, &shader);
            (view, image)
        };
        let views: Vec<_> = DIRECTIONS.into_par_iter().map(draw).collect();
        let mut covered = [0.0; SCALES];
        for (view, image) in &views {
            let coverage = image
                .depths
                .iter()
                .map(|it| Vec3A::splat(it.is_finite().into()));
            let mut pixels = Mip::new(coverage.collect(), view.size);
            for (scale, covered) in covered.iter_mut().enumerate() {
                while (pixels.width as f32) < (2 << scale) as f32 / NEIGHBORHOOD_PIXELS {
                    pixels = pixels.halved();
                }
                *covered += pixels.integral(|coverage| (coverage > 0.0).into());
            }
        }
        Self {
            reference,
            tolerance,
            shader,
            texel,
            views,
            covered,
        }
    }

    /// The image error after `steps` collapses, in the mesh's units. Infinite if no pixel hides the change.
    pub fn error(&self, history: &CollapseHistory, steps: usize) -> f32 {
        if steps == 0 || self.covered[0] == 0.0 {
            return 0.0;
        }
        let excesses = self.excesses(&Snapshot::new(self.reference.mesh, history, steps));
        // It is about inversely proportional to the width, which extends it below the first scale.
        let width = match excesses.iter().rposition(|&excess| excess > 1.0) {
            None => 2.0 * excesses[0].powi(2),
            Some(scale) if scale + 1 == SCALES => f32::INFINITY,
            Some(scale) => {
                let [over, under] = [scale, scale + 1].map(|it| libm::logf(excesses[it].max(1e-6)));
                libm::exp2f(scale as f32 + 1.0 + over / (over - under))
            }
        };
        width * self.texel / NEIGHBORHOOD_PIXELS
    }

    /// Below this, [`Self::error`] is extended beyond the finest scale.
    pub fn least_resolved_error(&self) -> f32 {
        2.0 * self.texel / NEIGHBORHOOD_PIXELS
    }

    /// For each scale, the difference from the source over what is tolerated.
    pub fn excesses(&self, cut: &Snapshot) -> [f32; SCALES] {
        let sums_of_view = |(view, source): &(View, Image)| {
            let mut texels = view.draw(cut, &self.shader).texels;
            for (texel, &source) in texels.iter_mut().zip(&source.texels) {
                *texel -= source;
            }
            let mut differences = Mip::new(texels, view.size);
            [(); SCALES].map(|()| {
                differences = differences.halved();
                match self.tolerance {
                    Tolerance::Mean(tolerance) => differences.integral(|it| it) / tolerance,
                    Tolerance::RootMeanSquare(tolerance) => {
                        differences.integral(|it| it * it) / tolerance.powi(2)
                    }
                }
            })
        };
        let by_view: Vec<_> = self.views.par_iter().map(sums_of_view).collect();
        let sums: [f32; SCALES] =
            std::array::from_fn(|scale| by_view.iter().map(|it| it[scale]).sum());
        let aliasing = match self.tolerance {
            Tolerance::Mean(_) => ALIASING_FRACTION * sums[0] / self.covered[0],
            Tolerance::RootMeanSquare(_) => 0.0,
        };
        std::array::from_fn(|scale| sums[scale] / self.covered[scale] + aliasing)
    }
}

/// The fraction of the area that is flat shaded.
fn faceted_share(mesh: &WeldedMesh) -> f32 {
    let faceted = mesh.triangle_ids().filter(|&it| mesh.triangles[it].faceted);
    let total: f32 = mesh.triangle_ids().map(|it| mesh.area_of(it)).sum();
    faceted.map(|it| mesh.area_of(it)).sum::<f32>() / total.max(f32::MIN_POSITIVE)
}

/// An image, averaged over squares. It is zero beyond its edges.
struct Mip {
    values: Vec<Vec3A>,
    size: [usize; 2],
    /// Of a square, in texels.
    width: usize,
}

impl Mip {
    fn new(values: Vec<Vec3A>, size: [usize; 2]) -> Self {
        Self {
            values,
            size,
            width: 1,
        }
    }

    fn halved(&self) -> Self {
        let size = self.size.map(|side| side.div_ceil(2));
        let mut values = vec![Vec3A::ZERO; size[0] * size[1]];
        for (y, row) in self.values.chunks(self.size[0].max(1)).enumerate() {
            for (sum, pair) in values[y / 2 * size[0]..].iter_mut().zip(row.chunks(2)) {
                *sum += 0.25 * pair.iter().sum::<Vec3A>();
            }
        }
        Self {
            values,
            size,
            width: 2 * self.width,
        }
    }

    /// Over the texels, of a function of the largest channel.
    fn integral(&self, function: impl Fn(f32) -> f32) -> f32 {
        let values = self
            .values
            .iter()
            .map(|value| function(value.abs().max_element()));
        values.sum::<f32>() * self.width.pow(2) as f32
    }
}
