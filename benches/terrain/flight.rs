//! View-dependent refinement on a low flight at one pixel of error, compared with chunked LOD: the
//! best single level for each chunk.

use crate::{common::*, generators::camera};
use bevy_progressive_mesh::{
    mesh::Bounds,
    terrain::{BakedTerrain, Front, HeightField, TerrainView},
};
use glam::{Vec2, Vec3, Vec3Swizzles};
use std::{f32::consts::TAU, sync::Arc, time::Instant};

/// The refinement steps in one flight.
const STEPS: usize = 400;
const SCREEN_HEIGHT: f32 = 1080.0;
/// Above the ground.
const ALTITUDE_IN_CELLS: f32 = 2.0;
/// The ratio between the errors of consecutive single levels.
const LEVEL_RATIO: f32 = 1.1;
const PEER_CHUNK_CELLS: usize = 128;

pub fn print_table<'a>(terrains: impl IntoIterator<Item = (&'a str, &'a Arc<BakedTerrain>)>) {
    print_heading(&[
        "Map",
        "Triangles drawn",
        "Single levels",
        "Ratio",
        "Whole mesh",
        "Triangles sent",
        "Chunks drawn",
        "Median step, ms",
    ]);
    for (name, terrain) in terrains {
        let mut front = Front::new(terrain.clone());
        let levels = SingleLevels::new(terrain);
        let mut chunks = vec![(Bounds::default(), 0); front.chunk_count()];
        let [mut drawn, mut single, mut whole, mut sent, mut draws] = [0; 5];
        let mut seconds = Vec::new();
        for step in 0..STEPS {
            let view = view_at(terrain.field(), step);
            let start = Instant::now();
            let updates = front.advance(&[view]);
            seconds.push(start.elapsed().as_secs_f64());
            for update in &updates {
                chunks[update.chunk.0 as usize] = (update.bounds, update.triangles.len());
                sent += update.triangles.len();
            }
            let visible = chunks
                .iter()
                .filter(|(bounds, triangles)| *triangles > 0 && intersects_frustum(&view, bounds));
            draws += visible.clone().count();
            drawn += visible.map(|(_, triangles)| triangles).sum::<usize>();
            single += levels.triangles_for(&view);
            whole += front.triangle_count();
        }
        print_row(&[
            name.to_owned(),
            (drawn / STEPS).to_string(),
            (single / STEPS).to_string(),
            figure(drawn as f64 / single as f64),
            (whole / STEPS).to_string(),
            (sent / STEPS).to_string(),
            (draws / STEPS).to_string(),
            figure(median(seconds) * 1e3),
        ]);
    }
}

/// The camera circles the center of the map once, looking ahead and a little down.
fn view_at(field: &HeightField, step: usize) -> TerrainView {
    let outward = Vec2::from_angle(TAU * step as f32 / STEPS as f32);
    let point = field.size() * (0.5 + 0.3 * outward);
    let ahead = outward.perp();
    let ground = field.height_at(point.x, point.y).unwrap_or_default();
    let height = ground + ALTITUDE_IN_CELLS * field.cell_size();
    let position = Vec3::new(point.x, height, point.y);
    camera(position, Vec3::new(ahead.x, -0.15, ahead.y), SCREEN_HEIGHT)
}

fn intersects_frustum(view: &TerrainView, bounds: &Bounds) -> bool {
    view.planes.iter().all(|plane| {
        let furthest = Vec3::select(plane.truncate().cmpgt(Vec3::ZERO), bounds.max, bounds.min);
        plane.dot(furthest.extend(1.0)) >= 0.0
    })
}

/// Fixed-error meshes of the same hierarchy, counted chunk by chunk. No triangles are added to stitch them.
struct SingleLevels {
    /// The samples of each chunk, and the box around them.
    chunks: Vec<(Vec<Vec3>, Bounds)>,
    /// In order of rising error: the error of a level, and its triangle count in each chunk.
    levels: Vec<(f32, Vec<usize>)>,
}

impl SingleLevels {
    fn new(terrain: &BakedTerrain) -> Self {
        let field = terrain.field();
        let chunks_per_row = (field.columns() - 1).div_ceil(PEER_CHUNK_CELLS);
        let side = PEER_CHUNK_CELLS as f32 * field.cell_size();
        let chunk_of = |[a, b, c]: [Vec3; 3]| {
            let centroid = (a + b + c) / (3.0 * side);
            centroid.z as usize * chunks_per_row + centroid.x as usize
        };
        let chunk_count = chunks_per_row * (field.rows() - 1).div_ceil(PEER_CHUNK_CELLS);
        let mut samples = vec![Vec::new(); chunk_count];
        // Samples on the far border are clamped into the last chunk.
        let inner = (field.size() - 0.5 * field.cell_size())
            .extend(f32::MAX)
            .xzy();
        for sample in field.to_mesh().positions {
            samples[chunk_of([sample.min(inner); 3])].push(sample);
        }
        let mut levels = Vec::new();
        let mut error = field.cell_size() * 1e-3;
        while error < field.bounds().diagonal() {
            let mesh = terrain.mesh_within(error);
            let mut counts = vec![0; chunk_count];
            for triangle in &mesh.triangles {
                counts[chunk_of(triangle.map(|index| mesh.positions[index as usize]))] += 1;
            }
            levels.push((error, counts));
            error *= LEVEL_RATIO;
        }
        let with_bounds = |samples: Vec<Vec3>| {
            let bounds = Bounds::around(samples.iter().copied());
            (samples, bounds)
        };
        Self {
            chunks: samples.into_iter().map(with_bounds).collect(),
            levels,
        }
    }

    /// Each chunk takes the error that its nearest sample in view allows, rounded up to a level.
    /// One with no sample in view costs nothing.
    fn triangles_for(&self, view: &TerrainView) -> usize {
        let is_visible = |sample: &&Vec3| {
            view.planes
                .iter()
                .all(|plane| plane.dot(sample.extend(1.0)) >= 0.0)
        };
        let triangles = |(chunk, (samples, _)): (usize, &(Vec<Vec3>, Bounds))| {
            let distances = samples
                .iter()
                .filter(is_visible)
                .map(|sample| sample.distance(view.position));
            let allowed = view.per_distance * distances.reduce(f32::min)?;
            let level = self.levels.partition_point(|level| level.0 < allowed);
            Some(self.levels[level].1[chunk])
        };
        let near_view = self
            .chunks
            .iter()
            .enumerate()
            .filter(|(_, (_, bounds))| intersects_frustum(view, bounds));
        near_view.filter_map(triangles).sum()
    }
}
