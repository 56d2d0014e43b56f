//! Whether an entity draws clusters, and which cut it should have.

use crate::{
    plugin::{
        levels::{ChainData, LodChain, TriangleOrder, WorldBounds},
        select::{instance::LodPolicy, views::Views},
    },
    progressive::{ClusterGroupId, ClusterHierarchy, CutTarget},
};
use bevy::{camera::visibility::RenderLayers, math::Affine3A, prelude::*};

/// The clusters around a cut, which are kept ready, take about as much memory again as it does.
const CUT_SHARE_OF_MEMORY: f32 = 0.4;

/// The chain's hierarchy, if an entity with this policy draws clusters in place of the levels up to its root.
/// `pixels` is the pixel error in force.
#[inline]
pub(in crate::plugin::select) fn hierarchy_for<'a>(
    chain: &'a LodChain,
    policy: &LodPolicy,
    pixels: f32,
) -> Option<&'a ClusterHierarchy> {
    let (hierarchy, missing_levels) = chain.hierarchy()?;
    let [_, coarsest] = policy.lod_override.limits();
    let is_forced = policy.lod_override.forced.is_some();
    let uses_clusters = if missing_levels > 0 {
        !is_forced || coarsest.level < missing_levels
    } else {
        // Alpha blending shows the order of triangles, and Bevy fades an entity only as a whole.
        let needs_one_mesh = policy.order == TriangleOrder::Source || policy.crossfades;
        let keeps_source = coarsest.level == 0 || pixels * policy.lod_override.bias <= 0.0;
        let is_streaming = chain.detail_limit(policy.transition) != default();
        !(is_forced || needs_one_mesh || keeps_source || is_streaming)
    };
    uses_clusters.then_some(hierarchy)
}

/// All that an entity's target depends on, apart from the budget.
pub(in crate::plugin::select) struct TargetInputs<'a> {
    pub data: &'a ChainData,
    pub hierarchy: &'a ClusterHierarchy,
    pub policy: &'a LodPolicy,
    pub transform: Affine3A,
    pub layers: Option<&'a RenderLayers>,
    pub views: &'a Views,
}

impl TargetInputs<'_> {
    /// Its thresholds are pixel errors. The tolerance is `pixels`, or more if the cut would not fit the memory limit.
    pub fn target(&self, pixels: f32, memory_limit: usize) -> CutTarget {
        let hierarchy = self.hierarchy;
        let mut target = CutTarget::new(hierarchy, pixels, |group| self.least_pixels(group));
        let max_triangles =
            CUT_SHARE_OF_MEMORY * memory_limit as f32 / self.data.bytes_per_triangle;
        if self.data.levels[0].triangles as f32 > max_triangles {
            target.limit_triangles(hierarchy, max_triangles as usize);
        }
        target
    }

    /// The least pixel error at which a group's own error is allowed.
    fn least_pixels(&self, id: ClusterGroupId) -> f32 {
        let (group, lod_override) = (&self.hierarchy.groups[id], &self.policy.lod_override);
        let [finest, coarsest] = lod_override.limits();
        if group.level >= coarsest.level {
            return f32::INFINITY;
        } else if group.level < finest.level {
            return 0.0;
        }
        let aabb = self.data.aabb_of(self.hierarchy.bounds(id));
        let bounds = WorldBounds::of_box(&aabb, &self.transform);
        let error = group.selection_error(self.policy.keeps_edges_short());
        let seen = self.views.see(self.layers, &bounds);
        seen.map_or(0.0, |seen| {
            let error = error * bounds.max_scale / lod_override.bias.max(0.0);
            self.views.pixels_for(seen.allowed, error)
        })
    }
}
