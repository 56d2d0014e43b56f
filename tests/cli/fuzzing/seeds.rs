//! Small valid inputs for each target, which mutations start from.

use super::{baker, forgery::to_plain, images, targets};
use crate::{
    compressed,
    fixtures::{FACET, Gltf, PANELS_MTL, PANELS_OBJ, QUAD_PLY, TRIANGLE, sheet},
};
use bevy_progressive_mesh::{
    BakeSettings, Progress, bake, mesh::SourceMesh, progressive::BakedMesh,
};
use serde_json::json;
use tiff::encoder::{Compression, DeflateLevel, colortype};

pub const STORED_MESHES: &[u8] = include_bytes!("../../stored/meshes-1.pmesh");
pub const STORED_TERRAIN: &[u8] = include_bytes!("../../stored/terrain-1.pmesh");

/// Each target's name, its check, its seeds, and how many mutants of each seed the tests try.
pub const TARGETS: [(&str, fn(&[u8]) -> bool, fn() -> Vec<Vec<u8>>, usize); 7] = [
    ("pmesh", targets::pmesh, pmesh, 300),
    ("clusters", targets::clusters, clusters, 30),
    ("gltf", targets::gltf, gltf, 300),
    (
        "simple_formats",
        targets::simple_formats,
        simple_formats,
        300,
    ),
    ("height_map", targets::height_map, height_map, 300),
    ("settings", targets::settings, settings, 300),
    ("baker", baker::check, baker::seeds, 30),
];

fn baked(mesh: &SourceMesh) -> BakedMesh {
    bake(mesh, &BakeSettings::default(), &Progress::default()).unwrap()
}

fn pmesh() -> Vec<Vec<u8>> {
    let small = baked(&sheet(2, 0.3).into()).to_bytes();
    let tiles = include_bytes!("../../stored/terrain-2.pmesh");
    let edits = include_bytes!("../../stored/edits-2.pmesh");
    let foliage = include_bytes!("../../stored/foliage-1.pmesh");
    [&small, STORED_MESHES, foliage, STORED_TERRAIN, tiles, edits]
        .map(to_plain)
        .into()
}

fn clusters() -> Vec<Vec<u8>> {
    vec![to_plain(include_bytes!("../../stored/clusters-1.pmesh"))]
}

fn gltf() -> Vec<Vec<u8>> {
    let mut copies = Gltf::triangle();
    let (places, values) = (copies.view(&[1]), copies.view(&[1; 12]));
    copies.json["accessors"][0]["sparse"] = json!({"count": 1, "indices": {"bufferView": places, "componentType": 5121}, "values": {"bufferView": values}});
    copies.json["nodes"] = json!([{"mesh": 0, "extensions": {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 0}}}}]);
    let mut small = Gltf::new();
    small.mesh(&sheet(2, 0.3));
    let small = small.parse();
    let baked = baked(&small.scene().unwrap().meshes[0]);
    vec![
        copies.text().into(),
        small.to_baked_glb(&[Some(baked)]).unwrap(),
        Gltf::character().parse().to_baked_glb(&[]).unwrap(),
        compressed::meshopt(&sheet(3, 0.3)).glb(),
        compressed::draco(&sheet(3, 0.3)).glb(),
    ]
}

fn simple_formats() -> Vec<Vec<u8>> {
    let triangle: &[u8] = bytemuck::cast_slice(&TRIANGLE);
    let strips = "ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\nproperty float y\n\
                  property float z\nelement tristrips 1\nproperty list uchar char vertex_indices\nend_header\n";
    vec![
        [PANELS_OBJ, PANELS_MTL].concat().into(),
        "v 0 0 0 1 0 0\nv 4 0 0\nv 4 4 0\nv 3 1 0\nv 0 4 1\nf 1 2 3 4 5\n".into(),
        "v 512345.678 5412345.678 3\nv 512346.1 5412345.678 3\nv 512345.678 5412346.2 3\nvt nan 0\nf 1 2 3\nf 1 2".into(),
        QUAD_PLY.into(),
        QUAD_PLY
            .replace("comment Tür", "comment TextureFile a.png\ncomment TextureFile b.png")
            .replace("face 1", "face 2\nproperty int texnumber")
            .replace("4 0 1 2 3", "0 3 0 1 2\n1 3 0 2 3")
            .into(),
        [strips.as_bytes(), triangle, &[5, 0, 1, 2, 255, 1]].concat(),
        format!("solid a\n{FACET}endsolid").into(),
        [&[0; 80][..], &[1, 0, 0, 0], &[0; 12], triangle, &[0; 2]].concat(),
    ]
}

fn height_map() -> Vec<Vec<u8>> {
    let bytes: Vec<u8> = (0..72).map(|index| index * 3).collect();
    let floats = [0.5, -9.0, 2.0, 3.0, f32::NAN, 5.0];
    let deflate = Compression::Deflate(DeflateLevel::Fast);
    let files = [
        (0, images::png([6, 6], png::ColorType::Grayscale, &bytes)),
        (1, images::png([6, 3], png::ColorType::Rgba, &bytes)),
        (
            0,
            images::tiff::<colortype::Gray8>([9, 8], Compression::Lzw, Some("3"), &bytes),
        ),
        (
            0,
            images::tiff::<colortype::Gray32Float>([3, 2], deflate, None, &floats),
        ),
        (
            2,
            images::tiff::<colortype::RGB8>([6, 4], Compression::Packbits, None, &bytes),
        ),
        (5, images::png([6, 6], png::ColorType::Grayscale, &bytes)),
        (
            6,
            images::geotiff(
                [20, 2],
                &[Some(5), None],
                Some(images::SCALE_AND_OFFSET),
                Some(([0.001; 2], Some(47.0))),
            ),
        ),
        (3, bytes),
        (4, images::raw(floats, f32::to_be_bytes)),
    ];
    files
        .map(|(choice, file)| [vec![choice], file].concat())
        .into()
}

fn settings() -> Vec<Vec<u8>> {
    vec![
        r#"(method: Quadric, weights: (normal: 0.5), meshes: {"a\n\"": (lock_border: true)})"#
            .into(),
        r#"(heightmap: "maps\a.raw", size: (3, 2), cell_size: 2.5, neighbours: (east: "b.raw"))"#
            .into(),
        r#"(heightmap: "{x:2}_{z}.png", holes: "h{x}{z}.png", water_level: 3, grid: (columns: 2, rows: 3, step: (1, -1)))"#
            .into(),
    ]
}
