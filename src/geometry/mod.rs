//! Geometric primitives and spatial queries. Nothing here knows of attributes, materials or LOD.
//!
//! | Need | Use |
//! |---|---|
//! | An axis-aligned bounding box (AABB) | [`Bounds`] |
//! | The nearest item, the first on a [`Ray`], or all that overlap a box | `Bvh`, `TriangleBvh` (feature `bake`) |
//! | The closest point of one triangle | [`closest_point`], [`PackedTriangle`] |
//! | A local search from triangle to triangle | [`walk()`], [`walk_to_line`] |
//! | The triangle across an edge, a vertex's one-ring | [`Adjacency`], [`OrientedAdjacency`] |
//! | Spatial order | [`morton_order`] |
//! | Compact sets of equal size | `partition` (feature `bake`) |
//! | Connected components | [`Components`], [`DisjointSets`] |

mod adjacency;
mod bounds;
#[cfg(feature = "bake")]
mod bvh;
mod components;
mod disjoint_sets;
mod ids;
#[cfg(feature = "bake")]
mod oriented_box;
mod packed_triangle;
#[cfg(feature = "bake")]
mod partition;
mod ray;
mod shear;
mod sort;
#[cfg(test)]
pub(crate) mod tests;
mod triangle;
#[cfg(feature = "bake")]
mod triangle_bvh;
mod vec3x4;
mod walk;

pub(crate) use adjacency::{Adjacency, OrientedAdjacency, next_half_edge};
pub use bounds::Bounds;
#[cfg(feature = "bake")]
pub(crate) use bvh::Bvh;
pub(crate) use components::Components;
pub(crate) use disjoint_sets::DisjointSets;
pub(crate) use ids::{NONE, TriangleId, VertexId, id};
pub(crate) use packed_triangle::PackedTriangle;
#[cfg(feature = "bake")]
pub(crate) use partition::partition;
pub(crate) use ray::Ray;
pub(crate) use shear::{factor_shear, rotation_along};
pub(crate) use sort::{counting_sort, morton_order};
pub(crate) use triangle::{
    ClosestPoint, Corners, area_normal, centroid, closest_point, indexed_corners,
    longest_edge_squared, longest_new_edge, point_at, sample_barycentric,
};
#[cfg(feature = "bake")]
pub(crate) use triangle_bvh::TriangleBvh;
pub(crate) use vec3x4::Vec3x4;
pub(crate) use walk::{walk, walk_to_line};
