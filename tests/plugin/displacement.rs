//! A material that moves vertices keeps enough of them.

use crate::{
    materials::add_shader,
    pictures::{covered, silhouette_distance},
    shapes,
    stage::{Setup, to_mesh},
};
use bevy::{
    asset::uuid_handle, prelude::*, render::render_resource::AsBindGroup, shader::ShaderRef,
};
use bevy_progressive_mesh::prelude::*;

const WAVES_SHADER: Handle<Shader> = uuid_handle!("0b5d6f0e-1c0a-4d0e-9a55-6d1f3a7c2e09");
const WAVES: &str = "#import bevy_pbr::{forward_io::Vertex, view_transformations}
@vertex fn vertex(in: Vertex) -> @builtin(position) vec4<f32> {
    return view_transformations::position_world_to_clip(in.position + vec3(0.0, 0.2 * sin(6.0 * in.position.x), 0.0));
}
@fragment fn fragment() -> @location(0) vec4<f32> { return vec4(1.0); }";

/// It has no `GeomorphPlugin`, so this plugin is never told of it.
#[derive(Asset, AsBindGroup, TypePath, Clone)]
struct Water {}

impl Material for Water {
    fn vertex_shader() -> ShaderRef {
        WAVES_SHADER.into()
    }

    fn fragment_shader() -> ShaderRef {
        WAVES_SHADER.into()
    }
}

#[test]
fn waves_stay_unless_the_game_allows_long_edges() {
    let extend = |app: &mut App| _ = app.add_plugins(MaterialPlugin::<Water>::default());
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    add_shader(&mut stage, &WAVES_SHADER, WAVES);
    let camera = stage.camera(5.0);
    let sheet = shapes::surface(40, 40, |u, v| Vec3::new(2.0 * u - 1.0, 1.0 - 2.0 * v, 0.0));
    let (mesh, water) = (stage.add_asset(to_mesh(&sheet)), stage.add_asset(Water {}));
    let entity = stage
        .spawn((Mesh3d(mesh), MeshMaterial3d::<Water>(water.clone())))
        .id();
    let without_levels = stage.picture();
    assert!(covered(&without_levels) > 10_000);
    let mut distance_with = |bundle: LodOverride| {
        let picture = stage.put(entity, (AutoLod::default(), bundle)).picture();
        silhouette_distance(&without_levels, &picture)
    };
    assert!(distance_with(LodOverride::default().with_allow_long_edges(true)) > 8.0);
    assert!(distance_with(LodOverride::default()) < 1.5);

    // The limit follows the material, and the distance.
    let plain = stage.checkered();
    stage.entity_mut(entity).remove::<MeshMaterial3d<Water>>();
    stage.put(entity, MeshMaterial3d(plain)).settle();
    assert!(stage.triangles(entity) <= 8);
    stage
        .entity_mut(entity)
        .remove::<MeshMaterial3d<StandardMaterial>>();
    stage.put(entity, MeshMaterial3d(water)).settle();
    assert_eq!(stage.triangles(entity), 3200);
    stage
        .put(camera, Transform::from_xyz(0.0, 0.0, 900.0))
        .settle();
    assert!(stage.triangles(entity) <= 8);
}
