//! Decides whether an entity blends between levels, or switches plainly.

use super::{
    LodSettings, LodSystems,
    link::{Link, TagOwner},
    terrain::JoinedMaterials,
};
use crate::render;
use bevy::{mesh::MeshTag, prelude::*};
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
        app.add_systems(
            PostUpdate,
            notice_material::<M>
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

fn notice_material<M: Material>(
    mut removed: RemovedComponents<MeshMaterial3d<M>>,
    mut links: ParamSet<(
        Query<&mut Link, Without<MeshMaterial3d<M>>>,
        Query<
            &mut Link,
            (
                With<MeshMaterial3d<M>>,
                Or<(Added<MeshMaterial3d<M>>, Added<Link>)>,
            ),
        >,
    )>,
) {
    let own = Some(TypeId::of::<M>());
    for entity in removed.read() {
        if let Ok(mut link) = links.p0().get_mut(entity)
            && link.material == own
        {
            link.material = None;
        }
    }
    links
        .p1()
        .iter_mut()
        .for_each(|mut link| link.material = own);
}

/// A tag that the plugin did not write is the game's, and stays as it is.
pub(super) fn notice_tags(
    mut removed: RemovedComponents<MeshTag>,
    mut tagged: Query<(&mut Link, Ref<MeshTag>), Or<(Changed<MeshTag>, Added<Link>)>>,
    mut untagged: Query<&mut Link, Without<MeshTag>>,
) {
    for entity in removed.read() {
        if let Ok(mut link) = untagged.get_mut(entity) {
            link.tag = TagOwner::Nobody;
        }
    }
    for (mut link, tag) in &mut tagged {
        // A copy of an entity comes with the plugin's tag.
        let is_copy = link.is_added() && matches!(link.tag, TagOwner::Plugin(_));
        if is_copy {
            link.tag = TagOwner::Plugin(None);
        } else if link.tag != TagOwner::Game
            && link.tag != TagOwner::Plugin(Some(tag.last_changed()))
        {
            link.tag = TagOwner::Game;
        }
    }
}

/// The parts of one mesh all blend or all switch plainly, or else a crack would open between them.
pub(super) fn choose_modes(
    mut commands: Commands,
    settings: Res<LodSettings>,
    mut geomorph: Local<Option<bool>>,
    mut links: ParamSet<(Query<Entity, Changed<Link>>, Query<(Entity, &mut Link)>)>,
    parents: Query<&ChildOf>,
    children: Query<&Children>,
) {
    let due: Vec<Entity> = if geomorph.replace(settings.geomorph) == Some(settings.geomorph) {
        links.p0().iter().collect()
    } else {
        links.p1().iter().map(|(entity, _)| entity).collect()
    };
    let mut links = links.p1();
    let mut family = Vec::new();
    let mut families_done = bevy::platform::collections::HashSet::new();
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
            let link = link.bypass_change_detection();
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
