//! Thins out leaf cards. Two cards become one with the area that both cover, so the foliage keeps its
//! coverage, after Cook and others, "Stochastic Simplification of Aggregate Detail".
//!
//! In a piece of foliage each connected component is a card. `split` has told them from solids.

use super::{state::SimplifyState, working_mesh::WorkingMesh};
use crate::{
    bake::{error::image::Content, importance::TextureSampler},
    geometry::{TriangleId, VertexId, area_normal, sample_barycentric},
    mesh::{PartId, SourceMesh, WeldedMesh},
};
use glam::{Vec3, Vec3A};
use smallvec::SmallVec;
use std::iter::repeat_n;

/// A card that faces another way than the one that replaces it covers other pixels. That counts as a
/// distance of this many times its width, times the sine of the angle.
const TURN_WEIGHT: f32 = 0.7;
/// The same for the change of outline, which every merge has.
const OUTLINE_WEIGHT: f32 = 0.5;
/// A factor on how much two merged cards are taken to have covered each other.
const OVERLAP: f32 = 2.4;
/// In one step, a card's width grows by at most this factor.
const MAX_GROWTH: f32 = 2.0;
/// Alpha masks are sampled at least this often in all.
const OPACITY_SAMPLES: usize = 4096;
/// The opacity of a card with no mask here. The game may still give it one.
const UNKNOWN_OPACITY: f32 = 0.5;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct CardId(u32);

struct Card {
    part: PartId,
    /// Those that it started with. Edge collapses may have removed some.
    triangles: Vec<TriangleId>,
    /// The area that it needs to cover as much as the cards that it stands for.
    area: f32,
    center: Vec3A,
    normal: Vec3A,
    /// About how far coverage has moved for it to stand for that area.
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
    /// The kept card's new center and area.
    center: Vec3A,
    area: f32,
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
    /// In foliage each component becomes a card, unless it is locked. A solid has none.
    pub fn new(state: &SimplifyState) -> Self {
        if state.constraints.content == Content::Solid {
            return Self::default();
        }
        let (mesh, source) = (&state.mesh, state.reference.mesh);
        let components = mesh.components();
        let component_of = |triangle: &TriangleId| components.of(mesh.vertices[*triangle][0]);
        let mut triangles: Vec<_> = mesh.live_triangles().collect();
        triangles.sort_by_key(component_of);
        let mut foliage = Self {
            cards: Vec::new(),
            card_of: vec![None; mesh.positions.len()],
            live_cards: vec![0; source.layouts.len()],
        };
        for triangles in triangles.chunk_by(|a, b| component_of(a) == component_of(b)) {
            let vertices = mesh.vertices_of_all(triangles);
            if vertices.iter().any(|&vertex| state.is_locked(vertex)) {
                continue;
            }
            for vertex in vertices {
                foliage.card_of[vertex] = Some(CardId(foliage.cards.len() as u32));
            }
            let corners: Vec<_> = triangles.iter().map(|&it| mesh.corners_of(it)).collect();
            let (center, area) = center_and_area(&corners);
            let normals = corners.into_iter().map(area_normal);
            let normal = normals.fold(Vec3A::ZERO, |sum, normal| {
                sum + normal * sum.dot(normal).signum()
            });
            let part = source.part_of(triangles[0]);
            foliage.live_cards[part] += 1;
            foliage.cards.push(Card {
                part,
                triangles: triangles.to_vec(),
                area,
                center,
                normal: normal.normalize_or_zero(),
                error: 0.0,
                alive: true,
            });
        }
        foliage
    }

    pub fn cards(&self) -> impl Iterator<Item = CardId> + use<> {
        (0..self.cards.len() as u32).map(CardId)
    }

    /// The card of a vertex, if it [can be thinned](Self::can_thin).
    pub fn card_at(&self, vertex: VertexId) -> Option<CardId> {
        let card = (*self.card_of.get(vertex.index())?)?;
        self.can_thin(card).then_some(card)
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

    pub fn vertices(&self, mesh: &WorkingMesh, id: CardId) -> Vec<VertexId> {
        mesh.vertices_of_all(&self.triangles(mesh, id))
    }

    /// Plans to merge a card with the other of its part that is most like it in place and direction.
    /// The larger of the two is kept.
    pub fn plan(&self, state: &SimplifyState, id: CardId) -> Option<Thinning> {
        let (mesh, own) = (&state.mesh, self.card(id));
        let own_vertex = mesh.vertices[*self.triangles(mesh, id).first()?][0];
        let card_with = |triangle: TriangleId| {
            let vertex = mesh.vertices[triangle][0];
            self.card_at(vertex)
                .filter(|_| state.are_in_one_group([own_vertex, vertex]))
        };
        let difference_squared = |triangle| match card_with(triangle) {
            Some(other) if other != id && self.card(other).part == own.part => {
                own.difference_squared(self.card(other))
            }
            _ => f32::INFINITY,
        };
        let (nearest, difference_squared) =
            state
                .nearest_surface
                .smallest(mesh, own.center, f32::INFINITY, difference_squared)?;
        let other = card_with(nearest)?;
        let (removed, kept) = if self.card(id).area <= self.card(other).area {
            (id, other)
        } else {
            (other, id)
        };

        // The kept card moves to the area-weighted center of both, and grows to their summed area.
        let (gone, stays) = (self.card(removed), self.card(kept));
        let (kept_center, kept_area) = center_and_area(&self.corners(mesh, kept));
        let hidden = state.constraints.opacities[gone.part] * gone.overlap(stays);
        let area = stays.area + gone.area * (1.0 - hidden).max(0.0);
        let share = gone.area / (gone.area + stays.area);
        let center = kept_center.lerp(gone.center, share);
        let growth = (area / kept_area).sqrt().min(MAX_GROWTH);
        let moved = |position: Vec3A| center + (position - kept_center) * growth;

        // Even in one place, two cards do not have the outline of one. Earlier steps add in quadrature.
        let step_squared = 2.0 * share * difference_squared + OUTLINE_WEIGHT.powi(2) * gone.area;
        let error = (step_squared + gone.error.max(stays.error).powi(2)).sqrt();
        let moves = self
            .vertices(mesh, kept)
            .into_iter()
            .map(|vertex| (vertex, moved(mesh.positions[vertex]).into()));
        Some(Thinning {
            removed,
            kept,
            moves: moves.collect(),
            error,
            center,
            area,
        })
    }

    pub fn commit(&mut self, thinning: &Thinning) {
        debug_assert!(self.can_thin(thinning.removed) && self.can_thin(thinning.kept));
        let removed = &mut self.cards[thinning.removed.0 as usize];
        removed.alive = false;
        self.live_cards[removed.part] -= 1;
        let kept = &mut self.cards[thinning.kept.0 as usize];
        kept.area = thinning.area;
        kept.error = thinning.error;
        kept.center = thinning.center;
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
    /// About how much of it lies before or behind a larger card, averaged over all directions of view.
    fn overlap(&self, larger: &Self) -> f32 {
        let nearness = 1.0 - self.center.distance(larger.center) / larger.area.sqrt();
        let alignment = 0.5 + 0.5 * self.normal.dot(larger.normal).powi(2);
        OVERLAP * nearness.max(0.0) * alignment
    }

    /// The square of how far coverage moves if one stands for the other. It is at least that of their distance.
    fn difference_squared(&self, other: &Self) -> f32 {
        let sine_squared = self.normal.cross(other.normal).length_squared();
        self.center.distance_squared(other.center)
            + TURN_WEIGHT.powi(2) * self.area.min(other.area) * sine_squared
    }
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

/// For each part, the fraction of its cards that their alpha mask leaves.
pub(super) fn opacities(mesh: &WeldedMesh, source: &SourceMesh) -> Vec<f32> {
    let masks = TextureSampler::from_cutouts(mesh, source);
    let samples_each = OPACITY_SAMPLES.div_ceil(mesh.triangles.len().max(1));
    let mut sums = vec![(0.0, 0.0); mesh.layouts.len()];
    for (index, triangle) in mesh
        .triangle_ids()
        .flat_map(|it| repeat_n(it, samples_each))
        .enumerate()
    {
        let (part, area) = (mesh.part_of(triangle), mesh.area_of(triangle));
        let opacity = match masks.sample(triangle, sample_barycentric(index)) {
            Some(texel) => f32::from(texel.w >= 0.5),
            None => UNKNOWN_OPACITY,
        };
        sums[part].0 += opacity * area;
        sums[part].1 += area;
    }
    let mean = |(sum, area): (f32, f32)| sum / area.max(f32::MIN_POSITIVE);
    sums.into_iter().map(mean).collect()
}
