//! A terrain's normal maps: coarse triangles are lit as the full detail is, with any material.

use super::{add_sun, field_from_fn, looking_down, matte, paint, ripples, spawn_terrain};
use crate::{
    materials::Nothing,
    pictures::differing,
    stage::{Setup, Stage},
};
use bevy::{math::Affine2, pbr::ExtendedMaterial, platform::collections::HashSet, prelude::*};
use bevy_progressive_mesh::{TerrainMaterialPlugin, prelude::*};

type Extended = ExtendedMaterial<StandardMaterial, Nothing>;

fn tiled() -> StandardMaterial {
    StandardMaterial {
        uv_transform: Affine2::from_scale(Vec2::splat(7.0)),
        ..matte()
    }
}

/// Ripples that are stretched upward, with so much error allowed that none is left in the triangles.
fn rippled_ground(extend: fn(&mut App)) -> (Stage, Entity) {
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    stage.settings().pixel_error = 50.0;
    add_sun(&mut stage);
    let terrain = stage.add_asset(Terrain::new(field_from_fn(129, 129, ripples)));
    let (camera, ground) = (stage.camera(0.0), spawn_terrain(&mut stage, terrain));
    stage.put(camera, looking_down(64.0, 140.0, 64.0));
    stage.put(ground, Transform::from_scale(Vec3::new(1.0, 2.0, 1.0)));
    (stage, ground)
}

fn paint_extended(stage: &mut Stage, ground: Entity) -> Handle<Extended> {
    let material = stage.add_asset::<Extended>(Extended {
        base: tiled(),
        extension: Nothing {},
    });
    let mut ground = stage.entity_mut(ground);
    ground.remove::<MeshMaterial3d<StandardMaterial>>();
    ground.insert(MeshMaterial3d(material.clone()));
    material
}

fn is_red(stage: &mut Stage) -> bool {
    let [red, green, _] = stage.picture().get_pixel(128, 128).0;
    red / 2 > green
}

#[test]
fn coarse_triangles_are_lit_as_the_full_detail_is_and_edits_to_the_material_show() {
    let (mut stage, ground) = rippled_ground(|_| {});
    let material = paint(&mut stage, ground, tiled());
    let coarse = stage.picture();
    assert!(stage.triangles(ground) < 50 && !is_red(&mut stage));
    let mut materials = stage.resource_mut::<Assets<StandardMaterial>>();
    materials.get_mut(&material).unwrap().base_color = LinearRgba::RED.into();
    assert!(is_red(&mut stage));

    // With no `TerrainMaterialPlugin` it is lit by the vertices' normals, which at full detail are the truth.
    let (mut stage, ground) =
        rippled_ground(|app| _ = app.add_plugins(MaterialPlugin::<Extended>::default()));
    paint_extended(&mut stage, ground);
    let full = stage.put(ground, LodOverride::off()).picture();
    let values = || full.iter().map(|&value| f32::from(value));
    let mean = values().sum::<f32>() / full.len() as f32;
    let contrast: f32 = values().map(|value| (value - mean).abs()).sum();
    let misses = full.iter().zip(coarse.iter()).map(|(a, b)| a.abs_diff(*b));
    let miss: f32 = misses.map(f32::from).sum();
    assert!(miss < 0.3 * contrast, "{miss} of {contrast}");

    let (mut stage, ground) = rippled_ground(|app| {
        app.add_plugins(MaterialPlugin::<Extended>::default());
        app.add_plugins(TerrainMaterialPlugin::<Extended>::default());
    });
    let material = paint_extended(&mut stage, ground);
    assert_eq!(differing(&stage.picture(), &coarse), 0);
    let mut materials = stage.resource_mut::<Assets<Extended>>();
    materials.get_mut(&material).unwrap().base.base_color = LinearRgba::RED.into();
    assert!(is_red(&mut stage));
}

#[test]
fn entities_of_one_terrain_share_its_normal_maps_which_fit_any_device() {
    let mut stage = Stage::without_gpu();
    let camera = stage.camera(0.0);
    stage.put(camera, looking_down(10.0, 30.0, 2.0));
    let terrain = stage.add_asset(Terrain::new(field_from_fn(20_000, 5, ripples)));
    let grounds = [0, 1].map(|_| spawn_terrain(&mut stage, terrain.clone()));
    let [first, second] = grounds.map(|ground| -> HashSet<_> {
        let normal_map = |chunk| {
            let handle = stage
                .get::<MeshMaterial3d<StandardMaterial>>(chunk)
                .unwrap();
            let material = stage.resource::<Assets<StandardMaterial>>().get(handle);
            material.unwrap().normal_map_texture.clone().unwrap()
        };
        stage
            .meshes_under(ground)
            .into_iter()
            .map(normal_map)
            .collect()
    });
    assert!(first.len() > 1 && first == second);
    for image in &first {
        let size = stage.resource::<Assets<Image>>().get(image).unwrap().size();
        assert!(size.max_element() <= 2048, "{size}");
    }
}
