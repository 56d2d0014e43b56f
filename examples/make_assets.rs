//! Writes the models under `assets/` anew, from formulas.

mod common;

use bevy_progressive_mesh::formats::Model;
use common::shapes::{noise, on_sphere as direction};
use glam::{Quat, Vec3};
use std::{
    error::Error,
    f32::consts::{PI, TAU},
    fmt::Write,
    path::Path,
};

fn main() -> Result<(), Box<dyn Error>> {
    let assets = Path::new(env!("CARGO_MANIFEST_DIR")).join("assets");
    write(&assets.join("shell.glb"), [360, 56], shell, shell_color)?;
    write(
        &assets.join("processed/boulder.glb"),
        [112, 56],
        boulder,
        boulder_color,
    )
}

/// A ribbed tube that widens along a logarithmic spiral, and folds in at its mouth.
fn shell(u: f32, v: f32) -> Vec3 {
    const LIP: f32 = 0.93;
    let inside = ((u - LIP) / (1.0 - LIP)).max(0.0);
    let along = (u / LIP).min(1.0) - 0.07 * inside.powi(2) + 0.012 * (inside * PI).sin();
    let size = 0.02 + 0.98 * along.max(0.0).powf(1.1);
    let (turn, around) = (size.ln() / 0.115, ((1.0 - v) % 1.0) * TAU);
    let ribs = (0.5 + 0.5 * (turn * 13.0).cos()).powi(2) * (1.0 - inside);
    let spines = ribs * (-8.0 * (around - 0.7).powi(2)).exp();
    let opening =
        (u * 80.0).min(1.0) * (1.0 - inside.powi(3)) * (1.0 - 0.14 * (inside * 5.0).min(1.0));
    let radius = opening * (0.5 + 0.03 * ribs + 0.16 * spines + 0.012 * (around * 9.0).cos());
    let section = Vec3::new(
        0.46 + radius * around.cos(),
        1.15 * radius * around.sin() - 1.5,
        0.0,
    ) * size;
    Quat::from_rotation_z(0.9) * (Quat::from_rotation_y(-turn - 0.9) * section + Vec3::Y * 1.15)
}

fn shell_color(u: f32, v: f32) -> Vec3 {
    let stripe =
        (u * 190.0 + 2.2 * (v * TAU * 5.0).sin()).sin() * 0.5 + 0.5 + 0.3 * (v * TAU * 3.0).cos();
    let outside = Vec3::new(0.96, 0.9, 0.78).lerp(
        Vec3::new(0.7, 0.33, 0.13),
        ((stripe - 0.55) * 5.0).clamp(0.0, 1.0),
    );
    outside.lerp(
        Vec3::new(0.98, 0.66, 0.56),
        ((u - 0.925) * 80.0).clamp(0.0, 1.0),
    )
}

fn boulder(u: f32, v: f32) -> Vec3 {
    direction(u, v) * (1.0 + 0.3 * noise(direction(u, v))) * Vec3::new(1.2, 0.8, 1.0)
}

fn boulder_color(u: f32, v: f32) -> Vec3 {
    Vec3::new(0.52, 0.5, 0.46) + 0.25 * noise(direction(u, v) * 4.0)
}

/// Samples a surface on a grid, as OBJ, and converts that.
fn write(
    path: &Path,
    [columns, rows]: [u32; 2],
    point: fn(f32, f32) -> Vec3,
    color: fn(f32, f32) -> Vec3,
) -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let texel = |x, y| {
        image::Rgb(
            (color(x as f32 / 1023.0, y as f32 / 255.0) * 255.0)
                .as_u8vec3()
                .into(),
        )
    };
    image::RgbImage::from_fn(1024, 256, texel).save(folder.path().join("color.png"))?;
    std::fs::write(
        folder.path().join("model.mtl"),
        "newmtl surface\nKd 1 1 1\nmap_Kd color.png\n",
    )?;

    let mut obj = String::from("mtllib model.mtl\nusemtl surface\n");
    let at = |column: u32, row: u32| (column as f32 / columns as f32, row as f32 / rows as f32);
    for (u, v) in (0..=rows).flat_map(|row| (0..=columns).map(move |column| at(column, row))) {
        let (near_u, near_v) = (u.clamp(2e-3, 0.998), v.clamp(2e-3, 0.998));
        let along = point(near_u + 1e-3, near_v) - point(near_u - 1e-3, near_v);
        let normal = along
            .cross(point(near_u, near_v + 1e-3) - point(near_u, near_v - 1e-3))
            .normalize_or(Vec3::Y);
        let position = point(u, v);
        writeln!(
            obj,
            "v {} {} {}\nvt {u} {}",
            position.x,
            position.y,
            position.z,
            1.0 - v
        )?;
        writeln!(obj, "vn {} {} {}", normal.x, normal.y, normal.z)?;
    }
    for first in
        (0..rows).flat_map(|row| (0..columns).map(move |column| row * (columns + 1) + column + 1))
    {
        let corners = [first, first + 1, first + columns + 2, first + columns + 1]
            .map(|index| format!("{index}/{index}/{index}"));
        writeln!(obj, "f {}", corners.join(" "))?;
    }
    std::fs::write(folder.path().join("model.obj"), obj)?;
    let model = Model::read(&folder.path().join("model.obj"))?;
    model.write_cut(path, model.scene.meshes.clone())?;
    Ok(())
}
