//! A large mesh that refines by view: a cave, seen from inside against a bright background.

use crate::{
    common::slow::SlowFile,
    files::Folder,
    materials::Nothing,
    pictures::differing,
    processing::{import, ship},
    shapes,
    stage::{Setup, Stage, plugin, to_mesh},
    warnings,
};
#[cfg(not(feature = "bevy_0_20"))]
use bevy::math::bounding::Aabb3d;
#[cfg(feature = "bevy_0_20")]
use bevy::shape::Aabb3d;
use bevy::{
    camera::visibility::{NoCpuCulling, VisibilityRange},
    core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass, NormalPrepass},
    diagnostic::DiagnosticsStore,
    ecs::entity_disabling::Disabled,
    pbr::{ExtendedMaterial, Lightmap},
    prelude::*,
    render::{occlusion_culling::OcclusionCulling, view::NoIndirectDrawing},
    tasks::block_on,
};
use bevy_progressive_mesh::{
    Clusters, LodDiagnosticsPlugin, LodInspector, LodInspectorPlugin, Method, bake,
    formats::Model,
    mesh::{Part, SourceMesh},
    prelude::*,
    progressive::BakedMesh,
};
use image::RgbImage;
use std::{sync::LazyLock, time::Duration};

const TRIANGLES: usize = 2 * 48 * 160 - 2 * 48;
const SETTINGS: &str = "(method: Quadric, clusters: On)";

/// Closed, about 2 wide and 24 long, along Z.
fn cave() -> Part {
    let ball = shapes::bumpy(shapes::uv_sphere(48, 160), 0.1, 3);
    let stretched = shapes::moved(ball, |it| {
        let ripple = 1.0 + 0.05 * (40.0 * it.y + 3.0 * it.x).sin();
        Vec3::new(it.x * ripple, -it.z * ripple, 12.0 * it.y)
    });
    shapes::inside_out(shapes::smooth_shaded(stretched))
}

fn settings() -> BakeSettings {
    let settings = BakeSettings::default().with_method(Method::Quadric);
    settings.with_clusters(Clusters::On)
}

static IN_TWO_MATERIALS: LazyLock<BakedMesh> =
    LazyLock::new(|| bake(&shapes::in_two_materials(&cave()), &settings(), &default()).unwrap());

/// A camera near one end of the cave that looks toward the other, with a lamp.
fn enter(stage: &mut Stage) -> Entity {
    stage.insert_resource(ClearColor(Color::srgb(1.0, 0.0, 1.0)));
    stage.settings().pixel_error = 2.0;
    stage.spawn((
        PointLight {
            intensity: 60_000.0,
            ..default()
        },
        Transform::from_xyz(0.0, 0.2, 6.0),
    ));
    stage.camera(9.0)
}

fn spawn_cave(stage: &mut Stage) -> Entity {
    stage.auto_lod_with(to_mesh(&cave()), AutoLod::new(settings()))
}

fn background(picture: &RgbImage) -> usize {
    picture.pixels().filter(|it| it.0 == [255, 0, 255]).count()
}

fn triangles_in_view(stage: &mut Stage) -> usize {
    stage.0.draws().iter().map(|it| it.triangles).sum()
}

fn reported_triangles(world: &mut World) -> usize {
    let mut states = world.query::<&LodState>();
    states.iter(world).map(LodState::triangles).sum()
}

fn level_bytes(stage: &Stage) -> usize {
    let store = stage.resource::<DiagnosticsStore>();
    let bytes = store.get(&LodDiagnosticsPlugin::LEVEL_BYTES).unwrap();
    bytes.value().unwrap() as usize
}

/// Down the cave while turning around, with a cut of the camera halfway.
fn assert_flight_is_closed(stage: &mut Stage, camera: Entity) {
    let mut counts = Vec::new();
    let frames = stage.record_frames(90, |stage, frame| {
        let z = if frame < 60 { 9.0 } else { 20.0 } - 0.3 * frame as f32;
        let turn = Quat::from_rotation_y(0.07 * frame as f32);
        stage.put(camera, Transform::from_xyz(0.1, 0.0, z).with_rotation(turn));
        counts.push(reported_triangles(stage));
    });
    for (frame, picture) in frames.iter().enumerate() {
        assert_eq!(background(picture), 0, "frame {frame}");
    }
    counts.dedup();
    assert!(counts.len() > 5, "{counts:?}");
}

#[test]
fn no_background_shows_in_a_flight_through_two_materials() {
    let folder = Folder::new();
    folder.write("cave.pmesh", IN_TWO_MATERIALS.to_bytes());
    let assets = folder.assets();
    let mut stage = Setup {
        assets,
        ..default()
    }
    .start();
    let camera = enter(&mut stage);
    assert_eq!(background(&stage.picture()), 256 * 256);
    stage.load_scene("cave.pmesh");
    assert!(stage.0.draws().len() > 8 && reported_triangles(&mut stage) < TRIANGLES * 3 / 4);
    assert_flight_is_closed(&mut stage, camera);
    stage.settings().geomorph = false;
    assert_flight_is_closed(&mut stage, camera);

    // From far away it is one draw for each material.
    stage
        .put(camera, Transform::from_xyz(0.0, 0.0, 90.0))
        .settle();
    assert_eq!(stage.0.draws().len(), 2);
}

#[test]
fn the_pictures_on_the_two_sides_of_each_swap_are_equal() {
    let mut stage = Stage::drawing();
    stage.settings().impostors = false;
    let (camera, entity) = (enter(&mut stage), spawn_cave(&mut stage));
    let triangles_at = |stage: &mut Stage, pixels: f32| {
        stage.settings().pixel_error = pixels;
        stage.settle();
        stage.state(entity).triangles()
    };
    let (mut swaps, mut swaps_in_view, mut handovers) = (0, 0, 0);
    // The last station is outside, where the clusters give way to an ordinary level.
    for (z, steps) in [(9.0, 4), (2.0, 4), (-5.0, 4), (20.0, 99)] {
        stage.put(camera, Transform::from_xyz(0.0, 0.1, z));
        let mut pixels = [if steps > 4 { 4.0 } else { 2.0 }; 2];
        for _ in 0..steps {
            let before = triangles_at(&mut stage, pixels[1]);
            let is_clustered =
                |stage: &Stage| stage.drawn_id(entity) == stage.state(entity).full_detail().id();
            if !is_clustered(&stage) {
                handovers += 1;
                break;
            }
            while triangles_at(&mut stage, pixels[1]) == before {
                assert!(pixels[1] < 1e4, "nothing swaps at {z}");
                pixels = [pixels[1], 1.1 * pixels[1]];
            }
            for _ in 0..9 {
                let middle = pixels[0].midpoint(pixels[1]);
                pixels[usize::from(triangles_at(&mut stage, middle) != before)] = middle;
            }
            let [(fine, fine_count), (coarse, coarse_count)] = pixels.map(|pixels| {
                triangles_at(&mut stage, pixels);
                (stage.0.picture(), triangles_in_view(&mut stage))
            });
            assert_eq!(differing(&fine, &coarse), 0, "at {z} and {pixels:?} px");
            swaps += 1;
            swaps_in_view += usize::from(fine_count != coarse_count);
        }
    }
    assert!(
        swaps >= 13 && swaps_in_view >= 6 && handovers == 1,
        "{swaps} {swaps_in_view}"
    );
}

/// With next to no error allowed, clusters must draw what the source does, in the first frame after `change`.
fn assert_draws_as_the_source(
    stage: &mut Stage,
    entity: Entity,
    change: impl Fn(&mut Stage, bool),
) {
    let expected = [true, false].map(|is_on| {
        stage.settings().pixel_error = 0.0;
        change(stage, is_on);
        stage.picture()
    });
    assert!(
        differing(&expected[0], &expected[1]) > 200,
        "nothing changes"
    );
    let plain_draws = stage.0.draws().len();
    stage.settings().pixel_error = 1e-5;
    for is_on in [true, false] {
        change(stage, is_on);
        stage.settle();
    }
    assert!(stage.0.draws().len() > plain_draws && stage.state(entity).level() == 0);
    let frames = stage.record_frames(4, |stage, frame| change(stage, frame % 2 == 0));
    for (frame, picture) in frames.iter().enumerate() {
        let wrong = differing(picture, &expected[frame % 2]);
        assert!(wrong <= 4, "{wrong} pixels in frame {frame}");
    }
}

fn turn(entity: Entity) -> impl Fn(&mut Stage, bool) {
    move |stage, is_on| {
        let turn = Quat::from_rotation_z(if is_on { 0.5 } else { 0.0 });
        stage.put(entity, Transform::from_rotation(turn));
    }
}

#[test]
fn clusters_follow_their_entity_in_every_pass() {
    let mut stage = Stage::drawing();
    let (camera, entity) = (enter(&mut stage), spawn_cave(&mut stage));
    stage.put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass));
    assert_draws_as_the_source(&mut stage, entity, turn(entity));
    let own = stage
        .get::<MeshMaterial3d<StandardMaterial>>(entity)
        .unwrap()
        .clone();
    let green = MeshMaterial3d(stage.add_asset::<StandardMaterial>(Color::srgb(0.1, 0.9, 0.1)));
    assert_draws_as_the_source(&mut stage, entity, |stage, is_on| {
        stage.put(entity, if is_on { green.clone() } else { own.clone() });
    });
    assert_draws_as_the_source(&mut stage, entity, |stage, is_on| {
        stage.put(
            entity,
            if is_on {
                Visibility::Hidden
            } else {
                Visibility::Inherited
            },
        );
    });

    stage.put(entity, Disabled).run_frames(3);
    stage.entity_mut(entity).remove::<Disabled>();
    assert_eq!(background(&stage.0.picture()), 0);
    assert_draws_as_the_source(&mut stage, entity, turn(entity));

    // The game has one mesh entity, and half of that is behind the camera.
    assert_eq!(stage.query::<&Mesh3d>().iter(&stage).count(), 1);
    stage.put(camera, Transform::IDENTITY).settle();
    assert_eq!(stage.state(entity).triangles(), TRIANGLES);
    assert!(triangles_in_view(&mut stage) < TRIANGLES * 2 / 3);
    stage.despawn(entity);
    assert_eq!(background(&stage.0.picture()), 256 * 256);
}

#[test]
fn clusters_draw_however_they_are_culled() {
    for setup in 0..3 {
        let mut stage = Stage::drawing();
        let (camera, entity) = (enter(&mut stage), spawn_cave(&mut stage));
        match setup {
            0 => stage.put(entity, NoCpuCulling),
            1 => stage.put(camera, NoIndirectDrawing),
            _ => stage.put(camera, (DepthPrepass, OcclusionCulling)),
        };
        assert_draws_as_the_source(&mut stage, entity, turn(entity));
    }
}

#[test]
fn clusters_out_of_view_cast_the_shadows_of_every_kind_of_light() {
    let mut stage = Stage::drawing();
    stage.wall();
    stage.camera(4.0);
    let ring = shapes::smooth_shaded(shapes::bumpy(shapes::torus(96, 24, 0.2), 0.05, 1));
    let entity = stage.auto_lod_with(to_mesh(&ring), AutoLod::new(settings()));
    let place = |stage: &mut Stage, is_on| {
        let turn = Quat::from_rotation_x(if is_on { 1.2 } else { 1.7 });
        stage.put(
            entity,
            Transform::from_xyz(1.9, 0.6, 1.0).with_rotation(turn),
        );
    };
    let lamp = Transform::from_xyz(5.0, 1.5, 4.5).looking_at(Vec3::ZERO, Vec3::Y);
    for kind in 0..3 {
        let (shadow_maps_enabled, intensity) = (true, 3e6);
        let light = match kind {
            0 => stage.sun(),
            1 => stage
                .spawn((
                    lamp,
                    PointLight {
                        shadow_maps_enabled,
                        intensity,
                        ..default()
                    },
                ))
                .id(),
            _ => stage
                .spawn((
                    lamp,
                    SpotLight {
                        shadow_maps_enabled,
                        intensity,
                        ..default()
                    },
                ))
                .id(),
        };
        assert_draws_as_the_source(&mut stage, entity, place);
        assert!(triangles_in_view(&mut stage) < ring.triangles.len() * 3 / 4);
        stage.despawn(light);
    }
}

#[test]
fn clusters_have_their_entitys_lightmap_and_the_game_sees_only_that() {
    let mut stage = Stage::drawing();
    enter(&mut stage);
    let mesh = to_mesh(&cave());
    let uvs = mesh.attribute(Mesh::ATTRIBUTE_UV_0).unwrap().clone();
    let mesh = mesh.with_inserted_attribute(Mesh::ATTRIBUTE_UV_1, uvs);
    let entity = stage.auto_lod_with(mesh, AutoLod::new(settings()));
    let image = stage.checkered_image();
    let plain = MeshMaterial3d(stage.add_asset::<StandardMaterial>(StandardMaterial {
        lightmap_exposure: 600.0,
        ..default()
    }));
    let unlit = stage.put(entity, plain.clone()).picture();
    let lit = stage
        .put(entity, (plain, Lightmap { image, ..default() }))
        .picture();
    assert!(differing(&unlit, &lit) > 10_000);
    assert_draws_as_the_source(&mut stage, entity, turn(entity));
    assert_eq!(stage.query::<&Lightmap>().iter(&stage).count(), 1);
}

#[test]
fn a_material_that_cannot_blend_switches_its_clusters_without_cracks() {
    type Extended = ExtendedMaterial<StandardMaterial, Nothing>;
    let extend = |app: &mut App| _ = app.add_plugins(MaterialPlugin::<Extended>::default());
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    let camera = enter(&mut stage);
    let (base, extension) = (default(), Nothing {});
    let material = MeshMaterial3d(stage.add_asset::<Extended>(Extended { base, extension }));
    let mesh = Mesh3d(stage.add_asset(to_mesh(&cave())));
    stage.spawn((mesh, material, AutoLod::new(settings())));
    stage.settle();
    assert!(stage.0.draws().len() > 4);
    assert_flight_is_closed(&mut stage, camera);
}

#[test]
fn instances_have_cuts_of_their_own_within_overrides_and_the_budget() {
    let extend = |app: &mut App| _ = app.add_plugins(LodDiagnosticsPlugin::default());
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    let (camera, near) = (enter(&mut stage), spawn_cave(&mut stage));
    let copy_at = |stage: &mut Stage, x: f32| {
        let copy = stage.entity_mut(near).clone_and_spawn();
        stage.put(copy, Transform::from_xyz(x, 0.0, 0.0));
        copy
    };
    let [beside, far] = [4.0, 200.0].map(|x| copy_at(&mut stage, x));
    let triangles = |stage: &mut Stage, entity| {
        stage.settle();
        stage.state(entity).triangles()
    };
    let [own, second, third] = [near, beside, far].map(|it| triangles(&mut stage, it));
    assert!(
        TRIANGLES > own && own > second && second > 4 * third,
        "{own} {second} {third}"
    );

    let free = LodOverride::default();
    assert!(triangles(stage.put(near, free.with_bias(3.0)), near) < own);
    assert!(triangles(stage.put(near, free.with_coarsest(1)), near) > own);
    assert_eq!(
        stage.put(near, free.with_finest(2)).detail(near).floor(),
        2.0
    );
    assert_eq!(
        triangles(stage.put(near, LodOverride::off()), near),
        TRIANGLES
    );
    assert_eq!(
        stage.put(near, LodOverride::forced(1, 0.0)).detail(near),
        1.0
    );
    assert_eq!(triangles(stage.put(near, free), near), own);
    // Bevy fades an entity only as a whole.
    let (start_margin, end_margin) = (0.0..0.0, 50.0..60.0);
    let range = VisibilityRange {
        start_margin,
        end_margin,
        use_aabb: false,
    };
    assert_eq!(triangles(stage.put(near, range), near), TRIANGLES);
    stage.entity_mut(near).remove::<VisibilityRange>();
    assert_eq!(triangles(&mut stage, near), own);

    let budget = (own + second) * 2 / 3;
    stage.settings().triangle_budget = Some(budget);
    stage.settle();
    let total = reported_triangles(&mut stage);
    assert!(
        total <= budget && total > budget * 3 / 4,
        "{total} of {budget}"
    );
    assert_eq!(background(&stage.picture()), 0);
    for frame in 0..200 {
        stage.put(
            camera,
            Transform::from_xyz(0.0, 0.0, 9.0 - 0.04 * frame as f32),
        );
        stage.run_frames(1);
        let total = reported_triangles(&mut stage);
        assert!(total <= budget, "{total} of {budget} in frame {frame}");
    }

    let before = level_bytes(&stage);
    stage.settings().keep_unused_for = Duration::ZERO;
    stage
        .put(camera, Transform::from_xyz(0.0, 0.0, 900.0))
        .settle();
    assert!(level_bytes(&stage) < before / 8);
}

#[test]
fn every_format_gets_clusters_in_both_asset_modes() {
    let folder = Folder::new();
    let source = SourceMesh::from(cave());
    let baked = bake(
        &source,
        &settings().with_clusters(Clusters::Off),
        &default(),
    );
    let path = folder
        .write("source.pmesh", baked.unwrap().to_bytes())
        .path("source.pmesh");
    let model = Model::read(&path).unwrap();
    let files = ["cave.glb", "cave.obj", "cave.ply", "cave.stl"];
    for name in files {
        if name.ends_with("stl") {
            let faces = source.corners().map(|it| stl_io::Triangle {
                normal: stl_io::Normal::new([0.0; 3]),
                vertices: it.map(|corner| stl_io::Vertex::new(corner.to_array())),
            });
            let mut file = std::fs::File::create(folder.path(name)).unwrap();
            stl_io::write_stl(&mut file, Vec::from_iter(faces).iter()).unwrap();
        } else {
            let cuts = vec![source.clone()];
            model.write_cut(&folder.path(name), cuts).unwrap();
        }
        folder.write(&format!("{name}.lod.ron"), SETTINGS);
    }
    folder.write("cave.pmesh", IN_TWO_MATERIALS.to_bytes());
    import(&folder);
    let assets = folder.assets();
    for mut stage in [
        Setup {
            assets,
            ..default()
        }
        .start(),
        ship(&folder, true),
    ] {
        let cameras = Vec::from_iter(stage.query_filtered::<Entity, With<Camera>>().iter(&stage));
        cameras.into_iter().for_each(|it| _ = stage.despawn(it));
        enter(&mut stage);
        for name in files.into_iter().chain(["cave.pmesh"]) {
            let root = stage.load_scene(name);
            let triangles = reported_triangles(&mut stage);
            assert!(stage.0.draws().len() > 4 && triangles < TRIANGLES, "{name}");
            assert_eq!(background(&stage.picture()), 0, "{name}");
            stage.despawn(root);
        }
    }
}

/// An app for which the cave's file is too large.
fn by_parts(file: &SlowFile) -> Stage {
    let limit = IN_TWO_MATERIALS.to_bytes().len() - 1;
    Setup {
        source: Some(("slow", file.source())),
        plugin: Some(plugin().with_mesh_memory_limit(limit)),
        extend: |app| _ = app.add_plugins(LodDiagnosticsPlugin::default()),
        ..default()
    }
    .start()
}

#[test]
fn a_file_over_the_memory_limit_is_walked_through_and_gives_colliders() {
    let bytes = IN_TWO_MATERIALS.to_bytes();
    let file = SlowFile::new(bytes.clone());
    file.release(1.0);
    let mut stage = by_parts(&file);
    let camera = enter(&mut stage);
    let root = stage.load_scene("slow://whole.pmesh");
    let stand_in = stage.triangles(root);
    assert!(stand_in < TRIANGLES / 3 && reported_triangles(&mut stage) > stand_in);
    assert!(
        stage
            .meshes_under(root)
            .iter()
            .any(|&it| stage.state(it).level() == 0)
    );
    assert_flight_is_closed(&mut stage, camera);

    // Full detail would not fit.
    stage.settings().pixel_error = 0.0;
    stage.settle();
    assert!(reported_triangles(&mut stage) < TRIANGLES && level_bytes(&stage) <= bytes.len());

    let asset: Handle<ProgressiveMesh> = stage.load_asset("slow://whole.pmesh#Mesh0");
    stage.settle_when(|world| world.resource::<Assets<ProgressiveMesh>>().contains(&asset));
    let asset = stage
        .resource::<Assets<ProgressiveMesh>>()
        .get(&asset)
        .unwrap();
    assert!(!asset.is_complete());
    let region = Aabb3d::new(Vec3::ZERO, Vec3::new(2.0, 2.0, 0.5));
    let collider = block_on(asset.extract_region(region, 0.0)).unwrap();
    let found = Vec::from_iter(collider.triangles().unwrap().map(|it| it.vertices));
    let inside = Vec::from_iter(cave().corners().filter(|it| it[0].z.abs() < 0.5));
    assert!(inside.len() > 100 && inside.iter().all(|it| found.contains(it)));
    assert!(found.len() < TRIANGLES / 3);
}

#[test]
fn a_slow_or_failed_read_leaves_the_coarser_clusters_drawn() {
    let bytes = IN_TWO_MATERIALS.to_bytes();
    let of_clusters = IN_TWO_MATERIALS.clusters().unwrap().bytes as f64 / bytes.len() as f64;
    let file = SlowFile::new(bytes);
    file.release(1.0 - of_clusters);
    let mut stage = by_parts(&file);
    enter(&mut stage);
    assert_eq!(background(&stage.picture()), 256 * 256);
    let scene = stage.load_asset("slow://halted.pmesh#Scene0");
    stage.spawn(WorldAssetRoot(scene));
    assert!((0..2000).any(|_| background(&stage.0.picture()) == 0));
    stage.run_frames(30);
    let status = stage.resource::<bevy_progressive_mesh::LodStatus>();
    assert!(!status.is_idle());
    assert_eq!(background(&stage.0.picture()), 0);

    file.break_off();
    assert_eq!(background(&stage.picture()), 0);
    let stand_in = reported_triangles(&mut stage);
    assert!(stand_in < TRIANGLES / 3);
    assert_eq!(warnings::about("halted.pmesh").len(), 1);

    file.release(1.0);
    stage.settle_when(|world| reported_triangles(world) > stand_in);
    assert_eq!(background(&stage.picture()), 0);
    assert_eq!(warnings::about("halted.pmesh").len(), 1);
}

#[test]
fn a_stream_ends_in_clusters() {
    let file = SlowFile::new(IN_TWO_MATERIALS.to_bytes());
    let source = Some(("slow", file.source()));
    let mut stage = Setup {
        source,
        ..default()
    }
    .start();
    enter(&mut stage);
    let scene = stage.load_asset("slow://stream.pmesh#Scene0");
    stage.spawn(WorldAssetRoot(scene));
    file.release(0.9);
    stage.settle_when(|world| reported_triangles(world) > TRIANGLES / 3);
    assert_eq!(stage.0.draws().len(), 2);
    file.release(1.0);
    assert!((0..2000).any(|_| {
        assert_eq!(background(&stage.0.picture()), 0);
        stage.0.draws().len() > 2
    }));
    assert_eq!(background(&stage.picture()), 0);
}

#[test]
fn the_inspector_tints_each_cluster_and_freezes_the_cut() {
    let extend = |app: &mut App| _ = app.add_plugins(LodInspectorPlugin::default());
    let mut stage = Setup {
        extend,
        ..default()
    }
    .start();
    let (camera, entity) = (enter(&mut stage), spawn_cave(&mut stage));
    stage.resource_mut::<LodInspector>().visible = false;
    let plain = stage.picture();
    let mut view = |tint, wireframe| {
        let mut inspector = stage.resource_mut::<LodInspector>();
        (inspector.tint, inspector.wireframe) = (tint, wireframe);
        let picture = stage.picture();
        let mut materials = Vec::from_iter(stage.0.draws().iter().map(|it| it.material));
        materials.sort_unstable();
        materials.dedup();
        (
            differing(&plain, &picture),
            background(&picture),
            materials.len(),
        )
    };
    assert!(matches!(view(true, false), (50_000.., 0, 5..)));
    assert!(matches!(view(false, true), (3000.., 0, 1)));
    assert_eq!(view(false, false), (0, 0, 1));

    let triangles = stage.state(entity).triangles();
    stage.settings().frozen = true;
    stage
        .put(camera, Transform::from_xyz(0.0, 0.0, 90.0))
        .settle();
    assert_eq!(triangles_in_view(&mut stage), triangles);
    stage.settings().frozen = false;
    stage.settle();
    assert!(triangles_in_view(&mut stage) < triangles / 4);
}
