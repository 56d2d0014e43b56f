//! The loader of `.pmesh` files.

use super::{
    scene::SceneBuilder,
    stream::{Handles, PmeshError, Preview, Watches, insert},
};
use crate::plugin::runtime::ProgressiveMesh;
use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};

#[derive(TypePath)]
#[type_path = "bevy_progressive_mesh"]
pub(super) struct PmeshLoader(pub SceneBuilder, pub Watches);

impl Handles for LoadContext<'_> {
    fn handle<A: Asset>(&mut self, label: &str) -> Handle<A> {
        self.get_label_handle(label.to_owned())
    }
}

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
        let (Self(scenes, watches), path) = (self, context.path().clone());
        let (name, mut stream) = (path.to_string(), watches.open(Some(path.clone())));
        let show = |preview: &mut Preview<LoadContext>, scene| {
            let (first, entries) = scenes.add_baked(preview, &name, scene);
            let (path, arrivals) = (path.clone(), scenes.arrivals.clone());
            preview.then(move |world: &mut World| {
                let root = world.resource::<AssetServer>().get_handle(path);
                if let Some((root, first)) = root.zip(first) {
                    insert(world, &root, first);
                }
                entries.into_iter().for_each(|entry| arrivals.send(entry));
            });
        };
        let scene = stream.read(&name, reader, context, show).await?;
        let (first, entries) = scenes.add_baked(context, &name, scene);
        stream.withdraw().await;
        entries.into_iter().for_each(|it| scenes.arrivals.send(it));
        first.ok_or(PmeshError::NoMesh)
    }

    fn extensions(&self) -> &[&str] {
        &["pmesh", "PMESH"]
    }
}
