//! From a source mesh to a baked one: weld, collapse, then measure.

use crate::{
    BakeSettings, Progress, SettingsError,
    mesh::{Bounds, MeshError, SourceMesh, Welded},
    progressive::{BakedMesh, History, Level},
};

/// Why a mesh was not baked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BakeError {
    /// The mesh is not valid.
    #[error(transparent)]
    Mesh(#[from] MeshError),
    /// The settings are not valid.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// [`Progress::cancel`] was called.
    #[error("the bake was cancelled")]
    Cancelled,
}

/// Bakes one mesh, on rayon's current pool. The result is the same on any number of threads.
pub fn bake(
    source: &SourceMesh,
    settings: &BakeSettings,
    progress: &Progress,
) -> Result<BakedMesh, BakeError> {
    settings.validate()?;
    source.validate()?;
    let finest = Welded::new(source);
    progress.advance(source.triangle_count() as f64);
    Ok(BakedMesh {
        name: source.name.clone(),
        bounds: Bounds::around(finest.positions.iter().copied()),
        history: History::default(),
        errors: vec![0.0],
        levels: vec![Level {
            triangles: finest.triangles.len(),
            ..Level::default()
        }],
        finest,
    })
}
