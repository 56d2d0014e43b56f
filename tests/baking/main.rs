//! The baker as a user sees it, through the public API alone.

mod attributes;
mod crossing;
mod deformation;
mod file;
mod foliage;
mod importance;
mod levels;
mod normal_sweep;
mod oracle;
mod pitfalls;
mod properties;
mod regions;
mod settings;
#[path = "../shapes/mod.rs"]
mod shapes;
mod shortcuts;
mod tiny_meshes;
mod topology;

use bevy_progressive_mesh::{
    BakeSettings, Method, Placement, Progress, Topology, bake, mesh::SourceMesh,
    progressive::BakedMesh,
};

fn methods() -> [Method; 4] {
    [
        Method::TwoSided,
        Method::Quadric,
        Method::NormalSweep(Default::default()),
        Method::Regions(Default::default()),
    ]
}

fn baked(source: &SourceMesh, settings: &BakeSettings) -> BakedMesh {
    bake(source, settings, &Progress::default()).unwrap()
}

/// A bake by each method, with the other settings as given.
fn by_each_method(source: &SourceMesh, settings: BakeSettings) -> [(Method, BakedMesh); 4] {
    methods().map(|method| {
        (
            method.clone(),
            baked(source, &settings.clone().with_method(method)),
        )
    })
}

fn every_setting() -> Vec<BakeSettings> {
    let mut all = Vec::new();
    for method in methods() {
        for placement in [Placement::Optimal, Placement::Endpoint, Placement::Midpoint] {
            // `Regions` always keeps the source's vertices, so one placement is enough.
            if matches!(method, Method::Regions(_)) && placement != Placement::Optimal {
                continue;
            }
            for topology in [Topology::Simplify, Topology::Preserve] {
                let settings = BakeSettings::default().with_method(method.clone());
                all.push(settings.with_placement(placement).with_topology(topology));
            }
        }
    }
    all
}

/// A level or a blend, as a game may draw it.
struct Drawn {
    label: String,
    mesh: SourceMesh,
    /// What selection takes its error to be.
    error: f32,
    surface_error: f32,
}

/// Every level, and every level at each of `blends` toward the next.
fn drawn(baked: &BakedMesh, blends: &[f32]) -> Vec<Drawn> {
    let mut all = Vec::new();
    for (index, level) in baked.levels().iter().enumerate() {
        let label = format!("level {index} of {} triangles", level.triangles);
        all.push(Drawn {
            label: label.clone(),
            mesh: baked.extract(level.cut),
            error: level.error(),
            surface_error: level.surface_error,
        });
        if let Some(next) = baked.levels().get(index + 1) {
            all.extend(blends.iter().map(|&blend| Drawn {
                label: format!("{label}, blend {blend}"),
                mesh: baked.extract_blend(level.cut, next.cut, blend),
                error: level.blend_error(),
                surface_error: level.blend_surface_error,
            }));
        }
    }
    all
}
