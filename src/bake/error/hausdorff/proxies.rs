//! Finer levels as proxies for the source, so that the work of an interval shrinks with its
//! triangles.
//!
//! By the triangle inequality, a surface within τ of a level is within τ plus that level's bound of
//! the source.

use super::surface::IndexedSurface;
use crate::geometry::OrientedAdjacency;
use std::sync::{Arc, OnceLock};

/// A level replaces the source for good once its bound is at most this fraction of the current
/// bound. Its bound is then added to every later one.
const REPLACE_FRACTION: f32 = 0.03;

/// A level is tried before the source if its mean triangle uses up at most this fraction of the
/// threshold. What fails against it is tried against the source, so this costs no tightness.
const PREFER_FRACTION: f32 = 0.2;

/// How many of the latest levels are candidates to be tried before the source.
pub(super) const MAX_PROXY_LEVELS: usize = 5;

/// A level, or the source itself, with bounds on its distance from the source.
pub(super) struct Proxy {
    pub surface: Arc<IndexedSurface>,
    /// The two-sided Hausdorff bound of the whole level.
    pub bound: f32,
    /// A bound for each triangle. Each triangle is within its bound of the source, and each point
    /// of the source is within some triangle's bound of that triangle.
    triangle_bounds: Vec<f32>,
    mean_bound: f32,
    /// Only the overlay needs it, so it is built on first use.
    adjacency: OnceLock<OrientedAdjacency>,
}

impl Proxy {
    /// With no `triangle_bounds`, every triangle has `bound`.
    pub fn new(surface: &Arc<IndexedSurface>, bound: f32, triangle_bounds: Vec<f32>) -> Arc<Self> {
        debug_assert!(
            triangle_bounds.is_empty() || triangle_bounds.len() == surface.triangles.len()
        );
        let sum: f64 = triangle_bounds
            .iter()
            .map(|&triangle_bound| f64::from(triangle_bound))
            .sum();
        Arc::new(Self {
            surface: surface.clone(),
            bound,
            mean_bound: bound.min((sum / triangle_bounds.len() as f64) as f32),
            triangle_bounds,
            adjacency: OnceLock::new(),
        })
    }

    #[inline(always)]
    pub fn bound_of(&self, triangle: u32) -> f32 {
        *self
            .triangle_bounds
            .get(triangle as usize)
            .unwrap_or(&self.bound)
    }

    pub fn adjacency(&self) -> &OrientedAdjacency {
        self.adjacency.get_or_init(|| {
            OrientedAdjacency::new(
                &self.surface.triangles,
                self.surface.positions.len(),
                &self.surface.adjacency,
            )
        })
    }
}

/// The surfaces that an interval may be measured against.
#[derive(Clone)]
pub(super) struct SourceProxies {
    /// The source, or the level that has replaced it. Thresholds do not include its bound.
    pub source: Arc<Proxy>,
    /// The coarser levels so far, finest first.
    levels: Vec<Arc<Proxy>>,
}

impl SourceProxies {
    pub fn new(source: Arc<Proxy>) -> Self {
        Self {
            source,
            levels: Vec::new(),
        }
    }

    pub fn push(&mut self, level: Arc<Proxy>) {
        self.levels.push(level);
    }

    /// Replaces the source by the coarsest level whose bound is negligible beside `bound`.
    pub fn coarsen(&mut self, bound: f32) {
        let is_negligible = |level: &Arc<Proxy>| level.bound <= REPLACE_FRACTION * bound;
        if let Some(last) = self.levels.iter().rposition(is_negligible) {
            self.source = self.levels[last].clone();
            self.levels.drain(..=last);
        }
    }

    /// The level to try before the source for a proof within `threshold`, and its index from the
    /// latest level.
    #[inline]
    pub fn preferred(&self, threshold: f32) -> Option<(usize, &Proxy)> {
        let max_bound = self.source.bound + PREFER_FRACTION * threshold;
        let latest = self.levels.iter().rev().take(MAX_PROXY_LEVELS);
        latest
            .map(Arc::as_ref)
            .enumerate()
            .find(|(_, level)| level.mean_bound <= max_bound)
    }

    /// How much of a threshold is used up by measuring against a triangle of `level`.
    #[inline(always)]
    pub fn proxy_error(&self, level: &Proxy, triangle: u32) -> f32 {
        (level.bound_of(triangle) - self.source.bound).max(0.0)
    }
}
