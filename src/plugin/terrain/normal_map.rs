//! The images of terrains' normal maps. All entities of one terrain share them.

use crate::terrain::NormalMap;
use bevy::{
    asset::RenderAssetUsages,
    image::{ImageSampler, ImageSamplerDescriptor},
    prelude::*,
    render::{
        render_resource::{Extent3d, TextureDimension, TextureFormat},
        renderer::RenderAdapterInfo,
    },
};
use std::sync::{Arc, Weak};

/// Ground is mostly seen at a low angle.
const ANISOTROPY: u16 = 8;

/// The image of each map that a refiner still holds.
#[derive(Resource, Default)]
pub(super) struct NormalImages {
    images: Vec<(Weak<NormalMap>, Handle<Image>)>,
    /// How many of the first are from earlier frames.
    old_count: usize,
}

impl NormalImages {
    pub fn get(&self, map: &Arc<NormalMap>) -> Option<Handle<Image>> {
        let known = self
            .images
            .iter()
            .find(|it| it.0.as_ptr() == Arc::as_ptr(map));
        known.map(|(_, image)| image.clone())
    }

    /// Whether it has been added in this frame, by any entity.
    pub fn is_new(&self, image: &Handle<Image>) -> bool {
        self.images[self.old_count..]
            .iter()
            .any(|it| it.1 == *image)
    }

    pub fn add(
        &mut self,
        map: &Arc<NormalMap>,
        images: &mut Assets<Image>,
        adapter: Option<&RenderAdapterInfo>,
    ) -> Handle<Image> {
        // Mesa's software driver can take minutes to filter one edge-on triangle anisotropically.
        let is_software = adapter.is_some_and(|it| it.name.contains("llvmpipe"));
        let image = images.add(to_image(map, if is_software { 1 } else { ANISOTROPY }));
        self.images.push((Arc::downgrade(map), image.clone()));
        image
    }

    /// It drops the images that are no longer used.
    pub fn start_frame(&mut self) {
        self.images.retain(|(map, _)| map.strong_count() > 0);
        self.old_count = self.images.len();
    }
}

/// Tangent-space normals, for vertices whose normal is +Y and whose tangent is +X. Bevy's shader finds
/// the third component of a map in this format.
fn to_image(map: &NormalMap, anisotropy_clamp: u16) -> Image {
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
        anisotropy_clamp,
        ..ImageSamplerDescriptor::linear()
    });
    image
}
