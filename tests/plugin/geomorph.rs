//! Nothing pops, on any render path.

use crate::{
    pictures::{covered, differing},
    shapes,
    stage::{Setup, Stage, ball, distinct_levels, to_mesh},
};
use bevy::{
    anti_alias::taa::TemporalAntiAliasing,
    core_pipeline::prepass::{DeferredPrepass, DepthPrepass, MotionVectorPrepass, NormalPrepass},
    material::OpaqueRendererMethod,
    mesh::{
        Indices, PrimitiveTopology,
        morph::MeshMorphWeights,
        skinning::{SkinnedMesh, SkinnedMeshInverseBindposes},
    },
    prelude::*,
};
use bevy_progressive_mesh::{
    LodStatus,
    mesh::{Attribute, Semantic},
    prelude::*,
};

/// Checks that each of the first levels, fully blended, draws the next, and that the levels do differ.
pub fn assert_seamless(stage: &mut Stage, entity: Entity, label: &str) {
    for level in 0..3 {
        let start = stage.put(entity, LodOverride::forced(level, 0.0)).picture();
        let end = stage.put(entity, LodOverride::forced(level, 1.0)).picture();
        let next = stage
            .put(entity, LodOverride::forced(level + 1, 0.0))
            .picture();
        assert!(
            differing(&start, &next) > 40,
            "{label}: level {level} looks like the next"
        );
        assert_eq!(differing(&end, &next), 0, "{label}: level {level} pops");
    }
    stage.entity_mut(entity).remove::<LodOverride>();
}

/// Raises the pixel error in small steps, and returns the pixels that change at each of three switches.
fn pops(stage: &mut Stage, entity: Entity) -> Vec<usize> {
    stage.settings().pixel_error = 0.0;
    let mut before = stage.picture();
    let (mut pops, mut pixels) = (Vec::new(), 0.4);
    while pops.len() < 3 {
        assert!(pixels < 100.0, "too few switches: {pops:?}");
        let old = stage.state(entity).clone();
        // Otherwise the next blend could begin in the same step as the switch.
        stage.put(
            entity,
            LodOverride::default().with_coarsest(old.level() + 1),
        );
        pixels *= 1.025;
        stage.settings().pixel_error = pixels;
        stage.0.frame();
        stage.0.frame();
        if !stage.resource::<LodStatus>().is_idle()
            || stage.state(entity).level() != old.level()
            || stage.state(entity).blend() != old.blend()
        {
            let after = stage.picture();
            if stage.state(entity).level() != old.level() {
                pops.push(differing(&before, &after));
            }
            before = after;
        }
    }
    pops
}

#[test]
fn the_two_sides_of_a_switch_are_equal_unless_the_geomorph_is_off() {
    let mut stage = Stage::drawing();
    let camera = stage.camera(5.0);
    let entity = stage.auto_lod_with(to_mesh(&ball()), distinct_levels());
    stage
        .put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass))
        .wall();
    let sun = stage.sun();
    let shadowed = stage.picture();
    stage
        .get_mut::<DirectionalLight>(sun)
        .unwrap()
        .shadow_maps_enabled = false;
    assert!(
        differing(&shadowed, &stage.picture()) > 2000,
        "the scene has no shadow"
    );
    stage
        .get_mut::<DirectionalLight>(sun)
        .unwrap()
        .shadow_maps_enabled = true;

    assert_eq!(pops(&mut stage, entity), [0; 3]);
    stage.settings().geomorph = false;
    let plain = pops(&mut stage, entity);
    assert!(plain.iter().all(|&pixels| pixels > 500), "{plain:?}");
}

#[test]
fn every_render_path_is_seamless() {
    let mut stage = Stage::drawing();
    let entity = stage.auto_lod(to_mesh(&ball()).with_generated_tangents().unwrap());
    let material = stage
        .get::<MeshMaterial3d<StandardMaterial>>(entity)
        .unwrap()
        .0
        .clone();
    stage.sun();
    stage.wall();
    let paths = [
        (
            "multisampled",
            AlphaMode::Opaque,
            Msaa::Sample4,
            OpaqueRendererMethod::Forward,
        ),
        (
            "masked",
            AlphaMode::Mask(0.5),
            Msaa::Off,
            OpaqueRendererMethod::Forward,
        ),
        (
            "blended",
            AlphaMode::Blend,
            Msaa::Off,
            OpaqueRendererMethod::Forward,
        ),
        (
            "deferred",
            AlphaMode::Opaque,
            Msaa::Off,
            OpaqueRendererMethod::Deferred,
        ),
    ];
    for (label, alpha_mode, msaa, method) in paths {
        let camera = stage.camera(4.0);
        stage.put(camera, msaa);
        if method == OpaqueRendererMethod::Deferred {
            stage.put(camera, (DepthPrepass, MotionVectorPrepass, DeferredPrepass));
        }
        let mut materials = stage.resource_mut::<Assets<StandardMaterial>>();
        let edited = materials.get_mut(&material).unwrap().into_inner();
        (edited.alpha_mode, edited.opaque_render_method) = (alpha_mode, method);
        assert_seamless(&mut stage, entity, label);
        stage.despawn(camera);
    }
}

#[test]
fn temporal_anti_aliasing_converges_across_a_switch() {
    let mut stage = Stage::drawing();
    let (camera, entity) = (stage.camera(4.0), stage.auto_lod(to_mesh(&ball())));
    stage.put(camera, TemporalAntiAliasing::default()).sun();
    let mut converged = |level, blend| {
        stage
            .put(entity, LodOverride::forced(level, blend))
            .settle();
        stage.run_frames(24);
        stage.0.picture()
    };
    let (start, end, next) = (converged(3, 0.0), converged(3, 1.0), converged(4, 0.0));
    let gap = |a: &image::RgbImage, b: &image::RgbImage| {
        a.iter()
            .zip(b.iter())
            .map(|(a, b)| usize::from(a.abs_diff(*b)))
            .sum::<usize>()
    };
    assert!(
        4 * gap(&end, &next) < gap(&start, &next),
        "{} against {}",
        gap(&end, &next),
        gap(&start, &next)
    );
}

/// A bumpy tube with every attribute that blends, two joints and maybe a morph target. Returns it with its upper joint.
pub fn limb(stage: &mut Stage, morphs: bool) -> (Entity, Entity) {
    let tube = shapes::smooth_shaded(shapes::bumpy(shapes::skinned_tube(24, 40), 0.15, 3));
    let uvs: Vec<_> = tube
        .positions
        .iter()
        .map(|position| [position.x + 0.5, position.y * 0.5 + 0.5])
        .collect();
    let swell: Vec<_> = tube
        .positions
        .iter()
        .map(|position| (position.with_y(0.0) * (4.0 * position.y).cos().abs()).to_array())
        .collect();
    let colors: Vec<_> = uvs.iter().map(|&[u, v]| [1.0, u, v, 1.0]).collect();
    let tube = tube.with_attribute(Attribute::new(Semantic::Uv(0), uvs.clone()));
    let tube = if morphs {
        tube.with_attribute(Attribute::new(Semantic::MorphPosition(0), swell))
    } else {
        tube
    };
    let mesh = to_mesh(&tube)
        .with_inserted_attribute(Mesh::ATTRIBUTE_UV_1, uvs)
        .with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, colors);
    let entity = stage.auto_lod(mesh.with_generated_tangents().unwrap());
    let joints = vec![
        stage.spawn(Transform::IDENTITY).id(),
        stage.spawn(Transform::IDENTITY).id(),
    ];
    let inverse_bindposes =
        stage.add_asset(SkinnedMeshInverseBindposes::from(vec![Mat4::IDENTITY; 2]));
    let upper = joints[1];
    stage.put(
        entity,
        SkinnedMesh {
            inverse_bindposes,
            joints,
        },
    );
    if morphs {
        stage.put(entity, MeshMorphWeights::Value { weights: vec![0.0] });
    }
    (entity, upper)
}

#[test]
fn skins_and_morph_targets_keep_moving_and_never_pop() {
    let mut stage = Stage::drawing();
    let (camera, (entity, joint)) = (stage.camera(3.5), limb(&mut stage, true));
    stage
        .put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass))
        .sun();
    let rest = stage.put(entity, LodOverride::forced(2, 0.5)).picture();
    let bent = stage
        .put(joint, Transform::from_rotation(Quat::from_rotation_z(1.2)))
        .picture();
    let swollen = stage
        .put(entity, MeshMorphWeights::Value { weights: vec![1.0] })
        .picture();
    assert!(differing(&rest, &bent) > 1000 && covered(&swollen) > covered(&bent) + 1000);
    let full = stage.put(entity, LodOverride::off()).picture();
    assert!(crate::pictures::silhouette_distance(&full, &swollen) < 6.0);
    assert_seamless(&mut stage, entity, "posed");
}

/// With these the geomorph uses all sixteen vertex attributes.
#[test]
fn a_skin_with_every_attribute_never_pops() {
    let mut stage = Stage::drawing();
    let (camera, (entity, joint)) = (stage.camera(3.5), limb(&mut stage, false));
    stage
        .put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass))
        .put(joint, Transform::from_rotation(Quat::from_rotation_z(1.2)))
        .sun();
    assert_seamless(&mut stage, entity, "skinned");
}

/// There Bevy makes its instances on the CPU. Its own texture of morph targets is over these limits for
/// all but tiny meshes, so there are none here.
#[test]
fn nothing_pops_and_the_pixel_error_holds_under_the_limits_of_webgl2() {
    let tests = [
        "back_ends::every_back_end_compiles_the_shaders_and_gives_each_instance_its_own_data",
        "clusters::clusters_follow_their_entity_in_every_pass",
        "clusters::clusters_have_their_entitys_lightmap_and_the_game_sees_only_that",
        "clusters::no_background_shows_in_a_flight_through_two_materials",
        "game::a_games_tag_reaches_its_shader_while_the_entity_blends",
        "geomorph::a_skin_with_every_attribute_never_pops",
        "geomorph::the_two_sides_of_a_switch_are_equal_unless_the_geomorph_is_off",
        "pixel_error::an_orthographic_view_keeps_to_the_pixel_error_with_little_to_spare",
        "render_paths::every_frame_is_right_with_shadows_and_prepasses",
        "spawning::a_baked_crowd_is_coarse_from_its_first_frame",
    ];
    crate::process::run_with(("WGPU_SETTINGS_PRIO", "webgl2"), &tests);
}

#[test]
fn an_entity_never_blinks_while_its_levels_and_pipelines_get_ready() {
    assert_never_blinks(to_mesh(&ball()), true);
}

/// A strip's levels are triangle lists, so they need new pipelines even where nothing blends.
#[test]
fn a_triangle_strip_never_blinks_either() {
    let (sectors, stacks) = (64, 32);
    let sphere = Sphere::new(1.0).mesh().uv(sectors, stacks);
    let band = |stack| {
        let columns = (0..=sectors).map(move |sector| stack * (sectors + 1) + sector);
        let pairs = columns.flat_map(|top| [top, top + sectors + 1]);
        pairs.chain([u32::MAX])
    };
    let mut strip = Mesh::new(PrimitiveTopology::TriangleStrip, default())
        .with_inserted_indices(Indices::U32((0..stacks).flat_map(band).collect()));
    for (attribute, values) in sphere.attributes() {
        strip.insert_attribute(*attribute, values.clone());
    }
    assert_never_blinks(strip, false);
}

fn assert_never_blinks(mesh: Mesh, geomorph: bool) {
    let mut stage = Setup {
        size: UVec2::splat(64),
        ..default()
    }
    .start();
    stage.camera(4.0);
    stage.sun();
    stage.auto_lod(mesh);
    stage.settings().geomorph = geomorph;
    stage.settings().pixel_error = 0.0;
    let whole = covered(&stage.picture());

    stage.settings().pixel_error = 2.0;
    // One long recording, so that no frame is missed. A slow compile only makes its frames longer.
    let frames = stage.record_frames(150, |stage, _| {
        if !stage.resource::<LodStatus>().is_idle() {
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
    });
    let frames: Vec<_> = frames.iter().map(covered).collect();
    assert!(
        frames.first() != frames.last() && frames.iter().all(|&pixels| pixels * 10 > whole * 8),
        "{frames:?} of {whole}"
    );
}

#[test]
fn a_caster_out_of_view_keeps_a_shadow_that_matches_its_mesh() {
    let mut stage = Stage::drawing();
    let camera = stage.camera(3.0);
    let entity = stage.auto_lod_with(to_mesh(&ball()), distinct_levels());
    stage.sun();
    stage.wall();
    let bare = stage
        .put(entity, Transform::from_xyz(40.0, 0.0, 0.0))
        .picture();
    stage.put(entity, Transform::from_xyz(5.0, 2.5, 3.5));
    for angle in [-0.2, 0.0, 0.2] {
        stage.put(
            camera,
            Transform::from_translation(Quat::from_rotation_y(angle) * Vec3::Z * 3.0)
                .looking_at(Vec3::ZERO, Vec3::Y),
        );
        stage.settings().pixel_error = 8.0;
        assert!(stage.detail(entity) >= 1.0);
        assert!(
            stage
                .picture()
                .pixels()
                .filter(|pixel| pixel.0[0] < bare.get_pixel(128, 128).0[0] / 2)
                .count()
                > 3000
        );
    }
    assert_seamless(&mut stage, entity, "shadow alone");
}
