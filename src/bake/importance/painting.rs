//! Pictures as they lie on a mesh.

use crate::{
    bake::{failure::BakeError, settings::picture_path},
    geometry::TriangleId,
    mesh::{Part, Picture, Pixels, Semantic, SourceMesh, WeldedMesh},
};
use glam::{Affine2, Vec2, Vec3, Vec4};

struct Layer<'a> {
    pixels: &'a Pixels,
    /// Where the texture coordinates start in a wedge's row.
    column: usize,
    transform: Affine2,
}

pub(crate) struct Painting<'a> {
    mesh: &'a WeldedMesh,
    /// By part.
    layers: Vec<Option<Layer<'a>>>,
}

impl<'a> Painting<'a> {
    /// A picture that the settings name, on every part that has texture coordinates.
    pub fn named(
        mesh: &'a WeldedMesh,
        source: &'a SourceMesh,
        path: &str,
        flip_v: bool,
    ) -> Result<Self, BakeError> {
        let path = picture_path(path);
        let Some(picture) = source.pictures.get(&path) else {
            return Err(BakeError::MissingPicture(path));
        };
        if !source.file_has(|semantic| matches!(semantic, Semantic::Uv(_))) {
            return Err(BakeError::NoUvs(path));
        }
        let mut painting = Self::new(mesh, source, |_| Some((format!("{path:?}"), picture)))?;
        if flip_v {
            let flip = Affine2::from_cols(Vec2::X, Vec2::NEG_Y, Vec2::Y);
            let layers = painting.layers.iter_mut().flatten();
            layers.for_each(|layer| layer.transform = flip * layer.transform);
        }
        Ok(painting)
    }

    /// Each part's own colour texture, where that has been given.
    pub fn of_materials(mesh: &'a WeldedMesh, source: &'a SourceMesh) -> Result<Self, BakeError> {
        Self::new(mesh, source, |part| match &part.color_texture {
            Some(picture) => Some((format!("of material {:?}", part.material.name), picture)),
            None => {
                let path = part.material.texture.as_ref()?;
                Some((format!("{path:?}"), source.pictures.get(path)?))
            }
        })
    }

    /// `picture_of` also gives the words by which an error names the picture.
    fn new(
        mesh: &'a WeldedMesh,
        source: &'a SourceMesh,
        picture_of: impl Fn(&'a Part) -> Option<(String, &'a Picture)>,
    ) -> Result<Self, BakeError> {
        let mut layers = Vec::new();
        for (part, layout) in source.parts.iter().zip(&mesh.layouts) {
            let uvs = layout.range_of(&Semantic::Uv(part.uv_mapping.set));
            layers.push(match uvs.zip(picture_of(part)) {
                Some((uvs, (name, picture))) => Some(Layer {
                    pixels: picture.pixels().map_err(|cause| BakeError::Picture {
                        name,
                        cause: cause.to_owned(),
                    })?,
                    column: uvs.start,
                    transform: part.uv_mapping.transform,
                }),
                None => None,
            });
        }
        Ok(Self { mesh, layers })
    }

    /// The pixel at some barycentric weights, if the triangle has a picture.
    pub fn at(&self, triangle: TriangleId, weights: Vec3) -> Option<Vec4> {
        let layer = self.layers[self.mesh.part_of(triangle)].as_ref()?;
        let [a, b, c] = (self.mesh.triangles[triangle].corners)
            .map(|wedge| Vec2::from_slice(&self.mesh.row(wedge)[layer.column..]));
        let uv = a * weights.x + b * weights.y + c * weights.z;
        Some(layer.pixels.at(layer.transform.transform_point2(uv)))
    }
}
