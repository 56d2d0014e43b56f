//! Makes a large mesh's cluster hierarchy from the rounds in which it was simplified.
//!
//! | File | Job |
//! |---|---|
//! | `levels.rs` | Makes each round a level, before the pieces are interleaved and measured |
//! | `clusters.rs` | Cuts each group into clusters, by the groups that made its triangles, and encodes them |
//! | `normals.rs` | Normals for a mesh that has none, which do not change along a locked border |

mod clusters;
mod levels;
mod normals;
#[cfg(test)]
mod tests;

pub(super) use clusters::build_clusters;
pub(super) use levels::{GroupedLevels, MeasuredGroup};
pub(super) use normals::GeneratedNormals;

use super::{settings::Clusters, simplify::Grouping, weld::WeldedSource};
use crate::mesh::Semantic;

/// Under [`Clusters::Auto`], a smaller mesh would gain too little for its further draws.
const MIN_AUTO_TRIANGLES: usize = 50_000;
/// A mesh starts with about this many groups, as far as this range of their sizes allows. Smaller groups fit
/// a view more closely, and take more draws and locked vertices.
const GROUPS: usize = 320;
const GROUP_SIZES: [usize; 2] = [640, 4096];
/// A mesh that is too small for that still gets this many groups, of at least this size.
const MIN_GROUPS: usize = 16;
const MIN_GROUP_SIZE: usize = 64;
/// The root has at most this many triangles, and one in this many of the source's.
const MAX_ROOT_TRIANGLES: usize = 16_384;
const MIN_ROOT_REDUCTION: usize = 4;
/// The range of the fraction of its triangles that a round leaves.
const ROUND_FRACTIONS: [f32; 2] = [0.25, 0.75];

/// `None` if the mesh gets no hierarchy.
pub(super) fn grouping_for(welded: &WeldedSource) -> Option<Grouping<'static>> {
    let (mesh, settings) = (&welded.mesh, welded.settings);
    let mut columns = mesh.layouts.iter().flat_map(|layout| &layout.columns);
    let deforms = columns.any(|column| {
        column.semantic.deforms()
            || matches!(
                column.semantic,
                Semantic::MorphNormal(_) | Semantic::MorphTangent(_)
            )
    });
    let is_wanted = match settings.clusters {
        Clusters::Auto => mesh.triangles.len() >= MIN_AUTO_TRIANGLES,
        Clusters::On => true,
        Clusters::Off => false,
    };
    let ([least, most], [smallest, largest]) = (ROUND_FRACTIONS, GROUP_SIZES);
    let triangles = mesh.triangles.len();
    let size = (triangles / GROUPS).clamp(smallest, largest);
    let size = size.min(triangles / MIN_GROUPS).max(MIN_GROUP_SIZE);
    let grouping = Grouping {
        size,
        root_triangles: (triangles / MIN_ROOT_REDUCTION)
            .clamp(MIN_ROOT_REDUCTION * size, MAX_ROOT_TRIANGLES),
        // A round takes the place of two levels, since each part of the mesh has an error of its own.
        fraction: settings.levels.spacing.powi(2).recip().clamp(least, most),
        end_costs: &[],
        first_round: 0,
    };
    (is_wanted && !deforms && triangles > grouping.root_triangles).then_some(grouping)
}
