//! Groups triangles into regions: alike neighbours merge, and a median filter evens the borders.

use super::{features::Patch, shape::Shape};
use crate::geometry::{DisjointSets, TriangleId};
use smallvec::{SmallVec, smallvec};

/// A region under this share of the mesh's area is noise.
const LEAST_AREA: f32 = 3e-4;
const FILTER_ROUNDS: usize = 3;
/// A triangle's vote for its own label, in radians. It saves a line that is one triangle wide.
const OWN_VOTE: f32 = 1.5;
/// Keeps the filter quick at a vertex where thousands of regions meet.
const MOST_CANDIDATES: usize = 16;

type Votes = SmallVec<[(u32, f32); 2]>;

/// For each triangle, the lowest triangle of its region. None merges across a crease.
pub(super) fn group(shape: &Shape, patches: &[Patch], contrast: f32) -> Vec<u32> {
    let sides = shape.mesh.triangle_ids().flat_map(|triangle| {
        let later = shape
            .sides_of(triangle)
            .filter(move |(other, _)| *other > triangle && !shape.is_crease([triangle, *other]));
        later.map(move |(other, _)| [triangle.0, other.0])
    });
    let sides: Vec<_> = sides.collect();
    let mut groups = Groups::new(patches);
    groups.merge(sides.clone(), contrast);
    let mut labels = groups.labels();
    for _ in 0..FILTER_ROUNDS {
        labels = filtered(shape, &labels);
    }
    // The filter can cut a region in two, or leave a speck of it.
    let mut groups = Groups::new(patches);
    for &[a, b] in sides
        .iter()
        .filter(|[a, b]| labels[*a as usize] == labels[*b as usize])
    {
        groups.join([a, b]);
    }
    groups.merge(sides, 0.0);
    groups.labels()
}

struct Groups {
    sets: DisjointSets,
    /// Current for the member that names each set.
    patches: Vec<Patch>,
}

impl Groups {
    fn new(patches: &[Patch]) -> Self {
        Self {
            sets: DisjointSets::new(patches.len()),
            patches: patches.to_vec(),
        }
    }

    fn names(&mut self, pair: [u32; 2]) -> [u32; 2] {
        let [a, b] = pair.map(|member| self.sets.find(member as usize) as u32);
        [a.min(b), a.max(b)]
    }

    fn join(&mut self, pair: [u32; 2]) {
        let [a, b] = self.names(pair).map(|name| name as usize);
        if a != b {
            self.sets.join(a, b);
            self.patches[a] = self.patches[a].with(self.patches[b]);
        }
    }

    /// What a merge adds to the variance, as in Ward's clustering. `None` if the two stay apart.
    fn loss(&mut self, pair: [u32; 2], contrast: f32) -> Option<f32> {
        let [a, b] = self.names(pair);
        let [first, second] = [a, b].map(|name| self.patches[name as usize]);
        let difference = first.features.distance(second.features);
        let area = first.area * second.area / (first.area + second.area).max(f32::MIN_POSITIVE);
        (a != b && (difference < contrast || first.area.min(second.area) < LEAST_AREA))
            .then_some(area * difference * difference)
    }

    /// Each round makes the cheaper merges of those that are left. The first always succeeds, and
    /// the limit at least doubles, so there are few rounds.
    fn merge(&mut self, mut pairs: Vec<[u32; 2]>, contrast: f32) {
        let mut limit = 0.0f32;
        loop {
            pairs.iter_mut().for_each(|pair| *pair = self.names(*pair));
            pairs.retain(|[a, b]| a != b);
            pairs.sort_unstable();
            pairs.dedup();
            let priced = |&pair| Some((self.loss(pair, contrast)?.to_bits(), pair));
            let mut merges: Vec<_> = pairs.iter().filter_map(priced).collect();
            merges.sort_unstable();
            let Some(&(quartile, _)) = merges.get(merges.len() / 4) else {
                return;
            };
            limit = f32::from_bits(quartile).max(2.0 * limit);
            for (_, pair) in merges {
                if self.loss(pair, contrast).is_some_and(|loss| loss <= limit) {
                    self.join(pair);
                }
            }
        }
    }

    fn labels(mut self) -> Vec<u32> {
        (0..self.patches.len())
            .map(|member| self.sets.find(member) as u32)
            .collect()
    }
}

/// The median of labels is the one that covers most of the window: here, of the angles around a
/// triangle's three vertices, so that large triangles do not outvote small ones.
fn filtered(shape: &Shape, labels: &[u32]) -> Vec<u32> {
    let mesh = shape.mesh;
    let mut votes = vec![Votes::new(); mesh.positions.len()];
    for triangle in mesh.triangle_ids() {
        let [a, b, c] = shape.corners_of(triangle);
        let spans = [(b - a, c - a), (c - b, a - b), (a - c, b - c)];
        for (vertex, (from, to)) in mesh.vertices_of(triangle).into_iter().zip(spans) {
            // The chord of the angle, which is the same on every machine.
            let angle = from.normalize_or_zero().distance(to.normalize_or_zero());
            vote(&mut votes[vertex], labels[triangle], angle);
        }
    }
    let median = |triangle: TriangleId| {
        let mut sums: Votes = smallvec![(labels[triangle], OWN_VOTE)];
        for &(label, angle) in mesh.vertices_of(triangle).iter().flat_map(|&it| &votes[it]) {
            vote(&mut sums, label, angle);
        }
        let most = sums.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        most.map_or(labels[triangle], |(label, _)| label)
    };
    mesh.triangle_ids().map(median).collect()
}

fn vote(votes: &mut Votes, label: u32, angle: f32) {
    match votes.iter().position(|&(known, _)| known == label) {
        Some(place) => votes[place].1 += angle,
        None if votes.len() < MOST_CANDIDATES => votes.push((label, angle)),
        None => {}
    }
}
