//! Impostors, by what is rendered.

use crate::{
    back_ends::translate_impostor_shaders,
    common::trees,
    pictures::{blurred_difference, covered, differing, is_lit, light, silhouette_distance},
    process::run_with,
    stage::{Setup, Stage, plugin},
};
use bevy::{
    anti_alias::taa::TemporalAntiAliasing,
    camera::{
        primitives::Aabb,
        visibility::{NoCpuCulling, RenderLayers},
    },
    core_pipeline::prepass::{DeferredPrepass, DepthPrepass, MotionVectorPrepass, NormalPrepass},
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    light::NotShadowCaster,
    pbr::Lightmap,
    platform::collections::HashSet,
    prelude::*,
    render::render_resource::{Face, TextureDimension, TextureFormat},
};
use bevy_progressive_mesh::{
    BakeCache, LodDiagnosticsPlugin, LodInspector, LodInspectorPlugin, LodStatus, prelude::*,
};
use image::RgbImage;
use std::{fmt::Write, path::Path};

pub fn stage() -> Stage {
    Setup {
        extend: |app| _ = app.add_plugins(LodDiagnosticsPlugin::default()),
        ..default()
    }
    .start()
}

pub fn diagnostic(stage: &Stage, path: DiagnosticPath) -> f64 {
    stage
        .resource::<DiagnosticsStore>()
        .get(&path)
        .unwrap()
        .value()
        .unwrap()
}

/// A tree about the origin, 1 high.
fn tree(stage: &mut Stage) -> Entity {
    let material = trees::material(&mut stage.resource_mut());
    let (mesh, material) = (
        stage.add_asset(trees::broadleaf(1500)),
        stage.add_asset::<StandardMaterial>(material),
    );
    let place = Transform::from_xyz(0.0, -0.5, 0.0);
    stage
        .spawn((
            Mesh3d(mesh),
            MeshMaterial3d(material),
            AutoLod::default(),
            place,
        ))
        .id()
}

/// A stage whose one model is a hut of loose planks, 1 wide. Its walls are red, and its roof, the second part, is blue.
fn hut(folder: &Path, setup: Setup) -> (Stage, Entity) {
    let mut obj = String::from("mtllib hut.mtl\n");
    let mut vertices = 0;
    for (material, planks) in [("walls", 0..120), ("roof", 120..150)] {
        writeln!(obj, "usemtl {material}").unwrap();
        for plank in planks {
            let (side, along) = (plank / 30, (plank % 30) as f32 / 30.0 - 0.483);
            let (center, half) = match side {
                4 => (
                    Vec3::new(along, 0.55 - 0.6 * along.abs(), 0.0),
                    Vec3::new(0.02, 0.03, 0.5),
                ),
                _ => (
                    Vec3::new(along * 0.8, -0.15, 0.4 + 0.02 * (plank % 2) as f32),
                    Vec3::new(0.014, 0.35, 0.02),
                ),
            };
            for corner in 0..8 {
                let signs =
                    UVec3::new(corner & 1, corner >> 1 & 1, corner >> 2).as_vec3() * 2.0 - 1.0;
                let turn = Quat::from_rotation_y(side as f32 * std::f32::consts::FRAC_PI_2);
                let Vec3 { x, y, z } = turn * (center + half * signs);
                writeln!(obj, "v {x} {y} {z}").unwrap();
            }
            for face in [
                [1, 3, 4, 2],
                [5, 6, 8, 7],
                [1, 2, 6, 5],
                [3, 7, 8, 4],
                [1, 5, 7, 3],
                [2, 4, 8, 6],
            ] {
                let [a, b, c, d] = face.map(|it| it + vertices);
                writeln!(obj, "f {a} {b} {c} {d}").unwrap();
            }
            vertices += 8;
        }
    }
    std::fs::write(folder.join("hut.obj"), obj).unwrap();
    std::fs::write(
        folder.join("hut.mtl"),
        "newmtl walls\nKd 0.8 0.1 0.1\nnewmtl roof\nKd 0.1 0.1 0.8\n",
    )
    .unwrap();
    let assets = AssetPlugin {
        file_path: folder.to_str().unwrap().into(),
        ..setup.assets
    };
    let mut stage = Setup { assets, ..setup }.start();
    let scene = stage.load_scene("hut.obj");
    // One hut saves too little for an impostor. These are behind the camera.
    let copy = stage.get::<WorldAssetRoot>(scene).unwrap().clone();
    stage.spawn_batch((0..12).map(|it| (copy.clone(), Transform::from_xyz(it as f32, 0.0, 90.0))));
    (stage, scene)
}

fn move_to(stage: &mut Stage, camera: Entity, distance: f32) {
    stage.put(camera, Transform::from_xyz(0.0, 0.0, distance));
}

/// Leaves the camera at about the least distance at which `entity` is an impostor alone.
fn nearest_impostor(stage: &mut Stage, camera: Entity, entity: Entity) -> f32 {
    stage.0.set_drawing(false);
    let mut distance = 60.0;
    move_to(stage, camera, distance);
    stage.settle();
    assert_eq!(stage.state(entity).impostor_fade(), 1.0);
    while stage.state(entity).impostor_fade() == 1.0 {
        distance /= 1.03;
        move_to(stage, camera, distance);
        stage.0.frame();
    }
    move_to(stage, camera, distance * 1.03);
    stage.0.set_drawing(true);
    distance * 1.03
}

fn at_full_detail<T>(stage: &mut Stage, draw: impl FnOnce(&mut Stage) -> T) -> T {
    stage.settings().pixel_error = 0.0;
    let result = draw(stage);
    stage.settings().pixel_error = 1.0;
    result
}

#[track_caller]
fn assert_as_bright(picture: &RgbImage, full: &RgbImage, tolerance: f32, case: &str) {
    let ratio = light(picture).element_sum() / light(full).element_sum();
    assert!(
        (ratio - 1.0).abs() < tolerance,
        "{case}: {ratio} of the light"
    );
}

/// Under a moving sun, with shadows.
fn walk_through_the_fade(camera_setup: impl Bundle) {
    const FRAMES: usize = 24;
    let mut stage = stage();
    let (camera, sun, tree) = (stage.camera(3.0), stage.sun(), tree(&mut stage));
    stage
        .put(camera, camera_setup)
        .insert_resource(GlobalAmbientLight {
            brightness: 400.0,
            ..default()
        });
    if stage.entity(camera).contains::<DeferredPrepass>() {
        stage.insert_resource(bevy::pbr::DefaultOpaqueRendererMethod::deferred());
    }
    let end = nearest_impostor(&mut stage, camera, tree);
    let mut fades = Vec::new();
    let mut walk = |stage: &mut Stage| {
        let pose = |stage: &mut Stage, frame: usize| {
            let along = frame as f32 / FRAMES as f32;
            move_to(stage, camera, end * (0.84 + 0.2 * along));
            stage.put(
                sun,
                Transform::from_xyz(2.0 - 2.0 * along, 1.5, 1.0).looking_at(Vec3::ZERO, Vec3::Y),
            );
        };
        pose(stage, 0);
        stage.settle();
        stage.run_frames(8);
        stage.record_frames(FRAMES, |stage, frame| {
            fades.push(stage.state(tree).impostor_fade());
            pose(stage, frame);
        })
    };
    let (ours, full) = (walk(&mut stage), at_full_detail(&mut stage, &mut walk));
    assert_eq!((fades[0], fades[FRAMES - 1]), (0.0, 1.0));
    assert!(
        fades.iter().filter(|&&it| 0.0 < it && it < 1.0).count() >= 6,
        "{fades:?}"
    );
    let largest_step = |frames: &[RgbImage]| {
        let steps = frames
            .array_windows()
            .map(|[a, b]| blurred_difference(a, b, 1.0));
        steps.fold(0.0, f32::max)
    };
    let (step, full_step) = (largest_step(&ours), largest_step(&full));
    assert!(step < 1.5 * full_step, "{step} against {full_step}");
    for (frame, (ours, full)) in ours.iter().zip(&full).enumerate() {
        assert_as_bright(
            ours,
            full,
            0.15,
            &format!("frame {frame}, at {}", fades[frame]),
        );
    }
    translate_impostor_shaders(&stage);
}

#[test]
fn a_walk_through_the_fade_is_as_smooth_as_at_full_detail() {
    walk_through_the_fade(Msaa::Off);
}

#[test]
fn so_is_it_with_msaa() {
    walk_through_the_fade(Msaa::Sample4);
}

#[test]
fn so_is_it_with_msaa_and_prepasses() {
    walk_through_the_fade((
        Msaa::Sample4,
        DepthPrepass,
        NormalPrepass,
        MotionVectorPrepass,
    ));
}

#[test]
fn so_is_it_with_taa() {
    walk_through_the_fade(TemporalAntiAliasing::default());
}

#[test]
fn so_is_it_in_a_deferred_view() {
    walk_through_the_fade((DepthPrepass, DeferredPrepass));
}

#[test]
fn they_work_within_the_limits_of_webgl2() {
    let tests = [
        "impostors::so_is_it_with_msaa",
        "impostors::a_hut_is_one_quad_that_looks_the_same_from_every_side",
    ];
    run_with(("WGPU_SETTINGS_PRIO", "webgl2"), &tests);
}

#[test]
fn far_trees_flicker_no_more_than_at_full_detail_and_keep_their_light_at_every_mip() {
    let mut stage = stage();
    let (camera, tree) = (stage.camera(3.0), tree(&mut stage));
    stage.insert_resource(GlobalAmbientLight {
        brightness: 1000.0,
        ..default()
    });
    let nearest = nearest_impostor(&mut stage, camera, tree);
    let copies = Vec::from_iter((0..36).map(|_| stage.entity_mut(tree).clone_and_spawn()));
    stage.despawn(tree);
    for (msaa, distance) in [Msaa::Off, Msaa::Sample4]
        .into_iter()
        .flat_map(|it| [1.5, 5.0, 16.0].map(|far| (it, far * nearest)))
    {
        for (index, &copy) in (0..).zip(&copies) {
            let place = (UVec2::new(index % 6, index / 6).as_vec2() - 2.5) * 0.09 * distance;
            stage.put(
                copy,
                Transform::from_translation(place.extend(0.0))
                    .with_rotation(Quat::from_rotation_y(index as f32)),
            );
        }
        let shift = |stage: &mut Stage| {
            [0.0, distance / 309.0 / 3.0].map(|x| {
                stage
                    .put(camera, (msaa, Transform::from_xyz(x, 0.0, distance)))
                    .picture()
            })
        };
        let full = at_full_detail(&mut stage, shift);
        let ours = shift(&mut stage);
        assert_eq!(
            stage.0.draws().iter().map(|it| it.triangles).sum::<usize>(),
            2 * copies.len()
        );
        let [flicker, full_flicker] = [&ours, &full].map(|[a, b]| blurred_difference(a, b, 0.1));
        assert!(
            flicker <= full_flicker,
            "{flicker} against {full_flicker}: {msaa:?} at {distance}"
        );
        assert_as_bright(&ours[0], &full[0], 0.15, &format!("{msaa:?} at {distance}"));
    }
}

#[test]
fn a_hut_is_one_quad_that_looks_the_same_from_every_side() {
    let folder = tempfile::tempdir().unwrap();
    let (mut stage, hut) = hut(folder.path(), default());
    let (camera, parts) = (stage.camera(3.0), stage.meshes_under(hut));
    stage
        .put(camera, Msaa::Sample4)
        .insert_resource(GlobalAmbientLight {
            brightness: 300.0,
            ..default()
        });
    stage.spawn((
        DirectionalLight {
            illuminance: 2000.0,
            ..default()
        },
        Transform::default().looking_to(-Vec3::ONE, Vec3::Y),
    ));
    move_to(&mut stage, camera, 60.0);
    stage.settle();
    // A turned box reaches nearer to the camera.
    let distance = 1.05 * nearest_impostor(&mut stage, camera, parts[0]) + 0.5;
    move_to(&mut stage, camera, distance);
    let turns = [
        (0.0, 0.0),
        (0.3, 0.6),
        (1.57, 0.0),
        (-1.57, 0.2),
        (-0.7, 2.5),
        (2.6, -1.0),
    ];
    for ((pitch, yaw), scale) in turns.into_iter().zip(
        [
            Vec3::splat(0.95),
            Vec3::new(0.5, 0.95, 0.8),
            Vec3::new(-0.95, 0.95, 0.95),
        ]
        .into_iter()
        .cycle(),
    ) {
        // As Bevy's glTF loader does for a mirrored node.
        let culled = Some(if scale.x < 0.0 {
            Face::Front
        } else {
            Face::Back
        });
        for &part in &parts {
            let id = stage
                .get::<MeshMaterial3d<StandardMaterial>>(part)
                .unwrap()
                .id();
            let mut materials = stage.resource_mut::<Assets<StandardMaterial>>();
            if materials.get(id).unwrap().cull_mode != culled {
                materials.get_mut(id).unwrap().cull_mode = culled;
            }
        }
        let rotation = Quat::from_euler(EulerRot::XYZ, pitch, yaw, 0.0);
        stage.put(hut, Transform::from_rotation(rotation).with_scale(scale));
        let full = at_full_detail(&mut stage, Stage::picture);
        let (picture, case) = (stage.picture(), format!("{pitch}, {yaw}"));
        assert_eq!(
            Vec::from_iter(stage.0.draws().iter().map(|it| it.triangles)),
            [2],
            "{case}"
        );
        assert_eq!(
            parts
                .iter()
                .map(|&it| stage.state(it).triangles())
                .sum::<usize>(),
            2
        );
        let difference = blurred_difference(&picture, &full, 1.5) / (3 * covered(&full)) as f32;
        let outline = silhouette_distance(&picture, &full);
        assert_as_bright(&picture, &full, 0.15, &case);
        // A pixel of the outline with one sample of four is about half as bright as a whole one.
        let dimmest = picture
            .pixels()
            .filter(|it| is_lit(it))
            .map(|it| it.0.into_iter().max());
        let dimmest = dimmest.min().flatten().unwrap();
        let center = full[(128, 130)].0.into_iter().max().unwrap();
        assert!(
            pitch != 0.0 || f32::from(dimmest) < 0.65 * f32::from(center),
            "{dimmest} against {center}"
        );
        assert!(
            difference < 0.04 && outline <= 2.0,
            "{case}: {difference}, {outline}"
        );
    }
}

#[test]
fn it_follows_its_parts_and_all_copies_are_one_batch() {
    let folder = tempfile::tempdir().unwrap();
    let (mut stage, hut) = hut(
        folder.path(),
        Setup {
            extend: |app| _ = app.add_plugins(LodInspectorPlugin::default()),
            ..default()
        },
    );
    stage.resource_mut::<LodInspector>().visible = false;
    let (camera, parts) = (stage.camera(60.0), stage.meshes_under(hut));
    let is_roof = |stage: &Stage, part| stage.get::<Aabb>(part).unwrap().center.y > 0.0;
    let roof = *parts.iter().find(|&&it| is_roof(&stage, it)).unwrap();
    stage.insert_resource(GlobalAmbientLight {
        brightness: 1000.0,
        ..default()
    });
    let whole = stage.picture();
    let blue = |picture: &RgbImage| picture.pixels().filter(|it| it[2] > it[0]).count();
    assert!(blue(&whole) > 0 && stage.state(roof).impostor_fade() == 1.0);

    stage.resource_mut::<LodInspector>().tint = true;
    assert!(
        light(&stage.picture()).y > 3.0 * light(&whole).y
            && stage.state(roof).impostor_fade() == 1.0
    );
    stage.resource_mut::<LodInspector>().tint = false;
    assert_eq!(differing(&whole, &stage.picture()), 0);

    let changes: [fn(EntityWorldMut); 3] = [
        |mut roof| _ = roof.insert(Visibility::Hidden),
        |mut roof| _ = roof.insert(Transform::from_xyz(900.0, 0.0, 0.0)),
        |mut roof| _ = roof.insert(RenderLayers::layer(3)),
    ];
    for change in changes {
        let frames = stage.record_frames(3, |stage, _| change(stage.entity_mut(roof)));
        assert!(frames.iter().all(|it| blue(it) == 0 && covered(it) > 0));
        stage.put(
            roof,
            (
                Visibility::Inherited,
                Transform::IDENTITY,
                RenderLayers::default(),
            ),
        );
        assert_eq!(differing(&whole, &stage.picture()), 0);
    }
    for &part in &parts {
        stage.put(part, NoCpuCulling);
    }
    assert_eq!(differing(&whole, &stage.picture()), 0);

    stage
        .put(camera, Transform::from_xyz(0.0, 0.0, 160.0))
        .settle();
    let draws = stage.0.draws();
    assert_eq!(
        (
            draws.len(),
            HashSet::<_>::from_iter(draws.iter().map(|it| (it.mesh, it.material))).len()
        ),
        (13, 1)
    );
    assert_eq!(diagnostic(&stage, LodDiagnosticsPlugin::IMPOSTORS), 13.0);
    stage.despawn(hut);
    stage.run_frames(1);
    assert_eq!(stage.0.draws().len(), 12);
}

#[test]
fn it_casts_and_takes_shadows_writes_depth_and_is_fogged() {
    let mut stage = stage();
    let (camera, sun, tree) = (stage.camera(3.0), stage.sun(), tree(&mut stage));
    nearest_impostor(&mut stage, camera, tree);
    stage.put(
        sun,
        Transform::from_xyz(1.0, 0.2, 1.0).looking_at(Vec3::ZERO, Vec3::Y),
    );
    let (board, black) = (
        stage.add_asset::<Mesh>(Cuboid::new(1.5, 3.0, 0.01)),
        stage.add_asset::<StandardMaterial>(StandardMaterial {
            unlit: true,
            ..Color::BLACK.into()
        }),
    );
    let board = stage
        .spawn((
            Mesh3d(board),
            MeshMaterial3d(black),
            Transform::from_xyz(90.0, 0.0, 0.0),
        ))
        .id();
    let lit = light(&stage.picture()).y;
    let compare = |stage: &mut Stage, case: &str| {
        let (full, picture) = (at_full_detail(stage, Stage::picture), stage.picture());
        assert_eq!(stage.state(tree).impostor_fade(), 1.0);
        assert_as_bright(&picture, &full, 0.25, case);
        light(&picture)
    };
    let in_shadow = compare(
        stage.put(
            board,
            Transform::from_xyz(1.6, 0.0, 1.6).looking_at(Vec3::ZERO, Vec3::Y),
        ),
        "in a shadow",
    );
    assert!(in_shadow.y < 0.5 * lit);
    // A board through the trunk hides only the far half of the crown.
    assert!(compare(stage.put(board, Transform::IDENTITY), "halved").y > 0.4 * lit);
    stage.despawn(board);
    let fog = DistanceFog {
        color: Color::srgb(1.0, 0.0, 0.0),
        falloff: FogFalloff::Exponential { density: 0.3 },
        ..default()
    };
    let fogged = compare(stage.put(camera, fog), "in fog");
    assert!(fogged.x > 4.0 * fogged.y);

    stage.entity_mut(camera).remove::<DistanceFog>();
    stage.wall();
    let shadow = |stage: &mut Stage| {
        let without = light(&stage.put(tree, NotShadowCaster).picture()).z;
        stage.entity_mut(tree).remove::<NotShadowCaster>();
        without - light(&stage.picture()).z
    };
    let (full, ours) = (at_full_detail(&mut stage, shadow), shadow(&mut stage));
    assert!(
        full > 50.0 && (ours / full - 1.0).abs() < 0.15,
        "{ours} against {full}"
    );
}

#[test]
fn an_edit_shows_in_its_own_frame_and_what_no_impostor_can_stand_for_keeps_its_levels() {
    let mut stage = stage();
    let (_, tree) = (stage.camera(12.0), tree(&mut stage));
    stage.insert_resource(GlobalAmbientLight {
        brightness: 1000.0,
        ..default()
    });
    let material = stage
        .get::<MeshMaterial3d<StandardMaterial>>(tree)
        .unwrap()
        .0
        .clone();
    let original = stage
        .resource::<Assets<StandardMaterial>>()
        .get(&material)
        .unwrap()
        .clone();
    let set_material = |stage: &mut Stage, edited: StandardMaterial| {
        stage
            .resource_mut::<Assets<StandardMaterial>>()
            .insert(&material, edited)
            .unwrap();
    };
    let is_impostor =
        |stage: &mut Stage| (stage.settle(), stage.state(tree).impostor_fade() == 1.0).1;
    assert!(is_impostor(&mut stage));
    // Every frame until the next impostor has faded in.
    let assert_shows = |stage: &mut Stage, channel: usize| {
        let mut shots = vec![stage.0.shoot(), stage.0.shoot()];
        while stage.state(tree).impostor_fade() < 1.0 {
            assert!(!stage.resource::<LodStatus>().is_idle());
            shots.push(stage.0.shoot());
        }
        for shot in shots {
            let light = light(&stage.0.develop(&shot));
            assert!(
                light.max_position() == channel && light[channel] > 2.0,
                "{light}"
            );
        }
    };
    let blue = Image::new_fill(
        // With another size, Bevy itself would go on drawing the old texture.
        stage
            .resource::<Assets<Image>>()
            .get(original.base_color_texture.as_ref().unwrap())
            .unwrap()
            .texture_descriptor
            .size,
        TextureDimension::D2,
        &[0, 0, 255, 255],
        TextureFormat::Rgba8UnormSrgb,
        default(),
    );
    stage
        .resource_mut::<Assets<Image>>()
        .insert(original.base_color_texture.as_ref().unwrap(), blue)
        .unwrap();
    assert_shows(&mut stage, 2);
    set_material(
        &mut stage,
        StandardMaterial {
            emissive: LinearRgba::RED,
            ..original.clone()
        },
    );
    assert_shows(&mut stage, 0);

    stage.0.set_drawing(false);
    for edited in [
        StandardMaterial {
            alpha_mode: AlphaMode::Blend,
            ..original.clone()
        },
        StandardMaterial {
            diffuse_transmission: 0.5,
            ..original.clone()
        },
        StandardMaterial {
            specular_transmission: 0.5,
            ..original.clone()
        },
    ] {
        set_material(&mut stage, edited);
        stage.run_frames(40);
        assert!(!is_impostor(&mut stage));
    }
    set_material(&mut stage, original);
    stage.run_frames(40);
    assert!(is_impostor(&mut stage));
    let free = LodOverride::default();
    for limit in [
        free.with_impostors(false),
        free.with_coarsest(99),
        LodOverride::forced(99, 0.0),
    ] {
        assert!(!is_impostor(stage.put(tree, limit)) && stage.state(tree).triangles() > 0);
    }
    assert!(is_impostor(stage.put(tree, free)));
    assert!(!is_impostor(stage.put(tree, Lightmap::default())));
    stage.entity_mut(tree).remove::<Lightmap>();
    assert!(is_impostor(&mut stage));
    stage.settings().impostors = false;
    stage.run_frames(1);
    assert_eq!(stage.state(tree).impostor_fade(), 0.0);
}

#[test]
fn the_model_that_saves_most_gets_the_memory_and_a_budget_counts_its_impostors() {
    let mut stage = stage();
    stage.0.set_drawing(false);
    stage.camera(30.0);
    let [rare, common] = [(); 2].map(|()| tree(&mut stage));
    let bytes = |stage: &Stage| diagnostic(stage, LodDiagnosticsPlugin::ATLAS_BYTES);
    let copies = Vec::from_iter((0..9).map(|_| stage.entity_mut(common).clone_and_spawn()));
    stage.settle();
    let fades = |stage: &Stage| [rare, common].map(|it| stage.state(it).impostor_fade());
    let (both, limit) = (bytes(&stage), 0.75 * bytes(&stage));
    assert!(fades(&stage) == [1.0; 2] && both <= 8e6);

    stage.settings().triangle_budget = Some(30);
    stage.settle();
    assert_eq!(diagnostic(&stage, LodDiagnosticsPlugin::PIXEL_ERROR), 1.0);
    assert_eq!(diagnostic(&stage, LodDiagnosticsPlugin::TRIANGLES), 22.0);
    stage.settings().triangle_budget = None;

    stage.settings().impostor_memory_limit = limit as usize;
    stage.settle();
    assert_eq!((fades(&stage), bytes(&stage)), ([0.0, 1.0], both / 2.0));
    for copy in copies {
        stage.despawn(copy);
        stage.entity_mut(rare).clone_and_spawn();
    }
    stage.settle_when(|world| {
        let now = world
            .resource::<DiagnosticsStore>()
            .get(&LodDiagnosticsPlugin::ATLAS_BYTES);
        assert!(now.unwrap().value().unwrap() <= limit);
        true
    });
    assert_eq!(fades(&stage), [1.0, 0.0]);
    *stage.settings() = LodSettings::default()
        .with_impostors(false)
        .with_keep_unused_for(default());
    stage.run_frames(3);
    assert_eq!(bytes(&stage), 0.0);
}

#[test]
fn a_later_start_takes_its_atlas_from_the_cache() {
    let folder = tempfile::tempdir().unwrap();
    let cache = folder.path().join("cache");
    let [first, second] = [(); 2].map(|()| {
        let plugin = Some(plugin().with_cache(BakeCache::in_folder(&cache)));
        let (mut stage, hut) = hut(
            folder.path(),
            Setup {
                plugin,
                ..default()
            },
        );
        stage.0.set_drawing(false);
        stage.camera(60.0);
        stage.settle();
        assert_eq!(stage.state(stage.meshes_under(hut)[0]).impostor_fade(), 1.0);
        // A bake would write its entry anew, and so undo this.
        let entries = std::fs::read_dir(&cache).unwrap().map(|entry| {
            let path = entry.unwrap().path();
            let mut permissions = path.metadata().unwrap().permissions();
            let was_marked = permissions.readonly();
            permissions.set_readonly(true);
            std::fs::set_permissions(path, permissions).unwrap();
            was_marked
        });
        Vec::from_iter(entries)
    });
    assert_eq!((first, second), (vec![false; 2], vec![true; 2]));
}
