//! A hook in Bevy's own glTF loader. It makes a LOD group for each mesh, from the baked data in the
//! file or else from a bake in the background.

use super::{
    BakeOnLoad,
    group::{GroupOrigin, LodGroup},
    registry::GroupQueue,
    sidecar::{is_remote, read_settings},
    source::SourceHandle,
    watch::{FileWatch, FileWatches},
};
use crate::{
    bake::settings::BakeSettings,
    formats::gltf::{baked_settings, is_baked, read_baked},
    mesh::SourceMesh,
    plugin::{
        background::{HAS_THREADS, count_time, in_slices},
        events::{LodError, LodFailure},
        levels::{ChainData, MeshParts},
    },
    pmesh::StreamedMesh,
};
use bevy::{
    asset::LoadContext,
    gltf::{
        GltfMesh,
        extensions::{ErasedGltfExtensionHandler, GltfExtensionHandler},
    },
    mesh::MeshVertexAttribute,
    platform::collections::{HashMap, HashSet},
    prelude::*,
};
use std::sync::{Arc, Mutex, PoisonError};
#[cfg(feature = "bake")]
use {
    super::bake_inputs::{TextureCache, gltf_unused_setting_warnings, settings_with_most_inputs},
    crate::formats::gltf::{GltfBakeInputs, read_mesh},
};

/// Where the meshes of a file get their levels from.
#[derive(Clone)]
enum FilePlan {
    /// Not known until the first primitive.
    Undecided,
    /// From the baked data in the file, and from a bake for each mesh that has none.
    UseBakedData,
    /// From bakes, since a `.lod.ron` asks for other settings than any baked data was made with.
    BakeAll,
    /// From the baked data alone, since there is no thread to bake on.
    NoThreads,
    /// From the baked data alone, since the `.lod.ron` cannot be read.
    InvalidSettings(LodFailure),
}

/// What has been read of the mesh that is loading. With neither, another plugin decodes the mesh, and
/// it is baked from the `Mesh` assets.
#[derive(Clone, Default)]
struct MeshData {
    baked: Option<StreamedMesh>,
    source: Option<SourceMesh>,
    watches: Vec<FileWatch>,
}

/// Bevy clones this for each file.
#[derive(Clone)]
pub(super) struct GltfHook {
    /// Bevy runs the loader again for each label that is asked for later, and once is enough for a warning.
    warned: Arc<Mutex<HashSet<String>>>,
    queue: GroupQueue,
    /// The plugin's settings, and from the first primitive on the file's. `None` if nothing is to be baked.
    settings: Option<BakeSettings>,
    plan: FilePlan,
    #[cfg(feature = "bake")]
    baker: super::Baker,
    #[cfg(feature = "bake")]
    extras: Option<GltfBakeInputs>,
    #[cfg(feature = "bake")]
    textures: TextureCache,
    watches: FileWatches,
    current_mesh: MeshData,
}

impl GltfHook {
    pub fn new(queue: GroupQueue, on_load: BakeOnLoad, watches: FileWatches) -> Self {
        Self {
            warned: Arc::default(),
            queue,
            settings: on_load.settings,
            plan: FilePlan::Undecided,
            #[cfg(feature = "bake")]
            baker: on_load.baker,
            #[cfg(feature = "bake")]
            extras: None,
            #[cfg(feature = "bake")]
            textures: default(),
            watches,
            current_mesh: default(),
        }
    }

    fn warn_once(&self, warning: String) {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        if warned.insert(warning.clone()) {
            warn!("{warning}");
        }
    }

    /// Reads the file's settings: those of its `.lod.ron`, or else those that it was baked with.
    async fn plan_file(
        &mut self,
        context: &mut LoadContext<'_>,
        document: &gltf::Document,
        #[cfg_attr(not(feature = "bake"), expect(unused_variables))] buffers: &[Vec<u8>],
    ) -> FilePlan {
        let Some(fallback) = self.settings.take() else {
            return FilePlan::UseBakedData;
        };
        let baked_with = baked_settings(document);
        if !HAS_THREADS {
            self.settings = Some(baked_with.unwrap_or(fallback));
            return FilePlan::NoThreads;
        }
        let sidecar = match is_remote(context.path()) && is_baked(document) {
            true => Ok(None),
            false => read_settings(context).await,
        };
        let path = context.path();
        match sidecar {
            Ok(Some(settings)) if baked_with.as_ref() != Some(&settings) => {
                if baked_with.is_some() {
                    self.warn_once(format!(
                        "{path} was baked before its .lod.ron was written, so it is baked again as it loads: import it again"
                    ));
                }
                #[cfg(feature = "bake")]
                for warning in gltf_unused_setting_warnings(path, &settings, document, buffers) {
                    self.warn_once(warning);
                }
                self.settings = Some(settings);
                FilePlan::BakeAll
            }
            // The processor has warned of any unused settings that it baked with.
            Ok(_) => {
                self.settings = Some(baked_with.unwrap_or(fallback));
                FilePlan::UseBakedData
            }
            Err(cause) => {
                self.warn_once(format!("{path} is not baked: {cause}"));
                FilePlan::InvalidSettings(LodFailure::new(LodError::SettingsFile(cause.into())))
            }
        }
    }

    /// The mesh with all that its bake reads of the file, and of the files beside it.
    #[cfg(feature = "bake")]
    async fn read_source(
        &mut self,
        context: &mut LoadContext<'_>,
        document: &gltf::Document,
        buffers: &[Vec<u8>],
        mesh: &gltf::Mesh<'_>,
    ) -> Option<SourceMesh> {
        let settings = self.settings.clone().unwrap_or_default();
        let for_any_method = self.queue.keeps_bake_inputs();
        let mut source = read_mesh(document, buffers, mesh).ok()?;
        let extras = self.extras.get_or_insert_with(|| {
            let widest = for_any_method.then(settings_with_most_inputs);
            GltfBakeInputs::new(document, buffers, widest.as_ref().unwrap_or(&settings))
        });
        extras.attach(mesh.index(), &mut source);
        for warning in self
            .textures
            .attach_on_load(&mut source, &settings, for_any_method, context)
            .await
        {
            self.warn_once(warning);
        }
        Some(source)
    }
}

impl GltfExtensionHandler for GltfHook {
    fn dyn_clone(&self) -> Box<dyn ErasedGltfExtensionHandler> {
        Box::new(self.clone())
    }

    /// This is the only hook that sees the buffers, so the first primitive reads the whole mesh.
    async fn on_gltf_primitive(
        &mut self,
        context: &mut LoadContext<'_>,
        document: &gltf::Gltf,
        mesh: &gltf::Mesh<'_>,
        primitive: &gltf::Primitive<'_>,
        buffers: &[Vec<u8>],
        _: &HashMap<Box<str>, MeshVertexAttribute>,
        _: bool,
        _: bool,
        _: &mut Option<Mesh>,
    ) {
        if primitive.index() > 0 {
            return;
        }
        if matches!(self.plan, FilePlan::Undecided) {
            self.plan = self.plan_file(context, document, buffers).await;
        }
        if !matches!(self.plan, FilePlan::BakeAll) {
            match in_slices(async { read_baked(document, buffers, mesh) }).await {
                Some(Ok(baked)) => self.current_mesh.baked = Some(baked),
                Some(Err(cause)) => self.warn_once(format!(
                    "{}: the baked data of mesh {} is not used: {cause}",
                    context.path(),
                    mesh.index()
                )),
                None => {}
            }
        }
        #[cfg(feature = "bake")]
        if HAS_THREADS
            && (self.queue.keeps_bake_inputs()
                || (self.current_mesh.baked.is_none() && self.settings.is_some()))
        {
            self.current_mesh.source = self.read_source(context, document, buffers, mesh).await;
        }
        let source = self.current_mesh.source.as_ref();
        self.current_mesh.watches = in_slices(self.watches.of_mesh(context, source)).await;
    }

    fn on_gltf_mesh(
        &mut self,
        context: &mut LoadContext<'_>,
        mesh: &gltf::Mesh,
        _: Handle<GltfMesh>,
    ) {
        let MeshData {
            baked,
            source,
            watches,
        } = std::mem::take(&mut self.current_mesh);
        let failure = match &self.plan {
            FilePlan::InvalidSettings(failure) => Some(failure.clone()),
            FilePlan::NoThreads => Some(LodFailure::new(LodError::NoThreads)),
            _ => None,
        };
        if baked.is_none() && self.settings.is_none() && failure.is_none() {
            return;
        }
        let name = format!("{}#Mesh{}", context.path(), mesh.index());
        let (sources, meshes) = loaded_primitives(context, mesh);
        let mesh_name = mesh.name().unwrap_or_default();
        let triangles = sources.iter().map(|source| source.triangles).sum();
        let is_skipped = |settings: &BakeSettings| settings.skips(mesh_name, triangles);
        if baked.is_none() && self.settings.as_ref().is_some_and(is_skipped) {
            return;
        }
        if sources.is_empty() {
            let cause = LodError::NoTriangles;
            return self.warn_once(format!("{name} is drawn at full detail only: {cause}"));
        }
        let settings = self
            .settings
            .as_ref()
            .map(|all| all.for_mesh(mesh_name).clone());
        let mut group = LodGroup::new(name, GroupOrigin::File, sources, settings.clone());
        group.watches = watches;
        if self.queue.keeps_bake_inputs() {
            group.bake_input = source.clone().map(Arc::new);
        }
        match (baked, failure, source.zip(settings)) {
            (Some(baked), ..) => {
                group.use_baked(count_time(|| ChainData::new(&baked, meshes)), baked.state)
            }
            (None, Some(failure), _) => {
                if matches!(self.plan, FilePlan::NoThreads) {
                    let path = context.path();
                    self.warn_once(format!("{path} is drawn at full detail only: {failure}"));
                }
                group.fail_silently(failure);
            }
            #[cfg(feature = "bake")]
            (None, None, Some((source, settings))) => {
                group.bake_source(&self.baker, source, &settings, meshes)
            }
            // It stays queued, for a bake of its `Mesh` assets.
            _ => {}
        }
        self.queue.send([group]);
    }
}

/// The `Mesh` that Bevy's loader has made of each primitive that has triangles.
fn loaded_primitives(
    context: &mut LoadContext<'_>,
    mesh: &gltf::Mesh,
) -> (Vec<SourceHandle>, Vec<MeshParts>) {
    let (mut sources, mut meshes) = (Vec::new(), Vec::new());
    for primitive in 0..mesh.primitives().len() {
        let label = GltfAssetLabel::Primitive {
            mesh: mesh.index(),
            primitive,
        }
        .to_string();
        let handle = context.get_label_handle(label.clone());
        let Some(loaded) = context
            .get_labeled(label)
            .and_then(|asset| asset.get::<Mesh>())
        else {
            continue;
        };
        let source = SourceHandle::new(&handle, Some(loaded));
        if source.triangles > 0 {
            sources.push(source);
            meshes.push(MeshParts::single(loaded.clone(), primitive));
        }
    }
    (sources, meshes)
}
