//! Generated height fields and cameras, for the tests and the benchmark.

use bevy_progressive_mesh::terrain::{HeightField, TerrainView};
use glam::{Mat4, Vec3};

/// Vertical, in radians.
const FIELD_OF_VIEW: f32 = std::f32::consts::FRAC_PI_4;

/// A height field of [`hills`], with cells of 10 units.
pub fn landscape(columns: usize, rows: usize, seed: u32) -> HeightField {
    field_from_fn(columns, rows, 10.0, |column, row| hills(column, row, seed))
}

pub fn field_from_fn(
    columns: usize,
    rows: usize,
    cell_size: f32,
    height: impl Fn(usize, usize) -> f32,
) -> HeightField {
    let heights = (0..columns * rows).map(|index| height(index % columns, index / columns));
    HeightField::new(columns, rows, cell_size, heights.collect()).unwrap()
}

/// Fractal value noise: nine octaves, with wavelengths from 1 to 256 cells.
pub fn hills(column: usize, row: usize, seed: u32) -> f32 {
    let octave = |octave: u32| {
        let wavelength = 1 << octave;
        let corner = |dx: usize, dz: usize| {
            let lattice_point = [column / wavelength + dx, row / wavelength + dz];
            noise(lattice_point, seed * 16 + octave)
        };
        let [x, z] = [column, row].map(|index| {
            let fraction = (index % wavelength) as f32 / wavelength as f32;
            fraction * fraction * (3.0 - 2.0 * fraction)
        });
        let along = |dz| corner(0, dz) * (1.0 - x) + corner(1, dz) * x;
        (along(0) * (1.0 - z) + along(1) * z) * 2.0 * wavelength as f32
    };
    (0..9).map(octave).sum()
}

/// White noise from 0 to 1.
pub fn noise([column, row]: [usize; 2], seed: u32) -> f32 {
    let mut bits = column as u64 | (row as u64) << 20 | u64::from(seed) << 40;
    for _ in 0..3 {
        bits = (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    (bits >> 40) as f32 / (1 << 24) as f32
}

/// A 16:9 camera with no far plane, that allows one pixel of error at this screen height in pixels.
pub fn camera(position: Vec3, direction: Vec3, screen_height: f32) -> TerrainView {
    let clip = Mat4::perspective_infinite_rh(FIELD_OF_VIEW, 16.0 / 9.0, 0.1)
        * Mat4::look_to_rh(position, direction.normalize(), Vec3::Y);
    let [x, y, z, w] = [0, 1, 2, 3].map(|row| clip.row(row));
    let per_distance = 2.0 * (FIELD_OF_VIEW / 2.0).tan() / screen_height;
    TerrainView::new(position, per_distance, 0.0).with_planes([w + x, w - x, w + y, w - y, z, w])
}
