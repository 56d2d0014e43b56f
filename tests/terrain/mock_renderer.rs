//! Holds a refiner's chunks as a renderer would, and checks every refinement step for cracks and pops.

use crate::oracle::*;
use bevy_progressive_mesh::terrain::{
    BakedTerrain, ChunkId, ChunkUpdate, EditableTerrain, HeightField, Refiner, TerrainView,
};
use glam::Vec3;
use std::{
    collections::BTreeMap,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

pub struct MockRenderer {
    pub refiner: Refiner,
    /// What is to be drawn.
    pub field: HeightField,
    pub chunks: BTreeMap<ChunkId, ChunkUpdate>,
    /// Off where a triangle limit leaves no room for a geomorph's pieces.
    pub checks_pops: bool,
}

/// One step as a game takes it, which loads only so much.
pub fn step(refiner: &mut Refiner, views: &[TerrainView]) -> Vec<ChunkUpdate> {
    match pin!(refiner.step(views)).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(updates) => updates,
        Poll::Pending => unreachable!("no test's reader waits"),
    }
}

impl MockRenderer {
    pub fn new(terrain: Arc<BakedTerrain>) -> Self {
        let terrain = EditableTerrain::from_baked(terrain);
        Self::of(&terrain, terrain.field().clone())
    }

    pub fn of(terrain: &EditableTerrain, field: HeightField) -> Self {
        Self {
            refiner: Refiner::new(terrain),
            field,
            chunks: BTreeMap::new(),
            checks_pops: true,
        }
    }

    /// The next step shows the edits of a single height map.
    pub fn follow(&mut self, terrain: &EditableTerrain) {
        self.refiner.follow(terrain);
        self.field = terrain.field().clone();
    }

    /// Runs a step that loads all that it needs, checks it, and returns its updates.
    pub fn advance(&mut self, views: &[TerrainView]) -> Vec<ChunkUpdate> {
        let updates = self.refiner.advance(views);
        self.show(&updates);
        updates
    }

    /// Checks a step's geomorph at both ends and in between.
    pub fn show(&mut self, updates: &[ChunkUpdate]) {
        let before = self.triangles(1.0);
        for update in updates {
            let (min, max) = (update.bounds.min, update.bounds.max);
            let mut positions = update.from.iter().chain(&update.to);
            assert!(positions.all(|&position| position.clamp(min, max) == position));
            // Vertices only rise and sink, so no triangle can flip on the way.
            assert!(
                update
                    .from
                    .iter()
                    .zip(&update.to)
                    .all(|(a, b)| a.with_y(b.y) == *b)
            );
            self.chunks.insert(update.chunk, update.clone());
        }
        self.chunks.retain(|_, chunk| !chunk.triangles.is_empty());
        let is_updated =
            |chunk: &ChunkUpdate| updates.iter().any(|update| update.chunk == chunk.chunk);
        let mut chunks = self.chunks.values();
        assert!(chunks.all(|chunk| is_updated(chunk) || !chunk.is_moving()));

        if self.checks_pops && !updates.is_empty() {
            assert_same_surface(&before, &self.triangles(0.0));
        }
        assert_watertight(&self.field, &self.triangles(0.37));
        let reported = self.chunks.values().map(|chunk| chunk.live_triangles);
        assert_eq!(self.refiner.triangle_count(), reported.sum::<usize>());
    }

    /// All triangles at this blend.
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

    /// Ends the geomorph, and checks that the mesh is valid.
    pub fn triangles_at_rest(&mut self) -> Vec<Corners> {
        self.advance(&[]);
        let triangles = self.triangles(1.0);
        assert_valid(&self.field, &triangles);
        assert_eq!(triangles.len(), self.refiner.triangle_count());
        triangles
    }

    /// At rest, no sample and no edge crossing has more error than any view allows there.
    pub fn assert_within_tolerance(&mut self, views: &[TerrainView]) {
        let triangles = self.triangles_at_rest();
        let field = &self.field;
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
