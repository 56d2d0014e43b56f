//! Collapses a mesh down to its base. There is one loop, and each method only sets prices.

mod crossings;
mod fields;
mod foliage;
mod join;
mod legality;
mod lists;
mod pairs;
mod passes;
mod pricing;
mod quadric;
mod quadric_method;
mod quadrics;
mod queue;
mod recorder;
mod star;
mod surroundings;
mod two_sided;
mod working;

use crate::{
    BakeSettings, Method, Progress,
    appearance::{Reference, Sample},
    importance::Importance,
    progressive::History,
};
use passes::Simplifier;
use pricing::Model;
use recorder::Recorder;

/// The collapses, and what the method paid for each.
pub(crate) struct Simplified {
    pub history: History,
    pub costs: Vec<f32>,
    /// A cost that only rounding explains.
    pub free_cost: f32,
}

/// `None` if cancelled. The mesh's diagonal is about 1.
pub(crate) fn simplify(
    reference: &Reference,
    samples: &[Sample],
    importance: Importance,
    settings: &BakeSettings,
    progress: &Progress,
) -> Option<Simplified> {
    let model = Model::new(reference, importance, settings);
    let recorder = Recorder::new(&model);
    match settings.method {
        Method::Quadric | Method::NormalSweep(_) | Method::Regions(_) => {
            let pricing = quadric_method::QuadricMethod::new(&model);
            Simplifier::new(model, pricing, recorder).run(progress)
        }
        Method::TwoSided => {
            let pricing = two_sided::TwoSided::new(&model, samples);
            Simplifier::new(model, pricing, recorder).run(progress)
        }
    }
}
