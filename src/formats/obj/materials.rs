//! Reads from an MTL file as much as a [`Material`] holds.
//!
//! `tobj` panics on a colour of one number, and keeps a texture's options in its path.

use super::tidy::before_comment;
use crate::{
    formats::{FormatError, text},
    mesh::Material,
};

/// `path` is the library's own. Its textures come back relative to the same folder as it is.
pub(super) fn read(path: &str, bytes: &[u8]) -> Result<Vec<Material>, FormatError> {
    text::check_content(bytes)?;
    let folder = &path[..path.rfind('/').map_or(0, |slash| slash + 1)];
    let mut materials: Vec<Material> = Vec::new();
    // Exporters disagree on which way `Tr` runs, so it counts only where there is no `d`.
    let mut has_dissolve = false;
    for (number, line) in text::lines(&text::decode(bytes)?) {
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
        let numbers = || -> Option<Vec<f32>> {
            let words = before_comment(rest)
                .split_whitespace()
                .filter(|word| *word != "-halo");
            let number = |word: &str| word.parse().ok().filter(|value: &f32| value.is_finite());
            words
                .map(|word| Some(number(word)?.clamp(0.0, 1.0)))
                .collect()
        };
        let wrong = |expected| Err(FormatError::syntax(number, expected, line));
        match keyword.as_str() {
            "kd" => match numbers().as_deref() {
                Some(&[grey]) => material.base_color[..3].fill(grey),
                Some(&[red, green, blue, ..]) => {
                    material.base_color[..3].copy_from_slice(&[red, green, blue])
                }
                _ => return wrong("a colour such as 1 0.5 0"),
            },
            "d" | "tr" => match numbers().as_deref() {
                Some(&[opacity]) if keyword == "d" => {
                    (material.base_color[3], has_dissolve) = (opacity, true)
                }
                Some(&[transparency, ..]) if !has_dissolve => {
                    material.base_color[3] = 1.0 - transparency
                }
                Some([_, ..]) => {}
                _ => return wrong("a number such as 0.5"),
            },
            "map_kd" => material.texture = texture_path(rest).map(|path| format!("{folder}{path}")),
            "map_d" => material.cut_out = true,
            _ => {}
        }
    }
    for material in &mut materials {
        material.cut_out |= material.base_color[3] < 1.0;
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
            "-blendu" | "-blendv" | "-bm" | "-boost" | "-cc" | "-clamp" | "-imfchan"
            | "-texres" | "-type" => 1,
            _ => return Some(text::path(rest)).filter(|path| !path.is_empty()),
        };
        for place in 0..most_arguments {
            let (argument, after) = text::keyword(arguments);
            if place == 0 || argument.parse::<f32>().is_ok() {
                arguments = after;
            }
        }
        rest = arguments;
    }
}
