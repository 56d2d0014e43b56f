//! The appearance error of each level, and of its blend toward the next.

use super::{CornerLook, Deformer, OPPOSED_PENALTY, Posed, Reference, Sample};
use crate::{
    bake::{error::hausdorff::hausdorff_bound, progress::Progress},
    geometry::{Bvh, TriangleId, VertexId, closest_point},
    progressive::{History, Snapshot},
};
use glam::{Vec3, Vec3A};
use rayon::prelude::*;

/// A coarse level is measured at this many samples for each of its triangles, or `LEAST_SAMPLES`.
const SAMPLES_PER_TRIANGLE: usize = 12;
const LEAST_SAMPLES: usize = 24_000;
/// A triangle under a sample is taken for its counterpart within this share of the worst squared error.
const SURE: f32 = 0.25;
/// Poses are taken in batches of at most this many vertices in all, to limit memory.
const POSED_VERTICES: usize = 4_000_000;
/// Samples miss the peaks where edges cross, so this many of the worst poses get a proven bound.
const PROVEN_POSES: usize = 3;

/// For each level, its error unblended and half-way to the next. `None` if cancelled.
pub(crate) fn level_errors(
    reference: &Reference,
    samples: &[Sample],
    history: &History,
    level_steps: &[usize],
    progress: &Progress,
) -> Option<Vec<[f32; 2]>> {
    let level = |index: usize| {
        if reference.is_bare() {
            return Some([0.0; 2]);
        }
        let snapshot = |index| {
            level_steps
                .get(index)
                .map(|&steps| Snapshot::new(reference.mesh, history, steps))
        };
        let fine = snapshot(index).filter(|_| !progress.is_cancelled())?;
        let measure = |coarse: &Snapshot| Shown::new(reference, [&fine, coarse]).error(samples);
        let (unblended, half_way) = rayon::join(
            || if index == 0 { 0.0 } else { measure(&fine) },
            || snapshot(index + 1).map(|coarse| measure(&coarse)),
        );
        Some([unblended, half_way.unwrap_or(unblended)])
    };
    (0..level_steps.len()).into_par_iter().map(level).collect()
}

/// The triangles of the first snapshot, half-way to the second.
struct Shown<'a> {
    reference: &'a Reference<'a>,
    ends: [&'a Snapshot<'a>; 2],
    facets: Vec<Facet>,
    tree: Bvh,
}

struct Facet {
    triangle: TriangleId,
    corners: [Vec3A; 3],
    looks: [CornerLook; 3],
}

/// The point that shows a sample.
#[derive(Clone, Copy)]
struct Counterpart {
    facet: usize,
    weights: Vec3A,
    /// The square of the larger of the distance and the slide.
    error: f32,
}

impl<'a> Shown<'a> {
    fn new(reference: &'a Reference<'a>, ends: [&'a Snapshot<'a>; 2]) -> Self {
        let facet = |&triangle: &TriangleId| {
            let [fine, coarse] = ends.map(|end| {
                let (part, facet_normal) = (end.mesh.part_of(triangle), end.facet_normal(triangle));
                let looks = end.wedges_of(triangle).map(|wedge| {
                    let look = reference.looks.corner(part, end.row_of(wedge));
                    CornerLook {
                        normal: facet_normal.map_or(look.normal, Vec3A::from),
                        ..look
                    }
                });
                (end.corners_of(triangle), looks)
            });
            let halves = Vec3A::new(0.5, 0.5, 0.0);
            Facet {
                triangle,
                corners: [0, 1, 2].map(|corner| fine.0[corner].midpoint(coarse.0[corner]).into()),
                looks: [0, 1, 2].map(|corner| {
                    CornerLook::mix(&[fine.1[corner], coarse.1[corner], fine.1[corner]], halves)
                }),
            }
        };
        let facets: Vec<Facet> = ends[0].triangles.iter().map(facet).collect();
        let tree = Bvh::new(facets.iter().map(|facet| facet.corners));
        Self {
            reference,
            ends,
            facets,
            tree,
        }
    }

    fn error(&self, samples: &[Sample]) -> f32 {
        let Reference {
            mesh,
            looks,
            deformer,
            ..
        } = self.reference;
        let run = samples
            .len()
            .div_ceil((self.facets.len() * SAMPLES_PER_TRIANGLE).max(LEAST_SAMPLES))
            .max(1);
        let mut contrasts = vec![0.0f32; self.facets.len()];
        let mut worst = self.overreach();
        let mut pairs = Vec::new();
        let mut last = 0;
        for (index, run) in samples.chunks(run).enumerate() {
            // One sample stands for its run. Its place in the run varies, so that it is not always of one kind.
            let sample = &run[(index.wrapping_mul(0x9e37_79b9) >> 16 & 0xffff) % run.len()];
            let look = CornerLook::mix(
                &looks.source_corners(mesh, sample.triangle),
                sample.weights(),
            );
            let counterpart = self.counterpart(sample, &look, last, worst);
            last = counterpart.facet;
            if looks.shades && sample.area > 0.0 {
                let shown = CornerLook::mix(&self.facets[last].looks, counterpart.weights);
                contrasts[last] +=
                    looks.contrast_squared(&look, &shown) * sample.area * run.len() as f32;
            }
            worst = worst.max(counterpart.error);
            if deformer.pose_count() > 0 {
                pairs.push((sample, counterpart));
            }
        }
        worst = contrasts.into_iter().fold(worst, f32::max);
        let batch = (POSED_VERTICES / mesh.positions.len().max(1)).max(1);
        for first in (0..deformer.pose_count()).step_by(batch) {
            let poses = deformer.among(first..deformer.pose_count().min(first + batch));
            worst = self.deformation(&poses, &pairs, worst);
        }
        worst.sqrt()
    }

    /// The square of how far a chart reaches past its place, in the triangles where charts meet.
    /// It is taken at the end of the blend, for the triangles that go as well.
    fn overreach(&self) -> f32 {
        let Reference {
            mesh,
            looks,
            surface,
            ..
        } = self.reference;
        if !looks.slides {
            return 0.0;
        }
        let corners = self.facets.iter().flat_map(|facet| {
            let vertices = self.ends[0].vertices_of(facet.triangle);
            (0..3).map(move |corner| (vertices[corner], facet, corner))
        });
        let mut first_chart = vec![None; mesh.positions.len()];
        let mut is_seam = vec![false; mesh.positions.len()];
        for (vertex, facet, _) in corners.clone() {
            is_seam[vertex] |= *first_chart[vertex].get_or_insert(looks.chart(facet.triangle))
                != looks.chart(facet.triangle);
        }
        let mut seen = vec![false; mesh.wedges.len()];
        let on_seams = corners.filter(|&(_, facet, corner)| {
            self.ends[0]
                .vertices_of(facet.triangle)
                .iter()
                .any(|&vertex| is_seam[vertex])
                && !std::mem::replace(
                    &mut seen[self.ends[0].wedges_of(facet.triangle)[corner]],
                    true,
                )
        });
        on_seams.fold(0.0, |worst, (_, facet, corner)| {
            let corner = self.ends[1].corners_of(facet.triangle)[corner];
            surface.overreach_squared(looks, facet.triangle, corner.into(), worst)
        })
    }

    /// The best point, or else one that cannot raise the squared error `worst`. Where more than its
    /// error is asked of it, that one faces the sample's way and lies straight under it.
    fn counterpart(
        &self,
        sample: &Sample,
        look: &CornerLook,
        hint: usize,
        worst: f32,
    ) -> Counterpart {
        let Reference {
            normals,
            looks,
            deformer,
            ..
        } = self.reference;
        let (point, facing) = (sample.position.into(), normals[sample.triangle].into());
        let is_compared = (looks.shades && sample.area > 0.0) || deformer.pose_count() > 0;
        let mut best = Counterpart {
            facet: hint,
            weights: Vec3A::X,
            error: f32::INFINITY,
        };
        let mut least_rank = f32::INFINITY;
        let mut offer = |index: usize| {
            let facet = &self.facets[index];
            let closest = closest_point(point, facet.corners);
            if closest.distance_squared >= least_rank {
                return least_rank;
            }
            let shift = CornerLook::mix(&facet.looks, closest.weights).uv - look.uv;
            let error = looks
                .slide_squared(sample.triangle, facet.triangle, shift)
                .max(closest.distance_squared);
            let [a, b, c] = facet.corners;
            let opposed = (b - a).cross(c - a).dot(facing) < 0.0;
            let rank = match opposed {
                true => error * OPPOSED_PENALTY + 1e-12,
                false => error,
            };
            if rank < least_rank {
                best = Counterpart {
                    facet: index,
                    weights: closest.weights,
                    error,
                };
                let is_under = !opposed && closest.weights.min_element() > 0.0;
                let will_do = rank <= worst && (!is_compared || (is_under && rank <= SURE * worst));
                least_rank = if will_do { 0.0 } else { rank };
            }
            least_rank
        };
        let hinted = offer(hint);
        if hinted > 0.0 {
            self.tree.nearest(point, hinted, offer);
        }
        best
    }

    /// Raises `worst` to the square of the largest distance between a sample and its counterpart in any pose.
    fn deformation(
        &self,
        deformer: &Deformer,
        pairs: &[(&Sample, Counterpart)],
        mut worst: f32,
    ) -> f32 {
        let mesh = self.reference.mesh;
        let source = deformer.pose_source(mesh);
        let [mut shown, coarse] = self.ends.map(|end| {
            let carriers = end.carriers();
            let wedges = self
                .facets
                .iter()
                .flat_map(|facet| self.ends[0].wedges_of(facet.triangle));
            let wedges = wedges.map(|wedge| {
                let source_vertex = mesh.wedges[wedge].vertex;
                let carrier = carriers[end.vertex_now[source_vertex]];
                (
                    self.ends[0].vertex_now[source_vertex],
                    end.position_of(wedge),
                    mesh.wedges[carrier].part,
                    end.row_of(carrier),
                )
            });
            deformer.pose_all(mesh.positions.len(), wedges)
        });
        shown.move_half_way_to(&coarse);
        let mut by_pose: Vec<(f32, usize)> = (0..source.poses).map(|it| (0.0, it)).collect();
        for (sample, counterpart) in pairs {
            let from = (
                mesh.vertices_of(sample.triangle)
                    .map(|vertex| source.of(vertex)),
                sample.weights(),
            );
            let gap = |facet: usize, weights| {
                let vertices = self.ends[0].vertices_of(self.facets[facet].triangle);
                Posed::gap_squared(from, (vertices.map(|vertex| shown.of(vertex)), weights))
            };
            let mut found = gap(counterpart.facet, counterpart.weights);
            if found.0 > worst {
                // The nearest triangle at rest may belong to another limb.
                let better = self.tree.nearest(sample.position.into(), found.0, |facet| {
                    let closest = closest_point(sample.position.into(), self.facets[facet].corners);
                    gap(facet, closest.weights).0.max(closest.distance_squared)
                });
                found = better.map_or(found, |(facet, _)| {
                    gap(
                        facet,
                        closest_point(sample.position.into(), self.facets[facet].corners).weights,
                    )
                });
                worst = worst.max(found.0);
            }
            by_pose[found.1].0 = by_pose[found.1].0.max(found.0);
        }
        by_pose.sort_by(|a, b| b.0.total_cmp(&a.0));
        by_pose.truncate(PROVEN_POSES);
        let bound = |&(_, pose): &(f32, usize)| self.posed_bound([&source, &shown], pose);
        let bounds = by_pose.par_iter().map(bound);
        bounds.reduce(|| 0.0, f32::max).powi(2).max(worst)
    }

    /// Never below the distance between the source and these triangles in one pose.
    fn posed_bound(&self, [source, shown]: [&Posed; 2], pose: usize) -> f32 {
        let mesh = self.reference.mesh;
        let posed = |positions: &Posed, vertices: [VertexId; 3]| {
            vertices.map(|vertex| Vec3::from(positions.of(vertex)[pose]))
        };
        let before: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| posed(source, mesh.vertices_of(triangle)))
            .collect();
        let after: Vec<_> = self
            .facets
            .iter()
            .map(|facet| posed(shown, self.ends[0].vertices_of(facet.triangle)))
            .collect();
        hausdorff_bound(&before, &after)
    }
}
