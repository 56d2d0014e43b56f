//! What draws an impostor: its quad and its material, and for each part a copy of the game's material that fades out.

use super::{
    baking::{BakedImpostor, SourcePart},
    input::DEFAULT_ALPHA_CUTOFF,
};
use crate::{
    impostor::{Atlas, AtlasImage, AtlasLayout},
    plugin::compat::add_shader,
};
use bevy::{
    asset::{RenderAssetUsages, UntypedAssetId, uuid_handle},
    camera::primitives::Aabb,
    ecs::system::SystemParam,
    image::ImageSampler,
    material::OpaqueRendererMethod,
    mesh::MeshVertexBufferLayoutRef,
    pbr::{
        ExtendedMaterial, MaterialExtension, MaterialExtensionKey, MaterialExtensionPipeline,
        MaterialPipeline, MaterialPipelineKey, MeshPipeline, MeshPipelineKey,
        StandardMaterialFlags,
    },
    prelude::*,
    render::{
        RenderApp,
        render_resource::{
            AsBindGroup, Extent3d, RenderPipelineDescriptor, ShaderType,
            SpecializedMeshPipelineError, TextureDimension, TextureFormat, TextureViewDescriptor,
            TextureViewDimension,
        },
    },
    shader::{ShaderDefVal, ShaderRef},
};
use std::sync::{
    Arc, Mutex, MutexGuard, PoisonError, Weak,
    atomic::{AtomicBool, Ordering::Relaxed},
};

const DITHER_LIBRARY: Handle<Shader> = uuid_handle!("9a2c47d1-e803-4b5f-86d9-1c7b3e50fa28");
const FADE_SHADER: Handle<Shader> = uuid_handle!("3d85b0e6-41fa-4c27-9b13-e6a29f7c04d5");
const IMPOSTOR_SHADER: Handle<Shader> = uuid_handle!("e7194c3b-2b68-4a0d-bf45-80d3a6c15e92");

/// From the mesh to the impostor.
pub const FADE_STEPS: u8 = 32;

/// The `MeshTag` that `dither.wgsl` reads. Only the plugin's own materials get it.
pub fn fade_tag(fade: u8, leader: Entity, is_tinted: bool) -> u32 {
    u32::from(fade) | u32::from(is_tinted) << 7 | leader.index_u32() << 8
}

pub(super) struct MaterialsPlugin;

impl Plugin for MaterialsPlugin {
    fn build(&self, app: &mut App) {
        add_shader(
            app,
            &DITHER_LIBRARY,
            "dither.wgsl",
            include_str!("dither.wgsl"),
        );
        add_shader(app, &FADE_SHADER, "fade.wgsl", include_str!("fade.wgsl"));
        add_shader(
            app,
            &IMPOSTOR_SHADER,
            "impostor.wgsl",
            include_str!("impostor.wgsl"),
        );
        let requests = GpuRequests::default();
        app.add_plugins((
            MaterialPlugin::<ImpostorMaterial>::default(),
            MaterialPlugin::<FadeMaterial>::default(),
        ))
        .insert_resource(requests.clone());
        app.sub_app_mut(RenderApp).insert_resource(requests);
    }
}

/// The assets of one model's impostor.
pub struct Impostor {
    /// In the mesh's units.
    pub error: f32,
    /// How many of the [`FADE_STEPS`] its entities may make.
    pub fade_limit: u8,
    /// In the mesh's space.
    pub aabb: Aabb,
    pub quad: Handle<Mesh>,
    pub material: Handle<ImpostorMaterial>,
    /// By the mesh of each part.
    fade_materials: Vec<(AssetId<Mesh>, Handle<FadeMaterial>)>,
    /// Of its atlas.
    pub(super) bytes: usize,
    request: Arc<GpuRequest>,
}

impl Impostor {
    /// What the part with this mesh is drawn with while it fades.
    pub fn fade_material(&self, mesh: AssetId<Mesh>) -> Option<AssetId<FadeMaterial>> {
        let (_, material) = self.fade_materials.iter().find(|(own, _)| *own == mesh)?;
        Some(material.id())
    }

    pub(super) fn is_ready(&self) -> bool {
        self.request.is_ready.load(Relaxed)
    }
}

/// Asks the render world to fill an atlas, and to have pipelines for these draws in every view for as long as it lives.
pub struct GpuRequest {
    pub draws: Vec<(AssetId<Mesh>, UntypedAssetId)>,
    unwritten: Mutex<Vec<(AssetId<Image>, Vec<u8>)>>,
    /// Set once all can be drawn.
    pub is_ready: AtomicBool,
}

impl GpuRequest {
    /// The textures that are still empty, with their texels.
    pub fn unwritten(&self) -> MutexGuard<'_, Vec<(AssetId<Image>, Vec<u8>)>> {
        self.unwritten
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// Shared by the main world and the render world.
#[derive(Resource, Clone, Default)]
pub struct GpuRequests(Arc<Mutex<Vec<Weak<GpuRequest>>>>);

impl GpuRequests {
    pub fn alive(&self) -> Vec<Arc<GpuRequest>> {
        let mut all = self.lock();
        all.retain(|request| request.strong_count() > 0);
        all.iter().filter_map(Weak::upgrade).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Weak<GpuRequest>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(SystemParam)]
pub struct ImpostorAssets<'w> {
    meshes: ResMut<'w, Assets<Mesh>>,
    images: ResMut<'w, Assets<Image>>,
    materials: ResMut<'w, Assets<ImpostorMaterial>>,
    fade_materials: ResMut<'w, Assets<FadeMaterial>>,
    requests: Res<'w, GpuRequests>,
}

impl ImpostorAssets<'_> {
    pub(super) fn add(&mut self, baked: BakedImpostor) -> Impostor {
        let BakedImpostor {
            mut atlas,
            layout,
            parts,
            aabb,
        } = baked;
        let bytes = atlas.images.iter().map(Vec::len).sum();
        let mut unwritten = Vec::new();
        let mut image = |kind| {
            let image = self.images.add(empty_image(&atlas, layout, kind));
            unwritten.push((image.id(), std::mem::take(&mut atlas.images[kind as usize])));
            image
        };
        let material = ImpostorMaterial {
            color: image(AtlasImage::Color),
            normal: image(AtlasImage::Normal),
            surface: image(AtlasImage::Surface),
            light: layout.has_light.then(|| image(AtlasImage::Light)),
            atlas: AtlasUniform::new(&atlas, layout, &parts[0].material),
        };
        let (quad, material) = (
            self.meshes.add(Rectangle::new(2.0, 2.0)),
            self.materials.add(material),
        );
        let mut draws = vec![(quad.id(), material.id().untyped())];
        let mut fade_materials = Vec::new();
        for SourcePart {
            mesh,
            material_id,
            material,
        } in parts
        {
            let fading = self.fade_materials.add(fade_material(material));
            draws.extend([(mesh, fading.id().untyped()), (mesh, material_id.untyped())]);
            fade_materials.push((mesh, fading));
        }
        let request = Arc::new(GpuRequest {
            draws,
            unwritten: unwritten.into(),
            is_ready: false.into(),
        });
        self.requests.lock().push(Arc::downgrade(&request));
        Impostor {
            error: atlas.header.error,
            fade_limit: 0,
            aabb,
            quad,
            material,
            fade_materials,
            bytes,
            request,
        }
    }
}

fn empty_image(atlas: &Atlas, layout: AtlasLayout, kind: AtlasImage) -> Image {
    let format = match (kind, layout.is_compressed) {
        (AtlasImage::Color | AtlasImage::Light, false) => TextureFormat::Rgba8UnormSrgb,
        (AtlasImage::Color | AtlasImage::Light, true) => TextureFormat::Bc3RgbaUnormSrgb,
        (AtlasImage::Normal, false) => TextureFormat::Rg8Unorm,
        (AtlasImage::Normal, true) => TextureFormat::Bc5RgUnorm,
        (AtlasImage::Surface, false) => TextureFormat::Rgba8Unorm,
        (AtlasImage::Surface, true) => TextureFormat::Bc3RgbaUnorm,
    };
    let UVec2 {
        x: width,
        y: height,
    } = atlas.size_of(kind);
    let size = Extent3d {
        width,
        height,
        depth_or_array_layers: layout.layers() as u32,
    };
    let mut image = Image::new_uninit(
        size,
        TextureDimension::D2,
        format,
        RenderAssetUsages::RENDER_WORLD,
    );
    image.texture_descriptor.mip_level_count = size.max_mips(TextureDimension::D2);
    image.texture_view_descriptor = Some(TextureViewDescriptor {
        dimension: Some(TextureViewDimension::D2Array),
        ..default()
    });
    image.sampler = ImageSampler::linear();
    image
}

/// `Atlas` in `impostor.wgsl`.
#[derive(Clone, ShaderType)]
struct AtlasUniform {
    mesh_from_atlas: Mat4,
    atlas_from_mesh: Mat4,
    half_size: Vec3,
    grid_steps: i32,
    reflectance: Vec3,
    material_flags: u32,
    extents: Vec2,
    size: Vec2,
    /// Negative if the atlas has no emission and no occlusion.
    emission_scale: f32,
    emissive_exposure_weight: f32,
    foliage_share: f32,
}

impl AtlasUniform {
    /// What is read of `material` is the same for all parts.
    fn new(Atlas { header, .. }: &Atlas, layout: AtlasLayout, material: &StandardMaterial) -> Self {
        let mut flags = StandardMaterialFlags::ALPHA_MODE_OPAQUE;
        flags.set(StandardMaterialFlags::UNLIT, material.unlit);
        flags.set(StandardMaterialFlags::FOG_ENABLED, material.fog_enabled);
        Self {
            mesh_from_atlas: Mat4::from_mat3_translation(header.axes, header.center),
            atlas_from_mesh: header.atlas_from_mesh().into(),
            half_size: header.half_size,
            grid_steps: layout.grid.steps,
            reflectance: header.reflectance,
            material_flags: flags.bits(),
            extents: header.extents,
            foliage_share: header.foliage_share,
            size: header.size.as_vec2(),
            emission_scale: if layout.has_light {
                header.emission_scale
            } else {
                -1.0
            },
            emissive_exposure_weight: material.emissive_exposure_weight,
        }
    }
}

/// It is drawn forward also in a deferred app, since its lighting needs more than a G-buffer holds.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
pub struct ImpostorMaterial {
    #[uniform(0)]
    atlas: AtlasUniform,
    #[texture(1, dimension = "2d_array")]
    #[sampler(2)]
    color: Handle<Image>,
    #[texture(3, dimension = "2d_array")]
    normal: Handle<Image>,
    #[texture(4, dimension = "2d_array")]
    surface: Handle<Image>,
    #[texture(5, dimension = "2d_array")]
    light: Option<Handle<Image>>,
}

impl Material for ImpostorMaterial {
    fn vertex_shader() -> ShaderRef {
        IMPOSTOR_SHADER.into()
    }

    fn fragment_shader() -> ShaderRef {
        IMPOSTOR_SHADER.into()
    }

    fn prepass_vertex_shader() -> ShaderRef {
        IMPOSTOR_SHADER.into()
    }

    fn prepass_fragment_shader() -> ShaderRef {
        IMPOSTOR_SHADER.into()
    }

    fn alpha_mode(&self) -> AlphaMode {
        AlphaMode::Mask(DEFAULT_ALPHA_CUTOFF)
    }

    fn opaque_render_method(&self) -> OpaqueRendererMethod {
        OpaqueRendererMethod::Forward
    }

    fn specialize(
        pipeline: &MaterialPipeline,
        descriptor: &mut RenderPipelineDescriptor,
        _: &MeshVertexBufferLayoutRef,
        key: MaterialPipelineKey<Self>,
    ) -> Result<(), SpecializedMeshPipelineError> {
        descriptor.primitive.cull_mode = None;
        let dither = Dither::new(&pipeline.mesh_pipeline, key.mesh_key);
        descriptor.multisample.alpha_to_coverage_enabled = dither == Dither::AlphaToCoverage;
        dither.define(descriptor, key.mesh_key);
        Ok(())
    }
}

pub type FadeMaterial = ExtendedMaterial<StandardMaterial, FadeOut>;

/// Leaves out the pixels that the impostor has.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
pub struct FadeOut {}

fn fade_material(mut base: StandardMaterial) -> FadeMaterial {
    // Only with a mask do shadows and the depth prepass run a fragment shader.
    base.alpha_mode = AlphaMode::Mask(match base.alpha_mode {
        AlphaMode::Mask(cutoff) => cutoff,
        AlphaMode::AlphaToCoverage => DEFAULT_ALPHA_CUTOFF,
        _ => f32::MIN,
    });
    base.opaque_render_method = OpaqueRendererMethod::Forward;
    FadeMaterial {
        base,
        extension: FadeOut {},
    }
}

impl MaterialExtension for FadeOut {
    fn fragment_shader() -> ShaderRef {
        FADE_SHADER.into()
    }

    fn prepass_fragment_shader() -> ShaderRef {
        FADE_SHADER.into()
    }

    fn specialize(
        _: &MaterialExtensionPipeline,
        descriptor: &mut RenderPipelineDescriptor,
        _: &MeshVertexBufferLayoutRef,
        key: MaterialExtensionKey<Self>,
    ) -> Result<(), SpecializedMeshPipelineError> {
        Dither::Discard.define(descriptor, key.mesh_key);
        Ok(())
    }
}

/// How a fragment covers a part of its pixel.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dither {
    /// Some pixels are whole, and the others discarded.
    Discard,
    SampleMask,
    /// WebGL2 has no sample mask. A prepass has no alpha, so this is only for a view without one.
    AlphaToCoverage,
}

impl Dither {
    fn new(pipeline: &MeshPipeline, key: MeshPipelineKey) -> Self {
        let has_storage_buffers = pipeline.per_object_buffer_batch_size.is_none();
        let prepasses = MeshPipelineKey::DEPTH_PREPASS
            | MeshPipelineKey::NORMAL_PREPASS
            | MeshPipelineKey::MOTION_VECTOR_PREPASS;
        match key.msaa_samples() {
            1 => Self::Discard,
            _ if has_storage_buffers => Self::SampleMask,
            _ if key.intersects(prepasses) => Self::Discard,
            _ => Self::AlphaToCoverage,
        }
    }

    fn define(self, descriptor: &mut RenderPipelineDescriptor, key: MeshPipelineKey) {
        let is_prepass = descriptor
            .vertex
            .shader_defs
            .contains(&"PREPASS_PIPELINE".into());
        let conditions = [
            ("DITHER_SAMPLE_MASK", self == Self::SampleMask),
            ("DITHER_ALPHA_TO_COVERAGE", self == Self::AlphaToCoverage),
            (
                "SUN_SHADOW",
                key.contains(MeshPipelineKey::UNCLIPPED_DEPTH_ORTHO),
            ),
            // Only a light's prepass has a projection in its key.
            (
                "SHADOW",
                is_prepass && key.intersects(MeshPipelineKey::VIEW_PROJECTION_RESERVED_BITS),
            ),
        ];
        let defined = conditions.into_iter().filter(|(_, holds)| *holds);
        let samples = ShaderDefVal::UInt("DITHER_SAMPLES".into(), key.msaa_samples());
        let defs = Vec::from_iter(
            defined
                .map(|(name, _)| ShaderDefVal::from(name))
                .chain([samples]),
        );
        if let Some(fragment) = &mut descriptor.fragment {
            fragment.shader_defs.extend(defs.clone());
        }
        descriptor.vertex.shader_defs.extend(defs);
    }
}
