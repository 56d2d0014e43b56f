//! No surface is drawn further from where it belongs than `LodSettings::pixel_error`, as measured on silhouettes.
//!
//! On a typical mesh the silhouette moves by a small fraction of the pixel error, so a check there would pass even if
//! the levels were several times too coarse. The strict tests take that slack away:
//!
//! - The mesh is flat and faces the camera, so all of its error shows in the silhouette.
//! - The pixel error is swept in small steps, so some step is just above each level's threshold, wherever that is.
//! - Under perspective the mesh is at the edge of the view, where a displacement looks longest.
//!
//! Each ends with a control, in which the plugin is given too large a pixel error, and the same check must fail.

use crate::{
    pictures::{covered, silhouette_distance},
    shapes,
    stage::{Setup, Stage, to_mesh},
};
use bevy::{camera::ScalingMode, prelude::*};
use bevy_progressive_mesh::{ErrorWeights, LodStatus, mesh::Part, prelude::*};
use image::RgbImage;
use std::f32::consts::SQRT_2;

/// The most that rounding two silhouettes to whole pixels adds to their distance.
const ROUNDING: f32 = SQRT_2;

/// The viewport of the strict tests. It is wide and low, so that its sides are nearly as oblique as its corners.
const VIEWPORT: UVec2 = UVec2::new(1024, 320);

/// Spawns a white mesh whose levels depend on its geometry alone.
fn spawn_unlit(stage: &mut Stage, part: &Part) -> Entity {
    let entity = stage.auto_lod(to_mesh(part));
    let material = stage.add_asset::<StandardMaterial>(StandardMaterial {
        unlit: true,
        ..default()
    });
    let settings = BakeSettings::default().with_weights(ErrorWeights::default().with_normal(0.0));
    stage.put(entity, (MeshMaterial3d(material), AutoLod::new(settings)));
    entity
}

/// A flat strip that faces +Z and runs from Y = -1 to 1. Its long edges have waves of several sizes, so simplifying it
/// moves them along X.
fn wavy_strip() -> Part {
    let half_width = |y: f32, phase: f32| {
        let waves = [(5.0, 0.14), (11.0, 0.07), (23.0, 0.03)]
            .map(|(frequency, height)| height * (frequency * (y + phase)).sin());
        0.4 + waves.iter().sum::<f32>()
    };
    shapes::surface(4, 160, |u, v| {
        let y = 1.0 - 2.0 * v;
        let x = f32::lerp(-half_width(y, 0.3), half_width(y, 1.7), u);
        Vec3::new(x, y, 0.0)
    })
}

/// A [`wavy_strip`] in front of a camera that stands still.
struct StripScene {
    stage: Stage,
    strip: Entity,
    full_detail: RgbImage,
}

impl StripScene {
    fn new(projection: impl Into<Projection>, pose: Transform) -> Self {
        let mut stage = Setup {
            size: VIEWPORT,
            ..default()
        }
        .start();
        let camera = stage.camera(0.0);
        stage.put(camera, (projection.into(), pose));
        let strip = spawn_unlit(&mut stage, &wavy_strip());
        stage.settings().pixel_error = 0.0;
        let full_detail = stage.picture();
        assert!(covered(&full_detail) > 20_000, "the strip is not in view");
        Self {
            stage,
            strip,
            full_detail,
        }
    }

    fn level_and_blend(&self) -> (usize, f32) {
        let state = self.stage.state(self.strip);
        (state.level(), state.blend())
    }

    /// Sweeps a limit from 48 px down to 4 px, with the pixel error at `factor` times the limit. Fails at the first
    /// limit that the silhouette exceeds.
    ///
    /// It sweeps downward because hysteresis then keeps each coarse level for as long as it is ever kept.
    fn check_sweep(&mut self, factor: f32) -> Result<(), String> {
        let limits = std::iter::successors(Some(48.0), |limit| Some(limit / 1.03));
        let (mut measured, mut distance) = (None, 0.0);
        for limit in limits.take_while(|&limit| limit >= 4.0) {
            self.stage.settings().pixel_error = factor * limit;
            self.stage.0.frame();
            // Most steps change nothing, and need no new picture.
            let is_idle = self.stage.resource::<LodStatus>().is_idle();
            if !is_idle || measured != Some(self.level_and_blend()) {
                let picture = self.stage.picture();
                distance = silhouette_distance(&self.full_detail, &picture) - ROUNDING;
                measured = Some(self.level_and_blend());
            }
            if distance > limit {
                let (level, blend) = self.level_and_blend();
                return Err(format!(
                    "level {level} at blend {blend} is {distance} px off, over the limit of {limit} px"
                ));
            }
        }
        Ok(())
    }

    /// The sweep must pass, and must fail once the pixel error is multiplied by `control_factor`.
    fn assert_within_the_pixel_error(mut self, control_factor: f32) {
        for geomorph in [true, false] {
            self.stage.settings().geomorph = geomorph;
            assert_eq!(self.check_sweep(1.0), Ok(()), "geomorph: {geomorph}");
            assert!(
                self.check_sweep(control_factor).is_err(),
                "geomorph: {geomorph}: the check misses {control_factor} times the pixel error. \
                 Either the levels are finer than they need to be, or this test has lost its sensitivity"
            );
        }
    }
}

#[test]
fn an_orthographic_view_keeps_to_the_pixel_error_with_little_to_spare() {
    let projection = OrthographicProjection {
        scaling_mode: ScalingMode::FixedVertical {
            viewport_height: 2.2,
        },
        ..OrthographicProjection::default_3d()
    };
    StripScene::new(projection, Transform::from_xyz(0.0, 0.0, 5.0))
        .assert_within_the_pixel_error(1.5);
}

#[test]
fn the_edge_of_a_perspective_view_keeps_to_the_pixel_error_with_little_to_spare() {
    // The view is 74° wide, and the camera is turned so that the strip nearly touches its side.
    let projection = PerspectiveProjection {
        fov: 26.5f32.to_radians(),
        ..default()
    };
    let turn = Quat::from_rotation_y(31f32.to_radians());
    let pose = Transform::from_xyz(0.0, 0.0, 6.2).with_rotation(turn);
    // Selection allows for the very corner of the view, which the strip cannot fill. So the control is larger.
    StripScene::new(projection, pose).assert_within_the_pixel_error(2.0);
}

#[test]
fn a_solid_keeps_to_a_small_pixel_error_as_the_camera_moves_away() {
    /// The picture has this many samples across each of the pixels that the error is set in.
    const SUPERSAMPLING: f32 = 4.0;
    let mut stage = Setup {
        size: UVec2::new(960, 640),
        ..default()
    }
    .start();
    let camera = stage.camera(0.0);
    stage.put(camera, LodCamera::default().with_bias(SUPERSAMPLING));
    let rock = spawn_unlit(&mut stage, &shapes::bumpy(shapes::icosphere(4), 0.25, 7));

    let mut levels = [Vec::new(), Vec::new()];
    for distance in (0..9).map(|step| 3.2 * 1.3f32.powi(step)) {
        // Off to one side, where perspective stretches the error.
        let pose = Transform::from_xyz(0.4 * (distance - 3.2), 0.0, distance);
        stage.put(camera, pose).settings().pixel_error = 0.0;
        let full_detail = stage.picture();
        for (limit, levels) in [1.0, 4.0].into_iter().zip(&mut levels) {
            stage.settings().pixel_error = limit;
            let samples = silhouette_distance(&full_detail, &stage.picture());
            let pixels = (samples - ROUNDING) / SUPERSAMPLING;
            assert!(
                pixels <= limit,
                "{pixels} px off at a distance of {distance}, over the limit of {limit} px"
            );
            levels.push(stage.state(rock).level());
        }
    }
    assert!(
        levels.iter().all(|levels| levels[8] >= levels[0] + 2),
        "{levels:?}"
    );
}
