//! A baked mesh, its levels, and the cuts that can be extracted from it.

use super::{
    BAKER_VERSION, ClusterSummary, ClusteredMesh, CollapseHistory, GeomorphPart, Snapshot,
};
use crate::{
    geometry::{Bounds, VertexId, longest_new_edge},
    mesh::{SourceMesh, WeldedMesh},
};
use std::sync::OnceLock;

/// One resolution of a [`BakedMesh`]: a prefix of its vertex splits.
///
/// It counts the splits that are left out, so a greater cut is coarser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cut(pub(crate) usize);

impl Cut {
    /// Every split applied: the source.
    pub const FULL: Self = Self(0);
}

/// A level of detail (LOD): a cut that a game draws.
///
/// Level 0 is the source, and each later one has fewer triangles than the one
/// before. Errors are lengths in the mesh's units, and none decreases from one level to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// Which splits are applied.
    pub cut: Cut,
    /// The number of triangles in all parts.
    pub triangles: usize,
    /// A proven bound on its two-sided Hausdorff distance from the source. It also covers the geomorph
    /// that leads here, so [`BakedMesh::error`] may be lower.
    pub surface_error: f32,
    /// The same bound, over the whole geomorph toward the next level. The last level repeats its own.
    pub blend_surface_error: f32,
    /// The largest of the measured errors: texture deviation, shading, color, deformation, and
    /// the change of the whole picture, by which foliage is judged.
    pub appearance_error: f32,
    /// The same, over the geomorph toward the next level.
    pub blend_appearance_error: f32,
    /// In a mesh with foliage, the two bounds for all but that: unblended, and over the geomorph.
    pub(crate) solid_errors: Option<[f32; 2]>,
}

impl Level {
    /// The error by which this level is selected, when it is not blending: the larger of the
    /// appearance error and the bound on the solid surfaces. Leaf cards may be further off.
    pub fn error(&self) -> f32 {
        self.solid_bounds()[0].max(self.appearance_error)
    }

    /// The error by which this level is selected, while it blends toward the next.
    pub fn blend_error(&self) -> f32 {
        self.solid_bounds()[1].max(self.blend_appearance_error)
    }

    /// The bounds on all that is not foliage: unblended, and over the geomorph.
    pub(crate) fn solid_bounds(&self) -> [f32; 2] {
        self.solid_errors
            .unwrap_or([self.surface_error, self.blend_surface_error])
    }
}

/// A progressive mesh: a base mesh and the ordered vertex splits that refine it to the source.
///
/// Every [`Cut`] is a valid mesh. [`Cut::FULL`] has the source's triangles in the source's order,
/// and each corner has the source's bits. Vertices that are equal in every attribute come back as one.
///
/// # Example
///
/// Bake a mesh, choose a cut, and extract it, as for a collider. Baking needs the `bake` feature.
///
/// ```
/// # #[cfg(feature = "bake")] {
/// use bevy_progressive_mesh::{BakeSettings, Progress, bake, mesh::{Part, SourceMesh}};
/// use glam::Vec3; // The same type as Bevy's `Vec3`.
///
/// // A cone of 64 triangles, with its tip at vertex 64.
/// let angles = (0..64).map(|index| index as f32 / 64.0 * std::f32::consts::TAU);
/// let rim = angles.map(|angle| Vec3::new(angle.sin(), 0.0, angle.cos()));
/// let triangles = (0..64).map(|index| [index, (index + 1) % 64, 64]);
/// let cone = Part::new(rim.chain([Vec3::Y]).collect(), triangles.collect());
///
/// let source = SourceMesh::from(cone);
/// let baked = bake(&source, &BakeSettings::default(), &Progress::default()).unwrap();
///
/// // The coarsest cut that is within 0.05 units of the source.
/// let cut = baked.cut_within(0.05);
/// assert!(baked.error(cut) <= 0.05);
/// let simplified: SourceMesh = baked.extract(cut);
/// assert!(simplified.triangle_count() < 32);
///
/// // Or choose by a triangle budget.
/// assert!(baked.triangle_count(baked.cut_with_triangles(10)) <= 10);
/// # }
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct BakedMesh {
    pub(crate) name: String,
    /// The mesh with every split applied: the source, unless only a prefix of a file has been read.
    pub(crate) finest: WeldedMesh,
    /// The collapses from `finest` to the base mesh.
    pub(crate) history: CollapseHistory,
    /// A Hausdorff bound for each cut, from the full one on: one more than there are splits. It may be loose.
    pub(crate) errors: Vec<f32>,
    pub(crate) tight_errors: TightErrors,
    /// From [`Cut::FULL`] to the base mesh.
    pub(crate) levels: Vec<Level>,
    /// A prefix of a file has none.
    pub(crate) clusters: Option<ClusteredMesh>,
    pub(crate) bounds: Bounds,
    /// The [`BAKER_VERSION`] that made it.
    pub(crate) baker_version: u32,
}

/// The tight bound of each cut, once it has been proven. It follows from the rest of a mesh, so all are equal.
#[derive(Clone, Debug, Default)]
pub(crate) struct TightErrors(pub OnceLock<Vec<f32>>);

impl PartialEq for TightErrors {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl BakedMesh {
    /// The source's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The source's axis-aligned bounding box.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// Whether a new bake of its source would give better levels.
    pub(crate) fn is_by_older_baker(&self) -> bool {
        self.baker_version < BAKER_VERSION
    }

    /// The levels, finest first. There is at least one.
    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The size of its cluster hierarchy, if it has one.
    pub fn clusters(&self) -> Option<ClusterSummary> {
        self.clusters.as_ref().map(ClusteredMesh::summary)
    }

    /// The coarsest cut.
    pub fn base(&self) -> Cut {
        Cut(self.history.len())
    }

    /// Every cut, from the source to the base mesh.
    pub fn cuts(&self) -> impl DoubleEndedIterator<Item = Cut> + ExactSizeIterator + use<> {
        (0..self.history.len() + 1).map(Cut)
    }

    /// The number of triangles of a cut, in all parts.
    pub fn triangle_count(&self, cut: Cut) -> usize {
        self.finest.triangles.len() - self.history.triangles_removed_by(self.steps(cut))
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

    /// The mesh of a cut. It has the source's parts, of which some may be empty.
    pub fn extract(&self, cut: Cut) -> SourceMesh {
        self.extract_blend(cut, cut, 0.0)
    }

    /// The mesh of `cut`, geomorphed toward a coarser cut by `blend`, from 0 to 1.
    pub fn extract_blend(&self, cut: Cut, toward: Cut, blend: f32) -> SourceMesh {
        let toward = if blend > 0.0 { toward } else { cut };
        let parts = self
            .geomorph_parts(cut, toward)
            .into_iter()
            .map(|part| part.blended(blend.min(1.0)));
        SourceMesh::new(parts.collect()).with_name(&self.name)
    }

    /// Each part of `cut`, with its geomorph targets in `toward`.
    pub(crate) fn geomorph_parts(&self, cut: Cut, toward: Cut) -> Vec<GeomorphPart> {
        let fine = self.snapshot(cut);
        let coarse = (toward > cut).then(|| self.snapshot(toward));
        GeomorphPart::all(&fine, coarse.as_ref().unwrap_or(&fine))
    }

    /// The state of the mesh at `cut`.
    pub(crate) fn snapshot(&self, cut: Cut) -> Snapshot<'_> {
        let mut snapshot = Snapshot::new(&self.finest, &self.history, self.steps(cut));
        // The finest cut has an error only if it comes from a prefix of a file.
        snapshot.has_source = self.errors[0] == 0.0;
        snapshot
    }

    /// For each level, the number of triangles in each part.
    pub(crate) fn part_triangles_by_level(&self) -> Vec<Vec<usize>> {
        let mut counts = vec![0; self.finest.layouts.len()];
        for triangle in self.finest.triangle_ids() {
            counts[self.finest.part_of(triangle)] += 1;
        }
        let mut counts_by_level = Vec::with_capacity(self.levels.len());
        let mut finer = Cut::FULL;
        for level in &self.levels {
            for &triangle in self.history.span(finer.0..level.cut.0).removed_triangles {
                counts[self.finest.part_of(triangle)] -= 1;
            }
            counts_by_level.push(counts.clone());
            finer = level.cut;
        }
        counts_by_level
    }

    /// For each level, the longest edge that is longer than in the finest cut, there or in any finer level.
    pub(crate) fn longest_new_edges(&self) -> Vec<f32> {
        let mesh = &self.finest;
        let mut positions = mesh.positions.clone();
        let mut remap: Vec<_> = (0..positions.len()).map(VertexId::new).collect();
        let mut triangles: Vec<_> = mesh
            .triangle_ids()
            .map(|id| (id, mesh.vertices_of(id)))
            .collect();
        let (mut finer, mut longest) = (Cut::FULL, 0.0f32);
        let longest_in = |level: &Level| {
            let collapses = self.history.span(finer.0..level.cut.0);
            finer = level.cut;
            for &(vertex, position) in collapses.moves {
                positions[vertex] = position;
            }
            for merge in collapses.vertex_merges.iter().rev() {
                remap[merge.from] = remap[merge.into];
            }
            triangles.retain_mut(|(id, vertices)| {
                *vertices = vertices.map(|vertex| remap[vertex]);
                let now = vertices.map(|vertex| positions[vertex]);
                longest = longest.max(longest_new_edge(mesh.corners_of(*id), now));
                VertexId::are_distinct(*vertices)
            });
            longest
        };
        self.levels.iter().map(longest_in).collect()
    }

    /// The number of collapses that lead to `cut`. A cut from a mesh with more splits is clamped to
    /// the base mesh.
    fn steps(&self, cut: Cut) -> usize {
        cut.0.min(self.history.len())
    }
}
