//! How far a simplified mesh is from its source.
//!
//! [`hausdorff`] proves a bound on the distance between the surfaces. [`appearance`] samples what
//! distance misses: texture deviation, shading error and deformation error. [`image`] draws both
//! meshes, for what only the whole shows. A level's error is the largest of the three.

pub(crate) mod appearance;
pub(crate) mod hausdorff;
pub(crate) mod image;
mod round;

pub(crate) use round::Round;
