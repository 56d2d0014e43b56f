//! Tells leaf cards from solid surfaces.
//!
//! Foliage is not held to the pixel error, so in doubt a component is solid. A card is small, open and
//! roughly flat. It is one of many in its part, of about their size, and they face every way.

use super::Component;
use crate::{
    geometry::{Bounds, Bvh, TriangleId, VertexId},
    mesh::{PartId, WeldedMesh},
};
use glam::Vec3A;
use smallvec::SmallVec;

const MAX_CARD_TRIANGLES: usize = 64;
/// The fraction of its area that a card must show from one side. A tube or a cup shows less.
const MIN_FLATNESS: f32 = 0.7;
/// A card has at most this many times the median area of those of its part.
const MAX_AREA_RATIO: f32 = 12.0;
/// If a component's corners are nearer to other cards' than this fraction of its width, it is a piece
/// of a cracked surface. In foliage the second fraction of the cards is not.
const CRACK_FRACTION: f32 = 0.1;
const MIN_LOOSE_FRACTION: f32 = 0.85;
/// Shingles, panes and decals are parallel to the nearest of their kind, to within this cosine. In
/// foliage at most this fraction of the cards are.
const PARALLEL_COSINE: f32 = 0.95;
const MAX_PARALLEL_FRACTION: f32 = 0.6;

/// What a part's components must be like to be foliage.
struct Rule {
    min_cards: usize,
    /// Of a card's width over the mesh's diagonal.
    max_size: f32,
}

const CUTOUT: Rule = Rule {
    min_cards: 8,
    max_size: 0.4,
};
const OPAQUE: Rule = Rule {
    min_cards: 48,
    max_size: 0.08,
};

/// A component that has a card's shape.
struct Candidate {
    component: usize,
    part: PartId,
    area: f32,
    center: Vec3A,
    normal: Vec3A,
    vertices: SmallVec<[VertexId; 8]>,
}

/// The leaf cards, and all other components.
pub(super) fn partition(
    mesh: &WeldedMesh,
    components: Vec<Component>,
) -> (Vec<Component>, Vec<Component>) {
    let diagonal = Bounds::around(mesh.positions.iter().copied()).diagonal();
    let mut candidates: Vec<Candidate> = (components.iter().enumerate())
        .filter_map(|(index, component)| Candidate::new(mesh, index, component))
        .collect();
    candidates.sort_by(|a, b| a.part.cmp(&b.part).then(a.area.total_cmp(&b.area)));
    let mut is_card = vec![false; components.len()];
    for of_part in candidates.chunk_by(|a, b| a.part == b.part) {
        let is_cutout = mesh.layouts[of_part[0].part].material.cut_out;
        let rule = if is_cutout { CUTOUT } else { OPAQUE };
        let max_area = (MAX_AREA_RATIO * of_part[of_part.len() / 2].area)
            .min((rule.max_size * diagonal).powi(2));
        let cards = &of_part[..of_part.partition_point(|it| it.area <= max_area)];
        if cards.len() >= rule.min_cards.max(of_part.len() / 2)
            && are_loose(mesh, cards)
            && face_every_way(cards)
        {
            for card in cards {
                is_card[card.component] = true;
            }
        }
    }
    let mut is_card = is_card.into_iter();
    components
        .into_iter()
        .partition(|_| is_card.next() == Some(true))
}

impl Candidate {
    fn new(mesh: &WeldedMesh, index: usize, component: &Component) -> Option<Self> {
        let triangles = &component.triangles;
        let part = mesh.part_of(triangles[0]);
        if triangles.len() > MAX_CARD_TRIANGLES
            || triangles.iter().any(|&it| mesh.part_of(it) != part)
        {
            return None;
        }
        let area: f32 = triangles.iter().map(|&it| mesh.area_of(it)).sum();
        // Back-to-back copies are turned to face one way.
        let normals = triangles.iter().map(|&it| mesh.area_normal_of(it));
        let normal_sum = normals.fold(Vec3A::ZERO, |sum, normal| {
            sum + normal * sum.dot(normal).signum()
        });
        let mut vertices: SmallVec<_> = triangles
            .iter()
            .flat_map(|&it| mesh.vertices_of(it))
            .collect();
        vertices.sort_unstable();
        vertices.dedup();
        let is_flat = area > 0.0 && 0.5 * normal_sum.length() >= MIN_FLATNESS * area;
        (is_flat && is_open(mesh, triangles)).then(|| Self {
            component: index,
            part,
            area,
            center: component.bounds.center().into(),
            normal: normal_sum.normalize_or_zero(),
            vertices,
        })
    }
}

/// Whether a component has a border edge, or is a sheet with its own back faces.
fn is_open(mesh: &WeldedMesh, triangles: &[TriangleId]) -> bool {
    let normal = |triangle| mesh.area_normal_of(triangle).normalize_or_zero();
    let is_open_edge = |triangle: TriangleId, ends: [VertexId; 2]| {
        let has_edge = |other| ends.iter().all(|end| mesh.vertices_of(other).contains(end));
        let mut others = triangles
            .iter()
            .filter(|&&it| it != triangle && has_edge(it));
        others.all(|&other| normal(other).dot(normal(triangle)) < -0.999)
    };
    triangles.iter().any(|&triangle| {
        let [a, b, c] = mesh.vertices_of(triangle);
        [[a, b], [b, c], [c, a]]
            .into_iter()
            .any(|ends| is_open_edge(triangle, ends))
    })
}

/// Whether most have at most half their corners at another's. In a dense crown a few meet by chance.
fn are_loose(mesh: &WeldedMesh, candidates: &[Candidate]) -> bool {
    let corners: Vec<(usize, Vec3A)> = candidates
        .iter()
        .flat_map(|it| {
            it.vertices
                .iter()
                .map(|&vertex| (it.component, mesh.positions[vertex].into()))
        })
        .collect();
    let bvh = Bvh::new(corners.iter().map(|&(_, position)| [position; 2]));
    let is_loose = |candidate: &&Candidate| {
        let meets_another = |vertex: &&VertexId| {
            let position = Vec3A::from(mesh.positions[**vertex]);
            let reach_squared = CRACK_FRACTION.powi(2) * candidate.area;
            let ends_search = |index: usize| {
                let (component, other) = corners[index];
                let meets = component != candidate.component
                    && other.distance_squared(position) < reach_squared;
                if meets { 0.0 } else { f32::INFINITY }
            };
            bvh.nearest(position, reach_squared, ends_search).is_some()
        };
        2 * candidate.vertices.iter().filter(meets_another).count() <= candidate.vertices.len()
    };
    candidates.iter().filter(is_loose).count() as f32
        >= MIN_LOOSE_FRACTION * candidates.len() as f32
}

fn face_every_way(cards: &[Candidate]) -> bool {
    let bvh = Bvh::new(cards.iter().map(|card| [card.center; 2]));
    let is_parallel = |card: &&Candidate| {
        let distance_squared = |index: usize| match &cards[index] {
            other if other.component == card.component => f32::INFINITY,
            other => other.center.distance_squared(card.center),
        };
        let nearest = bvh.nearest(card.center, f32::INFINITY, distance_squared);
        nearest
            .is_some_and(|(index, _)| cards[index].normal.dot(card.normal).abs() > PARALLEL_COSINE)
    };
    cards.iter().filter(is_parallel).count() as f32 <= MAX_PARALLEL_FRACTION * cards.len() as f32
}
