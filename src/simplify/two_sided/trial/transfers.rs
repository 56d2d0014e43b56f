//! Which triangle each sample belongs to after a collapse.

use super::Trial;
use crate::{
    appearance::{CornerLook, Posed},
    measure::closest_point,
    mesh::TriangleId,
    simplify::{
        pricing::Model,
        star::Star,
        two_sided::{Held, TwoSided},
    },
};
use glam::Vec3A;
use smallvec::SmallVec;

impl Trial {
    /// Lists where each sample goes after [`Self::verify`], by triangle, and returns the heirs.
    pub(in crate::simplify::two_sided) fn transfers(
        &self,
        star: &Star,
        transfers: &mut Vec<(TriangleId, Held)>,
    ) -> SmallVec<[TriangleId; 4]> {
        let mut places: SmallVec<[usize; 16]> = SmallVec::from_elem(0, star.blades.len());
        (0..self.all.len()).for_each(|index| places[self.counterpart(index).1] += 1);
        let mut end = transfers.len();
        for place in &mut places {
            end += std::mem::replace(place, end);
        }
        transfers.resize(end, Default::default());
        for (index, &held) in self.all.iter().enumerate() {
            let facet = self.counterpart(index).1;
            transfers[places[facet]] = (star.blades[facet].triangle, held);
            places[facet] += 1;
        }
        transfers.extend_from_slice(&self.orphans);
        self.orphans
            .chunk_by(|a, b| a.0 == b.0)
            .map(|run| run[0].0)
            .collect()
    }

    /// Hands the samples that the star would leave far behind to the nearest triangle outside it.
    pub(super) fn find_heirs(&mut self, method: &TwoSided, model: &Model, star: &Star) {
        let (mesh, looks) = (&model.mesh, &model.reference.looks);
        let middle = mesh.positions[star.ends[0]].midpoint(mesh.positions[star.ends[1]]);
        let outside = |triangle| !star.touches(mesh, triangle);
        let mut hopeless = false;
        self.all.retain(|held| {
            let sample = &method.samples[held.sample as usize];
            let point = Vec3A::from(sample.position);
            let near = star.distance_after(mesh, middle, point);
            if hopeless || near < 0.5 * self.tolerance {
                return true;
            }
            let Some((heir, distance)) = model.surroundings.nearest(mesh, point, near, outside)
            else {
                return true;
            };
            let weights = closest_point(point, mesh.corners_of(heir)).weights;
            let part = model.reference.mesh.part_of(heir);
            let shown = CornerLook::mix(
                &mesh.wedges[heir].map(|wedge| looks.corner(part, mesh.row(wedge))),
                weights,
            );
            let own = CornerLook::mix(
                &looks.source_corners(model.reference.mesh, sample.triangle),
                sample.weights(),
            );
            let posed = model
                .reference
                .mesh
                .vertices_of(sample.triangle)
                .map(|vertex| model.posed_source.of(vertex));
            let straying = Posed::gap_squared(
                (posed, sample.weights()),
                (
                    mesh.vertices[heir].map(|vertex| method.posed.of(vertex)),
                    weights,
                ),
            );
            let error = looks
                .slide_squared(sample.triangle, heir, shown.uv - own.uv)
                .max(straying.0)
                .max(distance * distance);
            if error >= near * near {
                return true;
            }
            hopeless = error > 4.0 * self.tolerance.powi(2);
            self.orphans.push((heir, Held { error, ..*held }));
            false
        });
        if hopeless {
            self.all.clear();
        }
        self.orphans.sort_by_key(|&(heir, _)| heir);
    }
}
