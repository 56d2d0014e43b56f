//! A small orthographic rasterizer, with one light. It shows what differs between two cuts of a mesh.

use crate::{
    bake::{error::appearance::AttributeMetric, importance::TextureSampler},
    geometry::{Bounds, TriangleId, area_normal, point_at},
    mesh::WeldedMesh,
    progressive::Snapshot,
};
use glam::{Affine3A, Mat3A, Vec2, Vec3A, Vec3Swizzles};
use wide::f32x4;

/// Toward the light, in the space of a view: from over the shoulder.
const LIGHT: Vec3A = Vec3A::new(0.42, 0.62, 0.66);
/// The fraction of the light that is ambient.
const AMBIENT: f32 = 0.2;
/// The albedo of a white material, and of a texture that is not known.
const MAX_ALBEDO: f32 = 0.6;
/// A pale sky, as the square root of its color.
const BACKGROUND: Vec3A = Vec3A::new(0.5, 0.58, 0.7);
/// Around the source, this fraction of its diagonal is also drawn.
const MARGIN: f32 = 0.04;
/// A drawing stops after this many fragments for each texel, so that stacked triangles take linear time.
const MAX_OVERDRAW: usize = 256;

/// One direction from which a mesh is drawn.
pub(super) struct View {
    /// To texels in X and Y, with Z toward the viewer.
    from_mesh: Affine3A,
    /// Toward the light, in the mesh's space.
    light: Vec3A,
    pub size: [usize; 2],
}

/// Each texel is the square root of a color, which is about as the eye weighs it.
pub(super) struct Image {
    pub texels: Vec<Vec3A>,
    /// Negative infinity where nothing is drawn.
    pub depths: Vec<f32>,
}

/// What gives a mesh's triangles their colors.
pub(super) struct Shader<'a> {
    pub attributes: &'a AttributeMetric,
    pub cutouts: Option<TextureSampler<'a>>,
}

impl View {
    /// `toward_viewer` has unit length. `texel` is in the mesh's units.
    pub fn new(mesh: &WeldedMesh, bounds: Bounds, toward_viewer: Vec3A, texel: f32) -> Self {
        let right = toward_viewer.any_orthonormal_vector();
        let axes = Mat3A::from_cols(right, toward_viewer.cross(right), toward_viewer);
        let (matrix3, center) = (axes.transpose() / texel, bounds.center());
        let in_view = Bounds::around(mesh.positions.iter().map(|&it| matrix3 * (it - center)));
        let margin = MARGIN * bounds.diagonal() / texel;
        let size = in_view.size().xy() + 2.0 * margin;
        Self {
            from_mesh: Affine3A {
                matrix3,
                translation: (margin - in_view.min - matrix3 * center).into(),
            },
            light: axes * LIGHT,
            size: size.ceil().to_array().map(|side| side as usize),
        }
    }

    pub fn draw(&self, cut: &Snapshot, shader: &Shader) -> Image {
        let count = self.size[0] * self.size[1];
        let mut image = Image {
            texels: vec![BACKGROUND; count],
            depths: vec![f32::NEG_INFINITY; count],
        };
        let mut fragments = 0;
        for &triangle in &cut.triangles {
            fragments += self.draw_triangle(cut, triangle, shader, &mut image);
            if fragments > MAX_OVERDRAW * count {
                break;
            }
        }
        image
    }

    /// Returns how many texels it covers.
    fn draw_triangle(
        &self,
        cut: &Snapshot,
        triangle: TriangleId,
        shader: &Shader,
        image: &mut Image,
    ) -> usize {
        let (mesh, metric) = (cut.mesh, shader.attributes);
        let corners = cut.corners_of(triangle).map(Vec3A::from);
        let in_view = corners.map(|corner| self.from_mesh.transform_point3a(corner));
        let [a, b, c] = in_view.map(Vec3A::xy);
        let area = (b - a).perp_dot(c - a);
        let part = mesh.part_of(triangle);
        let is_shown = area > 1e-9 || (area < -1e-9 && mesh.layouts[part].material.double_sided);
        let (min, max) = (a.min(b).min(c), a.max(b).max(c));
        let last = Vec2::from(self.size.map(|side| side as f32 - 1.0));
        let ([left, top], [right, bottom]) = (
            min.to_array().map(ceil),
            max.min(last).to_array().map(floor),
        );
        if !is_shown || left > right || top > bottom {
            return 0;
        }
        // Each barycentric weight, as a linear function of the place in the image.
        let per_x = Vec3A::new(b.y - c.y, c.y - a.y, a.y - b.y) / area;
        let per_y = Vec3A::new(c.x - b.x, a.x - c.x, b.x - a.x) / area;

        let rows = cut.wedges_of(triangle).map(|wedge| cut.row_of(wedge));
        let values = rows.map(|row| metric.corner(part, row));
        let normals = match metric.is_flat_shaded(mesh, triangle) {
            true => [area_normal(corners); 3],
            false => values.map(|value| value.normal),
        };
        let has_color = values.iter().any(|value| value.color != Default::default());
        let colors = values.map(|value| match has_color {
            true => {
                metric.paints[part].color
                    * Vec3A::from_vec4(value.color).clamp(Vec3A::ZERO, Vec3A::ONE)
            }
            false => metric.paints[part].color,
        });
        let light = self.light * area.signum();
        let depths = Vec3A::from(in_view.map(|corner| corner.z));

        let mut fragments = 0;
        for y in top..bottom + 1 {
            let at_a = Vec3A::X + per_y * (y as f32 - a.y);
            // Where each weight passes zero bounds the row on one side.
            let zeros = a.x - at_a / per_x;
            let start =
                Vec3A::select(per_x.cmpgt(Vec3A::ZERO), zeros, Vec3A::splat(min.x)).max_element();
            let end =
                Vec3A::select(per_x.cmplt(Vec3A::ZERO), zeros, Vec3A::splat(max.x)).min_element();
            for x in ceil(start)..floor(end.min(last.x)) + 1 {
                fragments += 1;
                let index = y as usize * self.size[0] + x as usize;
                let weights = at_a + per_x * (x as f32 - a.x);
                let depth = weights.dot(depths);
                if depth <= image.depths[index] {
                    continue;
                }
                let cutout = shader.cutouts.as_ref();
                let albedo =
                    match cutout.and_then(|it| it.sample_rows(triangle, rows, weights.into())) {
                        Some(texel) if texel.w < 0.5 => continue,
                        Some(texel) => Vec3A::from_vec4(texel * texel),
                        None => Vec3A::splat(MAX_ALBEDO),
                    };
                let direct = point_at(&normals, weights)
                    .normalize_or_zero()
                    .dot(light)
                    .max(0.0);
                let color =
                    albedo * point_at(&colors, weights) * (AMBIENT + (1.0 - AMBIENT) * direct);
                image.texels[index] = Vec3A::from_vec4(
                    f32x4::from(color.max(Vec3A::ZERO).extend(0.0).to_array())
                        .sqrt()
                        .to_array()
                        .into(),
                );
                image.depths[index] = depth;
            }
        }
        fragments
    }
}

/// The first texel at or after `at`. Without SSE 4.1, `f32::ceil` is a call.
#[inline]
fn ceil(at: f32) -> i32 {
    let at = at.clamp(0.0, 1e6);
    at as i32 + i32::from(at as i32 as f32 != at)
}

/// The last texel at or before `at`, or -1.
#[inline]
fn floor(at: f32) -> i32 {
    if at >= 0.0 { at as i32 } else { -1 }
}
