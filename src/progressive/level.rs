//! The cuts that a game draws.

use super::Cut;

/// A cut with a little under half the triangles of the level before it. Level 0 is the source.
///
/// Errors are lengths in the mesh's units. None falls from one level to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// Which splits are applied.
    pub cut: Cut,
    /// Its triangles, in all parts.
    pub triangles: usize,
    /// A proven bound on its two-sided distance from the source.
    pub surface_error: f32,
    /// The same bound, for every blend toward the next level. The last level repeats its own.
    pub blend_surface_error: f32,
    /// The largest of the measured terms: texture slide, normals, colours and deformation.
    pub appearance_error: f32,
    /// The same, over the blend toward the next level.
    pub blend_appearance_error: f32,
}

impl Level {
    /// The error that selection uses for this level, unblended.
    pub fn error(&self) -> f32 {
        self.surface_error.max(self.appearance_error)
    }

    /// The error that selection uses while this level blends toward the next.
    pub fn blend_error(&self) -> f32 {
        self.blend_surface_error.max(self.blend_appearance_error)
    }
}
