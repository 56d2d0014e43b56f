//! Meshes that are smaller than a pixel, alone and in crowds.

use crate::{
    impostors::{diagnostic, stage},
    pictures::{covered, light},
    shapes::Random,
    stage::Stage,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{LodDiagnosticsPlugin, prelude::*};

/// From where a length of 1 is a pixel of a stage's camera.
const ONE_PIXEL: f32 = 309.0;

fn white(stage: &mut Stage) -> Handle<StandardMaterial> {
    stage.add_asset(StandardMaterial {
        unlit: true,
        ..default()
    })
}

#[test]
fn a_lone_pebble_shrinks_away_in_every_view_and_comes_back_at_once() {
    let mut stage = stage();
    let (camera, sun) = (stage.camera(1.0), stage.sun());
    let (mesh, material) = (
        stage.add_asset::<Mesh>(Cuboid::from_length(0.01)),
        white(&mut stage),
    );
    let pebble = stage
        .spawn((
            Mesh3d(mesh),
            MeshMaterial3d(material.clone()),
            AutoLod::default(),
        ))
        .id();
    let is_culled_at = |stage: &mut Stage, pixels: f32| {
        stage
            .put(
                camera,
                Transform::from_xyz(0.0, 0.0, 0.01 * ONE_PIXEL / pixels),
            )
            .settle();
        let is_culled = stage.state(pebble).is_culled();
        // Shadows draw the same instance.
        assert_eq!(stage.rendered_triangles() == 0, is_culled);
        assert_eq!(stage.state(pebble).triangles() == 0, is_culled);
        is_culled
    };
    assert!(!is_culled_at(&mut stage, 1.2) && !is_culled_at(&mut stage, 0.7));
    assert!(is_culled_at(&mut stage, 0.45) && is_culled_at(&mut stage, 0.1));
    assert_eq!(diagnostic(&stage, LodDiagnosticsPlugin::CULLED), 1.0);
    stage.despawn(sun);
    let cut = stage.record_frames(1, |stage, _| {
        _ = stage.put(camera, Transform::from_xyz(0.0, 0.0, 0.3))
    });
    assert!(covered(&cut[0]) >= 100);

    stage.settings().pixel_error = 50.0;
    assert!(
        !is_culled_at(&mut stage, 3.0),
        "no pixel error hides what can be seen"
    );
    stage.settings().pixel_error = 0.0;
    assert!(!is_culled_at(&mut stage, 0.1));
    *stage.settings() = LodSettings::default().with_size_culling(false);
    assert!(!is_culled_at(&mut stage, 0.1));
    stage.settings().size_culling = true;
    assert!(!is_culled_at(stage.put(pebble, LodOverride::off()), 0.1));
    assert!(is_culled_at(stage.put(pebble, LodOverride::default()), 0.1));
    stage
        .resource_mut::<Assets<StandardMaterial>>()
        .get_mut(&material)
        .unwrap()
        .emissive = LinearRgba::WHITE;
    assert!(
        !is_culled_at(&mut stage, 0.1),
        "a lamp shows however small it is"
    );
    // It has no UVs for the lightmap.
    stage.0.set_drawing(false);
    let lightmapped = stage.put(pebble, bevy::pbr::Lightmap::default());
    assert!(
        !is_culled_at(lightmapped, 0.1),
        "also one that can have no impostor"
    );
}

#[test]
fn gravel_and_paving_keep_their_tone_and_gravel_sheds_most_of_its_stones() {
    const SIDE: u32 = 140;
    let mut stage = stage();
    let camera = stage.camera(5.0 * ONE_PIXEL);
    stage.put(
        camera,
        (
            Msaa::Sample4,
            Projection::from(PerspectiveProjection {
                far: 1e4,
                ..default()
            }),
        ),
    );
    let (mesh, material) = (
        stage.add_asset::<Mesh>(Rectangle::from_length(1.0)),
        white(&mut stage),
    );
    let stone = (Mesh3d(mesh), MeshMaterial3d(material), AutoLod::default());
    let stones = Vec::from_iter(stage.spawn_batch((0..SIDE * SIDE).map(|_| stone.clone())));
    // Each is a fifth of a pixel wide.
    for (spacing, jitter, most_drawn) in [
        (7.0, 7.0, 0.25),
        (3.3, 3.3, 0.25),
        (1.4, 0.3, 1.0),
        (1.0, 0.0, 1.0),
    ] {
        let mut random = Random::new(1);
        for (index, &stone) in (0..).zip(&stones) {
            let place = (UVec2::new(index % SIDE, index / SIDE).as_vec2() - 70.0) * spacing;
            let offset = Vec2::new(random.between(0.0, 1.0), random.between(0.0, 1.0)) * jitter;
            stage.put(
                stone,
                Transform::from_translation((place + offset).extend(0.0)),
            );
        }
        let [all, thinned] = [false, true].map(|size_culling| {
            stage.settings().size_culling = size_culling;
            light(&stage.picture()).x
        });
        let drawn = stage.0.draws().len() as f32 / stones.len() as f32;
        assert!(
            (thinned / all - 1.0).abs() < 0.08,
            "{thinned} of {all}, {spacing} apart"
        );
        assert!(drawn <= most_drawn, "{drawn}, {spacing} apart");
    }
}
