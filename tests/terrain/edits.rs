//! Heights and holes that change while a terrain is drawn.

use crate::{baked, generators::*, mock_renderer::*, oracle::*, random::Random, refinement::*};
use bevy_progressive_mesh::{
    progressive::DecodeError,
    terrain::{BakedTerrain, EditableTerrain, HeightField, Refiner, TerrainError, TerrainView},
};
use glam::{IVec2, Vec2, Vec3, Vec3Swizzles};
use std::sync::Arc;

/// Edits of format version 2. The file must never be regenerated: it proves that saved games still open.
const STORED_EDITS: &[u8] = include_bytes!("../stored/edits-2.pmesh");

pub fn dig(terrain: &mut EditableTerrain, center: Vec2, radius: f32) {
    let crater = |point: Vec3| point.y - (radius - point.xz().distance(center)).max(0.0);
    let area = [center - radius, center + radius];
    terrain.edit_heights(area, crater).unwrap();
}

pub fn set_hole(terrain: &mut EditableTerrain, center: Vec2, radius: f32, is_hole: bool) {
    let edit = |cell: Vec2, was| {
        if cell.distance(center) < radius {
            is_hole
        } else {
            was
        }
    };
    let area = [center - radius, center + radius];
    terrain.edit_holes(area, edit).unwrap();
}

/// Half of them are centered on a corner of tiles.
pub fn edit_at_random(terrain: &mut EditableTerrain, size: Vec2, random: &mut Random) {
    let mut center = size * Vec2::new(random.between(0.0, 1.0), random.between(0.0, 1.0));
    if random.below(2) == 0 {
        center = (center / 640.0).round() * 640.0 + 10.0 * (random.point().xz() * 2.0).round();
    }
    match random.below(4) {
        0 => set_hole(terrain, center, random.between(5.0, 120.0), true),
        1 => set_hole(terrain, center, random.between(50.0, 500.0), false),
        _ => dig(terrain, center, random.between(5.0, 250.0)),
    }
}

#[test]
fn a_flight_through_edits_has_no_crack_no_pop_and_no_more_than_its_error() {
    for seed in 0..4 {
        let field = landscape(200, 140, seed);
        let mut terrain = match seed % 2 {
            0 => EditableTerrain::new(field.clone()),
            _ => EditableTerrain::from_baked(baked(field.clone())),
        };
        let mut renderer = MockRenderer::of(&terrain, field.clone());
        let mut random = Random::new(seed.into());
        let mut earlier = terrain.clone();
        for round in 0..24 {
            edit_at_random(&mut terrain, field.size(), &mut random);
            // A game undoes edits by putting a clone back.
            match round {
                8 => earlier = terrain.clone(),
                16 => terrain = earlier.clone(),
                _ => {}
            }
            renderer.follow(&terrain);
            let view = camera(random_position(&field, &mut random), random.point(), 200.0);
            let updates = step(&mut renderer.refiner, &[view]);
            renderer.show(&updates);
            if round % 3 == 0 {
                renderer.advance(&[view]);
                renderer.assert_within_tolerance(&[view]);
            }
        }
    }
}

#[test]
fn an_edit_changes_the_field_as_the_same_edit_of_its_array_does() {
    let field = landscape(140, 135, 1);
    let (mut heights, mut holes) = (field.heights().to_vec(), vec![false; 139 * 134]);
    let mut terrain = EditableTerrain::new(field);
    let mut random = Random::new(2);
    for round in 0..60 {
        let [a, b] = [(); 2].map(|()| (random.point().xz() * 200.0 + 70.0).round() * 10.0);
        let (min, max) = (a.min(b), a.max(b));
        let is_in = |point: Vec2| point.clamp(min, max) == point;
        let place = |index: usize, columns: usize| {
            10.0 * Vec2::new((index % columns) as f32, (index / columns) as f32)
        };
        let rise = random.between(-500.0, 500.0);
        if round % 2 == 0 {
            terrain
                .edit_heights([min, max], |point| point.y + rise)
                .unwrap();
            let inside = heights
                .iter_mut()
                .zip(0..)
                .filter(|it| is_in(place(it.1, 140)));
            inside.for_each(|(height, _)| *height += rise);
        } else {
            terrain.edit_holes([min, max], |_, _| rise > 0.0).unwrap();
            let inside = holes
                .iter_mut()
                .zip(0..)
                .filter(|it| is_in(place(it.1, 139) + 5.0));
            inside.for_each(|(hole, _)| *hole = rise > 0.0);
        }
        let expected = HeightField::new(140, 135, 10.0, heights.clone()).unwrap();
        assert!(*terrain.field() == expected.with_holes(holes.clone()).unwrap());
    }
}

#[test]
fn an_edit_names_what_it_has_changed_and_a_bad_one_changes_nothing() {
    let field = landscape(100, 100, 1);
    let mut terrain = EditableTerrain::new(field.clone());
    let everywhere = [Vec2::NEG_INFINITY, Vec2::INFINITY];
    for bad in [f32::NAN, f32::INFINITY, -2e12] {
        let edit = |point: Vec3| {
            if point.xz() == Vec2::new(700.0, 900.0) {
                bad
            } else {
                0.0
            }
        };
        let error = terrain.edit_heights(everywhere, edit).unwrap_err();
        assert_eq!(
            error,
            TerrainError::HeightOutOfRange {
                column: 70,
                row: 90
            }
        );
    }
    for nowhere in [
        [Vec2::NAN; 2],
        [Vec2::splat(5e3); 2],
        [Vec2::splat(11.0), Vec2::splat(14.0)],
    ] {
        assert_eq!(terrain.edit_heights(nowhere, |_| 0.0), Ok(None));
        assert_eq!(terrain.edit_holes(nowhere, |_, _| true), Ok(None));
    }
    assert_eq!(terrain.edit_heights(everywhere, |point| point.y), Ok(None));
    assert!(*terrain.field() == field);

    let edit =
        |point: Vec3| point.y + f32::from(point.xz().distance(Vec2::new(300.0, 640.0)) < 25.0);
    let changed = terrain.edit_heights(everywhere, edit).unwrap().unwrap();
    assert_eq!(
        [changed.min, changed.max],
        [IVec2::new(28, 62), IVec2::new(32, 66)]
    );
}

#[test]
fn only_the_touched_tiles_change_and_one_step_shows_them_at_their_old_detail() {
    let field = landscape(450, 200, 3);
    let mut terrain = EditableTerrain::from_baked(baked(field.clone()));
    let mut renderer = MockRenderer::of(&terrain, field);
    let view = TerrainView::new(Vec3::ZERO, 0.0, 1.0);
    renderer.advance(&[view]);
    dig(&mut terrain, Vec2::new(960.0, 960.0), 200.0);
    renderer.follow(&terrain);
    let updates = step(&mut renderer.refiner, &[view]);
    renderer.show(&updates);
    assert!(max_sample_error(terrain.field(), &renderer.triangles(1.0)) <= 1.001);
    // Its neighbors follow along the borders that they share.
    let moved = updates.iter().flat_map(|it| it.from.iter().zip(&it.to));
    let moved = moved.filter(|(from, to)| from != to);
    assert!(moved.clone().count() > 100 && moved.clone().all(|it| it.0.x.max(it.0.z) < 1920.0));
}

#[test]
fn detail_still_comes_while_every_step_has_an_edit() {
    let mut terrain = EditableTerrain::new(landscape(300, 70, 1));
    let mut refiner = Refiner::new(&terrain);
    let view = TerrainView::new(Vec3::ZERO, 0.0, 2.0);
    for _ in 0..12 {
        dig(&mut terrain, Vec2::splat(100.0), 20.0);
        refiner.follow(&terrain);
        step(&mut refiner, &[view]);
    }
    let while_editing = refiner.triangle_count();
    refiner.advance(&[view]);
    assert_eq!(while_editing, refiner.triangle_count());
}

#[test]
fn an_edited_terrain_is_saved_as_if_it_had_been_baked_so() {
    let mut terrain = EditableTerrain::from_baked(baked(landscape(200, 140, 4)));
    let mut random = Random::new(3);
    for _ in 0..3 {
        for _ in 0..3 {
            edit_at_random(&mut terrain, Vec2::new(1990.0, 1390.0), &mut random);
        }
        let bytes = terrain.baked().unwrap().to_bytes();
        assert!(bytes == baked(terrain.field().clone()).to_bytes());
        assert!(BakedTerrain::from_bytes(&bytes).unwrap().field() == terrain.field());
    }
}

fn stored_terrain() -> [EditableTerrain; 2] {
    let field = Arc::new(field_from_fn(140, 20, 10.0, |x, z| ((x + z) / 4) as f32));
    let mut edited = EditableTerrain::new(field.clone());
    let area = [Vec2::new(600.0, 50.0), Vec2::new(700.0, 90.0)];
    edited
        .edit_heights(area, |point| point.x - point.y)
        .unwrap();
    set_hole(&mut edited, Vec2::new(100.0, 100.0), 30.0, true);
    [EditableTerrain::new(field), edited]
}

#[test]
fn saved_edits_replace_those_that_there_are() {
    let [mut terrain, edited] = stored_terrain();
    let (original, none) = (terrain.field().clone(), terrain.save_edits());
    for saved in [STORED_EDITS, &edited.save_edits()] {
        dig(&mut terrain, Vec2::new(1350.0, 100.0), 40.0);
        assert_eq!(terrain.restore_edits(saved).unwrap().len(), 3);
        assert!(terrain.field() == edited.field());
    }
    for length in 0..STORED_EDITS.len() {
        assert!(terrain.restore_edits(&STORED_EDITS[..length]).is_err());
    }
    let other = baked(landscape(20, 140, 1));
    for wrong in [
        other.to_bytes(),
        EditableTerrain::from_baked(other).save_edits(),
    ] {
        assert_eq!(terrain.restore_edits(&wrong), Err(DecodeError::NotEdits));
    }
    assert!(terrain.field() == edited.field());
    terrain.restore_edits(&none).unwrap();
    assert!(*terrain.field() == original);
}
