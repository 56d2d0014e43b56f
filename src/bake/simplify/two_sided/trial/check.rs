//! The full check of a collapse that placing has let through.

use super::{Limit, PLACING_SAMPLES, Probe, Trial};
use crate::bake::{
    error::appearance::{Chart, CornerLook, Foot, Posed, Reference},
    simplify::{
        join::Seat,
        pricing::Model,
        star::Star,
        two_sided::{Held, TwoSided},
    },
};
use glam::Vec3A;
use smallvec::SmallVec;

impl Trial {
    /// The whole cost at `seat`: every sample, every term, and the whole of the new surface.
    pub(in crate::bake::simplify::two_sided) fn verify(
        &mut self,
        method: &TwoSided,
        model: &Model,
        star: &Star,
        seat: Seat,
    ) -> (f32, Limit) {
        if self.all.len() > PLACING_SAMPLES {
            self.loaded.clone_from(&self.all);
            self.load(method);
            self.match_samples(model, star, seat);
        } else if self.seat != seat {
            self.match_samples(model, star, seat);
        }
        let mut worst = self
            .orphans
            .iter()
            .fold(0.0f32, |worst, (_, held)| worst.max(held.error));
        // A triangle with a sample near its middle needs no probe there.
        let mut covered: SmallVec<[bool; 16]> = SmallVec::from_elem(false, self.facets.len());
        for index in 0..self.all.len() {
            let (error, facet, weights) = self.counterpart(index);
            self.all[index].error = error;
            worst = worst.max(error);
            if let Some(covered) = covered.get_mut(facet) {
                *covered |= weights.min_element() > 0.2;
            }
        }
        let limit = self.tolerance.powi(2);
        if worst <= limit {
            worst = worst.max(self.search_new_surface(model, star, &covered));
        }
        if worst > limit {
            return (worst.sqrt(), Limit::Distance);
        }
        let looks = &model.reference.looks;
        if looks.slides {
            worst = self.overreach(model, star, worst);
        }
        if worst <= limit && looks.shades {
            worst = worst.max(self.contrast(method, model));
        }
        if worst <= limit && model.deformer.pose_count() > 0 {
            worst = worst.max(self.straying(method, model, star));
        }
        (worst.sqrt(), Limit::Appearance)
    }

    /// The square of the new surface's largest distance from the source: all along the new edges,
    /// and in the middle of triangles that are not `covered`. A point that is too far becomes a probe.
    fn search_new_surface(&mut self, model: &Model, star: &Star, covered: &[bool]) -> f32 {
        let (surface, position, limit) = (
            &model.reference.surface,
            self.seat.position,
            self.tolerance.powi(2),
        );
        let Some(apex) = self
            .probes
            .first()
            .map(|probe| surface.foot(position, probe.hint, limit))
        else {
            return 0.0;
        };
        let mut worst = apex.distance_squared;
        let mut note = |anchor: Vec3A, share: f32, foot: Foot| {
            worst = worst.max(foot.distance_squared);
            if foot.distance_squared > limit {
                self.probes.push(Probe {
                    anchor,
                    share,
                    hint: foot.triangle,
                });
            }
            foot.distance_squared > limit
        };
        // An end that stays where it is keeps its own edges.
        let resting = star
            .ends
            .iter()
            .position(|&end| model.mesh.positions[end] == position);
        for spoke in star.spokes.iter().filter(|spoke| {
            spoke.triangles_after() > 0 && resting.is_none_or(|end| spoke.kept[end] == 0)
        }) {
            let anchor = model.mesh.positions[spoke.vertex];
            let (along, foot) = surface.trace([position, anchor], apex, self.tolerance);
            if note(anchor, 1.0 - along, foot) {
                return foot.distance_squared;
            }
        }
        for (facet, _) in self
            .facets
            .iter()
            .zip(covered)
            .filter(|(_, covered)| !**covered)
        {
            let anchor = position + facet.edges[0].midpoint(facet.edges[1]);
            note(
                anchor,
                1.0 / 3.0,
                surface.foot(anchor.lerp(position, 1.0 / 3.0), apex.triangle, limit),
            );
        }
        worst
    }

    /// Raises `worst` to the square of how far the vertex lies outside any of its charts. Nearness to
    /// the source does not show that: a part may spread over the one beside it.
    fn overreach(&self, model: &Model, star: &Star, mut worst: f32) -> f32 {
        let Reference { looks, surface, .. } = model.reference;
        let mut done: SmallVec<[Chart; 4]> = SmallVec::new();
        done.extend(self.foot().map(|foot| looks.chart(foot)));
        for blade in &star.blades {
            if !done.contains(&looks.chart(blade.triangle)) {
                done.push(looks.chart(blade.triangle));
                worst = surface.overreach_squared(looks, blade.triangle, self.seat.position, worst);
            }
        }
        worst
    }

    /// The largest squared shading error of a new triangle.
    fn contrast(&mut self, method: &TwoSided, model: &Model) -> f32 {
        let looks = &model.reference.looks;
        self.contrasts.clear();
        self.contrasts.resize(self.facets.len(), 0.0);
        for (index, held) in self.all.iter().enumerate() {
            let sample = &method.samples[held.sample as usize];
            if held.area > 0.0 {
                let (_, facet, weights) = self.counterpart(index);
                let own = CornerLook::mix(
                    &looks.source_corners(model.reference.mesh, sample.triangle),
                    sample.weights(),
                );
                self.contrasts[facet] += held.area
                    * looks.contrast_squared(
                        &own,
                        &CornerLook::mix(&self.facet_looks[facet], weights),
                    );
            }
        }
        self.contrasts.iter().copied().fold(0.0, f32::max)
    }

    /// The largest squared distance between a sample and its counterpart, in any pose.
    fn straying(&mut self, method: &TwoSided, model: &Model, star: &Star) -> f32 {
        let source = model.reference.mesh;
        let Some(blade) = star.blades.first() else {
            return 0.0;
        };
        self.posed_apex
            .resize(model.deformer.pose_count(), Vec3A::ZERO);
        model.deformer.pose(
            self.seat.position,
            source.wedges[blade.wedge].part,
            self.join.row(self.join.of_blade[0]),
            &mut self.posed_apex,
        );
        let gap = |(index, held): (usize, &Held)| {
            let sample = &method.samples[held.sample as usize];
            let (_, facet, weights) = self.counterpart(index);
            let [second, third] = star.blades[facet].rim.map(|vertex| method.posed.of(vertex));
            let own = source
                .vertices_of(sample.triangle)
                .map(|vertex| model.posed_source.of(vertex));
            Posed::gap_squared(
                (own, sample.weights()),
                ([&self.posed_apex, second, third], weights),
            )
            .0
        };
        self.all.iter().enumerate().map(gap).fold(0.0, f32::max)
    }
}
