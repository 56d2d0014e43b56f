//! The material types that take a terrain's normal maps.

use super::instance::TerrainInstance;
use crate::plugin::{compat::TypeIdMap, render::GeomorphPlugin, schedule::TerrainSchedule};
use bevy::{
    math::Affine2,
    mesh::UvChannel,
    pbr::{ExtendedMaterial, MaterialExtension},
    prelude::*,
};
use std::{any::TypeId, hash::Hash, marker::PhantomData};

/// A material that a terrain can light with its own normal maps, so that coarse triangles look as the
/// full detail does. It takes effect with a [`TerrainMaterialPlugin`].
///
/// `StandardMaterial` is one, and so is any `ExtendedMaterial` of it.
pub trait TerrainMaterial: Material {
    /// A copy that is lit by `normal_map`, which is to be sampled at the mesh's second UVs.
    ///
    /// Red and green are X and Z of a unit normal that points up, from -1 to 1, in the space of the
    /// entity's rotation. The mesh's normals then all point along +Y and its tangents along +X, so this
    /// is also an ordinary two-component normal map in tangent space.
    fn with_terrain_normals(&self, normal_map: Handle<Image>) -> Self;

    /// The transform that the shader applies to those UVs, which the mesh then undoes. With `None`, this
    /// material gets no normal map, and the mesh has the true normals of its vertices.
    fn terrain_uv_transform(&self) -> Option<Affine2> {
        Some(Affine2::IDENTITY)
    }
}

impl TerrainMaterial for StandardMaterial {
    fn with_terrain_normals(&self, normal_map: Handle<Image>) -> Self {
        Self {
            normal_map_texture: Some(normal_map),
            normal_map_channel: UvChannel::Uv1,
            flip_normal_map_y: false,
            ..self.clone()
        }
    }

    /// A material with a normal map of its own keeps it.
    fn terrain_uv_transform(&self) -> Option<Affine2> {
        self.normal_map_texture
            .is_none()
            .then_some(self.uv_transform)
    }
}

impl<B: TerrainMaterial, E: MaterialExtension> TerrainMaterial for ExtendedMaterial<B, E> {
    fn with_terrain_normals(&self, normal_map: Handle<Image>) -> Self {
        Self {
            base: self.base.with_terrain_normals(normal_map),
            extension: self.extension.clone(),
        }
    }

    fn terrain_uv_transform(&self) -> Option<Affine2> {
        self.base.terrain_uv_transform()
    }
}

/// Gives terrains with the material `M` their normal maps, and adds its [`GeomorphPlugin`] unless the app
/// has that already. `StandardMaterial` needs neither.
///
/// ```no_run
/// # use bevy::{pbr::{ExtendedMaterial, MaterialExtension}, prelude::*, render::render_resource::AsBindGroup};
/// # use bevy_progressive_mesh::TerrainMaterialPlugin;
/// #[derive(Asset, Reflect, AsBindGroup, Clone)]
/// struct Layers {}
///
/// impl MaterialExtension for Layers {}
///
/// type Ground = ExtendedMaterial<StandardMaterial, Layers>;
///
/// # let mut app = App::new();
/// app.add_plugins((MaterialPlugin::<Ground>::default(), TerrainMaterialPlugin::<Ground>::default()));
/// ```
pub struct TerrainMaterialPlugin<M>(PhantomData<fn() -> M>);

impl<M> Default for TerrainMaterialPlugin<M> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<M: TerrainMaterial<Data: Hash + Clone>> Plugin for TerrainMaterialPlugin<M> {
    fn build(&self, app: &mut App) {
        register::<M>(app);
        // The main plugin adds that of `StandardMaterial`, and may come later.
        let is_standard = TypeId::of::<M>() == TypeId::of::<StandardMaterial>();
        if !is_standard && !app.is_plugin_added::<GeomorphPlugin<M>>() {
            app.add_plugins(GeomorphPlugin::<M>::default());
        }
    }
}

/// What a terrain does with its material, of a type that it does not know.
#[derive(Clone, Copy)]
pub(super) struct MaterialAccess {
    /// `None` if the terrain's material is not loaded, or takes no normal map.
    pub uv_transform: fn(&World, Entity) -> Option<Affine2>,
    /// Copies the terrain's material with a normal map, over an earlier copy if it is given one.
    pub copy:
        fn(&mut World, Entity, &Handle<Image>, Option<UntypedHandle>) -> Option<UntypedHandle>,
    /// Gives a chunk such a copy.
    pub insert: fn(EntityWorldMut, UntypedHandle),
}

/// By the type of the `MeshMaterial3d`.
#[derive(Resource, Default)]
pub(super) struct TerrainMaterials(TypeIdMap<MaterialAccess>);

impl TerrainMaterials {
    pub fn get(&self, component: TypeId) -> Option<MaterialAccess> {
        self.0.get(&component).copied()
    }
}

/// The systems that note edits to terrains' materials.
#[derive(SystemSet, Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct FollowEdits;

pub(super) fn register<M: TerrainMaterial>(app: &mut App) {
    fn material_of<M: Material>(world: &World, terrain: Entity) -> Option<&M> {
        let handle = world.get::<MeshMaterial3d<M>>(terrain)?;
        world.get_resource::<Assets<M>>()?.get(handle)
    }
    let access = MaterialAccess {
        uv_transform: |world, terrain| material_of::<M>(world, terrain)?.terrain_uv_transform(),
        copy: |world, terrain, image, earlier| {
            let copy = material_of::<M>(world, terrain)?.with_terrain_normals(image.clone());
            let mut materials = world.get_resource_mut::<Assets<M>>()?;
            let earlier = earlier.and_then(|handle| handle.try_typed().ok());
            let handle = earlier.unwrap_or_else(|| materials.reserve_handle());
            materials.insert(&handle, copy).ok()?;
            Some(handle.untyped())
        },
        insert: |mut chunk, copy| {
            if let Ok(handle) = copy.try_typed::<M>() {
                chunk.insert(MeshMaterial3d(handle));
            }
        },
    };
    let mut materials = app.world_mut().get_resource_or_init::<TerrainMaterials>();
    if materials
        .0
        .insert(TypeId::of::<MeshMaterial3d<M>>(), access)
        .is_none()
    {
        let system = follow_edits::<M>.in_set(FollowEdits).ambiguous_with_all();
        app.add_systems(TerrainSchedule, system);
    }
}

fn follow_edits<M: Material>(
    mut events: Option<MessageReader<AssetEvent<M>>>,
    mut terrains: Query<(&mut TerrainInstance, &MeshMaterial3d<M>)>,
) {
    for event in events.iter_mut().flat_map(MessageReader::read) {
        for (mut terrain, material) in &mut terrains {
            if event.is_modified(material) || event.is_added(material) {
                terrain.material_sync.is_edited = true;
            }
        }
    }
}
