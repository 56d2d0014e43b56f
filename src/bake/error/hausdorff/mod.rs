//! A proven upper bound on the two-sided Hausdorff distance between a mesh and its source.
//!
//! [`bound_levels`] gives a bake a bound for every level, and for every geomorph (blend) from one to
//! the next. [`bound_cuts`] gives a tight one for every cut, when somebody asks for it. Both read only
//! the recorded collapses, so they hold for any simplifier.
//! `docs/internals/error-bound.md` has the full argument.
//!
//! # The argument
//!
//! 1. **A threshold that only rises.** The proof keeps a distance τ, and shows that each triangle
//!    of either surface lies wholly within τ of the other surface. When it meets a point that is
//!    farther, it raises τ to 4% above that point's distance. What was proven stays true, so once
//!    every triangle is proven, τ plus an allowance for rounding is the bound.
//! 2. **Two certificates** can each prove a triangle X, even while it or the other surface moves.
//!    The *single-triangle certificate*: distance to a triangle is convex, so X is within τ of a
//!    triangle if its corners are. The *patch certificate*: seen along some direction, a patch of
//!    the other surface covers X, and wherever they overlap, their gap along that direction is
//!    small enough. If neither holds, X is subdivided, in space or in time.
//! 3. **Cuts are proven together**, one *level interval* at a time: all the cuts that halve the
//!    triangles. The *overlay* maps each version of each triangle to a region of the source, and
//!    measures the two against each other. Where the regions cover the source, that bounds both
//!    directions. What it leaves unproven gets the certificates.
//! 4. **Blends** get the certificates throughout: from each moving triangle to the source, and from
//!    each source triangle to the moving surface. That also bounds the level at which a blend ends.
//! 5. **A finer level can be a proxy for the source.** By the triangle inequality it is enough to
//!    add its bound. So the work shrinks as the levels get coarser.
//!
//! Heuristics choose hints, directions and paths. A poor choice makes the bound loose or the proof
//! slow, never wrong. Work is limited too: when the budget runs out, τ rises until proofs are
//! short.
//!
//! # Files, in reading order
//!
//! | File | Job |
//! |---|---|
//! | `levels.rs` | The entry point for a bake: drives steps 4 and 5 over the levels |
//! | `cuts.rs` | The entry point for single cuts: drives steps 3 and 5 |
//! | `groups.rs` | The same for one level of a cluster hierarchy, with a threshold for each group |
//! | `frame.rs` | The coordinates of the proofs, and the allowance for rounding |
//! | `thresholds.rs` | τ, and the deterministic parallel passes that raise it (step 1) |
//! | `prover.rs` | Certify or subdivide; the single-triangle certificate (step 2) |
//! | `patch.rs`, `prism.rs` | The patch certificate: its cover test, and its gap test |
//! | `subdivide.rs` | How a triangle with no certificate is split |
//! | `interval.rs`, `replay.rs` | A level interval, and how it is built from the history |
//! | `overlay/` | All the cuts of an interval at once (step 3) |
//! | `to_source.rs`, `from_source.rs` | Each direction, for blends and what the overlay leaves unproven (step 4) |
//! | `proxies.rs` | Finer levels in place of the source (step 5) |
//! | `surface.rs` | The surfaces that distances are measured to |
//! | `compare.rs` | The public functions for any two lists of triangles |

mod compare;
mod cuts;
mod frame;
mod from_source;
mod groups;
mod interval;
mod levels;
mod overlay;
mod patch;
mod prism;
mod prover;
mod proxies;
mod replay;
mod subdivide;
mod surface;
#[cfg(test)]
mod tests;
mod thresholds;
mod to_source;

pub(crate) use compare::hausdorff_bound_over;
pub use compare::{Distance, compare, hausdorff_bound};
pub(crate) use cuts::bound_cuts;
pub(crate) use levels::{LevelBounds, bound_levels};
