//! Typed indices of meshes, parts and wedges.

use crate::geometry::id;

id!(
    /// A mesh of a [`Scene`](super::Scene).
    pub MeshId
);
id!(
    /// A part of a mesh.
    pub(crate) PartId
);
id!(
    /// The corners of one vertex that agree in part and in every attribute.
    pub(crate) WedgeId
);
