//! What each command does with a terrain.

use crate::{
    arguments::Extract,
    baking::with_progress_bar,
    failure::Failure,
    report::{LevelInfo, MeshInfo, Report, TerrainInfo},
    scene_cut::Target,
};
use bevy_progressive_mesh::{
    formats::{TerrainContent, TerrainFile},
    terrain::{BakedTerrain, ExtractTarget, HeightField, bake_terrain},
};
use glam::Vec3;
use std::{path::Path, time::Instant};

pub fn bake(
    (file, content): (TerrainFile, TerrainContent),
    input: &Path,
    output: &Path,
    settings: Option<&Path>,
) -> Result<Report, Failure> {
    refuse_settings(settings)?;
    file.check_baked_output(output)?;
    let start = Instant::now();
    let terrain = baked(content, input)?;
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
    arguments: &Extract,
) -> Result<Report, Failure> {
    refuse_settings(arguments.settings.as_deref())?;
    file.check_output(&arguments.output)?;
    let terrain = baked(content, &arguments.input)?;
    let (field, blend) = (terrain.field(), arguments.blend as f32);
    let target = match arguments.target.resolve(field.triangle_count() as u64) {
        Target::Error(error) => ExtractTarget::Error(at_most(error)),
        Target::Triangles(count) => {
            ExtractTarget::Triangles(count.try_into().unwrap_or(usize::MAX))
        }
    };
    let mesh = terrain.extract(target, blend);
    let (triangles, error) = (mesh.triangles.len() as u64, mesh.error.into());
    Ok(Report::Extract {
        triangles,
        vertices: file.write_cut(&arguments.output, field, mesh)?.vertices,
        error,
    })
}

pub fn info(content: TerrainContent, input: &Path) -> Result<Report, Failure> {
    let terrain = baked(content, input)?;
    let field = terrain.field();
    let describe = |(triangles, error)| LevelInfo {
        triangles,
        error,
        appearance_error: 0.0,
        polygons: [(3, triangles)].into(),
    };
    Ok(Report::Info {
        triangles: field.triangle_count() as u64,
        meshes: vec![MeshInfo {
            name: "terrain".into(),
            instances: 1,
            levels: terrain.levels().into_iter().map(describe).collect(),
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
pub fn surface(field: &HeightField) -> Vec<[Vec3; 3]> {
    let mesh = field.to_mesh();
    let corners = |triangle: &[u32; 3]| triangle.map(|index| mesh.positions[index as usize]);
    mesh.triangles.iter().map(corners).collect()
}

fn baked(content: TerrainContent, path: &Path) -> Result<BakedTerrain, Failure> {
    let field = match content {
        TerrainContent::Baked(terrain) => return Ok(terrain),
        TerrainContent::Heights(field) => field,
    };
    let triangles = field.triangle_count() as u64;
    with_progress_bar(triangles, |progress| bake_terrain(field, progress)).map_err(|cause| {
        Failure::Bake {
            path: path.to_owned(),
            mesh: 0,
            cause,
        }
    })
}

fn refuse_settings(settings: Option<&Path>) -> Result<(), Failure> {
    settings.map_or(Ok(()), |path| {
        Err(Failure::SettingsForTerrain(path.to_owned()))
    })
}

/// The largest `f32` that is not above `limit`.
fn at_most(limit: f64) -> f32 {
    match limit as f32 {
        rounded if f64::from(rounded) > limit => rounded.next_down(),
        rounded => rounded,
    }
}
