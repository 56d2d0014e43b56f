//! What must hold for any bytes. Each target panics if it does not, and says whether the bytes were read.

use super::forgery::{find, fix_checksums, from_plain};
use bevy_progressive_mesh::{
    BakeSettings,
    formats::{Model, ObjFile, gltf::GltfFile, read_ply, read_stl},
    mesh::{Scene, SourceMesh},
    progressive::BakedMesh,
    terrain::{BakedTerrain, EditableTerrain, HeightField, Refiner, TerrainSettings, TerrainView},
};
use std::fs;

/// Takes the plain form of a file of meshes, of a terrain, or of a terrain's edits.
pub fn pmesh(plain: &[u8]) -> bool {
    let file = from_plain(plain);
    if let Ok(terrain) = BakedTerrain::from_bytes(&file) {
        assert_covers_its_ground(&terrain);
        assert!(BakedTerrain::from_bytes(&terrain.to_bytes()).unwrap() == terrain);
        return true;
    }
    // It has the size of the terrain of the stored edits.
    let mut edited = EditableTerrain::new(HeightField::new(140, 20, 1.0, vec![0.0; 2800]).unwrap());
    if edited.restore_edits(&file).is_ok() {
        assert!(edited.field().heights().iter().all(|it| it.is_finite()));
        Refiner::new(&edited).advance(&[TerrainView::new(glam::Vec3::ZERO, 0.0, 3.0)]);
        return true;
    }
    // These readers are private, so the crate's own tests try them on their mutants.
    #[cfg(fuzzing)]
    for length in [file.len(), crc32fast::hash(plain) as usize % file.len()] {
        let piece = 1 + length % 200;
        bevy_progressive_mesh::fuzzing::assert_streams_as_it_reads(&file[..length], piece);
        bevy_progressive_mesh::fuzzing::read_by_parts(&file[..length]);
    }
    let Ok(scene) = Scene::<BakedMesh>::from_bytes(&file) else {
        return false;
    };
    scene.meshes.iter().for_each(use_baked);
    write_in_every_format("in.pmesh", &file);
    true
}

/// The same for a file with clusters. That is large, so the fuzzer mostly reads it by parts alone.
pub fn clusters(plain: &[u8]) -> bool {
    #[cfg(fuzzing)]
    if !crc32fast::hash(plain).is_multiple_of(16) {
        return bevy_progressive_mesh::fuzzing::read_by_parts(&from_plain(plain)) > 0;
    }
    pmesh(plain)
}

fn assert_covers_its_ground(terrain: &BakedTerrain) {
    let field = terrain.field();
    let cells = (field.columns() - 1) * (field.rows() - 1);
    let ground = cells - field.holes().iter().filter(|&&it| it).count();
    for error in [0.0, 3.0, f32::MAX] {
        let mesh = terrain.mesh_within(error);
        let areas = mesh.triangles.iter().map(|triangle| {
            let [a, b, c] = triangle.map(|it| mesh.positions[it as usize].as_dvec3());
            (b - a).cross(c - a).y.abs() / 2.0
        });
        let covered = areas.sum::<f64>() / f64::from(field.cell_size()).powi(2);
        assert!((covered - ground as f64).abs() < 1e-3 * cells as f64);
    }
}

pub fn use_baked(baked: &BakedMesh) {
    for level in baked.levels() {
        let blended = baked.extract_blend(level.cut, baked.base(), 0.5);
        assert_eq!(blended.validate(), Ok(()));
        assert_eq!(blended.triangle_count(), level.triangles);
    }
    let again = BakedMesh::from_bytes(&baked.to_bytes()).unwrap();
    assert_eq!(again.levels(), baked.levels());
}

/// Takes a `.gltf` or a `.glb`, and recomputes the checksums of any baked data.
pub fn gltf(bytes: &[u8]) -> bool {
    let mut bytes = bytes.to_vec();
    fix_checksums(&mut bytes);
    let Ok(file) = GltfFile::parse(&bytes) else {
        return false;
    };
    let baked: Vec<_> = file.baked_meshes().map(|it| it?.ok()).collect();
    baked.iter().flatten().for_each(use_baked);
    let rewritten = file.to_baked_glb(&baked);
    let Ok(scene) = file.scene() else {
        return false;
    };
    assert!(scene.meshes.iter().all(|mesh| mesh.validate().is_ok()));
    if let Ok(rewritten) = rewritten {
        let again = GltfFile::parse(&rewritten).unwrap().scene().unwrap();
        assert!(corners(&again.meshes).eq(corners(&scene.meshes)));
    }
    write_in_every_format("in.glb", &bytes);
    true
}

fn corners(meshes: &[SourceMesh]) -> impl Iterator<Item = [glam::Vec3; 3]> {
    meshes.iter().flat_map(SourceMesh::corners)
}

/// The formats cannot be mistaken for each other, so the bytes go to every reader.
/// An OBJ file is its own material library.
pub fn simple_formats(bytes: &[u8]) -> bool {
    let obj = ObjFile::parse(bytes).map(|mut file| {
        _ = file.add_material_library("maps/a.mtl", bytes);
        file.into_mesh()
    });
    let mut was_read = false;
    for (name, result) in [
        ("in.obj", obj),
        ("in.ply", read_ply(bytes)),
        ("in.stl", read_stl(bytes)),
    ] {
        match result {
            Ok(mesh) => {
                assert!(mesh.triangle_count() > 0 && mesh.validate().is_ok());
                write_in_every_format(name, bytes);
                was_read = true;
            }
            Err(error) => assert!(!error.to_string().contains('\n'), "{error}"),
        }
    }
    was_read
}

/// Whatever reads as a model can be written, and then reads again.
fn write_in_every_format(name: &str, bytes: &[u8]) {
    // The model must name nothing outside its scratch folder.
    if [b"../", b"..\\", b"%2e", b"%2E", b"..%"]
        .iter()
        .any(|it| find(bytes, *it).is_some())
    {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    let Ok(model) = Model::read(&folder.path().join(name)) else {
        return;
    };
    let triangles = model.world_triangles().map_or(0, |it| it.len());
    if !(1..10_000).contains(&triangles) {
        return;
    }
    let output = ["out.obj", "out.ply", "out.glb"]
        [bytes.iter().map(|&it| usize::from(it)).sum::<usize>() % 3];
    let output = folder.path().join(output);
    if model.write_cut(&output, model.scene.meshes.clone()).is_ok() {
        let again = Model::read(&output).unwrap();
        assert_eq!(again.world_triangles().unwrap().len(), triangles);
    }
}

/// The first byte chooses the settings.
pub fn height_map(bytes: &[u8]) -> bool {
    let Some((&choice, file)) = bytes.split_first() else {
        return false;
    };
    let settings = [
        r#"(heightmap: "a.png")"#,
        r#"(heightmap: "a.png", encoding: Terrarium, no_data: 0)"#,
        r#"(heightmap: "a.png", encoding: TerrainRgb, neighbours: (east: "a.png", south: "a.png"))"#,
        r#"(heightmap: "a.hgt")"#,
        r#"(heightmap: "a.r32", size: (3, 2), byte_order: Big)"#,
        r#"(heightmap: "a.png", holes: "a.png")"#,
        r#"(heightmap: "a.tif", file_cell_size: true)"#,
    ];
    let settings = TerrainSettings::from_ron(settings[usize::from(choice) % settings.len()]);
    let field = HeightField::read(&settings.unwrap(), &[file; 3]);
    field.is_ok_and(|field| {
        assert!(field.heights().iter().all(|height| height.is_finite()));
        true
    })
}

/// Settings that are read can be written, and then read the same.
pub fn settings(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let bake = BakeSettings::from_ron(&text).inspect(|settings| {
        let written = ron::to_string(settings).unwrap();
        assert_eq!(BakeSettings::from_ron(&written).as_ref(), Ok(settings));
    });
    bake.is_ok() | TerrainSettings::from_ron(&text).is_ok()
}
