//! Follows Bevy's own glTF loader, and gives the library each mesh's baked data or a bake.

use super::sidecar::read_settings;
use crate::{
    BakeSettings,
    formats::gltf::{baked_settings, read_baked},
    progressive::BakedMesh,
    runtime::{Arrivals, Entry, Source},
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

/// What the mesh that is loading will get its levels from.
#[derive(Clone)]
enum Found {
    Baked(Arc<BakedMesh>),
    #[cfg(feature = "bake")]
    Source(crate::mesh::SourceMesh),
    /// Another plugin decodes it, so it is baked from Bevy's meshes.
    Unreadable,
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
    found: Option<Found>,
}

impl GltfHook {
    pub fn new(arrivals: Arrivals, settings: Option<BakeSettings>) -> Self {
        Self {
            warned: Arc::default(),
            arrivals,
            settings,
            uses_baked_data: None,
            found: None,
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
                self.settings = own.or(baked_with).or(Some(fallback));
                is_current
            }
            Err(cause) => {
                self.warn(format!("{} is not baked: {cause}", context.path()));
                true
            }
        }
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
            self.uses_baked_data = Some(self.read_file_settings(context, document).await);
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
        self.found = baked
            .map(|baked| Found::Baked(Arc::new(baked)))
            .or_else(|| {
                self.settings.as_ref()?;
                #[cfg(feature = "bake")]
                if let Ok(source) = crate::formats::gltf::read_mesh(document, buffers, mesh) {
                    return Some(Found::Source(source));
                }
                Some(Found::Unreadable)
            });
    }

    fn on_gltf_mesh(
        &mut self,
        context: &mut LoadContext<'_>,
        mesh: &gltf::Mesh,
        _: Handle<GltfMesh>,
    ) {
        let Some(found) = self.found.take() else {
            return;
        };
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
        let entry = Entry::new(name, sources, settings.clone());
        self.arrivals.send(match (found, settings) {
            (Found::Baked(baked), _) => entry.with_baked(baked, meshes),
            #[cfg(feature = "bake")]
            (Found::Source(source), Some(settings)) => entry.preparing(
                super::background::bake_and_prepare(source, settings, meshes),
            ),
            _ => entry,
        });
    }
}
