//! View-dependent refinement of a single height map.

use crate::{baked, generators::*, mock_renderer::*, oracle::*, random::Random};
use bevy_progressive_mesh::terrain::{
    BakedTerrain, EditableTerrain, Front, HeightField, TerrainView,
};
use glam::{Vec2, Vec3};
use std::sync::{Arc, LazyLock};

/// Five tiles by three.
static HILLS: LazyLock<Arc<BakedTerrain>> = LazyLock::new(|| baked(landscape(270, 150, 1)));

/// The point `altitude` above the ground, or above the nearest border.
pub fn above_ground(field: &HeightField, x: f32, z: f32, altitude: f32) -> Vec3 {
    let point = Vec2::new(x, z).clamp(Vec2::ZERO, field.size());
    let over_hole = field.bounds().center().y;
    Vec3::new(
        x,
        field.height_at(point.x, point.y).unwrap_or(over_hole) + altitude,
        z,
    )
}

pub fn random_position(field: &HeightField, random: &mut Random) -> Vec3 {
    let [x, z] = field
        .size()
        .to_array()
        .map(|side| random.between(-0.1, 1.1) * side);
    above_ground(field, x, z, random.between(-2.0, 30.0) * field.cell_size())
}

/// Checks each refinement step of a camera that moves, turns and teleports at random. Some steps have
/// a second view, and odd seeds give the terrain a non-uniform scale.
pub fn check_random_flight(terrain: &Arc<BakedTerrain>, seed: u64, steps: usize) {
    let field = terrain.field();
    let mut random = Random::new(seed);
    let mut renderer = MockRenderer::new(terrain.clone());
    let mut position = random_position(field, &mut random);
    let mut direction = Vec3::X;
    let screen_height = random.between(60.0, 300.0);
    let scale = [Vec3::ONE, Vec3::new(0.5, 3.0, -2.0)][seed as usize % 2];
    for _ in 0..steps {
        match random.below(5) {
            0 => position = random_position(field, &mut random),
            1 => direction = random.point(),
            _ => position += random.point() * 8.0 * field.cell_size(),
        }
        let mut views = vec![camera(position, direction, screen_height).with_scale(scale)];
        match random.below(8) {
            0 => views.push(camera(
                random_position(field, &mut random),
                random.point(),
                screen_height,
            )),
            1 => views.push(TerrainView::new(Vec3::ZERO, 0.0, random.between(3.0, 30.0))),
            _ => {}
        }
        renderer.advance(&views);
        // Otherwise one geomorph follows straight on another.
        if random.below(2) == 0 {
            renderer.assert_within_tolerance(&views);
        }
    }
}

#[test]
fn a_random_camera_sees_no_crack_no_pop_and_no_more_than_its_error() {
    for seed in 0..4 {
        check_random_flight(&HILLS, seed, 25);
    }
}

#[test]
fn random_flights_over_noise_terraces_and_narrow_strips() {
    let fields = [
        field_from_fn(40, 33, 2.0, |x, z| noise([x, z], 1) * 9.0),
        field_from_fn(140, 40, 4.0, |x, z| (hills(x, z, 2) / 20.0).floor() * 20.0),
        landscape(400, 2, 3),
        landscape(3, 300, 4),
        landscape(131, 20, 5).with_locked_border(true),
        landscape(2, 2, 6),
        // More than one tile of the level above the leaves, with a last column of one cell.
        landscape(1090, 70, 7),
    ];
    for (field, seed) in fields.into_iter().zip(10..) {
        check_random_flight(&baked(field), seed, 30);
    }
}

#[test]
fn a_cliff_across_a_tile_border_never_cracks() {
    let border = Front::new(HILLS.clone()).chunk_cells();
    // One runs along the border, and one crosses it at a slant.
    for slant in [0, 1] {
        let is_high = |x: usize, z: usize| x + slant * z / 2 > border + slant * 10;
        let height = |x, z| hills(x, z, 7) / 4.0 + 1000.0 * f32::from(is_high(x, z));
        check_random_flight(
            &baked(field_from_fn(200, 50, 10.0, height)),
            20 + slant as u64,
            30,
        );
    }
}

#[test]
fn a_still_camera_gets_one_resting_update_and_then_none() {
    let mut renderer = MockRenderer::new(HILLS.clone());
    let view = |x| camera(above_ground(HILLS.field(), x, 700.0, 30.0), Vec3::X, 300.0);
    let first = renderer.advance(&[view(100.0)]);
    assert!(!first.is_empty() && first.iter().all(|update| !update.is_moving()));
    assert!(renderer.advance(&[view(100.0)]).is_empty());

    let moved = renderer.advance(&[view(1500.0)]);
    assert!(
        moved
            .iter()
            .any(|update| update.live_triangles < update.triangles.len())
    );
    let resting = renderer.advance(&[view(1500.0)]);
    assert!(!resting.is_empty());
    for chunk in resting {
        assert!(!chunk.is_moving());
        assert_eq!(chunk.live_triangles, chunk.triangles.len());
    }
    assert!(renderer.advance(&[view(1500.0)]).is_empty());
    // The same view twice is a new list, so the mesh is cut again.
    assert!(renderer.advance(&[view(1500.0); 2]).is_empty());
}

#[test]
fn hysteresis_keeps_the_mesh_still_under_a_jittering_camera() {
    let mut renderer = MockRenderer::new(HILLS.clone());
    let view = |screen_height| {
        camera(
            above_ground(HILLS.field(), 100.0, 700.0, 30.0),
            Vec3::X,
            screen_height,
        )
    };
    for screen_height in [300.0, 290.0, 300.0, 290.0] {
        renderer.advance(&[view(screen_height)]);
    }
    assert!(renderer.advance(&[view(300.0)]).is_empty());
    assert!(renderer.advance(&[view(290.0)]).is_empty());
}

#[test]
fn no_views_and_broken_views_leave_the_mesh_as_it_is() {
    let mut renderer = MockRenderer::new(HILLS.clone());
    assert!(!renderer.advance(&[]).is_empty(), "the base mesh is sent");
    renderer.advance(&[TerrainView::new(Vec3::ZERO, 0.01, 0.0)]);
    let before = canonical(&renderer.triangles_at_rest());
    renderer.advance(&[]);
    for broken in [
        TerrainView::new(Vec3::NAN, 0.01, 0.0),
        TerrainView::new(Vec3::ZERO, f32::NAN, 0.0),
        TerrainView::new(Vec3::ZERO, 0.01, -1.0),
        TerrainView::new(Vec3::ZERO, 0.01, 0.0).with_scale(Vec3::INFINITY),
    ] {
        assert!(renderer.advance(&[broken]).is_empty());
    }
    assert_eq!(before, canonical(&renderer.triangles_at_rest()));
}

#[test]
fn ground_coarsens_outside_the_frustum_and_far_away() {
    let middle = above_ground(HILLS.field(), 1350.0, 750.0, 50.0);
    let mut renderer = MockRenderer::new(HILLS.clone());
    // Counts the triangles on the -X side of the camera.
    let mut count_when_facing = |direction| {
        renderer.advance(&[camera(middle, direction, 500.0)]);
        let triangles = renderer.triangles_at_rest().into_iter();
        triangles.filter(|corners| corners[0].x < middle.x).count()
    };
    let (seen, unseen) = (count_when_facing(Vec3::NEG_X), count_when_facing(Vec3::X));
    assert!(unseen * 7 < seen, "{unseen} of {seen}");

    renderer.advance(&[TerrainView::new(Vec3::Y * 1e9, 0.01, 0.0)]);
    assert_eq!(renderer.refiner.triangle_count(), 2);
}

#[test]
fn a_small_move_updates_only_chunks_nearby() {
    let terrain = baked(landscape(1000, 64, 8));
    let mut renderer = MockRenderer::new(terrain.clone());
    let view = |x| TerrainView::new(above_ground(terrain.field(), x, 150.0, 20.0), 0.002, 0.0);
    renderer.advance(&[view(100.0)]);
    let updates = renderer.advance(&[view(100.5)]);
    assert!(!updates.is_empty() && updates.len() < renderer.chunks.len());
    assert!(updates.iter().all(|update| update.bounds.max.x < 5000.0));
}

#[test]
fn an_orthographic_view_takes_about_the_triangles_of_the_fixed_error_mesh() {
    for (error, most) in [(0.0, 1.0), (1.0, 1.01), (5.0, 1.2)] {
        let mut renderer = MockRenderer::new(HILLS.clone());
        let view = TerrainView::new(Vec3::ZERO, 0.0, error);
        renderer.advance(&[view]);
        renderer.assert_within_tolerance(&[view]);
        let fixed = HILLS.mesh_within(error).triangles.len();
        let ratio = renderer.refiner.triangle_count() as f32 / fixed as f32;
        assert!((0.99..=most).contains(&ratio), "{ratio} at {error}");
    }
}

#[test]
fn ground_comes_in_the_first_step_and_detail_from_the_camera_outward() {
    let field = landscape(700, 260, 9);
    let mut renderer = MockRenderer::of(&EditableTerrain::new(field.clone()), field.clone());
    let view = TerrainView::new(above_ground(&field, 100.0, 100.0, 20.0), 0.0001, 0.0);
    // The step in which the nearest tile, and the furthest, last changes.
    let (mut steps, mut last_changes) = (0, [0; 2]);
    while steps == 0 || renderer.refiner.has_work() {
        let updates = step(&mut renderer.refiner, &[view]);
        renderer.show(&updates);
        assert!(steps > 0 || renderer.refiner.triangle_count() <= 2 * 11 * 5);
        let moved = updates.iter().flat_map(|it| it.from.iter().zip(&it.to));
        for (point, _) in moved.filter(|(from, to)| from != to) {
            let is_in = [point.x.max(point.z) < 600.0, point.x > 6400.0];
            (0..2)
                .filter(|&it| is_in[it])
                .for_each(|it| last_changes[it] = steps);
        }
        steps += 1;
    }
    assert!(
        (1..=4).contains(&last_changes[0]) && last_changes[1] > 8,
        "{last_changes:?}"
    );
    renderer.assert_within_tolerance(&[view]);
}

#[test]
fn the_error_holds_all_through_a_geomorph() {
    let mut renderer = MockRenderer::new(HILLS.clone());
    for error in [6.0, 2.0, 6.0] {
        renderer.advance(&[TerrainView::new(Vec3::ZERO, 0.0, error)]);
        assert!(max_sample_error(HILLS.field(), &renderer.triangles(0.5)) <= 6.001);
    }
}

#[test]
fn a_triangle_limit_is_kept_and_refinement_resumes_once_it_is_lifted() {
    const LIMIT: usize = 1500;
    let mut renderer = MockRenderer::new(HILLS.clone());
    renderer.refiner.limit_triangles(LIMIT);
    renderer.checks_pops = false;
    let view = |x| camera(above_ground(HILLS.field(), x, 700.0, 30.0), Vec3::X, 600.0);
    for x in [100.0, 100.0, 1200.0, 1200.0, 1200.0, 500.0] {
        renderer.advance(&[view(x)]);
        assert!(renderer.refiner.is_starved());
        let drawn = renderer.triangles(0.5).len();
        assert!(
            (LIMIT * 9 / 10..=LIMIT).contains(&drawn),
            "{drawn} at x = {x}"
        );
    }

    renderer.refiner.limit_triangles(usize::MAX);
    renderer.advance(&[view(500.0)]);
    assert!(!renderer.refiner.is_starved());
    renderer.assert_within_tolerance(&[view(500.0)]);
}

#[test]
fn a_front_moves_to_another_thread() {
    use std::panic::{RefUnwindSafe, UnwindSafe};
    fn is_plain<T: Sync + UnwindSafe + RefUnwindSafe>(_: &T) {}
    let mut front = Front::new(HILLS.clone());
    is_plain(&front);
    let task = std::thread::spawn(move || front.advance(&[]));
    assert!(!task.join().unwrap().is_empty());
}
