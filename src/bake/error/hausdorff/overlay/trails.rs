//! The path on the source that an edge of the stage stands for.

use super::feet::{Foot, Ground};
use crate::geometry::{NONE, next_half_edge};
use glam::Vec3A;
use std::hint::select_unpredictable;

/// Trails that are remembered. Most edges serve several shapes of two triangles.
const REMEMBERED: usize = 512;
const MOST_CROSSINGS: usize = 2048;
/// How often a trail is led through the foot of a point of its edge, one inside the other.
const DETOURS: u32 = 3;
/// A detour is worth its time if it may bring the squared distance under this share.
const DETOUR_GAIN: f32 = 0.95;

/// Where a trail passes from one triangle of the source to the next.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub edge: u32,
    /// Of the half that names the edge.
    pub ends: [u32; 2],
    /// 1 if the second of those is on the trail's left, or else -1.
    pub turn: i8,
    /// From the stage's edge.
    pub distance_squared: f32,
}

/// A point of the source, and how far it is from a part of the stage.
#[derive(Clone, Copy, Default)]
pub(super) struct Peak {
    pub point: Vec3A,
    pub triangle: u32,
    pub distance_squared: f32,
}

impl Peak {
    #[inline(always)]
    pub fn higher(self, other: Self) -> Self {
        select_unpredictable(other.distance_squared > self.distance_squared, other, self)
    }

    fn at(foot: &Foot) -> Self {
        Self {
            point: foot.point,
            triangle: foot.triangle,
            distance_squared: foot.distance * foot.distance,
        }
    }
}

/// It runs from the foot of the lower spot to that of the higher, and is straight within each
/// triangle. It depends on those two spots alone, so the triangles on either side agree on it.
#[derive(Clone, Copy, Default)]
pub(super) struct Trail {
    spots: [u32; 2],
    crossings: [u32; 2],
    /// Its furthest point from the edge. Each end is measured to its own end of the edge.
    pub peak: Peak,
    pub exists: bool,
    /// The squared distance of the furthest point that is no crossing.
    pub at_feet: f32,
}

/// A stretch of an edge, and the direction in which its trail is looked for.
#[derive(Clone, Copy)]
struct Course {
    start: Vec3A,
    along: Vec3A,
    up: Vec3A,
    /// A trail with a lower peak is good enough.
    floor_squared: f32,
}

pub(super) struct Trails {
    remembered: Vec<Trail>,
    crossings: Vec<Crossing>,
    /// Triangles and vertices of the source that have been visited.
    pub work: usize,
}

impl Trails {
    pub fn new() -> Self {
        Self {
            remembered: vec![Trail::default(); REMEMBERED],
            crossings: Vec::new(),
            work: 0,
        }
    }

    pub fn forget(&mut self) {
        self.remembered.fill(Trail::default());
        self.crossings.clear();
        self.work = 0;
    }

    #[inline(always)]
    pub fn crossings(&self, trail: &Trail) -> &[Crossing] {
        &self.crossings[trail.crossings[0] as usize..trail.crossings[1] as usize]
    }

    /// The triangles of the source that a trail runs through, most of them twice.
    pub fn triangles(&self, ground: &Ground, trail: &Trail) -> impl Iterator<Item = u32> {
        let crossed = self.crossings(trail).iter();
        crossed
            .flat_map(|crossing| ground.web.triangles_at(crossing.edge))
            .chain([ground.feet[trail.spots[0] as usize].triangle])
    }

    /// The two spots must differ.
    #[inline(always)]
    pub fn between(&mut self, ground: &Ground, first: u32, second: u32) -> Trail {
        let spots = [first.min(second), first.max(second)];
        let hash = spots[0].wrapping_mul(0x9e37_79b9) ^ spots[1].wrapping_mul(0x85eb_ca6b);
        let place = (hash >> 16) as usize % REMEMBERED;
        if self.remembered[place].spots != spots {
            self.remembered[place] = self.blaze(ground, spots);
        }
        self.remembered[place]
    }

    fn blaze(&mut self, ground: &Ground, spots: [u32; 2]) -> Trail {
        let [from, to] = spots.map(|spot| &ground.stage.spots[spot as usize]);
        let feet = spots.map(|spot| &ground.feet[spot as usize]);
        let course = Course {
            start: from.position.into(),
            along: Vec3A::from(to.position) - Vec3A::from(from.position),
            up: ground.normal(spots[0]) + ground.normal(spots[1]),
            floor_squared: ground.floor(from.birth.max(to.birth)).powi(2),
        };
        let first = self.crossings.len() as u32;
        let ends = Peak::at(feet[0]).higher(Peak::at(feet[1]));
        let mut at_feet = ends.distance_squared;
        let peak = self.lead(ground, &course, feet, [0.0, 1.0], DETOURS, &mut at_feet);
        Trail {
            spots,
            crossings: [first, self.crossings.len() as u32],
            peak: peak.map_or(ends, |peak| peak.higher(ends)),
            exists: peak.is_some(),
            at_feet,
        }
    }

    /// Joins the feet of the points at two `shares` of the edge, by a detour if that stays nearer.
    fn lead(
        &mut self,
        ground: &Ground,
        course: &Course,
        feet: [&Foot; 2],
        shares: [f32; 2],
        detours: u32,
        at_feet: &mut f32,
    ) -> Option<Peak> {
        let first = self.crossings.len();
        let direct = self.cut(ground, course, feet);
        if direct.is_none() {
            self.crossings.truncate(first);
        }
        let distance_squared = direct.map_or(f32::INFINITY, |peak| peak.distance_squared);
        if distance_squared <= course.floor_squared.max(*at_feet) || detours == 0 {
            return direct;
        }

        let room = 0.1 * (shares[1] - shares[0]);
        let (share, hint) = direct.map_or((shares[0] + 5.0 * room, feet[0].triangle), |peak| {
            let share =
                (peak.point - course.start).dot(course.along) / course.along.length_squared();
            (
                share.max(shares[0] + room).min(shares[1] - room),
                peak.triangle,
            )
        });
        let point = course.start + course.along * share;
        let stop = ground.foot(point, course.up, hint, f32::INFINITY);
        self.work += 16;
        if Peak::at(&stop).distance_squared > DETOUR_GAIN * distance_squared {
            return direct;
        }
        let (second, mut with_stop) = (self.crossings.len(), at_feet.max(stop.distance.powi(2)));
        // Where no trail was found, one more try is all that usually helps.
        let detours = if direct.is_some() {
            detours - 1
        } else {
            detours / 2
        };
        let mut leg =
            |feet, shares| self.lead(ground, course, feet, shares, detours, &mut with_stop);
        let detour = leg([feet[0], &stop], [shares[0], share])
            .and_then(|early| Some(early.higher(leg([&stop, feet[1]], [share, shares[1]])?)))
            .map(|peak| peak.higher(Peak::at(&stop)))
            .filter(|peak| peak.distance_squared < distance_squared);
        if detour.is_some() {
            self.crossings.drain(first..second);
            *at_feet = with_stop;
        } else {
            self.crossings.truncate(second);
        }
        detour.or(direct)
    }

    /// Follows the source's section with the upright plane through both feet. `None` if that meets
    /// a border, or leads elsewhere.
    #[inline(always)]
    fn cut(&mut self, ground: &Ground, course: &Course, [from, to]: [&Foot; 2]) -> Option<Peak> {
        let mut peak = Peak::default();
        if from.triangle == to.triangle {
            return Some(peak);
        }
        let (starts, positions) = (
            ground.source.triangles.as_flattened(),
            &ground.source.positions,
        );
        let leftward = course.up.cross(to.point - from.point);
        let locate = |vertex: u32| {
            let position = positions[vertex as usize];
            (vertex, position, leftward.dot(position - from.point))
        };
        let [a, b, c] = ground.source.triangles[from.triangle as usize];
        let corners = [locate(a), locate(b), locate(c)];
        let exit =
            (0..3).find(|&corner| corners[corner].2 <= 0.0 && corners[(corner + 1) % 3].2 > 0.0)?;
        let (mut right, mut left) = (corners[exit], corners[(exit + 1) % 3]);
        let mut half = 3 * from.triangle + exit as u32;

        let length_squared = course.along.length_squared();
        let scaled = course.along / length_squared.max(f32::MIN_POSITIVE);
        let astray = 0.5 * length_squared + 9.0 * course.floor_squared;
        for _ in 0..MOST_CROSSINGS {
            self.work += 1;
            let twin = ground.web.twin(half);
            let point = right.1 + (left.1 - right.1) * (right.2 / (right.2 - left.2));
            let offset = point - course.start;
            let share = offset.dot_into_vec(scaled).max(Vec3A::ZERO).min(Vec3A::ONE);
            let distance_squared = (offset - course.along * share).length_squared();
            let is_near = distance_squared <= astray;
            if twin == NONE || !is_near {
                return None;
            }
            let (ends, turn) =
                select_unpredictable(half < twin, ([right.0, left.0], 1), ([left.0, right.0], -1));
            self.crossings.push(Crossing {
                edge: half.min(twin),
                ends,
                turn,
                distance_squared,
            });
            let triangle = twin / 3;
            peak = peak.higher(Peak {
                point,
                triangle,
                distance_squared,
            });
            if triangle == to.triangle {
                return Some(peak);
            }
            if triangle == from.triangle {
                return None;
            }
            let (to_apex, from_apex) = (next_half_edge(twin), next_half_edge(next_half_edge(twin)));
            let apex = locate(starts[from_apex as usize]);
            (right, left, half) = select_unpredictable(
                apex.2 > 0.0,
                (right, apex, to_apex),
                (apex, left, from_apex),
            );
        }
        None
    }
}
