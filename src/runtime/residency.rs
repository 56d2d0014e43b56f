//! Builds levels off the frame when they are wanted, and releases those that nothing draws.

use super::{
    Library, LodSettings, LodStatus, Prepared, TerrainWork,
    convert::gpu_bytes,
    entry::Stage,
    ladder::blend_share,
    levels::{LevelMesh, Variant},
};
use crate::render::{Upload, Uploads};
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
    Building(Task<Vec<(Mesh, usize)>>),
    /// With its bytes.
    Uploading(Vec<LevelMesh>, Vec<Upload>, usize),
    Resident {
        idle: Duration,
        bytes: usize,
    },
}

/// By [`Variant::index`].
pub(super) struct Residency(Vec<Presence>);

impl Residency {
    pub fn new(prepared: &Prepared) -> Self {
        Self(prepared.slots.iter().map(|_| Presence::Absent).collect())
    }

    pub fn bytes(&self) -> usize {
        let bytes = self.0.iter().map(|presence| match presence {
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
        needed.extend(prepared.slots.iter().map(|slot| slot.take_wanted()));
        for (index, presence) in presences.iter().enumerate() {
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

        for (index, (presence, slot)) in presences.iter_mut().zip(&prepared.slots).enumerate() {
            match presence {
                Presence::Absent if needed[index] => {
                    let levels = entry.levels.clone();
                    let build = async move {
                        levels
                            .get()
                            .map_or_else(Vec::new, |prepared| prepared.build(Variant::at(index)))
                    };
                    *presence = Presence::Building(AsyncComputeTaskPool::get().spawn(build));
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
                        *presence = Presence::Absent;
                    }
                }
            }
            under_way.levels += usize::from(matches!(
                presence,
                Presence::Building(_) | Presence::Uploading(..)
            ));
        }
        if under_way.levels == levels_before {
            under_way.levels += usize::from(prepared.reveal(blend_share(elapsed), missing));
        }
        under_way.levels += usize::from(entry.is_taking_in());
    }
    status.set_if_neq(under_way);
}
