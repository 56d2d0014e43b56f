//! `pmesh regions`: writes the segmentation that the `Regions` method finds as vertex colors.

use crate::{
    arguments::RegionsArgs,
    baking::read_settings,
    error::CommandError,
    report::{RegionInfo, Report},
};
use bevy_progressive_mesh::{
    BakeSettings, Method, RegionSettings, Segmentation,
    formats::{Model, Warning},
    mesh::{Attribute, Part, Semantic, SourceMesh},
};

pub fn run(arguments: RegionsArgs, warnings: &mut Vec<Warning>) -> Result<Report, CommandError> {
    let RegionsArgs {
        input,
        output,
        settings,
    } = arguments;
    let settings = settings.as_deref().map(read_settings).transpose()?;
    let settings = with_regions_method(settings.unwrap_or_default());
    let mut model = Model::read(&input)?;
    model.load_for(&settings)?;
    model.check_output(&output)?;
    let mut meshes = Vec::new();
    let mut regions = Vec::new();
    for (mesh, source) in model.scene.meshes.iter().enumerate() {
        let segmentation =
            Segmentation::of(source, &settings).map_err(|cause| CommandError::Bake {
                path: input.clone(),
                mesh,
                cause,
            })?;
        let first = regions.len();
        for region in &segmentation.regions {
            regions.push(RegionInfo {
                mesh,
                color: region_color(regions.len()),
                point: region.point.into(),
                area: region.area,
                weight: region.weight,
            });
        }
        let colors = segmentation
            .of_triangle
            .iter()
            .map(|&region| regions[first + region as usize].color);
        meshes.push(with_triangle_colors(source, colors));
    }
    let written = model.write_cut(&output, meshes)?;
    warnings.extend(model.warnings.into_iter().chain(written.warnings));
    regions.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    Ok(Report::Regions { regions })
}

/// Switches every mesh to the `Regions` method, so that the color textures are loaded.
fn with_regions_method(mut settings: BakeSettings) -> BakeSettings {
    if !matches!(settings.method, Method::Regions(_)) {
        settings.method = Method::Regions(RegionSettings::default());
    }
    for mesh_settings in settings.meshes.values_mut() {
        *mesh_settings = with_regions_method(std::mem::take(mesh_settings));
    }
    settings
}

/// An sRGB color from a low-discrepancy sequence, so that consecutive regions differ clearly.
fn region_color(number: usize) -> [u8; 3] {
    [0.819_172_5, 0.671_043_6, 0.549_700_5]
        .map(|step: f64| (48.0 + 207.0 * (0.75 + step * number as f64).fract()) as u8)
}

/// A copy of the mesh's triangles, unwelded, each with one of `colors`.
fn with_triangle_colors(source: &SourceMesh, colors: impl Iterator<Item = [u8; 3]>) -> SourceMesh {
    // Region colors are too bright for the linear segment of the sRGB curve.
    let linear = |byte: u8| ((f32::from(byte) / 255.0 + 0.055) / 1.055).powf(2.4);
    let corners = (0..source.triangle_count() as u32)
        .map(|triangle| [3 * triangle, 3 * triangle + 1, 3 * triangle + 2]);
    let colors = colors.flat_map(|color| [color.map(linear); 3]);
    let part = Part::new(source.corners().flatten().collect(), corners.collect())
        .with_attribute(Attribute::new(Semantic::Color(0), colors));
    SourceMesh::from(part).with_name(&source.name)
}
