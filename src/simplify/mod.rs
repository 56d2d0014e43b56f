//! Collapses a mesh down to its base. There is one loop, and each method only sets prices.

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
mod star;
mod surroundings;
mod two_sided;
mod working;

use crate::{
    BakeSettings, Method, Progress,
    appearance::{Reference, Sample},
    progressive::History,
};
use passes::Simplifier;
use pricing::Model;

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
    settings: &BakeSettings,
    progress: &Progress,
) -> Option<Simplified> {
    let model = Model::new(reference, settings);
    match settings.method {
        Method::Quadric => {
            let pricing = quadric_method::QuadricMethod::new(&model);
            Simplifier::new(model, pricing).run(progress)
        }
        Method::TwoSided => {
            let pricing = two_sided::TwoSided::new(&model, samples);
            Simplifier::new(model, pricing).run(progress)
        }
    }
}
