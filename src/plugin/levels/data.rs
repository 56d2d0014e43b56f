//! What a LOD chain keeps in main memory, and builds its level meshes from.

use super::{
    blend::Transition,
    bounds::{DeformedBounds, converted_aabb},
    builder::{BuildOptions, LevelMeshBuilder},
    key::{LevelKey, TriangleOrder},
    prebuilt::PrebuiltMesh,
};
use crate::{
    geometry::Bounds,
    plugin::{background::HAS_THREADS, convert::gpu_bytes, events::LodError},
    pmesh::{StreamedMesh, clusters::ClusterStore},
    progressive::{BakedMesh, Cut, GeomorphPart, Level},
};
use bevy::{camera::primitives::Aabb, prelude::*};
use std::{ops::Range, sync::Arc};

/// A level is prebuilt if it has at most this fraction of the triangles of the source, which stands in for finer ones.
const FIRST_PREBUILT_FRACTION: f32 = 0.22;
/// It must also have at most this fraction of those of the last prebuilt one.
const NEXT_PREBUILT_FRACTION: f32 = 0.55;
/// If a chain would keep more than this many times the bytes of its sources, its prebuilt levels start
/// coarser, at the second of them at most.
const MEMORY_ALLOWANCE: f32 = 1.5;
/// A mesh that geomorphs takes about this many times the bytes of one that does not.
const GEOMORPH_BYTES_RATIO: f32 = 1.5;

/// A full-detail Bevy mesh, and the parts of the baked mesh that it draws. A chain has one such
/// *source* for each primitive, and they all switch level together.
pub struct MeshParts {
    pub mesh: Mesh,
    pub parts: Range<usize>,
}

impl MeshParts {
    pub fn single(mesh: Mesh, part: usize) -> Self {
        Self {
            mesh,
            parts: part..part + 1,
        }
    }
}

/// One source's mesh of a level, before it is an asset.
pub struct BuiltMesh {
    pub mesh: Mesh,
    pub triangles: usize,
}

/// A baked mesh between two uses. Decoded, it is about five times as large.
#[derive(Clone, Debug)]
pub enum StoredMesh {
    Encoded(Arc<[u8]>),
    Decoded(Arc<BakedMesh>),
}

impl StoredMesh {
    pub fn new(streamed: &StreamedMesh) -> Self {
        match &streamed.encoded {
            // Without threads, each use would stop a frame to decode it.
            Some(bytes) if HAS_THREADS => Self::Encoded(bytes.clone()),
            _ => Self::Decoded(streamed.baked.clone()),
        }
    }

    /// It can take as long as reading the mesh's file, so it belongs off the frame.
    pub fn decode(&self) -> Arc<BakedMesh> {
        match self {
            Self::Encoded(bytes) => BakedMesh::from_shared_bytes(bytes)
                .expect("these bytes have been read before")
                .into(),
            Self::Decoded(baked) => baked.clone(),
        }
    }
}

/// A baked mesh, matched to the Bevy meshes that draw it. A stream replaces it as more arrives.
pub struct ChainData {
    pub baked: StoredMesh,
    /// Those of the whole file, also where they have not arrived.
    pub levels: Vec<Level>,
    /// How many of the finest levels have not arrived.
    pub missing_levels: usize,
    pub is_by_older_baker: bool,
    /// One for each source.
    pub builders: Vec<LevelMeshBuilder>,
    pub clusters: Option<ClusterStore>,
    /// About what a triangle of a cluster takes on the GPU.
    pub bytes_per_triangle: f32,
    /// Multiplies the baked coordinates, to give those of the Bevy meshes.
    axis_signs: Vec3,
    pub(super) source_bounds: Bounds,
    pub(super) deformed_bounds: DeformedBounds,
    /// By source and then by level. A missing level counts as the finest that has arrived.
    pub(super) triangles: Vec<usize>,
    /// By level. `None` until the source has arrived.
    pub(super) longest_new_edges: Option<Vec<f32>>,
    /// Some coarse levels, each with the [plain](LevelKey::plain) mesh of each source.
    prebuilt: Vec<(usize, Vec<PrebuiltMesh>)>,
}

impl ChainData {
    /// Fails unless each source has the triangles of its parts. It reads every vertex several times.
    pub fn new(streamed: &StreamedMesh, sources: Vec<MeshParts>) -> Result<Arc<Self>, LodError> {
        let StreamedMesh {
            baked,
            missing_levels,
            ..
        } = streamed;
        let source_bytes: usize = sources.iter().map(|source| gpu_bytes(&source.mesh)).sum();
        let builders = sources
            .into_iter()
            .map(|source| LevelMeshBuilder::new(baked, source.mesh, source.parts))
            .collect::<Result<Vec<_>, _>>()?;
        let part_triangles = baked.part_triangles_by_level();
        let mut triangles: Vec<usize> = Vec::new();
        for builder in &builders {
            let levels = std::iter::repeat_n(&part_triangles[0], missing_levels.len())
                .chain(&part_triangles);
            triangles
                .extend(levels.map(|parts| parts[builder.parts.clone()].iter().sum::<usize>()));
        }
        let is_empty = missing_levels.is_empty() && triangles.iter().all(|&count| count == 0);
        if builders.is_empty() || is_empty {
            return Err(LodError::NoTriangles);
        }
        let mut axis_signs = builders.iter().map(|builder| builder.axis_signs);
        let axis_signs = axis_signs
            .find(|&signs| signs != Vec3::ONE)
            .unwrap_or(Vec3::ONE);
        let mut data = Self {
            baked: StoredMesh::new(streamed),
            levels: [missing_levels, baked.levels()].concat(),
            missing_levels: missing_levels.len(),
            is_by_older_baker: baked.is_by_older_baker(),
            builders,
            clusters: streamed.clusters(),
            bytes_per_triangle: GEOMORPH_BYTES_RATIO * source_bytes as f32
                / baked.levels()[0].triangles.max(1) as f32,
            axis_signs,
            source_bounds: baked.bounds(),
            deformed_bounds: DeformedBounds::new(baked, axis_signs),
            triangles,
            longest_new_edges: missing_levels.is_empty().then(|| baked.longest_new_edges()),
            prebuilt: Vec::new(),
        };
        // Clusters stand for the levels up to their root.
        let after_root = data
            .clusters
            .as_ref()
            .map(|it| it.hierarchy.root_level() + 1);
        let limit = (after_root.and_then(|level| data.levels.get(level)))
            .map_or(f32::INFINITY, |level| level.triangles as f32)
            .min(FIRST_PREBUILT_FRACTION * data.levels[0].triangles as f32);
        let series = data.prebuilt_series(limit);
        data.prebuild(baked, &series);
        let excess = data.bytes() as f32 - MEMORY_ALLOWANCE * source_bytes as f32;
        if excess > 0.0
            && data.missing_levels == 0
            && data.clusters.is_none()
            && let [first, second, ..] = series[..]
        {
            let triangles_of = |level: usize| data.levels[level].triangles as f32;
            let total = |series: &[usize]| series.iter().map(|&it| triangles_of(it)).sum::<f32>();
            let room = total(&series) * (1.0 - excess / data.prebuilt_bytes() as f32);
            let fitting = (first + 1..second)
                .map(|level| data.prebuilt_series(triangles_of(level)))
                .find(|coarser| total(coarser) <= room);
            data.prebuild(baked, fitting.as_deref().unwrap_or(&series[1..]));
        }
        Ok(Arc::new(data))
    }

    /// Baked `bounds`, in the space of the Bevy meshes.
    pub fn aabb_of(&self, bounds: Bounds) -> Aabb {
        converted_aabb(bounds, self.axis_signs)
    }

    /// The levels to prebuild, if the first has at most `limit` triangles. The coarsest is always one.
    fn prebuilt_series(&self, mut limit: f32) -> Vec<usize> {
        let mut series = Vec::new();
        for level in self.missing_levels.max(1)..self.levels.len() {
            let triangles = self.levels[level].triangles as f32;
            if triangles <= limit || level + 1 == self.levels.len() {
                limit = NEXT_PREBUILT_FRACTION * triangles;
                series.push(level);
            }
        }
        series
    }

    /// Keeps those `levels` ready, and no others.
    fn prebuild(&mut self, baked: &BakedMesh, levels: &[usize]) {
        self.prebuilt.retain(|(level, _)| levels.contains(level));
        for &level in levels {
            let key = LevelKey::plain(level);
            if self.prebuilt(key).is_none() {
                let meshes = self.build_level(baked, key).into_iter();
                self.prebuilt
                    .push((level, meshes.map(PrebuiltMesh::new).collect()));
            }
        }
    }

    fn prebuilt_bytes(&self) -> usize {
        let meshes = self.prebuilt.iter().flat_map(|(_, meshes)| meshes);
        meshes.map(|mesh| mesh.bytes).sum()
    }

    /// Without a decoded mesh, which is the game's own or a stream's.
    fn bytes(&self) -> usize {
        let encoded = match &self.baked {
            StoredMesh::Encoded(bytes) => bytes.len(),
            StoredMesh::Decoded(_) => 0,
        };
        let builders = self.builders.iter().map(LevelMeshBuilder::bytes);
        encoded + self.prebuilt_bytes() + builders.sum::<usize>()
    }

    /// Each source's mesh, if `key` is one of those that are kept ready.
    pub(super) fn prebuilt(&self, key: LevelKey) -> Option<&[PrebuiltMesh]> {
        let (_, meshes) = self
            .prebuilt
            .iter()
            .find(|(level, _)| *level == key.level)?;
        key.is_plain().then_some(meshes)
    }

    /// Each source's plain mesh of a level, or of the finest that has arrived. It decodes the baked mesh.
    pub fn plain_meshes(&self, level: usize) -> Vec<Mesh> {
        let key = LevelKey::plain(level.max(self.missing_levels));
        let built = self.build_level(&self.baked.decode(), key);
        built.into_iter().map(|built| built.mesh).collect()
    }

    /// `baked` is [`Self::baked`], decoded. The level must have arrived.
    pub(super) fn build_level(&self, baked: &BakedMesh, key: LevelKey) -> Vec<BuiltMesh> {
        let levels = &baked.levels()[key.level - self.missing_levels..];
        let toward = match key.transition {
            Transition::Instant => &levels[0],
            Transition::Geomorph => levels.get(1).unwrap_or(&levels[0]),
        };
        let options = BuildOptions {
            is_full_detail: key.level == 0,
            transition: key.transition,
            optimize_order: key.order == TriangleOrder::VertexCache,
        };
        self.build(baked, levels[0].cut, toward.cut, options)
    }

    /// Each source's mesh of a cut. It takes about as long as a pass over the source.
    pub fn build(
        &self,
        baked: &BakedMesh,
        cut: Cut,
        toward: Cut,
        options: BuildOptions,
    ) -> Vec<BuiltMesh> {
        let mut parts = baked.geomorph_parts(cut, toward);
        let build = |builder: &LevelMeshBuilder| {
            let own = parts[builder.parts.clone()].iter_mut();
            let own = GeomorphPart::concatenated(own.map(std::mem::take).collect());
            BuiltMesh {
                mesh: builder.build(&own, options),
                triangles: own.fine.triangles.len(),
            }
        };
        self.builders.iter().map(build).collect()
    }
}
