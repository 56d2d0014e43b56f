//! The source mesh: parts, attributes and poses, and the welded form that the baker works on.

mod attribute;
mod ids;
mod influences;
mod normals;
mod picture;
mod pose;
mod scene;
mod source;
mod weld;
mod welded;

pub use crate::geometry::Bounds;
pub use attribute::{Attribute, Encoding, Semantic};
pub use ids::MeshId;
pub(crate) use ids::{PartId, WedgeId};
pub(crate) use influences::Influences;
pub(crate) use normals::corner_normals;
pub use picture::Picture;
pub(crate) use picture::{Pixels, UvMapping};
pub use pose::Pose;
pub use scene::{Instance, Scene};
pub use source::{Material, MeshError, Part, SourceMesh};
pub(crate) use welded::{Column, Layout, Triangle, Wedge, WeldedMesh};
