//! Chooses a cut of each mesh of a scene, so that all have one common error in world units.
//!
//! For a triangle budget, that error is found by bisection.

use bevy_progressive_mesh::{
    measure::hausdorff_bound,
    mesh::{Scene, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use rayon::prelude::*;

/// The resolution of the bisection that divides a budget among cuts of equal error.
const TIE_STEPS: u64 = 1 << 32;

/// What `pmesh extract` is asked for.
#[derive(Clone, Copy)]
pub enum CutTarget {
    /// The finest cut with at most this many triangles in all instances, or else the base meshes.
    Triangles(u64),
    /// The coarsest cut within this distance, in world units.
    Error(f64),
}

/// The extracted meshes of a scene.
pub struct SceneCut {
    /// One for each mesh of the scene.
    pub meshes: Vec<SourceMesh>,
    /// In all instances.
    pub triangles: u64,
    /// A bound on any instance's distance from its source, in world units.
    pub error: f64,
}

/// The triangles of all instances at full detail.
pub fn source_triangles(scene: &Scene<BakedMesh>) -> u64 {
    let triangles = |mesh: &BakedMesh| mesh.triangle_count(Cut::FULL) as u64;
    scene
        .instances
        .iter()
        .map(|instance| triangles(&scene.meshes[instance.mesh]))
        .sum()
}

/// `blend`, from 0 to 1, geomorphs each mesh toward the cut of half its triangles.
pub fn cut_scene(scene: &Scene<BakedMesh>, target: CutTarget, blend: f32) -> SceneCut {
    let meshes = instanced_meshes(scene);
    let cuts = match target {
        CutTarget::Triangles(budget) => cuts_with_triangles(&meshes, budget),
        CutTarget::Error(error) => cuts_within(&meshes, error),
    };
    let (extracted, errors): (Vec<_>, Vec<_>) = meshes
        .par_iter()
        .zip(&cuts)
        .map(|(mesh, &cut)| mesh.extract(cut, blend))
        .unzip();
    let in_scene = errors
        .into_iter()
        .zip(&meshes)
        .filter(|(_, mesh)| mesh.instances > 0);
    SceneCut {
        meshes: extracted,
        triangles: total_triangles(&meshes, &cuts),
        error: in_scene.map(|(error, _)| error).fold(0.0, f64::max),
    }
}

/// A mesh, with the count and the scale of its instances.
struct InstancedMesh<'a> {
    baked: &'a BakedMesh,
    instances: u64,
    /// The largest factor by which any instance scales a length, or 1 if there is no instance.
    max_scale: f64,
}

fn instanced_meshes(scene: &Scene<BakedMesh>) -> Vec<InstancedMesh<'_>> {
    let without_instances = |baked| InstancedMesh {
        baked,
        instances: 0,
        max_scale: 1.0,
    };
    let mut meshes: Vec<_> = scene.meshes.iter().map(without_instances).collect();
    for instance in &scene.instances {
        let mesh = &mut meshes[instance.mesh];
        let max_scale = instance.largest_stretch();
        mesh.max_scale = if mesh.instances == 0 {
            max_scale
        } else {
            mesh.max_scale.max(max_scale)
        };
        mesh.instances += 1;
    }
    meshes
}

impl InstancedMesh<'_> {
    fn world_error(&self, error: f32) -> f64 {
        f64::from(error) * self.max_scale
    }

    /// The coarsest cut whose error in world units is at most `error`.
    fn cut_within(&self, error: f64) -> Cut {
        // Bisect over the bits of the local error. Dividing by the scale would round, and could miss
        // the cut that has exactly this error.
        let too_large = |bits| self.world_error(f32::from_bits(bits as u32)) > error;
        let first_too_large = bisect(f32::INFINITY.to_bits().into(), too_large);
        self.baked
            .cut_within(f32::from_bits(first_too_large as u32).next_down())
    }

    fn triangles(&self, cut: Cut) -> u64 {
        self.baked.triangle_count(cut) as u64
    }

    fn cut_with_triangles(&self, triangles: u64) -> Cut {
        self.baked
            .cut_with_triangles(triangles.try_into().unwrap_or(usize::MAX))
    }

    /// Returns the blended mesh, and its error in world units.
    fn extract(&self, cut: Cut, blend: f32) -> (SourceMesh, f64) {
        let coarser = self.cut_with_triangles(self.triangles(cut) / 2);
        let error = self.baked.error(cut);
        if blend == 0.0 || coarser <= cut {
            return (self.baked.extract(cut), self.world_error(error));
        }
        let blended = self.baked.extract_blend(cut, coarser, blend);
        let source: Vec<_> = self.baked.extract(Cut::FULL).corners().collect();
        // The stored errors are those of cuts, so a blend between two is measured here.
        let blended_triangles: Vec<_> = blended.corners().collect();
        let error = error.max(hausdorff_bound(&source, &blended_triangles));
        (blended, self.world_error(error))
    }
}

fn cuts_within(meshes: &[InstancedMesh], error: f64) -> Vec<Cut> {
    meshes.iter().map(|mesh| mesh.cut_within(error)).collect()
}

fn total_triangles(meshes: &[InstancedMesh], cuts: &[Cut]) -> u64 {
    meshes
        .iter()
        .zip(cuts)
        .map(|(mesh, &cut)| mesh.instances * mesh.triangles(cut))
        .sum()
}

/// Finds the smallest common error that fits the budget, then spends the rest of the budget.
fn cuts_with_triangles(meshes: &[InstancedMesh], budget: u64) -> Vec<Cut> {
    let fits = |cuts: &[Cut]| total_triangles(meshes, cuts) <= budget;
    let full = vec![Cut::FULL; meshes.len()];
    if fits(&full) {
        return full;
    }
    // Non-negative floats sort as their bits do, so the bisection can run on integers.
    let error = f64::from_bits(bisect(f64::MAX.to_bits(), |bits| {
        fits(&cuts_within(meshes, f64::from_bits(bits)))
    }));
    let coarse = cuts_within(meshes, error);
    if !fits(&coarse) {
        return coarse;
    }

    // Every cut between these two has the same error, and a flat mesh may have thousands of them.
    let fine = if error > 0.0 {
        cuts_within(meshes, error.next_down())
    } else {
        full
    };
    let between = |step: u64| -> Vec<Cut> {
        let ends = meshes.iter().zip(fine.iter().zip(&coarse));
        ends.map(|(mesh, (&fine, &coarse))| {
            let (max, min) = (mesh.triangles(fine), mesh.triangles(coarse));
            mesh.cut_with_triangles(max - (max - min) * step / TIE_STEPS)
        })
        .collect()
    };
    let mut cuts = between(bisect(TIE_STEPS, |step| fits(&between(step))));
    spend_remainder(meshes, &mut cuts, budget);
    cuts
}

/// A vertex split adds whole triangles to every instance, so some budget is usually left. This
/// refines the meshes with it, starting with the one of the largest error.
fn spend_remainder(meshes: &[InstancedMesh], cuts: &mut [Cut], budget: u64) {
    let mut remaining = budget - total_triangles(meshes, cuts);
    let error = |index: usize| meshes[index].world_error(meshes[index].baked.error(cuts[index]));
    let mut order: Vec<usize> = (0..meshes.len())
        .filter(|&index| meshes[index].instances > 0)
        .collect();
    order.sort_by(|&a, &b| error(b).total_cmp(&error(a)));
    for index in order {
        let mesh = &meshes[index];
        let before = mesh.triangles(cuts[index]);
        cuts[index] = mesh.cut_with_triangles(before + remaining / mesh.instances);
        remaining -= (mesh.triangles(cuts[index]) - before) * mesh.instances;
    }
}

/// Binary search for the smallest number at which the monotonic predicate `holds` is true. Returns
/// `last` if it is true of no smaller number.
fn bisect(last: u64, holds: impl Fn(u64) -> bool) -> u64 {
    let (mut low, mut high) = (0, last);
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    low
}
