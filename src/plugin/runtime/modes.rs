//! Decides whether an entity blends between levels, or switches plainly.

use super::{
    LodSettings, LodSystems,
    changes::Changes,
    link::{Link, Recheck, TagOwner},
    terrain::JoinedMaterials,
    written::Written,
};
use crate::plugin::render;
use bevy::{mesh::MeshTag, platform::collections::HashSet, prelude::*};
use std::{any::TypeId, hash::Hash, marker::PhantomData, sync::Arc};

/// Lets the material `M` blend between levels, as `StandardMaterial` does. Without this its
/// entities switch plainly.
///
/// That is all for a material that keeps Bevy's vertex shaders. One with a vertex shader of its
/// own calls `bevy_progressive_mesh::geomorph::blended` there, and leaves locations 8 to 15 free.
/// The blend travels in `MeshTag`, so `M` cannot read that on entities that it has not tagged.
pub struct GeomorphPlugin<M>(PhantomData<fn() -> M>);

impl<M> Default for GeomorphPlugin<M> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<M: Material<Data: Hash + Clone>> Plugin for GeomorphPlugin<M> {
    fn build(&self, app: &mut App) {
        render::join::<M>(app);
        app.world_mut()
            .get_resource_or_init::<JoinedMaterials>()
            .0
            .push(TypeId::of::<MeshMaterial3d<M>>());
        app.add_observer(list_entity::<Insert, M>)
            .add_observer(list_entity::<Remove, M>);
        app.add_systems(
            PostUpdate,
            (notice_translucence::<M>, notice_material::<M>)
                .chain()
                .in_set(LodSystems::Prepare)
                .in_set(NoticeMaterials)
                .ambiguous_with(NoticeMaterials)
                .before(notice_tags),
        );
    }
}

/// Each system writes only where its own type is concerned, so their order does not matter.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct NoticeMaterials;

fn list_entity<E: EntityEvent, M: Material>(
    event: On<E, MeshMaterial3d<M>>,
    linked: Query<(), With<Link>>,
    changes: Option<ResMut<Changes>>,
) {
    let entity = event.event().event_target();
    if let Some(mut changes) = changes.filter(|_| linked.contains(entity)) {
        changes.modes.push(entity);
    }
}

fn is_translucent(material: &impl Material) -> bool {
    matches!(
        material.alpha_mode(),
        AlphaMode::Blend | AlphaMode::Premultiplied
    )
}

/// Lists the entities whose material has arrived translucent, or has turned so.
fn notice_translucence<M: Material>(
    mut changes: ResMut<Changes>,
    materials: Option<Res<Assets<M>>>,
    edits: Option<MessageReader<AssetEvent<M>>>,
    entities: Query<(Entity, &MeshMaterial3d<M>), With<Link>>,
    mut translucent: Local<HashSet<AssetId<M>>>,
) {
    let (Some(materials), Some(mut edits)) = (materials, edits) else {
        return;
    };
    let mut turned = HashSet::new();
    for edit in edits.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *edit
        else {
            continue;
        };
        if !materials.get(id).is_some_and(is_translucent) {
            translucent.remove(&id);
        } else if translucent.insert(id) {
            turned.insert(id);
        }
    }
    if !turned.is_empty() {
        let users = entities.iter().filter(|(_, it)| turned.contains(&it.id()));
        changes.modes.extend(users.map(|(entity, _)| entity));
    }
}

fn notice_material<M: Material>(
    changes: Res<Changes>,
    materials: Option<Res<Assets<M>>>,
    mut links: Query<(&mut Link, Option<&MeshMaterial3d<M>>)>,
) {
    let own = Some(TypeId::of::<M>());
    let mut due = links.iter_many_mut(&changes.modes);
    while let Some((mut link, material)) = due.fetch_next() {
        if let Some(material) = material {
            let material = materials.as_ref().and_then(|all| all.get(material));
            link.material = own;
            link.is_translucent = material.is_some_and(is_translucent);
        } else if link.material == own {
            link.material = None;
        }
    }
}

/// A tag that the plugin did not write is the game's, and stays as it is.
pub(super) fn notice_tags(
    mut changes: ResMut<Changes>,
    mut removed: RemovedComponents<MeshTag>,
    mut queries: ParamSet<(Written<MeshTag>, Query<(&mut Link, Option<Ref<MeshTag>>)>)>,
) {
    let written = (queries.p0())
        .those(|_, tick, link| link.is_some_and(|it| it.tag != TagOwner::Plugin(Some(tick))));
    let (linked, mut links) = (std::mem::take(&mut changes.linked), queries.p1());
    for entity in linked.into_iter().chain(removed.read()).chain(written) {
        let Ok((mut link, tag)) = links.get_mut(entity) else {
            continue;
        };
        let owner = match (tag.map(|tag| tag.last_changed()), link.tag) {
            (None, _) => TagOwner::Nobody,
            // A copy of an entity comes with the plugin's tag.
            (Some(_), TagOwner::Plugin(_)) if link.is_added() => TagOwner::Plugin(None),
            (tick, TagOwner::Plugin(own)) if tick == own => continue,
            _ => TagOwner::Game,
        };
        if std::mem::replace(&mut link.tag, owner) != owner {
            changes.modes.push(entity);
        }
    }
}

/// The parts of one mesh all blend or all switch plainly, or else a crack would open between them.
pub(super) fn choose_modes(
    mut commands: Commands,
    settings: Res<LodSettings>,
    mut changes: ResMut<Changes>,
    mut geomorph: Local<Option<bool>>,
    mut links: Query<(Entity, &mut Link)>,
    mut rechecks: Query<&mut Recheck>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
) {
    let mut due = std::mem::take(&mut changes.modes);
    if geomorph.replace(settings.geomorph) != Some(settings.geomorph) {
        due = links.iter().map(|(entity, _)| entity).collect();
    }
    let mut family = Vec::new();
    let mut families_done = HashSet::new();
    for entity in due {
        let Ok((_, link)) = links.get(entity) else {
            continue;
        };
        family.clear();
        match parents.get(entity).ok().filter(|_| link.has_siblings) {
            Some(parent) if families_done.insert((parent.parent(), Arc::as_ptr(&link.levels))) => {
                let siblings = links.iter_many(children.get(parent.parent()).into_iter().flatten());
                family.extend(
                    siblings
                        .filter(|(_, other)| Arc::ptr_eq(&other.levels, &link.levels))
                        .map(|(sibling, _)| sibling),
                );
            }
            Some(_) => {}
            None => family.push(entity),
        }
        let can_morph =
            |(_, link): (Entity, &Link)| link.material.is_some() && link.tag != TagOwner::Game;
        let morphs = settings.geomorph && links.iter_many(&family).all(can_morph);
        let mut members = links.iter_many_mut(&family);
        while let Some((member, mut link)) = members.fetch_next() {
            if let Ok(mut recheck) = rechecks.get_mut(member) {
                *recheck = Recheck::NOW;
            }
            link.morphs = morphs;
            match (morphs, link.tag) {
                (true, TagOwner::Nobody) => {
                    commands.entity(member).try_insert(MeshTag(0));
                    link.tag = TagOwner::Plugin(None);
                }
                (false, TagOwner::Plugin(_)) => {
                    commands.entity(member).try_remove::<MeshTag>();
                    link.tag = TagOwner::Nobody;
                }
                _ => {}
            }
        }
    }
}
