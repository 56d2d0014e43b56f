//! Writes a scene as binary PLY polygons in world space.

use super::world_space::{WorldPart, world_bounds};
use crate::{
    mesh::{Scene, SourceMesh},
    srgb,
};
use std::io::{self, Write};

/// Returns the number of vertices, which the caller keeps within `i32`.
///
/// All vertices have the same properties. Where a part lacks them, colors are white and texture
/// coordinates 0. Normals have no neutral value, so they are written only if every part has them.
/// Positions are doubles if floats would round them too much.
pub(super) fn write_ply(out: &mut dyn Write, scene: &Scene<SourceMesh>) -> io::Result<usize> {
    let parts = || WorldPart::all(scene);
    let has_normals = parts().all(|part| part.has_normals());
    let has_doubles = world_bounds(scene).needs_doubles();
    let has_uvs = parts().any(|part| part.has_uvs());
    let has_colors = parts().any(|part| part.has_colors());
    let vertices: usize = parts().map(|part| part.vertex_count()).sum();
    let mut faces = 0;
    let mut max_corners = 0;
    for part in parts() {
        for polygon in part.polygons() {
            faces += 1;
            max_corners = max_corners.max(polygon.len());
        }
    }
    // Some readers accept only `uchar`, so use it where it fits.
    let (count_type, count_bytes) = match max_corners {
        ..=255 => ("uchar", 1),
        _ => ("int", 4),
    };

    writeln!(
        out,
        "ply\nformat binary_little_endian 1.0\nelement vertex {vertices}"
    )?;
    for (present, kind, names) in [
        (
            true,
            if has_doubles { "double" } else { "float" },
            &["x", "y", "z"][..],
        ),
        (has_normals, "float", &["nx", "ny", "nz"]),
        (has_uvs, "float", &["s", "t"]),
        (has_colors, "uchar", &["red", "green", "blue", "alpha"]),
    ] {
        if present {
            for name in names {
                writeln!(out, "property {kind} {name}")?;
            }
        }
    }
    writeln!(
        out,
        "element face {faces}\nproperty list {count_type} int vertex_indices\nend_header"
    )?;

    for part in parts() {
        for vertex in 0..part.vertex_count() {
            let position = part.position(vertex);
            if has_doubles {
                out.write_all(position.to_array().map(f64::to_le_bytes).as_flattened())?;
            } else {
                write_floats(out, &position.as_vec3().to_array())?;
            }
            if has_normals && let Some(normal) = part.normal(vertex) {
                write_floats(out, &normal.to_array())?;
            }
            if has_uvs {
                write_floats(out, &part.uv(vertex).unwrap_or_default())?;
            }
            if has_colors {
                let [red, green, blue, alpha] = part.color(vertex);
                let [red, green, blue] = [red, green, blue].map(srgb::to_srgb);
                out.write_all(
                    &[red, green, blue, alpha].map(|channel| (channel * 255.0).round() as u8),
                )?;
            }
        }
    }
    let mut first_vertex = 0;
    for part in parts() {
        for polygon in part.polygons() {
            out.write_all(&(polygon.len() as u32).to_le_bytes()[..count_bytes])?;
            for vertex in polygon {
                out.write_all(&(first_vertex + vertex).to_le_bytes())?;
            }
        }
        first_vertex += part.vertex_count() as u32;
    }
    Ok(vertices)
}

fn write_floats(out: &mut dyn Write, values: &[f32]) -> io::Result<()> {
    for value in values {
        out.write_all(&value.to_le_bytes())?;
    }
    Ok(())
}
