//! Samples a texture or a mask at points on a mesh, through its UVs.

use crate::{
    bake::{failure::BakeError, settings::picture_key},
    geometry::TriangleId,
    mesh::{Part, Picture, Pixels, Semantic, SourceMesh, WeldedMesh},
};
use glam::{Affine2, Vec2, Vec3, Vec4};

/// An image, and how one part maps it.
struct PartTexture<'a> {
    pixels: &'a Pixels,
    /// Where the texture coordinates start in a wedge's row.
    uv_offset: usize,
    transform: Affine2,
}

/// Looks up texels by triangle and barycentric coordinates.
pub(crate) struct TextureSampler<'a> {
    mesh: &'a WeldedMesh,
    /// By part. `None` for a part with no UVs or no image.
    textures: Vec<Option<PartTexture<'a>>>,
}

impl<'a> TextureSampler<'a> {
    /// Samples the image at a `path` from the settings, on every part that has UVs.
    pub fn from_path(
        mesh: &'a WeldedMesh,
        source: &'a SourceMesh,
        path: &str,
        flip_v: bool,
    ) -> Result<Self, BakeError> {
        let path = picture_key(path);
        let Some(picture) = source.pictures.get(&path) else {
            return Err(BakeError::MissingPicture(path));
        };
        if !source.file_has(|semantic| matches!(semantic, Semantic::Uv(_))) {
            return Err(BakeError::NoUvs(path));
        }
        let mut sampler = Self::new(mesh, source, |_| Some((format!("{path:?}"), picture)))?;
        if flip_v {
            let flip = Affine2::from_cols(Vec2::X, Vec2::NEG_Y, Vec2::Y);
            for texture in sampler.textures.iter_mut().flatten() {
                texture.transform = flip * texture.transform;
            }
        }
        Ok(sampler)
    }

    /// Samples each part's own color texture, where that has been loaded.
    pub fn from_materials(mesh: &'a WeldedMesh, source: &'a SourceMesh) -> Result<Self, BakeError> {
        Self::new(mesh, source, |part| color_texture(source, part))
    }

    /// The same for the parts with a cutout material. One whose image cannot be decoded has none.
    pub fn from_cutouts(mesh: &'a WeldedMesh, source: &'a SourceMesh) -> Self {
        let decoded = |part: &'a Part| {
            color_texture(source, part)
                .filter(|(_, picture)| part.material.cut_out && picture.pixels().is_ok())
        };
        Self::new(mesh, source, decoded).expect("every image has been decoded")
    }

    /// `picture_of` gives a part's image, and its name for an error message.
    fn new(
        mesh: &'a WeldedMesh,
        source: &'a SourceMesh,
        picture_of: impl Fn(&'a Part) -> Option<(String, &'a Picture)>,
    ) -> Result<Self, BakeError> {
        let mut textures = Vec::new();
        for (part, layout) in source.parts.iter().zip(&mesh.layouts) {
            let uvs = layout.range_of(&Semantic::Uv(part.material.uv_mapping.set));
            textures.push(match uvs.zip(picture_of(part)) {
                Some((uvs, (name, picture))) => Some(PartTexture {
                    pixels: picture.pixels().map_err(|cause| BakeError::Picture {
                        name,
                        cause: cause.to_owned(),
                    })?,
                    uv_offset: uvs.start,
                    transform: part.material.uv_mapping.transform,
                }),
                None => None,
            });
        }
        Ok(Self { mesh, textures })
    }

    /// The nearest texel to a point of a triangle, if its part has an image.
    pub fn sample(&self, triangle: TriangleId, barycentric: Vec3) -> Option<Vec4> {
        self.sample_rows(triangle, self.mesh.rows_of(triangle), barycentric)
    }

    /// The same, where the triangle's corners have these attributes.
    #[inline]
    pub fn sample_rows(
        &self,
        triangle: TriangleId,
        rows: [&[f32]; 3],
        barycentric: Vec3,
    ) -> Option<Vec4> {
        let texture = self.textures[self.mesh.part_of(triangle)].as_ref()?;
        let [a, b, c] = rows.map(|row| Vec2::from_slice(&row[texture.uv_offset..]));
        let uv = a * barycentric.x + b * barycentric.y + c * barycentric.z;
        Some(
            texture
                .pixels
                .sample(texture.transform.transform_point2(uv)),
        )
    }
}

/// A part's color texture if that has been loaded, and its name for an error message.
fn color_texture<'a>(source: &'a SourceMesh, part: &'a Part) -> Option<(String, &'a Picture)> {
    match &part.color_texture {
        Some(picture) => Some((format!("of material {:?}", part.material.name), picture)),
        None => {
            let path = part.material.texture.as_ref()?;
            Some((format!("{path:?}"), source.pictures.get(path)?))
        }
    }
}
