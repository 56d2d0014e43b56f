//! A skinned character, near and far. Its levels bend with its joints, and blend while they do.

mod common;

use bevy::{
    mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes},
    prelude::*,
};
use bevy_progressive_mesh::prelude::*;
use common::{
    orbit::Orbit,
    shapes::{ARMS, JOINTS_PER_ARM, along_arm, octopus},
};

/// A joint that swings about an axis.
#[derive(Component)]
struct Wave {
    axis: Vec3,
    phase: f32,
}

fn main() {
    App::new()
        .add_plugins((
            DefaultPlugins,
            ProgressiveMeshPlugin::default(),
            common::orbit::plugin,
            common::triangles_plugin,
        ))
        .insert_resource(ClearColor(Color::srgb(0.05, 0.25, 0.36)))
        .add_systems(Startup, setup)
        .add_systems(Update, swim)
        .run();
}

fn setup(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
    mut bind_poses: ResMut<Assets<SkinnedMeshInverseBindposes>>,
) {
    let at_rest = |arm, joint: usize| along_arm(arm, (joint as f32 + 0.5) / JOINTS_PER_ARM as f32);
    let arm_joints = (0..ARMS).flat_map(|arm| (0..JOINTS_PER_ARM).map(move |joint| (arm, joint)));
    let rests = [Vec3::ZERO]
        .into_iter()
        .chain(arm_joints.clone().map(|(arm, joint)| at_rest(arm, joint)));
    let inverse_bindposes = bind_poses.add(
        rests
            .map(|rest| Mat4::from_translation(-rest))
            .collect::<Vec<_>>(),
    );
    let (mesh, material) = (meshes.add(octopus(true)), materials.add(Color::WHITE));

    for index in 0..24 {
        let (turn, distance) = (index as f32 * 2.4, (index as f32).powf(1.35));
        let place = Vec3::new(turn.sin(), 0.45 * turn.cos(), 0.0)
            * (0.7 * distance + 2.5 * distance.min(1.0))
            - Vec3::new(0.5, -0.25, 1.0) * 2.0 * distance;
        let body = commands.spawn(Transform::from_translation(place)).id();
        let mut joints = vec![body];
        for (arm, joint) in arm_joints.clone() {
            let (parent, from) = match joint {
                0 => (body, Vec3::ZERO),
                _ => (joints[joints.len() - 1], at_rest(arm, joint - 1)),
            };
            let wave = Wave {
                axis: Vec3::Y.cross(along_arm(arm, 1.0)).normalize(),
                phase: turn + 0.6 * arm as f32 - 0.9 * joint as f32,
            };
            let offset = Transform::from_translation(at_rest(arm, joint) - from);
            joints.push(commands.spawn((offset, wave, ChildOf(parent))).id());
        }
        commands.entity(body).insert((
            Mesh3d(mesh.clone()),
            MeshMaterial3d(material.clone()),
            SkinnedMesh {
                inverse_bindposes: inverse_bindposes.clone(),
                joints,
            },
            AutoLod::default(),
        ));
    }
    commands.spawn(Orbit::new(Vec3::Y * 0.6, 7.0));
    common::add_light(&mut commands, 0.0);
}

fn swim(mut joints: Query<(&mut Transform, &Wave)>, time: Res<Time>) {
    for (mut transform, wave) in &mut joints {
        let swing = 0.08 + 0.4 * (2.0 * time.elapsed_secs() + wave.phase).sin();
        transform.rotation = Quat::from_axis_angle(wave.axis, swing);
    }
}
