//! The third stage of a bake: chooses which cuts of the collapse sequence become levels (LODs).
//!
//! This decides which levels exist. Which of them an entity draws is the plugin's choice.

use super::simplify::Simplified;
use crate::progressive::Cut;
use tracing::info_span;

/// A level has at most this fraction of the triangles of the one before. All levels together then
/// hold 1.8 times the source's.
const LEVEL_FRACTION: f64 = 4.0 / 9.0;

/// The cut of each level, from the source to the base mesh.
///
/// A level takes collapses until it is down to [`LEVEL_FRACTION`] of the one before. It then also
/// takes the following collapses that cost no more than one already made, since those save
/// triangles at no further error.
pub(crate) fn choose_levels(simplified: &Simplified) -> Vec<Cut> {
    let _span = info_span!("choose_levels").entered();
    let Simplified { history, costs, .. } = simplified;
    debug_assert_eq!(costs.len(), history.len());
    let mut cuts = vec![Cut::FULL];
    let mut step = 0;
    let mut max_cost = 0.0f32;
    while step < history.len() {
        let target = (simplified.triangles_after(step) as f64 * LEVEL_FRACTION) as usize;
        while step < history.len() && simplified.triangles_after(step) > target {
            max_cost = max_cost.max(costs[step]);
            step += 1;
        }
        let accepted_cost = max_cost.max(simplified.negligible_cost);
        while step < history.len() && costs[step] <= accepted_cost {
            step += 1;
        }
        cuts.push(Cut(step));
    }
    cuts
}
