//! One mesh, baked by each of the four methods. The slider moves all of them through their levels.

mod common;

use bevy::{
    pbr::wireframe::{WireframeConfig, WireframePlugin},
    prelude::*,
};
use bevy_egui::{EguiContexts, EguiPlugin, EguiPrimaryContextPass, egui};
use bevy_progressive_mesh::{Method, prelude::*};

#[derive(Resource)]
struct Level(f32);

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, ProgressiveMeshPlugin::default()))
        .add_plugins((EguiPlugin::default(), WireframePlugin::default()))
        .add_plugins(common::triangles_plugin)
        .insert_resource(ClearColor(common::BACKGROUND))
        .insert_resource(WireframeConfig {
            global: true,
            default_color: Color::srgb(0.25, 0.08, 0.06),
            ..default()
        })
        .insert_resource(Level(3.0))
        .add_systems(Startup, setup)
        .add_systems(EguiPrimaryContextPass, (slider, labels))
        .run();
}

fn setup(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    let (mesh, material) = (
        meshes.add(common::shapes::octopus(false)),
        materials.add(Color::WHITE),
    );
    for (name, method, x, y) in [
        ("TwoSided", Method::TwoSided, -2.0, 0.25),
        ("Quadric", Method::Quadric, 2.0, 0.25),
        ("NormalSweep", Method::NormalSweep(default()), -2.0, -2.1),
        ("Regions", Method::Regions(default()), 2.0, -2.1),
    ] {
        commands.spawn((
            Name::new(name),
            Mesh3d(mesh.clone()),
            MeshMaterial3d(material.clone()),
            AutoLod::new(BakeSettings::default().with_method(method)),
            LodOverride::default(),
            Transform::from_xyz(x, y, 0.0).with_rotation(Quat::from_rotation_x(0.15)),
        ));
    }
    let lens = Projection::from(PerspectiveProjection {
        fov: 0.16,
        ..default()
    });
    commands.spawn((
        Camera3d::default(),
        lens,
        Transform::from_xyz(0.0, -0.1, 32.0),
    ));
    common::add_light(&mut commands, 0.0);
}

fn slider(
    mut contexts: EguiContexts,
    mut level: ResMut<Level>,
    mut wireframe: ResMut<WireframeConfig>,
    mut overrides: Query<&mut LodOverride>,
) -> Result {
    let area = egui::Area::new("slider".into()).anchor(egui::Align2::CENTER_TOP, [0.0, 12.0]);
    area.show(contexts.ctx_mut()?, |ui| {
        ui.add(egui::Slider::new(&mut level.0, 0.0..=6.0).text("level"));
        ui.checkbox(&mut wireframe.global, "wireframe");
    });
    for mut forced in &mut overrides {
        forced.set_if_neq(LodOverride::forced(level.0 as usize, level.0.fract()));
    }
    Ok(())
}

fn labels(
    mut contexts: EguiContexts,
    camera: Single<(&Camera, &GlobalTransform)>,
    meshes: Query<(&Name, &LodState, &GlobalTransform)>,
) -> Result {
    let painter = contexts
        .ctx_mut()?
        .layer_painter(egui::LayerId::background());
    for (name, state, transform) in &meshes {
        let below = camera
            .0
            .world_to_viewport(camera.1, transform.translation() - Vec3::Y * 0.38)?;
        let (text, font) = (
            format!("{name}: {} triangles", state.triangles()),
            egui::FontId::proportional(20.0),
        );
        painter.text(
            below.to_array().into(),
            egui::Align2::CENTER_CENTER,
            text,
            font,
            egui::Color32::WHITE,
        );
    }
    Ok(())
}
