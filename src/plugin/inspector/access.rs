//! The inspector's access to an entity's LOD chain: it reads the bake, pins a cut, and swaps in a trial bake.

use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    plugin::{
        assets::{Baker, LodGroup, Registry, source_of_meshes},
        background,
        compat::ManyEntities,
        components::LodState,
        convert::is_in_main_world,
        events::LodError,
        levels::{BuildOptions, BuiltMesh, ChainData, LevelMesh, LodChain, MeshParts, Transition},
        select::{
            DrawChanges, DrawnLod, LodBinding, LodSelection, NextCheck, SelectionState, Siblings,
        },
    },
    progressive::{BakedMesh, Cut},
};
use bevy::{ecs::system::SystemParam, prelude::*, tasks::Task};
use std::sync::Arc;

/// The bake that an entity draws from.
pub(super) struct BakeInfo {
    pub name: String,
    pub baked: Arc<BakedMesh>,
    pub settings: BakeSettings,
    data: Arc<ChainData>,
}

impl BakeInfo {
    /// Builds each source's mesh of a cut, in the background.
    pub fn build_cut(&self, cut: Cut) -> Task<Vec<BuiltMesh>> {
        let (data, baked) = (self.data.clone(), self.baked.clone());
        let options = BuildOptions {
            is_full_detail: cut == Cut::FULL,
            transition: Transition::Instant,
            optimize_order: false,
        };
        background::spawn(async move { data.build(&baked, cut, cut, options) })
    }
}

#[derive(SystemParam)]
pub(super) struct LodAccess<'w, 's> {
    pub baker: Res<'w, Baker>,
    registry: ResMut<'w, Registry>,
    meshes: ResMut<'w, Assets<Mesh>>,
    changes: ResMut<'w, DrawChanges>,
    siblings: Siblings<'w, 's>,
    instances: Query<
        'w,
        's,
        (
            &'static mut LodState,
            &'static mut DrawnLod,
            &'static mut LodSelection,
            &'static mut NextCheck,
        ),
    >,
}

impl LodAccess<'_, '_> {
    pub fn state(&self, entity: Entity) -> Option<&LodState> {
        Some(self.instances.get(entity).ok()?.0)
    }

    fn binding(&self, entity: Entity) -> Option<&LodBinding> {
        Some(self.siblings.bindings.get(entity).ok()?.1)
    }

    /// `None` until it has levels.
    fn group(&self, entity: Entity) -> Option<(&LodGroup, &LodChain)> {
        let binding = self.binding(entity)?;
        Some((self.registry.get(binding.group)?, binding.chain.get()?))
    }

    /// Whether the entity still draws from `bake`.
    pub fn has_bake(&self, entity: Entity, bake: &BakeInfo) -> bool {
        let group = self.group(entity);
        group.is_some_and(|(_, chain)| Arc::ptr_eq(&chain.data(), &bake.data))
    }

    /// It decodes the baked mesh, so it is not for every frame.
    pub fn bake_info(&self, entity: Entity) -> Option<BakeInfo> {
        let (group, chain) = self.group(entity)?;
        let settings = group.trial_settings.as_ref().or(group.settings.as_ref());
        Some(BakeInfo {
            name: group.name.clone(),
            baked: chain.data().baked.decode(),
            settings: settings.cloned().unwrap_or_default(),
            data: chain.data(),
        })
    }

    /// Makes the entity and the other parts of its mesh draw `cut`, or with `None` hands them back to selection.
    pub fn pin(&mut self, entity: Entity, cut: Option<Vec<BuiltMesh>>) {
        let add = |built: BuiltMesh| LevelMesh {
            handle: self.meshes.add(built.mesh),
            triangles: built.triangles,
        };
        let cut: Vec<_> = cut.into_iter().flatten().map(add).collect();
        for (part, binding) in self
            .siblings
            .bindings
            .iter_many(self.siblings.parts_of(entity))
            .matching()
        {
            let (Some(chain), Ok((mut state, mut drawn, mut selection, mut next_check))) =
                (binding.chain.get(), self.instances.get_mut(part))
            else {
                continue;
            };
            let pinned = cut.get(binding.source).cloned();
            if pinned.is_none() && selection.state != SelectionState::Pinned {
                continue;
            }
            *selection = LodSelection::FULL_DETAIL;
            if pinned.is_some() {
                selection.state = SelectionState::Pinned;
            }
            let mesh = pinned.unwrap_or_else(|| LevelMesh {
                handle: state.full_detail.clone(),
                triangles: chain.triangles(binding.source, 0),
            });
            drawn.set_mesh(&mut state, 0, mesh);
            drawn.set_blend(&mut state, default());
            *next_check = NextCheck::NOW;
            self.changes.meshes.push(part);
        }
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
    pub fn replace_chain(&mut self, entity: Entity, data: Arc<ChainData>, settings: BakeSettings) {
        if let Some(group) = self.binding(entity).map(|binding| binding.group) {
            self.registry.replace_chain(group, data, settings);
        }
    }
}
