//! The results as Markdown.

use crate::{ModelTrials, SIMPLIFIERS, Sample, Simplifier, TABLE_DIVISORS, Trial, common::*};

pub fn print(models: &[ModelTrials]) {
    let rows: Vec<(&str, &Trial)> = (models.iter())
        .flat_map(|model| model.trials.iter().map(|trial| (&*model.name, trial)))
        .filter(|(_, trial)| TABLE_DIVISORS.contains(&trial.divisor))
        .collect();

    println!("RMS / Hausdorff distance, two-sided, in thousandths of the diagonal.");
    print_samples(&rows, |it| {
        format!("{} / {}", figure(it.rms), figure(it.hausdorff))
    });
    println!(
        "\nThe error that each claims, over its Hausdorff distance. A bound is never below 1."
    );
    print_samples(&rows, |it| figure(it.claimed / it.hausdorff));

    println!(
        "\nRatios to the best meshoptimizer result of each row, among those that reach its triangles."
    );
    print_heading(&[
        "Simplifier",
        "Rows",
        "RMS, geometric mean",
        "Hausdorff, geometric mean",
        "Hausdorff, worst",
        "Claimed / true, geometric mean",
        "Claimed / true, lowest",
    ]);
    for (column, (name, _)) in SIMPLIFIERS.iter().enumerate() {
        let ratios: Vec<_> = rows
            .iter()
            .filter_map(|(_, trial)| ratios(trial, column))
            .collect();
        let all = |place: usize| ratios.iter().map(move |it| it[place]);
        print_row(&[
            name.to_string(),
            format!("{} of {}", ratios.len(), rows.len()),
            figure(geometric_mean(all(0))),
            figure(geometric_mean(all(1))),
            figure(all(1).fold(f64::NAN, f64::max)),
            figure(geometric_mean(all(2))),
            figure(all(2).fold(f64::NAN, f64::min)),
        ]);
    }
}

fn print_samples(rows: &[(&str, &Trial)], show: impl Fn(&Sample) -> String) {
    let names = SIMPLIFIERS.map(|(name, _)| name);
    print_heading(&[&["Model", "Triangles"], &names[..]].concat());
    for (name, trial) in rows {
        let cells = trial.samples.iter().map(|sample| match sample {
            Some(it) if it.triangles > trial.target => {
                format!("{} (stalls at {})", show(it), it.triangles)
            }
            Some(it) => show(it),
            None => "nothing left".into(),
        });
        let leading = [name.to_string(), trial.target.to_string()];
        print_row(&leading.into_iter().chain(cells).collect::<Vec<_>>());
    }
}

/// RMS and Hausdorff distance over the best peer's, and claimed error over true.
/// A stalled result cannot be compared, and an exact one has no ratio.
fn ratios(trial: &Trial, column: usize) -> Option<[f64; 3]> {
    let reached = |column: usize| {
        trial.samples[column]
            .as_ref()
            .filter(|it| it.triangles <= trial.target)
    };
    let best = |distance: fn(&Sample) -> f64| {
        let peers =
            (0..SIMPLIFIERS.len()).filter(|&it| matches!(SIMPLIFIERS[it].1, Simplifier::Peer(_)));
        peers.filter_map(reached).map(distance).reduce(f64::min)
    };
    let sample = reached(column)?;
    let ratios = [
        sample.rms / best(|it| it.rms)?,
        sample.hausdorff / best(|it| it.hausdorff)?,
        sample.claimed / sample.hausdorff,
    ];
    ratios
        .iter()
        .all(|ratio| ratio.is_normal())
        .then_some(ratios)
}
