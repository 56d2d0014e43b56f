//! Measures one collapse, at one position after another.

use super::{
    Held, TwoSided,
    fit::Fit,
    kernel::{Facet, LANES, Matches, PointLooks, Points, match_points},
};
use crate::{
    appearance::{CornerLook, Foot, Posed},
    measure::closest_point,
    mesh::TriangleId,
    simplify::{
        join::{FITTED_WEDGES, Join, Seat},
        pricing::Model,
        star::{Blade, Star},
    },
};
use glam::{Vec2, Vec3A};
use smallvec::SmallVec;

/// The vertex is placed by at most this many samples. All are measured before it is accepted.
const PLACING_SAMPLES: usize = 64;
/// The full check finds about this many times the error of placing. Expecting that spares failed checks.
const UNSEEN: f32 = 1.15;
/// Below this many samples for each triangle, the worst error can lie between them, where edges cross.
const SPARSE_SAMPLES: usize = 6;

#[derive(Clone, Copy)]
pub(super) struct Measured {
    pub seat: Seat,
    /// The largest error found, with an allowance for what lies between the samples.
    pub error: f32,
    /// What placing makes least: the sum of the errors' fourth powers, in units of the tolerance.
    pub score: f32,
}

/// What a full check got as far as.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Limit {
    /// Distances and slides, which another seat may lessen.
    Distance,
    /// The terms that placing does not take into account.
    Appearance,
}

/// A change of a [`Seat`].
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub shift: Vec3A,
    pub uv_shifts: [Vec2; FITTED_WEDGES],
}

/// A point of the new surface: `share` of the way from `anchor` to the vertex.
#[derive(Clone, Copy)]
struct Probe {
    anchor: Vec3A,
    share: f32,
    /// Where on the source to start looking.
    hint: TriangleId,
}

/// Reused from one collapse to the next.
#[derive(Default)]
pub(super) struct Trial {
    tolerance: f32,
    /// The star's samples, less those that go to an heir.
    all: Vec<Held>,
    /// Samples that lose their surface, each with the triangle outside the star that takes it.
    orphans: Vec<(TriangleId, Held)>,
    /// The samples in `points`.
    loaded: Vec<Held>,
    points: Vec<Points>,
    looks: Vec<PointLooks>,
    matches: Vec<Matches>,
    facets: Vec<Facet>,
    facet_looks: Vec<[CornerLook; 3]>,
    probes: Vec<Probe>,
    /// What the source's nearest point is from each probe, with the source's normal there.
    probe_gaps: Vec<(Vec3A, Vec3A)>,
    /// Where `matches` were found.
    seat: Seat,
    join: Join,
    fit: Fit,
    contrasts: Vec<f32>,
    posed_apex: Vec<Vec3A>,
}

impl Trial {
    pub fn begin(&mut self, method: &TwoSided, model: &Model, star: &Star, tolerance: f32) {
        self.tolerance = tolerance;
        self.all.clear();
        self.orphans.clear();
        for triangle in star.triangles() {
            self.all
                .extend_from_slice(method.held.get(triangle.index()));
        }
        if star.tears() {
            self.find_heirs(method, model, star);
        }
        if !model.reference.is_bare() {
            self.join.pair_up(model, star);
        }
        self.load_placing_samples(method);

        self.probes.clear();
        let [a, b] = star.ends.map(|vertex| model.mesh.positions[vertex]);
        if !star.blades.is_empty() {
            let sparse = self.all.len() < SPARSE_SAMPLES * star.blades.len();
            self.add_probe(method, star, a.midpoint(b), a, 1.0);
            for spoke in &star.spokes {
                let shares: &[f32] = match spoke.triangles_after() {
                    1 => &[0.25, 0.5, 0.75],
                    2.. if sparse => &[0.5],
                    _ => &[],
                };
                for &share in shares {
                    self.add_probe(
                        method,
                        star,
                        a.midpoint(b),
                        model.mesh.positions[spoke.vertex],
                        share,
                    );
                }
            }
        }
    }

    /// Measures the placing samples and the probes, with the merged vertex at `seat`.
    pub fn measure(
        &mut self,
        method: &TwoSided,
        model: &Model,
        star: &Star,
        seat: Seat,
    ) -> Measured {
        let position = seat.position;

        if self.loaded.len() > PLACING_SAMPLES {
            self.load_placing_samples(method);
        }
        self.match_samples(model, star, seat);
        let unit = (self.tolerance * self.tolerance).max(1e-14).recip();
        let (mut worst, mut score) = (0.0f32, 0.0);
        let mut count = |error: f32| {
            worst = worst.max(error);
            score += (error * unit).powi(2);
        };
        (0..self.loaded.len()).for_each(|index| count(self.counterpart(index).0));
        self.probe_gaps.clear();
        for probe in &mut self.probes {
            let point = probe.anchor.lerp(position, probe.share);
            let foot = model
                .reference
                .surface
                .foot(point, probe.hint, self.tolerance.powi(2));
            probe.hint = foot.triangle;
            self.probe_gaps.push((
                foot.point - point,
                model.reference.surface.facing(foot.triangle),
            ));
            count(foot.distance_squared);
        }
        let worst = self
            .orphans
            .iter()
            .fold(worst, |worst, (_, held)| worst.max(held.error));
        Measured {
            seat,
            error: worst.sqrt() * UNSEEN,
            score,
        }
    }

    /// The change that the last measure suggests.
    pub fn best_step(&mut self, method: &TwoSided) -> Step {
        self.fit.clear();
        for index in 0..self.loaded.len().min(self.matches.len() * LANES) {
            let (_, facet_index, weights) = self.counterpart(index);
            let (facet, held) = (&self.facets[facet_index], self.loaded[index]);
            let gap = Vec3A::from(held.position)
                - self.seat.position
                - facet.edges[0] * weights.y
                - facet.edges[1] * weights.z;
            self.fit.add(weights.x, gap, facet.normal);
            if let Some(look) = method
                .looks
                .get(held.sample as usize)
                .filter(|look| look.chart == facet.chart)
            {
                let [a, b, c] = facet.uvs;
                let miss = look.uv - (a * weights.x + b * weights.y + c * weights.z);
                self.fit.add_slide(
                    self.join.of_blade[facet_index],
                    weights.x,
                    miss,
                    look.metric,
                    look.limit,
                );
            }
        }
        for (probe, &(gap, normal)) in self.probes.iter().zip(&self.probe_gaps) {
            self.fit.add(probe.share, gap, normal);
        }
        Step {
            shift: self.fit.best_move(),
            uv_shifts: std::array::from_fn(|wedge| self.fit.best_uv_shift(wedge)),
        }
    }

    /// The whole cost at `seat`: every sample, every term, and the whole of the new surface.
    pub fn verify(
        &mut self,
        method: &TwoSided,
        model: &Model,
        star: &Star,
        seat: Seat,
    ) -> (f32, Limit) {
        if self.all.len() > PLACING_SAMPLES {
            self.loaded.clone_from(&self.all);
            self.load(method);
            self.match_samples(model, star, seat);
        } else if self.seat != seat {
            self.match_samples(model, star, seat);
        }
        let mut worst = self
            .orphans
            .iter()
            .fold(0.0f32, |worst, (_, held)| worst.max(held.error));
        // A triangle with a sample near its middle needs no probe there.
        let mut covered: SmallVec<[bool; 16]> = SmallVec::from_elem(false, self.facets.len());
        for index in 0..self.all.len() {
            let (error, facet, weights) = self.counterpart(index);
            self.all[index].error = error;
            worst = worst.max(error);
            if let Some(covered) = covered.get_mut(facet) {
                *covered |= weights.min_element() > 0.2;
            }
        }
        let limit = self.tolerance.powi(2);
        if worst <= limit {
            worst = worst.max(self.search_new_surface(model, star, &covered));
        }
        if worst > limit {
            return (worst.sqrt(), Limit::Distance);
        }
        let looks = &model.reference.looks;
        let chart = |blade: &Blade| looks.chart(blade.triangle);
        if star
            .blades
            .iter()
            .any(|blade| chart(blade) != chart(&star.blades[0]))
        {
            for (place, blade) in star.blades.iter().enumerate() {
                if !self.join.of_blade[..place].contains(&self.join.of_blade[place]) {
                    worst = worst.max(model.reference.surface.overreach_squared(
                        looks,
                        blade.triangle,
                        seat.position,
                    ));
                }
            }
        }
        if worst <= limit && looks.shades {
            worst = worst.max(self.contrast(method, model));
        }
        if worst <= limit && model.deformer.pose_count() > 0 {
            worst = worst.max(self.straying(method, model, star));
        }
        (worst.sqrt(), Limit::Appearance)
    }

    /// The square of the new surface's largest distance from the source: all along the new edges,
    /// and in the middle of triangles that are not `covered`. A point that is too far becomes a probe.
    fn search_new_surface(&mut self, model: &Model, star: &Star, covered: &[bool]) -> f32 {
        let (surface, position, limit) = (
            &model.reference.surface,
            self.seat.position,
            self.tolerance.powi(2),
        );
        let Some(apex) = self
            .probes
            .first()
            .map(|probe| surface.foot(position, probe.hint, limit))
        else {
            return 0.0;
        };
        let mut worst = apex.distance_squared;
        let mut note = |anchor: Vec3A, share: f32, foot: Foot| {
            worst = worst.max(foot.distance_squared);
            if foot.distance_squared > limit {
                self.probes.push(Probe {
                    anchor,
                    share,
                    hint: foot.triangle,
                });
            }
            foot.distance_squared > limit
        };
        // An end that stays where it is keeps its own edges.
        let resting = star
            .ends
            .iter()
            .position(|&end| model.mesh.positions[end] == position);
        for spoke in star.spokes.iter().filter(|spoke| {
            spoke.triangles_after() > 0 && resting.is_none_or(|end| spoke.kept[end] == 0)
        }) {
            let anchor = model.mesh.positions[spoke.vertex];
            let (along, foot) = surface.trace([position, anchor], apex, self.tolerance);
            if note(anchor, 1.0 - along, foot) {
                return foot.distance_squared;
            }
        }
        for (facet, _) in self
            .facets
            .iter()
            .zip(covered)
            .filter(|(_, covered)| !**covered)
        {
            let anchor = position + facet.edges[0].midpoint(facet.edges[1]);
            note(
                anchor,
                1.0 / 3.0,
                surface.foot(anchor.lerp(position, 1.0 / 3.0), apex.triangle, limit),
            );
        }
        worst
    }

    /// Lists where each sample goes after [`Self::verify`], by triangle, and returns the heirs.
    pub fn transfers(
        &self,
        star: &Star,
        transfers: &mut Vec<(TriangleId, Held)>,
    ) -> SmallVec<[TriangleId; 4]> {
        let mut places: SmallVec<[usize; 16]> = SmallVec::from_elem(0, star.blades.len());
        (0..self.all.len()).for_each(|index| places[self.counterpart(index).1] += 1);
        let mut end = transfers.len();
        for place in &mut places {
            end += std::mem::replace(place, end);
        }
        transfers.resize(end, Default::default());
        for (index, &held) in self.all.iter().enumerate() {
            let facet = self.counterpart(index).1;
            transfers[places[facet]] = (star.blades[facet].triangle, held);
            places[facet] += 1;
        }
        transfers.extend_from_slice(&self.orphans);
        self.orphans
            .chunk_by(|a, b| a.0 == b.0)
            .map(|run| run[0].0)
            .collect()
    }

    /// Hands the samples that the star would leave far behind to the nearest triangle outside it.
    fn find_heirs(&mut self, method: &TwoSided, model: &Model, star: &Star) {
        let (mesh, looks) = (&model.mesh, &model.reference.looks);
        let middle = mesh.positions[star.ends[0]].midpoint(mesh.positions[star.ends[1]]);
        let outside = |triangle| !star.touches(mesh, triangle);
        let mut hopeless = false;
        self.all.retain(|held| {
            let sample = &method.samples[held.sample as usize];
            let point = Vec3A::from(sample.position);
            let near = star.distance_after(mesh, middle, point);
            if hopeless || near < 0.5 * self.tolerance {
                return true;
            }
            let Some((heir, distance)) = model.surroundings.nearest(mesh, point, near, outside)
            else {
                return true;
            };
            let weights = closest_point(point, mesh.corners_of(heir)).weights;
            let part = model.reference.mesh.part_of(heir);
            let shown = CornerLook::mix(
                &mesh.wedges[heir].map(|wedge| looks.corner(part, mesh.row(wedge))),
                weights,
            );
            let own = CornerLook::mix(
                &looks.source_corners(model.reference.mesh, sample.triangle),
                sample.weights(),
            );
            let posed = model
                .reference
                .mesh
                .vertices_of(sample.triangle)
                .map(|vertex| model.posed_source.of(vertex));
            let straying = Posed::gap_squared(
                (posed, sample.weights()),
                (
                    mesh.vertices[heir].map(|vertex| method.posed.of(vertex)),
                    weights,
                ),
            );
            let error = looks
                .slide_squared(sample.triangle, heir, shown.uv - own.uv)
                .max(straying.0)
                .max(distance * distance);
            if error >= near * near {
                return true;
            }
            hopeless = error > 4.0 * self.tolerance.powi(2);
            self.orphans.push((heir, Held { error, ..*held }));
            false
        });
        if hopeless {
            self.all.clear();
        }
        self.orphans.sort_by_key(|&(heir, _)| heir);
    }

    /// Loads all samples, or else the one that was worst in each run of them, and a few others.
    fn load_placing_samples(&mut self, method: &TwoSided) {
        self.loaded.clear();
        if self.all.len() <= PLACING_SAMPLES {
            self.loaded.extend_from_slice(&self.all);
        } else {
            let runs = PLACING_SAMPLES * 3 / 4;
            for run in 0..runs {
                let run = &self.all[run * self.all.len() / runs..(run + 1) * self.all.len() / runs];
                self.loaded
                    .extend(run.iter().max_by(|a, b| a.error.total_cmp(&b.error)));
            }
            let others = PLACING_SAMPLES - runs;
            self.loaded
                .extend((0..others).map(|other| self.all[other * self.all.len() / others]));
        }
        self.load(method);
    }

    fn load(&mut self, method: &TwoSided) {
        let blocks = self.loaded.len().div_ceil(LANES);
        self.points.resize(blocks, Points::default());
        for (block, points) in self.loaded.chunks(LANES).zip(&mut self.points) {
            for (lane, held) in block.iter().enumerate() {
                (0..3).for_each(|axis| points.0[axis][lane] = held.position[axis]);
            }
        }
        if !method.looks.is_empty() {
            self.looks.resize(blocks, PointLooks::default());
            for (block, looks) in self.loaded.chunks(LANES).zip(&mut self.looks) {
                block
                    .iter()
                    .enumerate()
                    .for_each(|(lane, held)| looks.set(lane, &method.looks[held.sample as usize]));
            }
        }
    }

    fn add_probe(
        &mut self,
        method: &TwoSided,
        star: &Star,
        vertex: Vec3A,
        anchor: Vec3A,
        share: f32,
    ) {
        let point = anchor.lerp(vertex, share);
        let distance = |held: &Held| point.distance_squared(held.position.into()).to_bits();
        let nearest = self
            .loaded
            .iter()
            .step_by(self.loaded.len().div_ceil(PLACING_SAMPLES).max(1))
            .min_by_key(|held| distance(held));
        let hint = nearest.map_or(star.blades[0].triangle, |held| {
            method.samples[held.sample as usize].triangle
        });
        self.probes.push(Probe {
            anchor,
            share,
            hint,
        });
    }

    fn match_samples(&mut self, model: &Model, star: &Star, seat: Seat) {
        let (mesh, source, looks) = (&model.mesh, model.reference.mesh, &model.reference.looks);
        let position = seat.position;
        self.seat = seat;
        self.facets.clear();
        self.facets.extend(
            star.blades
                .iter()
                .map(|blade| Facet::new(blade.rim.map(|vertex| mesh.positions[vertex] - position))),
        );
        if !model.reference.is_bare() {
            self.join.fill_rows(model, star, &seat);
            self.facet_looks.clear();
            for ((blade, facet), &place) in star
                .blades
                .iter()
                .zip(&mut self.facets)
                .zip(&self.join.of_blade)
            {
                let part = source.wedges[blade.wedge].part;
                let rows = [
                    self.join.row(place),
                    mesh.row(blade.rim_wedges[0]),
                    mesh.row(blade.rim_wedges[1]),
                ];
                let mut corners = rows.map(|row| looks.corner(part, row));
                if source.triangles[blade.triangle].faceted {
                    corners
                        .iter_mut()
                        .for_each(|corner| corner.normal = facet.normal);
                }
                (facet.uvs, facet.chart) =
                    (corners.map(|corner| corner.uv), looks.chart(blade.triangle));
                self.facet_looks.push(corners);
            }
        }
        let points = if self.facets.is_empty() {
            &[]
        } else {
            &self.points[..]
        };
        match_points(
            position,
            &self.facets,
            points,
            &self.looks,
            &mut self.matches,
        );
    }

    /// A loaded sample's squared error, facet and barycentric weights. With no facets its error is infinite.
    #[inline]
    fn counterpart(&self, index: usize) -> (f32, usize, Vec3A) {
        let (Some(block), lane) = (self.matches.get(index / LANES), index % LANES) else {
            return (f32::INFINITY, 0, Vec3A::X);
        };
        let [second, third] = block.weights.map(|weights| weights[lane]);
        (
            block.error[lane],
            block.facet[lane] as usize,
            Vec3A::new(1.0 - second - third, second, third),
        )
    }

    /// The largest squared shading error of a new triangle.
    fn contrast(&mut self, method: &TwoSided, model: &Model) -> f32 {
        let looks = &model.reference.looks;
        self.contrasts.clear();
        self.contrasts.resize(self.facets.len(), 0.0);
        for (index, held) in self.all.iter().enumerate() {
            let sample = &method.samples[held.sample as usize];
            if held.area > 0.0 {
                let (_, facet, weights) = self.counterpart(index);
                let own = CornerLook::mix(
                    &looks.source_corners(model.reference.mesh, sample.triangle),
                    sample.weights(),
                );
                self.contrasts[facet] += held.area
                    * looks.contrast_squared(
                        &own,
                        &CornerLook::mix(&self.facet_looks[facet], weights),
                    );
            }
        }
        self.contrasts.iter().copied().fold(0.0, f32::max)
    }

    /// The largest squared distance between a sample and its counterpart, in any pose.
    fn straying(&mut self, method: &TwoSided, model: &Model, star: &Star) -> f32 {
        let source = model.reference.mesh;
        let Some(blade) = star.blades.first() else {
            return 0.0;
        };
        self.posed_apex
            .resize(model.deformer.pose_count(), Vec3A::ZERO);
        model.deformer.pose(
            self.seat.position,
            source.wedges[blade.wedge].part,
            self.join.row(self.join.of_blade[0]),
            &mut self.posed_apex,
        );
        let gap = |(index, held): (usize, &Held)| {
            let sample = &method.samples[held.sample as usize];
            let (_, facet, weights) = self.counterpart(index);
            let [second, third] = star.blades[facet].rim.map(|vertex| method.posed.of(vertex));
            let own = source
                .vertices_of(sample.triangle)
                .map(|vertex| model.posed_source.of(vertex));
            Posed::gap_squared(
                (own, sample.weights()),
                ([&self.posed_apex, second, third], weights),
            )
            .0
        };
        self.all.iter().enumerate().map(gap).fold(0.0, f32::max)
    }
}
