//! Tests of simplifying part of a mesh, for each method.

use super::{
    Piece, Simplified, SimplifyScope, simplify,
    stages::{StageSizes, simplify_in_stages},
};
use crate::{
    bake::{
        error::image::Content,
        pipeline::bake_subsets,
        progress::Progress,
        settings::{Area, BakeSettings, Mark, Method, Placement, Topology},
        split::{Subset, split},
        weld::{WeldedSource, weld},
    },
    geometry::{TriangleId, VertexId, tests::Random},
    mesh::{Attribute, Material, Part, Semantic, SourceMesh},
    progressive::{CollapseHistory, CollapseLists, Snapshot},
};
use glam::{Quat, Vec3};
use std::{
    collections::{BTreeMap, BTreeSet},
    f32::consts::TAU,
};

pub fn each_method() -> [BakeSettings; 4] {
    let methods = [
        Method::TwoSided,
        Method::Quadric,
        Method::NormalSweep(Default::default()),
        Method::Regions(Default::default()),
    ];
    methods.map(|method| BakeSettings::default().with_method(method))
}

/// It has 576 triangles.
fn torus() -> SourceMesh {
    torus_of(24, 12)
}

/// A closed, bumpy torus of quads, with two UV seams.
pub fn torus_of(columns: u32, rows: u32) -> SourceMesh {
    let mut random = Random(1);
    let bumps: Vec<Vec3> = (0..columns * rows)
        .map(|_| random.vector() * (0.24 / columns as f32))
        .collect();
    let mut part = Part::default();
    let mut uvs = Vec::new();
    for column in 0..=columns {
        for row in 0..=rows {
            uvs.push([column as f32 / columns as f32, row as f32 / rows as f32]);
            let (column, row) = (column % columns, row % rows);
            let tube = Quat::from_rotation_z(TAU * row as f32 / rows as f32) * Vec3::X * 0.4;
            let turn = Quat::from_rotation_y(TAU * column as f32 / columns as f32);
            let bump = bumps[(column * rows + row) as usize];
            part.positions.push(turn * (Vec3::X + tube) + bump);
        }
    }
    for column in 0..columns {
        for row in 0..rows {
            let a = column * (rows + 1) + row;
            let b = a + rows + 1;
            part.triangles.extend([[a, b, b + 1], [a, b + 1, a + 1]]);
            part.continues_polygon.extend([false, true]);
        }
    }
    SourceMesh::new(vec![
        part.with_attribute(Attribute::new(Semantic::Uv(0), uvs)),
    ])
}

fn triangle_soup() -> SourceMesh {
    soup_of(&torus())
}

/// Separate triangles with hairline cracks between them, which virtual edges close.
pub fn soup_of(mesh: &SourceMesh) -> SourceMesh {
    let mut random = Random(2);
    let mut part = Part::default();
    for corners in mesh.corners() {
        let first = part.positions.len() as u32;
        part.positions
            .extend(corners.map(|corner| corner + random.vector() * 5e-5));
        part.triangles.push([first, first + 1, first + 2]);
    }
    SourceMesh::new(vec![part])
}

fn bush() -> SourceMesh {
    bush_of(80)
}

/// Leaf cards of two triangles each.
pub fn bush_of(cards: usize) -> SourceMesh {
    let mut random = Random(3);
    let mut part = Part::default().with_material(Material {
        cut_out: true,
        ..Material::default()
    });
    for _ in 0..cards {
        let origin = random.vector() * 0.5;
        let turn = Quat::from_scaled_axis(random.vector() * 3.0);
        let corners = [Vec3::ZERO, Vec3::X, Vec3::X + Vec3::Y, Vec3::Y];
        let a = part.positions.len() as u32;
        part.positions
            .extend(corners.map(|corner| origin + turn * corner * 0.08));
        part.triangles
            .extend([[a, a + 1, a + 2], [a, a + 2, a + 3]]);
    }
    SourceMesh::new(vec![part])
}

/// The triangles with one chosen corner at an x above `min_x`, in the source's units. The boundary of
/// this subset is ragged, and cuts through quads.
fn triangles_beyond(welded: &WeldedSource, min_x: f32) -> Vec<TriangleId> {
    let mesh = &welded.mesh;
    let is_beyond = |triangle: &TriangleId| {
        let corner = triangle.index() % 3;
        mesh.corners_of(*triangle)[corner].x > min_x * welded.scale
    };
    mesh.triangle_ids().rev().filter(is_beyond).collect()
}

fn every_nth_vertex(welded: &WeldedSource, n: usize) -> Vec<VertexId> {
    let indices = (0..welded.mesh.positions.len()).step_by(n);
    indices.map(VertexId::new).collect()
}

/// Simplifies, and checks at every step that the scope is respected and the mesh is valid.
fn simplify_and_check(welded: &WeldedSource, scope: &SimplifyScope) -> Simplified {
    let piece = Piece::new(welded, *scope);
    check(
        &piece,
        simplify(&piece, &piece.sample(), &Progress::default()).unwrap(),
    )
}

/// Returns the collapses in the ids of the whole mesh.
fn check(piece: &Piece, mut simplified: Simplified) -> Simplified {
    let (welded, scope) = (piece.welded, &piece.scope);
    let local = std::mem::take(&mut simplified.history);
    for step in 0..local.len() {
        let mut lists = CollapseLists::default();
        piece.add_to(&mut lists, local.get(step));
        simplified.history.push(lists.as_collapse());
    }
    let (mesh, history) = (&welded.mesh, &simplified.history);
    let method = &welded.settings.method;
    assert_eq!(simplified.costs.len(), history.len());

    let is_outside = |triangle: &TriangleId| {
        scope
            .triangles
            .is_some_and(|inside| !inside.contains(triangle))
    };
    let outside: BTreeSet<_> = mesh.triangle_ids().filter(is_outside).collect();
    let mut locked: BTreeSet<_> = scope.locked.iter().copied().collect();
    let mut outside_wedges = BTreeSet::new();
    for &triangle in &outside {
        locked.extend(mesh.vertices_of(triangle));
        outside_wedges.extend(mesh.triangles[triangle].corners);
    }
    let all = history.span(0..history.len());
    for merge in all.vertex_merges {
        assert!(
            !locked.contains(&merge.from),
            "{method:?} merged a locked vertex"
        );
    }
    for (vertex, position) in all.moves {
        assert!(!locked.contains(vertex), "{method:?} moved a locked vertex");
        assert!(position.is_finite());
    }
    let merged_wedges = all.wedge_merges.iter().map(|merge| &merge.from);
    for wedge in merged_wedges.chain(all.edited_wedges) {
        assert!(
            !outside_wedges.contains(wedge),
            "{method:?} changed attributes outside"
        );
    }
    let dropped: BTreeSet<_> = all.removed_triangles.iter().copied().collect();
    assert_eq!(
        dropped.len(),
        all.removed_triangles.len(),
        "{method:?} dropped a triangle twice"
    );
    assert!(
        dropped.is_disjoint(&outside),
        "{method:?} dropped a triangle outside"
    );

    // A triangle is left exactly as long as it has three vertices, and its wedges follow them.
    for steps in 1..=history.len() {
        let snapshot = Snapshot::new(mesh, history, steps);
        let has_three_vertices = |&triangle: &TriangleId| {
            VertexId::are_distinct(
                mesh.vertices_of(triangle)
                    .map(|vertex| snapshot.vertex_remap[vertex]),
            )
        };
        let expected: Vec<_> = mesh.triangle_ids().filter(has_three_vertices).collect();
        assert_eq!(snapshot.triangles, expected, "{method:?}, step {steps}");
        for (wedge, &now) in mesh.wedges.iter().zip(&snapshot.wedge_remap) {
            let vertex = snapshot.vertex_remap[mesh.wedges[now].vertex];
            assert_eq!(snapshot.vertex_remap[wedge.vertex], vertex);
        }
    }
    simplified
}

fn triangles_left(simplified: &Simplified) -> usize {
    simplified.triangles_after(simplified.history.len())
}

fn has_step(history: &CollapseHistory, is_wanted: impl Fn(usize, usize) -> bool) -> bool {
    (0..history.len()).any(|step| {
        let collapse = history.get(step);
        is_wanted(
            collapse.vertex_merges.len(),
            collapse.removed_triangles.len(),
        )
    })
}

#[test]
fn a_subset_stops_at_the_first_step_that_reaches_its_target() {
    let source = torus();
    for settings in each_method() {
        for placement in [Placement::Optimal, Placement::Endpoint, Placement::Midpoint] {
            let settings = settings.clone().with_placement(placement);
            let welded = weld(&source, &settings).unwrap();
            let triangles = triangles_beyond(&welded, -0.2);
            let scope = SimplifyScope {
                triangles: Some(&triangles),
                locked: &every_nth_vertex(&welded, 17),
                target_triangles: triangles.len() / 2,
                ..SimplifyScope::WHOLE_MESH
            };
            let left = triangles_left(&simplify_and_check(&welded, &scope));
            // A collapse on a manifold removes two triangles at most.
            let expected = scope.target_triangles - 1..=scope.target_triangles;
            assert!(expected.contains(&left), "{settings:?} left {left}");
        }
    }
}

#[test]
fn the_whole_mesh_takes_locks_and_a_target() {
    let source = torus();
    for settings in each_method() {
        let welded = weld(&source, &settings).unwrap();
        let scope = SimplifyScope {
            locked: &every_nth_vertex(&welded, 7),
            target_triangles: 200,
            ..SimplifyScope::WHOLE_MESH
        };
        let left = triangles_left(&simplify_and_check(&welded, &scope));
        assert_eq!(left, 200, "{:?}", settings.method);
    }
}

#[test]
fn a_closed_manifold_stays_one_across_the_boundary_of_a_subset() {
    let source = torus();
    for settings in each_method() {
        let settings = settings.with_topology(Topology::Preserve);
        let welded = weld(&source, &settings).unwrap();
        for min_x in [-0.9, -0.2, 0.5] {
            let triangles = triangles_beyond(&welded, min_x);
            let scope = SimplifyScope {
                triangles: Some(&triangles),
                ..SimplifyScope::WHOLE_MESH
            };
            let history = simplify_and_check(&welded, &scope).history;
            assert!(history.len() > 20);
            assert!(
                is_closed_manifold(&welded, &history, history.len()),
                "{:?}",
                settings.method
            );
        }
    }
}

fn is_closed_manifold(welded: &WeldedSource, history: &CollapseHistory, steps: usize) -> bool {
    let cut = Snapshot::new(&welded.mesh, history, steps);
    let mut half_edges = BTreeMap::new();
    for [a, b, c] in cut.triangles.iter().map(|&it| cut.vertices_of(it)) {
        for half_edge in [(a, b), (b, c), (c, a)] {
            *half_edges.entry(half_edge).or_insert(0) += 1;
        }
    }
    half_edges
        .keys()
        .all(|&(from, to)| half_edges.get(&(to, from)) == Some(&1))
}

/// They take the torus through a stage by quadrics, one by its method, and a last one at once.
const TINY_STAGES: StageSizes = StageSizes {
    at_once: 200,
    measured: 500,
    chunk: 150,
};

#[test]
fn stages_keep_a_closed_manifold_and_add_up_their_progress() {
    let mut source = torus();
    source.parts[0].triangles.push([0, 0, 1]);
    source.parts[0].continues_polygon.push(false);
    for settings in each_method().into_iter().take(2) {
        let settings = settings.with_topology(Topology::Preserve);
        let welded = weld(&source, &settings).unwrap();
        let (piece, progress) = (
            Piece::new(&welded, SimplifyScope::WHOLE_MESH),
            Progress::default(),
        );
        assert!(TINY_STAGES.apply_to(&piece));
        let simplified = check(
            &piece,
            simplify_in_stages(&piece, TINY_STAGES, &progress).unwrap(),
        );
        let history = &simplified.history;
        assert!(triangles_left(&simplified) < 40);
        assert!((1..=history.len()).all(|steps| is_closed_manifold(&welded, history, steps)));
        assert_eq!(progress.triangles_done(), 288);

        let one_thread = rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .build()
            .unwrap();
        let again = || simplify_in_stages(&piece, TINY_STAGES, &progress);
        assert!(one_thread.install(again).unwrap().history == *history);
        progress.cancel();
        assert!(again().is_none());
    }
}

#[test]
fn stages_keep_every_kind_of_lock() {
    let mark = Mark::new(Area::sphere(Vec3::X, 0.4)).with_lock(true);
    for source in [torus(), triangle_soup()] {
        let settings = BakeSettings::default().with_mark(mark.clone());
        let welded = weld(&source, &settings).unwrap();
        let scope = SimplifyScope {
            triangles: Some(&triangles_beyond(&welded, -0.9)),
            locked: &every_nth_vertex(&welded, 41),
            ..SimplifyScope::WHOLE_MESH
        };
        let piece = Piece::new(&welded, scope);
        let simplified = simplify_in_stages(&piece, TINY_STAGES, &Progress::default());
        let history = check(&piece, simplified.unwrap()).history;
        let (all, locks) = (history.span(0..history.len()), welded.importance.locks());
        assert!(all.removed_triangles.len() > 200 && locks.contains(&true));
        assert!(all.vertex_merges.iter().all(|merge| !locks[merge.from]));
    }
}

#[test]
fn locks_hold_while_virtual_edges_collapse() {
    let source = triangle_soup();
    for settings in each_method() {
        let welded = weld(&source, &settings).unwrap();
        let scope = SimplifyScope {
            triangles: Some(&triangles_beyond(&welded, 0.5)),
            locked: &every_nth_vertex(&welded, 11),
            ..SimplifyScope::WHOLE_MESH
        };
        let history = simplify_and_check(&welded, &scope).history;
        let closes_gap = |merges, dropped| merges == 1 && dropped == 0;
        assert!(has_step(&history, closes_gap), "{:?}", settings.method);
    }
}

#[test]
fn locks_hold_while_foliage_thins() {
    let source = bush();
    for settings in each_method() {
        let welded = weld(&source, &settings).unwrap();
        // The subset also cuts some cards in half.
        let scope = SimplifyScope {
            grouping: None,
            triangles: Some(&triangles_beyond(&welded, 0.3)),
            locked: &every_nth_vertex(&welded, 23),
            target_triangles: 0,
            content: Content::Foliage,
            is_chunk: false,
        };
        let history = simplify_and_check(&welded, &scope).history;
        let removes_card = |merges, _| merges > 1;
        assert!(has_step(&history, removes_card), "{:?}", settings.method);
    }
}

#[test]
fn a_subset_keeps_the_locks_of_the_settings() {
    let source = torus();
    let area = Area::sphere(Vec3::X, 0.6);
    for settings in each_method() {
        let settings = settings.with_mark(Mark::new(area.clone()).with_lock(true));
        let welded = weld(&source, &settings).unwrap();
        let scope = SimplifyScope {
            triangles: Some(&triangles_beyond(&welded, -0.2)),
            ..SimplifyScope::WHOLE_MESH
        };
        let history = simplify_and_check(&welded, &scope).history;
        let locks = welded.importance.locks();
        let all = history.span(0..history.len());
        assert!(locks.contains(&true) && !all.vertex_merges.is_empty());
        assert!(all.vertex_merges.iter().all(|merge| !locks[merge.from]));
        assert!(all.moves.iter().all(|&(vertex, _)| !locks[vertex]));
    }
}

#[test]
fn a_scope_with_nothing_to_do_gives_no_collapses() {
    let source = torus();
    for settings in each_method() {
        let welded = weld(&source, &settings).unwrap();
        let half = triangles_beyond(&welded, 0.0);
        let repeated = [TriangleId(5); 3];
        for (triangles, target_triangles) in [(&[][..], 0), (&repeated, 0), (&half, half.len())] {
            let scope = SimplifyScope {
                triangles: Some(triangles),
                target_triangles,
                ..SimplifyScope::WHOLE_MESH
            };
            assert_eq!(simplify_and_check(&welded, &scope).history.len(), 0);
        }
    }
}

/// Listing every triangle sends the mesh through the copy of a subset and back.
#[test]
fn a_subset_of_all_triangles_bakes_as_the_whole_mesh_does() {
    for source in [torus(), bush()] {
        for settings in each_method() {
            let welded = weld(&source, &settings).unwrap();
            let whole = split(&welded);
            assert!(whole[0].triangles.is_none());
            let listed = vec![Subset {
                triangles: Some(welded.mesh.triangle_ids().collect()),
                content: whole[0].content,
            }];
            let [whole, listed] = [whole, listed].map(|subsets| {
                let (history, errors, _) =
                    bake_subsets(&welded, &subsets, &Progress::default()).unwrap();
                (history, errors.cuts, errors.levels)
            });
            assert!(whole.2.len() > 1);
            assert!(whole == listed, "{:?}", settings.method);
        }
    }
}
