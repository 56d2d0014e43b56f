//! The state that all methods share, and the positions that they may give a merged vertex.

use super::{
    SimplifyScope,
    nearest_surface::NearestSurface,
    one_ring::OneRing,
    quadrics::{Quadric, VertexQuadrics},
    self_intersection::SelfIntersectionTest,
    virtual_edges::{crack_edges, find_virtual_edges},
    working_mesh::WorkingMesh,
};
use crate::{
    bake::{
        error::{
            appearance::{Deformer, PosedVertices, SourceReference},
            image::Content,
        },
        importance::Importance,
        settings::{BakeSettings, Placement, Topology},
    },
    geometry::VertexId,
};
use glam::Vec3A;
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

/// Costs take at most this many poses into account.
const MAX_POSES: usize = 48;
/// A large mesh gets fewer poses, so that vertices times poses stays under this.
const MAX_POSED_VERTICES: usize = 2_000_000;

/// What the caller asks of one run of the simplifier, in the ids of the mesh that it runs on.
pub(super) struct Constraints {
    /// By vertex: whether it must neither move nor merge away.
    pub locked: Vec<bool>,
    /// By vertex: its group in the current round, or one of them if it is locked. Empty if there are no rounds.
    pub groups: Vec<u32>,
    /// The edges of triangles outside the subset that join two of its vertices, in both directions.
    pub outside_edges: FxHashSet<[VertexId; 2]>,
    /// By vertex: a factor on the cost of its collapses. Empty if there are no importance marks.
    importance: Vec<f32>,
    target_triangles: usize,
    pub content: Content,
    /// See [`SimplifyScope::is_chunk`].
    pub is_chunk: bool,
    /// By part: the fraction of a leaf card that its alpha mask leaves. Empty for a solid.
    pub opacities: Vec<f32>,
}

impl Constraints {
    /// `vertices` has the id in `importance` of each vertex of the mesh to simplify.
    pub fn new(
        importance: &Importance,
        vertices: impl ExactSizeIterator<Item = VertexId>,
        scope: &SimplifyScope,
    ) -> Self {
        let mut locked = vec![false; vertices.len()];
        let mut weights = Vec::new();
        if !importance.is_uniform() {
            for (is_locked, vertex) in locked.iter_mut().zip(vertices) {
                *is_locked = importance.locks()[vertex];
                weights.push(importance.max_weight([vertex]));
            }
        }
        Self {
            locked,
            groups: Vec::new(),
            outside_edges: FxHashSet::default(),
            importance: weights,
            target_triangles: scope.target_triangles,
            content: scope.content,
            is_chunk: scope.is_chunk,
            opacities: Vec::new(),
        }
    }

    /// The weights and all the locks, as if marks had made them.
    pub fn into_importance(self) -> Importance {
        Importance::from_vertices(self.importance, self.locked)
    }
}

/// The mesh as it is now, and what has been accumulated about it. Only the recorder changes the mesh.
pub(super) struct SimplifyState<'a> {
    /// The mesh before any collapse.
    pub reference: &'a SourceReference<'a>,
    pub settings: &'a BakeSettings,
    pub constraints: Constraints,
    pub mesh: WorkingMesh,
    pub quadrics: VertexQuadrics,
    pub nearest_surface: NearestSurface,
    /// Present only with `avoid_self_intersection`.
    pub self_intersection: Option<SelfIntersectionTest>,
    pub deformer: Deformer,
    /// The source's vertices, in the poses of `deformer`.
    pub posed_source: PosedVertices,
    /// The virtual edges that the collapse loop starts with. Empty if topology is preserved, and in foliage.
    pub virtual_edges: Vec<[VertexId; 2]>,
}

impl<'a> SimplifyState<'a> {
    pub fn new(
        reference: &'a SourceReference<'a>,
        settings: &'a BakeSettings,
        mut constraints: Constraints,
    ) -> Self {
        let source = reference.mesh;
        let adjacency = &reference.surface.adjacency;
        debug_assert_eq!(constraints.locked.len(), source.positions.len());
        let pose_count = (MAX_POSED_VERTICES / source.positions.len().max(1)).clamp(1, MAX_POSES);
        let deformer = reference.deformer.condensed(pose_count);
        let posed_source = deformer.pose_source(source);
        let mesh = WorkingMesh::new(source);
        if settings.lock_border {
            for triangle in mesh.live_triangles() {
                for edge in (0..3).filter(|&edge| adjacency.across(triangle, edge).is_none()) {
                    for vertex in mesh.edge_ends(triangle, edge) {
                        constraints.locked[vertex] = true;
                    }
                }
            }
        }
        let virtual_edges = match may_join_components(settings, &constraints) {
            true => find_virtual_edges(
                &mesh,
                &mesh.components(),
                &constraints.locked,
                settings.avoid_self_intersection,
            ),
            false => Vec::new(),
        };
        let cracks = crack_edges(&mesh, adjacency, &virtual_edges);
        let quadrics = VertexQuadrics::new(reference, &posed_source, |triangle, edge| {
            cracks.contains(&(triangle, edge))
        });
        Self {
            self_intersection: settings
                .avoid_self_intersection
                .then(|| SelfIntersectionTest::new(&mesh)),
            reference,
            settings,
            constraints,
            mesh,
            quadrics,
            nearest_surface: NearestSurface::default(),
            deformer,
            posed_source,
            virtual_edges,
        }
    }

    #[inline]
    pub fn is_locked(&self, vertex: VertexId) -> bool {
        self.constraints.locked[vertex]
    }

    /// Whether one step may involve both. A group must not count on another, which may be drawn at any detail.
    #[inline]
    pub fn are_in_one_group(&self, [a, b]: [VertexId; 2]) -> bool {
        let groups = &self.constraints.groups;
        groups.is_empty() || groups[a] == groups[b] || self.is_locked(a) || self.is_locked(b)
    }

    /// Whether there may be virtual edges and prunings.
    pub fn may_join_components(&self) -> bool {
        may_join_components(self.settings, &self.constraints)
    }

    /// The triangles that are left. A chunk counts as the large mesh that it is part of.
    pub fn density(&self) -> usize {
        match self.constraints.is_chunk {
            true => usize::MAX,
            false => self.mesh.triangle_count,
        }
    }

    pub fn has_reached_target(&self) -> bool {
        self.mesh.triangle_count <= self.constraints.target_triangles
    }

    #[inline]
    pub fn has_uniform_importance(&self) -> bool {
        self.constraints.importance.is_empty()
    }

    /// The largest importance among some vertices.
    #[inline]
    pub fn importance_of(&self, vertices: impl IntoIterator<Item = VertexId>) -> f32 {
        if self.has_uniform_importance() {
            return 1.0;
        }
        let weights = vertices
            .into_iter()
            .map(|vertex| self.constraints.importance[vertex]);
        weights.reduce(f32::max).unwrap_or(1.0)
    }

    /// Gives the first end the importance of both, since it now stands for the surface of both.
    pub fn merge_importance(&mut self, ends: [VertexId; 2]) {
        if !self.has_uniform_importance() {
            self.constraints.importance[ends[0]] = self.importance_of(ends);
        }
    }

    /// The factor on a collapse's cost. A collapse also reshapes the triangles of its neighbors, so
    /// a more important neighbor raises the factor to the geometric mean of the two.
    #[inline]
    pub fn collapse_weight(&self, ring: &OneRing) -> f32 {
        if self.has_uniform_importance() {
            return 1.0;
        }
        let own = self.importance_of(ring.ends);
        let around = self.importance_of(ring.neighbors.iter().map(|neighbor| neighbor.vertex));
        own.max((own * around).sqrt())
    }

    /// Whether the merged vertex may go anywhere.
    pub fn places_freely(&self, ends: [VertexId; 2]) -> bool {
        self.settings.placement == Placement::Optimal
            && !ends.iter().any(|&vertex| self.is_locked(vertex))
    }

    /// The quadric's value at the best of [`Self::candidate_positions`], or a little more. This is
    /// quicker than listing them.
    pub fn min_quadric_error(&self, ends: [VertexId; 2], quadric: &Quadric) -> f64 {
        if !self.places_freely(ends) {
            return self.candidate_positions(ends, quadric)[0].1;
        }
        let [a, b] = ends.map(|vertex| self.quadrics.to_local(self.mesh.positions[vertex]));
        quadric
            .at(quadric.minimum_near(a.midpoint(b)))
            .min(quadric.at(a))
            .min(quadric.at(b))
    }

    /// Where the locks and the placement setting allow the merged vertex. Each position comes with
    /// the quadric's value there, and the lowest comes first.
    pub fn candidate_positions(
        &self,
        ends: [VertexId; 2],
        quadric: &Quadric,
    ) -> SmallVec<[(Vec3A, f64); 3]> {
        let [a, b] = ends.map(|vertex| self.mesh.positions[vertex]);
        let rated = |position: Vec3A| (position, quadric.at(self.quadrics.to_local(position)));
        let locked = ends.map(|vertex| self.is_locked(vertex));
        let mut positions: SmallVec<[_; 3]> = match (locked, self.settings.placement) {
            ([true, _], _) => smallvec![rated(a)],
            ([_, true], _) => smallvec![rated(b)],
            (_, Placement::Midpoint) => smallvec![rated(a.midpoint(b))],
            (_, Placement::Endpoint) => smallvec![rated(a), rated(b)],
            (_, Placement::Optimal) => {
                // Solving twice removes nearly all the bias of the regularization, so the vertex
                // lands on a crease. Unconstrained directions still keep the midpoint's value.
                let midpoint = self.quadrics.to_local(a.midpoint(b));
                let optimum = quadric.minimum_near(quadric.minimum_near(midpoint));
                smallvec![
                    rated(self.quadrics.to_position(optimum)),
                    rated(a),
                    rated(b)
                ]
            }
        };
        positions.sort_by(|first, second| first.1.total_cmp(&second.1));
        positions
    }
}

fn may_join_components(settings: &BakeSettings, constraints: &Constraints) -> bool {
    settings.topology == Topology::Simplify && constraints.content == Content::Solid
}
