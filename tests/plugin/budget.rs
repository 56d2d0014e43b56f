//! The triangle budget.

use crate::{
    stage::{Stage, ball, to_mesh},
    terrain::{hills, spawn_terrain},
    warnings,
};
use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;

/// A field of balls from the origin along -Z, and a camera at its start.
fn crowd(stage: &mut Stage, count: usize) -> (Entity, Vec<Entity>) {
    let first = stage.auto_lod(to_mesh(&ball()));
    let balls = (0..count).map(|index| {
        let ball = stage.entity_mut(first).clone_and_spawn();
        let place = Vec3::new((index % 10) as f32 - 4.5, 0.0, -((index / 10) as f32)) * 4.0;
        stage.put(ball, Transform::from_translation(place));
        ball
    });
    let balls = balls.collect();
    stage.despawn(first);
    (stage.camera(6.0), balls)
}

fn details(stage: &Stage, entities: &[Entity]) -> Vec<f32> {
    let detail = |&entity| stage.state(entity).level() as f32 + stage.state(entity).blend();
    entities.iter().map(detail).collect()
}

fn largest_change(before: &[f32], after: &[f32]) -> f32 {
    before
        .iter()
        .zip(after)
        .fold(0.0, |max, (old, new)| max.max((old - new).abs()))
}

#[test]
fn a_flight_holds_the_budget_in_every_frame_and_comes_to_rest() {
    const BUDGET: usize = 60_000;
    for geomorph in [true, false] {
        let mut stage = Stage::without_gpu();
        let settings = LodSettings::default()
            .with_pixel_error(0.25)
            .with_geomorph(geomorph);
        stage.insert_resource(settings.with_triangle_budget(BUDGET));
        let (camera, balls) = crowd(&mut stage, 400);
        stage.wall();
        stage.settle();
        let mut before = details(&stage, &balls);
        for frame in 0..700 {
            // It passes through some of the balls, and ends with a jump.
            let z = if frame < 690 {
                6.0 - 0.12 * frame as f32
            } else {
                40.0
            };
            stage.put(
                camera,
                Transform::from_xyz(2.0 * (frame as f32 * 0.02).sin(), 1.5, z),
            );
            stage.0.frame();
            let (drawn, now) = (stage.all_triangles(), details(&stage, &balls));
            assert!(drawn <= BUDGET, "frame {frame}: {drawn}");
            if frame > 0 && frame < 690 {
                assert!(drawn > BUDGET * 3 / 4, "frame {frame}: {drawn}");
                // The far balls are at a nearly constant distance, so only the budget changes their levels.
                let change = largest_change(&before[300..], &now[300..]);
                assert!(!geomorph || change < 0.6, "frame {frame}: {change}");
            }
            before = now;
        }
        stage.settle();
        let rested = details(&stage, &balls);
        stage.run_frames(50);
        assert_eq!(details(&stage, &balls), rested);
    }
}

#[test]
fn a_budget_blends_in_and_out_and_one_that_is_met_changes_nothing() {
    let mut stage = Stage::without_gpu();
    let (_, balls) = crowd(&mut stage, 100);
    stage.settle();
    let (free, unbound) = (stage.all_triangles(), details(&stage, &balls));
    stage.settings().triangle_budget = Some(free + free / 50);
    stage.settle();
    assert_eq!(details(&stage, &balls), unbound);

    for (budget, expected) in [
        (Some(free / 5), free / 7..free / 5 + 1),
        (None, free * 9 / 10..free + 1),
    ] {
        stage.settings().triangle_budget = budget;
        for frame in 0..250 {
            let before = details(&stage, &balls);
            stage.0.frame();
            let change = largest_change(&before, &details(&stage, &balls));
            assert!(change < 0.4, "{budget:?}, frame {frame}: {change}");
        }
        assert!(expected.contains(&stage.all_triangles()), "{budget:?}");
    }
}

#[test]
fn a_budget_below_the_base_meshes_draws_those_and_says_so_once() {
    let mut stage = Stage::without_gpu();
    stage.insert_resource(
        LodSettings::default()
            .with_pixel_error(0.0)
            .with_triangle_budget(17),
    );
    let (camera, balls) = crowd(&mut stage, 30);
    let inside = *stage.get::<Transform>(balls[0]).unwrap();
    stage.put(camera, inside).settle();
    let drawn = stage.all_triangles();
    for &ball in &balls {
        stage.put(ball, LodOverride::forced(usize::MAX, 0.0));
    }
    stage.settle();
    assert_eq!(drawn, stage.all_triangles());
    assert_eq!(warnings::about("budget of 17 ").len(), 1);
}

#[test]
fn a_terrain_shares_the_budget_in_every_frame() {
    const BUDGET: usize = 30_000;
    let mut stage = Stage::without_gpu();
    stage.insert_resource(
        LodSettings::default()
            .with_pixel_error(0.1)
            .with_triangle_budget(BUDGET),
    );
    let (camera, balls) = crowd(&mut stage, 50);
    let terrain = stage.add_asset(Terrain::new(hills(257)));
    let terrain = spawn_terrain(&mut stage, terrain);
    stage
        .put(terrain, Transform::from_xyz(-128.0, -40.0, -200.0))
        .settle();
    for frame in 0..400 {
        let pose = Transform::from_xyz(0.0, 4.0, 6.0 - 0.2 * frame as f32);
        stage.put(
            camera,
            pose.with_rotation(Quat::from_euler(
                EulerRot::YXZ,
                0.02 * frame as f32,
                -0.4,
                0.0,
            )),
        );
        stage.0.frame();
        std::thread::sleep(std::time::Duration::from_millis(2));
        assert!(
            stage.all_triangles() <= BUDGET,
            "frame {frame}: {}",
            stage.all_triangles()
        );
    }
    stage.settle();
    let (drawn, of_terrain) = (stage.all_triangles(), stage.triangles(terrain));
    assert!(
        drawn > BUDGET * 6 / 10 && of_terrain > BUDGET / 5,
        "{drawn}, {of_terrain}"
    );
    assert!(stage.state(balls[0]).level() > 0);
    for _ in 0..50 {
        stage.0.frame();
        assert_eq!(stage.all_triangles(), drawn);
    }
}

/// Selection skips most entities in most frames. Each ball has a twin whose transform is marked as changed in every
/// frame, so that it is never skipped.
#[test]
fn skipping_an_entity_in_selection_never_changes_what_it_draws() {
    let mut stage = Stage::without_gpu();
    stage.settings().triangle_budget = Some(usize::MAX);
    let (camera, balls) = crowd(&mut stage, 60);
    let twins: Vec<_> = balls
        .iter()
        .map(|&ball| stage.entity_mut(ball).clone_and_spawn())
        .collect();
    let mut random = crate::shapes::Random::new(5);
    for pair in balls.iter().zip(&twins) {
        let (scale, bias) = (
            random.point().abs() * 3.0,
            0.3 + 2.0 * random.point().x.abs(),
        );
        for &entity in [pair.0, pair.1] {
            stage.get_mut::<Transform>(entity).unwrap().scale = scale;
            stage.put(entity, LodOverride::default().with_bias(bias));
        }
    }
    for geomorph in [true, false] {
        stage.settings().geomorph = geomorph;
        stage.settle();
        let (mut velocity, mut frames_with_changes) = (Vec3::ZERO, 0);
        for frame in 0..400 {
            velocity = 0.95 * velocity + 0.2 * random.point();
            stage.get_mut::<Transform>(camera).unwrap().translation += velocity;
            for &twin in &twins {
                stage.get_mut::<Transform>(twin).unwrap().set_changed();
            }
            let before = details(&stage, &balls);
            stage.0.frame();
            let after = details(&stage, &balls);
            assert_eq!(after, details(&stage, &twins), "frame {frame}");
            frames_with_changes += usize::from(after != before);
        }
        assert!(frames_with_changes > 50, "{frames_with_changes}");
    }
}
