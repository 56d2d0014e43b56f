//! What an impostor is made of: triangles, with materials of the metallic-roughness kind.

use super::{filter::Texel, layout::AtlasLayout, texture::Texture};
use crate::geometry::area_normal;
use glam::{Vec2, Vec3, Vec3A, Vec4};
use std::sync::Arc;

pub(crate) struct Model {
    pub parts: Vec<ModelPart>,
    pub layout: AtlasLayout,
}

/// Each attribute but the positions may be empty.
#[derive(Default)]
pub(crate) struct ModelPart {
    pub positions: Vec<Vec3>,
    pub normals: Vec<Vec3>,
    pub tangents: Vec<Vec4>,
    pub colors: Vec<Vec4>,
    /// By UV set, with the material's transform applied.
    pub uvs: [Vec<Vec2>; 2],
    pub triangles: Vec<[u32; 3]>,
    pub material: Material,
    pub color_texture: Option<TextureSlot>,
    pub emission_texture: Option<TextureSlot>,
    /// Roughness is in green, and metallic in blue.
    pub metallic_roughness_texture: Option<TextureSlot>,
    pub occlusion_texture: Option<TextureSlot>,
    pub normal_map: Option<TextureSlot>,
}

pub(crate) struct TextureSlot {
    pub texture: Arc<Texture>,
    pub uv_set: usize,
}

/// The front is the side from which a triangle's corners run counterclockwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CulledSide {
    Front,
    Back,
}

/// Colors are linear.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Material {
    pub color: Vec4,
    /// Where the alpha is less, there is no surface.
    pub alpha_cutoff: Option<f32>,
    pub emission: Vec3,
    pub roughness: f32,
    pub metallic: f32,
    pub reflectance: Vec3,
    pub culled: Option<CulledSide>,
    /// Multiplies the normals of the front, and of the back.
    pub normal_signs: [f32; 2],
    pub flips_normal_map_y: bool,
    /// Whether the normal map has only X and Y.
    pub derives_normal_map_z: bool,
}

/// A point on one of a part's triangles.
#[derive(Clone, Copy, Default)]
pub(super) struct SurfacePoint {
    pub corners: [u32; 3],
    /// Those of the second and third corners.
    pub weights: Vec2,
    /// By UV set: the length in UV of a pixel.
    pub footprints: [f32; 2],
    pub is_back: bool,
}

impl SurfacePoint {
    #[inline]
    fn of<T>(&self, values: &[T]) -> Option<T>
    where
        T: Copy + std::ops::Add<Output = T> + std::ops::Mul<f32, Output = T>,
    {
        if values.is_empty() {
            return None;
        }
        let [a, b, c] = self.corners.map(|corner| values[corner as usize]);
        let Vec2 { x, y } = self.weights;
        Some(a * (1.0 - x - y) + b * x + c * y)
    }
}

impl ModelPart {
    #[inline]
    fn sample(&self, slot: &Option<TextureSlot>, point: &SurfacePoint) -> Option<Vec4> {
        let TextureSlot { texture, uv_set } = slot.as_ref()?;
        Some(texture.sample(point.of(&self.uvs[*uv_set])?, point.footprints[*uv_set]))
    }

    #[inline]
    fn color(&self, point: &SurfacePoint) -> Vec4 {
        self.material.color
            * point.of(&self.colors).unwrap_or(Vec4::ONE)
            * self.sample(&self.color_texture, point).unwrap_or(Vec4::ONE)
    }

    #[inline]
    pub(super) fn is_cut_out(&self, point: &SurfacePoint) -> bool {
        let cutoff = self.material.alpha_cutoff;
        cutoff.is_some_and(|cutoff| self.color(point).w < cutoff)
    }

    /// Of unit length, or zero.
    pub(super) fn normal(&self, point: &SurfacePoint) -> Vec3 {
        let of_face = || {
            area_normal(
                point
                    .corners
                    .map(|it| Vec3A::from(self.positions[it as usize])),
            )
            .into()
        };
        let mut normal = point.of(&self.normals).unwrap_or_else(of_face);
        if let Some(texel) = self.sample(&self.normal_map, point)
            && let Some(tangent) = point.of(&self.tangents)
        {
            let mut mapped = 2.0 * texel.truncate() - 1.0;
            if self.material.derives_normal_map_z {
                mapped.z = (1.0 - mapped.truncate().length_squared()).max(0.0).sqrt();
            }
            if self.material.flips_normal_map_y {
                mapped.y = -mapped.y;
            }
            let bitangent = tangent.w * normal.cross(tangent.truncate());
            normal = mapped.x * tangent.truncate() + mapped.y * bitangent + mapped.z * normal;
        }
        normal.normalize_or_zero() * self.material.normal_signs[usize::from(point.is_back)]
    }

    /// One sample. `normal` and `depth` are in the space of its frame.
    pub(super) fn shade(&self, point: &SurfacePoint, normal: Vec3, depth: f32) -> Texel {
        let factor = |slot| self.sample(slot, point).unwrap_or(Vec4::ONE);
        let (material, packed) = (&self.material, factor(&self.metallic_roughness_texture));
        let unit = |value: Vec4| value.max(Vec4::ZERO).min(Vec4::ONE);
        let emission = material.emission * factor(&self.emission_texture).truncate();
        let (roughness, metallic) = (material.roughness * packed.y, material.metallic * packed.z);
        Texel {
            color: unit(self.color(point).with_w(1.0)),
            shape: normal.extend(depth),
            finish: unit(Vec4::new(roughness, metallic, 0.0, 0.0)),
            light: emission.extend(factor(&self.occlusion_texture).x),
        }
    }
}

#[cfg(feature = "bake")]
impl Model {
    /// Adds all that its atlas depends on.
    pub fn add_to<'a>(&self, digest: &'a mut crate::mesh::Digest) -> &'a mut crate::mesh::Digest {
        digest.fields((super::atlas::VERSION, self.layout));
        for part in &self.parts {
            let ModelPart {
                positions,
                normals,
                tangents,
                colors,
                uvs: [uvs, second_uvs],
                triangles,
                material,
                color_texture,
                emission_texture,
                metallic_roughness_texture,
                occlusion_texture,
                normal_map,
            } = part;
            digest.values(positions).values(normals).values(tangents);
            digest.values(colors).values(uvs).values(second_uvs);
            digest.values(triangles).fields(material);
            for slot in [
                color_texture,
                emission_texture,
                metallic_roughness_texture,
                occlusion_texture,
                normal_map,
            ] {
                digest.fields(slot.as_ref().map(|slot| slot.uv_set));
                if let Some(TextureSlot { texture, .. }) = slot {
                    digest.fields((texture.is_srgb, texture.wraps, texture.is_smooth));
                    for level in &texture.levels {
                        digest.fields(level.size).values(&level.texels);
                    }
                }
            }
        }
        digest
    }
}
