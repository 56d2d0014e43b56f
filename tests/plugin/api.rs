//! The parts of the API that a Bevy user expects: reflection, handle components and mesh conversions.

use crate::{
    stage::{Stage, ball, to_mesh},
    terrain::hills,
};
use bevy::{
    asset::RenderAssetUsages,
    mesh::{Indices, PrimitiveTopology},
    prelude::*,
    reflect::{
        TypeRegistry,
        serde::{ReflectDeserializer, ReflectSerializer},
    },
};
use bevy_progressive_mesh::{
    ForcedLevel, LodInspector, MeshConversionError, Method, bake,
    mesh::{MeshError, Part, SourceMesh},
    prelude::*,
    progressive::Cut,
    terrain::TerrainSettings,
};
use serde::de::DeserializeSeed;

/// As a saved scene is read.
fn deserialize<T: FromReflect>(registry: &TypeRegistry, text: &str) -> T {
    let mut ron = ron::Deserializer::from_str(text).unwrap();
    let value = ReflectDeserializer::new(registry)
        .deserialize(&mut ron)
        .unwrap();
    T::from_reflect(&*value).unwrap()
}

#[test]
fn every_setting_survives_a_round_trip_through_reflection() {
    let stage = Stage::without_gpu();
    let registry = stage.resource::<AppTypeRegistry>().read();
    let serialize = |value: &dyn PartialReflect| {
        ron::to_string(&ReflectSerializer::new(value, &registry)).unwrap()
    };

    let settings = BakeSettings::from_ron(include_str!("../stored/keys-1.lod.ron")).unwrap();
    let auto_lod = AutoLod::new(settings);
    assert_eq!(
        deserialize::<AutoLod>(&registry, &serialize(&auto_lod)),
        auto_lod
    );
    let terrain = TerrainSettings::from_ron(include_str!("../stored/keys-1.terrain.ron")).unwrap();
    assert_eq!(
        deserialize::<TerrainSettings>(&registry, &serialize(&terrain)),
        terrain
    );
}

#[test]
fn an_editor_can_change_a_bake_setting_by_its_path() {
    let mut auto_lod = AutoLod::default();
    *auto_lod.path_mut::<f32>("settings.weights.normal").unwrap() = 2.0;
    *auto_lod.path_mut("settings.method").unwrap() = Method::Quadric;
    let expected = BakeSettings::from_ron("(method: Quadric, weights: (normal: 2))");
    assert_eq!(Ok(auto_lod.settings), expected);
}

/// These strings are in games' saved scenes, and must never change.
#[test]
fn reflected_types_keep_their_released_paths() {
    for (path, released) in [
        (AutoLod::type_path(), "runtime::components::AutoLod"),
        (ForcedLevel::type_path(), "runtime::components::ForcedLevel"),
        (LodCamera::type_path(), "runtime::components::LodCamera"),
        (LodOverride::type_path(), "runtime::components::LodOverride"),
        (LodSettings::type_path(), "runtime::components::LodSettings"),
        (LodState::type_path(), "runtime::components::LodState"),
        (
            ProgressiveMesh::type_path(),
            "runtime::asset::ProgressiveMesh",
        ),
        (
            ProgressiveMesh3d::type_path(),
            "runtime::asset::ProgressiveMesh3d",
        ),
        (Terrain::type_path(), "runtime::terrain::asset::Terrain"),
        (Terrain3d::type_path(), "runtime::terrain::asset::Terrain3d"),
        (LodInspector::type_path(), "inspector::LodInspector"),
    ] {
        assert_eq!(path, format!("bevy_progressive_mesh::{released}"));
    }
    let stage = Stage::without_gpu();
    let registry = stage.resource::<AppTypeRegistry>().read();
    let saved_without_settings = r#"{"bevy_progressive_mesh::runtime::components::AutoLod": ()}"#;
    assert_eq!(
        deserialize::<AutoLod>(&registry, saved_without_settings),
        AutoLod::default()
    );
    let released_settings = r#"{"bevy_progressive_mesh::runtime::components::LodSettings": (
        pixel_error: 2.0, triangle_budget: Some(9), geomorph: true, frozen: false, keep_unused_for: (secs: 10, nanos: 0),
    )}"#;
    assert_eq!(
        deserialize::<LodSettings>(&registry, released_settings),
        LodSettings::default()
            .with_pixel_error(2.0)
            .with_triangle_budget(9)
    );
}

#[test]
fn handle_components_convert_from_and_to_their_handles() {
    let mut stage = Stage::without_gpu();
    let terrain = stage.add_asset::<Terrain>(Terrain::new(hills(9)));
    let component = Terrain3d::from(terrain.clone());
    assert_eq!(*component, terrain);
    assert!(stage.resource::<Assets<Terrain>>().contains(&component));

    let baked = bake(&ball().into(), &default(), &default()).unwrap();
    let mesh = stage.add_asset::<ProgressiveMesh>(ProgressiveMesh::new(baked));
    let component = ProgressiveMesh3d::from(mesh.clone());
    assert_eq!(*component, mesh);
    assert!(
        stage
            .resource::<Assets<ProgressiveMesh>>()
            .contains(&component)
    );
}

fn corners(mesh: &Mesh) -> Vec<[Vec3; 3]> {
    mesh.triangles()
        .unwrap()
        .map(|triangle| triangle.vertices)
        .collect()
}

#[test]
fn a_mesh_is_baked_and_a_cut_of_it_is_a_mesh_again() {
    let mesh = to_mesh(&ball());
    let baked = bake(
        &SourceMesh::try_from(&mesh).unwrap(),
        &default(),
        &default(),
    )
    .unwrap();
    let full = Mesh::try_from(&baked.extract(Cut::FULL)).unwrap();
    assert_eq!(corners(&full), corners(&mesh));
    assert_eq!(full.get_vertex_size(), mesh.get_vertex_size());

    let cut = baked.cut_with_triangles(200);
    let collider = Mesh::try_from(&baked.extract(cut)).unwrap();
    assert_eq!(corners(&collider).len(), baked.triangle_count(cut));
}

#[test]
fn all_parts_of_a_mesh_and_a_terrain_become_one_triangle_list() {
    let triangle = |corner: Vec3| [corner, Vec3::X, Vec3::Y];
    let part = |corner| Part::new(triangle(corner).to_vec(), vec![[0, 1, 2]]);
    let source = SourceMesh::new(vec![part(Vec3::Z), Part::default(), part(Vec3::NEG_Z)]);
    assert_eq!(
        corners(&Mesh::try_from(&source).unwrap()),
        [triangle(Vec3::Z), triangle(Vec3::NEG_Z)]
    );

    let ground = hills(9).to_mesh();
    let expected = ground
        .triangles
        .iter()
        .map(|triangle| triangle.map(|index| ground.positions[index as usize]));
    assert_eq!(
        corners(&Mesh::try_from(&ground).unwrap()),
        expected.collect::<Vec<_>>()
    );
}

#[test]
fn a_mesh_that_cannot_be_converted_says_why() {
    let out_of_range = || {
        MeshConversionError::Invalid(MeshError::IndexOutOfRange {
            index: 7,
            vertices: 3,
        })
    };
    let mesh = |topology| {
        Mesh::new(topology, RenderAssetUsages::RENDER_WORLD)
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, Vec3::AXES.to_vec())
    };
    let mut extracted = mesh(PrimitiveTopology::TriangleList);
    extracted.take_gpu_data().unwrap();
    for (mesh, error) in [
        (extracted, MeshConversionError::NotInMainWorld),
        (
            mesh(PrimitiveTopology::LineStrip),
            MeshConversionError::NoTriangles,
        ),
        (
            mesh(PrimitiveTopology::TriangleList)
                .with_inserted_indices(Indices::U32(vec![0, 1, 7])),
            out_of_range(),
        ),
    ] {
        assert_eq!(SourceMesh::try_from(&mesh).err(), Some(error));
    }
    let source = SourceMesh::from(Part::new(Vec3::AXES.to_vec(), vec![[0, 1, 7]]));
    assert_eq!(Mesh::try_from(&source).err(), Some(out_of_range()));
    assert_eq!(
        Mesh::try_from(&SourceMesh::new(Vec::new())).err(),
        Some(MeshConversionError::NoTriangles)
    );
}
