//! Step 2 of the overlay: projects each edge to a path on the source, by slicing the source with a
//! plane through the projections of the edge's ends.

use super::projection::{ProjectedPoint, SourceProjection};
use crate::geometry::{NONE, next_half_edge};
use glam::Vec3A;
use std::hint::select_unpredictable;

/// The size of the direct-mapped cache of paths. Most edges serve several versions of two
/// triangles.
const CACHE_SIZE: usize = 512;
/// A slice that crosses more source edges than this is abandoned.
const MAX_CROSSINGS: usize = 2048;
/// How deeply detours may nest. A detour leads a path through the projection of a point of its
/// edge.
const MAX_DETOUR_DEPTH: u32 = 3;
/// A detour is tried only if it may bring the squared distance under this fraction.
const DETOUR_GAIN: f32 = 0.95;

/// Where a path crosses an edge of the source.
#[derive(Clone, Copy)]
pub(super) struct EdgeCrossing {
    pub edge: u32,
    /// The origin and destination of the half-edge that names the edge.
    pub ends: [u32; 2],
    /// 1 if the destination is on the path's left, or else -1.
    pub sign: i8,
    /// From the crossing to the edge that is being projected.
    pub distance_squared: f32,
}

/// The point of a path or a region that is farthest from the edge or triangle that it belongs to.
#[derive(Clone, Copy, Default)]
pub(super) struct FarthestPoint {
    pub point: Vec3A,
    pub triangle: u32,
    pub distance_squared: f32,
}

impl FarthestPoint {
    #[inline(always)]
    pub fn farther(self, other: Self) -> Self {
        select_unpredictable(other.distance_squared > self.distance_squared, other, self)
    }

    fn at(projected: &ProjectedPoint) -> Self {
        Self {
            point: projected.point,
            triangle: projected.triangle,
            distance_squared: projected.distance * projected.distance,
        }
    }
}

/// The projection of an edge: a polyline on the source, straight within each triangle.
///
/// It runs from the lower vertex version to the higher, and depends on those two alone. So the
/// triangles on either side of the edge get the same path, and it cancels.
#[derive(Clone, Copy, Default)]
pub(super) struct EdgePath {
    vertex_versions: [u32; 2],
    /// A range of [`EdgePathFinder::crossings`].
    crossings: [u32; 2],
    /// The path's farthest point from the edge. Each end is measured to its own end of the edge.
    pub farthest: FarthestPoint,
    /// False if no path was found.
    pub exists: bool,
    /// The largest squared distance at the path's ends and waypoints, which are not crossings.
    pub waypoint_distance_squared: f32,
}

/// The edge that is being projected, and the direction `up` of the projection.
#[derive(Clone, Copy)]
struct PathQuery {
    start: Vec3A,
    along: Vec3A,
    up: Vec3A,
    /// A path within this squared distance is good enough.
    accept_squared: f32,
}

/// A source vertex, as the slicing plane sees it.
#[derive(Clone, Copy)]
struct SlicedVertex {
    vertex: u32,
    position: Vec3A,
    /// In proportion to the signed distance from the plane, and positive on the path's left.
    side: f32,
}

/// Finds edge paths, and caches them.
pub(super) struct EdgePathFinder {
    cache: Vec<EdgePath>,
    crossings: Vec<EdgeCrossing>,
    /// How many triangles and vertices of the source have been visited since the last clearing.
    pub work: usize,
}

impl EdgePathFinder {
    pub fn new() -> Self {
        Self {
            cache: vec![EdgePath::default(); CACHE_SIZE],
            crossings: Vec::new(),
            work: 0,
        }
    }

    pub fn clear(&mut self) {
        self.cache.fill(EdgePath::default());
        self.crossings.clear();
        self.work = 0;
    }

    #[inline(always)]
    pub fn crossings(&self, path: &EdgePath) -> &[EdgeCrossing] {
        &self.crossings[path.crossings[0] as usize..path.crossings[1] as usize]
    }

    /// The source triangles that a path runs through, most of them twice.
    pub fn triangles(
        &self,
        projection: &SourceProjection,
        path: &EdgePath,
    ) -> impl Iterator<Item = u32> {
        let crossed = self.crossings(path).iter();
        crossed
            .flat_map(|crossing| projection.adjacency.triangles_at(crossing.edge))
            .chain([projection.points[path.vertex_versions[0] as usize].triangle])
    }

    /// The path between two different vertex versions, in either order.
    #[inline(always)]
    pub fn between(&mut self, projection: &SourceProjection, first: u32, second: u32) -> EdgePath {
        let vertex_versions = [first.min(second), first.max(second)];
        let hash = vertex_versions[0].wrapping_mul(0x9e37_79b9)
            ^ vertex_versions[1].wrapping_mul(0x85eb_ca6b);
        let bucket = (hash >> 16) as usize % CACHE_SIZE;
        if self.cache[bucket].vertex_versions != vertex_versions {
            self.cache[bucket] = self.find_path(projection, vertex_versions);
        }
        self.cache[bucket]
    }

    fn find_path(&mut self, projection: &SourceProjection, vertex_versions: [u32; 2]) -> EdgePath {
        let [from, to] =
            vertex_versions.map(|version| &projection.interval.vertex_versions[version as usize]);
        let points = vertex_versions.map(|version| &projection.points[version as usize]);
        let query = PathQuery {
            start: from.position.into(),
            along: Vec3A::from(to.position) - Vec3A::from(from.position),
            up: projection.normal(vertex_versions[0]) + projection.normal(vertex_versions[1]),
            accept_squared: projection
                .expected_distance(from.first_cut.max(to.first_cut))
                .powi(2),
        };
        let first = self.crossings.len() as u32;
        let ends = FarthestPoint::at(points[0]).farther(FarthestPoint::at(points[1]));
        let mut waypoint_distance_squared = ends.distance_squared;
        let farthest = self.connect(
            projection,
            &query,
            points,
            [0.0, 1.0],
            MAX_DETOUR_DEPTH,
            &mut waypoint_distance_squared,
        );
        EdgePath {
            vertex_versions,
            crossings: [first, self.crossings.len() as u32],
            farthest: farthest.map_or(ends, |farthest| farthest.farther(ends)),
            exists: farthest.is_some(),
            waypoint_distance_squared,
        }
    }

    /// Joins the projections of the points at two `fractions` of the edge, by a detour if that
    /// stays closer. Appends the crossings, and returns the farthest point, or `None` if there is
    /// no path.
    fn connect(
        &mut self,
        projection: &SourceProjection,
        query: &PathQuery,
        points: [&ProjectedPoint; 2],
        fractions: [f32; 2],
        detours: u32,
        waypoint_distance_squared: &mut f32,
    ) -> Option<FarthestPoint> {
        let first = self.crossings.len();
        let direct = self.slice(projection, query, points);
        if direct.is_none() {
            self.crossings.truncate(first);
        }
        let distance_squared = direct.map_or(f32::INFINITY, |farthest| farthest.distance_squared);
        if distance_squared <= query.accept_squared.max(*waypoint_distance_squared) || detours == 0
        {
            return direct;
        }

        // Put a waypoint at the farthest point, or midway if there is no path, but not too near an
        // end.
        let margin = 0.1 * (fractions[1] - fractions[0]);
        let (fraction, hint) = direct.map_or(
            (fractions[0] + 5.0 * margin, points[0].triangle),
            |farthest| {
                let fraction =
                    (farthest.point - query.start).dot(query.along) / query.along.length_squared();
                (
                    fraction
                        .max(fractions[0] + margin)
                        .min(fractions[1] - margin),
                    farthest.triangle,
                )
            },
        );
        let point = query.start + query.along * fraction;
        let waypoint = projection.project(point, query.up, hint, f32::INFINITY);
        self.work += 16;
        if FarthestPoint::at(&waypoint).distance_squared > DETOUR_GAIN * distance_squared {
            return direct;
        }
        let second = self.crossings.len();
        let mut with_waypoint = waypoint_distance_squared.max(waypoint.distance.powi(2));
        // Where no path was found, one more try is usually all that helps.
        let detours = if direct.is_some() {
            detours - 1
        } else {
            detours / 2
        };
        let mut leg = |points, fractions| {
            self.connect(
                projection,
                query,
                points,
                fractions,
                detours,
                &mut with_waypoint,
            )
        };
        let detour = leg([points[0], &waypoint], [fractions[0], fraction])
            .and_then(|early| {
                Some(early.farther(leg([&waypoint, points[1]], [fraction, fractions[1]])?))
            })
            .map(|farthest| farthest.farther(FarthestPoint::at(&waypoint)))
            .filter(|farthest| farthest.distance_squared < distance_squared);
        if detour.is_some() {
            self.crossings.drain(first..second);
            *waypoint_distance_squared = with_waypoint;
        } else {
            self.crossings.truncate(second);
        }
        detour.or(direct)
    }

    /// Follows the section of the source by the plane through both points that contains `up`.
    /// `None` if it meets a border, strays too far from the edge, or loops back.
    #[inline(always)]
    fn slice(
        &mut self,
        projection: &SourceProjection,
        query: &PathQuery,
        [from, to]: [&ProjectedPoint; 2],
    ) -> Option<FarthestPoint> {
        let mut farthest = FarthestPoint::default();
        if from.triangle == to.triangle {
            return Some(farthest);
        }
        let origins = projection.source.triangles.as_flattened();
        let positions = &projection.source.positions;
        let leftward = query.up.cross(to.point - from.point);
        let locate = |vertex: u32| {
            let position = positions[vertex as usize];
            SlicedVertex {
                vertex,
                position,
                side: leftward.dot(position - from.point),
            }
        };
        let [a, b, c] = projection.source.triangles[from.triangle as usize];
        let corners = [locate(a), locate(b), locate(c)];
        let exit = (0..3)
            .find(|&corner| corners[corner].side <= 0.0 && corners[(corner + 1) % 3].side > 0.0)?;
        let (mut right, mut left) = (corners[exit], corners[(exit + 1) % 3]);
        let mut half_edge = 3 * from.triangle + exit as u32;

        let length_squared = query.along.length_squared();
        let scaled = query.along / length_squared.max(f32::MIN_POSITIVE);
        let max_distance_squared = 0.5 * length_squared + 9.0 * query.accept_squared;
        for _ in 0..MAX_CROSSINGS {
            self.work += 1;
            let twin = projection.adjacency.twin(half_edge);
            let point = right.position
                + (left.position - right.position) * (right.side / (right.side - left.side));
            let offset = point - query.start;
            let fraction = offset.dot_into_vec(scaled).max(Vec3A::ZERO).min(Vec3A::ONE);
            let distance_squared = (offset - query.along * fraction).length_squared();
            let is_near = distance_squared <= max_distance_squared;
            if twin == NONE || !is_near {
                return None;
            }
            let (ends, sign) = select_unpredictable(
                half_edge < twin,
                ([right.vertex, left.vertex], 1),
                ([left.vertex, right.vertex], -1),
            );
            self.crossings.push(EdgeCrossing {
                edge: half_edge.min(twin),
                ends,
                sign,
                distance_squared,
            });
            let triangle = twin / 3;
            farthest = farthest.farther(FarthestPoint {
                point,
                triangle,
                distance_squared,
            });
            if triangle == to.triangle {
                return Some(farthest);
            }
            if triangle == from.triangle {
                return None;
            }
            let (to_apex, from_apex) = (next_half_edge(twin), next_half_edge(next_half_edge(twin)));
            let apex = locate(origins[from_apex as usize]);
            (right, left, half_edge) = select_unpredictable(
                apex.side > 0.0,
                (right, apex, to_apex),
                (apex, left, from_apex),
            );
        }
        None
    }
}
