//! Turns the meshes of a file that is not glTF into labelled assets and a scene, under glTF's labels.

use crate::{
    mesh::{Instance, Material as FileMaterial, Scene, SourceMesh},
    plugin::runtime::{Arrivals, Entry, ProgressiveMesh, Source, SourceParts, drawable, to_mesh},
    pmesh::Arrived,
    progressive::Cut,
};
use bevy::{asset::LoadContext, math::bounding::Aabb3d, prelude::*};

/// Where a file's labelled assets go.
pub(super) trait Shelf {
    fn put<A: Asset>(&mut self, label: String, asset: A) -> Handle<A>;
}

impl Shelf for LoadContext<'_> {
    fn put<A: Asset>(&mut self, label: String, asset: A) -> Handle<A> {
        self.add_labeled_asset(label, asset)
    }
}

#[derive(Clone)]
pub(super) struct SceneBuilder {
    pub arrivals: Arrivals,
    /// An app with no renderer has no materials.
    has_materials: bool,
    has_scenes: bool,
}

/// One mesh of a file, as Bevy's assets.
#[derive(Default)]
pub(super) struct LoadedMesh {
    pub sources: Vec<Source>,
    pub meshes: SourceParts,
    pub primitives: Primitives,
}

pub(super) type Primitives = Vec<(Handle<Mesh>, Option<Handle<StandardMaterial>>)>;

impl SceneBuilder {
    pub fn new(world: &World) -> Self {
        Self {
            arrivals: world.resource::<Arrivals>().clone(),
            has_materials: world.contains_resource::<Assets<StandardMaterial>>(),
            has_scenes: world.contains_resource::<Assets<WorldAsset>>(),
        }
    }

    /// `texture` loads the image that a material names. A part with no triangles is kept, since a
    /// stream may yet bring some, and for the same reason `bounds` may be wider than the parts.
    pub fn add_mesh<S: Shelf>(
        &self,
        shelf: &mut S,
        index: usize,
        source: &SourceMesh,
        bounds: Option<Aabb3d>,
        texture: impl Fn(&mut S, &str) -> Option<Handle<Image>>,
    ) -> LoadedMesh {
        let mut loaded = LoadedMesh::default();
        for (place, part) in source.parts.iter().enumerate() {
            let label = format!("Mesh{index}/Primitive{place}");
            let material = self.has_materials.then(|| {
                let name = part.material.texture.as_ref();
                let texture = name.and_then(|name| texture(shelf, name));
                shelf.put(
                    format!("{label}/Material"),
                    material(&part.material, texture),
                )
            });
            let mut mesh = to_mesh(part);
            mesh.final_aabb = bounds;
            let drawn = drawable(&mesh);
            let handle = shelf.put(label, drawn.clone());
            loaded.sources.push(Source::new(&handle, Some(&drawn)));
            loaded.meshes.push((mesh, place..place + 1));
            loaded.primitives.push((handle, material));
        }
        loaded
    }

    pub fn add_scene(&self, shelf: &mut impl Shelf, meshes: &[Primitives], instances: &[Instance]) {
        if self.has_scenes {
            shelf.put("Scene0".into(), scene(meshes, instances));
        }
    }

    /// Adds all the labels of a `.pmesh`. Returns its first mesh, and what the library is to get.
    pub fn add_baked(
        &self,
        shelf: &mut impl Shelf,
        name: &str,
        Scene { meshes, instances }: Scene<Arrived>,
    ) -> (Option<ProgressiveMesh>, Vec<Entry>) {
        let (mut first, mut primitives, mut entries) = (None, Vec::new(), Vec::new());
        for (index, arrived) in meshes.into_iter().enumerate() {
            let asset = ProgressiveMesh::of(arrived.clone());
            first.get_or_insert_with(|| asset.clone());
            let bounds = arrived.baked.bounds();
            let bounds =
                (!asset.is_complete()).then(|| Aabb3d::from_min_max(bounds.min, bounds.max));
            shelf.put(format!("Mesh{index}"), asset);
            // Textures are named relative to the file that was baked, which may be anywhere.
            let source = arrived.baked.extract(Cut::FULL);
            let loaded = self.add_mesh(shelf, index, &source, bounds, |_, _| None);
            primitives.push(loaded.primitives);
            if bounds.is_some() || source.triangle_count() > 0 {
                let entry = Entry::new(format!("{name}#Mesh{index}"), loaded.sources, None);
                entries.push(entry.with_baked(arrived, loaded.meshes));
            }
        }
        self.add_scene(shelf, &primitives, &instances);
        (first, entries)
    }
}

pub(super) fn scene(meshes: &[Primitives], instances: &[Instance]) -> WorldAsset {
    let mut world = World::new();
    for instance in instances {
        let node = world
            .spawn((
                Transform::from_matrix(instance.transform.into()),
                Visibility::default(),
            ))
            .id();
        for (mesh, material) in &meshes[instance.mesh] {
            let mut primitive = world.spawn((Mesh3d(mesh.clone()), ChildOf(node)));
            if let Some(material) = material {
                primitive.insert(MeshMaterial3d(material.clone()));
            }
        }
    }
    WorldAsset::new(world)
}

fn material(material: &FileMaterial, texture: Option<Handle<Image>>) -> StandardMaterial {
    let standard = StandardMaterial::default();
    StandardMaterial {
        base_color: LinearRgba::from_f32_array(material.base_color).into(),
        base_color_texture: texture,
        perceptual_roughness: FileMaterial::ROUGHNESS,
        alpha_mode: match material.cut_out {
            false => AlphaMode::Opaque,
            true if material.base_color[3] < 1.0 => AlphaMode::Blend,
            true => AlphaMode::Mask(0.5),
        },
        double_sided: material.double_sided,
        cull_mode: standard.cull_mode.filter(|_| !material.double_sided),
        ..standard
    }
}
