//! A small software renderer: orthographic, along -Z, with one light and a colour texture.

use bevy_progressive_mesh::mesh::{Part, Semantic, SourceMesh};
use glam::{Vec2, Vec3, Vec3Swizzles};
use image::{Rgb, RgbImage, imageops};

/// Each pixel is the mean of this many samples, squared.
const SUPERSAMPLING: u32 = 2;
const BACKGROUND: Rgb<u8> = Rgb([32, 34, 40]);

/// A square of the XY plane.
#[derive(Clone, Copy)]
pub struct View {
    pub centre: Vec2,
    pub width: f32,
    pub pixels: u32,
}

impl View {
    /// From the top left corner.
    pub fn to_pixels(self, point: Vec2) -> Vec2 {
        ((point - self.centre) * Vec2::new(1.0, -1.0) / self.width + 0.5) * self.pixels as f32
    }
}

/// A point of a triangle.
pub struct Fragment<'a> {
    pub part: &'a Part,
    /// Counted through all parts.
    pub triangle: usize,
    vertices: [u32; 3],
    weights: Vec3,
    /// From the triangle's nearest edge, in pixels.
    pub inset: f32,
}

impl Fragment<'_> {
    fn value(&self, semantic: Semantic) -> Option<Vec3> {
        let attribute = self.part.attribute(&semantic)?;
        let [a, b, c] = self.vertices.map(|vertex| {
            let value = attribute.get(vertex as usize);
            Vec3::new(value[0], value[1], value.get(2).copied().unwrap_or(0.0))
        });
        Some(a * self.weights.x + b * self.weights.y + c * self.weights.z)
    }

    /// From 0 to 1.
    pub fn light(&self) -> f32 {
        let [a, b, c] = self.vertices.map(|it| self.part.positions[it as usize]);
        let normal = self.value(Semantic::Normal).unwrap_or((b - a).cross(c - a));
        let toward_light = Vec3::new(0.3, 0.4, 1.0).normalize();
        0.35 + 0.65 * normal.normalize_or_zero().dot(toward_light).max(0.0)
    }

    /// From 0 to 255.
    pub fn texel(&self, texture: &RgbImage) -> Vec3 {
        let uv = self.value(Semantic::Uv(0)).unwrap_or_default();
        let [u, v] = [uv.x, uv.y].map(|it| it.rem_euclid(1.0));
        let texel = imageops::sample_bilinear(texture, u, v).unwrap_or(Rgb([255; 3]));
        Vec3::from(texel.0.map(f32::from))
    }
}

/// `shade` gives colours from 0 to 255.
pub fn render(mesh: &SourceMesh, view: View, shade: impl Fn(&Fragment) -> Vec3) -> RgbImage {
    let side = view.pixels * SUPERSAMPLING;
    let mut image = RgbImage::from_pixel(side, side, BACKGROUND);
    let mut depths = vec![f32::NEG_INFINITY; (side * side) as usize];
    let triangles =
        (mesh.parts.iter()).flat_map(|part| part.triangles.iter().map(move |it| (part, *it)));
    for (triangle, (part, vertices)) in triangles.enumerate() {
        let corners = vertices.map(|vertex| part.positions[vertex as usize]);
        let [a, b, c] = corners.map(|it| view.to_pixels(it.xy()) * SUPERSAMPLING as f32);
        let (low, high) = (a.min(b).min(c).as_uvec2(), a.max(b).max(c).as_uvec2());
        let edges = [(b, c), (c, a), (a, b)];
        let lengths = Vec3::from(edges.map(|(from, to)| from.distance(to)));
        for y in low.y..side.min(high.y.saturating_add(1)) {
            for x in low.x..side.min(high.x.saturating_add(1)) {
                let sample = Vec2::new(x as f32, y as f32) + 0.5;
                // Positive inside a triangle that faces the viewer.
                let areas = Vec3::from(edges.map(|(from, to)| (sample - from).perp_dot(to - from)));
                let weights = areas / areas.element_sum();
                let depth = weights.dot(Vec3::from(corners.map(|corner| corner.z)));
                let nearest = &mut depths[(y * side + x) as usize];
                if areas.min_element() >= 0.0 && depth > *nearest {
                    *nearest = depth;
                    let color = shade(&Fragment {
                        part,
                        triangle,
                        vertices,
                        weights,
                        inset: (areas / lengths).min_element() / SUPERSAMPLING as f32,
                    });
                    image.put_pixel(x, y, Rgb(color.to_array().map(|it| it.round() as u8)));
                }
            }
        }
    }
    imageops::thumbnail(&image, view.pixels, view.pixels)
}
