//! A pixel means a pixel.

use crate::{
    pictures::outline_distance,
    shapes,
    stage::{Setup, Stage, to_mesh},
};
use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;

/// The picture has this many samples across each of the pixels that the error is set in.
const FINENESS: f32 = 4.0;

/// Moves the camera away, and returns how far the outline ever is from the full-detail one, in pixels.
fn worst_outline(stage: &mut Stage, camera: Entity, entity: Entity, pixels: f32) -> f32 {
    let mut levels = Vec::new();
    let distances = (0..9).map(|step| 3.2 * 1.3f32.powi(step));
    let worst = distances.fold(0.0f32, |worst, distance| {
        // Off to one side, where the perspective stretches most.
        stage.put(
            camera,
            Transform::from_xyz(0.4 * (distance - 3.2), 0.0, distance),
        );
        stage.settings().pixel_error = 0.0;
        let full = stage.picture();
        stage.settings().pixel_error = pixels;
        let drawn = stage.picture();
        levels.push(stage.state(entity).level());
        worst.max(outline_distance(&full, &drawn))
    });
    assert!(levels[8] >= levels[0] + 2, "{levels:?}");
    // Each outline is rounded to whole samples.
    (worst - std::f32::consts::SQRT_2) / FINENESS
}

#[test]
fn the_outline_stays_within_the_pixel_error_and_not_within_a_bound_scaled_down() {
    let mut stage = Setup {
        size: UVec2::new(960, 640),
        ..default()
    }
    .start();
    let (camera, entity) = (
        stage.camera(3.0),
        stage.auto_lod(to_mesh(&shapes::bumpy(shapes::icosphere(4), 0.25, 7))),
    );
    let unlit = stage.add_asset::<StandardMaterial>(StandardMaterial {
        unlit: true,
        ..default()
    });
    stage
        .put(entity, MeshMaterial3d(unlit))
        .put(camera, LodCamera::default().with_bias(FINENESS));
    for pixels in [1.0, 4.0] {
        let worst = worst_outline(&mut stage, camera, entity, pixels);
        assert!(worst <= pixels, "{worst} px at a setting of {pixels}");
    }
    // A bias of 6 selects as a bound of a sixth would.
    stage.put(entity, LodOverride::default().with_bias(6.0));
    assert!(worst_outline(&mut stage, camera, entity, 1.0) > 1.0);
}
