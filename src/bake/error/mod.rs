//! How far a simplified mesh is from its source.
//!
//! [`hausdorff`] proves a bound on the distance between the surfaces. [`appearance`] samples what
//! distance misses: texture deviation, shading error and deformation error. A level's error is the
//! larger of the two.

pub(crate) mod appearance;
pub(crate) mod hausdorff;
