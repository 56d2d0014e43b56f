//! Choosing a level, for every kind of camera and transform.

use crate::{
    geomorph::limb,
    shapes,
    stage::{Stage, ball, to_mesh},
};
use bevy::{
    camera::{RenderTarget, ScalingMode, Viewport, visibility::RenderLayers},
    mesh::skinning::SkinnedMesh,
    prelude::*,
    render::render_resource::TextureFormat,
};
use bevy_progressive_mesh::prelude::*;

fn scene(distance: f32) -> (Stage, Entity, Entity) {
    let mut stage = Stage::without_gpu();
    let (camera, entity) = (stage.camera(distance), stage.auto_lod(to_mesh(&ball())));
    stage.settle();
    (stage, camera, entity)
}

fn at(distance: f32) -> Transform {
    Transform::from_xyz(0.0, 0.0, distance)
}

#[track_caller]
fn assert_near(a: f32, b: f32) {
    assert!((a - b).abs() < 0.05, "{a} against {b}");
}

#[test]
fn further_is_coarser() {
    let (mut stage, camera, entity) = scene(3.0);
    let details =
        [3.0, 40.0, 150.0, 600.0].map(|distance| stage.put(camera, at(distance)).detail(entity));
    assert!(
        details[0] == 0.0 && details.is_sorted_by(|a, b| a + 0.9 < *b),
        "{details:?}"
    );
    assert_eq!(stage.triangles(entity), stage.state(entity).triangles());
}

#[test]
fn an_orthographic_camera_counts_by_its_zoom_alone() {
    let (mut stage, camera, entity) = scene(2000.0);
    let lens = |viewport_height| {
        let scaling_mode = ScalingMode::FixedVertical { viewport_height };
        Projection::from(OrthographicProjection {
            scaling_mode,
            far: 1e4,
            ..OrthographicProjection::default_3d()
        })
    };
    assert_eq!(stage.put(camera, lens(2.0)).detail(entity), 0.0);
    let wide = stage.put(camera, lens(100.0)).detail(entity);
    assert!(wide >= 2.0);
    assert_eq!(stage.put(camera, at(0.0)).detail(entity), wide);
}

#[test]
fn a_camera_inside_the_bounds_gets_full_detail() {
    let (mut stage, _, entity) = scene(0.2);
    stage.settings().pixel_error = 1000.0;
    assert_eq!(stage.detail(entity), 0.0);
}

fn lens(degrees: f32) -> Projection {
    Projection::from(PerspectiveProjection {
        fov: degrees.to_radians(),
        ..default()
    })
}

fn turned(distance: f32, degrees: f32) -> Transform {
    at(distance).with_rotation(Quat::from_rotation_y(degrees.to_radians()))
}

#[test]
fn a_slow_turn_blends_to_more_detail_at_the_edge_of_the_view_and_back() {
    let (mut stage, camera, entity) = scene(100.0);
    stage.put(camera, lens(90.0));
    // From there a switch is a little nearer, wherever the bake has put its levels.
    let distance = [100.0, 80.0, 64.0, 50.0, 125.0, 160.0]
        .into_iter()
        .find(|distance| {
            let [near, far] =
                [0.7, 1.0].map(|it| stage.put(camera, at(it * distance)).detail(entity));
            near + 0.9 <= far
        });
    let distance = distance.unwrap();
    let centered = stage.detail(entity);
    let mut details = vec![centered];
    for step in 1..=900 {
        details.push(
            stage
                .put(camera, turned(distance, 0.2 * step as f32))
                .detail(entity),
        );
    }
    let [edge, behind] = [details[225], details[900]];
    assert!(
        edge + 0.9 <= centered && behind == centered,
        "{centered}, {edge}, {behind}"
    );
    for [before, after] in details.array_windows() {
        assert!((before - after).abs() < 0.3, "{before} to {after}");
    }
}

#[test]
fn no_frame_of_a_fast_turn_is_coarser_than_its_view_allows() {
    let (mut stage, camera, entity) = scene(100.0);
    stage.put(camera, lens(90.0));
    stage.settings().keep_unused_for = std::time::Duration::ZERO;
    let angles = [0.0, 44.0, 180.0, -40.0, 20.0, 120.0, 44.0];
    let settled = angles.map(|angle| {
        // From further, so that hysteresis keeps nothing finer.
        stage.put(camera, turned(1e4, angle)).settle();
        stage.put(camera, turned(100.0, angle)).detail(entity)
    });
    for (angle, coarsest) in angles.into_iter().zip(settled) {
        stage.put(camera, turned(100.0, angle)).0.frame();
        let state = stage.state(entity);
        assert!(state.level() as f32 + state.blend() <= coarsest, "{angle}");
    }
}

#[test]
fn a_wider_lens_costs_no_more_triangles() {
    let (mut stage, camera, entity) = scene(60.0);
    for angle in [0.0, 15.0, 180.0] {
        stage.put(camera, turned(60.0, angle));
        let details =
            [45.0, 70.0, 100.0].map(|degrees| stage.put(camera, lens(degrees)).detail(entity));
        assert!(
            details.is_sorted() && details[0] < details[2],
            "{angle}: {details:?}"
        );
    }
}

#[test]
fn a_narrow_field_of_view_is_finer() {
    let (mut stage, camera, entity) = scene(200.0);
    let (wide, narrow) = (
        stage.put(camera, lens(60.0)).detail(entity),
        stage.put(camera, lens(5.0)).detail(entity),
    );
    assert!(narrow + 2.0 <= wide, "{narrow} against {wide}");
}

#[test]
fn the_pixels_really_drawn_are_what_counts() {
    let (mut stage, camera, entity) = scene(100.0);
    let whole = stage.detail(entity);
    stage.settings().pixel_error = 3.0;
    let third = stage.detail(entity);
    stage.settings().pixel_error = 1.0;
    assert!(third >= whole + 1.0);

    let viewport = Some(Viewport {
        physical_size: UVec2::splat(240),
        ..default()
    });
    stage.get_mut::<Camera>(camera).unwrap().viewport = viewport;
    assert_near(stage.detail(entity), third);
    stage.get_mut::<Camera>(camera).unwrap().viewport = None;
    assert_near(stage.detail(entity), whole);
    let texture = stage.add_asset(Image::new_target_texture(
        240,
        240,
        TextureFormat::Rgba8UnormSrgb,
        None,
    ));
    stage.despawn(camera);
    stage.spawn((Camera3d::default(), RenderTarget::from(texture), at(100.0)));
    assert_near(stage.detail(entity), third);
}

#[test]
fn scale_counts_wherever_it_comes_from() {
    let (mut stage, camera, entity) = scene(100.0);
    let unscaled = stage.detail(entity);
    assert!(unscaled >= 1.0);
    assert!(stage.put(camera, at(10_000.0)).detail(entity) >= unscaled + 1.0);
    assert_near(
        stage
            .put(entity, Transform::from_scale(Vec3::splat(100.0)))
            .detail(entity),
        unscaled,
    );
    assert_near(
        stage
            .put(
                entity,
                Transform::from_scale(Vec3::new(-100.0, 100.0, 100.0)),
            )
            .detail(entity),
        unscaled,
    );
    assert_near(
        stage
            .put(entity, Transform::from_scale(Vec3::new(1.0, 1.0, 100.0)))
            .detail(entity),
        unscaled,
    );
    let parent = stage
        .spawn((
            Transform::from_scale(Vec3::splat(100.0)),
            Visibility::default(),
        ))
        .id();
    assert_near(
        stage
            .put(entity, (Transform::IDENTITY, ChildOf(parent)))
            .detail(entity),
        unscaled,
    );
}

#[test]
fn a_skinned_mesh_is_where_its_joints_are_and_as_large() {
    let mut stage = Stage::without_gpu();
    let (camera, (entity, upper)) = (stage.camera(100.0), limb(&mut stage, true));
    let unscaled = stage.detail(entity);
    assert!(unscaled >= 1.0);
    assert_eq!(stage.put(upper, at(99.0)).detail(entity), 0.0);
    for joint in stage.get::<SkinnedMesh>(entity).unwrap().joints.clone() {
        stage.put(joint, Transform::from_scale(Vec3::splat(100.0)));
    }
    assert_near(stage.put(camera, at(10_000.0)).detail(entity), unscaled);
}

#[test]
fn distance_is_to_the_geometry_and_not_to_the_origin() {
    let mut stage = Stage::without_gpu();
    let entity = stage.auto_lod(to_mesh(&shapes::moved(ball(), |position| {
        position + Vec3::Z * 500.0
    })));
    let camera = stage.camera(503.0);
    assert_eq!(stage.detail(entity), 0.0);
    assert!(stage.put(camera, at(3.0)).detail(entity) >= 3.0);
}

#[test]
fn jitter_across_a_switch_swaps_no_meshes() {
    for geomorph in [true, false] {
        let (mut stage, camera, entity) = scene(60.0);
        stage.settings().geomorph = geomorph;
        let (level, mut distance) = (stage.detail(entity) as usize, 60.0);
        while stage.state(entity).level() <= level {
            distance *= 1.002;
            stage.put(camera, at(distance)).0.frame();
        }
        let mesh = stage.drawn_id(entity);
        for step in 0..40 {
            stage
                .put(
                    camera,
                    at(distance * if step % 2 == 0 { 0.985 } else { 1.015 }),
                )
                .0
                .frame();
            assert_eq!(stage.drawn_id(entity), mesh);
        }
    }
}

#[test]
fn the_finest_level_that_any_camera_needs_is_used() {
    let (mut stage, far, entity) = scene(300.0);
    let coarse = stage.detail(entity);
    assert!(coarse >= 1.0);
    let near = stage.camera(3.0);
    assert_eq!(stage.detail(entity), 0.0);
    assert_near(
        stage.put(near, RenderLayers::layer(1)).detail(entity),
        coarse,
    );
    assert_eq!(
        stage
            .put(entity, RenderLayers::from_layers(&[0, 1]))
            .detail(entity),
        0.0
    );
    assert_near(
        stage
            .put(near, LodCamera::default().with_ignored(true))
            .detail(entity),
        coarse,
    );
    stage
        .put(near, LodCamera::default())
        .get_mut::<Camera>(near)
        .unwrap()
        .is_active = false;
    assert_near(stage.detail(entity), coarse);
    stage.despawn(far);
    assert_near(stage.detail(entity), coarse);
}

#[test]
fn overrides_hold_for_descendants_and_the_nearest_counts() {
    let (mut stage, _, entity) = scene(100.0);
    let natural = stage.detail(entity);
    let root = stage
        .spawn((
            Transform::IDENTITY,
            Visibility::default(),
            LodOverride::off(),
        ))
        .id();
    let middle = stage
        .spawn((Transform::IDENTITY, Visibility::default(), ChildOf(root)))
        .id();
    assert_eq!(stage.put(entity, ChildOf(middle)).detail(entity), 0.0);
    assert!(
        stage
            .put(middle, LodOverride::default().with_bias(4.0))
            .detail(entity)
            >= natural + 1.0
    );
    assert_eq!(
        stage
            .put(middle, LodOverride::default().with_coarsest(1))
            .detail(entity),
        1.0
    );
    assert_eq!(
        stage
            .put(middle, LodOverride::default().with_finest(5))
            .detail(entity),
        5.0
    );
    assert!(
        stage
            .put(middle, LodOverride::forced(usize::MAX, 0.5))
            .detail(entity)
            > 5.0
    );
    assert!((1..=8).contains(&stage.triangles(entity)));
    stage.entity_mut(middle).remove::<LodOverride>();
    assert_eq!(stage.detail(entity), 0.0);
    stage.entity_mut(entity).remove::<ChildOf>();
    assert_near(stage.detail(entity), natural);
}

#[test]
fn frozen_selection_and_invalid_pixel_errors_are_harmless() {
    let (mut stage, camera, entity) = scene(100.0);
    let natural = stage.detail(entity);
    assert!(natural >= 1.0);
    stage.settings().frozen = true;
    assert_eq!(stage.put(camera, at(3.0)).detail(entity), natural);
    stage.put(camera, at(100.0));
    for geomorph in [true, false] {
        for pixels in [0.0, -1.0, f32::NAN] {
            *stage.settings() = LodSettings::default()
                .with_pixel_error(pixels)
                .with_geomorph(geomorph);
            assert_eq!(stage.detail(entity), 0.0);
        }
    }
}
