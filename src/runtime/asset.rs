//! Baked meshes as assets of their own.

use super::{Entry, Library, Source, to_mesh};
use crate::progressive::{BakedMesh, Cut, MorphPart};
use bevy::{camera::visibility::VisibilityClass, platform::collections::HashMap, prelude::*};
use std::sync::Arc;

/// One baked mesh: the first of a `.pmesh` file, `#Mesh1` and so on for the others, or one baked in code.
#[derive(Asset, TypePath, Clone, Debug)]
pub struct ProgressiveMesh {
    baked: Arc<BakedMesh>,
    full_detail: Mesh,
}

impl ProgressiveMesh {
    /// An asset from a mesh that is baked already.
    pub fn new(baked: impl Into<Arc<BakedMesh>>) -> Self {
        let baked = baked.into();
        let full_detail = to_mesh(&MorphPart::joined(baked.morph(Cut::FULL, Cut::FULL)).fine);
        Self { baked, full_detail }
    }

    /// The base mesh, the splits and the levels.
    pub fn baked(&self) -> &BakedMesh {
        &self.baked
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
    entities: Query<(Entity, Ref<ProgressiveMesh3d>)>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut library: ResMut<Library>,
    mut full_detail: Local<HashMap<AssetId<ProgressiveMesh>, Handle<Mesh>>>,
) {
    let mut renewed = Vec::new();
    for event in events.read() {
        match *event {
            AssetEvent::Added { id } if !full_detail.contains_key(&id) => renewed.push(id),
            AssetEvent::Modified { id } | AssetEvent::Removed { id } => {
                full_detail.remove(&id);
                renewed.push(id);
            }
            _ => {}
        }
    }
    for entity in removed.read().filter(|&entity| !entities.contains(entity)) {
        commands
            .entity(entity)
            .try_remove::<(Mesh3d, VisibilityClass)>();
    }
    for (entity, handle) in entities
        .iter()
        .filter(|(_, handle)| handle.is_changed() || renewed.contains(&handle.0.id()))
    {
        let Some(ProgressiveMesh {
            baked,
            full_detail: mesh,
        }) = assets.get(&handle.0)
        else {
            continue;
        };
        let mesh = full_detail.entry(handle.0.id()).or_insert_with(|| {
            let handle = meshes.add(mesh.clone());
            let (baked, parts) = (
                baked.clone(),
                vec![(mesh.clone(), 0..baked.finest.layouts.len())],
            );
            let entry = Entry::new(
                format!("mesh {:?}", baked.name()),
                vec![Source::new(&handle, Some(mesh))],
                None,
            );
            library.add(entry.with_baked(baked, parts));
            handle
        });
        commands.entity(entity).try_insert(Mesh3d(mesh.clone()));
    }
}
