//! The errors of single cuts. A game draws only levels, so a bake stores a loose bound for the cuts between
//! them, and a tight one is proven when it is first asked for.

use crate::progressive::{BakedMesh, Cut};

impl BakedMesh {
    /// A bound on the two-sided Hausdorff distance between a cut and the source, in the mesh's
    /// units. It never decreases as the cut gets coarser.
    ///
    /// The first call of this or of [`cut_within`](Self::cut_within) proves the bounds of all cuts, which takes
    /// about a sixth of the time of a bake. So call it in a task, or read [`levels`](Self::levels), which is free.
    ///
    /// Without the `bake` feature, or with only a prefix of a file, nothing is proven. A level then has its
    /// [`surface_error`](crate::progressive::Level::surface_error), and the cuts between levels have far looser bounds.
    pub fn error(&self, cut: Cut) -> f32 {
        self.prove_cut_errors();
        self.known_error(cut)
    }

    /// The coarsest cut whose [`error`](Self::error) is at most `error`.
    pub fn cut_within(&self, error: f32) -> Cut {
        self.prove_cut_errors();
        let within =
            |errors: &[f32]| Cut(errors.partition_point(|&it| it <= error).saturating_sub(1));
        match self.tight_errors.0.get() {
            Some(errors) => within(errors),
            None => {
                let levels = self
                    .levels
                    .iter()
                    .filter(|level| level.surface_error <= error);
                levels
                    .map(|level| level.cut)
                    .fold(within(&self.errors), Cut::max)
            }
        }
    }

    /// The best bound that takes no proof.
    pub(crate) fn known_error(&self, cut: Cut) -> f32 {
        let cut = cut.min(self.base());
        if let Some(errors) = self.tight_errors.0.get() {
            return errors[cut.0];
        }
        let level = self.levels.iter().find(|level| level.cut == cut);
        level
            .map_or(f32::INFINITY, |it| it.surface_error)
            .min(self.errors[cut.0])
    }

    #[cfg(not(feature = "bake"))]
    fn prove_cut_errors(&self) {}

    #[cfg(feature = "bake")]
    fn prove_cut_errors(&self) {
        // Older bakers stored tight bounds, which equal those of the levels.
        let is_loose = || {
            self.levels
                .iter()
                .any(|it| self.errors[it.cut.0] > it.surface_error)
        };
        let has_source = self.errors[0] == 0.0;
        if self.tight_errors.0.get().is_none() && has_source && is_loose() {
            // Not under the lock: a thread that waits in rayon may take up another call of this.
            let errors = tight_errors(self);
            self.tight_errors.0.get_or_init(|| errors);
        }
    }
}

#[cfg(feature = "bake")]
fn tight_errors(baked: &BakedMesh) -> Vec<f32> {
    use super::{error::hausdorff::bound_cuts, split::split_off_details, weld::working_scale};
    let scale = working_scale(&baked.bounds);
    let (mut mesh, mut history) = (baked.finest.clone(), baked.history.clone());
    mesh.positions.iter_mut().for_each(|it| *it *= scale);
    history.scale(scale);
    let mut errors = vec![0.0f32; baked.errors.len()];
    for triangles in split_off_details(&mesh) {
        for (error, bound) in errors
            .iter_mut()
            .zip(bound_cuts(&mesh, &triangles, &history))
        {
            *error = error.max(bound / scale);
        }
    }
    let both = errors.into_iter().zip(&baked.errors);
    both.map(|(proven, &stored)| proven.min(stored)).collect()
}

#[cfg(all(test, feature = "bake"))]
mod tests {
    use crate::{
        bake::{bake, error::hausdorff::compare},
        geometry::tests::grid,
        mesh::{Part, SourceMesh},
        pmesh::StreamDecoder,
        progressive::Cut,
    };
    use glam::vec3;

    #[test]
    fn the_stored_errors_of_a_prefix_of_a_file_are_bounds() {
        let hills = grid(24, 24, |x, y| {
            vec3(x, y, 0.1 * (7.0 * x).sin() * (5.0 * y).cos())
        });
        let indices = (0..hills.len() as u32).map(|it| [3 * it, 3 * it + 1, 3 * it + 2]);
        let source = SourceMesh::from(Part::new(hills.concat(), indices.collect()));
        let file = bake(&source, &Default::default(), &Default::default())
            .unwrap()
            .to_bytes();
        for eighths in 3..8 {
            let mut decoder = StreamDecoder::default();
            decoder.push(&file[..file.len() * eighths / 8]);
            let prefix = decoder.finish().unwrap().0.meshes.remove(0).baked;
            let finest = Vec::from_iter(prefix.extract(Cut::FULL).corners());
            let distance = compare(&finest, &hills).unwrap().hausdorff;
            assert!(0.0 < distance && distance <= prefix.error(Cut::FULL));
            assert!(distance <= prefix.levels()[0].surface_error);
        }
    }
}
