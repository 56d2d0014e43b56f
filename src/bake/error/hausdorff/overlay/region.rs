//! The part of the source that one triangle of the stage stands for.

use super::{
    feet::Ground,
    trails::{Crossing, Peak, Trail, Trails},
};
use crate::{
    bake::error::hausdorff::stage::Version,
    geometry::{Corners, closest_point, longest_edge_squared},
};

/// A region that reaches this share of its triangle's longest edge away from it, and this many
/// times as far as its trails, is taken for the outside.
const LEAK: (f32, f32) = (0.3, 4.0);

/// One thread's memory, and the last region that it found.
pub(super) struct Region {
    pub trails: Trails,
    /// Along the triangle's edges.
    pub rim: [Trail; 3],
    /// The vertices within the rim, each with its squared distance from the triangle.
    pub inside: Vec<(u32, f32)>,
    /// By edge of the source: how often the rim crosses it one way, less how often the other.
    turns: Vec<i8>,
    is_inside: Vec<bool>,
    /// The ends of the edges that the rim crosses an odd number of times: left, then right.
    parted: Vec<[u32; 2]>,
}

impl Region {
    pub fn new(ground: &Ground) -> Self {
        Self {
            trails: Trails::new(),
            rim: Default::default(),
            inside: Vec::new(),
            turns: vec![0; 3 * ground.source.triangles.len()],
            is_inside: vec![false; ground.source.positions.len()],
            parted: Vec::new(),
        }
    }

    /// Finds the region, and returns the further of its furthest point from the triangle and the
    /// rim's from its edge. All the triangle is then as near to the source. `None` if an edge has
    /// no trail, or the rim encloses a border or nothing near.
    #[inline]
    pub fn find(&mut self, ground: &Ground, version: &Version) -> Option<Peak> {
        let [a, b, c] = ground.stage.spots_of(version);
        self.rim = [
            self.trails.between(ground, a, b),
            self.trails.between(ground, b, c),
            self.trails.between(ground, c, a),
        ];
        if !self.rim.iter().all(|trail| trail.exists) {
            return None;
        }
        let senses = [a < b, b < c, c < a].map(|is_forward| if is_forward { 1 } else { -1 });
        for (trail, sense) in self.rim.iter().zip(senses) {
            for crossing in self.trails.crossings(trail) {
                let turns = &mut self.turns[crossing.edge as usize];
                *turns = turns.wrapping_add(crossing.turn * sense);
            }
        }
        self.parted.clear();
        for trail in &self.rim {
            for &Crossing { edge, ends, .. } in self.trails.crossings(trail) {
                let turns = self.turns[edge as usize];
                if turns & 1 == 1 {
                    let left = usize::from(turns > 0);
                    self.parted.push([ends[left], ends[1 - left]]);
                }
            }
        }

        let on_rim = self.rim[0]
            .peak
            .higher(self.rim[1].peak)
            .higher(self.rim[2].peak);
        let corners = ground.stage.corners(version);
        let longest = longest_edge_squared(corners);
        let near = on_rim
            .distance_squared
            .max(ground.floor(version.cuts.start).powi(2));
        let leak = (LEAK.0 * LEAK.0 * longest).max(LEAK.1 * LEAK.1 * near);
        // A triangle that has turned over has its region on the right.
        let peak = self
            .fill(ground, corners, 0, leak)
            .or_else(|| self.fill(ground, corners, 1, leak));
        for trail in &self.rim {
            for crossing in self.trails.crossings(trail) {
                self.turns[crossing.edge as usize] = 0;
            }
        }
        Some(on_rim.higher(peak?))
    }

    /// Spreads from one side of the rim. It succeeds only if exactly the parted edges lead out.
    #[inline]
    fn fill(&mut self, ground: &Ground, corners: Corners, side: usize, leak: f32) -> Option<Peak> {
        self.inside.clear();
        for ends in &self.parted {
            if !std::mem::replace(&mut self.is_inside[ends[side] as usize], true) {
                self.inside.push((ends[side], 0.0));
            }
        }
        let (mut done, mut furthest) = (0, (0.0, 0));
        while let Some((vertex, distance_squared)) = self.inside.get_mut(done) {
            let vertex = *vertex;
            let point = ground.source.positions[vertex as usize];
            *distance_squared = closest_point(point, corners).distance_squared;
            if *distance_squared > leak || !ground.web.is_interior(vertex) {
                break;
            }
            if *distance_squared > furthest.0 {
                furthest = (*distance_squared, vertex);
            }
            done += 1;
            for spoke in ground.web.outgoing(vertex) {
                let is_inside = &mut self.is_inside[spoke.to as usize];
                if !*is_inside & (self.turns[spoke.edge as usize] & 1 == 0) {
                    *is_inside = true;
                    self.inside.push((spoke.to, 0.0));
                }
            }
        }
        self.trails.work += done + self.parted.len() / 4;
        let leads_out = |ends: &[u32; 2]| !self.is_inside[ends[1 - side] as usize];
        let is_enclosed = done == self.inside.len() && self.parted.iter().all(leads_out);
        for &(vertex, _) in &self.inside {
            self.is_inside[vertex as usize] = false;
        }
        let (distance_squared, vertex) = furthest;
        is_enclosed.then(|| Peak {
            point: ground.source.positions[vertex as usize],
            triangle: ground
                .web
                .outgoing(vertex)
                .first()
                .map_or(0, |spoke| spoke.edge / 3),
            distance_squared,
        })
    }

    /// The triangles of the source in which the last region found is further than `limit` from its own.
    pub fn beyond(&self, ground: &Ground, limit: f32, mut add: impl FnMut(u32)) {
        let is_far = |distance_squared: f32| distance_squared > limit * limit;
        for trail in &self.rim {
            if is_far(trail.at_feet) {
                self.trails.triangles(ground, trail).for_each(&mut add);
            }
            for crossing in self.trails.crossings(trail) {
                if is_far(crossing.distance_squared) {
                    ground
                        .web
                        .triangles_at(crossing.edge)
                        .into_iter()
                        .for_each(&mut add);
                }
            }
        }
        for &(vertex, _) in self.inside.iter().filter(|(_, squared)| is_far(*squared)) {
            for spoke in ground.web.outgoing(vertex) {
                ground
                    .web
                    .triangles_at(spoke.edge)
                    .into_iter()
                    .for_each(&mut add);
            }
        }
    }
}
