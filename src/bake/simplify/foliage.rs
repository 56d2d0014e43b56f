//! Thins out leaf cards. Two cards become one with the area of both, so the foliage keeps its
//! coverage, after Cook and others, "Stochastic Simplification of Aggregate Detail".
//!
//! A card is a small connected component that is open and roughly flat, in a part with many such.

use super::{state::SimplifyState, working_mesh::WorkingMesh};
use crate::{
    geometry::{DisjointSets, TriangleId, VertexId, closest_point},
    mesh::PartId,
};
use glam::{Vec3, Vec3A};
use smallvec::SmallVec;

const MAX_CARD_TRIANGLES: usize = 64;
/// A part is foliage from this many cards on, if its material has an alpha mask.
const MIN_MASKED_CARDS: usize = 4;
/// The same, if it has none.
const MIN_OPAQUE_CARDS: usize = 48;
/// The fraction of its area that a card must show from one side. A tube or a cup shows less.
const MIN_FLATNESS: f32 = 0.7;
/// In one step, a card's width grows by at most this factor.
const MAX_GROWTH: f32 = 2.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct CardId(u32);

struct Card {
    part: PartId,
    /// Those that it started with. Edge collapses may have removed some.
    triangles: Vec<TriangleId>,
    /// The area of the source that it stands for.
    area: f32,
    /// About how far that surface is from it.
    error: f32,
    alive: bool,
}

/// A planned step: one card goes, and another moves and grows to stand for both.
pub(super) struct Thinning {
    pub removed: CardId,
    pub kept: CardId,
    /// The new position of each vertex of the kept card.
    pub moves: Vec<(VertexId, Vec3)>,
    /// The kept card's accumulated error after the step, as a distance.
    pub error: f32,
}

#[derive(Default)]
pub(super) struct Foliage {
    cards: Vec<Card>,
    /// By vertex. Empty if there is no foliage.
    card_of: Vec<Option<CardId>>,
    /// By part: how many cards are left.
    live_cards: Vec<usize>,
}

impl Foliage {
    /// Finds the cards.
    pub fn new(state: &SimplifyState, virtual_edges: &[[VertexId; 2]]) -> Self {
        let (mesh, source) = (&state.mesh, state.reference.mesh);
        let mut on_virtual_edge = vec![false; mesh.positions.len()];
        for &vertex in virtual_edges.as_flattened() {
            on_virtual_edge[vertex] = true;
        }
        let mut cards: Vec<Card> = small_components(mesh)
            .chunk_by(|a, b| a.0 == b.0)
            .map(|component| component.iter().map(|&(_, triangle)| triangle).collect())
            .filter_map(|triangles| Card::recognize(state, triangles, &on_virtual_edge))
            .collect();

        let mut live_cards = vec![0; source.layouts.len()];
        for card in &cards {
            live_cards[card.part] += 1;
        }
        cards.retain(|card| {
            let min_cards = if source.layouts[card.part].material.cut_out {
                MIN_MASKED_CARDS
            } else {
                MIN_OPAQUE_CARDS
            };
            live_cards[card.part] >= min_cards
        });
        if cards.is_empty() {
            return Self::default();
        }

        let mut card_of = vec![None; mesh.positions.len()];
        for (index, card) in cards.iter().enumerate() {
            for vertex in vertices_of(mesh, &card.triangles) {
                card_of[vertex] = Some(CardId(index as u32));
            }
        }
        Self {
            cards,
            card_of,
            live_cards,
        }
    }

    pub fn cards(&self) -> impl Iterator<Item = CardId> + use<> {
        (0..self.cards.len() as u32).map(CardId)
    }

    /// The card of a vertex, if it [can be thinned](Self::can_thin).
    pub fn card_at(&self, vertex: VertexId) -> Option<CardId> {
        let card = (*self.card_of.get(vertex.index())?)?;
        self.can_thin(card).then_some(card)
    }

    /// Whether either vertex is on a card.
    pub fn touches(&self, ends: [VertexId; 2]) -> bool {
        ends.iter().any(|&vertex| self.card_at(vertex).is_some())
    }

    /// Whether a card is left, and is not the last of its part. The last one is ordinary geometry.
    pub fn can_thin(&self, id: CardId) -> bool {
        let card = self.card(id);
        card.alive && self.live_cards[card.part] > 1
    }

    /// The card's live triangles.
    pub fn triangles(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[TriangleId; 8]> {
        let triangles = self.card(id).triangles.iter().copied();
        triangles.filter(|&triangle| mesh.alive[triangle]).collect()
    }

    pub fn vertices(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[VertexId; 8]> {
        vertices_of(mesh, &self.triangles(mesh, id))
    }

    /// Plans to merge a card with the nearest other of its part. The larger of the two is kept.
    pub fn plan(&self, state: &SimplifyState, id: CardId) -> Option<Thinning> {
        let mesh = &state.mesh;
        let card_with = |triangle: TriangleId| self.card_at(mesh.vertices[triangle][0]);
        let is_partner = |triangle| {
            card_with(triangle)
                .is_some_and(|other| other != id && self.card(other).part == self.card(id).part)
        };
        let (own_center, _) = center_and_area(&self.corners(mesh, id));
        let (nearest, _) =
            state
                .nearest_surface
                .nearest(mesh, own_center, f32::INFINITY, is_partner)?;
        let other = card_with(nearest)?;
        let (removed, kept) = if self.card(id).area <= self.card(other).area {
            (id, other)
        } else {
            (other, id)
        };

        // The kept card moves to the area-weighted center of both, and grows to their summed area.
        let [removed_before, kept_before] = [removed, kept].map(|id| self.corners(mesh, id));
        let (removed_center, _) = center_and_area(&removed_before);
        let (kept_center, kept_area) = center_and_area(&kept_before);
        let area = self.card(removed).area + self.card(kept).area;
        let center = kept_center.lerp(removed_center, self.card(removed).area / area);
        let growth = (area / kept_area).sqrt().min(MAX_GROWTH);
        let moved = |position: Vec3A| center + (position - kept_center) * growth;

        // The two-sided distance of this step, added in quadrature to that of the earlier ones.
        let before: SmallVec<[_; 16]> =
            removed_before.iter().chain(&kept_before).copied().collect();
        let after: SmallVec<[_; 8]> = kept_before
            .iter()
            .map(|corners| corners.map(moved))
            .collect();
        let errors = [
            max_corner_distance(&removed_before, &after).hypot(self.card(removed).error),
            max_corner_distance(&kept_before, &after).hypot(self.card(kept).error),
            max_corner_distance(&after, &before).hypot(self.card(kept).error),
        ];
        let moves = self
            .vertices(mesh, kept)
            .into_iter()
            .map(|vertex| (vertex, moved(mesh.positions[vertex]).into()));
        Some(Thinning {
            removed,
            kept,
            moves: moves.collect(),
            error: errors.into_iter().fold(0.0, f32::max),
        })
    }

    pub fn commit(&mut self, thinning: &Thinning) {
        debug_assert!(self.can_thin(thinning.removed) && self.can_thin(thinning.kept));
        let removed = &mut self.cards[thinning.removed.0 as usize];
        removed.alive = false;
        self.live_cards[removed.part] -= 1;
        let removed_area = removed.area;
        let kept = &mut self.cards[thinning.kept.0 as usize];
        kept.area += removed_area;
        kept.error = thinning.error;
    }

    fn card(&self, id: CardId) -> &Card {
        &self.cards[id.0 as usize]
    }

    /// The corners of each of the card's live triangles.
    fn corners(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[[Vec3A; 3]; 8]> {
        self.triangles(mesh, id)
            .into_iter()
            .map(|triangle| mesh.corners_of(triangle))
            .collect()
    }
}

impl Card {
    /// The card that a small connected component forms, if it has a card's shape.
    fn recognize(
        state: &SimplifyState,
        triangles: Vec<TriangleId>,
        on_virtual_edge: &[bool],
    ) -> Option<Self> {
        let source = state.reference.mesh;
        let part = source.part_of(triangles[0]);
        let vertices = vertices_of(&state.mesh, &triangles);
        let area: f32 = triangles
            .iter()
            .map(|&triangle| source.area_of(triangle))
            .sum();
        // Back-to-back copies are turned to face one way.
        let normals = triangles
            .iter()
            .map(|&triangle| source.area_normal_of(triangle));
        let normal_sum = normals.fold(Vec3A::ZERO, |sum, normal| {
            sum + normal * sum.dot(normal).signum()
        });
        // With most of its vertices on virtual edges, it is a piece of a cracked surface.
        let paired = vertices.iter().filter(|&&vertex| on_virtual_edge[vertex]);
        let is_card = area > 0.0
            && 0.5 * normal_sum.length() >= MIN_FLATNESS * area
            && triangles
                .iter()
                .all(|&triangle| source.part_of(triangle) == part)
            && vertices.iter().all(|&vertex| !state.is_locked(vertex))
            && 2 * paired.count() <= vertices.len()
            && is_open(state, &triangles);
        is_card.then_some(Self {
            part,
            triangles,
            area,
            error: 0.0,
            alive: true,
        })
    }
}

/// The triangles of the connected components that are small enough for a card, each with a number
/// for its component, and sorted by that.
fn small_components(mesh: &WorkingMesh) -> Vec<(usize, TriangleId)> {
    let mut components = DisjointSets::new(mesh.positions.len());
    for triangle in mesh.live_triangles() {
        let [a, b, c] = mesh.vertices[triangle];
        components.union(a.index(), b.index());
        components.union(a.index(), c.index());
    }
    let mut sizes = vec![0; mesh.positions.len()];
    let mut triangles = Vec::with_capacity(mesh.triangle_count);
    for triangle in mesh.live_triangles() {
        let component = components.find(mesh.vertices[triangle][0].index());
        sizes[component] += 1;
        triangles.push((component, triangle));
    }
    triangles.retain(|&(component, _)| sizes[component] <= MAX_CARD_TRIANGLES);
    triangles.sort_unstable();
    triangles
}

/// Whether a component has a border edge, or is a sheet with its own back faces.
fn is_open(state: &SimplifyState, triangles: &[TriangleId]) -> bool {
    let (source, adjacency) = (state.reference.mesh, &state.reference.surface.adjacency);
    let sorted_vertices = |triangle: TriangleId| {
        let mut vertices = state.mesh.vertices[triangle];
        vertices.sort_unstable();
        vertices
    };
    let normal = |triangle| source.area_normal_of(triangle).normalize_or_zero();
    let is_open_edge = |triangle, edge| match adjacency.across(triangle, edge) {
        None => true,
        Some((other, _)) => {
            sorted_vertices(other) == sorted_vertices(triangle)
                || normal(triangle).dot(normal(other)) < -0.999
        }
    };
    triangles
        .iter()
        .any(|&triangle| (0..3).any(|edge| is_open_edge(triangle, edge)))
}

fn vertices_of(mesh: &WorkingMesh, triangles: &[TriangleId]) -> SmallVec<[VertexId; 8]> {
    let mut vertices: SmallVec<[_; 8]> = triangles
        .iter()
        .flat_map(|&triangle| mesh.vertices[triangle])
        .collect();
    vertices.sort_unstable();
    vertices.dedup();
    vertices
}

/// The mean of the triangles' corners, and their total area.
fn center_and_area(triangles: &[[Vec3A; 3]]) -> (Vec3A, f32) {
    let center = triangles.iter().flatten().sum::<Vec3A>() / (3 * triangles.len()) as f32;
    let area = triangles
        .iter()
        .map(|[a, b, c]| 0.5 * (b - a).cross(c - a).length())
        .sum();
    (center, area)
}

/// The largest distance from a corner of `from` to the triangles of `to`.
fn max_corner_distance(from: &[[Vec3A; 3]], to: &[[Vec3A; 3]]) -> f32 {
    let distance_squared = |&point: &Vec3A| {
        to.iter()
            .map(|&corners| closest_point(point, corners).distance_squared)
            .fold(f32::INFINITY, f32::min)
    };
    from.iter()
        .flatten()
        .map(distance_squared)
        .fold(0.0, f32::max)
        .sqrt()
}
