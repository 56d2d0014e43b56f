//! What the loop asks of a method, and what every method may read.

use super::{
    join::Seat,
    pairs::{cracked_edges, near_pairs},
    quadric::Quadric,
    quadrics::Quadrics,
    star::Star,
    surroundings::Surroundings,
    working::WorkingMesh,
};
use crate::{
    bake::{
        error::appearance::{Deformer, Posed, Reference},
        importance::Importance,
        settings::{BakeSettings, Placement, Topology},
    },
    geometry::{TriangleId, VertexId},
};
use glam::Vec3A;
use smallvec::{SmallVec, smallvec};

/// Collapses are priced in at most this many poses, and this many posed vertices in all.
const PRICED_POSES: usize = 48;
const PRICED_POSED_VERTICES: usize = 2_000_000;

/// A method. Costs are its own, but grow like lengths; the loop makes the cheapest collapses first.
pub(super) trait Pricing: Sync {
    /// The share of all edges that one pass tries. More is faster, and further from the greedy order.
    const PASS_SHARE: f32;
    /// A cost that only rounding explains, on a mesh of diagonal 1.
    const FREE_COST: f32;
    /// Whether leaf cards may grow to stand for others, which takes new positions.
    const THINS_FOLIAGE: bool = true;
    /// Memory that one thread reuses. It may hold what a plan needs until the pass ends.
    type Scratch: Default + Send;
    /// What `commit` needs beside the position.
    type Notes: Send;

    /// A quick guess, for an edge that has not been priced. Too low only costs time.
    fn estimate(&self, model: &Model, ends: [VertexId; 2]) -> f32;

    /// The cost of an error of `distance` around `ends`.
    fn cost_of_distance(&self, model: &Model, ends: [VertexId; 2], distance: f32) -> f32;

    /// Plans the collapse, or gives its cost if that is over `tolerance`.
    fn price(
        &self,
        model: &Model,
        star: &Star,
        tolerance: f32,
        scratch: &mut Self::Scratch,
    ) -> Result<Plan<Self::Notes>, f32>;

    /// What a priced edge is thought to cost once a triangle at it has changed. Infinity asks for a new estimate.
    fn cost_after_change(_cost: f32, _tolerance: f32) -> f32 {
        f32::INFINITY
    }

    /// Forgets the plans of the last pass.
    fn begin_pass(_scratch: &mut Self::Scratch) {}

    /// The triangles outside the star that take over what the collapse tears off.
    fn heirs(notes: &Self::Notes) -> &[TriangleId];

    /// Follows a collapse, after the model has.
    fn commit(
        &mut self,
        model: &Model,
        star: &Star,
        plan: &Plan<Self::Notes>,
        scratch: &Self::Scratch,
    );

    /// Follows a step in which `lost` went, and `heir` stands for it within `distance`.
    fn bequeath(&mut self, model: &Model, lost: &[TriangleId], heir: TriangleId, distance: f32);
}

pub(super) struct Plan<Notes> {
    pub seat: Seat,
    pub cost: f32,
    pub notes: Notes,
}

/// The state that all methods share.
pub(super) struct Model<'a> {
    pub reference: &'a Reference<'a>,
    pub settings: &'a BakeSettings,
    pub mesh: WorkingMesh,
    pub quadrics: Quadrics,
    pub surroundings: Surroundings,
    pub deformer: Deformer,
    /// The source's vertices, in the poses of `deformer`.
    pub posed_source: Posed,
    pub importance: Importance,
    /// Vertices that neither move nor go.
    pub locked: Vec<bool>,
    /// The source's vertices that lie across a crack from each other.
    pub first_pairs: Vec<[VertexId; 2]>,
}

impl<'a> Model<'a> {
    pub fn new(
        reference: &'a Reference<'a>,
        importance: Importance,
        settings: &'a BakeSettings,
    ) -> Self {
        let source = reference.mesh;
        let deformer = reference.deformer.strongest(
            (PRICED_POSED_VERTICES / source.positions.len().max(1)).clamp(1, PRICED_POSES),
        );
        let posed_source = deformer.pose_source(source);
        let mesh = WorkingMesh::new(source);
        let mut locked = importance.locks().to_vec();
        locked.resize(source.positions.len(), false);
        if settings.lock_border {
            for triangle in mesh.live_triangles() {
                for edge in (0..3).filter(|&edge| {
                    reference
                        .surface
                        .neighbours
                        .across(triangle, edge)
                        .is_none()
                }) {
                    locked[mesh.vertices[triangle][edge]] = true;
                    locked[mesh.vertices[triangle][(edge + 1) % 3]] = true;
                }
            }
        }
        let first_pairs = if settings.topology == Topology::Simplify {
            near_pairs(&mesh, &locked)
        } else {
            Vec::new()
        };
        let cracks = cracked_edges(&mesh, &reference.surface.neighbours, &first_pairs);
        let quadrics = Quadrics::new(reference, &posed_source, |triangle, edge| {
            cracks.contains(&(triangle, edge))
        });
        Self {
            first_pairs,
            reference,
            settings,
            mesh,
            quadrics,
            surroundings: Surroundings::default(),
            deformer,
            posed_source,
            importance,
            locked,
        }
    }

    /// What the cost of a collapse is multiplied by. It reshapes the triangles of its neighbours
    /// too, so one that matters more counts by half.
    #[inline]
    pub fn weight_of(&self, star: &Star) -> f32 {
        if self.importance.is_uniform() {
            return 1.0;
        }
        let own = self.importance.of(star.ends);
        let around = self
            .importance
            .of(star.spokes.iter().map(|spoke| spoke.vertex));
        own.max((own * around).sqrt())
    }

    /// Whether the merged vertex may go anywhere.
    pub fn places_freely(&self, ends: [VertexId; 2]) -> bool {
        self.settings.placement == Placement::Optimal
            && !ends.iter().any(|&vertex| self.locked[vertex])
    }

    /// The quadric's value at the first of [`Self::positions`], or a little above it.
    pub fn least(&self, ends: [VertexId; 2], quadric: &Quadric) -> f64 {
        if !self.places_freely(ends) {
            return self.positions(ends, quadric)[0].1;
        }
        let [a, b] = ends.map(|vertex| self.quadrics.local(self.mesh.positions[vertex]));
        quadric
            .at(quadric.minimum_near(a.midpoint(b)))
            .min(quadric.at(a))
            .min(quadric.at(b))
    }

    /// Where the placement allows the merged vertex, each with the quadric's value, least first.
    pub fn positions(&self, ends: [VertexId; 2], quadric: &Quadric) -> SmallVec<[(Vec3A, f64); 3]> {
        let [a, b] = ends.map(|vertex| self.mesh.positions[vertex]);
        let rated = |position: Vec3A| (position, quadric.at(self.quadrics.local(position)));
        let mut positions: SmallVec<[_; 3]> = match (
            ends.map(|vertex| self.locked[vertex]),
            self.settings.placement,
        ) {
            ([true, _], _) => smallvec![rated(a)],
            ([_, true], _) => smallvec![rated(b)],
            (_, Placement::Midpoint) => smallvec![rated(a.midpoint(b))],
            (_, Placement::Endpoint) => smallvec![rated(a), rated(b)],
            (_, Placement::Optimal) => {
                // A second step leaves open directions as they are, and lands on a crease exactly.
                let optimum =
                    quadric.minimum_near(quadric.minimum_near(self.quadrics.local(a.midpoint(b))));
                let optimum = self.quadrics.position(optimum);
                smallvec![rated(optimum), rated(a), rated(b)]
            }
        };
        positions.sort_by(|first, second| first.1.total_cmp(&second.1));
        positions
    }
}
