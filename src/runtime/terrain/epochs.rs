//! Moves each terrain's front off the main thread, and blends from one front to the next.

use super::{
    Terrain, Terrain3d,
    chunks::{Style, chunk_mesh},
    dressing::Dress,
    shading::normal_map,
};
use crate::{
    LodCamera, LodOverride, LodSettings, LodStatus,
    render::{Upload, Uploads, blend_tag},
    runtime::views::View,
    terrain::{BakedTerrain, ChunkId, Front, TerrainView},
};
use bevy::{
    camera::{
        primitives::Frustum,
        visibility::{RenderLayers, VisibilityClass},
    },
    mesh::MeshTag,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};
use std::sync::Arc;

/// A blend takes this many seconds, but no fewer and no more frames than these.
const BLEND_SECONDS: f32 = 0.1;
const BLEND_FRAMES: (f32, f32) = (2.0, 12.0);

/// Bevy lists an entity's class again each time it gets a mesh, so the two go together.
type Shown = (Mesh3d, VisibilityClass);

/// The terrains' share of [`LodStatus`].
#[derive(Resource, Default)]
pub(crate) struct TerrainWork(pub LodStatus);

/// What one step of the front has made.
struct Epoch {
    front: Box<Front>,
    /// Set if every chunk is new, with the normal map that they need.
    restart: Option<Option<Image>>,
    /// Each with whether it moves.
    chunks: Vec<(ChunkId, Option<Mesh>, bool)>,
}

struct Uploading {
    front: Box<Front>,
    restart: Option<Option<Handle<Image>>>,
    chunks: Vec<(ChunkId, Option<Handle<Mesh>>, bool)>,
    uploads: Vec<Upload>,
}

enum Stage {
    /// With whether its last step changed nothing.
    Idle(Box<Front>, bool),
    Advancing(Task<Epoch>),
    Uploading(Uploading),
}

/// A terrain entity's chunks and front.
#[derive(Component)]
#[component(clone_behavior = Ignore)]
pub(super) struct Ground {
    baked: Arc<BakedTerrain>,
    pub widest_side: usize,
    /// By [`ChunkId`].
    pub chunks: Vec<Entity>,
    pub dress: Dress,
    /// What the material needs now, and what the front was last stepped with.
    pub style: Option<Style>,
    built_style: Option<Style>,
    views: Vec<TerrainView>,
    stage: Option<Stage>,
    /// The chunks of the blend under way, how far it is, and how far it was in the last frame.
    moving: Vec<Entity>,
    blend: [u8; 2],
}

/// Gives a terrain its chunks once it is baked, and takes them away when it is replaced or removed.
pub(super) fn start_terrains(
    mut commands: Commands,
    assets: Res<Assets<Terrain>>,
    terrains: Query<
        (Entity, Option<&Terrain3d>, Option<&Ground>),
        Or<(With<Terrain3d>, With<Ground>)>,
    >,
) {
    for (entity, terrain, ground) in &terrains {
        let baked = terrain.and_then(|terrain| assets.get(&terrain.0)?.baked.get());
        // The old ground stays until its replacement is baked.
        if ground
            .zip(baked)
            .is_some_and(|(ground, baked)| Arc::ptr_eq(&ground.baked, baked))
            || (terrain.is_some() && baked.is_none())
        {
            continue;
        }
        ground
            .iter()
            .flat_map(|ground| &ground.chunks)
            .for_each(|&chunk| commands.entity(chunk).try_despawn());
        let Some(baked) = baked.cloned() else {
            commands.entity(entity).try_remove::<Ground>();
            continue;
        };
        let front = Box::new(Front::new(baked.clone()));
        let chunk = (Transform::IDENTITY, Visibility::default(), ChildOf(entity));
        let chunks = (0..front.chunk_count())
            .map(|_| commands.spawn(chunk.clone()).id())
            .collect();
        commands.entity(entity).try_insert(Ground {
            widest_side: baked.field().columns().max(baked.field().rows()),
            baked,
            chunks,
            dress: Dress::default(),
            style: None,
            built_style: None,
            views: Vec::new(),
            stage: Some(Stage::Idle(front, false)),
            moving: Vec::new(),
            blend: [u8::MAX; 2],
        });
    }
}

pub(super) fn advance_terrains(
    mut commands: Commands,
    mut terrains: Query<(
        &mut Ground,
        &GlobalTransform,
        Option<&RenderLayers>,
        Option<&LodOverride>,
    )>,
    cameras: Query<
        (
            (
                &Camera,
                &GlobalTransform,
                Option<&RenderLayers>,
                Option<&LodCamera>,
            ),
            &Frustum,
        ),
        With<Camera3d>,
    >,
    mut tags: Query<&mut MeshTag>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut images: Option<ResMut<Assets<Image>>>,
    mut work: ResMut<TerrainWork>,
    (settings, uploads, time): (
        Res<LodSettings>,
        Option<Res<Uploads>>,
        Option<Res<Time<Real>>>,
    ),
) {
    let share = time
        .map_or(1.0, |time| time.delta_secs() / BLEND_SECONDS)
        .clamp(BLEND_FRAMES.1.recip(), BLEND_FRAMES.0.recip());
    work.0.levels = 0;
    for (ground, transform, layers, policy) in &mut terrains {
        let ground = ground.into_inner();
        ground.blend = [
            ground.blend[0].saturating_add((share * 255.0).ceil() as u8),
            ground.blend[0],
        ];
        let policy = policy.copied().unwrap_or_default();
        let pixels = if policy.forced.is_some() {
            0.0
        } else {
            settings.pixel_error * policy.bias
        };
        let views = cameras
            .iter()
            .filter(|_| !settings.frozen)
            .filter_map(|(camera, frustum)| {
                let view = View::new(pixels, camera)
                    .filter(|view| view.layers.intersects(layers.unwrap_or_default()))?;
                Some(view.of_terrain(frustum, transform))
            });
        // The last views stand while there are none, since chunks that are built again need some.
        let views = Some(views.collect::<Vec<_>>())
            .filter(|views| !views.is_empty())
            .unwrap_or_else(|| ground.views.clone());

        let mut stage = ground.stage.take();
        if let Some(Stage::Advancing(task)) = &mut stage
            && let Some(epoch) = check_ready(task)
        {
            stage = Some(upload(
                epoch,
                &mut meshes,
                images.as_deref_mut(),
                uploads.as_deref(),
            ));
        }
        // The last blend must have been drawn at its end before the next one starts.
        let may_swap = |stage: &mut Stage| matches!(stage, Stage::Uploading(next) if ground.blend[1] == u8::MAX && next.uploads.iter().all(Upload::is_ready));
        if let Some(Stage::Uploading(next)) = stage.take_if(may_swap) {
            stage = Some(ground.swap(&mut commands, next));
        }
        let is_stirred = ground.built_style != ground.style || views != ground.views;
        if let Some(style) = ground.style
            && let Some(Stage::Idle(front, _)) = stage
                .take_if(|stage| matches!(stage, Stage::Idle(_, rests) if is_stirred || !*rests))
        {
            stage = Some(ground.step(front, style, views));
        }

        let mut moving = tags.iter_many_mut(&ground.moving);
        while let Some(mut tag) = moving.fetch_next() {
            tag.set_if_neq(MeshTag(blend_tag(ground.blend[0], ground.blend[1])));
        }
        work.0.levels +=
            usize::from(!matches!(stage, Some(Stage::Idle(..))) || ground.blend[1] != u8::MAX);
        ground.stage = stage;
    }
}

impl Ground {
    fn step(&mut self, mut front: Box<Front>, style: Style, views: Vec<TerrainView>) -> Stage {
        let old_style = self.built_style.replace(style);
        self.views.clone_from(&views);
        Stage::Advancing(AsyncComputeTaskPool::get().spawn(async move {
            let baked = front.terrain().clone();
            let restart = (old_style != Some(style)).then(|| {
                style
                    .mapped
                    .map(|(_, scale)| normal_map(baked.field(), scale))
            });
            if restart.is_some() && old_style.is_some() {
                *front = Front::new(baked.clone());
            }
            let updates = front.advance(&views);
            let chunks = updates.iter().map(|update| {
                (
                    update.chunk,
                    chunk_mesh(update, baked.field(), style),
                    style.morphs && update.is_moving(),
                )
            });
            Epoch {
                chunks: chunks.collect(),
                front,
                restart,
            }
        }))
    }

    /// Shows every new chunk in one frame, at blend 0, where they draw what the old ones did.
    fn swap(&mut self, commands: &mut Commands, next: Uploading) -> Stage {
        if let Some(normal_map) = next.restart {
            (self.dress.normal_map, self.dress.is_stale) = (normal_map, true);
            self.chunks
                .iter()
                .for_each(|&chunk| _ = commands.entity(chunk).try_remove::<Shown>());
        }
        let rests = next.chunks.is_empty();
        self.moving.clear();
        for (id, mesh, moves) in next.chunks {
            let mut chunk = commands.entity(self.chunks[id.0 as usize]);
            match mesh {
                Some(mesh) => chunk.try_insert((Mesh3d(mesh), MeshTag(0))),
                None => chunk.try_remove::<Shown>(),
            };
            // Bevy forgets the material of an entity that loses its mesh, and looks again only when this changes.
            chunk.queue_silenced(|mut chunk: EntityWorldMut| {
                chunk
                    .get_mut::<ViewVisibility>()
                    .into_iter()
                    .for_each(|mut seen| seen.set_changed())
            });
            self.moving.extend(moves.then_some(chunk.id()));
        }
        if !self.moving.is_empty() {
            self.blend = [0; 2];
        }
        Stage::Idle(next.front, rests)
    }
}

fn upload(
    epoch: Epoch,
    meshes: &mut Assets<Mesh>,
    images: Option<&mut Assets<Image>>,
    uploads: Option<&Uploads>,
) -> Stage {
    let chunks: Vec<_> = epoch
        .chunks
        .into_iter()
        .map(|(id, mesh, moves)| (id, mesh.map(|mesh| meshes.add(mesh)), moves))
        .collect();
    let added = chunks
        .iter()
        .filter_map(|(_, mesh, _)| Some(mesh.as_ref()?.id()));
    Stage::Uploading(Uploading {
        front: epoch.front,
        restart: epoch
            .restart
            .map(|map| map.zip(images).map(|(map, images)| images.add(map))),
        uploads: added
            .filter_map(|mesh| Some(uploads?.watch(mesh, mesh)))
            .collect(),
        chunks,
    })
}
