//! Gets a small copy of a texture back from the GPU. So a bake can read any format that the GPU can, also of an
//! image that the main world has not kept, and no frame copies a large one.

use crate::{
    impostor::{Texture, TextureLevel, Wrap},
    plugin::compat::mapped_range,
};
use async_channel::{Receiver, Sender};
use bevy::{
    asset::{RenderAssetUsages, load_internal_asset, uuid_handle},
    image::{ImageAddressMode, ImageFilterMode, ImageSampler, ImageSamplerDescriptor},
    prelude::*,
    render::{
        Render, RenderApp, RenderStartup, RenderSystems,
        render_asset::RenderAssets,
        render_resource::{binding_types::texture_2d, *},
        renderer::{RenderDevice, RenderQueue},
        texture::GpuImage,
    },
};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const SHADER: Handle<Shader> = uuid_handle!("0b6e3f52-7c19-4d84-a3e7-5f1d8c92b640");
/// In texels. A bake has about half as many samples across a model.
const MAX_SIDE: u32 = 512;
const TEXTURES_PER_FRAME: usize = 4;
/// By whether the texture is sRGB, so that each keeps its precision.
const FORMATS: [TextureFormat; 2] = [TextureFormat::Rgba8Unorm, TextureFormat::Rgba8UnormSrgb];

pub(super) struct ReadbackPlugin;

impl Plugin for ReadbackPlugin {
    fn build(&self, app: &mut App) {
        let image_plugins = app.get_added_plugins::<ImagePlugin>();
        let reader = TextureReader {
            requests: default(),
            default_sampler: image_plugins
                .first()
                .map_or_else(default, |it| it.default_sampler.clone()),
        };
        load_internal_asset!(app, SHADER, "readback.wgsl", Shader::from_wgsl);
        app.insert_resource(reader.clone());
        app.sub_app_mut(RenderApp)
            .insert_resource(reader)
            .add_systems(RenderStartup, |mut commands: Commands| {
                commands.insert_resource(Pipelines::default())
            })
            .add_systems(Render, read_textures.in_set(RenderSystems::Cleanup));
    }
}

/// False for what the GPU itself writes to, as a camera does, since no event tells of that. An atlas has no high dynamic range.
pub(super) fn can_be_read(image: &Image) -> bool {
    use TextureFormat::*;
    let TextureDescriptor {
        size,
        dimension,
        format,
        usage,
        ..
    } = image.texture_descriptor;
    let is_hdr = matches!(
        format,
        Rgba16Float | Rgba32Float | Rgb9e5Ufloat | Rg11b10Ufloat | Bc6hRgbUfloat | Bc6hRgbFloat
    );
    image.asset_usage.contains(RenderAssetUsages::RENDER_WORLD)
        && (dimension, size.depth_or_array_layers) == (TextureDimension::D2, 1)
        && usage.contains(TextureUsages::TEXTURE_BINDING)
        && !usage.intersects(TextureUsages::RENDER_ATTACHMENT | TextureUsages::STORAGE_BINDING)
        && matches!(
            format.sample_type(None, None),
            Some(TextureSampleType::Float { .. })
        )
        && !is_hdr
}

struct Request {
    image: AssetId<Image>,
    /// The image's mip that is the first of `texture`.
    first_mip: u32,
    /// It has all but its texels.
    texture: Texture,
    sender: Sender<Texture>,
}

/// Shared by the main world and the render world.
#[derive(Resource, Clone)]
pub(super) struct TextureReader {
    requests: Arc<Mutex<Vec<Request>>>,
    default_sampler: ImageSamplerDescriptor,
}

impl TextureReader {
    /// The image must [be readable](can_be_read). It comes some frames later.
    pub fn read(&self, id: AssetId<Image>, image: &Image) -> Receiver<Texture> {
        let sampler = match &image.sampler {
            ImageSampler::Default => &self.default_sampler,
            ImageSampler::Descriptor(own) => own,
        };
        let mips = image.texture_descriptor.mip_level_count;
        let size_of = |mip: u32| (image.size() >> mip).max(UVec2::ONE);
        let first_mip = (0..mips).find(|&mip| size_of(mip).max_element() <= MAX_SIDE);
        let first_mip = first_mip.unwrap_or(mips - 1);
        let level = |mip| TextureLevel {
            size: size_of(mip).min(UVec2::splat(MAX_SIDE)),
            texels: Vec::new(),
        };
        let texture = Texture {
            levels: (first_mip..mips).map(level).collect(),
            is_srgb: image.texture_descriptor.format.is_srgb(),
            wraps: [sampler.address_mode_u, sampler.address_mode_v].map(|mode| match mode {
                ImageAddressMode::Repeat => Wrap::Repeat,
                ImageAddressMode::MirrorRepeat => Wrap::Mirror,
                _ => Wrap::Clamp,
            }),
            is_smooth: matches!(sampler.mag_filter, ImageFilterMode::Linear),
        };
        let (sender, receiver) = async_channel::bounded(1);
        self.lock().push(Request {
            image: id,
            first_mip,
            texture,
            sender,
        });
        receiver
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Request>> {
        self.requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// For each of the [`FORMATS`], once it has been needed.
#[derive(Resource, Default)]
struct Pipelines([Option<CachedRenderPipelineId>; 2]);

fn bind_group_layout() -> BindGroupLayoutDescriptor {
    let texture = texture_2d(TextureSampleType::Float { filterable: false });
    BindGroupLayoutDescriptor::new(
        "impostor_readback",
        &BindGroupLayoutEntries::single(ShaderStages::FRAGMENT, texture),
    )
}

fn pipeline_descriptor(format: TextureFormat) -> RenderPipelineDescriptor {
    RenderPipelineDescriptor {
        label: Some("impostor_readback".into()),
        layout: vec![bind_group_layout()],
        vertex: VertexState {
            shader: SHADER,
            ..default()
        },
        fragment: Some(FragmentState {
            shader: SHADER,
            targets: vec![Some(format.into())],
            ..default()
        }),
        ..default()
    }
}

fn read_textures(
    reader: Res<TextureReader>,
    mut pipelines: ResMut<Pipelines>,
    cache: Res<PipelineCache>,
    images: Res<RenderAssets<GpuImage>>,
    device: Res<RenderDevice>,
    queue: Res<RenderQueue>,
) {
    let mut requests = reader.lock();
    let mut started = 0;
    for request in std::mem::take(&mut *requests) {
        let format = usize::from(request.texture.is_srgb);
        let id = *pipelines.0[format].get_or_insert_with(|| {
            cache.queue_render_pipeline(pipeline_descriptor(FORMATS[format]))
        });
        match cache.get_render_pipeline(id).zip(images.get(request.image)) {
            _ if request.sender.is_closed() => {}
            Some((pipeline, image)) if started < TEXTURES_PER_FRAME => {
                let layout = cache.get_bind_group_layout(&bind_group_layout());
                let source = device.create_bind_group(
                    None,
                    &layout,
                    &BindGroupEntries::single(&image.texture_view),
                );
                request.start(pipeline, &source, &device, &queue);
                started += 1;
            }
            _ => requests.push(request),
        }
    }
}

impl Request {
    /// Draws its mips one below the other, and copies that to a buffer.
    fn start(
        mut self,
        pipeline: &RenderPipeline,
        source: &BindGroup,
        device: &RenderDevice,
        queue: &RenderQueue,
    ) {
        let levels = &self.texture.levels;
        let size = Extent3d {
            width: levels[0].size.x,
            height: levels.iter().map(|level| level.size.y).sum(),
            depth_or_array_layers: 1,
        };
        let target = device.create_texture(&TextureDescriptor {
            label: Some("impostor_readback"),
            size,
            mip_level_count: 1,
            sample_count: 1,
            dimension: TextureDimension::D2,
            format: FORMATS[usize::from(self.texture.is_srgb)],
            usage: TextureUsages::RENDER_ATTACHMENT | TextureUsages::COPY_SRC,
            view_formats: &[],
        });
        let row_bytes = RenderDevice::align_copy_bytes_per_row(4 * size.width as usize);
        let buffer = device.create_buffer(&BufferDescriptor {
            label: Some("impostor_readback"),
            size: row_bytes as u64 * u64::from(size.height),
            usage: BufferUsages::COPY_DST | BufferUsages::MAP_READ,
            mapped_at_creation: false,
        });
        let mut encoder = device.create_command_encoder(&default());
        let mut pass = encoder.begin_render_pass(&RenderPassDescriptor {
            color_attachments: &[Some(RenderPassColorAttachment {
                view: &target.create_view(&default()),
                depth_slice: None,
                resolve_target: None,
                ops: default(),
            })],
            ..default()
        });
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &**source, &[]);
        let mut top = 0.0;
        for (mip, level) in (self.first_mip..).zip(levels) {
            let Vec2 {
                x: width,
                y: height,
            } = level.size.as_vec2();
            pass.set_viewport(0.0, top, width, height, 0.0, 1.0);
            pass.draw(0..3, mip..mip + 1);
            top += height;
        }
        drop(pass);
        let layout = TexelCopyBufferLayout {
            bytes_per_row: Some(row_bytes as u32),
            ..default()
        };
        encoder.copy_texture_to_buffer(
            target.as_image_copy(),
            TexelCopyBufferInfo {
                buffer: &buffer,
                layout,
            },
            size,
        );
        queue.submit([encoder.finish()]);

        let mapped = buffer.clone();
        buffer.slice(..).map_async(MapMode::Read, move |result| {
            if result.is_ok()
                && let Some(bytes) = mapped_range(&mapped)
            {
                let mut rows = bytes.chunks(row_bytes);
                for TextureLevel { size, texels } in &mut self.texture.levels {
                    for row in rows.by_ref().take(size.y as usize) {
                        texels.extend_from_slice(&row.as_chunks().0[..size.x as usize]);
                    }
                }
                self.sender.try_send(self.texture).ok();
            }
        });
    }
}
