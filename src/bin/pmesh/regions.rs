//! Shows the regions that the `Regions` method finds.

use crate::{
    arguments::Regions,
    baking::read_settings,
    failure::Failure,
    report::{RegionInfo, Report},
};
use bevy_progressive_mesh::{
    BakeSettings, Method, RegionSettings, Segmentation,
    formats::{Model, Warning},
    mesh::{Attribute, Part, Semantic, SourceMesh},
};

pub fn run(arguments: Regions, warnings: &mut Vec<Warning>) -> Result<Report, Failure> {
    let Regions {
        input,
        output,
        settings,
    } = arguments;
    let settings = settings.as_deref().map(read_settings).transpose()?;
    let settings = with_regions(settings.unwrap_or_default());
    let mut model = Model::read(&input)?;
    model.load_for(&settings)?;
    model.check_output(&output)?;
    let (mut meshes, mut regions) = (Vec::new(), Vec::new());
    for (mesh, source) in model.scene.meshes.iter().enumerate() {
        let found = Segmentation::of(source, &settings).map_err(|cause| Failure::Bake {
            path: input.clone(),
            mesh,
            cause,
        })?;
        let first = regions.len();
        regions.extend(
            found
                .regions
                .iter()
                .zip(first..)
                .map(|(region, number)| RegionInfo {
                    mesh,
                    color: color(number),
                    point: region.point.into(),
                    area: region.area,
                    weight: region.weight,
                }),
        );
        let colors = found
            .of_triangle
            .iter()
            .map(|&it| regions[first + it as usize].color);
        meshes.push(painted(source, colors));
    }
    let written = model.write_cut(&output, meshes)?;
    warnings.extend(model.warnings.into_iter().chain(written.warnings));
    regions.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    Ok(Report::Regions { regions })
}

/// So that the colour textures are read, whatever method the settings name.
fn with_regions(mut settings: BakeSettings) -> BakeSettings {
    if !matches!(settings.method, Method::Regions(_)) {
        settings.method = Method::Regions(RegionSettings::default());
    }
    for own in settings.meshes.values_mut() {
        *own = with_regions(std::mem::take(own));
    }
    settings
}

/// In sRGB. Steps of irrational lengths keep the colours of near numbers far apart.
fn color(number: usize) -> [u8; 3] {
    [0.819_172_5, 0.671_043_6, 0.549_700_5]
        .map(|step: f64| (48.0 + 207.0 * (0.75 + step * number as f64).fract()) as u8)
}

fn painted(source: &SourceMesh, colors: impl Iterator<Item = [u8; 3]>) -> SourceMesh {
    let linear = |byte: u8| ((f32::from(byte) / 255.0 + 0.055) / 1.055).powf(2.4);
    let corners = (0..source.triangle_count() as u32).map(|it| [3 * it, 3 * it + 1, 3 * it + 2]);
    let colors = colors.flat_map(|color| [color.map(linear); 3]);
    let part = Part::new(source.corners().flatten().collect(), corners.collect())
        .with_attribute(Attribute::new(Semantic::Color(0), colors));
    SourceMesh::from(part).with_name(&source.name)
}
