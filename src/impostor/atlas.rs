//! Bakes a model to an atlas: array textures with a layer for each frame.

use super::{
    encode::push_layer,
    filter::{Grid, Texel, filled},
    frames::view_from_atlas,
    layout::{AtlasImage, AtlasLayout, texel_error},
    model::Model,
    parallax::DepthMaps,
    raster::Raster,
};
use crate::geometry::Bounds;
use bytemuck::{Pod, Zeroable};
use glam::{Affine3A, Mat3, UVec2, Vec2, Vec3, Vec3Swizzles};
use std::f32::consts::FRAC_1_SQRT_2;

/// It rises whenever the same model would give other bytes, so that the cache has no old ones.
#[cfg(feature = "bake")]
pub(super) const VERSION: u32 = 2;
/// Along each side of a texel.
const SAMPLES: u32 = 3;

/// Why a model has no atlas.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ImpostorError {
    #[error("it shows no surface")]
    Empty,
    #[error("too many of its triangles lie over each other")]
    Overdraw,
    #[error("one of its textures could not be read from the GPU")]
    UnreadTexture,
    #[error("its bake did not finish")]
    Cancelled,
}

/// What a shader needs to read an atlas.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct AtlasHeader {
    /// The center of atlas space, in the mesh's.
    pub center: Vec3,
    /// The axes of atlas space in the mesh's. Each has the length of the model's radius.
    pub axes: Mat3,
    /// Half the size of the model's box, in atlas space.
    pub half_size: Vec3,
    /// The width and height that a frame shows, in atlas space.
    pub extents: Vec2,
    /// Of a frame, in texels.
    pub size: UVec2,
    /// The mean over all that is seen of the model.
    pub reflectance: Vec3,
    /// How much of that has an alpha mask.
    pub foliage_share: f32,
    /// Multiplies the stored emission.
    pub emission_scale: f32,
    /// The larger of the errors of its texels and of its parallax, in the mesh's units.
    pub error: f32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Atlas {
    pub header: AtlasHeader,
    /// By [`AtlasImage`]. Each has all its mips for one layer, and then for the next.
    pub images: [Vec<u8>; 4],
}

impl AtlasHeader {
    /// The atlas space and the frames that fit the model. The rest is left at zero.
    fn fit(model: &Model) -> Result<Self, ImpostorError> {
        let points = || {
            let corners = model.parts.iter().flat_map(|part| {
                let indices = part.triangles.as_flattened().iter();
                indices.map(|&index| part.positions[index as usize])
            });
            corners.filter(|point| point.is_finite())
        };
        let bounds = Bounds::around(points());
        let (center, size) = (bounds.center(), bounds.max - bounds.min);
        let radius = points()
            .map(|point| point.distance(center))
            .fold(0.0, f32::max);
        if !(radius.powi(3).is_normal() && radius.powi(-3).is_normal()) {
            return Err(ImpostorError::Empty);
        }
        // A cyclic order of the axes mirrors nothing.
        let [x, y, z] = [2, 0, 1].map(|turn| Vec3::AXES[(size.max_position() + turn) % 3]);
        let rotation = Mat3::from_cols(x, y, z);
        let in_atlas = |point: Vec3| rotation.transpose() * (point - center) / radius;
        let widest = points().map(|point| in_atlas(point).xz().length());
        let extents = 2.0 * Vec2::new(widest.fold(1e-3, f32::max), 1.0);
        Ok(Self {
            center,
            axes: rotation * radius,
            half_size: rotation.transpose() * size * 0.5 / radius,
            extents,
            size: model.layout.frame_size(extents),
            ..Zeroable::zeroed()
        })
    }

    pub fn atlas_from_mesh(&self) -> Affine3A {
        Affine3A::from_mat3_translation(self.axes, self.center).inverse()
    }

    pub fn radius(&self) -> f32 {
        self.axes.x_axis.length()
    }
}

impl Atlas {
    /// It takes up to about a second. `is_cancelled` is asked before each frame.
    pub fn bake(model: &Model, is_cancelled: impl Fn() -> bool) -> Result<Self, ImpostorError> {
        let mut header = AtlasHeader::fit(model)?;
        let emissions = model.parts.iter().map(|part| part.material.emission);
        header.emission_scale = emissions.fold(Vec3::ZERO, Vec3::max).max_element();
        let (grid, atlas_from_mesh) = (model.layout.grid, header.atlas_from_mesh());
        let mut atlas = Self {
            header,
            images: Default::default(),
        };
        let mut depths = DepthMaps {
            grid,
            extents: header.extents,
            frames: Vec::new(),
        };
        // Where the impostor takes over, a pixel is as large as the error of a texel.
        let mut raster = Raster::new(header.size * SAMPLES, FRAC_1_SQRT_2 * SAMPLES as f32);
        let mut samples_by_part = vec![0u64; model.parts.len()];
        for point in grid.points() {
            if is_cancelled() {
                return Err(ImpostorError::Cancelled);
            }
            let view =
                Affine3A::from_mat3(view_from_atlas(grid.direction(point))) * atlas_from_mesh;
            raster
                .draw(model, view, header.extents)
                .ok_or(ImpostorError::Overdraw)?;
            let rotation = Mat3::from(view.matrix3) * header.radius();
            let mut frame = Grid::new(header.size);
            for (sample, depth, hit) in raster.surfaces() {
                let part = &model.parts[hit.part];
                let texel = part.shade(&hit.point, rotation * part.normal(&hit.point), depth);
                frame.add(sample / SAMPLES, texel * (1.0 / (SAMPLES * SAMPLES) as f32));
                samples_by_part[hit.part] += 1;
            }
            depths.frames.push(atlas.push_layer(frame, model.layout));
        }
        for _ in grid.count()..model.layout.layers() {
            atlas.push_layer(Grid::new(header.size), model.layout);
        }

        let samples: u64 = samples_by_part.iter().sum();
        if samples == 0 {
            return Err(ImpostorError::Empty);
        }
        for (part, count) in model.parts.iter().zip(samples_by_part) {
            let share = count as f32 / samples as f32;
            atlas.header.reflectance += share * part.material.reflectance;
            atlas.header.foliage_share += part.material.alpha_cutoff.map_or(0.0, |_| share);
        }
        let parallax = depths.error(model, atlas_from_mesh, header.size);
        let parallax = parallax.ok_or(ImpostorError::Overdraw)?;
        atlas.header.error =
            header.radius() * texel_error(header.extents, header.size).max(parallax);
        Ok(atlas)
    }

    /// Encodes a frame and its mips, and returns its depths.
    fn push_layer(&mut self, frame: Grid<Texel>, layout: AtlasLayout) -> Grid<f32> {
        let mips = filled(&frame.mips());
        let emission_scale = self.header.emission_scale.max(f32::MIN_POSITIVE);
        push_layer(&mut self.images, &mips, layout, emission_scale);
        Grid::from_fn(mips[1].size, |place| mips[1].at(place).shape.w)
    }

    /// Of a layer of one of its textures.
    pub fn size_of(&self, image: AtlasImage) -> UVec2 {
        self.header.size / if image == AtlasImage::Surface { 2 } else { 1 }
    }

    /// The header, and each image. Only the cache holds this, on the machine that wrote it.
    #[cfg(feature = "bake")]
    pub fn to_bytes(&self) -> Vec<u8> {
        [bytemuck::bytes_of(&self.header), &self.images.concat()].concat()
    }

    /// `None` unless the bytes are an atlas of this layout, so that the GPU takes its textures.
    #[cfg(feature = "bake")]
    pub fn from_bytes(mut bytes: &[u8], layout: AtlasLayout) -> Option<Self> {
        let header: AtlasHeader =
            bytemuck::pod_read_unaligned(bytes.split_off(..size_of::<AtlasHeader>())?);
        if header.size != layout.frame_size(header.extents) {
            return None;
        }
        let mut images: [Vec<u8>; 4] = Default::default();
        for image in AtlasImage::ALL {
            images[image as usize] = bytes
                .split_off(..layout.image_bytes(image, header.size))?
                .to_vec();
        }
        bytes.is_empty().then_some(Self { header, images })
    }
}
