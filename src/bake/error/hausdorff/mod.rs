//! Distance between surfaces, and its certified bound.

mod bound;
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
mod sheet;
mod stage;
mod target;
#[cfg(test)]
mod tests;

pub(crate) use bound::{SurfaceBounds, bound_history};
pub use compare::{Distance, compare, hausdorff_bound};
