//! A baked terrain, and the meshes of uniform error that it gives.

use super::{
    HeightField, TerrainMesh,
    hierarchy::collapses::Collapses,
    layout::TileId,
    overview::Overview,
    tiles::{Cut, bake_leaf},
    uniform::{LeafCutter, VerticalError},
    window::Window,
};
use std::{borrow::Cow, fmt, sync::Arc};

/// A height field with the vertex hierarchies of its tiles, from which a mesh of any level of detail can be cut.
///
/// It comes from `bake_terrain`, or from a `.pmesh` file through [`from_bytes`](Self::from_bytes).
///
/// ```
/// # #[cfg(feature = "bake")] {
/// use bevy_progressive_mesh::{Progress, terrain::{HeightField, bake_terrain}};
///
/// let heights = (0..17 * 17).map(|index| ((index % 17) as f32 * 0.4).sin()).collect();
/// let field = HeightField::new(17, 17, 1.0, heights).unwrap();
/// let terrain = bake_terrain(field, &Progress::default()).unwrap();
///
/// // A collider that is nowhere more than 0.1 above or below the ground.
/// let collider = terrain.mesh_within(0.1);
/// assert!(collider.error <= 0.1);
/// assert!(collider.triangles.len() < terrain.field().triangle_count() / 4);
/// # }
/// ```
#[derive(Clone)]
pub struct BakedTerrain {
    pub(crate) field: Arc<HeightField>,
    /// The encoded hierarchy of each leaf, row by row. One that has none is baked when it is needed.
    pub(crate) leaves: Vec<Option<Arc<[u8]>>>,
    pub(crate) overview: Overview,
}

impl BakedTerrain {
    /// With no leaf baked yet.
    pub(crate) fn unbaked(field: Arc<HeightField>) -> Self {
        Self {
            leaves: vec![None; field.layout().tiles(0).count()],
            overview: Overview::default(),
            field,
        }
    }

    /// The height field, for exact height queries and ray casts.
    pub fn field(&self) -> &HeightField {
        &self.field
    }

    /// The coarsest mesh that is nowhere more than `error` above or below the full-detail surface.
    /// `error` is in local units.
    pub fn mesh_within(&self, error: f32) -> TerrainMesh {
        if error < 0.0 {
            return self.field.to_mesh();
        }
        self.to_mesh(&self.cut_where(&VerticalError::above(error)))
    }

    /// The mesh with the least error that has at most this many triangles, or else the coarsest there is.
    pub fn mesh_of_at_most(&self, triangles: usize) -> TerrainMesh {
        if triangles >= self.field.triangle_count() {
            return self.field.to_mesh();
        }
        self.to_mesh(&self.cut_within_budget(triangles))
    }

    /// The triangle count and the vertical error of a series of levels of detail, finest first.
    ///
    /// The first is the coarsest mesh with no error, and the last is the coarsest there is. Each has
    /// about half the triangles of the one before. The counts include the triangles in holes.
    pub fn levels(&self) -> Vec<(usize, f32)> {
        let mut levels: Vec<(usize, f32)> = Vec::new();
        let mut observe = |triangles: usize, error: f32| {
            let is_next = match levels.last() {
                Some(&(count, last)) => error < last && (triangles >= 2 * count || error == 0.0),
                None => error.is_finite(),
            };
            if is_next {
                levels.push((triangles, error));
            }
        };
        let coarse = self.overview_cut_within_budget(usize::MAX, &mut observe);
        if coarse.is_none_or(|cut| !cut.wants.is_empty()) {
            LeafCutter::new(self).observe_all(&mut observe);
        }
        levels.reverse();
        levels
    }

    /// The smallest cut in which no triangle is too coarse.
    pub(super) fn cut_where(&self, criterion: &VerticalError) -> Cut {
        let coarse = self.overview_cut(criterion);
        let is_fine_enough = |cut: &Cut| cut.wants.is_empty();
        coarse.filter(is_fine_enough).unwrap_or_else(|| {
            let cut = LeafCutter::new(self).cut(criterion, None);
            cut.expect("it has no limit to pass")
        })
    }

    /// The cut behind [`mesh_of_at_most`](Self::mesh_of_at_most).
    pub(super) fn cut_within_budget(&self, max_triangles: usize) -> Cut {
        let of_leaves = || LeafCutter::new(self).cut_within_budget(max_triangles);
        match self.overview_cut_within_budget(max_triangles, &mut |_, _| {}) {
            Some(coarse) if coarse.wants.is_empty() => coarse,
            Some(coarse) => {
                let fine = of_leaves();
                let fits = fine.ground().count() <= max_triangles;
                if fits && fine.max_error() < coarse.max_error() {
                    fine
                } else {
                    coarse
                }
            }
            None => of_leaves(),
        }
    }

    pub(super) fn to_mesh(&self, cut: &Cut) -> TerrainMesh {
        cut.to_mesh(&self.field.layout())
    }

    pub(crate) fn window(&self) -> Window {
        Window::whole(self.field.clone())
    }

    pub(super) fn stored_leaf(&self, leaf: TileId) -> Option<&[u8]> {
        self.leaves[self.field.layout().tile_index(leaf)].as_deref()
    }

    /// It is baked now, unless it is stored.
    pub(crate) fn encoded_leaf(&self, leaf: TileId) -> Cow<'_, [u8]> {
        self.stored_leaf(leaf).map(Cow::from).unwrap_or_else(|| {
            let layout = self.field.layout();
            bake_leaf(layout, leaf, &self.window().crop(layout.padded_rect(leaf))).into()
        })
    }

    /// Those of a file of format version 1, which stand for its tiles and its overview.
    pub(crate) fn collapses(&self) -> Option<&Collapses> {
        self.overview.collapses.as_deref()
    }
}

impl PartialEq for BakedTerrain {
    fn eq(&self, other: &Self) -> bool {
        let has_same_tiles = || {
            let mut leaves = self.field.layout().tiles(0);
            leaves.all(|leaf| self.encoded_leaf(leaf) == other.encoded_leaf(leaf))
                && self.encoded_overview() == other.encoded_overview()
        };
        self.field == other.field
            && self.collapses() == other.collapses()
            && (self.collapses().is_some() || has_same_tiles())
    }
}

impl fmt::Debug for BakedTerrain {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("BakedTerrain")
            .field("grid", &self.field.grid)
            .field("tiles", &self.leaves.len())
            .finish_non_exhaustive()
    }
}
