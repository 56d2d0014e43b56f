//! What each command does, from its arguments to its report.

use crate::{
    arguments::{BakeArgs, Command, ExtractArgs},
    baking::{baked_scene, read_settings},
    error::CommandError,
    regions,
    report::{ClusterInfo, LevelInfo, MeshInfo, Report},
    scene_cut::{CutTarget, cut_scene, source_triangles},
    terrain,
};
use bevy_progressive_mesh::{
    formats::{Model, Warning, polygons},
    measure,
    mesh::{Bounds, SourceMesh},
    progressive::{BakedMesh, Level},
};
use glam::DVec3;
use std::{collections::BTreeMap, path::Path, time::Instant};

/// Runs a command. Problems that do not stop it are added to `warnings`.
pub fn run(command: Command, warnings: &mut Vec<Warning>) -> Result<Report, CommandError> {
    match command {
        Command::Bake(arguments) => bake(arguments, warnings),
        Command::Extract(arguments) => extract(arguments, warnings),
        Command::Info { input, settings } => info(&input, settings.as_deref(), warnings),
        Command::Regions(arguments) => regions::run(arguments, warnings),
        Command::Compare { a, b } => compare(&a, &b, warnings),
    }
}

fn bake(arguments: BakeArgs, warnings: &mut Vec<Warning>) -> Result<Report, CommandError> {
    let BakeArgs {
        input,
        output,
        settings,
        threads,
    } = arguments;
    if let Some(threads) = threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()?;
    }
    if let Some(terrain) = terrain::read(&input, warnings)? {
        return terrain::bake(terrain, &input, &output, settings.as_deref());
    }
    let settings = settings.as_deref().map(read_settings).transpose()?;
    let mut model = Model::read(&input)?;
    model.check_output(&output)?;
    model.prepare_bake(&output);
    let start = Instant::now();
    let scene = baked_scene(&mut model, &input, settings)?;
    let seconds = start.elapsed().as_secs_f64();
    let written = model.write_baked(&output, &scene)?;
    warnings.extend(model.warnings.into_iter().chain(written.warnings));
    Ok(Report::Bake {
        triangles: source_triangles(&scene),
        meshes: scene.meshes.len(),
        seconds,
    })
}

fn extract(arguments: ExtractArgs, warnings: &mut Vec<Warning>) -> Result<Report, CommandError> {
    if let Some(terrain) = terrain::read(&arguments.input, warnings)? {
        return terrain::extract(terrain, &arguments);
    }
    let ExtractArgs {
        input,
        output,
        target,
        blend,
        settings,
    } = arguments;
    let settings = settings.as_deref().map(read_settings).transpose()?;
    let mut model = Model::read(&input)?;
    model.check_output(&output)?;
    let scene = baked_scene(&mut model, &input, settings)?;
    let rounding = model.rounding();
    let target = match target.resolve(source_triangles(&scene)) {
        CutTarget::Error(error) => CutTarget::Error((error - rounding).max(0.0)),
        triangles => triangles,
    };
    let cut = cut_scene(&scene, target, blend as f32);
    let written = model.write_cut(&output, cut.meshes)?;
    warnings.extend(model.warnings.into_iter().chain(written.warnings));
    Ok(Report::Extract {
        triangles: cut.triangles,
        vertices: written.vertices,
        error: cut.error + rounding,
    })
}

fn info(
    input: &Path,
    settings: Option<&Path>,
    warnings: &mut Vec<Warning>,
) -> Result<Report, CommandError> {
    if let Some((_, content)) = terrain::read(input, warnings)? {
        return match settings {
            Some(_) => Err(CommandError::SettingsForTerrain(input.to_owned())),
            None => terrain::info(content, input),
        };
    }
    let settings = settings.map(read_settings).transpose()?;
    let mut model = Model::read(input)?;
    let scene = baked_scene(&mut model, input, settings)?;
    warnings.append(&mut model.warnings);
    let mut meshes: Vec<_> = scene.meshes.iter().map(describe_mesh).collect();
    for instance in &scene.instances {
        meshes[instance.mesh].instances += 1;
    }
    Ok(Report::Info {
        triangles: source_triangles(&scene),
        meshes,
        terrain: None,
    })
}

fn describe_mesh(mesh: &BakedMesh) -> MeshInfo {
    let describe = |level: &Level| LevelInfo {
        triangles: level.triangles,
        error: level.surface_error,
        appearance_error: level.appearance_error,
        selection_error: level.error(),
        polygons: polygon_sizes(&mesh.extract(level.cut)),
    };
    MeshInfo {
        name: mesh.name().to_owned(),
        instances: 0,
        levels: mesh.levels().iter().map(describe).collect(),
        clusters: mesh.clusters().map(|summary| ClusterInfo {
            levels: summary.levels,
            groups: summary.groups,
            clusters: summary.clusters,
            bytes: summary.bytes,
        }),
    }
}

/// How many polygons have each number of corners.
fn polygon_sizes(mesh: &SourceMesh) -> BTreeMap<usize, usize> {
    let mut sizes = BTreeMap::new();
    for polygon in mesh.parts.iter().flat_map(polygons) {
        *sizes.entry(polygon.as_ref().len()).or_default() += 1;
    }
    sizes
}

fn compare(a: &Path, b: &Path, warnings: &mut Vec<Warning>) -> Result<Report, CommandError> {
    // Both are measured from a point near the first, where floats are precise.
    let mut origin = None;
    let mut read_triangles = |path| {
        if let Some((_, content)) = terrain::read(path, warnings)? {
            let origin = origin.get_or_insert(DVec3::ZERO).as_vec3();
            let triangles = terrain::full_triangles(content.field()).into_iter();
            return Ok(triangles
                .map(|it| it.map(|corner| corner - origin))
                .collect());
        }
        let mut model = Model::read(path)?;
        warnings.append(&mut model.warnings);
        model.world_triangles_from(*origin.get_or_insert(model.local_origin()?))
    };
    let (a, b) = (read_triangles(a)?, read_triangles(b)?);
    let distance = measure::compare(&a, &b).ok_or(CommandError::NothingToCompare)?;
    let diagonal = Bounds::around(a.into_iter().flatten()).diagonal();
    Ok(Report::Compare {
        rms: distance.rms,
        hausdorff: distance.sampled_hausdorff,
        peak: distance.hausdorff,
        diagonal,
    })
}
