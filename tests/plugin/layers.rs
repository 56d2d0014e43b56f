//! A surface that lies on another stays on top of it.

use crate::{files::Folder, shapes, stage::Setup};
use bevy::prelude::*;
use bevy_progressive_mesh::{
    bake,
    formats::Model,
    mesh::{Instance, MeshId, Part, Scene, SourceMesh},
    prelude::*,
};
use image::RgbImage;

/// Part of a bulging barrel about the Y axis, `lift` further out than its staves.
fn barrel_patch(cells: [u32; 2], turns: f32, height: f32, lift: f32, color: [f32; 4]) -> Part {
    let patch = shapes::surface(cells[0], cells[1], |u, v| {
        let y = height * (0.5 - v);
        shapes::around(0.75 + turns * (u - 0.5) + 1.0) * (1.0 - 0.2 * y * y + lift) + Vec3::Y * y
    });
    let mut material = shapes::material(&format!("{lift}"));
    material.base_color = color;
    shapes::smooth_shaded(patch).with_material(material)
}

/// The pixels that show the barrel where `full_detail` has the label all around them.
fn hole(full_detail: &RgbImage, picture: &RgbImage) -> usize {
    let is_label = |picture: &RgbImage, x, y| {
        picture
            .get_pixel_checked(x, y)
            .is_some_and(|it| it[0] > it[2])
    };
    let pixels = picture
        .enumerate_pixels()
        .filter(|&(x, y, _)| x > 1 && y > 1);
    let is_inside = |x: u32, y: u32| {
        (x - 2..=x + 2).all(|x| (y - 2..=y + 2).all(|y| is_label(full_detail, x, y)))
    };
    pixels
        .filter(|&(x, y, _)| is_inside(x, y) && !is_label(picture, x, y))
        .count()
}

/// A file with each mesh once, at the origin.
fn write_glb(folder: &Folder, name: &str, meshes: Vec<SourceMesh>) {
    let unbaked = BakeSettings::default().with_skip(true);
    let baked = meshes
        .iter()
        .map(|mesh| bake(mesh, &unbaked, &default()).unwrap());
    let instances = (0..meshes.len() as u32).map(|it| Instance::new(MeshId(it), default()));
    folder.write(
        "scene.pmesh",
        Scene::new(baked.collect(), instances.collect()).to_bytes(),
    );
    let model = Model::read(&folder.path("scene.pmesh")).unwrap();
    model.write_cut(&folder.path(name), meshes).unwrap();
}

#[test]
fn a_label_stays_on_its_barrel_in_one_mesh_or_in_two() {
    let staves = barrel_patch([48, 16], 1.0, 2.4, 0.0, [0.1, 0.2, 0.6, 1.0]);
    let label = barrel_patch([8, 6], 1.0 / 6.0, 0.9, 0.003, [1.0, 0.9, 0.1, 1.0]);
    let in_one = vec![SourceMesh::new(vec![staves.clone(), label.clone()])];
    let in_two = vec![staves.into(), label.into()];
    let folder = Folder::new();
    let mut stage = Setup {
        assets: folder.assets(),
        ..default()
    }
    .start();
    let camera = stage.camera(0.0);
    stage.insert_resource(GlobalAmbientLight {
        brightness: 1000.0,
        ..default()
    });
    for (name, meshes) in [("one.glb", in_one), ("two.glb", in_two)] {
        write_glb(&folder, name, meshes);
        let root = stage.load_scene(name);
        for distance in [5.0, 8.0, 13.0, 20.0] {
            stage.put(camera, Transform::from_xyz(0.0, 0.0, distance));
            let full_detail = stage.put(root, LodOverride::off()).picture();
            let picture = stage.put(root, LodOverride::default()).picture();
            assert!(
                hole(&full_detail, &RgbImage::new(256, 256)) > 50,
                "no label is in view"
            );
            let hole = hole(&full_detail, &picture);
            assert!(hole <= 4, "{name} at {distance}: {hole} px");
        }
        assert!(stage.triangles(root) < 600, "{name}");
        stage.despawn(root);
    }
}
