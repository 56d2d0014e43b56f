//! Binds each entity to the LOD chain of its mesh.

use super::{
    drawn::{DrawChanges, DrawnLod},
    far_field::FarField,
    instance::{LodBinding, LodPolicy, LodSelection, NextCheck, NextCount, StablePixels},
    scan::ChangedMeshes,
};
use crate::plugin::{
    assets::{Caching, GroupId, GroupOrigin, LodGroup, Registry, SourceHandle},
    compat::ManyEntities,
    components::{AutoLod, LodState},
    tracking::{AssetUsers, EnabledEntities},
};
use bevy::{ecs::system::SystemParam, prelude::*};
use smallvec::{SmallVec, smallvec};

type InstanceComponents = (
    LodBinding,
    LodPolicy,
    LodSelection,
    (NextCheck, NextCount, StablePixels),
    FarField,
    DrawnLod,
    LodState,
);

/// Every mesh entity, so that a file that arrives or an edit looks only at its own.
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct MeshUsers(AssetUsers<Mesh>);

#[derive(SystemParam)]
pub(super) struct Binder<'w, 's> {
    commands: Commands<'w, 's>,
    registry: ResMut<'w, Registry>,
    users: ResMut<'w, MeshUsers>,
    changes: ResMut<'w, DrawChanges>,
    meshes: Res<'w, Assets<Mesh>>,
    entities: Query<'w, 's, (&'static Mesh3d, Option<&'static AutoLod>)>,
    instances: Query<
        'w,
        's,
        (
            &'static LodBinding,
            &'static LodSelection,
            &'static DrawnLod,
            &'static LodState,
        ),
    >,
    /// A copy or a saved entity has only the state, and one whose state the game has removed has the rest.
    with_leftovers: Query<'w, 's, (), Or<(With<LodState>, With<LodBinding>)>>,
}

/// Binds each entity whose mesh, `AutoLod` or LOD group has changed.
pub(super) fn bind_entities(
    mut binder: Binder,
    changed_meshes: ChangedMeshes<Mesh3d>,
    changed_auto_lods: ChangedMeshes<AutoLod>,
    mut removed_meshes: RemovedComponents<Mesh3d>,
    mut removed_auto_lods: RemovedComponents<AutoLod>,
    mut removed_states: RemovedComponents<LodState>,
    mut enabled: EnabledEntities,
    mut mesh_events: MessageReader<AssetEvent<Mesh>>,
) {
    for event in mesh_events.read() {
        if let AssetEvent::Unused { id } = *event {
            binder.users.forget(id);
        }
    }
    let mut due = changed_meshes.entities();
    // Bevy also marks `Mesh3d` as changed at each edit of the material.
    due.retain(|&entity| binder.intact_binding(entity).is_none());
    for entity in enabled.read() {
        // Inserting it again has the policy filled in anew.
        if let Some(binding) = binder.intact_binding(entity).cloned() {
            binder
                .commands
                .entity(entity)
                .try_insert((binding, LodPolicy::default()));
        }
        due.push(entity);
    }
    for &entity in &due {
        binder.add_user(entity);
    }
    for entity in removed_states.read() {
        if binder.entities.contains(entity) {
            binder.changes.meshes.push(entity);
            due.push(entity);
        }
    }
    due.extend(changed_auto_lods.entities());
    due.extend(removed_auto_lods.read());
    let lost_mesh = removed_meshes.read();
    due.extend(lost_mesh.filter(|&entity| binder.with_leftovers.contains(entity)));
    binder.bind_with_outdated(due);
}

pub(super) fn rebind_edited(mut binder: Binder) {
    binder.bind_with_outdated(Vec::new());
}

impl Binder<'_, '_> {
    fn add_user(&mut self, entity: Entity) {
        if let Ok((mesh, _)) = self.entities.get(entity) {
            let is_user = |user| self.entities.get(user).is_ok_and(|(own, _)| own == mesh);
            self.users.add(mesh.id(), entity, is_user);
        }
    }

    /// `None` unless the entity has all that binding gave it, and still has the same mesh.
    fn intact_binding(&self, entity: Entity) -> Option<&LodBinding> {
        let (binding, selection, drawn, state) = self.instances.get(entity).ok()?;
        let mesh = self.entities.get(entity).ok()?.0.id();
        let source = self
            .registry
            .get(binding.group)?
            .sources
            .get(binding.source)?;
        let is_intact = source.id == mesh
            && state.full_detail.id() == mesh
            && drawn.is_described_by(state, selection.key.level);
        is_intact.then_some(binding)
    }

    /// Binds `due`, and the entities whose group or chain has been replaced.
    fn bind_with_outdated(&mut self, mut due: Vec<Entity>) {
        for mesh in self.registry.take_outdated_bindings() {
            due.extend(self.users.of(mesh));
        }
        due.sort_unstable();
        due.dedup();
        for entity in due {
            self.bind(entity);
        }
    }

    /// A new binding is at full detail until selection has seen it. The render world looks again at any old one.
    fn bind(&mut self, entity: Entity) {
        let instance = self.group_for(entity).and_then(|(id, mesh)| {
            let group = self.registry.get(id)?;
            new_instance(id, group, mesh)
        });
        let old_chain = self.intact_binding(entity).map(|old| &old.chain);
        match instance {
            Some((binding, ..)) if old_chain == Some(&binding.chain) => {}
            Some(instance) => _ = self.commands.entity(entity).try_insert(instance),
            None if self.with_leftovers.contains(entity) => {
                self.commands
                    .entity(entity)
                    .try_remove::<InstanceComponents>();
            }
            None => return,
        }
        if self.instances.contains(entity) {
            self.changes.meshes.push(entity);
        }
    }

    /// The entity's group and mesh. An `AutoLod` that has no group gets one.
    fn group_for(&mut self, entity: Entity) -> Option<(GroupId, Handle<Mesh>)> {
        let (Mesh3d(mesh), auto_lod) = self.entities.get(entity).ok()?;
        let settings = auto_lod.map(|auto_lod| &auto_lod.settings);
        if settings.is_some() && self.registry.find(mesh.id(), settings).is_none() {
            let name = mesh.path().map_or_else(
                || format!("the mesh of entity {entity}"),
                ToString::to_string,
            );
            let sources = vec![SourceHandle::new(mesh, self.meshes.get(mesh))];
            let mut group = LodGroup::new(name, GroupOrigin::AutoLod, sources, settings.cloned());
            if auto_lod.is_some_and(|auto_lod| auto_lod.cached) {
                group.caching = Caching::Always;
            } else if mesh.path().is_none() {
                group.caching = Caching::Never;
            }
            self.registry.add(group);
        }
        Some((self.registry.find(mesh.id(), settings)?, mesh.clone()))
    }
}

fn new_instance(
    id: GroupId,
    group: &LodGroup,
    full_detail: Handle<Mesh>,
) -> Option<InstanceComponents> {
    let is_drawn = |source: &SourceHandle| source.id == full_detail.id() && !source.is_removed;
    let source = group.sources.iter().position(is_drawn)?;
    let binding = LodBinding {
        group: id,
        chain: group.chain().clone(),
        source,
        has_siblings: group.sources.len() > 1,
    };
    let state = LodState {
        level: 0,
        blend: 0.0,
        triangles: group.sources[source].triangles,
        impostor_fade: 0.0,
        is_culled: false,
        full_detail,
        level_mesh: None,
    };
    Some((
        binding,
        default(),
        LodSelection::FULL_DETAIL,
        (NextCheck::NOW, default(), default()),
        default(),
        DrawnLod::new(&state),
        state,
    ))
}

/// Finds the entities that draw the parts of one mesh: the children of one parent that share a chain.
#[derive(SystemParam)]
pub struct Siblings<'w, 's> {
    pub bindings: Query<'w, 's, (Entity, &'static LodBinding)>,
    parents: Query<'w, 's, &'static ChildOf>,
    children: Query<'w, 's, &'static Children>,
}

impl Siblings<'_, '_> {
    /// With `entity` itself, unless that is not bound.
    pub fn parts_of(&self, entity: Entity) -> SmallVec<[Entity; 4]> {
        let Ok((_, binding)) = self.bindings.get(entity) else {
            return SmallVec::new();
        };
        let parent = self
            .parents
            .get(entity)
            .ok()
            .filter(|_| binding.has_siblings);
        let Some(siblings) = parent.and_then(|parent| self.children.get(parent.0).ok()) else {
            return smallvec![entity];
        };
        let siblings = self.bindings.iter_many(siblings).matching();
        let parts = siblings.filter(|(_, other)| other.chain == binding.chain);
        parts.map(|(part, _)| part).collect()
    }
}
