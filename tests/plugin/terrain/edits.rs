//! Edits while a game runs: queries, the message, the picture and a saved game.

use super::{
    SKY, add_sun, edit, hills, looking_down, matte, paint, record_without_pops, spawn_terrain,
    terrain_of,
};
use crate::{pictures::differing, stage::Stage};
use bevy::prelude::*;
use bevy_progressive_mesh::prelude::*;

/// On the corner of four tiles.
const CENTER: Vec2 = Vec2::splat(64.0);
const RADIUS: f32 = 20.0;

fn dig(terrain: &mut Terrain) {
    let area = Rect::from_center_half_size(CENTER, Vec2::splat(2.0 * RADIUS));
    let crater = |point: Vec3| point.y - (RADIUS - point.xz().distance(CENTER)).max(0.0);
    terrain.edit_heights(area, crater).unwrap();
}

fn ground_seen_from(mut stage: Stage, terrain: Terrain, eye: Transform) -> (Stage, Entity) {
    stage.insert_resource(ClearColor(Color::srgb_u8(SKY[0], SKY[1], SKY[2])));
    add_sun(&mut stage);
    let (camera, terrain) = (stage.camera(0.0), stage.add_asset(terrain));
    let ground = spawn_terrain(stage.put(camera, eye), terrain);
    (stage, ground)
}

#[test]
fn queries_see_an_edit_at_once_and_one_message_names_it_for_a_collider() {
    let eye = looking_down(64.0, 90.0, 64.0);
    let (mut stage, ground) = ground_seen_from(Stage::without_gpu(), Terrain::new(hills(140)), eye);
    let height = |stage: &Stage| {
        let hit = terrain_of(stage, ground).ground_at(&default(), CENTER.x, CENTER.y);
        hit.unwrap().point.y
    };
    let messages_of_next_frame = |stage: &mut Stage| -> Vec<_> {
        stage.run_frames(1);
        stage
            .resource_mut::<Messages<TerrainEdited>>()
            .drain()
            .collect()
    };
    let (before, no_edits) = (height(&stage), terrain_of(&stage, ground).save_edits());
    edit(&mut stage, ground, dig);
    assert!((before - height(&stage) - RADIUS).abs() < 1e-3);

    let [message] = &messages_of_next_frame(&mut stage)[..] else {
        panic!("not one message");
    };
    assert_eq!(
        message.terrain,
        stage.get::<Terrain3d>(ground).unwrap().id()
    );
    assert_eq!(message.samples, URect::new(44, 44, 84, 84));
    assert_eq!(message.area, message.samples.as_rect());
    let patch = terrain_of(&stage, ground).heights_in(message.samples);
    let middle = patch.unwrap().unwrap().height_at(RADIUS, RADIUS).unwrap();
    assert!((middle - height(&stage)).abs() < 1e-3);
    assert_eq!(messages_of_next_frame(&mut stage), []);

    edit(&mut stage, ground, |it| it.restore_edits(&no_edits)).unwrap();
    assert!((before - height(&stage)).abs() < 1e-3);
    let tiles = messages_of_next_frame(&mut stage)
        .into_iter()
        .map(|it| it.samples);
    let expected =
        [(0, 0), (64, 0), (0, 64), (64, 64)].map(|(x, z)| URect::new(x, z, x + 64, z + 64));
    assert!(tiles.eq(expected));
}

#[test]
fn an_edit_blends_in_with_no_crack_and_no_pop() {
    let eye = Transform::from_xyz(64.0, 70.0, 90.0).looking_at(Vec3::new(64.0, 0.0, 64.0), Vec3::Y);
    let (mut stage, ground) = ground_seen_from(Stage::drawing(), Terrain::new(hills(140)), eye);
    // The lighting changes in one frame, so only a texture can show that the shape does not.
    let unlit = StandardMaterial {
        base_color_texture: Some(stage.checkered_image()),
        unlit: true,
        ..default()
    };
    paint(&mut stage, ground, unlit);
    let before = stage.picture();
    edit(&mut stage, ground, dig);
    let mut frames = record_without_pops(&mut stage, ground);
    assert!(
        frames
            .iter()
            .flat_map(|it| it.pixels())
            .all(|it| it.0 != SKY)
    );
    assert!(differing(&before, &stage.picture()) > 2000);
    frames.dedup();
    assert!(frames.len() > 2, "no frame lies between the two shapes");
}

#[test]
fn an_edit_looks_as_the_same_heights_do_when_they_are_loaded_or_restored() {
    let picture_of = |terrain: Terrain, change: &dyn Fn(&mut Terrain)| {
        let eye = looking_down(64.0, 120.0, 64.0);
        let (mut stage, ground) = ground_seen_from(Stage::drawing(), terrain, eye);
        paint(&mut stage, ground, matte());
        stage.settings().pixel_error = 0.1;
        let before = stage.picture();
        edit(&mut stage, ground, change);
        (before, stage.picture(), terrain_of(&stage, ground).clone())
    };
    let original = Terrain::new(hills(140));
    let (before, after, edited) = picture_of(original.clone(), &dig);
    assert!(differing(&before, &after) > 5000);
    let restore = |it: &mut Terrain| it.restore_edits(&edited.save_edits()).unwrap();
    let (_, restored, _) = picture_of(original, &restore);
    let (loaded, ..) = picture_of(Terrain::new(edited.field().clone()), &|_| {});
    for other in [restored, loaded] {
        let wrong = differing(&after, &other);
        assert!(wrong < 200, "{wrong}");
    }
}
