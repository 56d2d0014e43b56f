//! Step 3 of the overlay: finds the region of the source inside a triangle's three edge paths, by a
//! flood fill over the source's vertices.

use super::{
    edge_paths::{EdgeCrossing, EdgePath, EdgePathFinder, FarthestPoint},
    projection::SourceProjection,
};
use crate::{
    bake::error::hausdorff::interval::TriangleVersion,
    geometry::{Corners, closest_point, longest_edge_squared},
};

/// A fill has leaked to the outside once it is farther from the triangle than this fraction of its
/// longest edge, and also [`LEAK_PATH_FACTOR`] times as far as its edge paths.
const LEAK_EDGE_FRACTION: f32 = 0.3;
const LEAK_PATH_FACTOR: f32 = 4.0;

/// One thread's scratch memory, and the last region that it found.
pub(super) struct RegionFinder {
    pub paths: EdgePathFinder,
    /// The paths of the triangle's three edges.
    pub boundary: [EdgePath; 3],
    /// The source vertices inside the boundary, each with its squared distance from the triangle.
    pub inside: Vec<(u32, f32)>,
    /// By source edge: the signed count of the boundary's crossings. All zero between calls.
    crossing_counts: Vec<i8>,
    /// By source vertex. All false between calls.
    is_inside: Vec<bool>,
    /// The ends, left then right, of the source edges that the boundary crosses an odd number of
    /// times.
    crossed_edges: Vec<[u32; 2]>,
}

impl RegionFinder {
    pub fn new(projection: &SourceProjection) -> Self {
        Self {
            paths: EdgePathFinder::new(),
            boundary: Default::default(),
            inside: Vec::new(),
            crossing_counts: vec![0; 3 * projection.source.triangles.len()],
            is_inside: vec![false; projection.source.positions.len()],
            crossed_edges: Vec::new(),
        }
    }

    /// Finds a version's region. Returns the farthest point of the region from the triangle, or of
    /// a path from its edge. The whole triangle is then that close to the source.
    ///
    /// `None` if an edge has no path, or if the boundary encloses a border or nothing nearby.
    #[inline]
    pub fn find(
        &mut self,
        projection: &SourceProjection,
        version: &TriangleVersion,
    ) -> Option<FarthestPoint> {
        let [a, b, c] = projection.interval.vertex_versions_of(version);
        self.boundary = [
            self.paths.between(projection, a, b),
            self.paths.between(projection, b, c),
            self.paths.between(projection, c, a),
        ];
        if !self.boundary.iter().all(|path| path.exists) {
            return None;
        }
        let directions = [a < b, b < c, c < a].map(|is_forward| if is_forward { 1 } else { -1 });
        for (path, direction) in self.boundary.iter().zip(directions) {
            for crossing in self.paths.crossings(path) {
                let count = &mut self.crossing_counts[crossing.edge as usize];
                *count = count.wrapping_add(crossing.sign * direction);
            }
        }
        self.crossed_edges.clear();
        for path in &self.boundary {
            for &EdgeCrossing { edge, ends, .. } in self.paths.crossings(path) {
                let count = self.crossing_counts[edge as usize];
                if count & 1 == 1 {
                    let left = usize::from(count > 0);
                    self.crossed_edges.push([ends[left], ends[1 - left]]);
                }
            }
        }

        let on_boundary = self.boundary[0]
            .farthest
            .farther(self.boundary[1].farthest)
            .farther(self.boundary[2].farthest);
        let corners = projection.interval.corners(version);
        let longest = longest_edge_squared(corners);
        let near = on_boundary
            .distance_squared
            .max(projection.expected_distance(version.cuts.start).powi(2));
        let leak_squared = (LEAK_EDGE_FRACTION * LEAK_EDGE_FRACTION * longest)
            .max(LEAK_PATH_FACTOR * LEAK_PATH_FACTOR * near);
        // A flipped triangle has its region on the right.
        let farthest = self
            .fill(projection, corners, 0, leak_squared)
            .or_else(|| self.fill(projection, corners, 1, leak_squared));
        for path in &self.boundary {
            for crossing in self.paths.crossings(path) {
                self.crossing_counts[crossing.edge as usize] = 0;
            }
        }
        Some(on_boundary.farther(farthest?))
    }

    /// Flood fills from one side of the boundary: 0 is the left, and 1 the right. It succeeds only
    /// if the edges that lead out of the filled set are exactly those that the boundary crosses.
    #[inline]
    fn fill(
        &mut self,
        projection: &SourceProjection,
        corners: Corners,
        side: usize,
        leak_squared: f32,
    ) -> Option<FarthestPoint> {
        self.inside.clear();
        for ends in &self.crossed_edges {
            let is_inside = &mut self.is_inside[ends[side] as usize];
            if !*is_inside {
                *is_inside = true;
                self.inside.push((ends[side], 0.0));
            }
        }
        let mut done = 0;
        let mut farthest = (0.0, 0);
        while let Some((vertex, distance_squared)) = self.inside.get_mut(done) {
            let vertex = *vertex;
            let point = projection.source.positions[vertex as usize];
            *distance_squared = closest_point(point, corners).distance_squared;
            if *distance_squared > leak_squared || !projection.adjacency.is_interior(vertex) {
                break;
            }
            if *distance_squared > farthest.0 {
                farthest = (*distance_squared, vertex);
            }
            done += 1;
            for outgoing in projection.adjacency.outgoing(vertex) {
                let is_inside = &mut self.is_inside[outgoing.to as usize];
                if !*is_inside & (self.crossing_counts[outgoing.edge as usize] & 1 == 0) {
                    *is_inside = true;
                    self.inside.push((outgoing.to, 0.0));
                }
            }
        }
        self.paths.work += done + self.crossed_edges.len() / 4;
        let leads_out = |ends: &[u32; 2]| !self.is_inside[ends[1 - side] as usize];
        let is_enclosed = done == self.inside.len() && self.crossed_edges.iter().all(leads_out);
        for &(vertex, _) in &self.inside {
            self.is_inside[vertex as usize] = false;
        }
        let (distance_squared, vertex) = farthest;
        is_enclosed.then(|| FarthestPoint {
            point: projection.source.positions[vertex as usize],
            triangle: projection
                .adjacency
                .outgoing(vertex)
                .first()
                .map_or(0, |outgoing| outgoing.edge / 3),
            distance_squared,
        })
    }

    /// Visits the source triangles in which the last region is farther than `threshold` from its
    /// triangle.
    pub fn for_each_beyond(
        &self,
        projection: &SourceProjection,
        threshold: f32,
        mut visit: impl FnMut(u32),
    ) {
        let is_far = |distance_squared: f32| distance_squared > threshold * threshold;
        for path in &self.boundary {
            if is_far(path.waypoint_distance_squared) {
                self.paths.triangles(projection, path).for_each(&mut visit);
            }
            for crossing in self.paths.crossings(path) {
                if is_far(crossing.distance_squared) {
                    projection
                        .adjacency
                        .triangles_at(crossing.edge)
                        .into_iter()
                        .for_each(&mut visit);
                }
            }
        }
        for &(vertex, _) in self.inside.iter().filter(|(_, squared)| is_far(*squared)) {
            for outgoing in projection.adjacency.outgoing(vertex) {
                projection
                    .adjacency
                    .triangles_at(outgoing.edge)
                    .into_iter()
                    .for_each(&mut visit);
            }
        }
    }
}
