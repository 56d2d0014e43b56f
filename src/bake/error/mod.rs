//! How far a simplified mesh is from its source: a proven bound on distance, and sampled errors of appearance.

pub(crate) mod appearance;
pub(crate) mod hausdorff;
