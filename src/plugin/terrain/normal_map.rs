//! The images of terrains' normal maps. All entities of one terrain share them.

use crate::terrain::NormalMap;
use bevy::{
    asset::RenderAssetUsages,
    image::{ImageSampler, ImageSamplerDescriptor},
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};
use std::sync::{Arc, Weak};

/// The image of each map that a refiner still holds.
#[derive(Resource, Default)]
pub(super) struct NormalImages(Vec<(Weak<NormalMap>, Handle<Image>)>);

impl NormalImages {
    pub fn get(&self, map: &Arc<NormalMap>) -> Option<Handle<Image>> {
        let known = self.0.iter().find(|it| it.0.as_ptr() == Arc::as_ptr(map));
        known.map(|(_, image)| image.clone())
    }

    pub fn add(&mut self, map: &Arc<NormalMap>, images: &mut Assets<Image>) -> Handle<Image> {
        let image = images.add(to_image(map));
        self.0.push((Arc::downgrade(map), image.clone()));
        image
    }

    pub fn drop_unused(&mut self) {
        self.0.retain(|(map, _)| map.strong_count() > 0);
    }
}

/// Tangent-space normals, for vertices whose normal is +Y and whose tangent is +X. Bevy's shader finds
/// the third component of a map in this format.
fn to_image(map: &NormalMap) -> Image {
    let extent = Extent3d {
        width: map.size.x,
        height: map.size.y,
        depth_or_array_layers: 1,
    };
    let mut image = Image::new_uninit(
        extent,
        TextureDimension::D2,
        TextureFormat::Rg8Unorm,
        RenderAssetUsages::RENDER_WORLD,
    );
    image.data = Some(map.take_bytes());
    image.texture_descriptor.mip_level_count = map.mip_levels;
    image.sampler = ImageSampler::Descriptor(ImageSamplerDescriptor {
        anisotropy_clamp: 8,
        ..ImageSamplerDescriptor::linear()
    });
    image
}
