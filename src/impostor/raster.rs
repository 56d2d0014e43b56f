//! Finds the nearest surface at each sample of an orthographic view.

use super::{
    model::{CulledSide, Model, ModelPart, SurfacePoint},
    texture::floor,
};
use glam::{Affine3A, IVec2, UVec2, Vec2, Vec3A, Vec3Swizzles};

/// A drawing is given up after this many fragments for each sample, so that stacked triangles cause no hang.
const MAX_OVERDRAW: usize = 200;

#[derive(Clone, Copy, Default)]
pub(super) struct Hit {
    pub part: usize,
    pub point: SurfacePoint,
}

/// A grid of samples, in rows from the bottom up.
pub(super) struct Raster {
    pub size: UVec2,
    /// How many samples wide a pixel is, for the choice of mips.
    samples_per_pixel: f32,
    /// Greater is nearer. Negative infinity where there is no surface.
    depths: Vec<f32>,
    hits: Vec<Hit>,
    /// The vertices of one part, in the view.
    vertices: Vec<Vec3A>,
}

impl Raster {
    pub fn new(size: UVec2, samples_per_pixel: f32) -> Self {
        let count = size.element_product() as usize;
        Self {
            size,
            samples_per_pixel,
            depths: vec![0.0; count],
            hits: vec![Hit::default(); count],
            vertices: Vec::new(),
        }
    }

    /// Each sample that shows a surface, with its depth.
    pub fn surfaces(&self) -> impl Iterator<Item = (UVec2, f32, &Hit)> {
        let samples = self.depths.iter().zip(&self.hits).zip(0..);
        let covered = samples.filter(|((depth, _), _)| depth.is_finite());
        let width = self.size.x;
        covered.map(move |((&depth, hit), at)| (UVec2::new(at % width, at / width), depth, hit))
    }

    /// The samples cover `extents` about the origin of the view. `None` if there is too much overdraw.
    pub fn draw(&mut self, model: &Model, view_from_mesh: Affine3A, extents: Vec2) -> Option<()> {
        let size = self.size.as_vec2();
        let to_samples = Affine3A::from_translation((0.5 * size - 0.5).extend(0.0))
            * Affine3A::from_scale((size / extents).extend(1.0))
            * view_from_mesh;
        self.depths.fill(f32::NEG_INFINITY);
        let mut fragments_left = MAX_OVERDRAW * self.depths.len();
        for (index, part) in model.parts.iter().enumerate() {
            let in_view = |&position: &glam::Vec3| to_samples.transform_point3a(position.into());
            self.vertices.clear();
            self.vertices.extend(part.positions.iter().map(in_view));
            for &corners in &part.triangles {
                let fragments = self.draw_triangle(index, part, corners);
                fragments_left = fragments_left.checked_sub(fragments)?;
            }
        }
        Some(())
    }

    /// Returns how many samples it covers.
    #[inline]
    fn draw_triangle(&mut self, index: usize, part: &ModelPart, corners: [u32; 3]) -> usize {
        let [a, b, c] = corners.map(|corner| self.vertices[corner as usize]);
        let (to_b, to_c) = (b - a, c - a);
        let area = to_b.xy().perp_dot(to_c.xy());
        let is_back = area < 0.0;
        let side = if is_back {
            CulledSide::Back
        } else {
            CulledSide::Front
        };
        if !area.is_normal() || part.material.culled == Some(side) {
            return 0;
        }
        let first = (-floor(-a.min(b).min(c).xy())).max(IVec2::ZERO);
        let last = floor(a.max(b).max(c).xy()).min(self.size.as_ivec2() - 1);
        if first.cmpgt(last).any() {
            return 0;
        }
        // The weights of the second and third corners, as linear functions of the place.
        let per_x = Vec2::new(to_c.y, -to_b.y) / area;
        let per_y = Vec2::new(-to_c.x, to_b.x) / area;
        let footprints = part.uvs.each_ref().map(|uvs| {
            if uvs.is_empty() {
                return 0.0;
            }
            let [a, b, c] = corners.map(|corner| uvs[corner as usize]);
            let squared = |per: Vec2| ((b - a) * per.x + (c - a) * per.y).length_squared();
            self.samples_per_pixel * squared(per_x).max(squared(per_y)).sqrt()
        });
        let mut fragments = 0;
        for y in first.y..=last.y {
            let at_row = per_y * (y as f32 - a.y) - per_x * a.x;
            let mut was_inside = false;
            for x in first.x..last.x + 1 {
                let weights = at_row + per_x * x as f32;
                // The tolerance closes the cracks that rounding would leave between triangles.
                if weights.min_element().min(1.0 - weights.element_sum()) < -1e-4 {
                    match was_inside {
                        true => break,
                        false => continue,
                    }
                }
                (was_inside, fragments) = (true, fragments + 1);
                let sample = (y * self.size.x as i32 + x) as usize;
                let depth = a.z + weights.x * to_b.z + weights.y * to_c.z;
                let point = SurfacePoint {
                    corners,
                    weights,
                    footprints,
                    is_back,
                };
                if depth >= self.depths[sample] && !part.is_cut_out(&point) {
                    self.depths[sample] = depth;
                    self.hits[sample] = Hit { part: index, point };
                }
            }
        }
        fragments
    }
}
