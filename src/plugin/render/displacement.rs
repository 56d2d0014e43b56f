//! Finds the entities whose material has a vertex shader of its own, and so may move their vertices.
//!
//! A material type need not be registered with this plugin. The render world tells its `TypeId`, and
//! reflection leads from that to its `MeshMaterial3d`.

use super::{custom_shaders::CustomVertexShaders, specialize::is_stock, transitions::list_entity};
use crate::plugin::{
    compat::{AddEvent, RemoveEvent},
    impostors::ImpostorMaterial,
};
use bevy::{
    ecs::{
        archetype::Archetype,
        component::{ComponentId, Components},
    },
    pbr::{MaterialVertexShader, PreparedMaterial},
    prelude::*,
    reflect::{TypeInfo, TypeRegistry},
    render::erased_render_asset::ErasedRenderAssets,
};
use std::any::TypeId;

/// The `MeshMaterial3d` components of those materials.
#[derive(Resource, Default)]
pub(super) struct DisplacingMaterials(Vec<ComponentId>);

impl DisplacingMaterials {
    pub fn is_any_in(&self, archetype: &Archetype) -> bool {
        self.0
            .iter()
            .any(|&component| archetype.contains(component))
    }
}

/// Reports the vertex shader of each material type, when its first material is prepared.
pub(super) fn report_vertex_shaders(
    materials: Option<Res<ErasedRenderAssets<PreparedMaterial>>>,
    custom: Res<CustomVertexShaders>,
    mut seen: Local<Vec<TypeId>>,
) {
    for (id, material) in materials.iter().flat_map(|materials| materials.iter()) {
        if !seen.contains(&id.type_id()) && id.type_id() != TypeId::of::<ImpostorMaterial>() {
            seen.push(id.type_id());
            let shader = material.properties.get_shader(MaterialVertexShader);
            if let Some(shader) = shader.filter(|shader| !is_stock(shader)) {
                custom.add(id.type_id(), shader.id());
            }
        }
    }
}

/// Takes in the material types that have been reported, and follows their components from then on.
pub(super) fn find_displacing_materials(
    mut commands: Commands,
    custom: Res<CustomVertexShaders>,
    registry: Res<AppTypeRegistry>,
    components: &Components,
    mut displacing: ResMut<DisplacingMaterials>,
    mut taken: Local<usize>,
) {
    let custom = custom.lock();
    for &(material, _) in &custom[std::mem::replace(&mut *taken, custom.len())..] {
        let component =
            component_of(material, &registry.read()).and_then(|it| components.get_id(it));
        if let Some(component) = component.filter(|it| !displacing.0.contains(it)) {
            displacing.0.push(component);
            commands.spawn(Observer::new(list_entity::<AddEvent>).with_component(component));
            commands.spawn(Observer::new(list_entity::<RemoveEvent>).with_component(component));
        }
    }
}

/// The type `MeshMaterial3d<M>` for a material type `M`. Its `MaterialPlugin` has registered it.
fn component_of(material: TypeId, registry: &TypeRegistry) -> Option<TypeId> {
    let is_its_component = |info: &&TypeInfo| {
        info.type_path_table().ident() == MeshMaterial3d::<StandardMaterial>::type_ident()
            && info
                .generics()
                .iter()
                .any(|parameter| parameter.type_id() == material)
    };
    let mut types = registry.iter().map(|registration| registration.type_info());
    types.find(is_its_component).map(TypeInfo::type_id)
}
