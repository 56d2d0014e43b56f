//! Collapses a mesh down to its base. There is one loop, for which a method sets the prices.
//! `NormalSweep` chooses its own collapses first, and leaves the rest to that loop.

mod crossings;
mod fields;
mod foliage;
mod join;
mod legality;
mod lists;
mod normal_sweep;
mod pairs;
mod passes;
mod pricing;
mod quadric;
mod quadric_method;
mod quadrics;
mod queue;
mod recorder;
mod regions_method;
mod star;
mod surroundings;
mod two_sided;
mod working;

use super::{
    error::appearance::{Reference, Sample},
    importance::Importance,
    progress::Progress,
    regions::Segmentation,
    settings::{BakeSettings, Method},
};
use crate::progressive::History;
use passes::Simplifier;
use pricing::{Model, Pricing};
use quadric_method::QuadricMethod;
use recorder::Recorder;

/// The collapses, and what the method paid for each.
pub(crate) struct Simplified {
    pub history: History,
    pub costs: Vec<f32>,
    /// A cost that only rounding explains.
    pub free_cost: f32,
}

/// `None` if cancelled. `Regions` needs a segmentation. The mesh's diagonal is about 1.
pub(crate) fn simplify(
    reference: &Reference,
    samples: &[Sample],
    importance: Importance,
    segmentation: Option<&Segmentation>,
    settings: &BakeSettings,
    progress: &Progress,
) -> Option<Simplified> {
    let mut model = Model::new(reference, importance, settings);
    let mut recorder = Recorder::new(&model);
    if let Method::NormalSweep(sweep) = &settings.method {
        normal_sweep::sweep(&mut model, &mut recorder, sweep, progress)?;
        if !sweep.relax {
            return Some(recorder.finish(QuadricMethod::FREE_COST, progress));
        }
    }
    if let Some(segmentation) = segmentation {
        let pricing = regions_method::RegionsMethod::new(&model, segmentation);
        Simplifier::new(model, pricing, recorder).run(progress)
    } else if settings.method == Method::TwoSided {
        let pricing = two_sided::TwoSided::new(&model, samples);
        Simplifier::new(model, pricing, recorder).run(progress)
    } else {
        let pricing = QuadricMethod::new(&model);
        Simplifier::new(model, pricing, recorder).run(progress)
    }
}
