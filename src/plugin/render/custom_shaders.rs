//! Stops the geomorph for a material that has a vertex shader of its own which does not blend.
//!
//! Its other passes would still blend. The depth of the prepass would then differ from that of the
//! main pass, and the mesh would get holes.

use super::{materials::GeomorphMaterials, specialize::GEOMORPH_LIBRARY};
use bevy::{platform::collections::HashSet, prelude::*, shader::ShaderImport};
use std::{
    any::TypeId,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

/// Each vertex shader that a material type has put in a pipeline. The render world adds them, since
/// only there is it known what `Material::specialize` does.
#[derive(Resource, Clone, Default)]
pub(super) struct CustomVertexShaders(Arc<Mutex<Vec<(TypeId, AssetId<Shader>)>>>);

impl CustomVertexShaders {
    pub fn add(&self, material: TypeId, shader: AssetId<Shader>) {
        let mut all = self.lock();
        if !all.contains(&(material, shader)) {
            all.push((material, shader));
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Vec<(TypeId, AssetId<Shader>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Looks at the shaders again whenever one is new, has loaded or has been edited.
pub(super) fn check_shaders(
    custom: Res<CustomVertexShaders>,
    shaders: Option<Res<Assets<Shader>>>,
    events: Option<MessageReader<AssetEvent<Shader>>>,
    mut materials: ResMut<GeomorphMaterials>,
    mut checked: Local<usize>,
) {
    let (Some(shaders), Some(mut events)) = (shaders, events) else {
        return;
    };
    let custom = custom.lock();
    let has_news = std::mem::replace(&mut *checked, custom.len()) != custom.len();
    if events.read().count() == 0 && !has_news {
        return;
    }
    for index in 0..materials.0.len() {
        let material = &materials.0[index];
        let own = custom
            .iter()
            .filter(|(owner, _)| *owner == material.type_id);
        let mut own = own.filter_map(|&(_, id)| shaders.get(id));
        let culprit = own.find(|shader| blends(shader, &shaders) == Some(false));
        if material.blends == culprit.is_some() {
            if let Some(shader) = culprit {
                warn!(
                    "{} switches between levels at once: its vertex shader {} does not use `bevy_progressive_mesh::geomorph`",
                    material.name, shader.path
                );
            }
            materials.0[index].blends = culprit.is_none();
        }
    }
}

/// Whether `shader` imports the geomorph's library, directly or not. `None` while an import is loading.
fn blends(shader: &Shader, all: &Assets<Shader>) -> Option<bool> {
    let library = &all.get(&GEOMORPH_LIBRARY)?.import_path;
    let mut pending: Vec<&ShaderImport> = shader.imports.iter().collect();
    let mut seen = HashSet::new();
    let mut is_complete = true;
    while let Some(import) = pending.pop() {
        if import == library {
            return Some(true);
        }
        if seen.insert(import) {
            match all.iter().find(|(_, other)| other.import_path == *import) {
                Some((_, imported)) => pending.extend(&imported.imports),
                // Bevy's shaders also name modules of features that are off.
                None => is_complete &= import.module_name().starts_with("bevy_"),
            }
        }
    }
    is_complete.then_some(false)
}
