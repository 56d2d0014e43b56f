//! A quick estimate of a collapse's shading cost, before its vertex is placed with care.

use super::{Loaded, Trial};
use crate::bake::simplify::{
    methods::two_sided::{AssignedSample, TwoSidedMethod},
    one_ring::OneRing,
    state::SimplifyState,
};
use glam::Vec3A;

/// About this many samples stand for all.
const SCREENING_SAMPLES: usize = 48;

impl Trial {
    /// The cost of the change of shading with the vertex at `position`, or moved out of a layer that it crosses.
    pub fn screen(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
        position: Vec3A,
        is_free: bool,
    ) -> f32 {
        if ring.surviving.is_empty() {
            return 0.0;
        }
        self.load_screening_samples(method);
        let change_before = self.loaded.iter().map(|it| it.picture_change).sum();
        let cost_at = |trial: &mut Self, position: Vec3A| {
            trial.match_samples(state, ring, position.into());
            if is_free {
                trial.fit_shading(method, state, ring);
            }
            trial
                .shading_cost_squared(method, state, ring, change_before)
                .sqrt()
        };
        let cost = cost_at(self, position);
        if cost > self.tolerance
            && is_free
            && let Some(escape) = self.escape_from_layers(method, state)
        {
            return cost.min(cost_at(self, position + escape));
        }
        cost
    }

    /// Loads the samples that have an area. Of many, it takes one from each equal share of the area.
    fn load_screening_samples(&mut self, method: &TwoSidedMethod) {
        self.loaded.clear();
        let (count, area) = self.samples.iter().fold((0, 0.0), |(count, area), it| {
            (count + usize::from(it.area > 0.0), area + it.area)
        });
        if count <= SCREENING_SAMPLES {
            self.loaded
                .extend(self.samples.iter().filter(|it| it.area > 0.0));
        } else {
            let share = area / SCREENING_SAMPLES as f32;
            let mut owed = 0.5 * share;
            for sample in &self.samples {
                owed += sample.area;
                if owed >= share && sample.area > 0.0 {
                    let area = share * (owed / share) as u32 as f32;
                    owed -= area;
                    self.loaded.push(AssignedSample {
                        area,
                        picture_change: sample.picture_change * (area / sample.area),
                        ..*sample
                    });
                }
            }
        }
        self.load(method, Loaded::ForScreening);
    }
}
