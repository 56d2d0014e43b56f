//! Triangle meshes as a bake takes them, and as a cut gives them back.
//!
//! A [`SourceMesh`] is a list of [`Part`]s, each an indexed triangle list with one [`Material`] and
//! its vertex [`Attribute`]s. A [`Scene`] holds the meshes of a file and their instances.

mod attribute;
mod deformation;
#[cfg(feature = "bake")]
mod digest;
#[cfg(feature = "bake")]
mod neighbors;
mod normals;
mod picture;
mod scene;
mod source;
mod weld;
mod welded;

pub use crate::geometry::Bounds;
pub use attribute::{Attribute, Encoding, Semantic};
pub(crate) use deformation::Influences;
pub use deformation::Pose;
#[cfg(feature = "bake")]
pub(crate) use digest::Digest;
#[cfg(feature = "bake")]
pub(crate) use neighbors::{Neighbor, Paint, find_neighbors};
pub(crate) use normals::{CREASE_COSINE, corner_normals};
pub use picture::Picture;
pub(crate) use picture::{Pixels, UvMapping};
pub use scene::{Instance, MeshId, Scene};
pub use source::{Material, MeshError, Part, SourceMesh};
pub(crate) use welded::{Column, PartId, PartLayout, Wedge, WedgeId, WeldedMesh, WeldedTriangle};
