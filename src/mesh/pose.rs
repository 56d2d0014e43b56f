//! A deformation of a mesh, in which its error is measured too.

use glam::Affine3A;

/// One frame of a skin and of morph targets.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// For each joint, the map from the mesh's space to the posed mesh. Empty means no skinning.
    /// A motion or a uniform scale that all joints share makes no difference.
    pub joints: Vec<Affine3A>,
    /// The weight of each morph target. A missing one is 0.
    pub morph_weights: Vec<f32>,
}

impl Pose {
    /// A pose from its joints' matrices and its morph weights.
    pub fn new(joints: Vec<Affine3A>, morph_weights: Vec<f32>) -> Self {
        Self {
            joints,
            morph_weights,
        }
    }
}
