//! Distance between surfaces, and its certified bound.

mod closest;
mod tree;

pub(crate) use closest::{Closest, closest_point};
pub(crate) use tree::TriangleTree;
