//! A baked mesh, and the cuts that can be taken from it.

use super::{History, Level, MorphPart, Snapshot};
use crate::{
    geometry::Bounds,
    mesh::{SourceMesh, WeldedMesh},
};

/// A prefix of the splits. It counts the splits that are left out, so a greater cut is coarser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cut(pub(crate) usize);

impl Cut {
    /// Every split applied: the source.
    pub const FULL: Self = Self(0);
}

/// A base mesh and the ordered vertex splits that refine it to the source.
///
/// Every [`Cut`] is a valid mesh. [`Cut::FULL`] has the source's triangles in the source's order,
/// and each corner has the source's bits. Vertices that are equal in every attribute come back as one.
#[derive(Clone, Debug, PartialEq)]
pub struct BakedMesh {
    pub(crate) name: String,
    /// The mesh with every split applied.
    pub(crate) finest: WeldedMesh,
    pub(crate) history: History,
    /// The surface bound of each cut, from the full one on: one more than there are splits.
    pub(crate) errors: Vec<f32>,
    /// From [`Cut::FULL`] to the base mesh.
    pub(crate) levels: Vec<Level>,
    pub(crate) bounds: Bounds,
}

impl BakedMesh {
    /// The source's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The box around the source.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// The levels, finest first. There is at least one.
    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The coarsest cut.
    pub fn base(&self) -> Cut {
        Cut(self.history.len())
    }

    /// Every cut, from the source to the base mesh.
    pub fn cuts(&self) -> impl DoubleEndedIterator<Item = Cut> + ExactSizeIterator + use<> {
        (0..self.history.len() + 1).map(Cut)
    }

    /// The triangles of a cut, in all parts.
    pub fn triangle_count(&self, cut: Cut) -> usize {
        self.finest.triangles.len() - self.history.dropped_after(self.steps(cut))
    }

    /// A bound on the two-sided distance between a cut and the source, in the mesh's units.
    /// It never falls as the cut gets coarser.
    pub fn error(&self, cut: Cut) -> f32 {
        self.errors[self.steps(cut)]
    }

    /// The finest cut of at most `triangles`, or else the base mesh.
    pub fn cut_with_triangles(&self, triangles: usize) -> Cut {
        let (mut finer, mut coarser) = (0, self.history.len());
        while finer < coarser {
            let middle = (finer + coarser) / 2;
            if self.triangle_count(Cut(middle)) <= triangles {
                coarser = middle;
            } else {
                finer = middle + 1;
            }
        }
        Cut(finer)
    }

    /// The coarsest cut whose [`error`](Self::error) is at most `error`.
    pub fn cut_within(&self, error: f32) -> Cut {
        Cut(self
            .errors
            .partition_point(|&bound| bound <= error)
            .saturating_sub(1))
    }

    /// The mesh of a cut. It has the source's parts, of which some may be empty.
    pub fn extract(&self, cut: Cut) -> SourceMesh {
        self.extract_blend(cut, cut, 0.0)
    }

    /// The mesh of `cut`, moved toward a coarser cut by `blend`, from 0 to 1.
    pub fn extract_blend(&self, cut: Cut, toward: Cut, blend: f32) -> SourceMesh {
        let toward = if blend > 0.0 { toward } else { cut };
        let parts = self
            .morph(cut, toward)
            .into_iter()
            .map(|part| part.blended(blend.min(1.0)));
        SourceMesh::new(parts.collect()).with_name(&self.name)
    }

    /// Each part of `cut`, with what its vertices become in `toward`.
    pub(crate) fn morph(&self, cut: Cut, toward: Cut) -> Vec<MorphPart> {
        let fine = self.snapshot(cut);
        let coarse = (toward > cut).then(|| self.snapshot(toward));
        MorphPart::all(&fine, coarse.as_ref().unwrap_or(&fine))
    }

    pub(crate) fn snapshot(&self, cut: Cut) -> Snapshot<'_> {
        let mut snapshot = Snapshot::new(&self.finest, &self.history, self.steps(cut));
        // Only a prefix of a file has an error at its finest.
        snapshot.has_source = self.errors[0] == 0.0;
        snapshot
    }

    /// For each level, the triangles of each part.
    pub(crate) fn level_triangles(&self) -> Vec<Vec<usize>> {
        let part_of = |triangle| self.finest.part_of(triangle).index();
        let (mut counts, mut steps) = (vec![0; self.finest.layouts.len()], 0);
        (self.finest.triangle_ids()).for_each(|triangle| counts[part_of(triangle)] += 1);
        let count = |level: &Level| {
            let made = self
                .history
                .span(std::mem::replace(&mut steps, level.cut.0)..steps);
            (made.dropped.iter()).for_each(|&triangle| counts[part_of(triangle)] -= 1);
            counts.clone()
        };
        self.levels.iter().map(count).collect()
    }

    /// A cut from a mesh with more splits stands for the base mesh.
    fn steps(&self, cut: Cut) -> usize {
        cut.0.min(self.history.len())
    }
}
