//! Writes a scene as binary PLY polygons in world space.

use crate::{
    formats::{color, world::WorldPart},
    mesh::{Scene, SourceMesh},
};
use std::io::{self, Write};

/// Returns the number of vertices, which the caller keeps within `i32`.
///
/// All vertices have the same properties. Where a part lacks them, colours are white and texture
/// coordinates 0. Normals have no neutral value, so they are written only if every part has them.
pub(crate) fn write_ply(out: &mut dyn Write, scene: &Scene<SourceMesh>) -> io::Result<usize> {
    let parts = || WorldPart::all(scene);
    let has_normals = parts().all(|part| part.has_normals());
    let has_uvs = parts().any(|part| part.has_uvs());
    let has_colors = parts().any(|part| part.has_colors());
    let vertices: usize = parts().map(|part| part.vertex_count()).sum();
    let (mut faces, mut most_corners) = (0, 0);
    for part in parts() {
        for polygon in part.polygons() {
            (faces, most_corners) = (faces + 1, polygon.len().max(most_corners));
        }
    }
    // Some readers take no other type than the first.
    let (count_type, count_bytes) = match most_corners {
        ..=255 => ("uchar", 1),
        _ => ("int", 4),
    };

    writeln!(
        out,
        "ply\nformat binary_little_endian 1.0\nelement vertex {vertices}"
    )?;
    for (present, kind, names) in [
        (true, "float", &["x", "y", "z"][..]),
        (has_normals, "float", &["nx", "ny", "nz"]),
        (has_uvs, "float", &["s", "t"]),
        (has_colors, "uchar", &["red", "green", "blue", "alpha"]),
    ] {
        for name in names.iter().filter(|_| present) {
            writeln!(out, "property {kind} {name}")?;
        }
    }
    writeln!(
        out,
        "element face {faces}\nproperty list {count_type} int vertex_indices\nend_header"
    )?;

    for part in parts() {
        for vertex in 0..part.vertex_count() {
            let normal = part.normal(vertex).filter(|_| has_normals);
            let uv = has_uvs.then(|| part.uv(vertex).unwrap_or_default());
            let vectors = [part.position(vertex)].into_iter().chain(normal);
            for value in vectors
                .flat_map(|vector| vector.to_array())
                .chain(uv.into_iter().flatten())
            {
                out.write_all(&value.to_le_bytes())?;
            }
            if has_colors {
                let [red, green, blue, alpha] = part.color(vertex);
                let [red, green, blue] = [red, green, blue].map(color::to_srgb);
                out.write_all(
                    &[red, green, blue, alpha].map(|channel| (channel * 255.0).round() as u8),
                )?;
            }
        }
    }
    let mut first = 0;
    for part in parts() {
        for polygon in part.polygons() {
            out.write_all(&(polygon.len() as u32).to_le_bytes()[..count_bytes])?;
            for vertex in polygon {
                out.write_all(&(first + vertex).to_le_bytes())?;
            }
        }
        first += part.vertex_count() as u32;
    }
    Ok(vertices)
}
