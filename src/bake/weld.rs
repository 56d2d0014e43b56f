//! The first stage of a bake: validates the input, welds the mesh, and applies the settings to it.
//!
//! The later stages work in *working units*, in which the mesh's diagonal is about 1. So their
//! tolerances can be constants, and the squares of areas stay within the range of `f32`.

use super::{
    error::appearance::{SourceReference, SurfaceSample, find_layers, sample_surface},
    failure::BakeError,
    importance::Importance,
    regions::Segmentation,
    settings::{BakeSettings, Method, SweepSettings},
};
use crate::{
    geometry::{Bounds, TriangleId, VertexId, counting_sort},
    mesh::{SourceMesh, WeldedMesh},
};
use glam::Vec3;
use std::sync::OnceLock;
use tracing::info_span;

/// A welded mesh, with all else that the later stages read. None of them changes it.
pub(crate) struct WeldedSource<'a> {
    pub source: &'a SourceMesh,
    /// The settings that apply to this mesh.
    pub settings: &'a BakeSettings,
    /// In working units.
    pub mesh: WeldedMesh,
    /// Working units for each unit of the source. It is a power of two.
    pub scale: f32,
    /// In the source's units.
    pub source_bounds: Bounds,
    pub importance: Importance,
    pub method: PreparedMethod,
    /// The positions of `mesh` before scaling. Scaling back would not restore one that underflowed.
    unscaled_positions: Vec<Vec3>,
    /// Built on first use, since only the simplification of a subset needs it.
    vertex_triangles: OnceLock<VertexTriangles>,
}

/// A [`Method`], with the analysis of the source that it needs.
#[derive(Clone)]
pub(crate) enum PreparedMethod {
    TwoSided,
    Quadric,
    NormalSweep(SweepSettings),
    Regions(Segmentation),
}

/// The surface that a simplified mesh is compared with, and the points at which it is compared.
///
/// This is the largest structure that both simplifying and measuring use, so the one stage hands it
/// to the other.
pub(crate) struct SampledReference<'a> {
    pub reference: SourceReference<'a>,
    /// Empty if neither stage would read them.
    pub samples: Vec<SurfaceSample>,
}

/// The triangles at vertex `v` are `triangles[starts[v]..starts[v + 1]]`.
struct VertexTriangles {
    starts: Vec<u32>,
    triangles: Vec<TriangleId>,
}

/// Fails if the mesh or the settings are invalid, or the settings name what the mesh lacks.
pub(crate) fn weld<'a>(
    source: &'a SourceMesh,
    settings: &'a BakeSettings,
) -> Result<WeldedSource<'a>, BakeError> {
    let _span = info_span!("weld").entered();
    settings.validate()?;
    source.validate()?;
    let settings = settings.for_mesh(&source.name);
    let mut mesh = WeldedMesh::new(source);

    // The settings give points in the source's units, so these two come before the scaling.
    let importance = Importance::new(&mesh, source, &settings.importance)?;
    let method = match &settings.method {
        Method::TwoSided => PreparedMethod::TwoSided,
        Method::Quadric => PreparedMethod::Quadric,
        Method::NormalSweep(sweep) => PreparedMethod::NormalSweep(*sweep),
        Method::Regions(regions) => {
            PreparedMethod::Regions(Segmentation::new(&mesh, source, regions)?)
        }
    };

    let source_bounds = Bounds::around(mesh.positions.iter().copied());
    let scale = working_scale(&source_bounds);
    let unscaled_positions = mesh.positions;
    mesh.positions = unscaled_positions
        .iter()
        .map(|&position| position * scale)
        .collect();
    Ok(WeldedSource {
        source,
        settings,
        mesh,
        scale,
        source_bounds,
        importance,
        method,
        unscaled_positions,
        vertex_triangles: OnceLock::new(),
    })
}

impl<'a> WeldedSource<'a> {
    /// The same source and settings, with a `mesh` that was made from [`Self::mesh`] times `scale`.
    /// The method must have no analysis of the mesh.
    pub fn derived(&self, mesh: WeldedMesh, scale: f32, importance: Importance) -> Self {
        Self {
            mesh,
            scale: self.scale * scale,
            importance,
            method: self.method.clone(),
            unscaled_positions: Vec::new(),
            vertex_triangles: OnceLock::new(),
            ..*self
        }
    }

    /// The reference for `mesh`, which is [`Self::mesh`], or a copy of a piece of it times `scale`.
    pub fn without_samples<'m>(&self, mesh: &'m WeldedMesh, scale: f32) -> SampledReference<'m> {
        SampledReference {
            reference: SourceReference::new(
                mesh,
                self.source,
                self.scale * scale,
                self.settings.weights,
            ),
            samples: Vec::new(),
        }
    }

    /// The same, with the samples of one in `stride` triangles.
    pub fn sample<'m>(
        &self,
        mesh: &'m WeldedMesh,
        scale: f32,
        stride: usize,
    ) -> SampledReference<'m> {
        let mut reference = self.without_samples(mesh, scale).reference;
        let scale = self.scale * scale;
        let method_reads_samples = match self.method {
            PreparedMethod::TwoSided => true,
            PreparedMethod::Quadric
            | PreparedMethod::NormalSweep(_)
            | PreparedMethod::Regions(_) => false,
        };
        let mut samples = if method_reads_samples || !reference.is_geometry_only() {
            sample_surface(&reference, stride)
        } else {
            Vec::new()
        };
        reference.layerings = find_layers(&reference, &self.source.neighbors, scale, &mut samples);
        SampledReference { reference, samples }
    }

    /// The triangles that use a vertex, degenerate ones included. The first call indexes the mesh.
    pub fn triangles_at(&self, vertex: VertexId) -> &[TriangleId] {
        let index = self.vertex_triangles.get_or_init(|| {
            let mesh = &self.mesh;
            let corners = mesh.triangle_ids().flat_map(|triangle| {
                mesh.vertices_of(triangle)
                    .map(|vertex| (vertex.0, triangle))
            });
            let mut triangles = vec![TriangleId::default(); 3 * mesh.triangles.len()];
            let starts = counting_sort(mesh.positions.len(), corners, |slot, triangle| {
                triangles[slot] = triangle;
            });
            VertexTriangles { starts, triangles }
        });
        let (start, end) = (index.starts[vertex], index.starts[vertex.index() + 1]);
        &index.triangles[start as usize..end as usize]
    }

    /// The welded mesh, with the source's exact positions.
    pub fn into_unscaled_mesh(self) -> WeldedMesh {
        WeldedMesh {
            positions: self.unscaled_positions,
            ..self.mesh
        }
    }
}

/// The power of two that brings the diagonal near 1. Multiplying by it changes no mantissa.
pub(super) fn working_scale(bounds: &Bounds) -> f32 {
    let max_coordinate = bounds.min.abs().max(bounds.max.abs()).max_element();
    let size = bounds
        .diagonal()
        .max(max_coordinate * f32::EPSILON)
        .clamp(1e-30, 1e37);
    // Keeping only the exponent rounds down to a power of two.
    f32::from_bits(size.to_bits() & f32::INFINITY.to_bits()).recip()
}
