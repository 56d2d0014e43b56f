//! The triangle budget.

use crate::{
    reports::measured,
    shapes,
    stage::{Setup, Stage, ball, to_mesh},
    terrain::{hills, spawn_terrain},
    warnings,
};
use bevy::{ecs::entity_disabling::Disabled, prelude::*};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, prelude::*};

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
    // Under the budget the pixel error moves too, and near the camera the limit on it takes over.
    for (geomorph, budget, max) in [
        (true, None, None),
        (false, None, None),
        (true, Some(70_000), None),
        (true, Some(9000), Some(3.0)),
    ] {
        let settings = LodSettings::default()
            .with_geomorph(geomorph)
            .with_pixel_error(0.5);
        stage.insert_resource(
            settings
                .with_triangle_budget(budget)
                .with_max_pixel_error(max),
        );
        stage.put(camera, Transform::default()).settle();
        let (mut velocity, mut frames_with_changes) = (Vec3::ZERO, 0);
        for frame in 0..400 {
            velocity = 0.95 * velocity + 0.2 * random.point();
            let mut pose = stage.get_mut::<Transform>(camera).unwrap();
            // It moves, then turns, then does both.
            if frame / 50 % 3 != 1 {
                pose.translation += velocity;
            }
            if frame / 50 % 3 != 0 {
                pose.rotate_y(0.1 * velocity.x);
            }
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

fn with_diagnostics(settings: LodSettings) -> Stage {
    let mut stage = Setup {
        draws: false,
        size: UVec2::splat(720),
        extend: |app| _ = app.add_plugins(LodDiagnosticsPlugin::default()),
        ..default()
    }
    .start();
    stage.insert_resource(settings);
    stage
}

/// A cave of 20,480 triangles in two parts around the camera, and three balls near it. Returns the parts and the balls.
fn cave_with_props(stage: &mut Stage) -> (Vec<Entity>, Vec<Entity>) {
    let cave = shapes::in_two_materials(&shapes::bumpy(shapes::icosphere(5), 0.3, 2));
    let settings = BakeSettings::from_ron(crate::files::QUICK).unwrap();
    let baked = bevy_progressive_mesh::bake(&cave, &settings, &default()).unwrap();
    let feed = stage
        .resource::<bevy_progressive_mesh::MeshFeeds>()
        .open("cave");
    feed.push(baked.to_bytes());
    let root = stage
        .spawn((
            WorldAssetRoot(feed.scene()),
            Transform::from_scale(Vec3::splat(30.0)),
        ))
        .id();
    let (_, props) = crowd(stage, 3);
    stage.settle_when(|world| world.entity(root).contains::<Children>());
    (stage.meshes_under(root), props)
}

#[test]
fn what_a_large_mesh_cannot_use_is_spent_on_the_others() {
    let mut stage = with_diagnostics(default());
    let (cave, props) = cave_with_props(&mut stage);
    let (free, unbound) = (stage.all_triangles(), details(&stage, &props));
    assert_eq!(details(&stage, &cave), [0.0; 2]);

    // The first leaves no room for the cave, and the second none for the balls beside it.
    for budget in [20_001, 20_700] {
        stage.settings().triangle_budget = Some(budget);
        for frame in 0..200 {
            let before = details(&stage, &cave);
            stage.0.frame();
            std::thread::sleep(std::time::Duration::from_millis(3));
            let now = details(&stage, &cave);
            assert!(
                now[0] == now[1] && largest_change(&before, &now) < 0.4,
                "frame {frame}: {before:?} to {now:?}"
            );
        }
        stage.settle();
        assert!(stage.all_triangles() <= budget);
        assert_eq!(
            (details(&stage, &cave), details(&stage, &props)),
            (vec![1.0; 2], unbound.clone())
        );
        assert!(measured(&stage, LodDiagnosticsPlugin::PIXEL_ERROR) > 4);
    }
    let warned = [
        warnings::about("budget of 20001 "),
        warnings::about("budget of 20700 "),
    ]
    .concat();
    assert!(
        warned.len() == 1 && warned[0].contains("max_pixel_error"),
        "{warned:?}"
    );

    stage.put(cave[0], Disabled).settings().triangle_budget = None;
    stage.settle();
    stage.run_frames(10);
    stage.entity_mut(cave[0]).remove::<Disabled>();
    stage.settle_when(|world| crate::common::drawn_triangles(world) == free);
    assert_eq!(measured(&stage, LodDiagnosticsPlugin::PIXEL_ERROR), 1);
}

#[test]
fn the_budget_holds_in_every_frame_as_things_come_and_go() {
    const BUDGET: usize = 22_000;
    let mut stage = with_diagnostics(
        LodSettings::default()
            .with_triangle_budget(BUDGET)
            .with_keep_unused_for(default()),
    );
    let (cave, mut props) = cave_with_props(&mut stage);
    let camera = stage
        .query_filtered::<Entity, With<Camera>>()
        .single(&stage)
        .unwrap();
    let mut random = shapes::Random::new(3);
    let mut cave_levels = std::collections::BTreeSet::new();
    for frame in 0..1500 {
        let prop = props[random.below(props.len())];
        match random.below(60) {
            0..3 if props.len() < 12 => props.push(stage.entity_mut(props[0]).clone_and_spawn()),
            3 | 4 if prop != props[0] => {
                props.retain(|&other| other != prop);
                stage.despawn(prop);
            }
            5 if prop != props[0] => _ = stage.put(prop, Disabled),
            6..9 => _ = stage.entity_mut(prop).remove::<Disabled>(),
            9 => {
                _ = stage.put(
                    prop,
                    [Visibility::Hidden, Visibility::Inherited][random.below(2)],
                )
            }
            10..13 => _ = stage.put(prop, Transform::from_translation(8.0 * random.point())),
            13 => {
                _ = stage.put(
                    camera,
                    Transform::from_translation(random.point().map(|it| 150.0 * it.powi(5))),
                )
            }
            _ => stage.get_mut::<Transform>(camera).unwrap().translation *= 0.99,
        }
        stage.0.frame();
        assert!(
            stage.all_triangles() <= BUDGET,
            "frame {frame}: {}",
            stage.all_triangles()
        );
        let parts = details(&stage, &cave);
        assert_eq!(parts[0], parts[1], "frame {frame}");
        cave_levels.insert(parts[0] as usize);
    }
    assert!(
        cave_levels.contains(&0) && cave_levels.contains(&1),
        "{cave_levels:?}"
    );
}

#[test]
fn a_largest_pixel_error_wins_over_the_budget() {
    let mut stage = with_diagnostics(LodSettings::default().with_pixel_error(3.0));
    let (cave, props) = cave_with_props(&mut stage);
    let terrain = stage.add_asset(Terrain::new(hills(129)));
    let terrain = spawn_terrain(&mut stage, terrain);
    stage
        .put(terrain, Transform::from_xyz(-64.0, -30.0, -100.0))
        .settle();
    let all = [cave, props].concat();
    let (at_3_pixels, of_terrain) = (details(&stage, &all), stage.triangles(terrain));

    stage.settings().pixel_error = 0.2;
    stage.settle();
    assert!(details(&stage, &all) < at_3_pixels);
    stage.insert_resource(
        LodSettings::default()
            .with_pixel_error(0.2)
            .with_triangle_budget(100)
            .with_max_pixel_error(3.0),
    );
    stage.settle();
    assert_eq!(measured(&stage, LodDiagnosticsPlugin::PIXEL_ERROR), 3);
    assert!(largest_change(&details(&stage, &all), &at_3_pixels) < 0.2);
    assert!(stage.triangles(terrain) * 10 > of_terrain * 9);
}

#[test]
fn a_budget_keeps_only_the_levels_in_use_and_their_neighbors() {
    let [without, with] = [None, Some(usize::MAX)].map(|budget| {
        let settings = LodSettings::default().with_keep_unused_for(default());
        let mut stage = with_diagnostics(settings.with_triangle_budget(budget));
        let (camera, entity) = (stage.camera(2.0), stage.auto_lod(to_mesh(&ball())));
        stage.settle();
        assert!(
            stage
                .put(camera, Transform::from_xyz(0.0, 0.0, 200.0))
                .detail(entity)
                >= 3.0
        );
        measured(&stage, LodDiagnosticsPlugin::LEVEL_BYTES)
    });
    assert!(
        with == without && (1..to_mesh(&ball()).get_vertex_buffer_size()).contains(&with),
        "{with}"
    );
}

#[test]
fn an_odd_pixel_error_means_the_same_with_and_without_a_budget() {
    for (pixels, is_coarsest) in [
        (f32::INFINITY, true),
        (f32::MAX, true),
        (f32::NAN, false),
        (-1.0, false),
    ] {
        for (budget, max) in [
            (None, None),
            (Some(10_000), None),
            (Some(10_000), Some(f32::NAN)),
            (Some(10_000), Some(-2.0)),
        ] {
            let settings = LodSettings::default()
                .with_pixel_error(pixels)
                .with_max_pixel_error(max);
            let mut stage = Stage::without_gpu();
            stage.insert_resource(settings.with_triangle_budget(budget));
            stage.camera(20.0);
            let entity = stage.auto_lod(to_mesh(&shapes::icosphere(2)));
            let detail = stage.detail(entity);
            let expected = LodOverride::forced(if is_coarsest { usize::MAX } else { 0 }, 0.0);
            assert_eq!(
                detail,
                stage.put(entity, expected).detail(entity),
                "{pixels}, {budget:?}, {max:?}"
            );
        }
    }
}

#[test]
fn a_camera_cut_keeps_to_a_budget_and_to_the_pixel_error_where_both_fit() {
    for budget in [30_000, usize::MAX] {
        let mut stage = Stage::without_gpu();
        let terrain = stage.add_asset(Terrain::new(hills(17)));
        let (camera, balls) = crowd(&mut stage, 30);
        spawn_terrain(&mut stage, terrain);
        stage.insert_resource(
            LodSettings::default()
                .with_triangle_budget(budget)
                .with_keep_unused_for(default()),
        );
        stage
            .put(camera, Transform::from_xyz(0.0, 0.0, 900.0))
            .settle();
        for distance in [90.0, 10.0, 300.0, 0.0, 30.0, 55.0, 900.0] {
            stage
                .put(camera, Transform::from_xyz(0.0, 0.0, distance))
                .0
                .frame();
            assert!(stage.all_triangles() <= budget, "at {distance}");
            let first = details(&stage, &balls);
            stage.settle();
            let is_no_coarser = first
                .iter()
                .zip(details(&stage, &balls))
                .all(|(&first, last)| first <= last);
            assert!(is_no_coarser || budget < usize::MAX, "at {distance}");
        }
    }
}
