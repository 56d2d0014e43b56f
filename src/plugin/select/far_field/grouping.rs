//! Finds the entities that are the parts of one copy of a model, and so share one impostor.
//!
//! They are siblings with one LOD chain, which are in the same place and are drawn in the same views. A part that
//! is hidden, moved or given another material makes another model.

use super::{FarField, Survey};
use crate::plugin::{
    compat::{AddEvent, DiscardEvent, InsertEvent, ManyEntities, RemoveEvent, observe_component},
    components::LodState,
    impostors::{ModelKey, Models, is_mirrored},
    select::{
        binding::Siblings,
        drawn::{DrawChanges, DrawnLod},
        instance::{LodBinding, LodPolicy, NextCheck},
        scan::{ChangedMeshes, scan_rows},
    },
};
use bevy::{
    camera::visibility::{NoCpuCulling, RenderLayers, VisibilityRange},
    ecs::{
        entity::EntityHashSet,
        entity_disabling::Disabled,
        query::{Allow, QueryData},
    },
    light::{NotShadowCaster, NotShadowReceiver},
    mesh::{morph::MeshMorphWeights, skinning::SkinnedMesh},
    pbr::Lightmap,
    prelude::*,
};
use smallvec::{SmallVec, smallvec};
use std::ops::Range;

/// A part looks for its copy among this many others in its place, so that a pile of them takes linear time.
const MAX_COPIES_IN_ONE_PLACE: usize = 8;

/// The material that the game gave an entity, while the inspector has swapped it for a tint.
#[derive(Component, Clone)]
pub struct OriginalMaterial(pub Handle<StandardMaterial>);

/// What observers have found, so that a frame scans little.
#[derive(Resource, Default)]
pub(super) struct GroupingUpdates {
    entities: Vec<Entity>,
    /// Those that have lost a part.
    parents: Vec<Entity>,
    has_lost_entities: bool,
}

pub(super) fn observe_changes(app: &mut App) {
    fn observe<C: Component>(app: &mut App) {
        observe_component::<C>(app, Observer::new(list_entity::<InsertEvent>));
        observe_component::<C>(app, Observer::new(list_entity::<RemoveEvent>));
    }
    app.init_resource::<GroupingUpdates>();
    observe_component::<FarField>(app, Observer::new(list_parent::<DiscardEvent>));
    observe_component::<ChildOf>(app, Observer::new(list_parent::<DiscardEvent>));
    observe_component::<Disabled>(app, Observer::new(list_parent::<AddEvent>));
    observe_component::<MeshMaterial3d<StandardMaterial>>(
        app,
        Observer::new(list_entity::<RemoveEvent>),
    );
    observe_component::<SkinnedMesh>(app, Observer::new(list_entity::<RemoveEvent>));
    observe::<Lightmap>(app);
    observe::<MeshMorphWeights>(app);
    observe::<NoCpuCulling>(app);
    observe::<NotShadowCaster>(app);
    observe::<NotShadowReceiver>(app);
}

fn list_entity<E: EntityEvent>(
    event: On<E>,
    instances: Query<(), With<FarField>>,
    mut updates: ResMut<GroupingUpdates>,
) {
    if instances.contains(event.event_target()) {
        updates.entities.push(event.event_target());
    }
}

fn list_parent<E: EntityEvent>(
    event: On<E>,
    instances: Query<&FarField, Allow<Disabled>>,
    mut updates: ResMut<GroupingUpdates>,
) {
    if let Ok(far_field) = instances.get(event.event_target()) {
        updates.parents.extend(far_field.parent);
        updates.has_lost_entities = true;
    }
}

#[derive(QueryData)]
pub(super) struct Part {
    entity: Entity,
    binding: &'static LodBinding,
    policy: &'static LodPolicy,
    transform: &'static GlobalTransform,
    parent: Option<&'static ChildOf>,
    visibility: Option<&'static InheritedVisibility>,
    material: Option<&'static MeshMaterial3d<StandardMaterial>>,
    original_material: Option<&'static OriginalMaterial>,
    layers: Option<&'static RenderLayers>,
    range: Option<&'static VisibilityRange>,
    markers: (
        Has<NotShadowCaster>,
        Has<NotShadowReceiver>,
        Has<NoCpuCulling>,
    ),
    /// No impostor can stand for these.
    exclusions: (Has<SkinnedMesh>, Has<MeshMorphWeights>, Has<Lightmap>),
}

impl PartItem<'_, '_> {
    fn is_visible(&self) -> bool {
        self.visibility.is_some_and(|visibility| visibility.get())
    }

    fn place(&self) -> [u32; 12] {
        self.transform.affine().to_cols_array().map(f32::to_bits)
    }

    fn is_drawn_with(&self, other: &Self) -> bool {
        self.is_visible()
            && other.is_visible()
            && self.binding.source != other.binding.source
            && self.place() == other.place()
            && self.policy.lod_override == other.policy.lod_override
            && self.layers.unwrap_or_default() == other.layers.unwrap_or_default()
            && (self.range, self.markers) == (other.range, other.markers)
    }

    /// `None` if it can have no impostor.
    fn rigid_material(&self) -> Option<AssetId<StandardMaterial>> {
        let is_rigid = self.exclusions == (false, false, false);
        let material = self.material.filter(|_| is_rigid && self.is_visible())?;
        Some(self.original_material.map_or(material.id(), |it| it.0.id()))
    }
}

type Outputs<'w, 's> = Query<
    'w,
    's,
    (
        Entity,
        &'static mut NextCheck,
        &'static mut FarField,
        &'static mut DrawnLod,
        &'static mut LodState,
    ),
>;

pub(super) fn group_parts(
    updates: ResMut<GroupingUpdates>,
    (moved, shown, repainted, ranged): (
        ChangedMeshes<Transform>,
        ChangedMeshes<InheritedVisibility>,
        ChangedMeshes<MeshMaterial3d<StandardMaterial>>,
        ChangedMeshes<VisibilityRange>,
    ),
    children: Query<&Children>,
    siblings: Siblings,
    parts: Query<Part>,
    mut outputs: Outputs,
    mut models: ResMut<Models>,
    mut changes: ResMut<DrawChanges>,
    mut survey: ResMut<Survey>,
) {
    let updates = std::mem::take(updates.into_inner());
    let mut due = moved.entities();
    due.retain(|&entity| (siblings.bindings.get(entity)).is_ok_and(|(_, it)| it.has_siblings));
    due.extend(
        [
            updates.entities,
            shown.entities(),
            repainted.entities(),
            ranged.entities(),
        ]
        .concat(),
    );
    let parents = EntityHashSet::from_iter(updates.parents);
    due.extend(children.iter_many(&parents).matching().flatten());
    list_reset_entities(&outputs, &mut due);
    survey.changes.regrouped |= updates.has_lost_entities;

    let mut done = EntityHashSet::new();
    for entity in due {
        let chain = siblings.bindings.get(entity).map(|(_, it)| it.chain.get());
        let Some(chain) = chain.ok().flatten().filter(|_| !done.contains(&entity)) else {
            continue;
        };
        let all = siblings.parts_of(entity);
        if all.len() > 1 {
            done.extend(&all);
        }
        let aabb = chain.bounds.aabb();
        let pivot = Vec3A::ZERO.max(aabb.min()).min(aabb.max()).into();
        for copy in copies(parts.iter_many(&all).matching().collect()) {
            let first = &copy[0];
            let model =
                model_key(&copy).map(|key| models.find_or_add(key, first.binding.group, chain));
            let parent = first.parent.filter(|_| copy.len() > 1).map(ChildOf::parent);
            let mut members = outputs
                .iter_many_mut(copy.iter().map(|part| part.entity))
                .matching();
            while let Some((entity, mut next_check, mut far_field, mut drawn, mut state)) =
                members.fetch_next()
            {
                far_field.parent = parent;
                if far_field.is_led_by(first.entity) && far_field.model == model {
                    continue;
                }
                (far_field.leader, far_field.pivot) = (Some(first.entity), pivot);
                far_field.model.clone_from(&model);
                *next_check = NextCheck::NOW;
                survey.changes.regrouped = true;
                if drawn.far().has_impostor() {
                    let far = drawn.far().without_impostor();
                    drawn.set_far(&mut state, far);
                    changes.meshes.push(entity);
                }
            }
        }
    }
}

/// Adds those that are new, or have another policy, layers or skin.
fn list_reset_entities(outputs: &Outputs, due: &mut Vec<Entity>) {
    let Ok(tables) = outputs.contiguous_iter() else {
        // The game filters all queries by a sparse-set component.
        let reset = outputs
            .iter()
            .filter(|(_, check, ..)| **check == NextCheck::NOW);
        return due.extend(reset.map(|(entity, ..)| entity));
    };
    for (entities, checks, ..) in tables {
        let test = |rows: Range<usize>| checks[rows].iter().map(|&check| check == NextCheck::NOW);
        scan_rows(entities.len(), test, |row| due.push(entities[row]));
    }
}

type Parts<'w, 's> = SmallVec<[PartItem<'w, 's>; 2]>;

/// Each has its parts in the order of their sources.
fn copies<'w, 's>(mut parts: Parts<'w, 's>) -> SmallVec<[Parts<'w, 's>; 1]> {
    parts.sort_by_key(|part| (part.place(), part.binding.source, part.entity));
    let mut copies: SmallVec<[Parts; 1]> = SmallVec::new();
    for part in parts {
        let mut recent = copies.iter_mut().rev().take(MAX_COPIES_IN_ONE_PLACE);
        match recent.find(|copy| copy[copy.len() - 1].is_drawn_with(&part)) {
            Some(copy) => copy.push(part),
            None => copies.push(smallvec![part]),
        }
    }
    copies
}

fn model_key(copy: &[PartItem]) -> Option<ModelKey> {
    let parts = copy
        .iter()
        .map(|part| Some((part.binding.source, part.rigid_material()?)));
    Some(ModelKey {
        parts: parts.collect::<Option<_>>()?,
        chain: copy[0].binding.chain.downgrade(),
        is_mirrored: is_mirrored(copy[0].transform),
    })
}
