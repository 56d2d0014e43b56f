//! Terrain in an app: no cracks, no pops, and what a game needs from its ground.

mod edits;
mod lighting;
mod outlines;
mod worlds;

use crate::{
    files::Folder,
    pictures::{covered, differing},
    stage::{Setup, Stage},
    warnings,
};
use bevy::prelude::*;
use bevy_progressive_mesh::{LodSystems, prelude::*, terrain::HeightField};
use image::RgbImage;

const SKY: [u8; 3] = [255, 0, 255];

fn field_from_fn(columns: usize, rows: usize, height: impl Fn(f32, f32) -> f32) -> HeightField {
    let samples = 0..columns * rows;
    let heights = samples.map(|it| height((it % columns) as f32, (it / columns) as f32));
    HeightField::new(columns, rows, 1.0, heights.collect()).unwrap()
}

/// Hills of many sizes, and a cliff that crosses the tiles' borders.
pub fn hills(side: usize) -> HeightField {
    field_from_fn(side, side, |x, z| {
        let waves = (1..7).map(|index| 2f32.powi(index)).map(|length| {
            (x / length + length).sin() * (z / length + 0.3 * x / length).cos() * length * 0.2
        });
        waves.sum::<f32>() + if x + 0.2 * z > 150.0 { 40.0 } else { 0.0 }
    })
}

/// So low that they show only in the lighting.
fn ripples(x: f32, z: f32) -> f32 {
    0.4 * (x * 0.5).sin() + 0.4 * (z * 0.3).sin()
}

fn add_sun(stage: &mut Stage) {
    let light = DirectionalLight {
        illuminance: 3000.0,
        ..default()
    };
    let direction = Vec3::new(-1.0, -1.0, -2.0);
    stage.spawn((light, Transform::default().looking_to(direction, Vec3::Y)));
}

/// +X is to the right, and +Z is down.
fn looking_down(x: f32, y: f32, z: f32) -> Transform {
    Transform::from_xyz(x, y, z).looking_to(Vec3::NEG_Y, Vec3::NEG_Z)
}

fn matte() -> StandardMaterial {
    StandardMaterial {
        perceptual_roughness: 1.0,
        ..default()
    }
}

fn paint(
    stage: &mut Stage,
    ground: Entity,
    material: StandardMaterial,
) -> Handle<StandardMaterial> {
    let material = stage.add_asset(material);
    stage.put(ground, MeshMaterial3d(material.clone()));
    material
}

fn terrain_of(stage: &Stage, ground: Entity) -> &Terrain {
    let handle = stage.get::<Terrain3d>(ground).unwrap();
    stage.resource::<Assets<Terrain>>().get(handle).unwrap()
}

fn edit<T>(stage: &mut Stage, ground: Entity, edit: impl FnOnce(&mut Terrain) -> T) -> T {
    let id = stage.get::<Terrain3d>(ground).unwrap().id();
    edit(&mut stage.resource_mut::<Assets<Terrain>>().get_mut(id).unwrap())
}

pub fn spawn_terrain(stage: &mut Stage, terrain: Handle<Terrain>) -> Entity {
    let material = stage.checkered();
    let entity = stage
        .spawn((Terrain3d(terrain), MeshMaterial3d(material)))
        .id();
    stage.settle_when(|world| world.get::<Children>(entity).is_some());
    entity
}

fn chunk_meshes(stage: &Stage, ground: Entity) -> Vec<AssetId<Mesh>> {
    stage
        .meshes_under(ground)
        .into_iter()
        .map(|chunk| stage.get::<Mesh3d>(chunk).unwrap().id())
        .collect()
}

/// Records the chunks' meshes, which change with each refinement step. Other tests share the background threads, so this
/// waits when a refinement is overdue.
fn record_chunks(stage: &Stage, ground: Entity, history: &mut Vec<Vec<AssetId<Mesh>>>) {
    history.push(chunk_meshes(stage, ground));
    let is_overdue = history.len() > 4
        && history[history.len() - 4..]
            .windows(2)
            .all(|pair| pair[0] == pair[1]);
    if is_overdue
        && !stage
            .resource::<bevy_progressive_mesh::LodStatus>()
            .is_idle()
    {
        std::thread::sleep(std::time::Duration::from_millis(400));
    }
}

/// Records frames under a still camera. One in which chunks are replaced must look as the one before it.
fn record_without_pops(stage: &mut Stage, ground: Entity) -> Vec<RgbImage> {
    let mut history = Vec::new();
    let frames = stage.record_frames(40, |stage, _| record_chunks(stage, ground, &mut history));
    // Each list is from before its frame, so a change shows in the list of the next.
    let swaps: Vec<_> = (1..39)
        .filter(|&frame| history[frame + 1] != history[frame])
        .collect();
    assert!(!swaps.is_empty());
    for frame in swaps {
        // A triangle may start from another corner in its new chunk, so a few pixels may round differently.
        let changed = differing(&frames[frame - 1], &frames[frame]);
        assert!(changed <= 8, "{changed} pixels in frame {frame}");
    }
    frames
}

/// Looks down steeply enough to see only ground, while it flies, turns and jumps. Then holds still
/// while the mesh changes.
pub fn assert_flight_has_no_crack_or_pop(mut stage: Stage, terrain: Handle<Terrain>) {
    stage.insert_resource(ClearColor(Color::srgb_u8(SKY[0], SKY[1], SKY[2])));
    add_sun(&mut stage);
    let (camera, entity) = (
        stage.camera(0.0),
        spawn_terrain(&mut stage, terrain.clone()),
    );
    let bounds = stage
        .resource::<Assets<Terrain>>()
        .get(&terrain)
        .unwrap()
        .field()
        .bounds();
    let width = bounds.max.x - bounds.min.x;
    let pose = |frame: usize| {
        let angle = frame as f32 * 0.05 + (frame / 20) as f32 * 2.5;
        let eye = (bounds.centre() + 0.15 * width * Vec3::new(angle.cos(), 0.0, angle.sin()))
            .with_y(bounds.max.y + 0.04 * width);
        Transform::from_translation(eye).with_rotation(Quat::from_euler(
            EulerRot::YXZ,
            3.0 * angle,
            -1.3,
            0.0,
        ))
    };
    stage
        .put(
            camera,
            (
                pose(0),
                Projection::from(PerspectiveProjection {
                    far: 1e7,
                    ..default()
                }),
            ),
        )
        .settle();

    let mut history = Vec::new();
    let flight = stage.record_frames(80, |stage, frame| {
        record_chunks(stage, entity, &mut history);
        stage.put(camera, pose(frame));
    });
    history.dedup();
    assert!(history.len() > 4, "the mesh hardly moved");
    for (frame, picture) in flight.iter().enumerate() {
        assert!(
            picture.pixels().all(|pixel| pixel.0 != SKY) && covered(picture) > 1000,
            "frame {frame}"
        );
    }

    // So coarse that chunks are left with no triangles, and back.
    for pixels in [150.0, 2.0] {
        let before = stage.picture();
        stage.settings().pixel_error = pixels;
        record_without_pops(&mut stage, entity);
        assert!(differing(&before, &stage.picture()) > 200);
    }
}

#[test]
fn a_flight_over_generated_hills_has_no_crack_and_no_pop() {
    let mut stage = Stage::drawing();
    let terrain = stage.add_asset(Terrain::new(hills(300)));
    assert_flight_has_no_crack_or_pop(stage, terrain);
}

#[test]
fn ground_is_drawn_before_the_bake_ends_and_gets_its_detail_from_the_camera_outward() {
    let mut stage = Stage::without_gpu();
    let (terrain, material) = (
        stage.add_asset(Terrain::new(hills(1500))),
        stage.checkered(),
    );
    let camera = stage.camera(0.0);
    let eye = Transform::from_xyz(0.0, 90.0, 0.0).looking_at(Vec3::new(400.0, 0.0, 400.0), Vec3::Y);
    stage.put(camera, eye);
    let ground = stage
        .spawn((Terrain3d(terrain), MeshMaterial3d(material)))
        .id();
    // The distance from the camera of each vertex that is drawn, once there are more than `count`.
    let mut distances_beyond = |count: usize| loop {
        stage.run_frames(1);
        let chunks = stage.meshes_under(ground).into_iter();
        let positions =
            chunks.flat_map(|it| stage.drawn_mesh(it).attribute(Mesh::ATTRIBUTE_POSITION));
        let positions = positions.flat_map(|it| it.as_float3().unwrap());
        let distances: Vec<_> = positions.map(|&it| Vec3::from(it).xz().length()).collect();
        if distances.len() > count {
            break (distances, terrain_of(&stage, ground).baked().is_some());
        }
    };
    let (first, is_baked) = distances_beyond(0);
    assert!(!is_baked && first.iter().any(|&it| it > 2100.0));
    let (next, _) = distances_beyond(4 * first.len());
    let near = next.iter().filter(|&&it| it < 500.0).count();
    assert!(2 * near > next.len(), "{near} of {}", next.len());
}

#[test]
fn several_cameras_the_transform_and_freezing_count_and_only_changed_chunks_are_sent() {
    let mut stage = Stage::without_gpu();
    let terrain = stage.add_asset(Terrain::new(hills(641)));
    let (first, entity) = (
        stage.camera(0.0),
        spawn_terrain(&mut stage, terrain.clone()),
    );
    let over = |x: f32, z: f32| Transform::from_xyz(x, 70.0, z).looking_to(Vec3::NEG_Y, Vec3::Z);
    stage.settings().pixel_error = 1.0;
    stage.put(first, over(30.0, 30.0)).settle();
    let (one, before) = (stage.triangles(entity), chunk_meshes(&stage, entity));
    stage.run_frames(10);
    assert_eq!(chunk_meshes(&stage, entity), before);

    let second = stage.camera(0.0);
    stage.put(second, over(610.0, 610.0)).settle();
    let (two, after) = (stage.triangles(entity), chunk_meshes(&stage, entity));
    assert!(two * 10 > one * 12, "{one}, then {two}");
    // A small step changes some chunks, and leaves the others as they are.
    stage.put(second, over(604.0, 610.0)).settle();
    let (two, stepped) = (stage.triangles(entity), chunk_meshes(&stage, entity));
    assert!(stepped != after && stepped.iter().any(|mesh| after.contains(mesh)));

    stage.settings().frozen = true;
    let far = Transform::from_xyz(5e4, 0.0, 0.0)
        .with_rotation(Quat::from_rotation_y(1.0))
        .with_scale(Vec3::new(2.0, 3.0, 2.0));
    stage.put(entity, far.with_scale(Vec3::splat(2.0))).settle();
    assert_eq!(stage.triangles(entity), two);
    stage.settings().frozen = false;
    stage.put(entity, far).settle();
    assert!(stage.triangles(entity) * 5 < one);

    let terrain = stage.resource::<Assets<Terrain>>().get(&terrain).unwrap();
    let point = far.transform_point(Vec3::new(
        40.5,
        terrain.field().height_at(40.5, 60.25).unwrap(),
        60.25,
    ));
    let hit = terrain.ground_at(&far.into(), point.x, point.z).unwrap();
    let normal =
        far.rotation * (terrain.field().normal_at(40.5, 60.25).unwrap() / far.scale).normalize();
    assert!(hit.point.distance(point) < 0.05 && hit.normal.distance(normal) < 1e-3);

    stage.entity_mut(entity).remove::<Terrain3d>();
    stage.settle();
    assert!(
        stage.meshes_under(entity).is_empty()
            && !stage.resource::<Assets<Mesh>>().contains(after[0])
    );
}

pub fn write_maps(folder: &Folder) {
    let height = |x: u32, y: u32| (x * x + y * 50) as u16;
    image::ImageBuffer::<image::Luma<u16>, _>::from_fn(40, 30, |x, y| [height(x, y)].into())
        .save(folder.path("map.png"))
        .unwrap();
    folder.write(
        "map.r16",
        (0..1200)
            .flat_map(|sample| height(sample % 40, sample / 40).to_le_bytes())
            .collect::<Vec<_>>(),
    );
    folder.write(
        "png.terrain.ron",
        r#"(heightmap: "map.png", cell_size: 2.0, height_scale: 0.01)"#,
    );
    folder.write(
        "raw.terrain.ron",
        r#"(heightmap: "map.r16", size: (40, 30), cell_size: 2.0, height_scale: 0.01)"#,
    );
}

pub fn assert_loads(stage: &mut Stage, file: &'static str) {
    let terrain = stage.load_asset(file);
    let entity = spawn_terrain(stage, terrain.clone());
    let height = stage
        .resource::<Assets<Terrain>>()
        .get(&terrain)
        .unwrap()
        .field()
        .height_at(20.0, 8.0)
        .unwrap();
    assert!(
        (height - 3.0).abs() < 1e-4 && stage.triangles(entity) >= 2,
        "{file}"
    );
}

#[test]
fn a_terrain_file_bakes_in_the_background_and_a_bad_one_names_its_fault() {
    let folder = Folder::new();
    write_maps(&folder);
    let mut stage = folder
        .write(
            "torn.png",
            &std::fs::read(folder.path("map.png")).unwrap()[..90],
        )
        .open();
    assert_loads(&mut stage, "png.terrain.ron");
    assert_loads(&mut stage, "raw.terrain.ron");
    let baked = stage
        .resource::<Assets<Terrain>>()
        .iter()
        .next()
        .unwrap()
        .1
        .baked()
        .unwrap()
        .to_bytes();
    folder.write("baked.pmesh", baked);
    assert_loads(&mut stage, "baked.pmesh");

    let faults = [
        (r#"(heightmap: "absent.png")"#, "absent.png"),
        (r#"(heightmap: "torn.png")"#, "torn.png"),
        (r#"(heightmap: "../../outside.png")"#, "outside the assets"),
        (r#"(heightmap: "map.r16", size: (41, 30))"#, "map.r16"),
        (r#"(heightmap: "map.png", celsize: 2.0)"#, "celsize"),
    ];
    for (index, (ron, cause)) in faults.into_iter().enumerate() {
        let file = format!("fault{index}.terrain.ron");
        folder.write(&file, ron);
        let terrain: Handle<Terrain> = stage.load_asset(file.clone());
        let error = stage.load_error(&terrain);
        assert!(error.contains(&file) && error.contains(cause), "{error}");
    }
}

#[test]
fn the_processor_bakes_terrains_and_again_when_the_height_map_changes() {
    let folder = Folder::new();
    write_maps(&folder);
    crate::processing::import(folder.write("lost.terrain.ron", r#"(heightmap: "gone.png")"#));
    assert!(
        warnings::about("lost.terrain.ron")
            .iter()
            .any(|text| text.contains("gone.png"))
    );
    let mut stage = crate::processing::ship(&folder, false);
    for file in ["png.terrain.ron", "raw.terrain.ron"] {
        assert_loads(&mut stage, file);
    }
    assert!(
        bevy_progressive_mesh::terrain::BakedTerrain::from_bytes(
            &std::fs::read(folder.imported("png.terrain.ron")).unwrap()
        )
        .is_ok()
    );

    let before = std::fs::read(folder.imported("raw.terrain.ron")).unwrap();
    crate::processing::import(folder.write("map.r16", [7; 2400]));
    assert_ne!(
        std::fs::read(folder.imported("raw.terrain.ron")).unwrap(),
        before
    );
}

#[test]
fn a_terrain_bakes_and_refines_while_the_game_pauses_other_system_sets() {
    #[derive(Resource)]
    struct Paused(LodSystems);

    let extend = |app: &mut App| {
        app.insert_resource(Paused(LodSystems::Terrain));
        for set in [LodSystems::Terrain, LodSystems::Select] {
            app.configure_sets(
                PostUpdate,
                set.run_if(move |paused: Res<Paused>| paused.0 != set),
            );
        }
    };
    let mut stage = Setup {
        draws: false,
        extend,
        ..default()
    }
    .start();
    let terrain = stage.add_asset::<Terrain>(Terrain::new(hills(65)));
    stage.settle();
    let assets = stage.resource::<Assets<Terrain>>();
    assert!(assets.get(&terrain).unwrap().baked().is_some());

    stage.insert_resource(Paused(LodSystems::Select));
    let ground = spawn_terrain(&mut stage, terrain);
    let unseen = stage.triangles(ground);
    let camera = stage.camera(0.0);
    let above =
        Transform::from_xyz(32.0, 40.0, 90.0).looking_at(Vec3::new(32.0, 0.0, 32.0), Vec3::Y);
    stage.put(camera, above).settle();
    assert!(stage.triangles(ground) > 10 * unseen, "from {unseen}");
}

#[test]
fn a_degenerate_transform_settles_and_is_recovered_from() {
    for budget in [None, Some(3000)] {
        let mut stage = Stage::without_gpu();
        stage.settings().triangle_budget = budget;
        let camera = stage.camera(100.0);
        let (terrain, material) = (stage.add_asset(Terrain::new(hills(65))), stage.checkered());
        let ground = stage
            .spawn((Terrain3d(terrain), MeshMaterial3d(material)))
            .id();
        for scale in [
            Vec3::ZERO,
            Vec3::NAN,
            Vec3::new(1.0, 0.0, 1.0),
            Vec3::INFINITY,
        ] {
            stage.put(ground, Transform::from_scale(scale));
            stage.settle_when(|world| world.entity(ground).contains::<Children>());
        }
        let coarse = stage.triangles(ground);
        stage.put(ground, Transform::IDENTITY).settle();
        assert!(stage.triangles(ground) > coarse.max(1000));
        stage
            .put(camera, Transform::from_translation(Vec3::NAN))
            .settle();
        assert!(stage.triangles(ground) > coarse.max(1000));
    }
}
