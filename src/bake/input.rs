//! The input of one bake, and the key by which its result can be found again.

use super::{failure::BakeError, pipeline::bake, progress::Progress, settings::BakeSettings};
use crate::{
    mesh::{Digest, SourceMesh},
    progressive::{BAKER_VERSION, BakedMesh},
    terrain::HeightField,
};
use std::fmt;

/// A hash of all that a bake reads, and of the baker's version. Equal keys mean equal results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BakeKey(blake3::Hash);

impl BakeKey {
    fn new(kind: &str, add_input: impl FnOnce(&mut Digest) -> &mut Digest) -> Self {
        let mut digest = Digest::default();
        Self(add_input(digest.fields((kind, BAKER_VERSION))).finish())
    }

    pub fn of_terrain(field: &HeightField) -> Self {
        Self::new("tiled terrain", |digest| {
            let holes: &[u8] = bytemuck::cast_slice(field.holes());
            digest
                .fields(field.layout())
                .values(field.heights())
                .values(holes)
        })
    }

    pub fn of_impostor(model: &crate::impostor::Model) -> Self {
        Self::new("impostor", |digest| model.add_to(digest))
    }

    pub fn as_bytes(&self) -> &[u8; blake3::KEY_LEN] {
        self.0.as_bytes()
    }
}

/// In 64 hexadecimal digits.
impl fmt::Display for BakeKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A mesh and its settings, without what tells one file from another and changes no level.
/// The bake sees only what the key has hashed.
pub(crate) struct MeshInput {
    source: SourceMesh,
    settings: BakeSettings,
    key: BakeKey,
}

impl MeshInput {
    pub fn new(mut source: SourceMesh, all_settings: &BakeSettings) -> Self {
        let name = std::mem::take(&mut source.name);
        // Invalid settings stay whole, for the bake to refuse.
        let mut settings = all_settings.clone();
        if all_settings.validate().is_ok() {
            settings = all_settings.for_mesh(&name).clone();
            settings.meshes.clear();
        }
        if !settings.refers_to_content() {
            source.placements.clear();
            source.attributes_in_file = None;
        }
        Self {
            key: BakeKey::new("mesh", |digest| digest.fields(&settings).mesh(&source)),
            source,
            settings,
        }
    }

    pub fn key(&self) -> BakeKey {
        self.key
    }

    pub fn source(&self) -> &SourceMesh {
        &self.source
    }

    /// The result has no name.
    pub fn bake(&self, progress: &Progress) -> Result<BakedMesh, BakeError> {
        bake(&self.source, &self.settings, progress)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        bake::settings::{Area, Mark, Method},
        mesh::{
            Attribute, Encoding, Instance, MeshId, Part, Picture, Pose, Semantic, find_neighbors,
        },
    };
    use glam::{Affine3A, Vec3};

    fn triangle() -> SourceMesh {
        let part = Part::new(vec![Vec3::ZERO, Vec3::X, Vec3::Y], vec![[0, 1, 2]]);
        part.with_attribute(Attribute::new(Semantic::Uv(0), [[0.0; 2]; 3]))
            .into()
    }

    fn key(source: SourceMesh, settings: &BakeSettings) -> BakeKey {
        MeshInput::new(source, settings).key()
    }

    fn add_neighbor(mesh: &mut SourceMesh, gap: f32, size: f32) {
        let mut other = triangle();
        other.parts[0].positions[1] *= size;
        let instances = [(0, 0.0), (1, gap)]
            .map(|(mesh, z)| Instance::new(MeshId(mesh), Affine3A::from_translation(Vec3::Z * z)));
        let meshes = [&*mesh, &other].map(Some);
        mesh.neighbors = find_neighbors(meshes.into_iter(), &instances).remove(0);
    }

    #[test]
    fn every_input_changes_the_key() {
        fn pixels(width: u32, height: u32, value: u8) -> Option<Picture> {
            Picture::from_rgba(width, height, vec![value; 8])
        }
        let edits: &[fn(&mut SourceMesh)] = &[
            |_| {},
            |mesh| mesh.parts.push(Part::default()),
            |mesh| mesh.parts[0].positions[0].x = -0.0,
            |mesh| mesh.parts[0].triangles[0] = [1, 2, 0],
            |mesh| mesh.parts[0].continues_polygon = vec![false],
            |mesh| mesh.parts[0].attributes[0].values[5] = 1e-30,
            |mesh| mesh.parts[0].attributes[0].semantic = Semantic::Uv(1),
            |mesh| mesh.parts[0].attributes[0].encoding = Encoding::U8,
            |mesh| mesh.parts[0].material.cut_out = true,
            |mesh| mesh.parts[0].untextured = true,
            |mesh| mesh.parts[0].material.uv_mapping.set = 1,
            |mesh| mesh.parts[0].color_texture = Some(Picture::encoded([1])),
            |mesh| mesh.parts[0].color_texture = Some(Picture::encoded([2])),
            |mesh| mesh.parts[0].color_texture = pixels(1, 2, 0),
            |mesh| mesh.parts[0].color_texture = pixels(2, 1, 0),
            |mesh| mesh.parts[0].color_texture = pixels(2, 1, 1),
            |mesh| _ = mesh.pictures.insert("a".into(), Picture::encoded([1])),
            |mesh| _ = mesh.pictures.insert("a".into(), Picture::encoded([2])),
            |mesh| _ = mesh.pictures.insert("b".into(), Picture::encoded([2])),
            |mesh| mesh.poses = vec![Pose::new(vec![], vec![0.5])],
            |mesh| mesh.poses = vec![Pose::new(vec![], vec![0.6])],
            |mesh| mesh.poses = vec![Pose::new(vec![Affine3A::IDENTITY], vec![])],
            |mesh| mesh.poses = vec![Pose::new(vec![Affine3A::ZERO], vec![])],
            |mesh| add_neighbor(mesh, 0.001, 1.0),
            |mesh| add_neighbor(mesh, 0.002, 1.0),
            |mesh| add_neighbor(mesh, 0.002, 2.0),
        ];
        let mut keys = vec![key(
            triangle(),
            &BakeSettings::default().with_method(Method::Quadric),
        )];
        for edit in edits {
            let mut mesh = triangle();
            edit(&mut mesh);
            keys.push(key(mesh, &BakeSettings::default()));
        }
        let flat = |columns, rows, cell_size, last| {
            HeightField::new(
                columns,
                rows,
                cell_size,
                vec![0.0, 0.0, 0.0, 0.0, 0.0, last],
            )
            .unwrap()
        };
        let fields = [
            flat(2, 3, 1.0, 0.0),
            flat(3, 2, 1.0, 0.0),
            flat(2, 3, 2.0, 0.0),
            flat(2, 3, 1.0, 1.0),
            flat(2, 3, 1.0, 0.0).with_locked_border(true),
            flat(2, 3, 1.0, 0.0).with_water_level(0.0),
            flat(2, 3, 1.0, 0.0).with_holes(vec![true, false]).unwrap(),
        ];
        keys.extend(fields.iter().map(BakeKey::of_terrain));
        for (index, key) in keys.iter().enumerate() {
            assert!(!keys[..index].contains(key), "key {index}");
        }
    }

    #[test]
    fn a_name_or_a_place_counts_only_through_the_settings() {
        let moved = || {
            let mut mesh = triangle().with_name("Rock");
            mesh.placements = vec![Affine3A::from_translation(Vec3::X)];
            mesh
        };
        let plain = BakeSettings::default();
        let quadric = plain.clone().with_method(Method::Quadric);
        assert_eq!(key(moved(), &plain), key(triangle(), &plain));

        let by_name = plain.clone().with_mesh("Rock", quadric.clone());
        assert_eq!(key(moved(), &by_name), key(triangle(), &quadric));
        assert_eq!(key(triangle(), &by_name), key(triangle(), &plain));

        let marked = plain.with_mark(Mark::new(Area::sphere([0.0; 3], 0.5)));
        assert_ne!(key(moved(), &marked), key(triangle(), &marked));
    }
}
