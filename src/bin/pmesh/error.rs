//! The errors of a command. Each prints as one line, and gives exit code 1.

use bevy_progressive_mesh::{BakeError, SettingsError, formats::FileError};
use std::{io, path::PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum CommandError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{}: {cause}", path.display())]
    Settings { path: PathBuf, cause: SettingsError },
    #[error("{}: mesh {mesh}: {cause}", path.display())]
    Bake {
        path: PathBuf,
        mesh: usize,
        cause: BakeError,
    },
    #[error("{}: a terrain takes its settings from its .terrain.ron, not from --settings", .0.display())]
    SettingsForTerrain(PathBuf),
    #[error("the surfaces have no triangles to compare")]
    NothingToCompare,
    #[error("cannot start the threads: {0}")]
    Threads(#[from] rayon::ThreadPoolBuildError),
    #[error("cannot write to standard output: {0}")]
    Print(io::Error),
}
