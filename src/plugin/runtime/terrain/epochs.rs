//! Moves each terrain's front off the main thread, and blends from one front to the next.

use super::{
    Terrain, Terrain3d,
    chunks::{Style, chunk_mesh},
    dressing::Dress,
    load::{TerrainLoad, TerrainWork},
    shading::normal_map,
};
use crate::{
    plugin::{
        render::{Upload, Uploads, blend_tag},
        runtime::{
            LodOverride, LodSettings,
            budget::Budget,
            convert::gpu_bytes,
            ladder::blend_share,
            views::{CameraData, View},
        },
    },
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

/// Bevy lists an entity's class again each time it gets a mesh, so the two go together.
type Shown = (Mesh3d, VisibilityClass);

#[derive(Component, Clone)]
pub(in crate::plugin::runtime) struct TerrainChunk;

/// What a chunk's mesh takes.
#[derive(Clone, Copy, Default)]
struct ChunkSize {
    triangles: usize,
    bytes: usize,
}

/// A chunk's new mesh, if it has any triangles.
struct NewChunk<M> {
    id: ChunkId,
    mesh: Option<M>,
    moves: bool,
    size: ChunkSize,
}

/// What one step of the front has made.
struct Epoch {
    front: Box<Front>,
    /// Set if every chunk is new, with the normal map that they need.
    restart: Option<Option<Image>>,
    chunks: Vec<NewChunk<Mesh>>,
}

struct Uploading {
    front: Box<Front>,
    restart: Option<Option<Handle<Image>>>,
    chunks: Vec<NewChunk<Handle<Mesh>>>,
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
    sizes: Vec<ChunkSize>,
    /// Of the last epoch that was shown.
    load: TerrainLoad,
    /// The triangles that the epoch under way may draw, and the pixel error that it is for.
    promised: usize,
    pixels: f32,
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
        let chunk = (
            TerrainChunk,
            Transform::IDENTITY,
            Visibility::default(),
            ChildOf(entity),
        );
        let chunks = (0..front.chunk_count())
            .map(|_| commands.spawn(chunk.clone()).id())
            .collect();
        commands.entity(entity).try_insert(Ground {
            widest_side: baked.field().columns().max(baked.field().rows()),
            baked,
            chunks,
            sizes: vec![ChunkSize::default(); front.chunk_count()],
            load: TerrainLoad::at_base(front.triangle_count()),
            promised: 0,
            pixels: 0.0,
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
        &InheritedVisibility,
    )>,
    cameras: Query<(CameraData, &Frustum), With<Camera3d>>,
    mut budget: ResMut<Budget>,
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
    let share = blend_share(time.map_or(std::time::Duration::MAX, |time| time.delta()));
    work.start_frame();
    for (ground, transform, layers, policy, shown) in &mut terrains {
        let ground = ground.into_inner();
        ground.blend = [
            ground.blend[0].saturating_add((share * 255.0).ceil() as u8),
            ground.blend[0],
        ];
        let policy = policy.copied().unwrap_or_default();
        let bias = policy.forced.map_or(policy.bias.max(0.0), |_| 0.0);
        let (pixels, extra) = (settings.pixel_error * bias, budget.extra_pixels() * bias);
        let cell = ground.baked.field().cell_size();
        let views = cameras
            .iter()
            .filter(|_| !settings.frozen)
            .filter_map(|(camera, frustum)| {
                let view = View::new(pixels, camera)
                    .filter(|view| view.layers.intersects(layers.unwrap_or_default()))?;
                Some(view.of_terrain(frustum, transform, cell, extra))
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
        let is_limited = settings.triangle_budget.is_some() && bias > 0.0;
        let may_grow = !settings.frozen && (!is_limited || budget.has_room());
        let is_due = |stage: &mut Stage| matches!(stage, Stage::Idle(front, rests) if is_stirred || !*rests || (front.is_starved() && may_grow));
        if let Some(style) = ground.style
            && let Some(Stage::Idle(front, _)) = stage.take_if(is_due)
        {
            let held = ground.triangles().max(front.triangle_count());
            ground.promised = held + if is_limited { budget.take_room() } else { 0 };
            ground.pixels = settings.pixel_error + budget.extra_pixels();
            let most = if is_limited {
                ground.promised
            } else {
                usize::MAX
            };
            stage = Some(ground.step(front, style, views, most));
        }

        let mut moving = tags.iter_many_mut(&ground.moving);
        while let Some(mut tag) = moving.fetch_next() {
            tag.set_if_neq(MeshTag(blend_tag(ground.blend[0], ground.blend[1])));
        }
        work.bytes += ground.sizes.iter().map(|size| size.bytes).sum::<usize>();
        if shown.get() {
            let held = ground.triangles().max(ground.promised);
            let least = if bias > 0.0 { ground.load.least } else { held };
            work.loads.push(TerrainLoad {
                held,
                least,
                ..ground.load
            });
            work.triangles += ground.triangles();
            let field = ground.baked.field();
            work.full_triangles += 2 * (field.columns() - 1) * (field.rows() - 1);
        }
        work.status.levels +=
            usize::from(!matches!(stage, Some(Stage::Idle(..))) || ground.blend[1] != u8::MAX);
        ground.stage = stage;
    }
}

impl Ground {
    fn triangles(&self) -> usize {
        self.sizes.iter().map(|size| size.triangles).sum()
    }

    fn step(
        &mut self,
        mut front: Box<Front>,
        style: Style,
        views: Vec<TerrainView>,
        most_triangles: usize,
    ) -> Stage {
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
            front.limit_triangles(most_triangles);
            let updates = front.advance(&views);
            let chunks = updates.iter().map(|update| {
                let mesh = chunk_mesh(update, baked.field(), style);
                NewChunk {
                    id: update.chunk,
                    moves: style.morphs && update.is_moving(),
                    size: ChunkSize {
                        triangles: update.triangles.len(),
                        bytes: mesh.as_ref().map_or(0, gpu_bytes),
                    },
                    mesh,
                }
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
            self.sizes.fill(ChunkSize::default());
            self.chunks
                .iter()
                .for_each(|&chunk| _ = commands.entity(chunk).try_remove::<Shown>());
        }
        let rests = next.chunks.is_empty();
        self.moving.clear();
        (self.load.settled, self.load.pixels) = (next.front.triangle_count(), self.pixels);
        self.promised = 0;
        for NewChunk {
            id,
            mesh,
            moves,
            size,
        } in next.chunks
        {
            self.sizes[id.0 as usize] = size;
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
        .map(
            |NewChunk {
                 id,
                 mesh,
                 moves,
                 size,
             }| NewChunk {
                id,
                mesh: mesh.map(|mesh| meshes.add(mesh)),
                moves,
                size,
            },
        )
        .collect();
    let added = chunks
        .iter()
        .filter_map(|chunk| Some(chunk.mesh.as_ref()?.id()));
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
