//! The shoreline, under a water level.

use crate::{baked, generators::*, mock_renderer::*, oracle::*};
use bevy_progressive_mesh::terrain::{EditableTerrain, HeightField, TerrainView};
use glam::{Vec2, Vec3, Vec3Swizzles};
use std::f32::consts::TAU;

const WATER: f32 = 3.0;

/// It rises by 1 in 100, with bumps that make bays and islets.
fn beach(seed: u32) -> HeightField {
    field_from_fn(200, 150, 1.0, |x, z| {
        WATER + 0.01 * (x as f32 - 100.0) + 0.002 * (hills(4 * x, 4 * z, seed) - 500.0)
    })
}

/// The furthest that a point which is drawn on the wrong side of the water is from the true shoreline,
/// over what the view allows there. Also the triangles.
fn worst_shore_error(field: HeightField, is_baked: bool, view: TerrainView) -> (f32, usize) {
    let mut renderer = match is_baked {
        true => MockRenderer::new(baked(field.clone())),
        false => MockRenderer::of(&EditableTerrain::new(field.clone()), field.clone()),
    };
    renderer.advance(&[view]);
    let triangles = renderer.triangles_at_rest();
    let drawn = Surface::new(&triangles);
    let is_dry = |point: Vec2| field.height_at(point.x, point.y).map(|it| it > WATER);
    let points = (0..597 * 447)
        .map(|index| Vec3::new((index % 597) as f32 + 0.4, 0.0, (index / 597) as f32 + 0.7) / 3.0);
    let error = |point: Vec3| {
        let drawn_dry = drawn.under(point)?.0 > WATER;
        let allowed = view.per_distance
            * ((point.with_y(WATER) - view.position) * view.scale).length()
            + view.constant;
        let finds_it = |ratio: &f32| {
            let turns = (0..32).map(|step| Vec2::from_angle(step as f32 * TAU / 32.0));
            let mut around = turns.map(|it| point.xz() + it * allowed * ratio / view.scale.x);
            around.any(|point| is_dry(point) == Some(drawn_dry))
        };
        (0..400)
            .map(|step| step as f32 / 10.0)
            .find(finds_it)
            .or(Some(40.0))
    };
    (
        points.filter_map(error).fold(0.0, f32::max),
        triangles.len(),
    )
}

#[test]
fn a_water_level_keeps_the_shoreline_within_the_error() {
    let views = [
        TerrainView::new(Vec3::new(90.0, 40.0, 20.0), 0.004, 0.0),
        TerrainView::new(Vec3::ZERO, 0.0, 1.5),
        TerrainView::new(Vec3::ZERO, 0.0, 5.0).with_scale(Vec3::new(10.0, 1.0, 10.0)),
    ];
    for (view, seed) in views.into_iter().zip(1..) {
        let (without, _) = worst_shore_error(beach(seed), false, view);
        for is_baked in [false, true] {
            let (with, triangles) =
                worst_shore_error(beach(seed).with_water_level(WATER), is_baked, view);
            assert!(
                with <= 1.0 && without > 5.0,
                "{with}, and {without} without"
            );
            assert!(triangles < beach(seed).triangle_count() / 10, "{triangles}");
        }
    }
}

#[test]
fn water_that_meets_no_ground_costs_nothing() {
    let view = TerrainView::new(Vec3::ZERO, 0.0, 0.01);
    let [dry, low, high] = [None, Some(-50.0), Some(50.0)].map(|level| {
        let mut renderer = MockRenderer::new(baked(beach(1).with_water_level(level)));
        renderer.advance(&[view]);
        canonical(&renderer.triangles(1.0))
    });
    assert!(dry == low && dry == high);
}
