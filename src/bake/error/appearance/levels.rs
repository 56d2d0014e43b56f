//! Measures the appearance error of each level, and of its blend toward the next, by matching each
//! sample of the source with a corresponding point of the level.

use super::{
    BACKFACE_PENALTY, ChangedPatch, Contrast, CornerAttributes, Deformer, PosedVertices,
    ShownPoint, SourceReference, SurfaceSample,
};
use crate::{
    bake::{error::hausdorff::hausdorff_bound, progress::Progress},
    geometry::{Bvh, Corners, NONE, TriangleId, VertexId, area_normal, closest_point, point_at},
    mesh::Semantic,
    progressive::{CollapseHistory, Snapshot},
};
use glam::{Vec3, Vec3A};
use rayon::prelude::*;

/// A level is measured at about this many samples for each of its triangles, or [`MIN_SAMPLES`]
/// if that is more.
const SAMPLES_PER_TRIANGLE: usize = 12;
const MIN_SAMPLES: usize = 24_000;
/// A triangle directly under a sample is accepted without a search if its squared error is within
/// this fraction of the worst so far.
const ACCEPT_FRACTION: f32 = 0.25;
/// The search for a surface that looks like a sample ends after this many triangles.
const MAX_CONTRAST_TRIES: usize = 64;
/// Poses are taken in batches of at most this many vertices in all, to limit memory.
const MAX_POSED_VERTICES: usize = 4_000_000;
/// Samples miss the peaks where edges cross, so this many of the worst poses get a proven bound.
const PROVEN_POSES: usize = 3;

/// For each level, its error unblended and halfway to the next. `None` if cancelled.
///
/// `samples` must be those of `reference`. `level_steps` has the number of collapses of each level.
pub(crate) fn level_errors(
    reference: &SourceReference,
    samples: &[SurfaceSample],
    history: &CollapseHistory,
    level_steps: &[usize],
    progress: &Progress,
) -> Option<Vec<[f32; 2]>> {
    let level = |index: usize| {
        if reference.is_geometry_only() {
            return Some([0.0; 2]);
        }
        let snapshot = |index| {
            level_steps
                .get(index)
                .map(|&steps| Snapshot::new(reference.mesh, history, steps))
        };
        let fine = snapshot(index).filter(|_| !progress.is_cancelled())?;
        let measure =
            |coarse: &Snapshot| DrawnLevel::new(reference, [&fine, coarse]).error(samples);
        let (unblended, halfway) = rayon::join(
            || if index == 0 { 0.0 } else { measure(&fine) },
            || snapshot(index + 1).map(|coarse| measure(&coarse)),
        );
        Some([unblended, halfway.unwrap_or(unblended)])
    };
    (0..level_steps.len()).into_par_iter().map(level).collect()
}

/// A level as it is drawn: the triangles of the first snapshot, blended halfway to the second.
struct DrawnLevel<'a> {
    reference: &'a SourceReference<'a>,
    ends: [&'a Snapshot<'a>; 2],
    triangles: Vec<DrawnTriangle>,
    bvh: Bvh,
}

struct DrawnTriangle {
    triangle: TriangleId,
    corners: Corners,
    attributes: [CornerAttributes; 3],
}

/// The point of the drawn level that corresponds to a sample.
#[derive(Clone, Copy)]
struct CorrespondingPoint {
    drawn_triangle: usize,
    weights: Vec3A,
    /// The square of the larger of the distance and the texture deviation: the least of any point that
    /// was tried, whichever way it faces.
    error: f32,
}

impl<'a> DrawnLevel<'a> {
    fn new(reference: &'a SourceReference<'a>, ends: [&'a Snapshot<'a>; 2]) -> Self {
        let drawn_triangle = |&triangle: &TriangleId| {
            let [fine, coarse] = ends.map(|end| {
                let part = end.mesh.part_of(triangle);
                let is_flat = reference.attributes.is_flat_shaded(end.mesh, triangle);
                // A triangle that the blend removes keeps its normal to the end.
                let plane_normal = |end: &Snapshot| {
                    area_normal(end.corners_of(triangle).map(Vec3A::from)).try_normalize()
                };
                let facet_normal = is_flat.then(|| {
                    plane_normal(end)
                        .or(plane_normal(ends[0]))
                        .unwrap_or_default()
                });
                let attributes = end.wedges_of(triangle).map(|wedge| {
                    let values = reference.attributes.corner(part, end.row_of(wedge));
                    CornerAttributes {
                        normal: facet_normal.unwrap_or(values.normal),
                        ..values
                    }
                });
                (end.corners_of(triangle), attributes)
            });
            let halves = Vec3A::new(0.5, 0.5, 0.0);
            DrawnTriangle {
                triangle,
                corners: [0, 1, 2].map(|corner| fine.0[corner].midpoint(coarse.0[corner]).into()),
                attributes: [0, 1, 2].map(|corner| {
                    CornerAttributes::interpolate(
                        &[fine.1[corner], coarse.1[corner], fine.1[corner]],
                        halves,
                    )
                }),
            }
        };
        let triangles: Vec<DrawnTriangle> = ends[0].triangles.iter().map(drawn_triangle).collect();
        let bvh = Bvh::new(
            triangles
                .iter()
                .map(|drawn_triangle| drawn_triangle.corners),
        );
        Self {
            reference,
            ends,
            triangles,
            bvh,
        }
    }

    /// The largest of all the appearance errors.
    fn error(&self, samples: &[SurfaceSample]) -> f32 {
        let mesh = self.reference.mesh;
        let metric = &self.reference.attributes;
        let deformer = &self.reference.deformer;
        let run_length = samples
            .len()
            .div_ceil((self.triangles.len() * SAMPLES_PER_TRIANGLE).max(MIN_SAMPLES))
            .max(1);
        let mut patches = vec![ChangedPatch::default(); self.triangles.len()];
        let mut rows = [const { Vec::new() }; 3];
        let mut worst = self.chart_overshoot();
        let mut pairs = Vec::new();
        let mut doubtful = Vec::new();
        let mut last = 0;
        for (index, run) in samples.chunks(run_length).enumerate() {
            // One sample is taken from each run, by a hash of the run's index, so that vertex
            // samples and interior ones both occur.
            let sample = &run[(index.wrapping_mul(0x9e37_79b9) >> 16 & 0xffff) % run.len()];
            let values = self.reference.attributes_at(sample);
            let corresponding = self.corresponding_point(sample, &values, last, worst);
            last = corresponding.drawn_triangle;
            let shown = self.shown_point(
                corresponding.drawn_triangle,
                corresponding.weights,
                &mut rows,
            );
            worst = worst.max(self.reference.uv_sets_deviation_squared(sample, &shown));
            if metric.has_shading_error() && sample.area > 0.0 {
                let contrast = self.reference.contrast(sample, &shown);
                if contrast.is_of_other_surface {
                    doubtful.push((sample, run.len(), (last, contrast)));
                } else {
                    patches[last].add(sample, sample.area * run.len() as f32, contrast);
                }
            }
            worst = worst.max(corresponding.error);
            if deformer.pose_count() > 0 {
                pairs.push((sample, corresponding));
            }
        }
        for (sample, run_length, nearest) in doubtful {
            let (shown_by, contrast) = self.least_contrast(sample, nearest, worst, &mut rows);
            patches[shown_by].add(sample, sample.area * run_length as f32, contrast);
        }
        worst = patches
            .iter()
            .map(ChangedPatch::error_squared)
            .fold(worst, f32::max);
        let batch = (MAX_POSED_VERTICES / mesh.positions.len().max(1)).max(1);
        for poses in deformer.batches(batch) {
            worst = self.deformation(&poses, &pairs, worst);
        }
        worst.sqrt()
    }

    /// `rows` is scratch memory.
    fn shown_point<'r>(
        &self,
        drawn_triangle: usize,
        weights: Vec3A,
        rows: &'r mut [Vec<f32>; 3],
    ) -> ShownPoint<'r> {
        let drawn = &self.triangles[drawn_triangle];
        if self.reference.attributes.has_secondary_attributes() {
            self.blend_rows(drawn.triangle, rows);
        }
        ShownPoint {
            triangle: drawn.triangle,
            position: point_at(&drawn.corners, weights),
            attributes: CornerAttributes::interpolate(&drawn.attributes, weights),
            weights,
            rows: rows.each_ref().map(Vec::as_slice),
        }
    }

    /// The nearest surface may be of another material, or beyond a layer, while one of the sample's own part
    /// is still within the error. Returns the better of `best` and those.
    fn least_contrast(
        &self,
        sample: &SurfaceSample,
        mut best: (usize, Contrast),
        within_squared: f32,
        rows: &mut [Vec<f32>; 3],
    ) -> (usize, Contrast) {
        let (mesh, point) = (self.reference.mesh, sample.position.into());
        let mut tries = 0;
        self.bvh.nearest(point, within_squared, |index| {
            let drawn = &self.triangles[index];
            if mesh.part_of(drawn.triangle) == mesh.part_of(sample.triangle)
                && let closest = closest_point(point, drawn.corners)
                && closest.distance_squared <= within_squared
            {
                let contrast = self
                    .reference
                    .contrast(sample, &self.shown_point(index, closest.weights, rows));
                if contrast.total < best.1.total {
                    best = (index, contrast);
                }
            }
            tries += 1;
            if best.1.is_of_other_surface && tries < MAX_CONTRAST_TRIES {
                f32::INFINITY
            } else {
                0.0
            }
        });
        best
    }

    /// Writes the rows at a triangle's corners, as the geomorph has them. It leaves custom attributes as they are.
    fn blend_rows(&self, triangle: TriangleId, rows: &mut [Vec<f32>; 3]) {
        let [fine, coarse] = self.ends;
        let layout = &fine.mesh.layouts[fine.mesh.part_of(triangle)];
        for (row, wedge) in rows.iter_mut().zip(fine.wedges_of(triangle)) {
            fine.row_of(wedge).clone_into(row);
            for (column, range) in layout.ranges() {
                if matches!(column.semantic, Semantic::Uv(_) | Semantic::Color(_)) {
                    for index in range {
                        row[index] = row[index].midpoint(coarse.row_of(wedge)[index]);
                    }
                }
            }
        }
    }

    /// The largest squared chart overshoot, over the triangles that touch a seam between charts. It
    /// is measured at the end of the blend, also for the triangles that are removed there.
    fn chart_overshoot(&self) -> f32 {
        let mesh = self.reference.mesh;
        let metric = &self.reference.attributes;
        let surface = &self.reference.surface;
        if !metric.has_texture_deviation {
            return 0.0;
        }
        let [fine, coarse] = self.ends;
        let mut first_chart = vec![None; mesh.positions.len()];
        let mut is_seam = vec![false; mesh.positions.len()];
        for &DrawnTriangle { triangle, .. } in &self.triangles {
            let chart = metric.charts.of(triangle);
            for vertex in fine.vertices_of(triangle) {
                is_seam[vertex] |= *first_chart[vertex].get_or_insert(chart) != chart;
            }
        }
        let mut is_measured = vec![false; mesh.wedges.len()];
        let mut worst = 0.0;
        for &DrawnTriangle { triangle, .. } in &self.triangles {
            if !fine
                .vertices_of(triangle)
                .iter()
                .any(|&vertex| is_seam[vertex])
            {
                continue;
            }
            for (wedge, corner) in fine
                .wedges_of(triangle)
                .into_iter()
                .zip(coarse.corners_of(triangle))
            {
                if !is_measured[wedge] {
                    is_measured[wedge] = true;
                    worst = surface.chart_overshoot_squared(
                        &metric.charts,
                        triangle,
                        corner.into(),
                        worst,
                    );
                }
            }
        }
        worst
    }

    /// The point with the least error for a sample, or any that cannot raise the squared error
    /// `worst`.
    ///
    /// If shading or deformation is also compared at it, a point is accepted early only if it faces
    /// the sample's way and lies directly under it, in its chart. Between layers only the nearest will do.
    fn corresponding_point(
        &self,
        sample: &SurfaceSample,
        values: &CornerAttributes,
        hint: usize,
        worst: f32,
    ) -> CorrespondingPoint {
        let metric = &self.reference.attributes;
        let deformer = &self.reference.deformer;
        let point = sample.position.into();
        let facing = self.reference.normals[sample.triangle].into();
        let is_compared = (metric.has_shading_error() && sample.area > 0.0)
            || !metric.uv_sets.is_empty()
            || deformer.pose_count() > 0;
        let mut best = CorrespondingPoint {
            drawn_triangle: hint,
            weights: Vec3A::X,
            error: f32::INFINITY,
        };
        let mut best_rank = f32::INFINITY;
        // Returns the squared radius that is left to search.
        let mut try_triangle = |index: usize| {
            let drawn_triangle = &self.triangles[index];
            let closest = closest_point(point, drawn_triangle.corners);
            if closest.distance_squared >= best_rank {
                return best_rank;
            }
            let uv_offset =
                CornerAttributes::interpolate(&drawn_triangle.attributes, closest.weights).uv
                    - values.uv;
            let error = metric
                .charts
                .deviation_squared(sample.triangle, drawn_triangle.triangle, uv_offset)
                .max(closest.distance_squared);
            let opposed = area_normal(drawn_triangle.corners).dot(facing) < 0.0;
            let rank = if opposed {
                error * BACKFACE_PENALTY + 1e-12
            } else {
                error
            };
            best.error = best.error.min(error);
            if rank < best_rank {
                (best.drawn_triangle, best.weights) = (index, closest.weights);
                let is_under = !opposed
                    && closest.weights.min_element() > 0.0
                    && metric.charts.of(drawn_triangle.triangle)
                        == metric.charts.of(sample.triangle);
                let is_acceptable = rank <= worst
                    && (sample.layering == NONE || closest.distance_squared == 0.0)
                    && (!is_compared || (is_under && rank <= ACCEPT_FRACTION * worst));
                best_rank = if is_acceptable { 0.0 } else { rank };
            }
            best_rank
        };
        let hinted = try_triangle(hint);
        if hinted > 0.0 {
            self.bvh.nearest(point, hinted, try_triangle);
        }
        best
    }

    /// Raises `worst` to the squared deformation error: the largest distance between a sample and
    /// its corresponding point in any pose, or the Hausdorff bound in one of the worst poses.
    fn deformation(
        &self,
        deformer: &Deformer,
        pairs: &[(&SurfaceSample, CorrespondingPoint)],
        mut worst: f32,
    ) -> f32 {
        let mesh = self.reference.mesh;
        let source = deformer.pose_source(mesh);
        let [mut drawn, coarse] = self.ends.map(|end| {
            let deformation_wedges = end.deformation_wedges();
            let wedges = self
                .triangles
                .iter()
                .flat_map(|drawn_triangle| self.ends[0].wedges_of(drawn_triangle.triangle));
            let wedges = wedges.map(|wedge| {
                let source_vertex = mesh.wedges[wedge].vertex;
                let carrier = deformation_wedges[end.vertex_remap[source_vertex]];
                (
                    self.ends[0].vertex_remap[source_vertex],
                    end.position_of(wedge),
                    mesh.wedges[carrier].part,
                    end.row_of(carrier),
                )
            });
            deformer.pose_all(mesh.positions.len(), wedges)
        });
        drawn.move_halfway_to(&coarse);
        let mut by_pose: Vec<(f32, usize)> =
            (0..source.pose_count).map(|pose| (0.0, pose)).collect();
        for (sample, corresponding) in pairs {
            let from = (
                mesh.vertices_of(sample.triangle)
                    .map(|vertex| source.of(vertex)),
                sample.weights(),
            );
            let posed_distance = |drawn_triangle: usize, weights| {
                let vertices = self.ends[0].vertices_of(self.triangles[drawn_triangle].triangle);
                PosedVertices::max_distance_squared(
                    from,
                    (vertices.map(|vertex| drawn.of(vertex)), weights),
                )
            };
            let mut found = posed_distance(corresponding.drawn_triangle, corresponding.weights);
            if found.0 > worst {
                // The nearest triangle at rest may belong to another limb.
                let closest_on = |drawn_triangle: usize| {
                    closest_point(
                        sample.position.into(),
                        self.triangles[drawn_triangle].corners,
                    )
                };
                let better = self
                    .bvh
                    .nearest(sample.position.into(), found.0, |drawn_triangle| {
                        let closest = closest_on(drawn_triangle);
                        posed_distance(drawn_triangle, closest.weights)
                            .0
                            .max(closest.distance_squared)
                    });
                if let Some((drawn_triangle, _)) = better {
                    found = posed_distance(drawn_triangle, closest_on(drawn_triangle).weights);
                }
                worst = worst.max(found.0);
            }
            by_pose[found.1].0 = by_pose[found.1].0.max(found.0);
        }
        by_pose.sort_by(|a, b| b.0.total_cmp(&a.0));
        by_pose.truncate(PROVEN_POSES);
        let bound = |&(_, pose): &(f32, usize)| self.posed_bound([&source, &drawn], pose);
        let bounds = by_pose.par_iter().map(bound);
        bounds.reduce(|| 0.0, f32::max).powi(2).max(worst)
    }

    /// A bound on the Hausdorff distance between the source and these triangles in one pose.
    fn posed_bound(&self, [source, drawn]: [&PosedVertices; 2], pose: usize) -> f32 {
        let mesh = self.reference.mesh;
        let posed = |positions: &PosedVertices, vertices: [VertexId; 3]| {
            vertices.map(|vertex| Vec3::from(positions.of(vertex)[pose]))
        };
        let before: Vec<_> = mesh
            .triangle_ids()
            .map(|triangle| posed(source, mesh.vertices_of(triangle)))
            .collect();
        let after: Vec<_> = self
            .triangles
            .iter()
            .map(|drawn_triangle| posed(drawn, self.ends[0].vertices_of(drawn_triangle.triangle)))
            .collect();
        hausdorff_bound(&before, &after)
    }
}
