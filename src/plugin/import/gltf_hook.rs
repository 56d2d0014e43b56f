//! Follows Bevy's own glTF loader, and gives the library each mesh's baked data or a bake.

use super::sidecar::read_settings;
use crate::{
    bake::settings::BakeSettings,
    formats::gltf::{baked_settings, read_baked},
    mesh::SourceMesh,
    plugin::runtime::{Arrivals, Entry, LodError, LodFailure, Source},
    pmesh::Arrived,
    progressive::BakedMesh,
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

/// What the mesh that is loading can get its levels from. With neither, another plugin decodes it,
/// and it is baked from Bevy's meshes.
#[derive(Clone, Default)]
struct Found {
    baked: Option<Arc<BakedMesh>>,
    source: Option<SourceMesh>,
}

/// Bevy clones this for each file.
#[derive(Clone)]
pub(super) struct GltfHook {
    /// Bevy runs the loader again for each label that is asked for later, and once is enough for a warning.
    warned: Arc<Mutex<HashSet<String>>>,
    arrivals: Arrivals,
    /// `None` if nothing is to be baked.
    settings: Option<BakeSettings>,
    /// Known from the first primitive on.
    uses_baked_data: Option<bool>,
    /// Why nothing of this file is baked.
    refusal: Option<LodFailure>,
    #[cfg(feature = "bake")]
    extras: Option<crate::formats::gltf::BakeExtras>,
    #[cfg(feature = "bake")]
    pictures: super::pictures::Pictures,
    found: Found,
}

impl GltfHook {
    pub fn new(arrivals: Arrivals, settings: Option<BakeSettings>) -> Self {
        Self {
            warned: Arc::default(),
            arrivals,
            settings,
            uses_baked_data: None,
            refusal: None,
            #[cfg(feature = "bake")]
            extras: None,
            #[cfg(feature = "bake")]
            pictures: default(),
            found: default(),
        }
    }

    fn warn(&self, warning: String) {
        if self
            .warned
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(warning.clone())
        {
            warn!("{warning}");
        }
    }

    /// Baked data is used unless a `.lod.ron` now asks for other settings than it was made with.
    async fn read_file_settings(
        &mut self,
        context: &mut LoadContext<'_>,
        document: &gltf::Document,
        #[cfg_attr(not(feature = "bake"), expect(unused_variables))] buffers: &[Vec<u8>],
    ) -> bool {
        let baked_with = baked_settings(document);
        let Some(fallback) = self.settings.take() else {
            return true;
        };
        match read_settings(context).await {
            Ok(own) => {
                let is_current = own.is_none() || own == baked_with;
                if !is_current && baked_with.is_some() {
                    self.warn(format!(
                        "{} was baked before its .lod.ron was written, so it is baked again each time it loads: import it again",
                        context.path()
                    ));
                }
                // The processor has warned of the settings that it baked with.
                #[cfg(feature = "bake")]
                if let Some(own) = own.as_ref().filter(|_| !is_current) {
                    super::unused::gltf_warnings(context.path(), own, document, buffers)
                        .into_iter()
                        .for_each(|warning| self.warn(warning));
                }
                self.settings = own.or(baked_with).or(Some(fallback));
                is_current
            }
            Err(cause) => {
                self.warn(format!("{} is not baked: {cause}", context.path()));
                self.refusal = Some(LodFailure::new(LodError::File(cause.into())));
                true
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
        use crate::formats::gltf::{BakeExtras, read_mesh};
        let settings = self.settings.clone().unwrap_or_default();
        let spare = self
            .arrivals
            .keeps_recipes()
            .then(super::pictures::most_demanding);
        let mut source = read_mesh(document, buffers, mesh).ok()?;
        let extras = || BakeExtras::new(document, buffers, spare.as_ref().unwrap_or(&settings));
        self.extras
            .get_or_insert_with(extras)
            .attach(mesh.index(), &mut source);
        for cause in self
            .pictures
            .attach(&mut source, &settings, &default(), context)
            .await
        {
            self.warn(format!(
                "{}: a picture is not read: {cause}",
                context.path()
            ));
        }
        if let Some(spare) = &spare {
            self.pictures
                .attach(&mut source, spare, &default(), context)
                .await;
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
        if self.uses_baked_data.is_none() {
            self.uses_baked_data = Some(self.read_file_settings(context, document, buffers).await);
        }
        let baked = (self.uses_baked_data == Some(true))
            .then(|| read_baked(document, buffers, mesh))
            .flatten();
        let baked = baked.and_then(|baked| {
            baked
                .inspect_err(|cause| {
                    self.warn(format!(
                        "{}: the baked data of mesh {} is not used: {cause}",
                        context.path(),
                        mesh.index()
                    ))
                })
                .ok()
        });
        self.found.baked = baked.map(Arc::new);
        #[cfg(feature = "bake")]
        if self.arrivals.keeps_recipes() || (self.found.baked.is_none() && self.settings.is_some())
        {
            self.found.source = self.read_source(context, document, buffers, mesh).await;
        }
    }

    fn on_gltf_mesh(
        &mut self,
        context: &mut LoadContext<'_>,
        mesh: &gltf::Mesh,
        _: Handle<GltfMesh>,
    ) {
        let Found { baked, source } = std::mem::take(&mut self.found);
        if baked.is_none() && self.settings.is_none() && self.refusal.is_none() {
            return;
        }
        let (mut sources, mut meshes) = (Vec::new(), Vec::new());
        for primitive in 0..mesh.primitives().len() {
            let label = GltfAssetLabel::Primitive {
                mesh: mesh.index(),
                primitive,
            }
            .to_string();
            let handle = context.get_label_handle(label.clone());
            let loaded = context
                .get_labeled(label)
                .and_then(|asset| asset.get::<Mesh>());
            if let Some((source, loaded)) = loaded
                .map(|loaded| (Source::new(&handle, Some(loaded)), loaded))
                .filter(|(source, _)| source.triangles > 0)
            {
                sources.push(source);
                meshes.push((loaded.clone(), primitive..primitive + 1));
            }
        }
        let name = format!("{}#Mesh{}", context.path(), mesh.index());
        if sources.is_empty() {
            return self.warn(format!(
                "{name} is drawn at full detail only: it has no triangles"
            ));
        }
        let settings = self
            .settings
            .as_ref()
            .map(|settings| settings.for_mesh(mesh.name().unwrap_or_default()).clone());
        let mut entry = Entry::new(name, sources, settings.clone());
        let recipe = source.as_ref().filter(|_| self.arrivals.keeps_recipes());
        entry.recipe = recipe.cloned().map(Arc::new);
        match (baked, source.zip(settings), self.refusal.clone()) {
            (Some(baked), ..) => entry = entry.with_baked(Arrived::whole(baked), meshes),
            (_, _, Some(failure)) => entry.refuse(failure),
            #[cfg(feature = "bake")]
            (_, Some((source, settings)), _) => {
                entry.prepare(super::bake_and_prepare(source, settings, meshes));
            }
            _ => {}
        }
        self.arrivals.send(entry);
    }
}
