//! Thins out leaf cards. Two cards become one with the area of both, so the foliage keeps its
//! cover, after Cook and others, "Stochastic Simplification of Aggregate Detail".

use super::{pricing::Model, working::WorkingMesh};
use crate::{
    geometry::{DisjointSets, TriangleId, VertexId, closest_point},
    mesh::PartId,
};
use glam::{Vec3, Vec3A};
use smallvec::SmallVec;

/// A card is a separate, open, roughly flat piece of at most this many triangles.
const MOST_TRIANGLES: usize = 64;
/// A part is foliage from this many cards on, if its material cuts holes, and if it does not.
const LEAST_CUT_OUT_CARDS: usize = 4;
const LEAST_SOLID_CARDS: usize = 48;
/// The share of its area that a card must show from one side. A tube or a cup shows less.
const LEAST_FLATNESS: f32 = 0.7;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct CardId(u32);

struct Card {
    part: PartId,
    /// Those of the source, of which some may be dead.
    triangles: Vec<TriangleId>,
    /// The source's area that it stands for.
    area: f32,
    /// About how far that surface is from it.
    error: f32,
    alive: bool,
}

/// One card goes, and another moves and grows to stand for both.
pub(super) struct Thinning {
    pub lost: CardId,
    pub heir: CardId,
    pub moves: Vec<(VertexId, Vec3)>,
    pub error: f32,
}

#[derive(Default)]
pub(super) struct Foliage {
    cards: Vec<Card>,
    /// By vertex. Empty if there is no foliage.
    card_of: Vec<Option<CardId>>,
    /// By part.
    live_cards: Vec<usize>,
}

impl Foliage {
    /// Pieces with most of their vertices in `pairs` are a cracked surface, not cards.
    pub fn new(model: &Model, pairs: &[[VertexId; 2]]) -> Self {
        let (mesh, source) = (&model.mesh, model.reference.mesh);
        let mut pieces = DisjointSets::new(mesh.positions.len());
        for [a, b, c] in mesh
            .live_triangles()
            .map(|triangle| mesh.vertices[triangle])
        {
            pieces.join(a.index(), b.index());
            pieces.join(a.index(), c.index());
        }
        let mut sizes = vec![0; mesh.positions.len()];
        let mut by_piece: Vec<_> = mesh
            .live_triangles()
            .map(|triangle| (pieces.find(mesh.vertices[triangle][0].index()), triangle))
            .collect();
        by_piece.iter().for_each(|&(piece, _)| sizes[piece] += 1);
        by_piece.retain(|&(piece, _)| sizes[piece] <= MOST_TRIANGLES);
        by_piece.sort_unstable();
        let mut paired = vec![false; mesh.positions.len()];
        pairs
            .iter()
            .flatten()
            .for_each(|&vertex| paired[vertex] = true);

        let card = |piece: &[(usize, TriangleId)]| {
            let triangles: Vec<_> = piece.iter().map(|&(_, triangle)| triangle).collect();
            let (part, vertices) = (source.part_of(triangles[0]), vertices_of(mesh, &triangles));
            let area: f32 = triangles
                .iter()
                .map(|&triangle| source.area_of(triangle))
                .sum();
            // Back-to-back copies are turned to face one way.
            let normals = triangles.iter().map(|&triangle| source.normal_of(triangle));
            let facing = normals.fold(Vec3A::ZERO, |sum, normal| {
                sum + normal * sum.dot(normal).signum()
            });
            let is_card = area > 0.0
                && 0.5 * facing.length() >= LEAST_FLATNESS * area
                && triangles
                    .iter()
                    .all(|&triangle| source.part_of(triangle) == part)
                && vertices.iter().all(|&vertex| !model.locked[vertex])
                && 2 * vertices.iter().filter(|&&vertex| paired[vertex]).count() <= vertices.len()
                && is_open(model, &triangles);
            is_card.then_some(Card {
                part,
                triangles,
                area,
                error: 0.0,
                alive: true,
            })
        };
        let mut cards: Vec<Card> = by_piece
            .chunk_by(|a, b| a.0 == b.0)
            .filter_map(card)
            .collect();
        let mut live_cards = vec![0; source.layouts.len()];
        cards.iter().for_each(|card| live_cards[card.part] += 1);
        cards.retain(|card| {
            live_cards[card.part]
                >= if source.layouts[card.part].material.cut_out {
                    LEAST_CUT_OUT_CARDS
                } else {
                    LEAST_SOLID_CARDS
                }
        });
        let mut card_of = vec![
            None;
            if cards.is_empty() {
                0
            } else {
                mesh.positions.len()
            }
        ];
        for (index, card) in cards.iter().enumerate() {
            vertices_of(mesh, &card.triangles)
                .into_iter()
                .for_each(|vertex| card_of[vertex] = Some(CardId(index as u32)));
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

    /// The card of a vertex. The last card of a part is an ordinary piece of the mesh.
    pub fn card_at(&self, vertex: VertexId) -> Option<CardId> {
        self.card_of
            .get(vertex.index())
            .copied()
            .flatten()
            .filter(|&id| self.is_alive(id))
    }

    pub fn is_alive(&self, id: CardId) -> bool {
        self.card(id).alive && self.live_cards[self.card(id).part] > 1
    }

    pub fn triangles(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[TriangleId; 8]> {
        self.card(id)
            .triangles
            .iter()
            .copied()
            .filter(|&triangle| mesh.alive[triangle])
            .collect()
    }

    pub fn vertices(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[VertexId; 8]> {
        vertices_of(mesh, &self.triangles(mesh, id))
    }

    /// Plans to merge a card with the nearest other of its part. The larger of the two stays.
    pub fn plan(&self, model: &Model, id: CardId) -> Option<Thinning> {
        let mesh = &model.mesh;
        let is_other = |triangle: TriangleId| {
            self.card_at(mesh.vertices[triangle][0])
                .is_some_and(|other| other != id && self.card(other).part == self.card(id).part)
        };
        let (nearest, _) =
            model
                .surroundings
                .nearest(mesh, self.shape(mesh, id).0, f32::INFINITY, is_other)?;
        let other = self.card_at(mesh.vertices[nearest][0])?;
        let (lost, heir) = if self.card(id).area <= self.card(other).area {
            (id, other)
        } else {
            (other, id)
        };

        let area = self.card(lost).area + self.card(heir).area;
        let (heir_centre, heir_area) = self.shape(mesh, heir);
        let centre = heir_centre.lerp(self.shape(mesh, lost).0, self.card(lost).area / area);
        let growth = (area / heir_area).sqrt().min(2.0);
        let moved = |position: Vec3A| centre + (position - heir_centre) * growth;
        let [before_lost, before_heir] = [lost, heir].map(|id| self.facets(mesh, id));
        let after: SmallVec<[_; 8]> = before_heir
            .iter()
            .map(|corners| corners.map(moved))
            .collect();
        let before: SmallVec<[_; 16]> = before_lost.iter().chain(&before_heir).copied().collect();
        let error = [
            farthest(&before_lost, &after).hypot(self.card(lost).error),
            farthest(&before_heir, &after).hypot(self.card(heir).error),
            farthest(&after, &before).hypot(self.card(heir).error),
        ];
        let moves = self
            .vertices(mesh, heir)
            .into_iter()
            .map(|vertex| (vertex, moved(mesh.positions[vertex]).into()));
        Some(Thinning {
            lost,
            heir,
            moves: moves.collect(),
            error: error.into_iter().fold(0.0, f32::max),
        })
    }

    pub fn commit(&mut self, thinning: &Thinning) {
        let lost = &mut self.cards[thinning.lost.0 as usize];
        lost.alive = false;
        let (part, area) = (lost.part, lost.area);
        self.live_cards[part] -= 1;
        let heir = &mut self.cards[thinning.heir.0 as usize];
        heir.area += area;
        heir.error = thinning.error;
    }

    fn card(&self, id: CardId) -> &Card {
        &self.cards[id.0 as usize]
    }

    fn facets(&self, mesh: &WorkingMesh, id: CardId) -> SmallVec<[[Vec3A; 3]; 8]> {
        self.triangles(mesh, id)
            .into_iter()
            .map(|triangle| mesh.corners_of(triangle))
            .collect()
    }

    /// The card's centre and area as it is now.
    fn shape(&self, mesh: &WorkingMesh, id: CardId) -> (Vec3A, f32) {
        let facets = self.facets(mesh, id);
        let area = facets
            .iter()
            .map(|[a, b, c]| 0.5 * (b - a).cross(c - a).length())
            .sum();
        (
            facets.iter().flatten().sum::<Vec3A>() / (3 * facets.len()) as f32,
            area,
        )
    }
}

/// Whether a piece has an open edge, or is a sheet with its own back.
fn is_open(model: &Model, triangles: &[TriangleId]) -> bool {
    let sorted = |triangle: TriangleId| {
        let mut vertices = model.mesh.vertices[triangle];
        vertices.sort_unstable();
        vertices
    };
    let source = model.reference.mesh;
    triangles.iter().any(|&triangle| {
        (0..3).any(|edge| {
            model
                .reference
                .surface
                .neighbours
                .across(triangle, edge)
                .is_none_or(|(other, _)| {
                    let facing = [triangle, other]
                        .map(|triangle| source.normal_of(triangle).normalize_or_zero());
                    sorted(other) == sorted(triangle) || facing[0].dot(facing[1]) < -0.999
                })
        })
    })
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

/// The largest distance from a corner of `from` to the triangles of `to`.
fn farthest(from: &[[Vec3A; 3]], to: &[[Vec3A; 3]]) -> f32 {
    let distance = |&point: &Vec3A| {
        to.iter()
            .map(|&corners| closest_point(point, corners).distance_squared)
            .fold(f32::INFINITY, f32::min)
    };
    from.iter()
        .flatten()
        .map(distance)
        .fold(0.0, f32::max)
        .sqrt()
}
