//! The source mesh: parts, attributes and poses, and the welded form that the baker works on.

mod attribute;
mod disjoint_sets;
mod ids;
mod influences;
mod neighbours;
mod normals;
mod picture;
mod pose;
mod scene;
mod source;
mod weld;
mod welded;

pub use attribute::{Attribute, Encoding, Semantic};
pub(crate) use disjoint_sets::DisjointSets;
pub use ids::MeshId;
pub(crate) use ids::{PartId, TriangleId, VertexId, WedgeId};
pub(crate) use influences::Influences;
pub(crate) use neighbours::Neighbours;
pub(crate) use normals::corner_normals;
pub use picture::Picture;
pub(crate) use picture::{Pixels, UvMapping};
pub use pose::Pose;
pub use scene::{Instance, Scene};
pub use source::{Bounds, Material, MeshError, Part, SourceMesh};
pub(crate) use welded::{Column, Layout, Triangle, Wedge, Welded};
