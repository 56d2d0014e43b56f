//! The whole bake of a terrain that came as heights alone, in the background.
//!
//! The picture does not wait for it. It gives [`Terrain::baked`], and tiles that are quicker to read than to bake.

use super::Terrain;
use crate::{
    plugin::{
        assets::{BakeTicket, job::Job},
        components::TerrainStatus,
        events::{LodEventWriter, LodFailure},
    },
    terrain::source::TerrainSource,
};
use bevy::{platform::collections::HashMap, prelude::*};
use std::sync::{Arc, Weak};

struct TerrainBake {
    job: Job<()>,
    ticket: BakeTicket,
    triangles: usize,
}

pub struct KnownTerrain {
    /// An edit leaves it as it is.
    source: Weak<TerrainSource>,
    bake: Option<TerrainBake>,
}

/// `None` if there is nothing to bake, or no thread for it.
#[cfg(feature = "bake")]
fn start_bake(terrain: &Terrain, baker: &crate::plugin::assets::Baker) -> Option<TerrainBake> {
    let source = terrain.ground.source.clone();
    let field = source
        .field()
        .filter(|_| crate::plugin::background::HAS_THREADS && source.baked.get().is_none())?
        .clone();
    let (ticket, triangles) = (BakeTicket::urgent(), field.triangle_count());
    let bake = baker
        .cached_if(terrain.is_cached)
        .bake(field.clone(), ticket.clone());
    let job = Job::spawn(async move {
        let mut baked = bake.await?;
        // One from the cache has its own copy of the heights.
        baked.field = field;
        source.baked.get_or_init(|| Arc::new(baked));
        Ok(())
    });
    Some(TerrainBake {
        job,
        ticket,
        triangles,
    })
}

/// Also sends every terrain's event. Dropping or replacing the asset cancels its bake.
pub fn bake_terrains(
    terrains: Res<Assets<Terrain>>,
    server: Res<AssetServer>,
    mut asset_events: MessageReader<AssetEvent<Terrain>>,
    mut lod_events: LodEventWriter,
    mut status: ResMut<TerrainStatus>,
    mut known: Local<HashMap<AssetId<Terrain>, KnownTerrain>>,
    #[cfg(feature = "bake")] baker: Res<crate::plugin::assets::Baker>,
) {
    for event in asset_events.read() {
        let (AssetEvent::Added { id } | AssetEvent::Modified { id } | AssetEvent::Removed { id }) =
            *event
        else {
            continue;
        };
        let Some(terrain) = terrains.get(id) else {
            known.remove(&id);
            continue;
        };
        let source = Arc::downgrade(&terrain.ground.source);
        if known.get(&id).is_some_and(|it| it.source.ptr_eq(&source)) {
            continue;
        }
        #[cfg(feature = "bake")]
        let bake = start_bake(terrain, &baker);
        #[cfg(not(feature = "bake"))]
        let bake = None;
        if bake.is_none() {
            lod_events.send(id, Ok(()));
        }
        known.insert(id, KnownTerrain { source, bake });
    }
    (status.bakes, status.triangles_left) = (0, 0);
    for (&id, terrain) in known.iter_mut() {
        let Some(bake) = &mut terrain.bake else {
            continue;
        };
        let Some(result) = bake.job.poll() else {
            status.bakes += 1;
            status.triangles_left += bake.ticket.triangles_left(bake.triangles);
            continue;
        };
        if let Err(cause) = &result {
            let name = server
                .get_path(id)
                .map_or_else(|| format!("terrain {id}"), |path| path.to_string());
            warn!("{name} is not baked: {cause}");
        }
        lod_events.send(id, result.map_err(LodFailure::new));
        terrain.bake = None;
    }
}
