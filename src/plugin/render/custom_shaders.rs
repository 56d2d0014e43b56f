//! Stops the geomorph for a material that has a vertex shader of its own which does not blend.
//!
//! Its other passes would still blend. The depth of the prepass would then differ from that of the
//! main pass, and the mesh would get holes. It stops for all materials if the plugin's own vertex shader
//! cannot call Bevy's.

use super::{materials::GeomorphMaterials, specialize::GEOMORPH_LIBRARY};
use crate::plugin::compat::may_be_absent;
use bevy::{platform::collections::HashSet, prelude::*, shader::ShaderImport};
use std::{
    any::TypeId,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
};

/// Each vertex shader that a material type has put in a pipeline. The render world adds them, since
/// only there is it known what `Material::specialize` does.
#[derive(Resource, Clone, Default)]
pub(super) struct CustomVertexShaders {
    by_material: Arc<Mutex<Vec<(TypeId, AssetId<Shader>)>>>,
    /// Why the plugin's own does not work.
    hook_failure: Arc<OnceLock<String>>,
    /// Set once no entity geomorphs any more, because of that.
    has_fallen_back: Arc<OnceLock<()>>,
}

impl CustomVertexShaders {
    pub fn add(&self, material: TypeId, shader: AssetId<Shader>) {
        let mut all = self.lock();
        if !all.contains(&(material, shader)) {
            all.push((material, shader));
        }
    }

    pub fn report_broken_hook(&self, cause: String) {
        self.hook_failure.get_or_init(|| cause);
    }

    pub fn has_fallen_back(&self) -> bool {
        self.has_fallen_back.get().is_some()
    }

    pub fn lock(&self) -> MutexGuard<'_, Vec<(TypeId, AssetId<Shader>)>> {
        self.by_material
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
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
    if let Some(cause) = custom.hook_failure.get() {
        custom.has_fallen_back.get_or_init(|| {
            warn!(
                "all meshes switch between levels at once, since the geomorph cannot use Bevy's shaders: {cause}"
            );
            materials
                .0
                .iter_mut()
                .for_each(|material| material.blends = false);
        });
        return;
    }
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
    let has_files = |shader: &Shader| shader.file_dependencies.iter().all(|it| all.contains(it));
    let mut is_complete = has_files(shader);
    while let Some(import) = pending.pop() {
        if import == library {
            return Some(true);
        }
        if seen.insert(import) {
            match all.iter().find(|(_, other)| other.import_path == *import) {
                Some((_, imported)) => {
                    is_complete &= has_files(imported);
                    pending.extend(&imported.imports);
                }
                None => is_complete &= may_be_absent(import),
            }
        }
    }
    is_complete.then_some(false)
}
