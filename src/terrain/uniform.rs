//! Cuts of one vertical error everywhere, through the leaves of a baked terrain.

use super::{
    BakedTerrain,
    hierarchy::{Detail, Fit, measure::error_at_samples},
    layout::TileId,
    tiles::{Criterion, Cut, CutOptions, Excess, TileTree, load_leaf},
    window::{Vertex, Window},
};

/// A triangle is too coarse above one vertical error. Those above the leaves always are, since their
/// errors are loose bounds.
pub(super) struct VerticalError {
    max_error: f32,
    /// Set if only the error at its samples counts.
    samples: Option<Window>,
    /// What leaves are loaded for.
    allowed: Option<f32>,
}

impl VerticalError {
    pub fn above(max_error: f32) -> Self {
        // Triangles that may never be drawn exceed even an infinite or NaN error.
        let max_error = if max_error < f32::MAX {
            max_error.max(0.0)
        } else {
            f32::MAX
        };
        Self {
            max_error,
            samples: None,
            allowed: Some(max_error),
        }
    }

    #[cfg(feature = "bake")]
    pub fn at_samples(self, terrain: Window) -> Self {
        let samples = Some(terrain);
        Self { samples, ..self }
    }

    /// For a cut that a limit will stop, at an error that is not known beforehand.
    pub fn any() -> Self {
        Self {
            allowed: None,
            ..Self::above(0.0)
        }
    }
}

impl Criterion for VerticalError {
    #[inline]
    fn excess(
        &self,
        tile: TileId,
        corners: [&Vertex; 3],
        fit: Fit,
        _: impl FnOnce() -> bool,
    ) -> Option<Excess> {
        let error = match tile.level {
            0 => fit.error.to_f32(),
            _ => f32::INFINITY,
        };
        // The stored error bounds the one at the samples, and is quicker to get.
        let is_too_coarse = error > self.max_error
            && self.samples.as_ref().is_none_or(|window| {
                let samples = corners.map(|corner| corner.sample);
                error == f32::INFINITY || error_at_samples(window, samples) > self.max_error.into()
            });
        is_too_coarse.then(|| Excess {
            priority: error,
            // A leaf is loaded for half of this.
            allowed: self.allowed.map_or(error, |allowed| 1.99 * allowed),
            load_order: 0.0,
        })
    }
}

/// It loads as much of each leaf as its cuts need.
pub(super) struct LeafCutter<'a> {
    terrain: &'a BakedTerrain,
    tree: TileTree,
}

impl<'a> LeafCutter<'a> {
    pub fn new(terrain: &'a BakedTerrain) -> Self {
        // It needs no survey, since every triangle above the leaves is refined.
        let tree = TileTree::new(terrain.field.layout());
        Self { terrain, tree }
    }

    /// `None` once it is sure to have more triangles than `give_up_above`.
    pub fn cut(&mut self, criterion: &VerticalError, give_up_above: Option<usize>) -> Option<Cut> {
        loop {
            let cut = Cut::new(&mut self.tree, criterion, CutOptions::default());
            if give_up_above.is_some_and(|limit| cut.triangle_count() > limit) {
                return None;
            }
            if let Some(cut) = self.finish_or_load(cut) {
                return Some(cut);
            }
        }
    }

    pub fn cut_within_budget(&mut self, max_triangles: usize) -> Cut {
        loop {
            let options = CutOptions {
                max_triangles: Some(max_triangles),
                ..CutOptions::default()
            };
            let cut = Cut::new(&mut self.tree, &VerticalError::any(), options);
            if let Some(cut) = self.finish_or_load(cut) {
                return cut;
            }
        }
    }

    /// Tells the triangle count and the error of each cut, from the coarsest to one with no error.
    pub fn observe_all(&mut self, observer: &mut dyn FnMut(usize, f32)) {
        for leaf in self.tree.layout.tiles(0) {
            self.load(leaf, Detail::FULL);
        }
        let options = CutOptions {
            max_triangles: Some(usize::MAX),
            observer: Some(observer),
            ..CutOptions::default()
        };
        Cut::new(&mut self.tree, &VerticalError::any(), options);
    }

    /// Returns the cut if it lacks nothing.
    fn finish_or_load(&mut self, mut cut: Cut) -> Option<Cut> {
        if cut.wants.is_empty() {
            return Some(cut);
        }
        let wants = std::mem::take(&mut cut.wants);
        drop(cut);
        for (leaf, want) in wants {
            let loaded = self.tree.leaf(leaf).map(|tile| tile.detail);
            self.load(leaf, want.detail.and(loaded.unwrap_or(want.detail)));
        }
        None
    }

    fn load(&mut self, leaf: TileId, detail: Detail) {
        let layout = self.tree.layout;
        let window = self.terrain.window().crop(layout.padded_rect(leaf));
        // A coarse bake would give other meshes than the terrain does once it has been saved.
        let encoded = self.terrain.encoded_leaf(leaf);
        let (tile, _) = load_leaf(layout, leaf, &window, Some(&encoded), detail);
        self.tree.insert(leaf, tile);
    }
}
