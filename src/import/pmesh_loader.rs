//! The loader of `.pmesh` files.

use super::scene::SceneBuilder;
use crate::{
    ProgressiveMesh,
    mesh::Scene,
    progressive::{BakedMesh, Cut, DecodeError},
    runtime::Entry,
};
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};
use std::sync::Arc;

#[derive(Debug, thiserror::Error)]
pub(super) enum PmeshError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("the file has no mesh")]
    NoMesh,
}

#[derive(TypePath)]
pub(super) struct PmeshLoader(pub SceneBuilder);

impl AssetLoader for PmeshLoader {
    type Asset = ProgressiveMesh;
    type Settings = ();
    type Error = PmeshError;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> Result<ProgressiveMesh, PmeshError> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        let Scene { meshes, instances } = Scene::<BakedMesh>::from_bytes(&bytes)?;
        let (mut first, mut primitives) = (None, Vec::new());
        for (index, baked) in meshes.into_iter().map(Arc::new).enumerate() {
            let asset = ProgressiveMesh::new(baked.clone());
            first.get_or_insert_with(|| asset.clone());
            context.add_labeled_asset(format!("Mesh{index}"), asset);
            // Textures are named relative to the file that was baked, which may be anywhere.
            let loaded = self
                .0
                .add_mesh(context, index, &baked.extract(Cut::FULL), |_, _| None);
            primitives.push(loaded.primitives);
            if !loaded.sources.is_empty() {
                let entry = Entry::new(
                    format!("{}#Mesh{index}", context.path()),
                    loaded.sources,
                    None,
                );
                self.0.arrivals.send(entry.with_baked(baked, loaded.meshes));
            }
        }
        self.0.add_scene(context, &primitives, &instances);
        first.ok_or(PmeshError::NoMesh)
    }

    fn extensions(&self) -> &[&str] {
        &["pmesh"]
    }
}
