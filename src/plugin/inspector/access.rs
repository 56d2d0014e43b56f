//! The inspector's access to an entity's LOD chain: it reads the bake, pins a cut, and swaps in a trial bake.

use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    plugin::{
        assets::{LodGroup, Registry, source_of_meshes},
        components::LodState,
        convert::is_in_main_world,
        events::LodError,
        levels::{BuildOptions, BuiltMesh, ChainHandle, LodChain, MeshParts, Transition},
        render::LodWriter,
        select::{LodBinding, LodChange, LodSelection, MeshChange, NextCheck},
    },
    progressive::{BakedMesh, Cut},
};
use bevy::{
    ecs::system::SystemParam,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task},
};
use std::sync::Arc;

/// The bake that an entity draws from.
pub(super) struct BakeInfo {
    pub name: String,
    pub baked: Arc<BakedMesh>,
    pub settings: BakeSettings,
}

#[derive(SystemParam)]
pub(super) struct LodAccess<'w, 's> {
    registry: ResMut<'w, Registry>,
    meshes: ResMut<'w, Assets<Mesh>>,
    writer: LodWriter<'w, 's>,
    selections: Query<'w, 's, (&'static mut LodSelection, &'static mut NextCheck)>,
    parents: Query<'w, 's, &'static ChildOf>,
    children: Query<'w, 's, &'static Children>,
}

impl LodAccess<'_, '_> {
    pub fn state(&self, entity: Entity) -> Option<&LodState> {
        Some(self.writer.states.get(entity).ok()?.0)
    }

    fn binding(&self, entity: Entity) -> Option<&LodBinding> {
        Some(self.writer.meshes.get(entity).ok()?.0)
    }

    /// `None` until it has levels.
    fn group(&self, entity: Entity) -> Option<(&LodGroup, &LodChain)> {
        let handle = &self.binding(entity)?.chain;
        Some((self.registry.group_with(handle)?, handle.get()?))
    }

    pub fn bake_info(&self, entity: Entity) -> Option<BakeInfo> {
        let (group, chain) = self.group(entity)?;
        let settings = group.trial_settings.as_ref().or(group.settings.as_ref());
        Some(BakeInfo {
            name: group.name.clone(),
            baked: chain.data().baked.clone(),
            settings: settings.cloned().unwrap_or_default(),
        })
    }

    /// Builds each source's mesh of a cut, in the background.
    pub fn build_cut(&self, entity: Entity, cut: Cut) -> Option<Task<Vec<BuiltMesh>>> {
        let data = self.group(entity)?.1.data();
        let options = BuildOptions {
            is_full_detail: cut == Cut::FULL,
            transition: Transition::Instant,
            optimize_order: false,
        };
        Some(AsyncComputeTaskPool::get().spawn(async move { data.build(cut, cut, options) }))
    }

    /// Makes the entity and the other parts of its mesh draw `cut`, or with `None` hands them back to selection.
    pub fn pin(&mut self, entity: Entity, cut: Option<Vec<BuiltMesh>>) {
        let Some((handle, parts)) = self.parts_of(entity) else {
            return;
        };
        let Some(chain) = handle.get() else {
            return;
        };
        let add = |built: BuiltMesh| (self.meshes.add(built.mesh), built.triangles);
        let cut: Vec<_> = cut.into_iter().flatten().map(add).collect();
        for (part, source) in parts {
            let Ok((mut selection, mut next_check)) = self.selections.get_mut(part) else {
                continue;
            };
            let (handle, triangles) = if let Some((handle, triangles)) = cut.get(source) {
                *selection = LodSelection::Pinned;
                (Some(handle.clone()), *triangles)
            } else if *selection == LodSelection::Pinned {
                *selection = LodSelection::FULL_DETAIL;
                (None, chain.triangles(source, 0))
            } else {
                continue;
            };
            *next_check = NextCheck::NOW;
            self.writer.write(LodChange {
                entity: part,
                mesh: Some(MeshChange {
                    level: 0,
                    handle,
                    triangles,
                }),
                blend: default(),
            });
        }
    }

    /// The entity's chain, and the entities that draw the parts of its mesh, each with its source.
    fn parts_of(&self, entity: Entity) -> Option<(ChainHandle, Vec<(Entity, usize)>)> {
        let binding = self.binding(entity)?;
        let parent = self
            .parents
            .get(entity)
            .ok()
            .filter(|_| binding.has_siblings);
        let siblings = parent.and_then(|parent| self.children.get(parent.parent()).ok());
        let candidates = siblings.map_or_else(|| vec![entity], |siblings| siblings.to_vec());
        let parts = candidates.into_iter().filter_map(|part| {
            let other = self.binding(part)?;
            (other.chain == binding.chain).then_some((part, other.source))
        });
        Some((binding.chain.clone(), parts.collect()))
    }

    /// What another bake of the entity's mesh starts from.
    pub fn bake_input(&self, entity: Entity) -> Result<(SourceMesh, Vec<MeshParts>), LodError> {
        let (group, chain) = self.group(entity).ok_or(LodError::NoTriangles)?;
        let mut meshes = Vec::new();
        for source in &group.sources {
            let mesh = self
                .meshes
                .get(source.id)
                .filter(|mesh| is_in_main_world(mesh));
            meshes.push(mesh.ok_or(LodError::NotInMainWorld)?.clone());
        }
        let Some(source) = &group.bake_input else {
            return Ok(source_of_meshes(meshes));
        };
        let data = chain.data();
        let meshes = meshes.into_iter().zip(&data.builders);
        let meshes = meshes.map(|(mesh, builder)| MeshParts {
            mesh,
            parts: builder.parts.clone(),
        });
        Ok((SourceMesh::clone(source), meshes.collect()))
    }

    /// Gives every entity of the same mesh the levels of a trial bake.
    pub fn replace_chain(&mut self, entity: Entity, chain: LodChain, settings: BakeSettings) {
        if let Some(old) = self.binding(entity).map(|binding| binding.chain.clone()) {
            self.registry.replace_chain(&old, chain, settings);
        }
    }
}
