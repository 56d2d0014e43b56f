//! Turns the meshes of a file that is not glTF into labelled assets and a scene, under glTF's labels.

use crate::{
    mesh::{Instance, Material as FileMaterial, SourceMesh},
    runtime::{Arrivals, Source, to_mesh},
};
use bevy::{asset::LoadContext, prelude::*};
use std::ops::Range;

#[derive(Clone)]
pub(super) struct SceneBuilder {
    pub arrivals: Arrivals,
    /// An app with no renderer has no materials.
    has_materials: bool,
    has_scenes: bool,
}

/// One mesh of a file, as Bevy's assets. Parts with no triangles are left out.
#[derive(Default)]
pub(super) struct LoadedMesh {
    pub sources: Vec<Source>,
    pub meshes: Vec<(Mesh, Range<usize>)>,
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

    /// `texture` loads the image that a material names.
    pub fn add_mesh(
        &self,
        context: &mut LoadContext,
        index: usize,
        source: &SourceMesh,
        texture: impl Fn(&mut LoadContext, &str) -> Option<Handle<Image>>,
    ) -> LoadedMesh {
        let mut loaded = LoadedMesh::default();
        for (place, part) in source
            .parts
            .iter()
            .enumerate()
            .filter(|(_, part)| !part.triangles.is_empty())
        {
            let label = format!("Mesh{index}/Primitive{place}");
            let material = self.has_materials.then(|| {
                let texture = part
                    .material
                    .texture
                    .as_ref()
                    .and_then(|name| texture(context, name));
                context.add_labeled_asset(
                    format!("{label}/Material"),
                    material(&part.material, texture),
                )
            });
            let mesh = to_mesh(part);
            let handle = context.add_labeled_asset(label, mesh.clone());
            loaded.sources.push(Source::new(&handle, Some(&mesh)));
            loaded.meshes.push((mesh, place..place + 1));
            loaded.primitives.push((handle, material));
        }
        loaded
    }

    pub fn add_scene(
        &self,
        context: &mut LoadContext,
        meshes: &[Primitives],
        instances: &[Instance],
    ) {
        if self.has_scenes {
            context.add_labeled_asset("Scene0", scene(meshes, instances));
        }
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
        alpha_mode: if material.cut_out {
            AlphaMode::Mask(0.5)
        } else {
            AlphaMode::Opaque
        },
        double_sided: material.double_sided,
        cull_mode: standard.cull_mode.filter(|_| !material.double_sided),
        ..standard
    }
}
