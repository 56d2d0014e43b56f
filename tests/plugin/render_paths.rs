//! The level and the blend reach every pass in the very frame in which they change, however Bevy renders.

use crate::{
    geomorph::limb,
    pictures::{covered, differing},
    stage::{Setup, Stage, ball, to_mesh},
};
use bevy::{
    camera::visibility::NoCpuCulling,
    core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass, NormalPrepass},
    mesh::morph::MeshMorphWeights,
    pbr::Lightmap,
    prelude::*,
    render::{
        error_handler::{RenderErrorHandler, RenderErrorPolicy},
        occlusion_culling::OcclusionCulling,
        render_asset::RenderAssetBytesPerFrame,
        renderer::RenderDevice,
        view::NoIndirectDrawing,
    },
};
use bevy_progressive_mesh::prelude::*;

/// Changes the blend or the level in each frame, there and back, and compares each with the same at rest.
/// `before_frame` may touch the entity, so that Bevy extracts it by itself.
fn assert_every_frame_is_right(
    stage: &mut Stage,
    entity: Entity,
    before_frame: fn(&mut Stage, Entity),
) {
    let details = [
        (0, 0.0),
        (0, 1.0),
        (1, 0.0),
        (1, 1.0),
        (2, 0.0),
        (2, 1.0),
        (3, 0.0),
    ]
    .map(|(level, blend)| LodOverride::forced(level, blend));
    let at_rest = details.map(|detail| stage.put(entity, detail).picture());
    for level in 0..3 {
        let [start, end, next] = [0, 1, 2].map(|step| &at_rest[2 * level + step]);
        assert!(differing(start, end) > 40, "level {level} does not blend");
        assert_eq!(differing(end, next), 0, "level {level} pops");
    }
    // On a slow machine a level could be released meanwhile.
    stage.settings().keep_unused_for = std::time::Duration::MAX;
    for detail in details {
        stage.put(entity, detail).settle();
    }
    let order = [5, 4, 3, 2, 1, 0, 1, 2, 2, 3, 4, 5, 6, 2, 6, 0];
    let frames = stage.record_frames(order.len(), |stage, frame| {
        stage.put(entity, details[order[frame]]);
        before_frame(stage, entity);
    });
    for (frame, (picture, index)) in frames.iter().zip(order).enumerate() {
        assert_eq!(differing(picture, &at_rest[index]), 0, "frame {frame}");
    }
}

/// A lit ball that casts a shadow on a wall. Returns the camera and the ball.
fn ball_scene(stage: &mut Stage, mesh: Mesh) -> (Entity, Entity) {
    stage.sun();
    stage.wall();
    (stage.camera(4.0), stage.auto_lod(mesh))
}

#[test]
fn every_frame_is_right_with_shadows_and_prepasses() {
    let mut stage = Stage::drawing();
    let (camera, entity) = ball_scene(&mut stage, to_mesh(&ball()));
    stage.put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass));
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
    assert_every_frame_is_right(&mut stage, entity, |stage, entity| {
        stage.get_mut::<Transform>(entity).unwrap().set_changed();
    });
}

#[test]
fn every_frame_is_right_however_it_is_culled() {
    let mut stage = Stage::drawing();
    let (camera, entity) = ball_scene(&mut stage, to_mesh(&ball()));
    stage.put(entity, NoCpuCulling);
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
    stage.despawn(camera);
    stage.despawn(entity);

    let (camera, entity) = (stage.camera(4.0), stage.auto_lod(to_mesh(&ball())));
    stage.put(camera, NoIndirectDrawing);
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
}

#[test]
fn every_frame_is_right_under_occlusion_culling_also_after_a_switch_behind_a_wall() {
    let mut stage = Stage::drawing();
    let (camera, entity) = ball_scene(&mut stage, to_mesh(&ball()));
    stage.put(camera, (DepthPrepass, OcclusionCulling));
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});

    let expected = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
    let behind = Transform::from_xyz(0.0, 0.0, -9.0);
    let hidden = stage.put(entity, (LodOverride::off(), behind)).picture();
    assert!(differing(&expected, &hidden) > 10_000);
    stage.put(entity, LodOverride::forced(3, 0.5)).settle();
    let first = stage.put(entity, Transform::IDENTITY).0.picture();
    assert_eq!(differing(&first, &expected), 0);
}

#[test]
fn a_level_that_changed_out_of_view_is_right_in_its_first_frame_in_view() {
    let mut stage = Stage::drawing();
    let (_, entity) = ball_scene(&mut stage, to_mesh(&ball()));
    let details = [LodOverride::forced(3, 0.5), LodOverride::off()];
    let expected = details.map(|detail| stage.put(entity, detail).picture());
    for (detail, expected) in details.into_iter().zip(expected) {
        stage.put(entity, Visibility::Hidden).settle();
        stage.put(entity, detail).settle();
        let first = stage.put(entity, Visibility::Inherited).0.picture();
        assert_eq!(differing(&first, &expected), 0);
    }
}

#[test]
fn every_frame_is_right_with_pipelined_rendering() {
    let mut stage = Setup {
        is_pipelined: true,
        ..default()
    }
    .start();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let in_time = (0..1000).any(|_| covered(&stage.picture()) > 10_000);
    assert!(in_time, "nothing is drawn");
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
}

#[test]
fn every_frame_is_right_with_a_lightmap() {
    let mut stage = Stage::drawing();
    let mesh = to_mesh(&ball());
    let uvs = mesh.attribute(Mesh::ATTRIBUTE_UV_0).unwrap().clone();
    stage.camera(4.0);
    let entity = stage.auto_lod(mesh.with_inserted_attribute(Mesh::ATTRIBUTE_UV_1, uvs));
    let image = stage.checkered_image();
    let plain = stage.add_asset::<StandardMaterial>(StandardMaterial {
        lightmap_exposure: 600.0,
        ..default()
    });
    let unlit = stage
        .put(
            entity,
            (MeshMaterial3d(plain.clone()), LodOverride::forced(2, 0.5)),
        )
        .picture();
    // Bevy gives an entity the pipeline for a lightmap only along with a mesh or a material.
    let lit = stage
        .put(
            entity,
            (MeshMaterial3d(plain), Lightmap { image, ..default() }),
        )
        .picture();
    assert!(differing(&unlit, &lit) > 10_000);
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
}

#[test]
fn every_frame_is_right_with_morph_targets_and_a_skin() {
    let mut stage = Stage::drawing();
    let (camera, (entity, joint)) = (stage.camera(3.5), limb(&mut stage, true));
    stage
        .put(camera, (DepthPrepass, MotionVectorPrepass))
        .put(joint, Transform::from_rotation(Quat::from_rotation_z(1.2)))
        .put(entity, MeshMorphWeights::Value { weights: vec![1.0] })
        .sun();
    assert_every_frame_is_right(&mut stage, entity, |_, _| {});
}

#[test]
fn a_level_whose_upload_is_put_off_is_drawn_once_it_is_there() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    // This draws the prebuilt level for good, so nothing else would make Bevy look again.
    let glass = stage.add_asset::<StandardMaterial>(Color::WHITE.with_alpha(0.9));
    stage.settings().geomorph = false;
    let whole = covered(
        &stage
            .put(entity, (MeshMaterial3d(glass), LodOverride::off()))
            .picture(),
    );
    stage.insert_resource(RenderAssetBytesPerFrame::new(1));
    let _ahead: Vec<_> = (0..8)
        .map(|_| stage.add_asset::<Mesh>(Sphere::new(1.0)))
        .collect();
    stage.0.frame();
    let coarse = covered(&stage.put(entity, LodOverride::forced(2, 0.0)).picture());
    assert!(
        coarse != whole && coarse * 10 > whole * 9,
        "{coarse} of {whole}"
    );
}

#[test]
fn an_entity_never_blinks_while_uploads_are_put_off() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let whole = covered(&stage.put(entity, LodOverride::off()).picture());
    stage.insert_resource(RenderAssetBytesPerFrame::new(1));
    let _ahead: Vec<_> = (0..20)
        .map(|_| stage.add_asset::<Mesh>(Sphere::new(1.0)))
        .collect();
    stage.put(entity, LodOverride::forced(2, 0.0));
    let frames = stage.record_frames(40, |_, _| {});
    assert!(frames.iter().all(|frame| covered(frame) * 10 > whole * 9));
    assert_eq!(stage.state(entity).level(), 2);
}

#[test]
fn levels_come_back_after_a_lost_device() {
    #[derive(Resource)]
    struct WasLost;

    let mut stage = Stage::drawing();
    stage.insert_resource(RenderErrorHandler(|_, world, _| {
        world.insert_resource(WasLost);
        RenderErrorPolicy::Recover(default())
    }));
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let before = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
    let device = stage.resource::<RenderDevice>().clone();
    device.wgpu_device().destroy();
    device
        .poll(bevy::render::render_resource::PollType::Poll)
        .ok();
    for _ in 0..10 {
        stage.0.app.update();
    }
    assert!(stage.contains_resource::<WasLost>());
    assert_eq!(differing(&before, &stage.picture()), 0);
}
