//! The time and the error of all four methods, side by side.

use crate::common::*;
use bevy_progressive_mesh::{
    Method, RegionSettings, SweepSettings, measure,
    mesh::{Bounds, SourceMesh},
};
use std::time::Instant;

/// The fastest of this many bakes counts.
const RUNS: usize = 3;

pub fn run(source: &SourceMesh) -> Outcome {
    let original: Vec<_> = source.corners().collect();
    let unit = f64::from(Bounds::around(source.corners().flatten()).diagonal()) / 1000.0;
    let targets = [10, 100].map(|divisor| original.len() / divisor);
    println!(
        "\n{}: RMS / Hausdorff distance, two-sided, in thousandths of the diagonal.",
        source.name
    );
    let [tenth, hundredth] = targets.map(|target| format!("At {target} triangles"));
    print_heading(&[
        "Method",
        "Seconds",
        "Over Quadric",
        &tenth,
        &hundredth,
        "Base mesh",
    ]);
    let mut unit_seconds = None;
    for (name, method) in [
        ("Quadric", Method::Quadric),
        ("TwoSided", Method::TwoSided),
        ("NormalSweep", Method::NormalSweep(SweepSettings::default())),
        (
            "NormalSweep(relax: false)",
            Method::NormalSweep(SweepSettings::default().with_relax(false)),
        ),
        ("Regions", Method::Regions(RegionSettings::default())),
    ] {
        let mut seconds = f64::INFINITY;
        let mut timed = || -> Outcome<_> {
            let start = Instant::now();
            let baked = bake_for_distance(method.clone(), source)?;
            seconds = seconds.min(start.elapsed().as_secs_f64());
            Ok(baked)
        };
        (1..RUNS).try_for_each(|_| timed().map(drop))?;
        let baked = timed()?;
        let [tenth, hundredth] = targets.map(|target| {
            let cut: Vec<_> = baked
                .extract(baked.cut_with_triangles(target))
                .corners()
                .collect();
            match measure::compare(&original, &cut).filter(|_| cut.len() <= target) {
                Some(it) => [it.rms, it.hausdorff]
                    .map(|it| figure(f64::from(it) / unit))
                    .join(" / "),
                None => "not reached".into(),
            }
        });
        print_row(&[
            name.into(),
            figure(seconds),
            figure(seconds / *unit_seconds.get_or_insert(seconds)),
            tenth,
            hundredth,
            baked.triangle_count(baked.base()).to_string(),
        ]);
    }
    Ok(())
}
