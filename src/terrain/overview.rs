//! The overview of a baked terrain: its tiles merged into one hierarchy, for coarse meshes of uniform error.
//!
//! A cut through the leaves keeps the corners of every leaf, and bends to their borders, which matters
//! once a leaf has few triangles. So one such cut is decimated further, as a whole.

use super::{
    BakedTerrain,
    hierarchy::{
        Detail, ExactSurface, Fit, LinkedMesh, Surface,
        collapses::{CollapseError, Collapses},
        decimate, encoding,
    },
    layout::Layout,
    tiles::{Cut, CutOptions, Tile, TileTree},
    uniform::{LeafCutter, VerticalError},
};
use std::sync::{Arc, OnceLock};

/// It starts from a cut of about one in this many of the terrain's triangles, and of at least the minimum.
const REDUCTION: usize = 48;
const MIN_TRIANGLES: usize = 8192;
/// That cut is searched for by errors that fall by this factor, from the range of the heights.
const ERROR_STEP: f32 = 0.6;

/// Each part is made when it is first needed.
#[derive(Clone, Default)]
pub(crate) struct Overview {
    /// Empty for a terrain of one leaf, which needs no overview.
    encoded: OnceLock<Arc<[u8]>>,
    /// Those of a file of format version 1. They give a hierarchy that reaches the full detail.
    pub collapses: Option<Arc<Collapses>>,
    /// `None` if there is none, or if its bytes are not valid.
    decoded: OnceLock<Option<Arc<Tile>>>,
}

impl Overview {
    pub fn from_encoded(bytes: Arc<[u8]>) -> Self {
        Self {
            encoded: bytes.into(),
            ..Self::default()
        }
    }

    pub fn from_collapses(collapses: Collapses) -> Self {
        Self {
            collapses: Some(Arc::new(collapses)),
            ..Self::default()
        }
    }
}

impl BakedTerrain {
    pub(crate) fn encoded_overview(&self) -> &[u8] {
        let bake = || self.bake_overview(|| true).unwrap_or_default().into();
        self.overview.encoded.get_or_init(bake)
    }

    /// `None` once `keep_going` has said no.
    pub(crate) fn bake_overview(&self, keep_going: impl Fn() -> bool) -> Option<Vec<u8>> {
        if self.leaves.len() == 1 {
            return Some(Vec::new());
        }
        let target = (self.field.triangle_count() / REDUCTION).max(MIN_TRIANGLES);
        let mut cutter = LeafCutter::new(self);
        let mut cut = cutter.cut(&VerticalError::above(f32::MAX), None)?;
        let bounds = self.field.bounds();
        let mut error = bounds.max.y - bounds.min.y;
        while cut.triangle_count() < target && error > 0.0 {
            keep_going().then_some(())?;
            error = ERROR_STEP * cut.max_error();
            match cutter.cut(&VerticalError::above(error), Some(4 * target)) {
                Some(finer) => cut = finer,
                None => break,
            }
        }
        drop(cutter);

        let window = self.window();
        let surface = ExactSurface::new(&window, self.overview_layout());
        let triangles = cut.triangles().map(|(corners, fit)| {
            let cover = surface.cover(corners.map(|corner| corner.sample));
            (corners.map(|corner| *corner), Fit { cover, ..fit })
        });
        let mesh = LinkedMesh::from_triangles(&surface, window.rect(), triangles);
        drop(cut);
        Some(encoding::encode(&decimate(mesh, &surface, 1, |_| {
            keep_going()
        })?))
    }

    /// Replays the collapses of a file of format version 1 now, to learn whether they are valid.
    pub(crate) fn check_collapses(&self) -> Result<(), CollapseError> {
        if let Some(collapses) = self.collapses() {
            let tile = Tile::new(collapses.replay(&self.window())?, Detail::FULL);
            self.overview.decoded.get_or_init(|| Some(Arc::new(tile)));
        }
        Ok(())
    }

    /// The cut has wants if the overview is too coarse for it.
    pub(super) fn overview_cut(&self, criterion: &VerticalError) -> Option<Cut> {
        let mut tree = self.overview_tree()?;
        Some(Cut::new(&mut tree, criterion, CutOptions::default()))
    }

    /// The cut has wants if the overview has ended before the budget.
    pub(super) fn overview_cut_within_budget(
        &self,
        max_triangles: usize,
        observer: &mut dyn FnMut(usize, f32),
    ) -> Option<Cut> {
        let options = CutOptions {
            max_triangles: Some(max_triangles),
            stops_at_want: true,
            observer: Some(observer),
            ..CutOptions::default()
        };
        let mut tree = self.overview_tree()?;
        Some(Cut::new(&mut tree, &VerticalError::any(), options))
    }

    /// Meshes of uniform error take no care of shores.
    fn overview_layout(&self) -> Layout {
        Layout {
            water_level: None,
            ..self.field.layout()
        }
    }

    fn overview_tree(&self) -> Option<TileTree> {
        let (window, layout) = (self.window(), self.overview_layout());
        let tile = self.overview.decoded.get_or_init(|| {
            let hierarchy = match self.collapses() {
                Some(collapses) => collapses.replay(&window).ok()?,
                None => {
                    let surface = ExactSurface::new(&window, layout);
                    let bytes = self.encoded_overview();
                    encoding::decode(bytes, &surface, window.rect(), Detail::FULL)?
                }
            };
            Some(Arc::new(Tile::new(hierarchy, Detail::FULL)))
        });
        Some(TileTree::of_one(layout, tile.clone()?))
    }
}
