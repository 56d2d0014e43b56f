//! Reads the part of an MTL file that a [`Material`] holds.
//!
//! `tobj` is not used here: it panics on a color of one number, and keeps a texture's options in
//! its path.

use super::preprocess::strip_comment;
use crate::{
    formats::{
        FormatError, dependencies,
        text::{self, decode_text},
    },
    limits,
    mesh::Material,
};
use glam::{Mat3, Vec3};

/// From CIE XYZ to linear sRGB.
const XYZ_TO_RGB: Mat3 = Mat3::from_cols_array(&[
    3.2406, -0.9689, 0.0557, -1.5372, 1.8758, -0.204, -0.4986, 0.0415, 1.057,
]);

/// `path` is the MTL file's path from the OBJ file. Texture paths are returned from the OBJ file too.
pub(super) fn read(path: &str, bytes: &[u8]) -> Result<Vec<Material>, FormatError> {
    let folder = &path[..path.rfind('/').map_or(0, |slash| slash + 1)];
    let mut materials: Vec<Material> = Vec::new();
    // Exporters disagree on whether `Tr` is transparency or opacity, so `d` (dissolve) overrides it.
    let mut has_dissolve = false;
    for (number, line) in text::numbered_lines(&decode_text(bytes)?) {
        let (keyword, rest) = text::split_keyword(line);
        let keyword = keyword.to_ascii_lowercase();
        if keyword == "newmtl" {
            materials.push(Material {
                name: rest.to_owned(),
                ..Material::default()
            });
            has_dissolve = false;
        }
        let Some(material) = materials.last_mut() else {
            continue;
        };
        let (form, values) = match text::split_keyword(rest) {
            (form @ ("xyz" | "spectral" | "-halo"), values) => (form, values),
            _ => ("", rest),
        };
        let numbers = || -> Option<Vec<f32>> {
            let number = |word: &str| word.parse().ok().filter(|value: &f32| value.is_finite());
            strip_comment(values)
                .split_whitespace()
                .map(number)
                .collect()
        };
        let syntax_error = |expected| Err(FormatError::syntax(number, expected, line));
        match keyword.as_str() {
            // A spectral curve is in a separate file, which no current exporter writes.
            "kd" if form == "spectral" => {}
            "kd" => {
                let color = match numbers().as_deref() {
                    Some(&[gray]) => Vec3::splat(gray),
                    Some(channels @ [_, _, _, ..]) => Vec3::from_slice(channels),
                    _ => return syntax_error("a colour such as 1 0.5 0"),
                };
                let color = if form == "xyz" {
                    XYZ_TO_RGB * color
                } else {
                    color
                };
                // Unlike `clamp`, `max` and `min` remove NaN.
                let color = color
                    .to_array()
                    .map(|channel| f32::min(channel.max(0.0), 1.0));
                material.base_color[..3].copy_from_slice(&color);
            }
            "d" | "tr" => match numbers().as_deref() {
                Some(&[opacity, ..]) if keyword == "d" => {
                    material.base_color[3] = opacity.clamp(0.0, 1.0);
                    has_dissolve = true;
                }
                // `Tr 1` would be invisible, so it is taken to mean opaque, and ignored.
                Some(&[transparency @ 0.0..1.0, ..]) if !has_dissolve => {
                    material.base_color[3] = 1.0 - transparency
                }
                Some([_, ..]) => {}
                _ => return syntax_error("a number such as 0.5"),
            },
            "map_kd" => {
                limits::NAME_BYTES.check(rest.len())?;
                material.texture = texture_path(rest).map(|path| {
                    if dependencies::is_relative(&path) {
                        format!("{folder}{path}")
                    } else {
                        path
                    }
                });
            }
            "map_d" => material.cut_out = true,
            _ => {}
        }
    }
    for material in &mut materials {
        material.cut_out |= material.base_color[3] < 1.0;
        // Maya writes a black color when there is a texture.
        if material.texture.is_some() && material.base_color[..3] == [0.0; 3] {
            material.base_color[..3].fill(1.0);
        }
    }
    Ok(materials)
}

/// The path in a `map_Kd` statement, after options such as `-s 2 2 1` and `-clamp on`.
fn texture_path(mut rest: &str) -> Option<String> {
    loop {
        let (option, mut arguments) = text::split_keyword(rest);
        let max_arguments = match option {
            "-o" | "-s" | "-t" => 3,
            "-mm" => 2,
            "-blendu" | "-blendv" | "-bm" | "-boost" | "-cc" | "-clamp" | "-colorspace"
            | "-imfchan" | "-texres" | "-type" => 1,
            _ => break,
        };
        for index in 0..max_arguments {
            let (argument, after) = text::split_keyword(arguments);
            if index == 0 || argument.parse::<f32>().is_ok() {
                arguments = after;
            }
        }
        rest = arguments;
    }
    // A file name may contain ` #`, so that starts a comment only after an extension.
    let has_extension = |path: &str| {
        path.rsplit_once('.')
            .is_some_and(|(_, end)| (3..=4).contains(&end.len()) && !end.contains('/'))
    };
    let commented = rest
        .split_once(" #")
        .map(|(path, _)| text::normalize_path(path));
    let path = commented.filter(|path| has_extension(path));
    Some(path.unwrap_or_else(|| text::normalize_path(rest))).filter(|path| !path.is_empty())
}
