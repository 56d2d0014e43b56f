//! Turns the meshes of a file that is not glTF into labelled assets and a scene, under glTF's labels.

use super::{
    group::{GroupOrigin, LodGroup},
    progressive_mesh::ProgressiveMesh,
    registry::GroupQueue,
    source::SourceHandle,
};
use crate::{
    mesh::{Instance, Material as FileMaterial, Scene, SourceMesh},
    plugin::{
        background::HAS_THREADS,
        compat::Aabb3d,
        convert::{to_mesh, uploadable},
        levels::{ChainData, MeshParts},
    },
    pmesh::StreamedMesh,
    progressive::Cut,
    yielding::allow_pause,
};
use bevy::{asset::LoadContext, mesh::UvChannel, prelude::*, render::render_resource::Face};
use std::collections::BTreeSet;

/// Where a file's labelled assets go.
pub(super) trait AssetSink {
    fn add<A: Asset>(&mut self, label: String, asset: A) -> Handle<A>;
}

impl AssetSink for LoadContext<'_> {
    fn add<A: Asset>(&mut self, label: String, asset: A) -> Handle<A> {
        self.add_labeled_asset(label, asset)
    }
}

/// What the loaders of `.pmesh`, OBJ, PLY and STL files know of the app.
#[derive(Clone)]
pub(super) struct SceneBuilder {
    pub queue: GroupQueue,
    /// An app with no renderer has no materials.
    has_materials: bool,
    has_scenes: bool,
}

/// One mesh of a file, as Bevy's assets.
#[derive(Default)]
pub(super) struct LoadedMesh {
    pub sources: Vec<SourceHandle>,
    pub meshes: Vec<MeshParts>,
    pub primitives: Primitives,
}

/// What draws one part.
pub(super) struct Primitive {
    mesh: Handle<Mesh>,
    material: Option<Handle<StandardMaterial>>,
    /// For mirrored instances, whose winding is reversed, if it has any.
    mirrored_material: Option<Handle<StandardMaterial>>,
}

pub(super) type Primitives = Vec<Primitive>;

impl SceneBuilder {
    pub fn new(world: &World) -> Self {
        Self {
            queue: world.resource::<GroupQueue>().clone(),
            has_materials: world.contains_resource::<Assets<StandardMaterial>>(),
            has_scenes: world.contains_resource::<Assets<WorldAsset>>(),
        }
    }

    /// `texture` loads the image that a material names. A part with no triangles is kept, since a
    /// stream may yet bring some, and for the same reason `bounds` may be wider than the parts.
    pub fn add_mesh<S: AssetSink>(
        &self,
        sink: &mut S,
        index: usize,
        source: &SourceMesh,
        bounds: Option<Aabb3d>,
        has_mirrored_instance: bool,
        texture: impl Fn(&mut S, &str) -> Option<Handle<Image>>,
    ) -> LoadedMesh {
        let mut loaded = LoadedMesh::default();
        for (primitive, part) in source.parts.iter().enumerate() {
            let label = format!("Mesh{index}/Primitive{primitive}");
            let material = self.has_materials.then(|| {
                let name = part.material.texture.as_ref();
                let texture = name.and_then(|name| texture(sink, name));
                standard_material(&part.material, texture)
            });
            let mirrored_material = material
                .clone()
                .filter(|_| has_mirrored_instance)
                .map(|it| {
                    let cull_mode = it.cull_mode.and(Some(Face::Front));
                    sink.add(
                        format!("{label}/Material (inverted)"),
                        StandardMaterial { cull_mode, ..it },
                    )
                });
            let material = material.map(|it| sink.add(format!("{label}/Material"), it));
            let mut mesh = to_mesh(part);
            mesh.final_aabb = bounds;
            let drawn = uploadable(&mesh);
            let handle = sink.add(label, drawn.clone());
            loaded
                .sources
                .push(SourceHandle::new(&handle, Some(&drawn)));
            loaded.meshes.push(MeshParts::single(mesh, primitive));
            loaded.primitives.push(Primitive {
                mesh: handle,
                material,
                mirrored_material,
            });
        }
        loaded
    }

    pub fn add_scene(
        &self,
        sink: &mut impl AssetSink,
        meshes: &[Primitives],
        instances: &[Instance],
    ) {
        if self.has_scenes {
            sink.add("Scene0".into(), build_scene(meshes, instances));
        }
    }

    /// As [`add_baked`](Self::add_baked), with no pause.
    pub fn add_preview(
        &self,
        sink: &mut impl AssetSink,
        name: &str,
        scene: Scene<StreamedMesh>,
    ) -> (Option<ProgressiveMesh>, Vec<LodGroup>) {
        bevy::tasks::block_on(self.add_baked(sink, name, scene))
    }

    /// Adds all the labels of a `.pmesh`. Returns its first mesh, and its groups for the registry.
    pub async fn add_baked(
        &self,
        sink: &mut impl AssetSink,
        name: &str,
        Scene { meshes, instances }: Scene<StreamedMesh>,
    ) -> (Option<ProgressiveMesh>, Vec<LodGroup>) {
        let (mut first, mut primitives, mut groups) = (None, Vec::new(), Vec::new());
        let mirrored = instances.iter().filter(|instance| instance.is_mirrored());
        let mirrored: BTreeSet<usize> = mirrored.map(|instance| instance.mesh.index()).collect();
        for (index, streamed) in meshes.into_iter().enumerate() {
            allow_pause().await;
            let streamed = if HAS_THREADS {
                streamed.with_encoding()
            } else {
                streamed
            };
            let asset = ProgressiveMesh::from_streamed(&streamed);
            allow_pause().await;
            // With one part, the asset and the scene draw equal meshes.
            let is_one_part = streamed.baked.finest.layouts.len() == 1;
            let shared_data = asset.chain_data().ok().filter(|_| is_one_part);
            first.get_or_insert_with(|| asset.clone());
            let bounds = streamed.baked.bounds();
            let bounds =
                (!asset.is_complete()).then(|| Aabb3d::from_min_max(bounds.min, bounds.max));
            sink.add(format!("Mesh{index}"), asset);
            // Textures are named relative to the file that was baked, which may be anywhere.
            let source = streamed.baked.extract(Cut::FULL);
            let loaded = self.add_mesh(
                sink,
                index,
                &source,
                bounds,
                mirrored.contains(&index),
                |_, _| None,
            );
            primitives.push(loaded.primitives);
            allow_pause().await;
            if bounds.is_some() || source.triangle_count() > 0 {
                let name = format!("{name}#Mesh{index}");
                let mut group = LodGroup::new(name, GroupOrigin::File, loaded.sources, None);
                let data = shared_data.map_or_else(|| ChainData::new(&streamed, loaded.meshes), Ok);
                group.use_baked(data, streamed.state);
                groups.push(group);
            }
        }
        self.add_scene(sink, &primitives, &instances);
        (first, groups)
    }
}

pub(super) fn build_scene(meshes: &[Primitives], instances: &[Instance]) -> WorldAsset {
    let mut world = World::new();
    for instance in instances {
        let nodes = instance.node_transforms();
        let transform = Transform {
            translation: nodes.translation.as_vec3(),
            rotation: nodes.rotation.as_quat(),
            scale: nodes.scale.as_vec3(),
        };
        let mut node = world.spawn((transform, Visibility::default())).id();
        if let Some(rotation) = nodes.child_rotation {
            let transform = Transform::from_rotation(rotation.as_quat());
            node = world
                .spawn((transform, Visibility::default(), ChildOf(node)))
                .id();
        }
        for part in &meshes[instance.mesh] {
            let mut primitive = world.spawn((Mesh3d(part.mesh.clone()), ChildOf(node)));
            let material = if instance.is_mirrored() {
                &part.mirrored_material
            } else {
                &part.material
            };
            if let Some(material) = material {
                primitive.insert(MeshMaterial3d(material.clone()));
            }
        }
    }
    WorldAsset::new(world)
}

fn standard_material(material: &FileMaterial, texture: Option<Handle<Image>>) -> StandardMaterial {
    let standard = StandardMaterial::default();
    StandardMaterial {
        base_color: LinearRgba::from_f32_array(material.base_color).into(),
        base_color_texture: texture,
        base_color_channel: if material.uv_mapping.set == 1 {
            UvChannel::Uv1
        } else {
            UvChannel::Uv0
        },
        uv_transform: material.uv_mapping.transform,
        perceptual_roughness: FileMaterial::ROUGHNESS,
        alpha_mode: if !material.cut_out {
            AlphaMode::Opaque
        } else if material.base_color[3] < 1.0 {
            AlphaMode::Blend
        } else {
            AlphaMode::Mask(0.5)
        },
        double_sided: material.double_sided,
        cull_mode: standard.cull_mode.filter(|_| !material.double_sided),
        ..standard
    }
}
