//! `bound_levels` and `bound_cuts`, on histories that no careful simplifier would make.

use super::{Random, Triangles, brute_force, exact_distance, grid, lattice};
use crate::{
    bake::{
        error::hausdorff::{
            LevelBounds, bound_cuts, bound_levels,
            overlay::prove_by_overlay,
            proxies::{Proxy, SourceProxies},
            replay::HistoryReplay,
            thresholds::DistanceThresholds,
        },
        progress::Progress,
    },
    geometry::{TriangleId, VertexId},
    mesh::{Part, SourceMesh, WeldedMesh},
    progressive::{Collapse, CollapseHistory, Merge, Snapshot},
};
use glam::{Vec3, vec3};
use std::f32::consts::TAU;

#[derive(Debug, PartialEq)]
struct Bounds {
    cuts: Vec<f32>,
    levels: Vec<LevelBounds>,
    blends: Vec<f32>,
}

/// Makes any collapse that it is told to.
struct ScriptedHistory {
    mesh: WeldedMesh,
    history: CollapseHistory,
    positions: Vec<Vec3>,
    triangles: Vec<(TriangleId, [VertexId; 3])>,
    is_one_level: bool,
}

impl ScriptedHistory {
    fn new(triangles: &[[Vec3; 3]]) -> Self {
        let indices =
            (0..triangles.len() as u32).map(|index| [0, 1, 2].map(|corner| 3 * index + corner));
        let part = Part::new(triangles.as_flattened().to_vec(), indices.collect());
        let mesh = WeldedMesh::new(&SourceMesh::new(vec![part]));
        Self {
            history: CollapseHistory::default(),
            positions: mesh.positions.clone(),
            triangles: mesh
                .triangle_ids()
                .map(|id| (id, mesh.vertices_of(id)))
                .collect(),
            mesh,
            is_one_level: false,
        }
    }

    fn vertex_at(&self, position: Vec3) -> VertexId {
        VertexId::new(
            self.mesh
                .positions
                .iter()
                .position(|&other| other == position)
                .unwrap(),
        )
    }

    fn collapse(&mut self, from: VertexId, into: VertexId, position: Vec3) {
        let mut dropped = Vec::new();
        self.triangles.retain_mut(|(id, corners)| {
            let [a, b, c] = corners.map(|vertex| if vertex == from { into } else { vertex });
            *corners = [a, b, c];
            let is_left = a != b && b != c && c != a;
            dropped.extend((!is_left).then_some(*id));
            is_left
        });
        self.positions[into] = position;
        self.history.push(Collapse {
            vertex_merges: &[Merge { from, into }],
            moves: &[(into, position)],
            removed_triangles: &dropped,
            ..Collapse::default()
        });
    }

    /// A step that moves every vertex, given its position in the source, and merges none.
    fn shift(&mut self, to: impl Fn(Vec3) -> Vec3) {
        self.positions = self
            .mesh
            .positions
            .iter()
            .map(|&position| to(position))
            .collect();
        let moves = Vec::from_iter((0..).map(VertexId).zip(self.positions.iter().copied()));
        self.history.push(Collapse {
            moves: &moves,
            ..Collapse::default()
        });
    }

    /// Collapses short edges. One step in `wild_odds` merges any two vertices that happen to be
    /// near.
    fn collapse_at_random(
        &mut self,
        random: &mut Random,
        wild_odds: usize,
        target_triangles: usize,
    ) {
        while self.triangles.len() > target_triangles {
            let is_wild = random.below(wild_odds) == 0;
            let mut pick = || {
                let (first, corner) = (random.below(self.triangles.len()), random.below(3));
                let second = if is_wild {
                    random.below(self.triangles.len())
                } else {
                    first
                };
                (
                    self.triangles[first].1[corner],
                    self.triangles[second].1[(corner + 1) % 3],
                )
            };
            let length =
                |&(a, b): &(VertexId, VertexId)| self.positions[a].distance(self.positions[b]);
            let pairs = (0..30).map(|_| pick()).filter(|(a, b)| a != b);
            let (from, into) = pairs
                .min_by(|a, b| length(a).total_cmp(&length(b)))
                .unwrap();
            let fraction = [0.0, 0.5, random.fraction()][random.below(3)];
            self.collapse(
                from,
                into,
                self.positions[into].lerp(self.positions[from], fraction),
            );
        }
    }

    fn levels(&self) -> Vec<usize> {
        if self.is_one_level {
            return vec![0, self.history.len()];
        }
        let count =
            |steps: usize| self.mesh.triangles.len() - self.history.triangles_removed_by(steps);
        let mut levels = vec![0];
        for steps in 1..=self.history.len() {
            if 2 * count(steps) <= count(levels[levels.len() - 1]) || steps == self.history.len() {
                levels.push(steps);
            }
        }
        levels
    }

    fn all_triangles(&self) -> Vec<TriangleId> {
        self.mesh.triangle_ids().collect()
    }

    fn bound_levels(
        &self,
        levels: &[usize],
        other_error: f32,
        progress: &Progress,
    ) -> Option<Vec<LevelBounds>> {
        bound_levels(
            &self.mesh,
            &self.history,
            levels,
            &[],
            &vec![vec![other_error]; levels.len()],
            progress,
        )
    }

    fn bounds(&self) -> Bounds {
        let levels = self
            .bound_levels(&self.levels(), 0.0, &Progress::default())
            .unwrap();
        Bounds {
            cuts: bound_cuts(&self.mesh, &self.all_triangles(), &self.history),
            blends: levels.iter().map(|it| it.blend).collect(),
            levels,
        }
    }

    fn blend(&self, finer: usize, coarser: usize, blend: f32) -> Triangles {
        let [finer, coarser] =
            [finer, coarser].map(|steps| Snapshot::new(&self.mesh, &self.history, steps));
        let corners = |&id: &TriangleId| {
            [0, 1, 2].map(|corner| {
                finer.corners_of(id)[corner].lerp(coarser.corners_of(id)[corner], blend)
            })
        };
        finer.triangles.iter().map(corners).collect()
    }

    /// Asserts that every `stride`th cut and every blend is within its bound. Returns the largest
    /// ratio of a bound to the largest distance up to there, for the levels and for the blends.
    fn check(&self, stride: usize, name: &str) -> [f32; 2] {
        let (bounds, levels, source) = (self.bounds(), self.levels(), self.blend(0, 0, 0.0));
        assert_eq!(
            (bounds.cuts.len(), bounds.blends.len()),
            (self.history.len() + 1, levels.len() - 1)
        );
        assert!(bounds.cuts[0] == 0.0 && bounds.cuts.is_sorted(), "{name}");
        let (mut max, mut loosest) = (0.0f32, [0.0f32; 2]);
        let loose = self
            .bound_levels(&levels, f32::INFINITY, &Progress::default())
            .unwrap();
        for (index, ends) in levels.windows(2).enumerate() {
            let (blend_bound, both) =
                (bounds.blends[index], [&bounds.levels[index], &loose[index]]);
            for cut in (ends[0] + 1..=ends[1]).rev().step_by(stride) {
                let truth = brute_force(&source, &self.blend(cut, cut, 0.0), 6);
                assert!(
                    truth <= bounds.cuts[cut],
                    "{name}, cut {cut}: {truth} > {}",
                    bounds.cuts[cut]
                );
                for of_level in both {
                    let bound = if cut == ends[1] {
                        of_level.level
                    } else {
                        of_level.cuts
                    };
                    assert!(truth <= bound, "{name}, cut {cut}: {truth} > {of_level:?}");
                }
                max = max.max(truth);
            }
            let blends = (1..=8).map(|eighths| self.blend(ends[0], ends[1], eighths as f32 / 8.0));
            let truth = blends
                .map(|blend| brute_force(&source, &blend, 6))
                .fold(0.0, f32::max);
            assert!(
                truth <= blend_bound,
                "{name}, blend from {}: {truth} > {blend_bound}",
                ends[0]
            );
            assert!(truth <= loose[index].blend, "{name}");
            assert!(both.iter().all(|it| it.level <= it.blend), "{name}");
            loosest = [
                loosest[0].max(bounds.cuts[ends[1]] / max),
                loosest[1].max(blend_bound / truth.max(max)),
            ];
        }
        loosest
    }
}

fn hills(cells: usize, height: f32) -> Triangles {
    grid(cells, cells, |x, y| {
        vec3(x, y, height * (7.0 * x).sin() * (5.0 * y).cos())
    })
}

/// Closed, so that there is no border to dominate the error.
fn ring(cells: usize, radius: f32) -> Triangles {
    grid(2 * cells, cells, |x, y| {
        let (around, through) = (x.fract() * TAU, y.fract() * TAU);
        let out = 0.3 + radius * through.cos();
        vec3(
            out * around.cos(),
            out * around.sin(),
            radius * through.sin(),
        )
    })
}

fn awkward(kind: u64, random: &mut Random) -> Triangles {
    let shifted = |triangles: Triangles, by: Vec3| {
        triangles
            .into_iter()
            .map(move |corners| corners.map(|corner| corner + by))
    };
    let mut triangles = hills(5, 0.1 * random.fraction());
    match kind {
        0 => triangles = ring(6, 0.15),
        1 => triangles = ring(6, 0.004),
        2 => triangles.retain(|_| random.below(6) != 0),
        3 => triangles.extend(shifted(triangles.clone(), Vec3::Z * 0.003)),
        4 => triangles.extend(triangles.clone().into_iter().map(|[a, b, c]| [c, b, a])),
        5 => triangles.extend(grid(5, 2, |x, z| vec3(x, 0.4, 0.0).with_z(0.3 * z))),
        6 => triangles = shifted(triangles, Vec3::splat(300.0)).collect(),
        _ => {
            for _ in 0..12 {
                let (position, [a, b, c]) = (
                    random.vector().abs() * vec3(1.0, 1.0, 0.2),
                    random.triangle(),
                );
                let c = [c, a.midpoint(b), a][random.below(3)];
                triangles.push([a, b, c].map(|corner| position + 0.05 * corner));
            }
        }
    }
    triangles
}

#[test]
fn every_cut_and_blend_of_awkward_meshes_is_within_its_bound() {
    for seed in 0..24 {
        let mut random = Random(seed);
        let mut script = ScriptedHistory::new(&awkward(seed % 8, &mut random));
        script.collapse_at_random(&mut random, [1000, 10, 2][seed as usize % 3], 12);
        script.check(1, &format!("seed {seed}"));
    }
}

/// A level's bound is set by its worst triangle, and would hide a fault in any other.
#[test]
fn each_triangle_of_a_level_has_a_true_bound_of_its_own() {
    let mut tight = 0;
    for seed in 0..32 {
        let mut random = Random(seed);
        let triangles = match seed % 2 {
            0 => awkward(seed / 2 % 8, &mut random),
            _ => [ring(9, 0.15), hills(12, 0.1)][seed as usize / 2 % 2].clone(),
        };
        let mut script = ScriptedHistory::new(&triangles);
        script.collapse_at_random(&mut random, [1000, 1000, 10][seed as usize % 3], 12);
        let (levels, center) = (script.levels(), script.mesh.positions[0]);
        let level = 1 + seed as usize / 16 % (levels.len() - 2);
        let mut replay = HistoryReplay::new(
            &script.mesh,
            &script.all_triangles(),
            &script.history,
            center,
        );
        let [first, interval] = [level, level + 1].map(|end| replay.next_interval(levels[end]));
        let proxies = SourceProxies::new(Proxy::new(&first.surface, 0.0, Vec::new()));
        let bound = script.bounds().cuts[levels[level]];
        let mut thresholds = DistanceThresholds::new(bound, 0.04, 10.0);
        let overlay = prove_by_overlay(&interval, &proxies, &mut thresholds, &Progress::default());
        let own = overlay
            .unwrap()
            .triangle_bounds(&interval, &proxies, thresholds.get(0), 1e-5);

        let [source, level] = [&first, &interval].map(|interval| {
            let triangles = 0..interval.surface.triangles.len() as u32;
            Vec::from_iter(
                triangles.map(|triangle| interval.surface.corners(triangle).map(Vec3::from)),
            )
        });
        let is_within = |point, triangle, own: f32| exact_distance(point, triangle) <= own.into();
        for (triangle, &own) in level.iter().zip(&own) {
            let is_near = |point| source.iter().any(|other| is_within(point, other, own));
            assert!(lattice(triangle, 5).all(is_near), "seed {seed}, outward");
        }
        let is_near = |point| {
            level
                .iter()
                .zip(&own)
                .any(|(other, &own)| is_within(point, other, own))
        };
        let mut points = source.iter().flat_map(|triangle| lattice(triangle, 3));
        assert!(own.is_empty() || points.all(is_near), "seed {seed}, inward");
        tight += own.iter().filter(|&&own| own < 0.5 * bound).count();
    }
    assert!(tight > 300, "{tight}");
}

#[test]
fn bounds_are_tight_on_a_smooth_surface() {
    let mut script = ScriptedHistory::new(&ring(16, 0.15));
    script.collapse_at_random(&mut Random(1), usize::MAX, 40);
    let [levels, blends] = script.check(9, "ring");
    assert!(levels < 1.2 && blends < 1.3, "{levels}, {blends}");
}

#[test]
fn a_blend_may_stray_further_than_either_level() {
    // The vertex at one foot of a ridge moves to the other foot, through the air under the ridge.
    let ridge = grid(2, 4, |x, y| vec3(x, y, 0.5 - (x - 0.5).abs()));
    let points = [vec3(0.0, 2.0, 0.0), vec3(1.0, 2.0, 0.0)];
    let speck = [
        points[0],
        points[0] + 1e-3 * Vec3::Y,
        points[0] + 1e-3 * Vec3::Z,
    ];
    let anchors =
        points.map(|projected| speck.map(|corner| corner - points[0] + projected - 2e-3 * Vec3::Y));
    let mut script = ScriptedHistory::new(&[&ridge[..], &[speck], &anchors].concat());
    script.collapse(
        script.vertex_at(speck[1]),
        script.vertex_at(speck[2]),
        points[1],
    );
    let bounds = script.bounds();
    assert!(
        bounds.cuts[1] < 0.01 && bounds.blends[0] > 0.49,
        "{bounds:?}"
    );
    script.check(1, "speck");
}

#[test]
fn a_flat_mesh_simplified_exactly_claims_next_to_nothing() {
    const CELLS: usize = 64;
    let position = |x: f32, y: f32| vec3(x, y, 0.3 * x + 0.2 * y);
    let at = |x: usize, y: usize| position(x as f32 / CELLS as f32, y as f32 / CELLS as f32);
    let mut script = ScriptedHistory::new(&grid(CELLS, CELLS, position));
    for step in [1, 2, 4, 8, 16, 32] {
        let points = (0..=CELLS)
            .step_by(step)
            .flat_map(|y| (0..=CELLS).step_by(step).map(move |x| (x, y)));
        for (x, y) in points.filter(|&(x, y)| (x | y) & step != 0) {
            let into = at(x & !step, y & !step);
            script.collapse(script.vertex_at(at(x, y)), script.vertex_at(into), into);
        }
    }
    let bounds = script.bounds();
    let max = bounds
        .blends
        .iter()
        .fold(0.0f32, |max, &bound| max.max(bound));
    assert!(
        max < 2e-5 * at(CELLS, CELLS).length(),
        "{:?}",
        bounds.blends
    );

    script.is_one_level = true;
    let Bounds { cuts, blends, .. } = script.bounds();
    let diagonal = at(CELLS, CELLS).length();
    assert!(
        cuts[cuts.len() - 1] < 2e-5 * diagonal && blends[0] < 4e-5 * diagonal,
        "{blends:?}"
    );
}

#[test]
fn a_large_reduction_is_bounded_at_its_cuts_and_its_blend() {
    for (cells, target_triangles) in [(14, 40), (24, 10)] {
        let mut script = ScriptedHistory::new(&hills(cells, 0.05));
        script.collapse_at_random(&mut Random(5), usize::MAX, target_triangles);
        script.is_one_level = true;
        let [_, blend] = script.check(7, "steep");
        assert!(blend < 2.3, "{blend}");
    }
}

#[test]
fn a_blend_may_uncover_what_both_levels_cover() {
    // Two cards change places. They never leave the source, but half way they are both in the
    // middle.
    let card = |target_triangles: f32| grid(3, 3, |x, y| vec3(target_triangles + x, y, 0.0));
    let mut script = ScriptedHistory::new(&[card(-1.005), card(0.005)].concat());
    script.shift(|position| position - 1.01 * position.x.signum() * Vec3::X);
    let Bounds { cuts, blends, .. } = script.bounds();
    assert!(
        cuts[1] < 1e-4 && (0.505..0.6).contains(&blends[0]),
        "{cuts:?}, {blends:?}"
    );
}

#[test]
fn a_proxy_for_the_source_adds_its_own_bound() {
    // A floor rises in steps far finer than the tolerance, so each threshold is all but reached.
    let height = |cut: usize| 1e-3 * 1.01f32.powi(cut as i32);
    let mut script = ScriptedHistory::new(&grid(2, 2, |x, y| vec3(x, y, 0.0)));
    for cut in 1..=600 {
        script.shift(|position| position.with_z(height(cut)));
    }
    let levels = Vec::from_iter((0..=600).step_by(60));
    let bounds = script
        .bound_levels(&levels, 0.0, &Progress::default())
        .unwrap();
    let of_levels = levels[1..]
        .iter()
        .copied()
        .zip(bounds.iter().map(|it| it.level));
    let of_cuts = (0..).zip(script.bounds().cuts).skip(1);
    for (cut, bound) in of_levels.chain(of_cuts) {
        let ratio = bound / height(cut);
        assert!((1.0..1.08).contains(&ratio), "cut {cut}: {ratio}");
    }
}

#[test]
fn a_level_does_not_count_on_the_point_that_a_part_has_shrunk_to() {
    let speck = [Vec3::ZERO, Vec3::X, Vec3::Y].map(|it| 0.01 * it + Vec3::splat(0.5));
    let mut script = ScriptedHistory::new(&[&hills(4, 0.0)[..], &[speck]].concat());
    script.collapse(
        script.vertex_at(speck[0]),
        script.vertex_at(speck[1]),
        speck[1],
    );
    assert!((0.5..0.55).contains(&script.bounds().levels[0].level));
}

#[test]
fn closed_cracks_count_in_the_bound() {
    let cards = (0..8)
        .map(|it| [Vec3::ZERO, Vec3::X, Vec3::Y].map(|corner| corner + 0.01 * it as f32 * Vec3::Z));
    let cards: Vec<_> = cards.collect();
    let mut script = ScriptedHistory::new(&cards);
    for card in &cards[1..] {
        for (&from, into) in card.iter().zip(cards[0]) {
            script.collapse(script.vertex_at(from), script.vertex_at(into), into);
        }
    }
    assert!(script.bounds().levels[0].level >= 0.07);
    script.check(1, "cracks");
}

#[test]
fn a_huge_fan_whose_center_moves_at_every_step_is_still_bounded() {
    const SPOKES: usize = 2400;
    let rim = |spoke: usize| {
        Vec3::from((
            glam::Vec2::from_angle((spoke % SPOKES) as f32 / SPOKES as f32 * TAU) * 0.4,
            0.0,
        ))
    };
    let mut script = ScriptedHistory::new(&Vec::from_iter(
        (0..SPOKES).map(|spoke| [Vec3::ZERO, rim(spoke), rim(spoke + 1)]),
    ));
    let hub = script.vertex_at(Vec3::ZERO);
    let height = |step: usize| 0.1 * (step as f32 / 1000.0).powi(4);
    for step in 1..=1000 {
        script.collapse(script.vertex_at(rim(step)), hub, Vec3::Z * height(step));
    }
    let interval = HistoryReplay::new(
        &script.mesh,
        &script.all_triangles(),
        &script.history,
        Vec3::ZERO,
    )
    .next_interval(1000);
    let hub = interval.surface.triangles[0][0];
    let &(cut, drift) = interval.drift.last().unwrap();
    assert!(cut == 1000 && drift > 0.05);
    assert!(interval.position_at(hub, cut).z + drift >= 0.9999 * height(1000));
    assert_eq!(interval.ends(hub)[1].z, height(1000));

    let bounds = script.bounds();
    assert!((1..=1000).all(|cut| bounds.cuts[cut] >= height(cut)));
}

#[test]
fn bounds_are_the_same_on_any_number_of_threads() {
    let mut script = ScriptedHistory::new(&hills(30, 0.1));
    script.collapse_at_random(&mut Random(2), 100, 50);
    let on = |threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| script.bounds())
    };
    assert_eq!(on(1), on(5));
}

#[test]
fn progress_adds_up_and_cancelling_stops() {
    let mut script = ScriptedHistory::new(&hills(10, 0.1));
    script.collapse_at_random(&mut Random(3), 100, 20);
    let progress = Progress::default();
    let run = || script.bound_levels(&script.levels(), 0.0, &progress);
    assert!(run().is_some());
    assert_eq!(progress.triangles_done(), 100);
    progress.cancel();
    assert_eq!(run(), None);
}
