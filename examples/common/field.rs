//! A field of copies of the [`Model`], and the time that its frames take.

use super::{
    headless::Headless,
    model::{FirstCopy, Model},
};
use bevy::prelude::*;
use std::time::{Duration, Instant};

#[derive(Resource)]
pub struct Field {
    pub count: u32,
    /// Whether the copies wait for [`show`], since a frame of them all at full detail is slow.
    pub starts_hidden: bool,
}

pub fn plugin(app: &mut App) {
    app.add_systems(Update, spread_copies.run_if(resource_changed::<Model>));
}

/// Rows that widen with the view, so that every copy is in it. Each copy is scaled to a radius of 1.
fn spread_copies(
    mut commands: Commands,
    (model, field): (Res<Model>, Res<Field>),
    first: Query<Entity, With<FirstCopy>>,
) {
    let Some(bounds) = model.bounds else { return };
    first
        .iter()
        .for_each(|first| commands.entity(first).despawn());
    let scale = bounds.half_extents.length().recip();
    let places = (0..).flat_map(|row: i32| {
        (0..=row).map(move |column| {
            Vec3::new(
                1.2 * (2 * column - row) as f32,
                0.0,
                -5.0 - 2.0 * row as f32,
            )
        })
    });
    for (index, place) in (0..field.count).zip(places) {
        let turn = Quat::from_rotation_y(index as f32 * 2.4);
        let centred = place - turn * Vec3::from(bounds.center) * scale;
        commands.spawn((
            model.copy(),
            if field.starts_hidden {
                Visibility::Hidden
            } else {
                Visibility::Inherited
            },
            Transform::from_translation(centred)
                .with_rotation(turn)
                .with_scale(Vec3::splat(scale)),
        ));
    }
    commands.spawn((
        Camera3d::default(),
        Projection::from(PerspectiveProjection {
            far: 1e5,
            ..default()
        }),
        Transform::from_xyz(0.0, 2.6, 0.0).looking_at(Vec3::new(0.0, 0.0, -11.0), Vec3::Y),
    ));
    super::add_light(&mut commands, 0.0);
}

/// Shows the hidden copies, and waits until they have settled. One goes first, so that pipelines
/// compile while frames are quick.
pub fn show(headless: &mut Headless) {
    for count in [1, usize::MAX] {
        let world = headless.app.world_mut();
        let mut copies = world.query_filtered::<&mut Visibility, With<WorldAssetRoot>>();
        (copies.iter_mut(world).take(count)).for_each(|mut it| *it = Visibility::Inherited);
        headless.settle(|_| true);
    }
}

/// With the wait for the GPU.
pub fn median_frame(headless: &mut Headless, frames: u32) -> Duration {
    let time = |_| (Instant::now(), headless.frame()).0.elapsed();
    let mut times: Vec<_> = (0..frames).map(time).collect();
    times.sort();
    times[times.len() / 2]
}
