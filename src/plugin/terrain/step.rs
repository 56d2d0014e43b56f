//! One refinement step of a terrain, from its start in the background to the end of its upload.

use super::{
    chunk_mesh::{ChunkFormat, chunk_mesh},
    normal_map::NormalImages,
};
use crate::{
    plugin::{
        background,
        convert::gpu_bytes,
        levels::{Transition, UploadBatch, Uploader},
    },
    terrain::{ChunkId, Refiner, TerrainView},
    yielding::allow_pause,
};
use bevy::{
    ecs::system::SystemParam, log::tracing::Instrument, platform::collections::HashMap, prelude::*,
    render::renderer::RenderAdapterInfo, tasks::Task,
};

/// Which of a terrain's normal maps: that of a page, or with `None` that of the whole.
pub(super) type NormalMapId = Option<IVec2>;

#[derive(Clone, Copy, Default)]
pub(super) struct ChunkSize {
    pub triangles: usize,
    pub bytes: usize,
}

/// A chunk that a step has rebuilt. `M` is a `Mesh` until the upload starts, and then its handle.
pub(super) struct RebuiltChunk<M> {
    pub id: ChunkId,
    /// `None` if it is gone.
    pub mesh: Option<M>,
    pub geomorphs: bool,
    pub size: ChunkSize,
    pub normal_map: NormalMapId,
}

/// The result of the work in the background.
pub(super) struct RefinedStep {
    refiner: Box<Refiner>,
    chunks: Vec<RebuiltChunk<Mesh>>,
}

/// A step whose meshes and images are on their way to the GPU.
pub(super) struct UploadingStep {
    pub refiner: Box<Refiner>,
    pub chunks: Vec<RebuiltChunk<Handle<Mesh>>>,
    /// All that the terrain uses from then on.
    pub normal_maps: HashMap<NormalMapId, Handle<Image>>,
    batch: UploadBatch,
    /// A material can be prepared only after its image, so that gets a frame's start.
    has_new_image: bool,
}

/// `size` is the terrain's extent along X and Z.
pub(super) fn start_step(
    mut refiner: Box<Refiner>,
    views: Vec<TerrainView>,
    format: ChunkFormat,
    size: Vec2,
) -> Task<RefinedStep> {
    let step = async move {
        let updates = refiner.step(&views).await;
        allow_pause().await;
        let chunks = updates.iter().map(|update| {
            let mesh = chunk_mesh(update, size, format);
            RebuiltChunk {
                id: update.chunk,
                geomorphs: format.transition == Transition::Geomorph && update.is_moving(),
                size: ChunkSize {
                    triangles: update.triangles.len(),
                    bytes: mesh.as_ref().map_or(0, gpu_bytes),
                },
                normal_map: update.normal_map.page,
                mesh,
            }
        });
        let chunks = chunks.collect();
        RefinedStep { refiner, chunks }
    };
    background::spawn(step.instrument(info_span!("refine_terrain")))
}

#[derive(SystemParam)]
pub(super) struct StepUploader<'w> {
    uploader: Uploader<'w>,
    images: Option<ResMut<'w, Assets<Image>>>,
    adapter: Option<Res<'w, RenderAdapterInfo>>,
    normal_images: ResMut<'w, NormalImages>,
}

impl StepUploader<'_> {
    pub fn upload(&mut self, RefinedStep { refiner, chunks }: RefinedStep) -> UploadingStep {
        let batch = UploadBatch::default();
        let upload = |chunk: RebuiltChunk<Mesh>| RebuiltChunk {
            id: chunk.id,
            mesh: chunk.mesh.map(|mesh| self.uploader.add(&batch, mesh, None)),
            geomorphs: chunk.geomorphs,
            size: chunk.size,
            normal_map: chunk.normal_map,
        };
        let chunks = chunks.into_iter().map(upload).collect();
        let normal_maps = refiner.normal_maps().filter_map(|(id, map)| {
            let image = self.normal_images.get(map).or_else(|| {
                Some(
                    self.normal_images
                        .add(map, self.images.as_mut()?, self.adapter.as_deref()),
                )
            });
            Some((id, image?))
        });
        let normal_maps: HashMap<_, _> = normal_maps.collect();
        UploadingStep {
            has_new_image: normal_maps.values().any(|it| self.normal_images.is_new(it)),
            normal_maps,
            refiner,
            chunks,
            batch,
        }
    }

    pub fn start_frame(&mut self) {
        self.normal_images.start_frame();
    }
}

impl UploadingStep {
    /// It is asked once in each frame.
    pub fn poll_ready(&mut self) -> bool {
        !std::mem::take(&mut self.has_new_image) && self.batch.is_ready()
    }
}
