//! Groups triangles into regions: agglomerative clustering of similar neighbors by Ward's
//! criterion, then a median filter on the labels to smooth the borders.

use super::{features::FeaturePatch, smoothing::SmoothedMesh};
use crate::geometry::{DisjointSets, TriangleId};
use smallvec::{SmallVec, smallvec};

/// A region under this fraction of the mesh's area is noise, and merges into a neighbor.
const MIN_AREA_FRACTION: f32 = 3e-4;
const FILTER_ROUNDS: usize = 3;
/// A triangle's vote for its own label, in radians. It preserves a line one triangle wide.
const OWN_VOTE: f32 = 1.5;
/// Keeps the filter quick at a vertex where thousands of regions meet.
const MAX_VOTED_LABELS: usize = 16;

/// Labels, each with the sum of the angles that vote for it.
type LabelVotes = SmallVec<[(u32, f32); 2]>;

/// Labels each triangle with the lowest triangle index in its region. Regions do not merge across
/// a crease.
pub(super) fn label_regions(
    surface: &SmoothedMesh,
    patches: &[FeaturePatch],
    contrast: f32,
) -> Vec<u32> {
    let neighbor_pairs = surface.mesh.triangle_ids().flat_map(|triangle| {
        let higher = surface
            .neighbors_of(triangle)
            .filter(move |(other, _)| *other > triangle && !surface.is_crease([triangle, *other]));
        higher.map(move |(other, _)| [triangle.0, other.0])
    });
    let neighbor_pairs: Vec<_> = neighbor_pairs.collect();
    let mut clusters = RegionClusters::new(patches);
    clusters.merge_similar(neighbor_pairs.clone(), contrast);
    let mut labels = clusters.labels();
    for _ in 0..FILTER_ROUNDS {
        labels = median_filter(surface, &labels);
    }
    // The filter can cut a region in two, or leave a speck of it. So the connected components are
    // found again, and then only the specks merge.
    let mut clusters = RegionClusters::new(patches);
    for &[a, b] in &neighbor_pairs {
        if labels[a as usize] == labels[b as usize] {
            clusters.join([a, b]);
        }
    }
    clusters.merge_similar(neighbor_pairs, 0.0);
    clusters.labels()
}

/// Disjoint sets of triangles, with the features of each set.
struct RegionClusters {
    sets: DisjointSets,
    /// By triangle. Only the entry of each set's root is up to date.
    patches: Vec<FeaturePatch>,
}

impl RegionClusters {
    fn new(patches: &[FeaturePatch]) -> Self {
        Self {
            sets: DisjointSets::new(patches.len()),
            patches: patches.to_vec(),
        }
    }

    /// The roots of two triangles' sets, lower first.
    fn roots(&mut self, pair: [u32; 2]) -> [u32; 2] {
        let [a, b] = pair.map(|member| self.sets.find(member as usize) as u32);
        [a.min(b), a.max(b)]
    }

    fn join(&mut self, pair: [u32; 2]) {
        let [a, b] = self.roots(pair).map(|root| root as usize);
        if a != b {
            self.sets.union(a, b);
            self.patches[a] = self.patches[a].merged(self.patches[b]);
        }
    }

    /// What a merge adds to the variance, as in Ward's clustering. `None` if the two are one set
    /// already, or differ by `contrast` and are both large enough to stay.
    fn merge_cost(&mut self, pair: [u32; 2], contrast: f32) -> Option<f32> {
        let [a, b] = self.roots(pair);
        let [first, second] = [a, b].map(|root| self.patches[root as usize]);
        let difference = first.features.distance(second.features);
        let area = first.area * second.area / (first.area + second.area).max(f32::MIN_POSITIVE);
        (a != b && (difference < contrast || first.area.min(second.area) < MIN_AREA_FRACTION))
            .then_some(area * difference * difference)
    }

    /// Merges in rounds until no pair may merge. A round takes the pairs up to a cost limit, which
    /// covers at least the cheapest quarter. Its first merge always succeeds, and the limit at least
    /// doubles, so there are few rounds.
    fn merge_similar(&mut self, mut pairs: Vec<[u32; 2]>, contrast: f32) {
        let mut max_cost = 0.0f32;
        loop {
            for pair in &mut pairs {
                *pair = self.roots(*pair);
            }
            pairs.retain(|[a, b]| a != b);
            pairs.sort_unstable();
            pairs.dedup();
            // Costs are not negative, so their bits sort as they do.
            let with_cost = |&pair| Some((self.merge_cost(pair, contrast)?.to_bits(), pair));
            let mut merges: Vec<_> = pairs.iter().filter_map(with_cost).collect();
            merges.sort_unstable();
            let Some(&(quartile, _)) = merges.get(merges.len() / 4) else {
                return;
            };
            max_cost = f32::from_bits(quartile).max(2.0 * max_cost);
            for (_, pair) in merges {
                if self
                    .merge_cost(pair, contrast)
                    .is_some_and(|cost| cost <= max_cost)
                {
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

/// The median filter for labels: each triangle takes the label that covers most of its window. The
/// window is the angles around its three vertices, so that large triangles do not outvote small ones.
fn median_filter(surface: &SmoothedMesh, labels: &[u32]) -> Vec<u32> {
    let mesh = surface.mesh;
    let mut votes = vec![LabelVotes::new(); mesh.positions.len()];
    for triangle in mesh.triangle_ids() {
        let [a, b, c] = surface.corners_of(triangle);
        let corner_edges = [(b - a, c - a), (c - b, a - b), (a - c, b - c)];
        for (vertex, (from, to)) in mesh.vertices_of(triangle).into_iter().zip(corner_edges) {
            // The chord stands in for the angle: unlike `acos`, it is the same on every machine.
            let angle = from.normalize_or_zero().distance(to.normalize_or_zero());
            vote(&mut votes[vertex], labels[triangle], angle);
        }
    }
    let median = |triangle: TriangleId| {
        let mut sums: LabelVotes = smallvec![(labels[triangle], OWN_VOTE)];
        for &(label, angle) in mesh
            .vertices_of(triangle)
            .iter()
            .flat_map(|&vertex| &votes[vertex])
        {
            vote(&mut sums, label, angle);
        }
        let winner = sums.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        winner.map_or(labels[triangle], |(label, _)| label)
    };
    mesh.triangle_ids().map(median).collect()
}

fn vote(votes: &mut LabelVotes, label: u32, angle: f32) {
    match votes.iter().position(|&(known, _)| known == label) {
        Some(index) => votes[index].1 += angle,
        None if votes.len() < MAX_VOTED_LABELS => votes.push((label, angle)),
        None => {}
    }
}
