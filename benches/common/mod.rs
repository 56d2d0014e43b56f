//! What the benchmarks share: their input, the peer, and Markdown tables.

// Each benchmark uses only some of this.
#![allow(dead_code)]

pub mod peer;
pub mod plot;
#[path = "../../tests/shapes/mod.rs"]
pub mod shapes;

use bevy_progressive_mesh::{
    BakeSettings, ErrorWeights, Method, Progress, bake,
    formats::Model,
    mesh::{Part, Scene, Semantic, SourceMesh},
    progressive::BakedMesh,
};
use glam::{Affine3A, Vec3};
use std::{
    error::Error,
    path::{Path, PathBuf},
    process::ExitCode,
};

pub type Outcome<T = ()> = Result<T, Box<dyn Error>>;

pub const METHODS: [Method; 2] = [Method::TwoSided, Method::Quadric];

#[derive(clap::Args)]
pub struct Inputs {
    /// Models in any format that `pmesh` reads. With none, generated meshes are used.
    files: Vec<PathBuf>,
    /// Cargo passes this to every benchmark.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Inputs {
    /// One mesh for each file, named after it.
    pub fn meshes(&self) -> Outcome<Vec<SourceMesh>> {
        if self.files.is_empty() {
            return Ok(generated());
        }
        self.files.iter().map(|path| read(path)).collect()
    }
}

fn generated() -> Vec<SourceMesh> {
    let parts = [
        ("rock", shapes::bumpy(shapes::icosphere(5), 0.25, 1)),
        ("ring", bumpy_ring(160, 60)),
        ("ground", shapes::tile(100, 0.0)),
    ];
    let named = |(name, part): (&str, Part)| SourceMesh::from(part).with_name(name);
    parts.map(named).into()
}

fn bumpy_ring(columns: u32, rows: u32) -> Part {
    shapes::bumpy(shapes::torus(columns, rows, 0.35), 0.15, 2)
}

/// One and the same shape, in about this many triangles.
pub fn ring(triangles: usize) -> SourceMesh {
    let rows = (triangles as f64 / 6.0).sqrt().round() as u32;
    bumpy_ring(3 * rows, rows).into()
}

fn read(path: &Path) -> Outcome<SourceMesh> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    Ok(as_one_mesh(Model::read(path)?.scene).with_name(name))
}

/// A lone mesh stays in its own space, where its poses hold. Several are put together in the world's.
fn as_one_mesh(mut scene: Scene<SourceMesh>) -> SourceMesh {
    if let [instance] = &scene.instances[..] {
        return scene.meshes.swap_remove(instance.mesh.0 as usize);
    }
    let parts = scene.instances.iter().flat_map(|instance| {
        let parts = scene.meshes[instance.mesh].parts.iter();
        parts.map(|part| placed(part.clone(), instance.transform))
    });
    SourceMesh::new(parts.collect())
}

fn placed(mut part: Part, transform: Affine3A) -> Part {
    let for_normals = transform.matrix3.inverse().transpose();
    for attribute in &mut part.attributes {
        for value in attribute.values.chunks_mut(attribute.width) {
            let turned = match attribute.semantic {
                Semantic::Normal => (for_normals * Vec3::from_slice(value)).normalize_or_zero(),
                Semantic::MorphPosition(_) => transform.transform_vector3(Vec3::from_slice(value)),
                _ => break,
            };
            turned.write_to_slice(value);
        }
    }
    let part = shapes::moved(part, |position| transform.transform_point3(position));
    match transform.matrix3.determinant() < 0.0 {
        true => shapes::rewound(part),
        false => part,
    }
}

pub fn bake_by(method: Method, source: &SourceMesh) -> Outcome<BakedMesh> {
    let settings = BakeSettings::default().with_method(method);
    Ok(bake(source, &settings, &Progress::default())?)
}

/// With no weight on shading, as for a comparison of distances.
pub fn bake_for_distance(method: Method, source: &SourceMesh) -> Outcome<BakedMesh> {
    let weights = ErrorWeights::default().with_normal(0.0);
    let settings = BakeSettings::default()
        .with_method(method)
        .with_weights(weights);
    Ok(bake(source, &settings, &Progress::default())?)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// To three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 6.0);
    format!("{value:.*}", decimals as usize)
}

pub fn print_heading(columns: &[impl AsRef<str>]) {
    println!();
    print_row(columns);
    println!("|{}", "---|".repeat(columns.len()));
}

pub fn print_row(cells: &[impl AsRef<str>]) {
    let escaped = cells.iter().map(|it| it.as_ref().replace('|', "\\|"));
    println!("| {} |", escaped.collect::<Vec<_>>().join(" | "));
}

pub fn exit_code(outcome: Outcome) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
