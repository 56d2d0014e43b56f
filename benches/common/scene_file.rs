//! A scene as text. Its lines are `camera X Y Z TO_X TO_Y TO_Z` and `model FILE X Y Z YAW_DEGREES SCALE`.

use bevy::prelude::*;
use std::path::Path;

#[derive(Default)]
pub struct SceneFile {
    pub cameras: Vec<Transform>,
    /// The file of each.
    pub models: Vec<(String, Transform)>,
}

impl SceneFile {
    pub fn read(file: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(file);
        let text = text.map_err(|cause| format!("{}: {cause}", file.display()))?;
        let mut scene = Self::default();
        for line in text.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            let numbers: Vec<f32> = words.iter().filter_map(|word| word.parse().ok()).collect();
            match (&words[..], &numbers[..]) {
                (["camera", ..], &[x, y, z, to_x, to_y, to_z]) => scene.cameras.push(
                    Transform::from_xyz(x, y, z).looking_at(Vec3::new(to_x, to_y, to_z), Vec3::Y),
                ),
                (&["model", name, ..], &[x, y, z, yaw, scale]) => {
                    let transform = Transform::from_xyz(x, y, z)
                        .with_rotation(Quat::from_rotation_y(yaw.to_radians()))
                        .with_scale(Vec3::splat(scale));
                    scene.models.push((name.to_owned(), transform));
                }
                _ if words.is_empty() || line.starts_with('#') => {}
                _ => return Err(format!("{}: cannot read {line:?}", file.display()).into()),
            }
        }
        Ok(scene)
    }
}
