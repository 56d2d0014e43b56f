//! A material of your own joins the geomorph with one line. The mesh is made in code.

mod common;

use bevy::{
    pbr::{ExtendedMaterial, MaterialExtension},
    prelude::*,
    render::render_resource::AsBindGroup,
    shader::ShaderRef,
};
use bevy_progressive_mesh::{GeomorphPlugin, prelude::*};
use common::orbit::Orbit;

type Banded = ExtendedMaterial<StandardMaterial, Bands>;

#[derive(Asset, AsBindGroup, TypePath, Clone)]
struct Bands {
    #[uniform(100)]
    color: LinearRgba,
}

impl MaterialExtension for Bands {
    fn fragment_shader() -> ShaderRef {
        "bands.wgsl".into()
    }
}

fn main() {
    App::new()
        .add_plugins((
            DefaultPlugins,
            ProgressiveMeshPlugin::default(),
            common::orbit::plugin,
            common::triangles_plugin,
        ))
        .add_plugins((
            MaterialPlugin::<Banded>::default(),
            GeomorphPlugin::<Banded>::default(),
        ))
        .add_systems(Startup, setup)
        .run();
}

fn setup(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<Banded>>,
) {
    let ring = Torus::new(0.4, 1.2)
        .mesh()
        .major_resolution(128)
        .minor_resolution(64);
    let material = Banded {
        base: Color::WHITE.into(),
        extension: Bands {
            color: LinearRgba::rgb(0.8, 0.15, 0.02),
        },
    };
    commands.spawn((
        Mesh3d(meshes.add(ring)),
        MeshMaterial3d(materials.add(material)),
        AutoLod::default(),
    ));
    commands.spawn(Orbit::new(Vec3::ZERO, 8.0));
    common::add_light(&mut commands, 0.0);
}
