//! Tells the game when an asset has its levels, or will have none.

use bevy::{
    asset::{AssetPath, UntypedAssetId},
    prelude::*,
};
use std::sync::Arc;

/// An asset's level of detail is ready, or has failed. It is sent again after a reload or an edit.
#[derive(Message, Clone, Debug)]
#[non_exhaustive]
pub struct LodEvent {
    /// A `Mesh`, a [`ProgressiveMesh`](crate::ProgressiveMesh) that an entity draws, or a
    /// [`Terrain`](crate::Terrain). A file sends one event for each of its primitives.
    pub asset: UntypedAssetId,
    /// Where it was loaded from, with its label.
    pub path: Option<AssetPath<'static>>,
    /// After a failure a mesh still draws, with all the detail that it has.
    pub result: Result<(), LodFailure>,
}

/// Why an asset has no levels, or not all of them. It prints the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct LodFailure(Arc<LodError>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum LodError {
    #[error("its baked data is of another mesh")]
    Mismatch,
    #[error(
        "it no longer fits its baked data, and is not one that the plugin bakes: give it `AutoLod`"
    )]
    Outdated,
    #[error("it has no triangles")]
    NoTriangles,
    #[error("its finer levels never arrived")]
    BrokenOff,
    #[error(transparent)]
    File(Box<dyn std::error::Error + Send + Sync>),
    #[cfg(feature = "bake")]
    #[error("its data has gone to the GPU: give it `RenderAssetUsages::MAIN_WORLD`")]
    Extracted,
    #[cfg(feature = "bake")]
    #[error(transparent)]
    Bake(#[from] crate::bake::failure::BakeError),
    #[cfg(feature = "bake")]
    #[error("the baker stopped on a fault of its own")]
    Fault,
    #[cfg(not(feature = "bake"))]
    #[error("it needs a bake, and the `bake` feature is off")]
    NoBaker,
}

impl LodFailure {
    pub(crate) fn new(cause: LodError) -> Self {
        Self(Arc::new(cause))
    }
}

impl LodEvent {
    pub(crate) fn new(
        asset: UntypedAssetId,
        result: Result<(), LodFailure>,
        server: &AssetServer,
    ) -> Self {
        Self {
            path: server.get_path(asset).map(AssetPath::into_owned),
            asset,
            result,
        }
    }
}
