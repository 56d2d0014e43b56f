//! Seeded tests of each query against brute force, and helpers that other geometric tests share.

use super::*;
use glam::{DVec3, Vec3, Vec3A};

/// A seeded SplitMix64 sequence.
pub struct Random(pub u64);

impl Random {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.bits() as usize % end
    }

    /// From 0 to 1.
    pub fn fraction(&mut self) -> f32 {
        self.bits() as f32 / u32::MAX as f32
    }

    /// From -1 to 1 on each axis.
    pub fn vector(&mut self) -> Vec3 {
        Vec3::new(self.fraction(), self.fraction(), self.fraction()) * 2.0 - 1.0
    }

    pub fn triangle(&mut self) -> [Vec3; 3] {
        [self.vector(), self.vector(), self.vector()]
    }
}

/// Two triangles for each cell of a grid over the unit square.
pub fn grid(columns: usize, rows: usize, position: impl Fn(f32, f32) -> Vec3) -> Vec<[Vec3; 3]> {
    let at = |column: usize, row: usize| {
        position(column as f32 / columns as f32, row as f32 / rows as f32)
    };
    let cells = (0..rows).flat_map(|row| (0..columns).map(move |column| (column, row)));
    cells
        .flat_map(|(x, y)| {
            [
                [at(x, y), at(x + 1, y), at(x + 1, y + 1)],
                [at(x, y), at(x + 1, y + 1), at(x, y + 1)],
            ]
        })
        .collect()
}

/// The distance from a point to a triangle, in double precision.
pub fn exact_distance(point: DVec3, triangle: &[Vec3; 3]) -> f64 {
    let [a, b, c] = triangle.map(|corner| corner.as_dvec3());
    let (normal, edges) = ((b - a).cross(c - a), [(a, b), (b, c), (c, a)]);
    if edges
        .iter()
        .all(|&(from, to)| (to - from).cross(point - from).dot(normal) > 1e-28)
    {
        return (point - a).dot(normal.normalize()).abs();
    }
    let to_edge = |(from, to): (DVec3, DVec3)| {
        let along = (point - from).dot(to - from) / from.distance_squared(to).max(1e-300);
        point.distance(from.lerp(to, along.clamp(0.0, 1.0)))
    };
    to_edge(edges[0])
        .min(to_edge(edges[1]))
        .min(to_edge(edges[2]))
}

#[test]
fn closest_point_is_accurate_on_slivers_lines_and_points() {
    let mut random = Random(1);
    for case in 0..20_000 {
        let [a, mut b, mut c] = random.triangle();
        let width = [1.0, 1e-2, 1e-4, 1e-6, 0.0][case % 5];
        c = a.lerp(b, random.fraction() * 3.0 - 1.0) + c * width;
        if case % 7 == 0 {
            b = a + random.vector() * width;
        }
        let point = a.lerp(c, random.fraction()) + random.vector() * [1.0, 1e-3, 0.0][case % 3];
        let closest = closest_point(point.into(), [a, b, c].map(Vec3A::from));
        let exact = exact_distance(point.as_dvec3(), &[a, b, c]) as f32;
        let weighted = a * closest.weights.x + b * closest.weights.y + c * closest.weights.z;
        assert!(closest.weights.min_element() >= 0.0, "case {case}");
        assert!(
            (closest.distance_squared.sqrt() - exact).abs() < 4e-6,
            "case {case}: {closest:?}, {exact}"
        );
        assert!(
            (weighted.distance(point) - exact).abs() < 4e-6,
            "case {case}"
        );
    }
}

#[cfg(feature = "bake")]
#[test]
fn bvh_finds_the_nearest_item_that_is_not_skipped() {
    let mut random = Random(2);
    for count in [0, 1, 2, 5, 300] {
        let points: Vec<Vec3A> = (0..count).map(|_| random.vector().into()).collect();
        let bvh = Bvh::new(points.iter().map(|&point| [point; 2]));
        for _ in 0..100 {
            let (query, within) = (Vec3A::from(random.vector()), random.fraction());
            let distance = |item: usize| {
                if item % 3 == 1 {
                    f32::INFINITY
                } else {
                    points[item].distance_squared(query)
                }
            };
            let expected = (0..count)
                .map(|item| (item, distance(item)))
                .filter(|&(_, distance)| distance < within)
                .min_by(|a, b| a.1.total_cmp(&b.1));
            assert_eq!(bvh.nearest(query, within, distance), expected);
        }
    }
}

#[cfg(feature = "bake")]
#[test]
fn bvh_holds_a_great_many_equal_boxes() {
    let bvh = Bvh::new(std::iter::repeat_n([Vec3A::ZERO, Vec3A::ONE], 100_000));
    let only = |item: usize| if item == 77_777 { 1.0 } else { f32::INFINITY };
    assert_eq!(bvh.nearest(Vec3A::NEG_X, 2.0, only), Some((77_777, 1.0)));
}

#[cfg(feature = "bake")]
#[test]
fn bvh_finds_every_intersecting_box_as_items_move_and_vanish() {
    let mut random = Random(3);
    let random_box = |random: &mut Random| {
        let corner = random.vector();
        Bounds::around([corner, corner + 0.4 * random.vector()])
    };
    for count in [1, 2, 5, 300] {
        let mut boxes: Vec<Bounds> = (0..count).map(|_| random_box(&mut random)).collect();
        let mut bvh = Bvh::from_bounds(boxes.iter().copied());
        for round in 0..400 {
            let item = random.below(count);
            boxes[item] = if round % 4 == 0 {
                Bounds::EMPTY
            } else {
                random_box(&mut random)
            };
            bvh.refit(item, boxes[item]);

            let query = random_box(&mut random);
            let padded = Bounds {
                min: query.min - 0.01,
                max: query.max + 0.01,
            };
            let mut visits = vec![0; count];
            bvh.for_each_intersecting(&query, |item| visits[item] += 1);
            for (bounds, visits) in boxes.iter().zip(visits) {
                let expected =
                    u32::from(bounds.intersects(&query))..=u32::from(bounds.intersects(&padded));
                assert!(expected.contains(&visits), "{count} items, round {round}");
            }
        }
    }
}

#[cfg(feature = "bake")]
#[test]
fn triangle_bvh_finds_the_closest_triangle() {
    let mut random = Random(4);
    for count in [1, 4, 7, 101] {
        let triangles: Vec<Corners> = (0..count)
            .map(|_| {
                let center = random.vector();
                random
                    .triangle()
                    .map(|corner| (center + 0.1 * corner).into())
            })
            .collect();
        let bvh = TriangleBvh::new(count, |triangle| triangles[triangle]);
        for _ in 0..100 {
            let point = random.vector().into();
            let distance =
                |triangle: u32| closest_point(point, triangles[triangle as usize]).distance_squared;
            let mut found = f32::INFINITY;
            bvh.search(point, found, |run| {
                found = run.map(distance).fold(found, f32::min);
                found
            });
            assert_eq!(
                found,
                (0..count as u32)
                    .map(distance)
                    .fold(f32::INFINITY, f32::min)
            );
        }
    }
}

#[cfg(feature = "bake")]
#[test]
fn triangle_bvh_finds_the_closest_sliver_of_a_fan_among_few() {
    let mut random = Random(6);
    for count in [2_000, 40_000] {
        let turn = glam::Quat::from_scaled_axis(3.0 * random.vector());
        let offset = random.vector();
        let place = |point: Vec3| Vec3A::from(turn * point + offset);
        let rim = |index: u32| {
            place(glam::Vec2::from_angle(6.0 * index as f32 / count as f32).extend(0.0))
        };
        let fan: Vec<Corners> = (0..count)
            .map(|it| [place(Vec3::ZERO), rim(it), rim(it + 1)])
            .collect();
        let bvh = TriangleBvh::new(fan.len(), |triangle| fan[triangle]);
        let mut visits = 0;
        for _ in 0..100 {
            let point = place(random.vector() * Vec3::new(1.0, 1.0, 0.01));
            let distance = |it: u32| closest_point(point, fan[it as usize]).distance_squared;
            let mut found = f32::INFINITY;
            bvh.search(point, found, |run| {
                visits += run.len();
                found = run.map(distance).fold(found, f32::min);
                found
            });
            let least = (0..count).map(distance).fold(f32::INFINITY, f32::min);
            assert!(found.sqrt() - least.sqrt() < 1e-6, "{found} for {least}");
        }
        assert!(visits / 100 < 100, "{visits} visits among {count}");
    }
}

#[test]
fn bounds_intersect_when_they_touch_and_never_when_empty() {
    let unit = Bounds::enclosing([Vec3A::ZERO, Vec3A::ONE]);
    let at = |x: f32| Bounds::around([Vec3::new(x, 0.5, 0.5)]);
    assert!(unit.intersects(&at(1.0)) && !unit.intersects(&at(1.001)));
    assert!(!unit.intersects(&Bounds::EMPTY));
    assert_eq!(Bounds::enclosing([]).union(unit), unit);
    assert_eq!(unit.union(at(3.0)).center(), Vec3::new(1.5, 0.5, 0.5));
}

#[test]
fn packed_triangle_agrees_with_closest_point() {
    let mut random = Random(5);
    // Whole numbers make repeated and collinear corners common.
    let mut point = || Vec3A::from((random.vector() * 2.0).round());
    for _ in 0..5000 {
        let (corners, query) = ([point(), point(), point()], point() * 0.3);
        let (distance_squared, _) = PackedTriangle::new(corners, [NONE; 3]).locate(query);
        let expected = closest_point(query, corners).distance_squared;
        assert!((distance_squared - expected).abs() < 1e-4, "{corners:?}");
    }
}

#[test]
fn segment_leaves_a_packed_triangle_toward_the_neighbor_in_its_way() {
    let triangle = PackedTriangle::new([Vec3A::ZERO, Vec3A::X, Vec3A::Y], [7, 8, 9]);
    let (exit, edge) = triangle.exit([Vec3A::splat(0.25), Vec3A::new(1.25, 1.25, 3.0)]);
    assert_eq!(
        (exit, triangle.neighbor_across(edge, NONE)),
        (0.25, Some(8))
    );
    assert_eq!(triangle.neighbor_across(edge, 8), None);
}

#[test]
fn adjacency_pairs_the_half_edges_of_any_triangle_soup() {
    const VERTICES: usize = 9;
    let mut random = Random(6);
    for _ in 0..200 {
        let triangles: Vec<[u32; 3]> = (0..20)
            .map(|_| [(); 3].map(|()| random.below(VERTICES) as u32))
            .collect();
        let adjacency = Adjacency::with_ranking(&triangles, VERTICES, |_, _| Some(0));
        let oriented = OrientedAdjacency::new(&triangles, VERTICES, &adjacency);
        let ends = |half_edge: u32| {
            [half_edge, next_half_edge(half_edge)]
                .map(|corner| triangles.as_flattened()[corner as usize])
        };
        let is_valid =
            |triangle: u32| VertexId::are_distinct(triangles[triangle as usize].map(VertexId));
        let mut unpaired = Vec::new();
        for half_edge in 0..3 * triangles.len() as u32 {
            let (triangle, edge) = (TriangleId(half_edge / 3), half_edge as usize % 3);
            let [from, to] = ends(half_edge);
            let mut oriented_twin = NONE;
            if let Some((other, other_edge)) = adjacency.across(triangle, edge) {
                let twin = 3 * other.0 + other_edge as u32;
                assert_eq!(adjacency.across(other, other_edge), Some((triangle, edge)));
                assert_eq!(adjacency.neighbors(triangle.0)[edge], other.0);
                assert!([[from, to], [to, from]].contains(&ends(twin)));
                if ends(twin) == [to, from] && is_valid(triangle.0) && is_valid(other.0) {
                    oriented_twin = twin;
                }
            } else {
                let edge = [from.min(to), from.max(to)];
                assert!(!unpaired.contains(&edge), "two free half-edges on {edge:?}");
                unpaired.push(edge);
            }
            assert_eq!(oriented.twin(half_edge), oriented_twin);
            assert!(oriented.outgoing(from).iter().any(|edge| edge.to == to));
            assert!(
                oriented_twin != NONE || !(oriented.is_interior(from) || oriented.is_interior(to))
            );
        }
    }
}

#[test]
fn walk_reaches_the_triangle_under_a_point_of_a_grid() {
    let vertex = |corner: Vec3| (corner.x * 8.0 + corner.y * 72.0) as u32;
    let position = |vertex: u32| Vec3A::new((vertex % 9) as f32, (vertex / 9) as f32, 0.0) / 8.0;
    let corners = grid(8, 8, |x, y| Vec3::new(x, y, 0.0));
    let triangles: Vec<_> = corners.iter().map(|corners| corners.map(vertex)).collect();
    let adjacency = Adjacency::with_ranking(&triangles, 81, |_, _| Some(0));
    let mut random = Random(7);
    for _ in 0..500 {
        let (point, start) = (random.vector().abs(), random.below(triangles.len()) as u32);
        let end = walk_to_line(
            |triangle| triangles[triangle as usize].map(position),
            &adjacency,
            start,
            point.into(),
            Vec3A::Z,
        );
        assert!(exact_distance(point.with_z(0.0).as_dvec3(), &corners[end as usize]) < 1e-6);
    }
}

#[test]
fn counting_sort_is_stable() {
    let mut random = Random(8);
    let mut items: Vec<(u32, usize)> = (0..200)
        .map(|item| (random.below(30) as u32, item))
        .collect();
    let mut sorted = vec![0; items.len()];
    let offsets = counting_sort(32, items.iter().copied(), |index, item| {
        sorted[index] = item
    });
    items.sort_by_key(|&(key, _)| key);
    assert!(items.iter().map(|(_, item)| item).eq(&sorted));
    let expected = (0..=32).map(|end| items.partition_point(|&(key, _)| key < end) as u32);
    assert!(expected.eq(offsets));
}

#[test]
fn morton_order_follows_the_interleaved_bits() {
    let mut random = Random(9);
    let mut cells = vec![[0; 3], [1023; 3]];
    cells.extend((0..500).map(|_| [(); 3].map(|()| random.below(1024))));
    let code = |cell: [usize; 3]| {
        (0..30)
            .map(|bit| (cell[bit % 3] >> (bit / 3) & 1) << bit)
            .sum::<usize>()
    };
    let mut expected: Vec<u32> = (0..cells.len() as u32).collect();
    expected.sort_by_key(|&index| code(cells[index as usize]));
    let triangles = cells
        .iter()
        .map(|cell| [Vec3A::from_array(cell.map(|x| x as f32)); 3]);
    assert_eq!(morton_order(triangles), expected);
}

#[test]
fn disjoint_sets_are_named_by_their_lowest_member() {
    let mut random = Random(10);
    let mut sets = DisjointSets::new(60);
    let mut labels: Vec<usize> = (0..60).collect();
    for _ in 0..50 {
        let (a, b) = (random.below(60), random.below(60));
        sets.union(a, b);
        let (kept, merged) = (labels[a].min(labels[b]), labels[a].max(labels[b]));
        for label in labels.iter_mut().filter(|label| **label == merged) {
            *label = kept;
        }
        assert!((0..60).all(|member| sets.find(member) == labels[member]));
    }
}

#[test]
fn barycentric_samples_cover_the_triangle_evenly() {
    let samples: Vec<Vec3> = (0..4000).map(sample_barycentric).collect();
    assert!(samples.iter().all(|weights| weights.min_element() > -1e-6));
    for corner in 0..3 {
        // The points with over half their weight on one corner fill a quarter of the area.
        let near = samples
            .iter()
            .filter(|weights| weights[corner] > 0.5)
            .count();
        assert!((970..1030).contains(&near), "{near}");
    }
}
