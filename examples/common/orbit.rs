//! A camera that circles a point: drag to turn, and scroll to go nearer or further.

use bevy::{
    input::mouse::{AccumulatedMouseScroll, MouseScrollUnit},
    prelude::*,
};

#[derive(Component)]
#[require(Camera3d)]
pub struct Orbit {
    pub centre: Vec3,
    pub distance: f32,
    pub yaw: f32,
    pub pitch: f32,
}

impl Orbit {
    pub fn new(centre: Vec3, distance: f32) -> Self {
        Self {
            centre,
            distance,
            yaw: 0.5,
            pitch: -0.25,
        }
    }
}

pub fn plugin(app: &mut App) {
    app.add_systems(Update, (steer, place).chain());
}

fn steer(
    mut orbit: Single<&mut Orbit>,
    buttons: Res<ButtonInput<MouseButton>>,
    mut moves: MessageReader<CursorMoved>,
    scroll: Res<AccumulatedMouseScroll>,
) {
    let drag: Vec2 = moves.read().filter_map(|moved| moved.delta).sum();
    if buttons.pressed(MouseButton::Left) && drag != Vec2::ZERO {
        orbit.yaw -= drag.x * 0.006;
        orbit.pitch = (orbit.pitch - drag.y * 0.006).clamp(-1.5, 1.5);
    }
    if scroll.delta.y != 0.0 {
        let lines = if scroll.unit == MouseScrollUnit::Line {
            scroll.delta.y
        } else {
            scroll.delta.y / 40.0
        };
        orbit.distance *= 0.9f32.powf(lines);
    }
}

fn place(camera: Single<(&Orbit, &mut Transform, &mut Projection), Changed<Orbit>>) {
    let (orbit, mut transform, mut projection) = camera.into_inner();
    let rotation = Quat::from_euler(EulerRot::YXZ, orbit.yaw, orbit.pitch, 0.0);
    *transform = Transform::from_translation(orbit.centre + rotation * Vec3::Z * orbit.distance)
        .with_rotation(rotation);
    if let Projection::Perspective(lens) = &mut *projection {
        // Models come in any unit.
        (lens.near, lens.far) = (orbit.distance * 0.01, orbit.distance * 1000.0);
        lens.near_clip_plane.w = -lens.near;
    }
}
