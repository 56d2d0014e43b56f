//! The settings that decide which cuts become levels.

use serde::{Deserialize, Serialize};

/// How close together a mesh's levels (LODs) are, and where they end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LevelSettings {
    /// The typical ratio of one level's triangles to the next one's. Closer levels draw fewer
    /// triangles, and take more memory and draw calls. From 1.1 to 16. Default: 1.35.
    pub spacing: f32,
    /// No level has fewer triangles than this, unless the source has. Default: 0.
    pub min_triangles: usize,
}

impl Default for LevelSettings {
    fn default() -> Self {
        Self {
            spacing: 1.35,
            min_triangles: 0,
        }
    }
}

impl LevelSettings {
    /// Sets [`spacing`](Self::spacing).
    pub fn with_spacing(self, spacing: f32) -> Self {
        Self { spacing, ..self }
    }

    /// Sets [`min_triangles`](Self::min_triangles).
    pub fn with_min_triangles(self, min_triangles: usize) -> Self {
        Self {
            min_triangles,
            ..self
        }
    }
}
