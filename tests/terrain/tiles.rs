//! Two terrains side by side.

use crate::{
    baked, generators::*, images::raw, mock_renderer::MockRenderer, oracle::Corners, random::Random,
};
use bevy_progressive_mesh::terrain::{HeightField, TerrainSettings};
use glam::Vec3;
use std::collections::BTreeSet;

const SIDE: usize = 40;

/// The edges that lie on the line at `x`, by their z and y.
fn seam(triangles: &[Corners], x: f32) -> BTreeSet<[[u32; 2]; 2]> {
    let edges = triangles
        .iter()
        .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let on_seam = edges.filter(|[a, b]| a.x == x && b.x == x && a != b);
    let ends = on_seam.map(|ends| ends.map(|end| [end.z.to_bits(), end.y.to_bits()]));
    ends.map(|[a, b]| [a.min(b), a.max(b)]).collect()
}

/// Whether the tiles keep the same edges on their seam during a flight, while each is at its own blend.
fn seam_stays_closed(west: HeightField, east: HeightField) -> bool {
    let width = west.size().x;
    let mut random = Random::new(1);
    let [mut west, mut east] = [west, east].map(|field| MockRenderer::new(baked(field)));
    (0..12).all(|_| {
        let position = Vec3::new(width, 600.0, width / 2.0) + random.point() * 4.0 * width;
        let direction = random.point();
        west.advance(&[camera(position, direction, 200.0)]);
        east.advance(&[camera(position - Vec3::X * width, direction, 200.0)]);
        let seam_of_west = seam(&west.triangles(random.between(0.0, 1.0)), width);
        !seam_of_west.is_empty() && seam_of_west == seam(&east.triangles(0.5), 0.0)
    })
}

#[test]
fn tiles_that_share_their_border_meet_if_it_is_locked() {
    let tile = |first_column: usize, locked| {
        // A patch of "no data" lies across the seam.
        let height = |x: usize, z: usize| {
            if (first_column + x).abs_diff(SIDE - 2) < 4 && (9..15).contains(&z) {
                f32::NAN
            } else {
                hills(first_column + x, z, 1)
            }
        };
        field_from_fn(SIDE, SIDE, 10.0, height).with_locked_border(locked)
    };
    assert!(seam_stays_closed(tile(0, true), tile(SIDE - 1, true)));
    assert!(!seam_stays_closed(tile(0, false), tile(SIDE - 1, false)));
}

#[test]
fn tiles_that_do_not_overlap_meet_by_naming_their_neighbours() {
    // The two digits of a name are the column and the row of its tile.
    let file = |name: &str| {
        let [across, down] = [0, 1].map(|digit| usize::from(name.as_bytes()[digit] - b'0') * SIDE);
        let height = |index| hills(across + index % SIDE, down + index / SIDE, 2) as u16;
        raw((0..SIDE * SIDE).map(height), u16::to_le_bytes)
    };
    let tile = |keys: &str| {
        let text = format!("(cell_size: 10, lock_border: true, {keys})");
        let settings = TerrainSettings::from_ron(&text).unwrap();
        HeightField::read(&settings, &settings.files().map(file).collect::<Vec<_>>()).unwrap()
    };
    let west = tile(
        r#"heightmap: "00.raw", neighbours: (east: "10.raw", south: "01.raw", south_east: "11.raw")"#,
    );
    let east = tile(r#"heightmap: "10.raw", neighbours: (south: "11.raw")"#);
    let whole = field_from_fn(SIDE + 1, SIDE + 1, 10.0, |x, z| hills(x, z, 2).floor());
    assert_eq!(west.heights(), whole.heights());
    assert_eq!((east.columns(), east.rows()), (SIDE, SIDE + 1));
    assert!(seam_stays_closed(west, east));
}
