//! The bake, and the meshes of uniform error that are cut from its result.

use crate::{baked, generators::*, oracle::*, random::Random};
use bevy_progressive_mesh::{BakeError, Progress, terrain::bake_terrain};

#[test]
fn a_cut_is_valid_and_its_error_is_a_tight_bound() {
    let mut random = Random::new(1);
    for seed in 0..120 {
        let [columns, rows] = [(); 2].map(|_| 2 + random.below(4 + seed as usize / 3));
        // White noise, spikes, a bowl, terraces far below zero, and hills.
        let field = field_from_fn(columns, rows, 2.0, |x, z| match seed % 5 {
            0 => noise([x, z], seed) * 50.0,
            1 => (noise([x, z], seed) * 1.1).floor() * 1000.0,
            2 => (x * x + z * z) as f32 / 8.0,
            3 => hills(x, z, seed).round() - 30_000.0,
            _ => hills(x, z, seed),
        });
        let terrain = baked(field.with_locked_border(seed % 7 == 0));
        for allowed in [
            0.0,
            random.between(0.0, 3.0),
            random.between(3.0, 40.0),
            1e9,
        ] {
            let mesh = terrain.mesh_within(allowed);
            assert_valid(terrain.field(), &triangles_of(&mesh));
            let at_samples = max_sample_error(terrain.field(), &triangles_of(&mesh));
            let crossings = crossing_errors(terrain.field(), &triangles_of(&mesh));
            let error = crossings
                .iter()
                .fold(at_samples, |max, &(_, error)| max.max(error));
            assert!(error <= mesh.error + 1e-9 && mesh.error <= allowed);
            // Stored errors are rounded up by at most 0.4%.
            assert!(mesh.error <= error * 1.004 + 1e-9);
        }
    }
}

#[test]
fn a_mesh_agrees_with_the_height_queries_between_the_samples() {
    let terraces = field_from_fn(60, 60, 1.0, |x, z| (hills(x, z, 8) / 4.0).floor());
    let terrain = baked(terraces);
    let mut random = Random::new(2);
    for [a, b, c] in triangles_of(&terrain.mesh_within(0.1)) {
        let point = a + (b - a) * random.between(0.0, 0.5) + (c - a) * random.between(0.0, 0.5);
        let ground = terrain.field().height_at(point.x, point.z).unwrap();
        assert!((ground - point.y).abs() <= 0.101);
    }
}

#[test]
fn a_budget_is_kept_and_more_triangles_never_mean_more_error() {
    let terrain = baked(landscape(50, 37, 2));
    let field = terrain.field();
    let mut last_error = f32::INFINITY;
    for budget in (2..3000).step_by(97) {
        let mesh = terrain.mesh_of_at_most(budget);
        assert!((budget * 98 / 100..=budget).contains(&mesh.triangles.len()));
        assert_valid(field, &triangles_of(&mesh));
        assert!(max_sample_error(field, &triangles_of(&mesh)) <= mesh.error);
        assert!(mesh.error <= last_error);
        last_error = mesh.error;
    }
    assert_eq!(terrain.mesh_of_at_most(0).triangles.len(), 2);
    let full = terrain.mesh_of_at_most(field.triangle_count());
    assert!(canonical(&triangles_of(&full)) == canonical(&triangles_of(&field.to_mesh())));
}

#[test]
fn each_level_is_the_cut_of_its_size() {
    let terrain = baked(landscape(40, 40, 3));
    let levels = terrain.levels();
    assert_eq!(levels[0], (terrain.mesh_within(0.0).triangles.len(), 0.0));
    assert_eq!(levels.last().unwrap().0, 2);
    // The first level has as many triangles as it needs to be exact. After it, each halves them.
    assert!(levels.len() > 10 && levels[0].0 < 3 * levels[1].0);
    for pair in levels[1..].windows(2) {
        let (finer, coarser) = (pair[0], pair[1]);
        assert!(
            (2 * coarser.0..3 * coarser.0).contains(&finer.0),
            "{levels:?}"
        );
        assert!(finer.1 < coarser.1, "{levels:?}");
    }
    for (triangles, error) in levels {
        assert!(terrain.mesh_of_at_most(triangles).error <= error);
        assert!(terrain.mesh_within(error).triangles.len() <= triangles);
    }
}

#[test]
fn a_plane_takes_two_triangles() {
    for slope in [0.0, 3.0] {
        let terrain = baked(field_from_fn(97, 60, 1.0, |x, z| {
            (x + 2 * z) as f32 * slope
        }));
        assert_eq!(terrain.mesh_within(0.0).triangles.len(), 2);
    }
}

#[test]
fn a_locked_border_costs_few_triangles_beyond_its_own() {
    let terrain = baked(landscape(101, 101, 4).with_locked_border(true));
    let base = terrain.mesh_of_at_most(0).triangles.len();
    // The 400 border samples need at least 398. The bake leaves 546.
    assert!((398..=560).contains(&base), "{base}");
}

#[test]
fn any_number_of_threads_gives_the_same_bytes() {
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| baked(landscape(120, 90, 5)).to_bytes())
    });
    assert!(one == three);
}

#[test]
fn progress_counts_the_triangles() {
    let field = landscape(30, 20, 6);
    let progress = Progress::default();
    let triangles = field.triangle_count() as u64;
    bake_terrain(field, &progress).unwrap();
    assert!(progress.triangles_done().abs_diff(triangles) <= 1);
}

#[test]
fn a_running_bake_can_be_cancelled() {
    let progress = Progress::default();
    let result = std::thread::scope(|scope| {
        let bake = scope.spawn(|| bake_terrain(landscape(600, 600, 7), &progress));
        while progress.triangles_done() == 0 && !bake.is_finished() {
            std::thread::yield_now();
        }
        progress.cancel();
        bake.join().unwrap()
    });
    assert_eq!(result.unwrap_err(), BakeError::Cancelled);
}
