//! Measures one collapse, at one position after another.

mod check;
mod transfers;

pub(super) use transfers::Transfers;

use super::{
    Held, TwoSided,
    fit::Fit,
    kernel::{Facet, LANES, Matches, PointLooks, Points, match_points},
};
use crate::{
    bake::{
        error::appearance::CornerLook,
        simplify::{
            join::{FITTED_WEDGES, Join, Seat},
            pricing::Model,
            star::Star,
        },
    },
    geometry::{TriangleId, VertexId},
};
use glam::{Vec2, Vec3A};

/// The vertex is placed by at most this many samples. All are measured before it is accepted.
const PLACING_SAMPLES: usize = 64;
/// The full check finds about this many times the error of placing. Expecting that spares failed checks.
const UNSEEN: f32 = 1.05;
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
        if star.blades.is_empty() {
            return;
        }
        let mut add_probe = |vertex: VertexId, share: f32| {
            self.probes.push(Probe {
                anchor: model.mesh.positions[vertex],
                share,
                hint: method.feet[vertex],
            });
        };
        add_probe(star.ends[0], 1.0);
        let sparse = self.all.len() < SPARSE_SAMPLES * star.blades.len();
        for spoke in &star.spokes {
            let shares: &[f32] = match spoke.triangles_after() {
                1 => &[0.25, 0.5, 0.75],
                2.. if sparse => &[0.5],
                _ => &[],
            };
            (shares.iter()).for_each(|&share| add_probe(spoke.vertex, share));
        }
    }

    /// The triangle of the source under the vertex, where it was last measured.
    pub fn foot(&self) -> Option<TriangleId> {
        self.probes.first().map(|probe| probe.hint)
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
            self.probe_gaps
                .push(model.reference.surface.gap(point, foot));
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

    /// Loads all samples, or else the one that was worst in each run of them, and a few others.
    fn load_placing_samples(&mut self, method: &TwoSided) {
        self.loaded.clear();
        if self.all.len() <= PLACING_SAMPLES {
            self.loaded.extend_from_slice(&self.all);
        } else {
            let runs = PLACING_SAMPLES * 3 / 4;
            for run in 0..runs {
                let run = &self.all[run * self.all.len() / runs..(run + 1) * self.all.len() / runs];
                self.loaded.push(Held::worst(run));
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
            // Spare lanes repeat the last sample, so that no result depends on an earlier trial.
            for lane in 0..LANES {
                let position = block[lane.min(block.len() - 1)].position;
                (0..3).for_each(|axis| points.0[axis][lane] = position[axis]);
            }
        }
        if !method.looks.is_empty() {
            self.looks.resize(blocks, PointLooks::default());
            for (block, looks) in self.loaded.chunks(LANES).zip(&mut self.looks) {
                for lane in 0..LANES {
                    let sample = block[lane.min(block.len() - 1)].sample;
                    looks.set(lane, &method.looks[sample as usize]);
                }
            }
        }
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
}
