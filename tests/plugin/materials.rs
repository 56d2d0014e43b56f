//! The game's materials keep working, and custom ones can geomorph.

use crate::{
    geomorph::assert_seamless,
    pictures::{covered, differing},
    shapes,
    stage::{Setup, Stage, ball, distinct_levels, to_mesh},
    warnings,
};
use bevy::{
    asset::uuid_handle,
    camera::ScalingMode,
    core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass},
    pbr::{ExtendedMaterial, MaterialExtension},
    prelude::*,
    render::render_resource::AsBindGroup,
    shader::ShaderRef,
};
use bevy_progressive_mesh::{GeomorphPlugin, Progress, bake, prelude::*};

#[derive(Asset, AsBindGroup, TypePath, Clone)]
pub struct Nothing {}

impl MaterialExtension for Nothing {}

type Extended = ExtendedMaterial<StandardMaterial, Nothing>;

const OWN_SHADER: Handle<Shader> = uuid_handle!("0b5d6f0e-1c0a-4d0e-9a55-6d1f3a7c2e01");

/// The manual's example of a custom vertex shader that geomorphs.
#[derive(Asset, AsBindGroup, TypePath, Clone)]
struct OwnVertex {}

impl Material for OwnVertex {
    fn vertex_shader() -> ShaderRef {
        OWN_SHADER.into()
    }

    fn fragment_shader() -> ShaderRef {
        OWN_SHADER.into()
    }
}

const MOTION_SHADER: Handle<Shader> = uuid_handle!("0b5d6f0e-1c0a-4d0e-9a55-6d1f3a7c2e02");
/// Shows motion in units of the picture's size, times `GAIN`, about a grey of one half.
const MOTION: &str =
    "#import bevy_pbr::{forward_io::VertexOutput, prepass_utils::prepass_motion_vector}
@fragment fn fragment(in: VertexOutput) -> @location(0) vec4<f32> {
    return vec4(0.5 + 2.0 * prepass_motion_vector(in.position, 0u), 0.0, 1.0);
}";
const GAIN: f32 = 2.0;

#[derive(Asset, AsBindGroup, TypePath, Clone)]
struct ShowMotion {}

impl Material for ShowMotion {
    fn fragment_shader() -> ShaderRef {
        MOTION_SHADER.into()
    }

    fn alpha_mode(&self) -> AlphaMode {
        AlphaMode::Blend
    }
}

/// `source` is written for `naga_oil`, unless it is WESL already.
pub fn add_shader(stage: &mut Stage, handle: &Handle<Shader>, source: &str) {
    let path = format!(
        "own_{}",
        crc32fast::hash(format!("{:?}", handle.id()).as_bytes())
    );
    #[cfg(not(feature = "bevy_0_20"))]
    let shader = Shader::from_wgsl(source.to_owned(), path);
    #[cfg(feature = "bevy_0_20")]
    let shader = Shader::from_wesl(crate::wesl::from_naga_oil(source), path);
    let mut shaders = stage.resource_mut::<Assets<Shader>>();
    shaders.insert(handle, shader).unwrap();
}

fn ball_in<M: Material>(stage: &mut Stage, material: M) -> Entity {
    let (mesh, material) = (
        stage.add_asset(to_mesh(&ball())),
        stage.add_asset::<M>(material),
    );
    stage.camera(4.0);
    stage.sun();
    stage
        .spawn((Mesh3d(mesh), MeshMaterial3d(material), AutoLod::default()))
        .id()
}

#[test]
fn edits_and_swaps_of_a_standard_material_show_mid_blend() {
    let mut stage = Stage::drawing();
    let entity = ball_in(
        &mut stage,
        StandardMaterial {
            base_color: LinearRgba::RED.into(),
            unlit: true,
            ..default()
        },
    );
    stage.put(entity, distinct_levels());
    let centre = |stage: &mut Stage| stage.picture().get_pixel(128, 128).0;
    assert_eq!(
        centre(stage.put(entity, LodOverride::forced(2, 0.5))),
        [255, 0, 0]
    );

    let handle = stage
        .get::<MeshMaterial3d<StandardMaterial>>(entity)
        .unwrap()
        .0
        .clone();
    stage
        .resource_mut::<Assets<StandardMaterial>>()
        .get_mut(&handle)
        .unwrap()
        .base_color = LinearRgba::GREEN.into();
    assert_eq!(centre(&mut stage), [0, 255, 0]);
    assert_seamless(&mut stage, entity, "edited");

    let blue = stage.add_asset::<StandardMaterial>(StandardMaterial {
        base_color: LinearRgba::BLUE.into(),
        unlit: true,
        ..default()
    });
    assert_eq!(
        centre(stage.put(entity, (MeshMaterial3d(blue), LodOverride::forced(2, 0.5)))),
        [0, 0, 255]
    );
}

#[test]
fn an_extended_material_blends_once_its_geomorph_plugin_is_added() {
    let extend = |app: &mut App| {
        app.add_plugins((
            MaterialPlugin::<Extended>::default(),
            GeomorphPlugin::<Extended>::default(),
        ));
    };
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    let entity = ball_in(
        &mut stage,
        Extended {
            base: default(),
            extension: Nothing {},
        },
    );
    assert_seamless(&mut stage, entity, "extended");
}

#[test]
fn a_material_with_no_geomorph_plugin_switches_without_blending() {
    let mut stage = Setup {
        extend: |app| _ = app.add_plugins(MaterialPlugin::<Extended>::default()),
        ..default()
    }
    .start();
    let entity = ball_in(
        &mut stage,
        Extended {
            base: default(),
            extension: Nothing {},
        },
    );
    let unblended = stage.put(entity, LodOverride::forced(2, 0.0)).picture();
    assert_eq!(
        differing(
            &unblended,
            &stage.put(entity, LodOverride::forced(2, 0.7)).picture()
        ),
        0
    );
    assert!(covered(&unblended) > 10_000 && stage.detail(entity) == 2.0);

    let standard = stage.checkered();
    stage
        .entity_mut(entity)
        .remove::<MeshMaterial3d<Extended>>()
        .insert(MeshMaterial3d(standard));
    assert!(stage.detail(entity) > 2.6);
}

pub fn manuals_shader() -> &'static str {
    let (_, rest) = include_str!("../../docs/runtime.md")
        .split_once(if cfg!(feature = "bevy_0_20") {
            "```wesl"
        } else {
            "```wgsl"
        })
        .unwrap();
    rest.split_once("```").unwrap().0
}

pub fn own_vertex_stage() -> Stage {
    let extend = |app: &mut App| {
        app.add_plugins((
            MaterialPlugin::<OwnVertex>::default(),
            GeomorphPlugin::<OwnVertex>::default(),
        ));
    };
    Setup {
        extend,
        ..default()
    }
    .start()
}

/// A ball in a material with `source` for both its stages.
pub fn with_own_vertex_shader(stage: &mut Stage, source: &str) -> Entity {
    add_shader(stage, &OWN_SHADER, source);
    ball_in(stage, OwnVertex {})
}

#[test]
fn the_manuals_vertex_shader_blends() {
    let mut stage = own_vertex_stage();
    let entity = with_own_vertex_shader(&mut stage, manuals_shader());
    assert_seamless(&mut stage, entity, "own vertex shader");
}

#[test]
fn a_vertex_shader_that_does_not_blend_gets_no_holes_under_a_prepass_and_one_warning() {
    const RIGID: &str = "#import bevy_pbr::{forward_io::{Vertex, VertexOutput}, mesh_functions, view_transformations}
@vertex fn vertex(in: Vertex) -> VertexOutput {
    var out: VertexOutput;
    out.world_position = mesh_functions::get_world_from_local(in.instance_index) * vec4(in.position, 1.0);
    out.position = view_transformations::position_world_to_clip(out.world_position.xyz);
    return out;
}
@fragment fn fragment() -> @location(0) vec4<f32> { return vec4(1.0); }";
    let mut stage = own_vertex_stage();
    let entity = with_own_vertex_shader(&mut stage, RIGID);
    let camera = stage
        .query_filtered::<Entity, With<Camera>>()
        .single(&stage)
        .unwrap();
    let whole = stage
        .put(camera, DepthPrepass)
        .put(entity, LodOverride::forced(3, 0.0))
        .picture();
    let frames = stage.record_frames(10, |stage, _| {
        _ = stage.put(entity, LodOverride::forced(3, 0.6))
    });
    assert!(covered(&whole) > 10_000);
    assert!(frames.iter().all(|frame| differing(frame, &whole) == 0));
    let warned = warnings::about("OwnVertex switches");
    assert!(
        warned.len() == 1 && warned[0].contains("geomorph"),
        "{warned:?}"
    );

    add_shader(&mut stage, &OWN_SHADER, manuals_shader());
    assert_eq!(stage.detail(entity), 3.6);
}

#[test]
fn a_geomorph_shader_that_does_not_compile_gets_one_warning_and_hides_nothing() {
    const GEOMORPH_VERTEX: Handle<Shader> = uuid_handle!("c41e8b27-5d3a-4f96-a0c8-79e6d1b2f584");
    let mut stage = Stage::drawing();
    add_shader(
        &mut stage,
        &GEOMORPH_VERTEX,
        "@vertex fn vertex( broken_on_purpose ) {}",
    );
    let entity = ball_in(&mut stage, StandardMaterial::default());
    let whole = covered(&stage.put(entity, LodOverride::forced(0, 0.0)).picture());
    let frames = stage.record_frames(20, |stage, _| {
        _ = stage.put(entity, LodOverride::forced(2, 0.5))
    });
    assert!(whole > 10_000 && frames.iter().all(|frame| covered(frame) > whole * 9 / 10));
    assert_eq!(stage.detail(entity), 2.0);
    assert_eq!(warnings::about("cannot use Bevy's shaders").len(), 1);
}

#[test]
fn an_alpha_blended_material_gets_levels_in_the_order_of_the_source() {
    let mut stage = Stage::without_gpu();
    let entity = ball_in(&mut stage, StandardMaterial::default());
    let corners =
        |mesh: &Mesh| -> Vec<_> { mesh.triangles().unwrap().map(|it| it.vertices).collect() };
    stage.put(entity, LodOverride::forced(0, 0.5)).settle();
    assert_ne!(
        corners(stage.drawn_mesh(entity)),
        corners(&to_mesh(&ball()))
    );

    let material = stage
        .get::<MeshMaterial3d<StandardMaterial>>(entity)
        .unwrap()
        .id();
    let mut materials = stage.resource_mut::<Assets<StandardMaterial>>();
    materials.get_mut(material).unwrap().alpha_mode = AlphaMode::Blend;
    assert!(stage.detail(entity) > 0.4);
    assert_eq!(
        corners(stage.drawn_mesh(entity)),
        corners(&to_mesh(&ball()))
    );
}

#[test]
fn motion_vectors_follow_the_blend_and_rest_at_a_switch() {
    const SIDE: f32 = 3.0;
    let mut stage = Setup {
        extend: |app| _ = app.add_plugins(MaterialPlugin::<ShowMotion>::default()),
        ..default()
    }
    .start();
    add_shader(&mut stage, &MOTION_SHADER, MOTION);
    let baked = bake(
        &shapes::bumpy(shapes::icosphere(3), 0.1, 4).into(),
        &BakeSettings::default(),
        &Progress::default(),
    )
    .unwrap();
    let levels = baked.levels();
    let level = levels.partition_point(|it| it.triangles > 300);
    let [from, to] = [1e-9, 1.0]
        .map(|blend| baked.extract_blend(levels[level].cut, levels[level + 1].cut, blend));
    let (mesh, material) = (
        stage.add_asset(ProgressiveMesh::new(baked)),
        stage.checkered(),
    );
    let entity = stage
        .spawn((ProgressiveMesh3d(mesh), MeshMaterial3d(material)))
        .id();
    let (screen, shown) = (
        stage.add_asset::<Mesh>(Rectangle::new(9.0, 9.0)),
        stage.add_asset(ShowMotion {}),
    );
    stage.spawn((
        Mesh3d(screen),
        MeshMaterial3d::<ShowMotion>(shown),
        Transform::from_xyz(0.0, 0.0, 3.0),
    ));
    let camera = stage.camera(5.0);
    let lens = OrthographicProjection {
        scaling_mode: ScalingMode::Fixed {
            width: SIDE,
            height: SIDE,
        },
        ..OrthographicProjection::default_3d()
    };
    stage.put(
        camera,
        (Projection::from(lens), DepthPrepass, MotionVectorPrepass),
    );

    let motion_at = |picture: &image::RgbImage, point: Vec3| {
        let pixel = ((Vec2::new(point.x, -point.y) / SIDE + 0.5) * 256.0).as_uvec2();
        let [red, green, blue] = picture.get_pixel(pixel.x, pixel.y).0;
        let shown = Color::srgb_u8(red, green, blue).to_linear();
        (Vec2::new(shown.red, 1.0 - shown.green) - 0.5) / GAIN * SIDE
    };
    let faces_camera = |[a, b, c]: &[Vec3; 3]| (b - a).cross(c - a).z > 0.05;
    let centres = |corners: [Vec3; 3]| corners.into_iter().sum::<Vec3>() / 3.0;
    let paths: Vec<_> = from
        .corners()
        .zip(to.corners())
        .filter(|(_, to)| faces_camera(to))
        .map(|(from, to)| (centres(from), centres(to)))
        .collect();
    assert!(
        paths
            .iter()
            .any(|(from, to)| from.xy().distance(to.xy()) > 0.1)
    );

    stage.put(entity, LodOverride::forced(level, 0.0)).settle();
    let moving = stage
        .put(entity, LodOverride::forced(level, 1.0))
        .0
        .picture();
    let resting = stage.picture();
    let switching = stage
        .put(entity, LodOverride::forced(level + 1, 0.0))
        .0
        .picture();
    assert_eq!(stage.state(entity).level(), level + 1);
    for (from, to) in paths {
        assert!(
            motion_at(&moving, to).distance((to - from).xy()) < 0.03,
            "{} for {}",
            motion_at(&moving, to),
            to - from
        );
        assert!(
            motion_at(&resting, to).length() < 0.015 && motion_at(&switching, to).length() < 0.015
        );
    }
}
