//! The error of foliage, which is an aggregate: what counts is its coverage and color, and not which leaf is where.

use super::SourceImages;
use crate::{
    bake::error::appearance::SourceReference, geometry::Components, mesh::SourceMesh,
    progressive::CollapseHistory,
};

/// Leaves are an aggregate only once a pixel is this fraction of a card's width. Until then each can be told
/// from the next.
const MIN_PIXEL_OVER_CARD: f32 = 0.4;

/// Measures the cuts of one history of leaf cards.
pub(crate) struct FoliageError<'a> {
    images: SourceImages<'a>,
    history: &'a CollapseHistory,
    /// The number of collapses before the first card is thinned out.
    pub steps_with_all_cards: usize,
    min_error: f32,
}

impl<'a> FoliageError<'a> {
    pub fn new(
        reference: &'a SourceReference<'a>,
        source: &'a SourceMesh,
        history: &'a CollapseHistory,
    ) -> Self {
        let mesh = reference.mesh;
        let triangles = mesh.triangle_ids().map(|it| mesh.vertices_of(it));
        let cards = Components::new(mesh.positions.len(), triangles)
            .all()
            .count();
        let area: f32 = mesh.triangle_ids().map(|it| mesh.area_of(it)).sum();
        let keeps_cards = |&step: &usize| history.get(step).vertex_merges.len() <= 1;
        Self {
            images: SourceImages::of_foliage(reference, source),
            history,
            steps_with_all_cards: (0..history.len()).take_while(keeps_cards).count(),
            min_error: MIN_PIXEL_OVER_CARD * (area / cards.max(1) as f32).sqrt(),
        }
    }

    /// The least and the most that the error after `steps` collapses can be. Between those it is the
    /// distance from the source, since no leaf is then out of place by more than a pixel.
    pub fn range(&self, steps: usize) -> [f32; 2] {
        if steps <= self.steps_with_all_cards {
            return [0.0, f32::INFINITY];
        }
        [
            self.min_error,
            self.images.error(self.history, steps).max(self.min_error),
        ]
    }
}
