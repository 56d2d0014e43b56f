//! The parallax error: how far from its place an impostor draws a point, when it is seen from between its frames.
//!
//! A frame's depths move each texel to where it is in the view. What remains comes from surfaces that a frame
//! does not show, and from those that share a texel at different depths, as leaves do.

use super::{
    filter::Grid,
    frames::{FrameGrid, view_from_atlas},
    model::Model,
    raster::{Hit, Raster},
};
use glam::{Affine3A, UVec2, Vec2, Vec3, Vec3Swizzles};

/// How often the depth is read again where the last reading has led.
const DEPTH_READS: usize = 3;
/// The error is that which this share of a view's points is within. Among leaves, one that is far off only
/// stands in for another.
const SOLID_SHARE: f32 = 0.9;
const FOLIAGE_SHARE: f32 = 0.5;
/// The views in which it is measured.
const VIEWS: usize = 16;

/// The depths of an atlas, which are defined also where it has no coverage.
pub(super) struct DepthMaps {
    pub grid: FrameGrid,
    pub extents: Vec2,
    pub frames: Vec<Grid<f32>>,
}

impl DepthMaps {
    /// The depth at which a ray meets a frame. At depth `z` it is at `origin + z * slope`.
    /// `impostor.wgsl` does the same.
    fn intersect(&self, frame: usize, origin: Vec2, slope: Vec2) -> f32 {
        let depths = &self.frames[frame];
        (0..DEPTH_READS).fold(0.0, |z, _| {
            depths.sample((origin + z * slope) / self.extents + 0.5)
        })
    }

    /// That of the worst view, in atlas space. `None` if there is too much overdraw.
    pub fn error(&self, model: &Model, atlas_from_mesh: Affine3A, size: UVec2) -> Option<f32> {
        let mut raster = Raster::new(size, 1.0);
        let mut worst = 0.0f32;
        for direction in (0..VIEWS).map(|view| self.between_frames(view)) {
            let to_view = Affine3A::from_mat3(view_from_atlas(direction));
            raster.draw(model, to_view * atlas_from_mesh, self.extents)?;
            let mut offsets = self.offsets(&raster, direction);
            let is_cut_out =
                |(.., hit): &(_, _, &Hit)| model.parts[hit.part].material.alpha_cutoff.is_some();
            let is_foliage =
                2 * raster.surfaces().filter(is_cut_out).count() > raster.surfaces().count();
            let share = if is_foliage {
                FOLIAGE_SHARE
            } else {
                SOLID_SHARE
            };
            if !offsets.is_empty() {
                let rank = (share * offsets.len() as f32) as usize;
                worst = worst.max(*offsets.select_nth_unstable_by(rank, f32::total_cmp).1);
            }
        }
        Some(worst)
    }

    /// For each point of a view, and each frame around it: how far from that point the frame is read.
    fn offsets(&self, view: &Raster, direction: Vec3) -> Vec<f32> {
        let mut offsets = Vec::new();
        for (frame, _) in self.grid.around(direction) {
            let frame_from_view = view_from_atlas(self.grid.direction(frame))
                * view_from_atlas(direction).transpose();
            let slope = frame_from_view.z_axis.xy() / frame_from_view.z_axis.z;
            offsets.extend(view.surfaces().map(|(sample, depth, _)| {
                let place = ((sample.as_vec2() + 0.5) / view.size.as_vec2() - 0.5) * self.extents;
                let point = frame_from_view * place.extend(depth);
                let origin = point.xy() - slope * point.z;
                let found = self.intersect(self.grid.index(frame), origin, slope);
                (found - point.z).abs() * slope.length()
            }));
        }
        offsets
    }

    /// The views are spread over the sphere, each as far from the three frames around it as it can be.
    fn between_frames(&self, view: usize) -> Vec3 {
        const GOLDEN_ANGLE: f32 = 2.399_963;
        let height = 1.0 - (2 * view + 1) as f32 / VIEWS as f32;
        let around = Vec2::from_angle(GOLDEN_ANGLE * view as f32) * (1.0 - height * height).sqrt();
        let frames = self.grid.around(Vec3::new(around.x, height, around.y));
        let directions = frames.map(|(frame, _)| self.grid.direction(frame));
        directions.into_iter().sum::<Vec3>().normalize()
    }
}
