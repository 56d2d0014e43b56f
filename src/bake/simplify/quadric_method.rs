//! The `Quadric` method, after Kry's slides on Garland and Heckbert: a collapse costs the
//! area-weighted squared distance to the source's planes, plus the same for its attributes.

use super::{
    legality::flip_size,
    pricing::{Model, Plan, Pricing},
    quadric::Quadric,
    star::Star,
};
use crate::geometry::{TriangleId, VertexId};
use smallvec::SmallVec;

pub(super) struct QuadricMethod {
    /// For each vertex, how far away the vanished surface is that its triangles stand for.
    debts: Vec<f32>,
}

/// What a collapse tears off.
#[derive(Default)]
pub(super) struct Tear {
    heirs: SmallVec<[TriangleId; 4]>,
    pub distance: f32,
}

impl QuadricMethod {
    pub fn new(model: &Model) -> Self {
        Self {
            debts: vec![0.0; model.mesh.positions.len()],
        }
    }

    /// Planes do not notice a flap or a part that goes, so its corners and centres are measured against what is left.
    pub fn tear(&self, model: &Model, star: &Star, position: glam::Vec3A) -> Tear {
        let mut tear = Tear::default();
        if !star.tears() {
            return tear;
        }
        let mesh = &model.mesh;
        let loose = star
            .spokes
            .iter()
            .filter(|spoke| spoke.triangles_after() == 0)
            .map(|spoke| spoke.vertex);
        let corners = loose
            .chain(star.ends)
            .map(|vertex| (mesh.positions[vertex], vertex));
        let centre = |&triangle: &TriangleId| {
            (
                mesh.corners_of(triangle).into_iter().sum::<glam::Vec3A>() / 3.0,
                star.ends[0],
            )
        };
        for (point, vertex) in corners.chain(star.dying.iter().map(centre)) {
            let near = star.distance_after(mesh, position, point);
            let heir = model
                .surroundings
                .nearest(mesh, point, near, |triangle| !star.touches(mesh, triangle));
            tear.heirs.extend(heir.map(|(triangle, _)| triangle));
            tear.distance = tear
                .distance
                .max(heir.map_or(near, |(_, distance)| distance) + self.debts[vertex]);
        }
        tear
    }

    fn inherit(&mut self, model: &Model, heir: TriangleId, distance: f32) {
        for vertex in model.mesh.vertices[heir] {
            self.debts[vertex] = self.debts[vertex].max(distance);
        }
    }
}

/// The whole quadric of a collapse, and its area.
pub(super) fn quadric(model: &Model, ends: [VertexId; 2]) -> (Quadric, f64) {
    let merged = model.quadrics.merged(&model.mesh, ends);
    // The shading integral is a squared error already, and is weighted by a triangle's area like the others.
    let looks = merged
        .looks
        .map(|looks| looks.slide + looks.shade * (0.125 * merged.area));
    (
        looks.map_or(merged.planes, |looks| merged.planes + looks),
        merged.area,
    )
}

/// The integral is a length to the fourth.
pub(super) fn cost(integral: f64) -> f32 {
    integral.sqrt().sqrt() as f32
}

impl Pricing for QuadricMethod {
    const PASS_SHARE: f32 = 0.06;
    const FREE_COST: f32 = 3e-4;
    type Scratch = ();
    type Notes = Tear;

    fn estimate(&self, model: &Model, ends: [VertexId; 2]) -> f32 {
        cost(model.least(ends, &quadric(model, ends).0))
    }

    fn cost_of_distance(&self, model: &Model, ends: [VertexId; 2], distance: f32) -> f32 {
        // However small a part is, what it leaves behind counts over a patch as wide as the distance.
        let squared = f64::from(distance).powi(2);
        cost(squared * quadric(model, ends).1.max(squared))
    }

    fn price(
        &self,
        model: &Model,
        star: &Star,
        tolerance: f32,
        _: &mut (),
    ) -> Result<Plan<Tear>, f32> {
        let mut least = f32::INFINITY;
        for (position, integral) in model.positions(star.ends, &quadric(model, star.ends).0) {
            if cost(integral) >= least {
                break;
            }
            let notes = self.tear(model, star, position);
            let spoiled = flip_size(&model.mesh, star, position).max(notes.distance);
            let floor = if spoiled > 0.0 {
                self.cost_of_distance(model, star.ends, spoiled)
            } else {
                0.0
            };
            let cost = cost(integral).max(floor);
            if cost <= tolerance {
                return Ok(Plan {
                    seat: position.into(),
                    cost,
                    notes,
                });
            }
            least = least.min(cost);
        }
        Err(least)
    }

    fn heirs(notes: &Tear) -> &[TriangleId] {
        &notes.heirs
    }

    fn commit(&mut self, model: &Model, star: &Star, plan: &Plan<Tear>, _: &()) {
        let debt = star.ends.iter().fold(plan.notes.distance, |debt, &vertex| {
            debt.max(self.debts[vertex])
        });
        self.debts[star.ends[0]] = debt;
        for &heir in &plan.notes.heirs {
            self.inherit(model, heir, plan.notes.distance);
        }
    }

    fn bequeath(&mut self, model: &Model, _: &[TriangleId], heir: TriangleId, distance: f32) {
        self.inherit(model, heir, distance);
    }
}
