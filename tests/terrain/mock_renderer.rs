//! Holds the chunks of a front as a renderer would, and checks every refinement step for cracks and pops.

use crate::oracle::*;
use bevy_progressive_mesh::terrain::{BakedTerrain, ChunkId, ChunkUpdate, Front, TerrainView};
use glam::Vec3;
use std::{collections::BTreeMap, sync::Arc};

pub struct MockRenderer {
    pub front: Front,
    chunks: BTreeMap<ChunkId, ChunkUpdate>,
}

impl MockRenderer {
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        Self {
            front: Front::new(terrain),
            chunks: BTreeMap::new(),
        }
    }

    /// Runs one refinement step, checks its geomorph at both ends and in between, and returns its updates.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let before = canonical(&self.triangles(1.0));
        let updates = self.front.advance(views);
        for update in &updates {
            assert!((update.chunk.0 as usize) < self.front.chunk_count());
            let (min, max) = (update.bounds.min, update.bounds.max);
            let mut positions = update.from.iter().chain(&update.to);
            assert!(positions.all(|&position| position.clamp(min, max) == position));
            self.chunks.insert(update.chunk, update.clone());
        }
        let is_updated =
            |chunk: &ChunkUpdate| updates.iter().any(|update| update.chunk == chunk.chunk);
        let mut chunks = self.chunks.values();
        assert!(chunks.all(|chunk| is_updated(chunk) || !chunk.is_moving()));

        let field = self.front.terrain().field();
        let is_continuous = before.is_empty() || before == canonical(&self.triangles(0.0));
        assert!(is_continuous, "blend 0 is not the old front");
        assert_watertight(field, &self.triangles(0.37));
        let live = self.live_triangles();
        assert_valid(field, &live);
        assert_eq!(live.len(), self.front.triangle_count());
        let reported = self.chunks.values().map(|chunk| chunk.live_triangles);
        assert_eq!(live.len(), reported.sum::<usize>());
        updates
    }

    /// All triangles at this blend, degenerate ones included.
    pub fn triangles(&self, blend: f32) -> Vec<Corners> {
        let of_chunk = |chunk: &ChunkUpdate| {
            let position = |index: u32| {
                let (from, to) = (chunk.from[index as usize], chunk.to[index as usize]);
                from.as_dvec3().lerp(to.as_dvec3(), blend.into()).as_vec3()
            };
            let triangles = chunk.triangles.iter();
            triangles
                .map(|triangle| triangle.map(position))
                .collect::<Vec<_>>()
        };
        self.chunks.values().flat_map(of_chunk).collect()
    }

    /// At blend 1, without the degenerate triangles.
    pub fn live_triangles(&self) -> Vec<Corners> {
        let mut triangles = self.triangles(1.0);
        triangles.retain(|&corners| !is_degenerate(corners));
        triangles
    }

    /// At blend 1, no sample and no edge crossing has more error than any view allows there.
    pub fn assert_within_tolerance(&self, views: &[TerrainView]) {
        let field = self.front.terrain().field();
        let triangles = self.live_triangles();
        let at_samples = sample_points(field).zip(sample_errors(field, &triangles));
        for (point, error) in at_samples.chain(crossing_errors(field, &triangles)) {
            for view in views {
                let distance = ((point - view.position) * view.scale).length();
                let mut allowed = view.per_distance * distance + view.constant;
                if !is_in_frustum(view, point) {
                    allowed *= view.outside_factor;
                }
                let error = error * view.scale.y.abs();
                assert!(
                    error <= allowed * 1.0001 + 1e-9,
                    "{error} > {allowed} at {point}"
                );
            }
        }
    }
}

fn is_in_frustum(view: &TerrainView, point: Vec3) -> bool {
    let is_inside = |plane: &glam::Vec4| plane.dot(point.extend(1.0)) >= 0.0;
    view.planes.iter().all(is_inside)
}
