//! A strong hash of a mesh and of all that comes with it.
//!
//! Each type is taken apart field by field, so a new field does not compile until it is hashed.

use super::{Attribute, Part, Pose, SourceMesh};
use bytemuck::Pod;
use glam::Affine3A;
use std::fmt::Debug;

/// Hashes a sequence of values. Each goes in with its length, so no two sequences give the same bytes.
#[derive(Default)]
pub(crate) struct Digest(blake3::Hasher);

impl Digest {
    pub fn values<T: Pod>(&mut self, values: &[T]) -> &mut Self {
        self.count(values.len());
        self.0.update(bytemuck::cast_slice(values));
        self
    }

    /// For a small value whose derived `Debug` shows all of it.
    pub fn fields(&mut self, value: impl Debug) -> &mut Self {
        self.values(format!("{value:?}").as_bytes())
    }

    pub fn transforms(&mut self, transforms: &[Affine3A]) -> &mut Self {
        self.each(transforms, |digest, transform| {
            digest.values(&transform.to_cols_array());
        })
    }

    pub fn finish(&self) -> blake3::Hash {
        self.0.finalize()
    }

    fn count(&mut self, count: usize) {
        self.0.update(&(count as u64).to_le_bytes());
    }

    fn each<I: IntoIterator<IntoIter: ExactSizeIterator>>(
        &mut self,
        items: I,
        add: impl Fn(&mut Self, I::Item),
    ) -> &mut Self {
        let items = items.into_iter();
        self.count(items.len());
        items.for_each(|item| add(self, item));
        self
    }

    pub fn mesh(&mut self, mesh: &SourceMesh) -> &mut Self {
        let SourceMesh {
            name,
            parts,
            poses,
            pictures,
            placements,
            attributes_in_file,
            neighbors,
        } = mesh;
        self.fields((name, attributes_in_file))
            .each(parts, Self::part)
            .each(poses, Self::pose)
            .each(pictures, |digest, (path, picture)| {
                digest.fields((path, picture.hash()));
            })
            .transforms(placements)
            .each(neighbors, |digest, neighbor| neighbor.add_to(digest))
    }

    fn part(&mut self, part: &Part) {
        let Part {
            positions,
            attributes,
            triangles,
            continues_polygon,
            material,
            untextured,
            color_texture,
        } = part;
        let texture = color_texture.as_ref().map(|picture| picture.hash());
        self.values(positions)
            .each(attributes, Self::attribute)
            .values(triangles)
            .values::<u8>(bytemuck::cast_slice(continues_polygon))
            .fields((material, untextured, texture));
    }

    fn attribute(&mut self, attribute: &Attribute) {
        let Attribute {
            semantic,
            width,
            encoding,
            values,
        } = attribute;
        self.fields((semantic, width, encoding)).values(values);
    }

    fn pose(&mut self, pose: &Pose) {
        let Pose {
            joints,
            morph_weights,
        } = pose;
        self.transforms(joints).values(morph_weights);
    }
}
