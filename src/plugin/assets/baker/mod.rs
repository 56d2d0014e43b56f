//! Every bake in an app, of a mesh, a terrain or an impostor, goes through the [`Baker`]. It takes the result
//! from the [`cache`] if it can, and otherwise waits its turn in the [`queue`].

mod cache;
mod queue;

use super::{BakeCache, BakeTicket};
use crate::{
    bake::{
        bake_shared_terrain,
        failure::BakeError,
        input::{BakeKey, MeshInput},
        progress::Progress,
    },
    impostor::{Atlas, ImpostorError, Model},
    mesh::SourceMesh,
    plugin::{
        background::HAS_THREADS,
        convert::to_part,
        events::LodError,
        levels::{ChainData, MeshParts},
    },
    pmesh::StreamedMesh,
    terrain::{BakedTerrain, HeightField},
};
use bevy::prelude::*;
use cache::DiskCache;
use queue::{BakeQueue, BakeRequest};
use std::sync::Arc;

/// About the peak memory of a bake: for each triangle, and as a multiple of the source's attributes.
const MESH_BYTES_PER_TRIANGLE: usize = 600;
const ATTRIBUTE_COPIES: usize = 6;
const TERRAIN_BYTES_PER_TRIANGLE: usize = 24;
/// The same for an impostor, as a multiple of its atlas.
const ATLAS_COPIES: usize = 3;

#[derive(Resource, Clone)]
pub struct Baker {
    queue: BakeQueue,
    cache: Option<Arc<DiskCache>>,
}

/// The input of a bake whose result the cache can hold.
pub trait Bakeable: Send + 'static {
    type Baked: Send + 'static;

    fn key(&self) -> BakeKey;
    fn triangles(&self) -> usize;
    fn peak_bytes(&self) -> usize;
    fn bake(&self, progress: &Progress) -> Result<Self::Baked, BakeError>;
    /// `None` if it is over the limits of the format.
    fn encode(baked: &Self::Baked) -> Option<Arc<[u8]>>;
    fn decode(&self, bytes: &[u8]) -> Option<Self::Baked>;
}

impl Baker {
    /// With no number of `threads`, one core is left to the game.
    pub fn new(cache: &BakeCache, threads: Option<usize>) -> Self {
        let spare_cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() - 1);
        let folder = cache.folder.clone();
        Self {
            queue: BakeQueue::new(threads.unwrap_or(spare_cores).max(1)),
            cache: folder.map(|folder| Arc::new(DiskCache::new(folder, cache.max_bytes))),
        }
    }

    /// The same queue, with the cache only if `is_cached`.
    pub fn cached_if(&self, is_cached: bool) -> Self {
        Self {
            queue: self.queue.clone(),
            cache: self.cache.clone().filter(|_| is_cached),
        }
    }

    pub(super) fn threads(&self) -> usize {
        self.queue.threads
    }

    /// Starts the bakes that have waited for their priorities.
    pub fn dispatch(&self) {
        self.queue.dispatch();
    }

    /// What the cache has for `input`. It takes as long as reading a baked file.
    pub(super) fn find<I: Bakeable>(&self, input: &I) -> Option<I::Baked> {
        self.cache
            .as_ref()?
            .load(input.key(), |bytes| input.decode(bytes))
    }

    /// The result is on disk before it is returned. Dropping the future cancels the bake.
    ///
    /// A look in the cache does not wait for the queue, so this belongs on the `AsyncComputeTaskPool`.
    pub async fn bake<I: Bakeable>(
        self,
        input: I,
        ticket: BakeTicket,
    ) -> Result<I::Baked, LodError> {
        if input.triangles() == 0 {
            return Err(LodError::NoTriangles);
        }
        if !HAS_THREADS {
            return Err(LodError::NoThreads);
        }
        if let Some(baked) = self.find(&input) {
            return Ok(baked);
        }
        let request = BakeRequest {
            ticket,
            triangles: input.triangles(),
            peak_bytes: input.peak_bytes(),
            key: self.cache.is_some().then(|| input.key()),
        };
        let baker = self.clone();
        let work = move |progress: &Progress| {
            // An equal mesh, or another game, may have been baked meanwhile.
            if let Some(baked) = baker.find(&input) {
                return Ok(baked);
            }
            let baked = input.bake(progress)?;
            if let Some(cache) = &baker.cache
                && let Some(bytes) = I::encode(&baked)
            {
                cache.store(input.key(), &bytes);
            }
            Ok(baked)
        };
        let result = self.queue.run(request, work).await;
        result.unwrap_or(Err(LodError::BakerPanicked))
    }

    /// Bakes a mesh, and matches the result to the Bevy meshes that draw it.
    pub async fn bake_chain(
        self,
        input: MeshInput,
        meshes: Vec<MeshParts>,
        ticket: BakeTicket,
    ) -> Result<Arc<ChainData>, LodError> {
        ChainData::new(&self.bake(input, ticket).await?, meshes)
    }
}

impl Bakeable for MeshInput {
    type Baked = StreamedMesh;

    fn key(&self) -> BakeKey {
        self.key()
    }

    fn triangles(&self) -> usize {
        self.source().triangle_count()
    }

    fn peak_bytes(&self) -> usize {
        let parts = self.source().parts.iter();
        let attributes = parts.flat_map(|part| &part.attributes);
        let attribute_bytes: usize = attributes.map(|it| size_of_val(&*it.values)).sum();
        let for_triangles = self.triangles().saturating_mul(MESH_BYTES_PER_TRIANGLE);
        for_triangles.saturating_add(attribute_bytes.saturating_mul(ATTRIBUTE_COPIES))
    }

    fn bake(&self, progress: &Progress) -> Result<StreamedMesh, BakeError> {
        Ok(StreamedMesh::complete(self.bake(progress)?.into()).with_encoding())
    }

    fn encode(baked: &StreamedMesh) -> Option<Arc<[u8]>> {
        baked.encoded.clone()
    }

    fn decode(&self, bytes: &[u8]) -> Option<StreamedMesh> {
        StreamedMesh::from_bytes(bytes).ok()
    }
}

impl Bakeable for Arc<HeightField> {
    type Baked = BakedTerrain;

    fn key(&self) -> BakeKey {
        BakeKey::of_terrain(self)
    }

    fn triangles(&self) -> usize {
        self.triangle_count()
    }

    fn peak_bytes(&self) -> usize {
        self.triangles().saturating_mul(TERRAIN_BYTES_PER_TRIANGLE)
    }

    fn bake(&self, progress: &Progress) -> Result<BakedTerrain, BakeError> {
        bake_shared_terrain(self.clone(), progress)
    }

    fn encode(baked: &BakedTerrain) -> Option<Arc<[u8]>> {
        Some(baked.to_bytes().into())
    }

    fn decode(&self, bytes: &[u8]) -> Option<BakedTerrain> {
        BakedTerrain::from_bytes(bytes).ok()
    }
}

impl Bakeable for Model {
    type Baked = Result<Atlas, ImpostorError>;

    fn key(&self) -> BakeKey {
        BakeKey::of_impostor(self)
    }

    /// It uses one thread, however many it has.
    fn triangles(&self) -> usize {
        1
    }

    fn peak_bytes(&self) -> usize {
        ATLAS_COPIES * self.layout.max_bytes()
    }

    fn bake(&self, progress: &Progress) -> Result<Self::Baked, BakeError> {
        Ok(Atlas::bake(self, || progress.is_cancelled()))
    }

    fn encode(baked: &Self::Baked) -> Option<Arc<[u8]>> {
        Some(baked.as_ref().ok()?.to_bytes().into())
    }

    fn decode(&self, bytes: &[u8]) -> Option<Self::Baked> {
        Atlas::from_bytes(bytes, self.layout).map(Ok)
    }
}

/// The input of a bake that has no file to read: one part for each mesh.
pub fn source_of_meshes(meshes: Vec<Mesh>) -> (SourceMesh, Vec<MeshParts>) {
    let source = SourceMesh::new(meshes.iter().map(to_part).collect());
    let meshes = meshes.into_iter().zip(0..);
    (
        source,
        meshes
            .map(|(mesh, part)| MeshParts::single(mesh, part))
            .collect(),
    )
}
