//! Geometric primitives and spatial queries that know nothing of meshes' attributes.

mod adjacency;
mod bounds;
#[cfg(feature = "bake")]
mod bvh;
mod closest;
mod counting_sort;
mod disjoint_sets;
mod ids;
mod morton;
mod sampling;
mod triangle;

pub(crate) use adjacency::Adjacency;
pub use bounds::Bounds;
pub(crate) use bounds::box_around;
#[cfg(feature = "bake")]
pub(crate) use bvh::Bvh;
pub(crate) use closest::{ClosestPoint, closest_point};
pub(crate) use counting_sort::group;
pub(crate) use disjoint_sets::DisjointSets;
pub(crate) use ids::{TriangleId, VertexId, id};
pub(crate) use morton::morton_order;
pub(crate) use sampling::sample_barycentric;
pub(crate) use triangle::{Corners, centroid};
