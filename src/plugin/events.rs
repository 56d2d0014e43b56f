//! Tells the game when a mesh, a scene or a terrain has its levels, or why it will have none.

#[cfg(feature = "bake")]
use crate::bake::failure::BakeError;
use bevy::{
    asset::{AssetPath, UntypedAssetId},
    ecs::system::SystemParam,
    prelude::*,
};
use std::sync::Arc;

/// An asset's level of detail is ready, or has failed. It is sent again after a reload or an edit.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::{LodEvent, LodFailureKind};
/// fn report(mut events: MessageReader<LodEvent>) {
///     for event in events.read() {
///         match event.result.as_ref().map_err(|failure| failure.kind()) {
///             Ok(()) | Err(LodFailureKind::NoTriangles) => {}
///             Err(LodFailureKind::Incomplete) => info!("download {:?} again", event.path),
///             Err(other) => warn!("{:?} has no levels: {other:?}", event.path),
///         }
///     }
/// }
/// ```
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

impl LodEvent {
    pub(super) fn new(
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

/// Every mesh of a scene draws the level that was chosen for it, or will never have levels.
///
/// It is triggered on the entity with the `WorldAssetRoot` or `DynamicWorldRoot`, once after each of
/// Bevy's `WorldInstanceReady`. It waits for loads, bakes and streams of meshes, and not for terrains.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::LodReady;
/// fn spawn_town(mut commands: Commands, assets: Res<AssetServer>) {
///     commands
///         .spawn((WorldAssetRoot(assets.load("town.glb#Scene0")), Visibility::Hidden))
///         .observe(|ready: On<LodReady>, mut commands: Commands| {
///             commands.entity(ready.entity).insert(Visibility::Inherited);
///         });
/// }
/// ```
#[derive(EntityEvent, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LodReady {
    /// The root of the scene.
    pub entity: Entity,
}

/// Sends the events of meshes and of terrains.
#[derive(SystemParam)]
pub(super) struct LodEventWriter<'w> {
    events: MessageWriter<'w, LodEvent>,
    server: Res<'w, AssetServer>,
}

impl LodEventWriter<'_> {
    pub fn send(&mut self, asset: impl Into<UntypedAssetId>, result: Result<(), LodFailure>) {
        self.events
            .write(LodEvent::new(asset.into(), result, &self.server));
    }
}

/// Why an asset has no levels, or not all of them. It prints the cause, and [`kind`](Self::kind)
/// gives it for a `match`.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct LodFailure(Arc<LodError>);

/// The cause of a [`LodFailure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LodFailureKind {
    /// The mesh is empty, or has only lines or points.
    NoTriangles,
    /// The mesh's data is on the GPU alone. Give it `RenderAssetUsages::MAIN_WORLD`.
    NotInMainWorld,
    /// The mesh is malformed, as by an index that is out of range.
    InvalidMesh,
    /// The bake settings cannot be read, are out of range, or name a mask, a texture or an
    /// attribute that cannot be used.
    InvalidSettings,
    /// The mesh does not match its baked data, and could not be baked again.
    Outdated,
    /// The bytes of a [`MeshFeed`](crate::MeshFeed) are damaged, or ended before the base mesh.
    InvalidFile,
    /// A `.pmesh` broke off before its finest level. The levels that arrived are drawn.
    Incomplete,
    /// The mesh needs a bake, and the `bake` feature is off.
    BakeFeatureOff,
    /// The mesh needs a bake, and the game runs in a browser, where that would stop the page.
    NoThreads,
    /// The baker stopped before it had finished. This is a bug.
    Internal,
}

impl LodFailure {
    /// The cause, without its details.
    pub fn kind(&self) -> LodFailureKind {
        use LodFailureKind as Kind;
        match &*self.0 {
            LodError::Mismatch | LodError::Outdated => Kind::Outdated,
            LodError::NoTriangles => Kind::NoTriangles,
            LodError::Incomplete => Kind::Incomplete,
            LodError::NoThreads => Kind::NoThreads,
            LodError::SettingsFile(_) => Kind::InvalidSettings,
            LodError::Stream(_) => Kind::InvalidFile,
            #[cfg(feature = "bake")]
            LodError::NotInMainWorld => Kind::NotInMainWorld,
            #[cfg(feature = "bake")]
            LodError::Bake(cause) => match cause {
                BakeError::Mesh(_) => Kind::InvalidMesh,
                BakeError::Settings(_)
                | BakeError::MissingPicture(_)
                | BakeError::Picture { .. }
                | BakeError::NoUvs(_)
                | BakeError::MissingAttribute(_)
                | BakeError::MissingChannel { .. } => Kind::InvalidSettings,
                // Only a dropped job is cancelled, and nothing hears of its result.
                BakeError::Cancelled => Kind::Internal,
            },
            #[cfg(feature = "bake")]
            LodError::BakerPanicked => Kind::Internal,
            #[cfg(not(feature = "bake"))]
            LodError::BakeFeatureOff => Kind::BakeFeatureOff,
        }
    }

    pub(super) fn new(cause: LodError) -> Self {
        Self(Arc::new(cause))
    }
}

/// A [`LodFailure`] with its details. Each message follows the name of the asset.
#[derive(Debug, thiserror::Error)]
pub(super) enum LodError {
    #[error("its baked data is of another mesh")]
    Mismatch,
    #[error(
        "it no longer fits its baked data, and is not one that the plugin bakes: give it `AutoLod`"
    )]
    Outdated,
    #[error("it has no triangles")]
    NoTriangles,
    #[error("its finer levels never arrived")]
    Incomplete,
    #[error(
        "a browser has no thread to bake on: ship what `pmesh bake` or the asset processor makes of it"
    )]
    NoThreads,
    #[error(transparent)]
    SettingsFile(Box<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    Stream(Box<dyn std::error::Error + Send + Sync>),
    #[cfg(feature = "bake")]
    #[error("its data has gone to the GPU: give it `RenderAssetUsages::MAIN_WORLD`")]
    NotInMainWorld,
    #[cfg(feature = "bake")]
    #[error(transparent)]
    Bake(#[from] BakeError),
    #[cfg(feature = "bake")]
    #[error("the baker stopped on a fault of its own")]
    BakerPanicked,
    #[cfg(not(feature = "bake"))]
    #[error("it needs a bake, and the `bake` feature is off")]
    BakeFeatureOff,
}
