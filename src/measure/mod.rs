//! Distance between surfaces, and its certified bound.

mod bound;
mod closest;
mod compare;
mod inward;
mod limits;
mod outward;
mod overlay;
mod patch;
mod piece;
mod prism;
mod prover;
mod references;
mod replay;
mod scatter;
mod sheet;
mod stage;
mod target;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use bound::{SurfaceBounds, bound_history};
pub(crate) use closest::{Closest, closest_point};
pub use compare::{Distance, compare, hausdorff_bound};
pub(crate) use scatter::scattered;
pub(crate) use sheet::spatial_order;
pub(crate) use tree::TriangleTree;
