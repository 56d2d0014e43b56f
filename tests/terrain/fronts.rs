//! Refinement by view.

use crate::{baked, oracle::*, random::Random, scenery::*, screen::*};
use bevy_progressive_mesh::terrain::{BakedTerrain, Front, HeightField, TerrainView};
use glam::Vec3;
use std::sync::{Arc, LazyLock};

/// Three chunks by two.
static HILLS: LazyLock<Arc<BakedTerrain>> = LazyLock::new(|| baked(landscape(270, 150, 1)));

fn over(field: &HeightField, x: f32, z: f32, altitude: f32) -> Vec3 {
    let size = field.size();
    let ground = field.height_at(x.clamp(0.0, size.x), z.clamp(0.0, size.y));
    Vec3::new(x, ground.unwrap() + altitude, z)
}

fn anywhere(field: &HeightField, random: &mut Random) -> Vec3 {
    let [x, z] = (field.size().to_array()).map(|side| random.between(-0.1, 1.1) * side);
    over(field, x, z, random.between(-2.0, 30.0) * field.cell_size())
}

/// Steps, turns and teleports, with now and then a second camera or an uneven scale.
fn wander(terrain: &Arc<BakedTerrain>, seed: u64, epochs: usize) {
    let (field, mut random) = (terrain.field(), Random::new(seed));
    let mut screen = Screen::new(terrain.clone());
    let (mut position, mut direction) = (anywhere(field, &mut random), Vec3::X);
    let lines = random.between(60.0, 300.0);
    let scale = [Vec3::ONE, Vec3::new(0.5, 3.0, -2.0)][seed as usize % 2];
    for _ in 0..epochs {
        match random.below(5) {
            0 => position = anywhere(field, &mut random),
            1 => direction = random.point(),
            _ => position += random.point() * 8.0 * field.cell_size(),
        }
        let mut views = vec![camera(position, direction, lines).with_scale(scale)];
        match random.below(8) {
            0 => views.push(camera(anywhere(field, &mut random), random.point(), lines)),
            1 => views.push(TerrainView::new(Vec3::ZERO, 0.0, random.between(3.0, 30.0))),
            _ => {}
        }
        screen.advance(&views);
        screen.assert_within(&views);
    }
}

#[test]
fn a_random_camera_sees_no_crack_no_pop_and_no_more_than_its_error() {
    for seed in 0..4 {
        wander(&HILLS, seed, 25);
    }
}

#[test]
fn so_does_one_over_noise_terraces_and_narrow_strips() {
    let fields = [
        field_of(40, 33, 2.0, |x, z| noise([x, z], 1) * 9.0),
        field_of(140, 40, 4.0, |x, z| (hills(x, z, 2) / 20.0).floor() * 20.0),
        landscape(400, 2, 3),
        landscape(3, 300, 4),
        landscape(131, 20, 5).with_locked_border(true),
        landscape(2, 2, 6),
    ];
    for (field, seed) in fields.into_iter().zip(10..) {
        wander(&baked(field), seed, 30);
    }
}

#[test]
fn a_cliff_across_a_chunk_border_never_opens() {
    let border = Front::new(HILLS.clone()).chunk_cells();
    // One runs along the border, and one crosses it at a slant.
    for slant in [0, 1] {
        let is_high = |x: usize, z: usize| x + slant * z / 2 > border + slant * 10;
        let height = |x, z| hills(x, z, 7) / 4.0 + 1000.0 * f32::from(is_high(x, z));
        wander(
            &baked(field_of(200, 50, 10.0, height)),
            20 + slant as u64,
            30,
        );
    }
}

#[test]
fn a_still_camera_gets_one_resting_update_and_then_none() {
    let mut screen = Screen::new(HILLS.clone());
    let view = |x| camera(over(HILLS.field(), x, 700.0, 30.0), Vec3::X, 300.0);
    let first = screen.advance(&[view(100.0)]);
    assert!(!first.is_empty() && first.iter().all(|it| !it.is_moving()));
    assert!(screen.advance(&[view(100.0)]).is_empty());

    let moved = screen.advance(&[view(1500.0)]);
    assert!(
        moved
            .iter()
            .any(|it| it.live_triangles < it.triangles.len())
    );
    let resting = screen.advance(&[view(1500.0)]);
    assert!(!resting.is_empty());
    for chunk in resting {
        assert!(!chunk.is_moving());
        assert_eq!(chunk.live_triangles, chunk.triangles.len());
    }
    assert!(screen.advance(&[view(1500.0)]).is_empty());
    // The same view twice is a new list, so the front is examined again.
    assert!(screen.advance(&[view(1500.0); 2]).is_empty());
}

#[test]
fn a_trembling_camera_comes_to_rest() {
    let mut screen = Screen::new(HILLS.clone());
    let view = |lines| camera(over(HILLS.field(), 100.0, 700.0, 30.0), Vec3::X, lines);
    for lines in [300.0, 290.0, 300.0, 290.0] {
        screen.advance(&[view(lines)]);
    }
    assert!(screen.advance(&[view(300.0)]).is_empty());
    assert!(screen.advance(&[view(290.0)]).is_empty());
}

#[test]
fn no_views_and_broken_views_leave_the_front_as_it_is() {
    let mut screen = Screen::new(HILLS.clone());
    assert!(!screen.advance(&[]).is_empty(), "the base mesh is sent");
    screen.advance(&[TerrainView::new(Vec3::ZERO, 0.01, 0.0)]);
    let before = canonical(&screen.settled());
    screen.advance(&[]);
    for broken in [
        TerrainView::new(Vec3::NAN, 0.01, 0.0),
        TerrainView::new(Vec3::ZERO, f32::NAN, 0.0),
        TerrainView::new(Vec3::ZERO, 0.01, -1.0),
        TerrainView::new(Vec3::ZERO, 0.01, 0.0).with_scale(Vec3::INFINITY),
    ] {
        assert!(screen.advance(&[broken]).is_empty());
    }
    assert_eq!(before, canonical(&screen.settled()));
}

#[test]
fn ground_out_of_view_goes_coarse_and_detail_is_given_back() {
    let middle = over(HILLS.field(), 1350.0, 750.0, 50.0);
    let mut screen = Screen::new(HILLS.clone());
    let mut behind_x = |direction| {
        screen.advance(&[camera(middle, direction, 500.0)]);
        let triangles = screen.settled().into_iter();
        triangles.filter(|it| it[0].x < middle.x).count()
    };
    let (seen, unseen) = (behind_x(Vec3::NEG_X), behind_x(Vec3::X));
    assert!(unseen * 2 < seen, "{unseen} of {seen}");

    screen.advance(&[TerrainView::new(Vec3::Y * 1e9, 0.01, 0.0)]);
    let base = Front::new(HILLS.clone()).triangle_count();
    assert_eq!(screen.front.triangle_count(), base);
}

#[test]
fn a_small_step_updates_only_chunks_nearby() {
    let terrain = baked(landscape(1000, 30, 8));
    let mut screen = Screen::new(terrain.clone());
    let view = |x| TerrainView::new(over(terrain.field(), x, 150.0, 20.0), 0.01, 0.0);
    screen.advance(&[view(100.0)]);
    let updates = screen.advance(&[view(110.0)]);
    assert!((1..=screen.front.chunk_count() / 2).contains(&updates.len()));
}

#[test]
fn an_orthographic_view_gives_the_fixed_error_mesh() {
    for error in [0.0, 5.0] {
        let mut screen = Screen::new(HILLS.clone());
        screen.advance(&[TerrainView::new(Vec3::ZERO, 0.0, error)]);
        let fixed = corners_of(&HILLS.mesh_within(error));
        assert!(canonical(&screen.settled()) == canonical(&fixed));
    }
}

#[test]
fn a_front_moves_to_another_thread() {
    let mut front = Front::new(HILLS.clone());
    let task = std::thread::spawn(move || front.advance(&[]));
    assert!(!task.join().unwrap().is_empty());
}
