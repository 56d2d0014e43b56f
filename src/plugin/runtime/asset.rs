//! Baked meshes as assets of their own.

use super::{Entry, Library, Source, drawable, to_mesh};
use crate::{
    pmesh::{Arrived, Rest},
    progressive::{BakedMesh, Cut, MorphPart},
};
use bevy::{
    camera::visibility::VisibilityClass, math::bounding::Aabb3d, platform::collections::HashMap,
    prelude::*,
};
use std::sync::Arc;

/// One baked mesh: the first of a `.pmesh` file, `#Mesh1` and so on for the others, or one baked in code.
#[derive(Asset, TypePath, Clone, Debug)]
pub struct ProgressiveMesh {
    arrived: Arrived,
    full_detail: Mesh,
}

impl ProgressiveMesh {
    /// An asset from a mesh that is baked already.
    pub fn new(baked: impl Into<Arc<BakedMesh>>) -> Self {
        Self::of(Arrived::whole(baked.into()))
    }

    pub(crate) fn of(arrived: Arrived) -> Self {
        let whole = MorphPart::joined(arrived.baked.morph(Cut::FULL, Cut::FULL));
        let (mut full_detail, bounds) = (to_mesh(&whole.fine), arrived.baked.bounds());
        full_detail.final_aabb = Some(Aabb3d::from_min_max(bounds.min, bounds.max));
        Self {
            arrived,
            full_detail,
        }
    }

    /// The base mesh, the splits and the levels, as far as they have arrived.
    pub fn baked(&self) -> &BakedMesh {
        &self.arrived.baked
    }

    /// Whether every split has arrived. While its file streams in, or after that broke off, some have not.
    pub fn is_complete(&self) -> bool {
        self.arrived.rest == Rest::None
    }

    /// Adds its levels to the library, for the mesh of `handle`.
    fn enter(&self, id: AssetId<Self>, handle: &Handle<Mesh>, library: &mut Library) {
        let (baked, mesh) = (self.baked(), &self.full_detail);
        let source = Source::new(handle, Some(&drawable(mesh)));
        let mut entry = Entry::new(format!("mesh {:?}", baked.name()), vec![source], None);
        entry.known_as = Some(id.untyped());
        let parts = vec![(mesh.clone(), 0..baked.finest.layouts.len())];
        library.add(entry.with_baked(self.arrived.clone(), parts));
    }
}

/// Draws a [`ProgressiveMesh`], all its parts with the entity's one material. The plugin adds the [`Mesh3d`].
#[derive(Component, Reflect, Clone, Debug, Default, PartialEq, Eq)]
#[reflect(Component, Default, Clone)]
#[require(Transform, Visibility)]
pub struct ProgressiveMesh3d(pub Handle<ProgressiveMesh>);

/// Gives each asset one full-detail mesh, and each of its entities that mesh. From there on they
/// are like any others.
pub(super) fn show_progressive_meshes(
    mut commands: Commands,
    mut events: MessageReader<AssetEvent<ProgressiveMesh>>,
    mut removed: RemovedComponents<ProgressiveMesh3d>,
    assets: Res<Assets<ProgressiveMesh>>,
    entities: Query<(Entity, &ProgressiveMesh3d)>,
    changed: Query<(Entity, &ProgressiveMesh3d), Changed<ProgressiveMesh3d>>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut library: ResMut<Library>,
    mut full_detail: Local<HashMap<AssetId<ProgressiveMesh>, (Handle<Mesh>, Rest)>>,
) {
    let mut renewed = Vec::new();
    for event in events.read() {
        match *event {
            AssetEvent::Added { id } if !full_detail.contains_key(&id) => renewed.push(id),
            AssetEvent::Modified { id } | AssetEvent::Removed { id } => {
                match (full_detail.remove(&id), assets.get(id)) {
                    // More of a stream: its entities keep their mesh, and so their levels.
                    (Some((handle, Rest::Coming)), Some(asset)) => {
                        meshes.insert(&handle, drawable(&asset.full_detail)).ok();
                        asset.enter(id, &handle, &mut library);
                        full_detail.insert(id, (handle, asset.arrived.rest));
                    }
                    _ => renewed.push(id),
                }
            }
            _ => {}
        }
    }
    for entity in removed.read().filter(|&entity| !entities.contains(entity)) {
        commands
            .entity(entity)
            .try_remove::<(Mesh3d, VisibilityClass)>();
    }
    let of_renewed = entities
        .iter()
        .take(if renewed.is_empty() { 0 } else { usize::MAX });
    let of_renewed = of_renewed.filter(|(_, handle)| renewed.contains(&handle.0.id()));
    for (entity, ProgressiveMesh3d(handle)) in changed.iter().chain(of_renewed) {
        let Some(asset) = assets.get(handle) else {
            continue;
        };
        let (mesh, _) = full_detail.entry(handle.id()).or_insert_with(|| {
            let mesh = meshes.add(drawable(&asset.full_detail));
            asset.enter(handle.id(), &mesh, &mut library);
            (mesh, asset.arrived.rest)
        });
        commands.entity(entity).try_insert(Mesh3d(mesh.clone()));
    }
}
