//! What a command prints, as text and as JSON.

use serde::Serialize;
use std::{
    collections::BTreeMap,
    io::{self, Write},
};

/// The result of a command. The field names here and in the nested types are the JSON keys.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Report {
    Bake {
        triangles: u64,
        meshes: usize,
        seconds: f64,
    },
    Extract {
        triangles: u64,
        vertices: usize,
        error: f64,
    },
    Info {
        triangles: u64,
        meshes: Vec<MeshInfo>,
        #[serde(skip_serializing_if = "Option::is_none")]
        terrain: Option<TerrainInfo>,
    },
    Regions {
        regions: Vec<RegionInfo>,
    },
    Compare {
        rms: f32,
        hausdorff: f32,
        peak: f32,
        diagonal: f32,
    },
}

#[derive(Serialize)]
pub struct MeshInfo {
    pub name: String,
    pub instances: usize,
    pub levels: Vec<LevelInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clusters: Option<ClusterInfo>,
}

#[derive(Serialize)]
pub struct ClusterInfo {
    /// From level 0 on.
    pub levels: usize,
    pub groups: usize,
    pub clusters: usize,
    pub bytes: u64,
}

#[derive(Serialize)]
pub struct RegionInfo {
    pub mesh: usize,
    /// In sRGB.
    pub color: [u8; 3],
    pub point: [f32; 3],
    /// As a fraction of its mesh's area.
    pub area: f32,
    pub weight: f32,
}

#[derive(Serialize)]
pub struct TerrainInfo {
    pub columns: usize,
    pub rows: usize,
    pub cell_size: f32,
    pub lowest: f32,
    pub highest: f32,
}

#[derive(Serialize)]
pub struct LevelInfo {
    pub triangles: usize,
    pub error: f32,
    pub appearance_error: f32,
    /// The larger of the two, except that foliage counts by its appearance alone.
    pub selection_error: f32,
    /// How many polygons have each number of corners.
    pub polygons: BTreeMap<usize, usize>,
}

impl Report {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        match *self {
            Self::Bake {
                triangles,
                meshes,
                seconds,
            } => {
                writeln!(
                    out,
                    "triangles  {triangles}\nmeshes     {meshes}\nseconds    {seconds:.2}"
                )
            }
            Self::Extract {
                triangles,
                vertices,
                error,
            } => {
                writeln!(
                    out,
                    "triangles  {triangles}\nvertices   {vertices}\nerror      {}",
                    rounded(error)
                )
            }
            Self::Info {
                triangles,
                ref meshes,
                ref terrain,
            } => {
                writeln!(out, "triangles  {triangles}\nmeshes     {}", meshes.len())?;
                if let Some(terrain) = terrain {
                    write_terrain(out, terrain)?;
                }
                for (index, mesh) in meshes.iter().enumerate() {
                    write_mesh(out, index, mesh)?;
                }
                Ok(())
            }
            Self::Regions { ref regions } => write_regions(out, regions),
            Self::Compare {
                rms,
                hausdorff,
                peak,
                diagonal,
            } => {
                for (name, distance) in [("rms", rms), ("hausdorff", hausdorff), ("peak", peak)] {
                    write!(out, "{name:<11}{}", rounded(distance))?;
                    if diagonal > 0.0 {
                        write!(
                            out,
                            "  ({} thousandths of the diagonal)",
                            rounded(distance / diagonal * 1000.0)
                        )?;
                    }
                    writeln!(out)?;
                }
                writeln!(out, "diagonal   {}", rounded(diagonal))
            }
        }
    }
}

fn write_regions(out: &mut impl Write, regions: &[RegionInfo]) -> io::Result<()> {
    writeln!(out, "mesh  colour    weight     area  point")?;
    for region in regions {
        let RegionInfo { mesh, weight, .. } = region;
        let [red, green, blue] = region.color;
        let [x, y, z] = region.point;
        let area = 100.0 * region.area;
        writeln!(
            out,
            "{mesh:>4}  #{red:02x}{green:02x}{blue:02x} {weight:>8.2} {area:>7.2}%  ({x}, {y}, {z})"
        )?;
    }
    Ok(())
}

fn write_terrain(out: &mut impl Write, terrain: &TerrainInfo) -> io::Result<()> {
    writeln!(out, "samples    {} × {}", terrain.columns, terrain.rows)?;
    writeln!(out, "cell size  {}", terrain.cell_size)?;
    writeln!(out, "heights    {} to {}", terrain.lowest, terrain.highest)
}

fn write_mesh(out: &mut impl Write, index: usize, mesh: &MeshInfo) -> io::Result<()> {
    let plural = if mesh.instances == 1 { "" } else { "s" };
    writeln!(
        out,
        "\nmesh {index} \"{}\", {} instance{plural}",
        escape_control_characters(&mesh.name),
        mesh.instances
    )?;
    if let Some(it) = &mesh.clusters {
        writeln!(
            out,
            "levels 0 to {} refine by view: {} clusters in {} groups, {} bytes",
            it.levels - 1,
            it.clusters,
            it.groups,
            it.bytes
        )?;
    }
    writeln!(
        out,
        "level  triangles       error  appearance   selection  polygons (corners: count)"
    )?;
    for (number, level) in mesh.levels.iter().enumerate() {
        let sizes: Vec<_> = level
            .polygons
            .iter()
            .map(|(corners, count)| format!("{corners}: {count}"))
            .collect();
        let (error, appearance) = (rounded(level.error), rounded(level.appearance_error));
        writeln!(
            out,
            "{number:>5} {:>10} {error:>11} {appearance:>11} {:>11}  {}",
            level.triangles,
            rounded(level.selection_error),
            sizes.join(", ")
        )?;
    }
    Ok(())
}

/// Formats a value with four significant digits.
fn rounded(value: impl Into<f64>) -> String {
    match value.into() {
        0.0 => "0".into(),
        value @ 1e-4..1e6 => format!(
            "{value:.*}",
            (3.0 - value.log10().floor()).max(0.0) as usize
        ),
        value => format!("{value:.3e}"),
    }
}

/// Makes text from a file safe to print: it can neither break its line nor control the terminal.
pub fn escape_control_characters(text: &str) -> String {
    let escape = |character: char| {
        if character.is_control() {
            character.escape_default().to_string()
        } else {
            character.to_string()
        }
    };
    text.chars().map(escape).collect()
}
