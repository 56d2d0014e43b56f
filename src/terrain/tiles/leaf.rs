//! Makes the hierarchy of a leaf tile, from its baked bytes or from its heights.

use super::Tile;
use crate::terrain::{
    hierarchy::{Detail, ExactSurface, Hierarchy, LinkedMesh, decimate, encoding},
    layout::{Layout, TileId},
    window::Window,
};

/// A tile that is far away is baked from every second, fourth or further sample, up to this.
const MAX_STRIDE: i32 = 16;
/// Work is counted in the time that a bake takes for one vertex. Reading one is this many times quicker.
const READ_SPEEDUP: usize = 4;
/// The work of a tile besides its vertices, in passes over its heights.
const TILE_WORK: usize = 60;

/// The whole hierarchy, encoded. `window` holds the tile's [padded rectangle](Layout::padded_rect).
pub(crate) fn bake_leaf(layout: Layout, leaf: TileId, window: &Window) -> Vec<u8> {
    let surface = ExactSurface::new(window, layout);
    encoding::encode(&bake(&surface, layout, leaf, Detail::FULL))
}

/// The tile with no more than it needs for this detail, and the work that it took.
///
/// It is baked unless `encoded` is there and valid. Its errors are exact either way.
pub(crate) fn load_leaf(
    layout: Layout,
    leaf: TileId,
    window: &Window,
    encoded: Option<&[u8]>,
    detail: Detail,
) -> (Tile, usize) {
    let (surface, rect) = (ExactSurface::new(window, layout), layout.tile_rect(leaf));
    let whole = encoded.filter(|bytes| encoding::vertex_count(bytes) == Some(rect.sample_count()));
    let read = whole.and_then(|bytes| encoding::decode(bytes, &surface, rect, detail));
    let read = read.filter(|hierarchy| hierarchy.finest_cost(&layout) <= detail.error.max(0.0));
    let (hierarchy, work) = match read {
        Some(hierarchy) => {
            let work = hierarchy.len() / READ_SPEEDUP;
            (hierarchy, work)
        }
        None => {
            let hierarchy = bake(&surface, layout, leaf, detail);
            let work = hierarchy.len();
            (hierarchy, work)
        }
    };
    let hierarchy = hierarchy.prefix(hierarchy.len_for(detail, &layout));
    (Tile::new(hierarchy, detail), TILE_WORK + work)
}

/// From the coarsest grid that has this detail.
fn bake(surface: &ExactSurface, layout: Layout, leaf: TileId, detail: Detail) -> Hierarchy {
    let mut stride = MAX_STRIDE.min(detail.border_step);
    let mesh = loop {
        let mesh = LinkedMesh::grid(surface, layout.tile_rect(leaf), stride);
        if stride == 1 || mesh.max_cost(&layout) <= detail.error {
            break mesh;
        }
        stride /= 2;
    };
    decimate(mesh, surface, 1, |_| true).expect("it is never given up")
}
