//! Holds chunks as a renderer would, and checks every epoch that it is given.

use crate::oracle::*;
use bevy_progressive_mesh::terrain::{BakedTerrain, ChunkId, ChunkUpdate, Front, TerrainView};
use glam::Vec3;
use std::{collections::BTreeMap, sync::Arc};

pub struct Screen {
    pub front: Front,
    chunks: BTreeMap<ChunkId, ChunkUpdate>,
}

impl Screen {
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        Self {
            front: Front::new(terrain),
            chunks: BTreeMap::new(),
        }
    }

    /// Runs one epoch, checks it at both ends and in between, and returns its updates.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let before = canonical(&self.triangles(1.0));
        let updates = self.front.advance(views);
        for update in &updates {
            assert!((update.chunk.0 as usize) < self.front.chunk_count());
            let (low, high) = (update.bounds.min, update.bounds.max);
            let mut positions = update.from.iter().chain(&update.to);
            assert!(positions.all(|&it| it.clamp(low, high) == it));
            self.chunks.insert(update.chunk, update.clone());
        }
        let is_updated = |chunk: &ChunkUpdate| updates.iter().any(|it| it.chunk == chunk.chunk);
        let mut chunks = self.chunks.values();
        assert!(chunks.all(|chunk| is_updated(chunk) || !chunk.is_moving()));

        let field = self.front.terrain().field();
        let is_continuous = before.is_empty() || before == canonical(&self.triangles(0.0));
        assert!(is_continuous, "blend 0 is not the old front");
        assert_watertight(field, &self.triangles(0.37));
        let settled = self.settled();
        assert_valid(field, &settled);
        assert_eq!(settled.len(), self.front.triangle_count());
        let live = self.chunks.values().map(|chunk| chunk.live_triangles);
        assert_eq!(settled.len(), live.sum::<usize>());
        updates
    }

    pub fn triangles(&self, blend: f32) -> Vec<Corners> {
        let of_chunk = |chunk: &ChunkUpdate| {
            let position = |index: u32| {
                let (from, to) = (chunk.from[index as usize], chunk.to[index as usize]);
                from.as_dvec3().lerp(to.as_dvec3(), blend.into()).as_vec3()
            };
            let triangles = chunk.triangles.iter();
            triangles.map(|it| it.map(position)).collect::<Vec<_>>()
        };
        self.chunks.values().flat_map(of_chunk).collect()
    }

    /// At blend 1, without the triangles that are spent.
    pub fn settled(&self) -> Vec<Corners> {
        let mut triangles = self.triangles(1.0);
        triangles.retain(|[a, b, c]| a != b && b != c && c != a);
        triangles
    }

    pub fn assert_within(&self, views: &[TerrainView]) {
        let field = self.front.terrain().field();
        let triangles = self.settled();
        let at_samples = sample_points(field).zip(sample_errors(field, &triangles));
        for (point, error) in at_samples.chain(crossing_errors(field, &triangles)) {
            for view in views {
                let distance = ((point - view.position) * view.scale).length();
                let mut allowed = view.per_distance * distance + view.constant;
                if !is_in_view(view, point) {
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

pub fn is_in_view(view: &TerrainView, point: Vec3) -> bool {
    let is_inside = |plane: &glam::Vec4| plane.dot(point.extend(1.0)) >= 0.0;
    view.planes.iter().all(is_inside)
}
