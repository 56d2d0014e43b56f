//! Cuts all meshes of a scene at one common error, in world units.

use bevy_progressive_mesh::{
    measure::hausdorff_bound,
    mesh::{Scene, SourceMesh},
    progressive::{BakedMesh, Cut},
};
use rayon::prelude::*;

/// Where meshes tie in error, they share the triangles that are left in steps of one part in this many.
const TIE_STEPS: u64 = 1 << 32;

#[derive(Clone, Copy)]
pub enum Target {
    /// The finest cut of at most this many, in all instances, or else the base meshes.
    Triangles(u64),
    /// The coarsest cut within this distance, in world units.
    Error(f64),
}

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

/// `blend`, from 0 to 1, moves each mesh toward the cut of half its triangles.
pub fn cut_scene(scene: &Scene<BakedMesh>, target: Target, blend: f32) -> SceneCut {
    let meshes = placed_meshes(scene);
    let cuts = match target {
        Target::Triangles(budget) => cuts_with_triangles(&meshes, budget),
        Target::Error(error) => cuts_within(&meshes, error),
    };
    let (extracted, errors): (Vec<_>, Vec<_>) = meshes
        .par_iter()
        .zip(&cuts)
        .map(|(mesh, &cut)| mesh.extract(cut, blend))
        .unzip();
    let shown = errors
        .into_iter()
        .zip(&meshes)
        .filter(|(_, mesh)| mesh.instances > 0);
    SceneCut {
        meshes: extracted,
        triangles: total(&meshes, &cuts),
        error: shown.map(|(error, _)| error).fold(0.0, f64::max),
    }
}

/// A mesh, with what its instances ask of it.
struct PlacedMesh<'a> {
    baked: &'a BakedMesh,
    instances: u64,
    /// That of its most demanding instance, or 1 if it has none.
    stretch: f64,
}

fn placed_meshes(scene: &Scene<BakedMesh>) -> Vec<PlacedMesh<'_>> {
    let unplaced = |baked| PlacedMesh {
        baked,
        instances: 0,
        stretch: 1.0,
    };
    let mut meshes: Vec<_> = scene.meshes.iter().map(unplaced).collect();
    for instance in &scene.instances {
        let (mesh, stretch) = (&mut meshes[instance.mesh], instance.largest_stretch());
        mesh.stretch = if mesh.instances == 0 {
            stretch
        } else {
            mesh.stretch.max(stretch)
        };
        mesh.instances += 1;
    }
    meshes
}

impl PlacedMesh<'_> {
    fn in_world(&self, error: f32) -> f64 {
        f64::from(error) * self.stretch
    }

    fn cut_within(&self, error: f64) -> Cut {
        // Dividing by the stretch would round, and could lose the cut that has exactly this error.
        let too_large = |bits| self.in_world(f32::from_bits(bits as u32)) > error;
        let first_too_large = first_where(f32::INFINITY.to_bits().into(), too_large);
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

    /// The mesh, and its error in the world.
    fn extract(&self, cut: Cut, blend: f32) -> (SourceMesh, f64) {
        let toward = self.cut_with_triangles(self.triangles(cut) / 2);
        let mut error = self.baked.error(cut);
        if blend == 0.0 || toward <= cut {
            return (self.baked.extract(cut), self.in_world(error));
        }
        let blended = self.baked.extract_blend(cut, toward, blend);
        let source: Vec<_> = self.baked.extract(Cut::FULL).corners().collect();
        error = error.max(hausdorff_bound(
            &source,
            &blended.corners().collect::<Vec<_>>(),
        ));
        (blended, self.in_world(error))
    }
}

fn cuts_within(meshes: &[PlacedMesh], error: f64) -> Vec<Cut> {
    meshes.iter().map(|mesh| mesh.cut_within(error)).collect()
}

fn total(meshes: &[PlacedMesh], cuts: &[Cut]) -> u64 {
    meshes
        .iter()
        .zip(cuts)
        .map(|(mesh, &cut)| mesh.instances * mesh.triangles(cut))
        .sum()
}

/// Finds the least common error that meets the budget, then spends what is left of it.
fn cuts_with_triangles(meshes: &[PlacedMesh], budget: u64) -> Vec<Cut> {
    let fits = |cuts: &[Cut]| total(meshes, cuts) <= budget;
    let full = vec![Cut::FULL; meshes.len()];
    if fits(&full) {
        return full;
    }
    // Floats that are not negative are in the order of their bits.
    let error = f64::from_bits(first_where(f64::MAX.to_bits(), |bits| {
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
            let (most, least) = (mesh.triangles(fine), mesh.triangles(coarse));
            mesh.cut_with_triangles(most - (most - least) * step / TIE_STEPS)
        })
        .collect()
    };
    let mut cuts = between(first_where(TIE_STEPS, |step| fits(&between(step))));
    spend_remainder(meshes, &mut cuts, budget);
    cuts
}

/// Splits come in whole triangles and whole instances, so some are always left. The worst mesh
/// gets the first offer.
fn spend_remainder(meshes: &[PlacedMesh], cuts: &mut [Cut], budget: u64) {
    let mut left = budget - total(meshes, cuts);
    let error = |index: usize| meshes[index].in_world(meshes[index].baked.error(cuts[index]));
    let mut order: Vec<usize> = (0..meshes.len())
        .filter(|&index| meshes[index].instances > 0)
        .collect();
    order.sort_by(|&a, &b| error(b).total_cmp(&error(a)));
    for index in order {
        let mesh = &meshes[index];
        let before = mesh.triangles(cuts[index]);
        cuts[index] = mesh.cut_with_triangles(before + left / mesh.instances);
        left -= (mesh.triangles(cuts[index]) - before) * mesh.instances;
    }
}

/// The least number from which on `holds` is true, or `last` if none before it is.
fn first_where(last: u64, holds: impl Fn(u64) -> bool) -> u64 {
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
