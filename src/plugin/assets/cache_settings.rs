//! Where the bake cache is, and how large it may grow.

use std::{ffi::OsString, path::PathBuf};

/// The bake cache: a folder of finished bakes, so that a later start need not bake again.
///
/// By default it is `bevy_progressive_mesh/bakes` in the platform's cache folder. The environment variable
/// `PMESH_CACHE` changes that default to another folder, or with `off` to none.
///
/// ```
/// # use bevy_progressive_mesh::{BakeCache, prelude::*};
/// let cache = BakeCache::in_folder("target/lod-cache").with_max_bytes(500_000_000);
/// let plugin = ProgressiveMeshPlugin::default().with_cache(cache);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BakeCache {
    /// `None` turns the cache off. Any number of games may use one folder at once.
    pub folder: Option<PathBuf>,
    /// Above this size, the entries that have gone unused for longest are deleted. Default: 2 GiB.
    pub max_bytes: u64,
}

impl Default for BakeCache {
    fn default() -> Self {
        Self {
            folder: default_folder(std::env::var_os("PMESH_CACHE")),
            ..Self::off()
        }
    }
}

impl BakeCache {
    /// No cache: nothing is read or written.
    pub fn off() -> Self {
        Self {
            folder: None,
            max_bytes: 2 << 30,
        }
    }

    /// A cache in `folder`, which is made when the first bake ends.
    pub fn in_folder(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: Some(folder.into()),
            ..Self::off()
        }
    }

    /// Sets [`max_bytes`](Self::max_bytes).
    pub fn with_max_bytes(self, max_bytes: u64) -> Self {
        Self { max_bytes, ..self }
    }
}

fn default_folder(variable: Option<OsString>) -> Option<PathBuf> {
    let Some(value) = variable else {
        return platform_folder();
    };
    let words = ["", "off", "0", "false", "no", "none"];
    let is_off = words.iter().any(|word| value.eq_ignore_ascii_case(word));
    (!is_off).then(|| value.into())
}

#[cfg(feature = "bake")]
fn platform_folder() -> Option<PathBuf> {
    use etcetera::base_strategy::{BaseStrategy, choose_native_strategy};
    let folders = choose_native_strategy().ok()?;
    Some(folders.cache_dir().join("bevy_progressive_mesh/bakes"))
}

#[cfg(not(feature = "bake"))]
fn platform_folder() -> Option<PathBuf> {
    None
}
