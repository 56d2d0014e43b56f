//! Builds levels off the frame when they are wanted, and releases those that nothing draws.

use super::{
    Library, LodSettings, LodStatus, Prepared, TerrainWork,
    convert::gpu_bytes,
    entry::Stage,
    ladder::blend_share,
    levels::{LevelMesh, Levels, Variant},
};
use crate::plugin::render::{Upload, Uploads};
use bevy::{
    asset::RenderAssetUsages,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};
use std::time::Duration;

#[derive(Default)]
enum Presence {
    #[default]
    Absent,
    Building(Building),
    /// With its bytes.
    Uploading(Vec<LevelMesh>, Vec<Upload>, usize),
    Resident {
        idle: Duration,
        bytes: usize,
    },
}

type Building = Task<Vec<(Mesh, usize)>>;

/// The order of a level's triangles.
#[derive(Default)]
enum Order {
    #[default]
    OfSource,
    ForCache,
    /// A translucent entity has come, so the level is built again in the source's order.
    Restoring(Building),
}

/// By [`Variant::index`].
pub(super) struct Residency(Vec<(Presence, Order)>);

fn start_build(levels: &Levels, index: usize, reorders: bool) -> Building {
    let levels = levels.clone();
    AsyncComputeTaskPool::get().spawn(async move {
        let build = |prepared: &Prepared| prepared.build(Variant::at(index), reorders);
        levels.get().map_or_else(Vec::new, build)
    })
}

impl Residency {
    pub fn new(prepared: &Prepared) -> Self {
        Self(prepared.slots.iter().map(|_| default()).collect())
    }

    pub fn bytes(&self) -> usize {
        let bytes = self.0.iter().map(|(presence, _)| match presence {
            Presence::Uploading(.., bytes) | Presence::Resident { bytes, .. } => *bytes,
            Presence::Absent | Presence::Building(_) => 0,
        });
        bytes.sum()
    }
}

pub(super) fn keep_levels(
    library: ResMut<Library>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut status: ResMut<LodStatus>,
    uploads: Option<Res<Uploads>>,
    settings: Res<LodSettings>,
    terrains: Res<TerrainWork>,
    time: Option<Res<Time<Real>>>,
) {
    let Library {
        entries, by_level, ..
    } = library.into_inner();
    let elapsed = time.map_or(Duration::ZERO, |time| time.delta());
    let mut under_way = terrains.status;
    let mut needed = Vec::new();
    for (&id, entry) in entries {
        let (Stage::Ready(Residency(presences)), Some(prepared)) =
            (&mut entry.stage, entry.levels.get())
        else {
            under_way.bakes += usize::from(!matches!(entry.stage, Stage::Failed));
            continue;
        };
        needed.clear();
        needed.extend(prepared.take_wanted());
        for (index, (presence, _)) in presences.iter().enumerate() {
            // The levels on either side are kept ready, so that a blend never waits for one.
            if matches!(presence, Presence::Resident { .. }) && prepared.slots[index].is_in_use() {
                for near in [index.wrapping_sub(2), index, index + 2] {
                    needed
                        .get_mut(near)
                        .into_iter()
                        .for_each(|needed| *needed = true);
                }
            }
        }
        let missing = prepared.fitted().missing;
        needed[..2 * missing].fill(false);
        needed[Variant::SOURCE.index()] = false;
        let levels_before = under_way.levels;

        for (index, (presence, order)) in presences.iter_mut().enumerate() {
            let slot = &prepared.slots[index];
            match presence {
                Presence::Absent if needed[index] => {
                    let reorders = prepared.may_reorder();
                    *presence = Presence::Building(start_build(&entry.levels, index, reorders));
                    *order = if reorders {
                        Order::ForCache
                    } else {
                        Order::OfSource
                    };
                }
                Presence::Absent => {}
                Presence::Building(task) => {
                    if let Some(built) = check_ready(task) {
                        // A mesh that is kept from the GPU never arrives there.
                        let is_drawn = built.iter().all(|(mesh, _)| {
                            mesh.asset_usage.contains(RenderAssetUsages::RENDER_WORLD)
                        });
                        let bytes = built.iter().map(|(mesh, _)| gpu_bytes(mesh)).sum();
                        let added: Vec<_> = built
                            .into_iter()
                            .map(|(mesh, triangles)| LevelMesh {
                                handle: meshes.add(mesh),
                                triangles,
                            })
                            .collect();
                        let pairs = entry.sources.iter().zip(&added).filter(|_| is_drawn);
                        let watched = pairs
                            .filter_map(|(source, level)| {
                                Some(uploads.as_ref()?.watch(source.id, level.handle.id()))
                            })
                            .collect();
                        *presence = Presence::Uploading(added, watched, bytes);
                    }
                }
                Presence::Uploading(added, watched, bytes) => {
                    if watched.iter().all(Upload::is_ready) {
                        by_level.extend(
                            added
                                .iter()
                                .enumerate()
                                .map(|(source, level)| (level.handle.id(), (id, source))),
                        );
                        slot.replace(std::mem::take(added));
                        *presence = Presence::Resident {
                            idle: Duration::ZERO,
                            bytes: *bytes,
                        };
                    }
                }
                Presence::Resident { idle, .. } => {
                    *idle = if needed[index] {
                        Duration::ZERO
                    } else {
                        *idle + elapsed
                    };
                    if *idle > settings.keep_unused_for {
                        for level in slot.replace(Vec::new()) {
                            by_level.remove(&level.handle.id());
                        }
                        (*presence, *order) = default();
                    } else if matches!(order, Order::ForCache) && !prepared.may_reorder() {
                        *order = Order::Restoring(start_build(&entry.levels, index, false));
                    } else if let Order::Restoring(task) = order
                        && let Some(built) = check_ready(task)
                    {
                        for (source, (mesh, _)) in built.into_iter().enumerate() {
                            // The slot holds the handle, so the asset is there to be replaced.
                            slot.mesh(source)
                                .map(|level| meshes.insert(&level.handle, mesh));
                        }
                        *order = Order::OfSource;
                    }
                }
            }
            under_way.levels += usize::from(matches!(
                (presence, order),
                (Presence::Building(_) | Presence::Uploading(..), _) | (_, Order::Restoring(_))
            ));
        }
        if under_way.levels == levels_before {
            under_way.levels += usize::from(prepared.reveal(blend_share(elapsed), missing));
        }
        under_way.levels += usize::from(entry.is_taking_in());
    }
    status.set_if_neq(under_way);
}
