//! Measures the error of one collapse, at one placement after another.
//!
//! From the source to the new surface, it measures at the samples of the one-ring. In the other
//! direction, it measures at a few *probes* on the new surface.
//!
//! Most collapses fail by their shading, so `screen` first estimates that from a few samples. Placing
//! the vertex uses another subset, and `verify` then checks the result in full.

mod screen;
mod shading;
mod transfers;
mod verify;

pub(super) use transfers::SampleTransfers;

use super::{
    AssignedSample, TwoSidedMethod,
    fit::PlacementFit,
    hand_over::HandedOver,
    kernel::{AttributeBlock, FanTriangle, LANES, MatchBlock, PositionBlock, match_samples_to_fan},
};
use crate::{
    bake::{
        error::appearance::{ChangedPatch, CornerAttributes, ShownPoint},
        simplify::{
            one_ring::OneRing,
            state::SimplifyState,
            wedges::{FITTED_WEDGES, VertexPlacement, WedgeMerger},
        },
    },
    geometry::{TriangleId, VertexId},
};
use glam::{Vec2, Vec3A};

/// The vertex is placed by at most this many samples. All are measured before it is accepted.
const MAX_PLACEMENT_SAMPLES: usize = 64;
/// Verification finds about this many times the error that placing does. Allowing for that avoids
/// most failed verifications.
const VERIFICATION_MARGIN: f32 = 1.05;
/// Below this many samples for each triangle, the worst error can lie between them, where edges cross.
/// Each new edge then gets a probe.
const MIN_SAMPLES_PER_TRIANGLE: usize = 6;

#[derive(Clone, Copy)]
pub(super) struct TrialMeasurement {
    pub placement: VertexPlacement,
    /// The largest error found, with an allowance for what lies between the samples.
    pub error: f32,
    /// What placing minimizes: the sum of the errors' fourth powers, in units of the tolerance.
    pub score: f32,
}

/// The last kind of term that a verification measured. If it failed, this is the kind at fault.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LimitingTerm {
    /// Distances and texture deviation, which another placement may lower.
    Distance,
    /// The surface crosses another layer. It would not if the vertex moved by `escape`.
    Layer { escape: Vec3A },
    /// The other terms, which placing does not take into account.
    Appearance,
}

/// The result of a verification.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub placement: VertexPlacement,
    pub cost: f32,
    pub term: LimitingTerm,
}

/// A change of a [`VertexPlacement`].
#[derive(Clone, Copy)]
pub(super) struct PlacementStep {
    pub shift: Vec3A,
    pub uv_shifts: [Vec2; FITTED_WEDGES],
}

/// A point of the new surface: `fraction` of the way from `anchor` to the merged vertex.
#[derive(Clone, Copy)]
struct SurfaceProbe {
    anchor: Vec3A,
    fraction: f32,
    /// The triangle of the source at which the closest-point search starts.
    hint: TriangleId,
}

/// The point of the fan that stands for a sample.
#[derive(Clone, Copy)]
struct SampleMatch {
    error_squared: f32,
    fan_index: usize,
    /// Barycentric, with the merged vertex first.
    weights: Vec3A,
}

/// Which of a trial's samples are loaded.
#[derive(Clone, Copy, Default, PartialEq)]
enum Loaded {
    #[default]
    Nothing,
    ForScreening,
    ForPlacing,
    All,
}

/// The working memory for one collapse, reused for the next.
#[derive(Default)]
pub(super) struct Trial {
    tolerance: f32,
    /// The one-ring's samples, except those in `handed_over`.
    samples: Vec<AssignedSample>,
    /// The samples that a tear leaves behind, sorted by their receiving faces.
    handed_over: Vec<HandedOver>,
    /// The sum of the `picture_change` of `samples` before the collapse.
    change_before: f32,
    /// The samples that are being measured. The next three lists have them in blocks, for the kernel.
    loaded: Vec<AssignedSample>,
    selection: Loaded,
    points: Vec<PositionBlock>,
    attributes: Vec<AttributeBlock>,
    matches: Vec<MatchBlock>,
    /// The surviving faces as they are at `placement`, and the attributes at their corners.
    fan: Vec<FanTriangle>,
    fan_attributes: Vec<[CornerAttributes; 3]>,
    /// The first, if there are any, is at the merged vertex.
    probes: Vec<SurfaceProbe>,
    /// For each probe, the vector to the closest point of the source, and the source's normal there.
    probe_gaps: Vec<(Vec3A, Vec3A)>,
    /// The placement that `matches` were found for.
    placement: VertexPlacement,
    merger: WedgeMerger,
    fit: PlacementFit,
    /// Scratch for verification: by triangle of the fan, and by pose.
    patches: Vec<ChangedPatch>,
    posed_apex: Vec<Vec3A>,
}

impl Trial {
    /// Gathers the samples and the probes of a collapse.
    pub fn begin(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
        tolerance: f32,
    ) {
        self.tolerance = tolerance;
        self.samples.clear();
        self.handed_over.clear();
        for triangle in ring.triangles() {
            self.samples
                .extend_from_slice(method.assigned.get(triangle.index()));
        }
        if ring.tears() {
            self.find_receiving_faces(method, state, ring);
        }
        if !state.reference.is_geometry_only() {
            self.change_before = self.samples.iter().map(|it| it.picture_change).sum();
            self.merger.pair_up(state, ring);
            self.read_outer_attributes(state, ring);
        }
        self.selection = Loaded::Nothing;

        self.probes.clear();
        if ring.surviving.is_empty() {
            return;
        }
        let mut add_probe = |vertex: VertexId, fraction: f32| {
            self.probes.push(SurfaceProbe {
                anchor: state.mesh.positions[vertex],
                fraction,
                hint: method.source_hints[vertex],
            });
        };
        add_probe(ring.ends[0], 1.0);
        let is_sparse = self.samples.len() < MIN_SAMPLES_PER_TRIANGLE * ring.surviving.len();
        for neighbor in &ring.neighbors {
            let fractions: &[f32] = match neighbor.triangles_after() {
                // A border edge can cut across a gap in the source, where no sample would see it.
                1 => &[0.25, 0.5, 0.75],
                2.. if is_sparse => &[0.5],
                _ => &[],
            };
            for &fraction in fractions {
                add_probe(neighbor.vertex, fraction);
            }
        }
    }

    /// Whether a subset of the samples would be hardly quicker to measure.
    pub fn has_few_samples(&self) -> bool {
        self.samples.len() <= MAX_PLACEMENT_SAMPLES
    }

    /// The triangle of the source that is closest to the vertex, where it was last measured.
    pub fn closest_source_triangle(&self) -> Option<TriangleId> {
        self.probes.first().map(|probe| probe.hint)
    }

    /// Measures the placement samples and the probes, with the merged vertex at `placement`.
    pub fn measure(
        &mut self,
        method: &TwoSidedMethod,
        state: &SimplifyState,
        ring: &OneRing,
        placement: VertexPlacement,
    ) -> TrialMeasurement {
        let position = placement.position;
        self.load_placement_samples(method);
        self.match_samples(state, ring, placement);
        let inverse_tolerance_squared = (self.tolerance * self.tolerance).max(1e-14).recip();
        let mut worst = 0.0f32;
        let mut score = 0.0;
        let mut add_error = |error_squared: f32| {
            worst = worst.max(error_squared);
            score += (error_squared * inverse_tolerance_squared).powi(2);
        };
        for index in 0..self.loaded.len() {
            add_error(self.match_of(index).error_squared);
        }
        self.probe_gaps.clear();
        for probe in &mut self.probes {
            let point = probe.anchor.lerp(position, probe.fraction);
            let closest =
                state
                    .reference
                    .surface
                    .closest_triangle(point, probe.hint, self.tolerance.powi(2));
            probe.hint = closest.triangle;
            self.probe_gaps
                .push(state.reference.surface.offset_and_normal(point, closest));
            add_error(closest.distance_squared);
        }
        let worst = self.handed_over.iter().fold(worst, |worst, handed| {
            worst.max(handed.sample.error_squared)
        });
        TrialMeasurement {
            placement,
            error: worst.sqrt() * VERIFICATION_MARGIN,
            score,
        }
    }

    /// The change of placement that the last measurement suggests.
    pub fn best_step(&mut self, method: &TwoSidedMethod) -> PlacementStep {
        self.fit.clear();
        for index in 0..self.loaded.len().min(self.matches.len() * LANES) {
            let SampleMatch {
                fan_index, weights, ..
            } = self.match_of(index);
            let triangle = &self.fan[fan_index];
            let assigned = self.loaded[index];
            let gap = Vec3A::from(assigned.position)
                - self.placement.position
                - triangle.edges[0] * weights.y
                - triangle.edges[1] * weights.z;
            self.fit.add_distance(weights.x, gap, triangle.normal);
            if let Some(attributes) = method
                .textures
                .get(assigned.index as usize)
                .filter(|attributes| attributes.chart == triangle.chart)
            {
                let [a, b, c] = triangle.uvs;
                let uv_error = attributes.uv - (a * weights.x + b * weights.y + c * weights.z);
                self.fit.add_uv_residual(
                    self.merger.face_wedges[fan_index],
                    weights.x,
                    uv_error,
                    attributes.metric,
                    attributes.max_deviation_squared,
                );
            }
        }
        for (probe, &(gap, normal)) in self.probes.iter().zip(&self.probe_gaps) {
            self.fit.add_distance(probe.fraction, gap, normal);
        }
        PlacementStep {
            shift: self.fit.best_move(),
            uv_shifts: std::array::from_fn(|wedge| self.fit.best_uv_shift(wedge)),
        }
    }

    /// Loads all samples if they are few. Otherwise it splits them into runs and loads the one that
    /// was worst in each, and a few evenly spaced others.
    fn load_placement_samples(&mut self, method: &TwoSidedMethod) {
        if self.samples.len() <= MAX_PLACEMENT_SAMPLES {
            return self.load_all_samples(method);
        }
        if self.selection == Loaded::ForPlacing {
            return;
        }
        self.loaded.clear();
        let (count, runs) = (self.samples.len(), MAX_PLACEMENT_SAMPLES * 3 / 4);
        for run in 0..runs {
            let run = &self.samples[run * count / runs..(run + 1) * count / runs];
            self.loaded.push(AssignedSample::worst(run));
        }
        let others = MAX_PLACEMENT_SAMPLES - runs;
        self.loaded
            .extend((0..others).map(|other| self.samples[other * count / others]));
        self.load(method, Loaded::ForPlacing);
    }

    fn load_all_samples(&mut self, method: &TwoSidedMethod) {
        if self.selection != Loaded::All {
            self.loaded.clone_from(&self.samples);
            self.load(method, Loaded::All);
        }
    }

    /// Transposes `loaded` into blocks for the kernel.
    fn load(&mut self, method: &TwoSidedMethod, selection: Loaded) {
        self.selection = selection;
        let blocks = self.loaded.len().div_ceil(LANES);
        self.points.resize(blocks, PositionBlock::default());
        for (block, points) in self.loaded.chunks(LANES).zip(&mut self.points) {
            // Spare lanes repeat the last sample, so that no result depends on an earlier trial.
            for lane in 0..LANES {
                let position = block[lane.min(block.len() - 1)].position;
                for axis in 0..3 {
                    points.0[axis][lane] = position[axis];
                }
            }
        }
        if !method.reference.is_geometry_only() {
            self.attributes.resize(blocks, AttributeBlock::default());
            for (block, attributes) in self.loaded.chunks(LANES).zip(&mut self.attributes) {
                for lane in 0..LANES {
                    let index = block[lane.min(block.len() - 1)].index as usize;
                    let normal = method.reference.normals[method.samples[index].triangle];
                    attributes.set(lane, normal, method.textures.get(index));
                }
            }
        }
    }

    /// Builds the fan at `placement`, and matches the loaded samples with it.
    fn match_samples(&mut self, state: &SimplifyState, ring: &OneRing, placement: VertexPlacement) {
        let (mesh, position) = (&state.mesh, placement.position);
        self.placement = placement;
        self.fan.clear();
        self.fan.extend(ring.surviving.iter().map(|face| {
            let [b, c] = face.outer;
            FanTriangle::new([mesh.positions[b] - position, mesh.positions[c] - position])
        }));
        if !state.reference.is_geometry_only() {
            self.update_fan_attributes(state, ring);
        }
        let points = if self.fan.is_empty() {
            &[]
        } else {
            &self.points[..]
        };
        match_samples_to_fan(
            position,
            &self.fan,
            points,
            &self.attributes,
            state.reference.attributes.has_texture_deviation,
            &mut self.matches,
        );
    }

    /// Reads the attributes at the corners of the fan that stay where they are.
    fn read_outer_attributes(&mut self, state: &SimplifyState, ring: &OneRing) {
        let (source, metric) = (state.reference.mesh, &state.reference.attributes);
        self.fan_attributes.clear();
        self.fan_attributes
            .extend(ring.surviving.iter().map(|face| {
                let part = source.wedges[face.wedge].part;
                let read =
                    |corner: usize| metric.corner(part, state.mesh.row(face.outer_wedges[corner]));
                [CornerAttributes::default(), read(0), read(1)]
            }));
    }

    /// Gives the fan the attributes that it has at `placement`.
    fn update_fan_attributes(&mut self, state: &SimplifyState, ring: &OneRing) {
        let (source, metric) = (state.reference.mesh, &state.reference.attributes);
        self.merger.compute_rows(state, ring, &self.placement);
        let mut apex = (usize::MAX, CornerAttributes::default());
        for (index, face) in ring.surviving.iter().enumerate() {
            let wedge = self.merger.face_wedges[index];
            if apex.0 != wedge {
                let part = source.wedges[face.wedge].part;
                apex = (wedge, metric.corner(part, self.merger.row(wedge)));
            }
            let (triangle, corners) = (&mut self.fan[index], &mut self.fan_attributes[index]);
            corners[0] = apex.1;
            if metric.is_flat_shaded(source, face.triangle) {
                for corner in &mut *corners {
                    corner.normal = triangle.normal;
                }
            }
            triangle.uvs = [corners[0].uv, corners[1].uv, corners[2].uv];
            triangle.chart = metric.charts.of(face.triangle);
        }
    }

    /// The rows at the corners of a triangle of the fan, if they have secondary attributes.
    #[inline]
    fn fan_rows<'a>(
        &'a self,
        state: &'a SimplifyState,
        ring: &OneRing,
        fan_index: usize,
    ) -> [&'a [f32]; 3] {
        if !state.reference.attributes.has_secondary_attributes() {
            return [&[]; 3];
        }
        let [second, third] = ring.surviving[fan_index]
            .outer_wedges
            .map(|it| state.mesh.row(it));
        [
            self.merger.row(self.merger.face_wedges[fan_index]),
            second,
            third,
        ]
    }

    /// The point of the fan that stands for a loaded sample.
    #[inline(always)]
    fn shown_point<'a>(
        &'a self,
        state: &'a SimplifyState,
        ring: &OneRing,
        matched: SampleMatch,
    ) -> ShownPoint<'a> {
        let SampleMatch {
            fan_index, weights, ..
        } = matched;
        ShownPoint {
            triangle: ring.surviving[fan_index].triangle,
            position: self.position_of(matched),
            attributes: CornerAttributes::interpolate(&self.fan_attributes[fan_index], weights),
            weights,
            rows: self.fan_rows(state, ring, fan_index),
        }
    }

    #[inline]
    fn position_of(
        &self,
        SampleMatch {
            fan_index, weights, ..
        }: SampleMatch,
    ) -> Vec3A {
        let [second, third] = self.fan[fan_index].edges;
        self.placement.position + second * weights.y + third * weights.z
    }

    /// The match of a loaded sample. If no face survives, its error is infinite.
    #[inline]
    fn match_of(&self, index: usize) -> SampleMatch {
        let Some(block) = self.matches.get(index / LANES) else {
            return SampleMatch {
                error_squared: f32::INFINITY,
                fan_index: 0,
                weights: Vec3A::X,
            };
        };
        let lane = index % LANES;
        let (second, third) = (block.weights[0][lane], block.weights[1][lane]);
        SampleMatch {
            error_squared: block.error_squared[lane],
            fan_index: block.triangle[lane] as usize,
            weights: Vec3A::new(1.0 - second - third, second, third),
        }
    }
}
