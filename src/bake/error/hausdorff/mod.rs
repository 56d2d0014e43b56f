//! A proven upper bound on the two-sided Hausdorff distance between a mesh and its source.
//!
//! [`bound_history`] gives a bound for every cut of a bake, and for every geomorph (blend) from one
//! level to the next. It reads only the recorded collapses, so it holds for any simplifier.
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
//! 3. **Cuts are proven together**, one *level interval* at a time: all the cuts from one level to
//!    the next. The *overlay* maps each version of each triangle to a region of the source, and
//!    measures the two against each other. Where the regions cover the source, that bounds both
//!    directions. What it leaves unproven gets the certificates.
//! 4. **Blends** get the certificates throughout: from each moving triangle to the source, and from
//!    each source triangle to the moving surface.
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
//! | `bound.rs` | The entry point for a bake: drives steps 3 to 5 over the level intervals |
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

mod bound;
mod compare;
mod from_source;
mod interval;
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

pub(crate) use bound::{HausdorffBounds, bound_history};
pub use compare::{Distance, compare, hausdorff_bound};
