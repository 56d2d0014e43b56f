//! Reads from an MTL file as much as a [`Material`] holds.
//!
//! `tobj` panics on a colour of one number, and keeps a texture's options in its path.

use super::tidy::before_comment;
use crate::{
    formats::{FormatError, content::decode_text, reference, text},
    limits,
    mesh::Material,
};
use glam::{Mat3, Vec3};

/// From CIE XYZ to linear sRGB.
const XYZ_TO_RGB: Mat3 = Mat3::from_cols_array(&[
    3.2406, -0.9689, 0.0557, -1.5372, 1.8758, -0.204, -0.4986, 0.0415, 1.057,
]);

/// `path` is the library's own. Its textures come back relative to the same folder as it is.
pub(super) fn read(path: &str, bytes: &[u8]) -> Result<Vec<Material>, FormatError> {
    let folder = &path[..path.rfind('/').map_or(0, |slash| slash + 1)];
    let mut materials: Vec<Material> = Vec::new();
    // Exporters disagree on which way `Tr` runs, so it counts only where there is no `d`.
    let mut has_dissolve = false;
    for (number, line) in text::lines(&decode_text(bytes)?) {
        let (keyword, rest) = text::keyword(line);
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
        let (form, values) = match text::keyword(rest) {
            (form @ ("xyz" | "spectral" | "-halo"), values) => (form, values),
            _ => ("", rest),
        };
        let numbers = || -> Option<Vec<f32>> {
            let number = |word: &str| word.parse().ok().filter(|value: &f32| value.is_finite());
            before_comment(values)
                .split_whitespace()
                .map(number)
                .collect()
        };
        let wrong = |expected| Err(FormatError::syntax(number, expected, line));
        match keyword.as_str() {
            // The curve is in a further file, which nothing writes any more.
            "kd" if form == "spectral" => {}
            "kd" => {
                let color = match numbers().as_deref() {
                    Some(&[grey]) => Vec3::splat(grey),
                    Some(channels @ [_, _, _, ..]) => Vec3::from_slice(channels),
                    _ => return wrong("a colour such as 1 0.5 0"),
                };
                let color = if form == "xyz" {
                    XYZ_TO_RGB * color
                } else {
                    color
                };
                // Unlike `clamp`, these leave no NaN.
                material.base_color[..3]
                    .copy_from_slice(&color.to_array().map(|it| f32::min(it.max(0.0), 1.0)));
            }
            "d" | "tr" => match numbers().as_deref() {
                Some(&[opacity, ..]) if keyword == "d" => {
                    (material.base_color[3], has_dissolve) = (opacity.clamp(0.0, 1.0), true)
                }
                // Nobody exports what cannot be seen, so 1 is from those that mean opacity.
                Some(&[transparency @ 0.0..1.0, ..]) if !has_dissolve => {
                    material.base_color[3] = 1.0 - transparency
                }
                Some([_, ..]) => {}
                _ => return wrong("a number such as 0.5"),
            },
            "map_kd" => {
                limits::NAME_BYTES.check(rest.len())?;
                material.texture =
                    texture_path(rest).map(|path| match reference::is_relative(&path) {
                        true => format!("{folder}{path}"),
                        false => path,
                    });
            }
            "map_d" => material.cut_out = true,
            _ => {}
        }
    }
    for material in &mut materials {
        material.cut_out |= material.base_color[3] < 1.0;
        // Maya writes black where a texture takes the colour's place.
        if material.texture.is_some() && material.base_color[..3] == [0.0; 3] {
            material.base_color[..3].fill(1.0);
        }
    }
    Ok(materials)
}

/// What follows options such as `-s 2 2 1` and `-clamp on`.
fn texture_path(mut rest: &str) -> Option<String> {
    loop {
        let (option, mut arguments) = text::keyword(rest);
        let most_arguments = match option {
            "-o" | "-s" | "-t" => 3,
            "-mm" => 2,
            "-blendu" | "-blendv" | "-bm" | "-boost" | "-cc" | "-clamp" | "-colorspace"
            | "-imfchan" | "-texres" | "-type" => 1,
            _ => break,
        };
        for place in 0..most_arguments {
            let (argument, after) = text::keyword(arguments);
            if place == 0 || argument.parse::<f32>().is_ok() {
                arguments = after;
            }
        }
        rest = arguments;
    }
    // A name may hold a `#` too, but not after its extension.
    let has_extension = |path: &str| {
        path.rsplit_once('.')
            .is_some_and(|(_, end)| (3..=4).contains(&end.len()) && !end.contains('/'))
    };
    let commented = rest.split_once(" #").map(|(path, _)| text::path(path));
    let path = commented.filter(|path| has_extension(path));
    Some(path.unwrap_or_else(|| text::path(rest))).filter(|path| !path.is_empty())
}
