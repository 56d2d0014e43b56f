//! What each command does with a terrain.

use crate::{
    arguments::ExtractArgs,
    baking::with_progress_bar,
    error::CommandError,
    report::{LevelInfo, MeshInfo, Report, TerrainInfo},
    scene_cut::CutTarget,
};
use bevy_progressive_mesh::{
    formats::{FileError, TerrainContent, TerrainFile, Warning},
    terrain::{BakedTerrain, ExtractTarget, HeightField, bake_terrain},
};
use glam::Vec3;
use std::{path::Path, time::Instant};

/// `None` if the file is not a terrain.
pub fn read(
    path: &Path,
    warnings: &mut Vec<Warning>,
) -> Result<Option<(TerrainFile, TerrainContent)>, FileError> {
    let mut terrain = TerrainFile::read(path)?;
    warnings.extend(
        terrain
            .iter_mut()
            .flat_map(|(file, _)| file.take_warnings()),
    );
    Ok(terrain)
}

pub fn bake(
    (file, content): (TerrainFile, TerrainContent),
    input: &Path,
    output: &Path,
    settings: Option<&Path>,
) -> Result<Report, CommandError> {
    reject_settings(settings)?;
    file.check_baked_output(output)?;
    let start = Instant::now();
    // A baked terrain is baked again, which brings it to the current format.
    let field = match content {
        TerrainContent::Baked(terrain) => terrain.field().clone(),
        TerrainContent::Heights(field) => field,
    };
    let terrain = bake_field(field, input)?;
    let seconds = start.elapsed().as_secs_f64();
    file.write_baked(output, &terrain)?;
    Ok(Report::Bake {
        triangles: terrain.field().triangle_count() as u64,
        meshes: 1,
        seconds,
    })
}

pub fn extract(
    (file, content): (TerrainFile, TerrainContent),
    arguments: &ExtractArgs,
) -> Result<Report, CommandError> {
    reject_settings(arguments.settings.as_deref())?;
    file.check_output(&arguments.output)?;
    let terrain = ensure_baked(content, &arguments.input)?;
    let field = terrain.field();
    let target = match arguments.target.resolve(field.triangle_count() as u64) {
        CutTarget::Error(error) => ExtractTarget::Error(round_down_to_f32(error)),
        CutTarget::Triangles(count) => {
            ExtractTarget::Triangles(count.try_into().unwrap_or(usize::MAX))
        }
    };
    let mesh = terrain.extract(target, arguments.blend as f32);
    let triangles = mesh.triangles.len() as u64;
    let error = mesh.error.into();
    let written = file.write_cut(&arguments.output, field, mesh)?;
    Ok(Report::Extract {
        triangles,
        vertices: written.vertices,
        error,
    })
}

pub fn info(content: TerrainContent, input: &Path) -> Result<Report, CommandError> {
    let terrain = ensure_baked(content, input)?;
    let field = terrain.field();
    let describe = |(triangles, error)| LevelInfo {
        triangles,
        error,
        appearance_error: 0.0,
        selection_error: error,
        polygons: [(3, triangles)].into(),
    };
    Ok(Report::Info {
        triangles: field.triangle_count() as u64,
        meshes: vec![MeshInfo {
            name: "terrain".into(),
            instances: 1,
            levels: terrain.levels().into_iter().map(describe).collect(),
            clusters: None,
        }],
        terrain: Some(TerrainInfo {
            columns: field.columns(),
            rows: field.rows(),
            cell_size: field.cell_size(),
            lowest: field.bounds().min.y,
            highest: field.bounds().max.y,
        }),
    })
}

/// The corners of each triangle at full detail.
pub fn full_triangles(field: &HeightField) -> Vec<[Vec3; 3]> {
    let mesh = field.to_mesh();
    let corners = |triangle: &[u32; 3]| triangle.map(|index| mesh.positions[index as usize]);
    mesh.triangles.iter().map(corners).collect()
}

/// Bakes the terrain, unless it is baked already.
fn ensure_baked(content: TerrainContent, path: &Path) -> Result<BakedTerrain, CommandError> {
    match content {
        TerrainContent::Baked(terrain) => Ok(terrain),
        TerrainContent::Heights(field) => bake_field(field, path),
    }
}

fn bake_field(field: HeightField, path: &Path) -> Result<BakedTerrain, CommandError> {
    let triangles = field.triangle_count() as u64;
    with_progress_bar(triangles, |progress| bake_terrain(field, progress)).map_err(|cause| {
        CommandError::Bake {
            path: path.to_owned(),
            mesh: 0,
            cause,
        }
    })
}

/// A terrain takes its settings from its `.terrain.ron`, so `--settings` is an error.
fn reject_settings(settings: Option<&Path>) -> Result<(), CommandError> {
    match settings {
        Some(path) => Err(CommandError::SettingsForTerrain(path.to_owned())),
        None => Ok(()),
    }
}

/// The largest `f32` that is not above `limit`.
fn round_down_to_f32(limit: f64) -> f32 {
    let rounded = limit as f32;
    if f64::from(rounded) > limit {
        rounded.next_down()
    } else {
        rounded
    }
}
