//! Which attributes count in the appearance error, and where the rows of each part hold them.
//!
//! The first UV set, the normal and the first color are *primary*: the simplifier fits them to the
//! source. Any other UV set, color or custom attribute is *secondary*, and only measured.

use super::charts::{Charts, PartUvs};
use crate::{
    bake::settings::ErrorWeights,
    geometry::{Adjacency, TriangleId},
    mesh::{Encoding, Paint, PartId, PartLayout, Semantic, SourceMesh, WedgeId, WeldedMesh},
};
use glam::{Vec2, Vec3A, Vec4};
use std::{collections::BTreeSet, ops::Range};

/// When a sample's corresponding point is chosen, the squared error of a triangle that faces the
/// other way is multiplied by this, so that the two sides of a thin sheet are not confused.
pub(crate) const BACKFACE_PENALTY: f32 = 4.0;
/// At a weight of one half, UVs that no texture uses have an error of at most this fraction of the
/// mesh's diagonal. The limit grows without end as the weight nears 1.
const UNUSED_UV_LIMIT: f32 = 0.01;

/// The primary attributes of a point.
#[derive(Clone, Copy, Default)]
pub(crate) struct CornerAttributes {
    pub uv: Vec2,
    pub normal: Vec3A,
    pub color: Vec4,
}

impl CornerAttributes {
    /// Barycentric interpolation.
    #[inline]
    pub fn interpolate([a, b, c]: &[Self; 3], weights: Vec3A) -> Self {
        Self {
            uv: a.uv * weights.x + b.uv * weights.y + c.uv * weights.z,
            normal: a.normal * weights.x + b.normal * weights.y + c.normal * weights.z,
            color: a.color * weights.x + b.color * weights.y + c.color * weights.z,
        }
    }
}

/// Where a part's rows hold the primary attributes. One whose weight is zero is `None`.
struct PrimaryColumns {
    uv: Option<Range<usize>>,
    normal: Option<Range<usize>>,
    color: Option<Range<usize>>,
}

/// A further color, or a custom attribute, that varies over the mesh. It counts as a color does.
pub(crate) struct PaintedAttribute {
    pub semantic: Semantic,
    /// From a difference of values to a contrast.
    pub scale: f32,
    /// By part.
    columns: Vec<Option<(Range<usize>, Encoding)>>,
}

/// Turns differences of attributes into errors.
pub(crate) struct AttributeMetric {
    /// Whether texture deviation counts: there are weighted UVs, or several materials.
    pub has_texture_deviation: bool,
    /// Whether any part has a weighted first color.
    pub has_color: bool,
    pub weights: ErrorWeights,
    /// Those of the first UV set, cut along the seams of all sets. Samples are matched within them.
    pub charts: Charts,
    /// If any part has a second UV set: every set, with charts of its own.
    pub uv_sets: Vec<(Semantic, Charts)>,
    pub painted: Vec<PaintedAttribute>,
    /// By part, as is `columns`.
    pub paints: Vec<Paint>,
    columns: Vec<PrimaryColumns>,
}

impl AttributeMetric {
    /// `mesh` is `source`, or a piece of it, welded.
    pub fn new(
        mesh: &WeldedMesh,
        source: &SourceMesh,
        adjacency: &Adjacency,
        diagonal: f32,
        weights: ErrorWeights,
    ) -> Self {
        let uvs_of = |part: usize, semantic: &Semantic| {
            let is_unused = *semantic == Semantic::Uv(0) && source.parts[part].untextured;
            let (weight, limit) = match weights.unused_uv {
                _ if !is_unused => (weights.texture, f32::INFINITY),
                weight @ 1.0.. => (weight, f32::INFINITY),
                weight => (weight, UNUSED_UV_LIMIT * diagonal * weight / (1.0 - weight)),
            };
            let columns = counted(&mesh.layouts[part], semantic, weight);
            PartUvs {
                seam_columns: columns.clone().into_iter().collect(),
                weight: columns.as_ref().map_or(0.0, |_| weight),
                columns,
                limit,
            }
        };
        let parts = 0..mesh.layouts.len();
        let columns = mesh.layouts.iter().flat_map(|layout| &layout.columns);
        let semantics: BTreeSet<&Semantic> = columns.map(|column| &column.semantic).collect();
        let sets: Vec<(&Semantic, Vec<PartUvs>)> = (semantics.iter())
            .filter(|semantic| matches!(semantic, Semantic::Uv(_)))
            .map(|&set| {
                (
                    set,
                    parts
                        .clone()
                        .map(|part| uvs_of(part, set))
                        .collect::<Vec<_>>(),
                )
            })
            .filter(|(_, parts)| parts.iter().any(|part| part.columns.is_some()))
            .collect();
        let first_set = parts.map(|part| {
            let mut uvs = uvs_of(part, &Semantic::Uv(0));
            let of_all_sets = sets
                .iter()
                .filter_map(|(_, parts)| parts[part].columns.clone());
            uvs.seam_columns = of_all_sets.collect();
            if uvs.columns.is_none() {
                (uvs.weight, uvs.limit) = (weights.color, f32::INFINITY);
            }
            uvs
        });
        let first_set: Vec<PartUvs> = first_set.collect();
        let columns: Vec<_> = (mesh.layouts.iter().zip(&first_set))
            .map(|(layout, uvs)| PrimaryColumns {
                uv: uvs.columns.clone(),
                normal: counted(layout, &Semantic::Normal, weights.normal),
                color: counted(layout, &Semantic::Color(0), weights.color),
            })
            .collect();

        let has_texture_deviation = !sets.is_empty() || (columns.len() > 1 && weights.color > 0.0);
        let has_further_set = sets.iter().any(|(set, _)| **set != Semantic::Uv(0));
        let charts_of = |parts| Charts::new(mesh, adjacency, diagonal, parts);
        let painted = semantics
            .iter()
            .filter(|it| {
                weights.color > 0.0 && matches!(it, Semantic::Color(1..) | Semantic::Custom(_))
            })
            .filter_map(|semantic| PaintedAttribute::new(mesh, semantic));
        Self {
            has_texture_deviation,
            has_color: columns.iter().any(|part| part.color.is_some()),
            weights,
            charts: match has_texture_deviation {
                true => charts_of(first_set),
                false => Charts::default(),
            },
            uv_sets: (sets.into_iter().filter(|_| has_further_set))
                .map(|(set, parts)| (set.clone(), charts_of(parts)))
                .collect(),
            painted: painted.collect(),
            paints: source.parts.iter().map(Paint::of).collect(),
            columns,
        }
    }

    /// Whether a change of shading or of color counts.
    pub fn has_shading_error(&self) -> bool {
        let has_materials = self.columns.len() > 1 && self.weights.color > 0.0;
        self.weights.normal > 0.0 || self.has_color || has_materials || !self.painted.is_empty()
    }

    pub fn has_secondary_attributes(&self) -> bool {
        !self.uv_sets.is_empty() || !self.painted.is_empty()
    }

    /// Whether a part's normals count, and are its own. Otherwise a loader derives them from its faces.
    #[inline]
    pub fn has_normals(&self, part: PartId) -> bool {
        self.columns[part].normal.is_some()
    }

    /// Whether a triangle is shaded by the normal of its plane, wherever its corners move.
    #[inline]
    pub fn is_flat_shaded(&self, mesh: &WeldedMesh, triangle: TriangleId) -> bool {
        mesh.triangles[triangle].faceted || !self.has_normals(mesh.part_of(triangle))
    }

    /// Reads a wedge's attributes from its row.
    #[inline(always)]
    pub fn corner(&self, part: PartId, row: &[f32]) -> CornerAttributes {
        let read =
            |range: &Option<Range<usize>>| to_vector(&row[range.clone().unwrap_or_default()]);
        let columns = &self.columns[part];
        let uv = read(&columns.uv);
        CornerAttributes {
            uv: Vec2::new(uv.x, uv.y),
            normal: Vec3A::from_vec4(read(&columns.normal)),
            color: read(&columns.color),
        }
    }

    /// The attributes at the corners of a source triangle.
    #[inline]
    pub fn source_corners(&self, mesh: &WeldedMesh, triangle: TriangleId) -> [CornerAttributes; 3] {
        let part = mesh.part_of(triangle);
        let [a, b, c] = mesh.triangles[triangle].corners;
        let read = |wedge| self.corner(part, mesh.row(wedge));
        [read(a), read(b), read(c)]
    }
}

impl PaintedAttribute {
    /// `None` if it has one value all over.
    fn new(mesh: &WeldedMesh, semantic: &Semantic) -> Option<Self> {
        let columns = mesh.layouts.iter().map(|layout| {
            let (column, range) = layout.ranges().find(|(it, _)| it.semantic == *semantic)?;
            Some((range, column.encoding))
        });
        let mut attribute = Self {
            semantic: semantic.clone(),
            scale: 1.0,
            columns: columns.collect(),
        };
        let values = (0..mesh.wedges.len()).map(WedgeId::new);
        let values =
            values.filter_map(|wedge| attribute.read(mesh.wedges[wedge].part, mesh.row(wedge)));
        let (min, max) = values.fold((Vec4::MAX, Vec4::MIN), |(min, max), value| {
            (min.min(value), max.max(value))
        });
        let range = (max - min).max_element();
        // A float of unknown meaning counts by its range. Any step of an integer may be another kind of surface.
        let has_floats = attribute
            .columns
            .iter()
            .flatten()
            .any(|it| it.1 == Encoding::F32);
        if has_floats && matches!(semantic, Semantic::Custom(_)) {
            attribute.scale = range.recip();
        }
        (range > 1e-6 * min.abs().max_element().max(1e-12)).then_some(attribute)
    }

    /// Its value at a point of a triangle with these rows at its corners. 0 if the part lacks it.
    pub(super) fn value_at(&self, part: PartId, rows: [&[f32]; 3], weights: Vec3A) -> Vec4 {
        let [a, b, c] = rows.map(|row| self.read(part, row).unwrap_or_default());
        a + (b - a) * weights.y + (c - a) * weights.z
    }

    fn read(&self, part: PartId, row: &[f32]) -> Option<Vec4> {
        let (range, encoding) = self.columns[part].clone()?;
        let mut value = [0.0; 4];
        for (value, &stored) in value.iter_mut().zip(&row[range]) {
            *value = match encoding {
                Encoding::U32 => stored.to_bits() as f32,
                _ => stored,
            };
        }
        Some(to_vector(&value))
    }
}

/// Where a part's rows hold an attribute, unless its weight is zero.
fn counted(layout: &PartLayout, semantic: &Semantic, weight: f32) -> Option<Range<usize>> {
    layout.range_of(semantic).filter(|_| weight > 0.0)
}

/// Values that are missing, huge or not finite count as 0.
#[inline(always)]
fn to_vector(values: &[f32]) -> Vec4 {
    let vector = match *values {
        [] => return Vec4::ZERO,
        [x] => Vec4::new(x, 0.0, 0.0, 0.0),
        [x, y] => Vec4::new(x, y, 0.0, 0.0),
        [x, y, z] => Vec4::new(x, y, z, 0.0),
        [x, y, z, w, ..] => Vec4::new(x, y, z, w),
    };
    Vec4::select(vector.abs().cmplt(Vec4::splat(1e12)), vector, Vec4::ZERO)
}
