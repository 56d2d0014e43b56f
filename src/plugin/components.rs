//! The components and resources through which a game controls level of detail, and reads its state.
//!
//! Saved scenes name these types by their type paths, so each is pinned with `#[type_path]`.

use crate::{bake::settings::BakeSettings, terrain::TerrainSettings};
use bevy::prelude::*;
use std::{ops::RangeInclusive, time::Duration};

pub(super) struct ComponentsPlugin;

impl Plugin for ComponentsPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<LodSettings>()
            .init_resource::<LodStatus>()
            .init_resource::<TerrainStatus>()
            .init_resource::<IsBudgetBlending>()
            .init_resource::<BlendingCuts>()
            .init_resource::<FarFieldStatus>()
            .register_type::<AutoLod>()
            .register_type::<LodCamera>()
            .register_type::<LodOverride>()
            .register_type::<LodSettings>()
            .register_type::<LodState>()
            .register_type::<TerrainSettings>();
    }
}

/// The LOD quality of the whole app: the screen-space error, and an optional triangle budget.
/// It can be changed in any frame, as from a graphics menu.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn use_low_quality(mut settings: ResMut<LodSettings>) {
///     settings.pixel_error = 3.0;
///     settings.triangle_budget = Some(500_000);
/// }
/// ```
#[derive(Resource, Reflect, Clone, Debug, PartialEq)]
#[reflect(Resource, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
#[non_exhaustive]
pub struct LodSettings {
    /// How far, in physical pixels, a surface may be drawn from where it belongs.
    /// 0 draws everything at full detail. Default: 1.
    pub pixel_error: f32,
    /// The most triangles that the scene may have, in view or not, with terrains and with meshes that
    /// have no levels. The pixel error rises until it fits. Default: none.
    pub triangle_budget: Option<usize>,
    /// The most, in physical pixels, that the budget may raise the pixel error to. A scene that does
    /// not fit at this error is drawn over its budget. Default: none.
    #[reflect(default)]
    pub max_pixel_error: Option<f32>,
    /// Whether levels blend into each other. Without it they switch at once, and pop. Default: `true`.
    pub geomorph: bool,
    /// Keeps every entity at the level and blend that it has. Default: `false`.
    pub frozen: bool,
    /// How long a level that nothing draws is kept. Default: 10 seconds.
    pub keep_unused_for: Duration,
    /// Whether a far model may be drawn as an impostor: one quad, in place of all its parts. Default: `true`.
    #[reflect(default = "enabled")]
    pub impostors: bool,
    /// The most that the atlases of all impostors take on the GPU, in bytes. Default: 64 MiB.
    #[reflect(default = "default_impostor_memory")]
    pub impostor_memory_limit: usize,
    /// Whether meshes that are smaller than a pixel fade out, or are thinned where there are many. Default: `true`.
    #[reflect(default = "enabled")]
    pub size_culling: bool,
}

fn enabled() -> bool {
    true
}

fn default_impostor_memory() -> usize {
    64 << 20
}

impl Default for LodSettings {
    fn default() -> Self {
        Self {
            pixel_error: 1.0,
            triangle_budget: None,
            max_pixel_error: None,
            geomorph: true,
            frozen: false,
            keep_unused_for: Duration::from_secs(10),
            impostors: true,
            impostor_memory_limit: default_impostor_memory(),
            size_culling: true,
        }
    }
}

impl LodSettings {
    /// Sets [`pixel_error`](Self::pixel_error).
    pub fn with_pixel_error(self, pixel_error: f32) -> Self {
        Self {
            pixel_error,
            ..self
        }
    }

    /// Sets [`triangle_budget`](Self::triangle_budget).
    pub fn with_triangle_budget(self, triangle_budget: impl Into<Option<usize>>) -> Self {
        Self {
            triangle_budget: triangle_budget.into(),
            ..self
        }
    }

    /// Sets [`max_pixel_error`](Self::max_pixel_error).
    pub fn with_max_pixel_error(self, max_pixel_error: impl Into<Option<f32>>) -> Self {
        Self {
            max_pixel_error: max_pixel_error.into(),
            ..self
        }
    }

    /// Sets [`geomorph`](Self::geomorph).
    pub fn with_geomorph(self, geomorph: bool) -> Self {
        Self { geomorph, ..self }
    }

    /// Sets [`frozen`](Self::frozen).
    pub fn with_frozen(self, frozen: bool) -> Self {
        Self { frozen, ..self }
    }

    /// Sets [`keep_unused_for`](Self::keep_unused_for).
    pub fn with_keep_unused_for(self, keep_unused_for: Duration) -> Self {
        Self {
            keep_unused_for,
            ..self
        }
    }

    /// Sets [`impostors`](Self::impostors).
    pub fn with_impostors(self, impostors: bool) -> Self {
        Self { impostors, ..self }
    }

    /// Sets [`impostor_memory_limit`](Self::impostor_memory_limit).
    pub fn with_impostor_memory_limit(self, impostor_memory_limit: usize) -> Self {
        Self {
            impostor_memory_limit,
            ..self
        }
    }

    /// Sets [`size_culling`](Self::size_culling).
    pub fn with_size_culling(self, size_culling: bool) -> Self {
        Self {
            size_culling,
            ..self
        }
    }

    /// From the pixel error to the most that a budget may raise it to. The start is finite.
    pub(super) fn pixel_error_range(&self) -> RangeInclusive<f32> {
        let setting = finite_pixels(self.pixel_error);
        let max = self.max_pixel_error.filter(|max| !max.is_nan());
        setting..=max.unwrap_or(f32::INFINITY).max(setting)
    }
}

/// A pixel error that is safe to compute with. A NaN becomes 0.
pub(super) fn finite_pixels(pixels: f32) -> f32 {
    pixels.clamp(0.0, 1e9).max(0.0)
}

/// Bakes this entity's [`Mesh3d`] in the background, and draws it at full detail meanwhile.
///
/// It is for meshes made in code. Entities with one mesh and equal settings share one bake, and
/// a change to the mesh asset bakes it again. It needs the `bake` feature.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn spawn_ball(mut commands: Commands, mut meshes: ResMut<Assets<Mesh>>) {
///     let ball = meshes.add(Sphere::new(1.0).mesh().uv(256, 128));
///     commands.spawn((Mesh3d(ball), AutoLod::default()));
/// }
/// ```
#[derive(Component, Reflect, Clone, Debug, Default, PartialEq)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
#[non_exhaustive]
pub struct AutoLod {
    /// How to bake.
    pub settings: BakeSettings,
    /// Whether a mesh made in code uses the [`BakeCache`](crate::BakeCache). Set it if the same mesh
    /// comes again in later runs. Default: `false`.
    #[reflect(default)]
    pub cached: bool,
}

impl AutoLod {
    /// Bakes with `settings`.
    pub fn new(settings: BakeSettings) -> Self {
        Self {
            settings,
            cached: false,
        }
    }

    /// Sets [`cached`](Self::cached).
    pub fn with_cached(self, cached: bool) -> Self {
        Self { cached, ..self }
    }
}

/// A level and a blend that an entity draws at any distance.
#[derive(Reflect, Clone, Copy, Debug, Default, PartialEq)]
#[reflect(Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
#[non_exhaustive]
pub struct ForcedLevel {
    /// 0 is full detail. A number past the last level means the last.
    pub level: usize,
    /// How far it has moved toward the next level, from 0 to 1.
    pub blend: f32,
}

/// Biases, limits, forces or turns off the level of detail of an entity and its descendants.
/// Overrides do not combine: the nearest one up the hierarchy is used.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn spawn_models(mut commands: Commands, assets: Res<AssetServer>) {
///     // Always at full detail.
///     commands.spawn((WorldAssetRoot(assets.load("hero.glb#Scene0")), LodOverride::off()));
///     // Twice the pixel error, and never the source mesh.
///     let coarse = LodOverride::default().with_bias(2.0).with_finest(1);
///     commands.spawn((WorldAssetRoot(assets.load("rubble.glb#Scene0")), coarse));
/// }
/// ```
#[derive(Component, Reflect, Clone, Copy, Debug, PartialEq)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
#[non_exhaustive]
pub struct LodOverride {
    /// Multiplies the pixel error, so above 1 is coarser. Default: 1.
    pub bias: f32,
    /// The finest level to draw, even if that is over the pixel error. Default: 0, full detail.
    pub finest: usize,
    /// The coarsest level to draw. With any limit there is no impostor, and no size culling. Default: no limit.
    pub coarsest: usize,
    /// Takes the place of selection, and of the fields above.
    pub forced: Option<ForcedLevel>,
    /// Under a material with its own vertex shader, a level is drawn only where its new edges are a few
    /// pixels long, so that waves stay. This lifts that limit. Default: `false`.
    #[reflect(default)]
    pub allow_long_edges: bool,
    /// Whether it may be drawn as an impostor. Default: `true`.
    #[reflect(default = "enabled")]
    pub impostors: bool,
}

impl Default for LodOverride {
    fn default() -> Self {
        Self {
            bias: 1.0,
            finest: 0,
            coarsest: usize::MAX,
            forced: None,
            allow_long_edges: false,
            impostors: true,
        }
    }
}

impl LodOverride {
    /// Always full detail.
    pub fn off() -> Self {
        Self::forced(0, 0.0)
    }

    /// Always `level`, moved by `blend` toward the next.
    pub fn forced(level: usize, blend: f32) -> Self {
        Self {
            forced: Some(ForcedLevel { level, blend }),
            ..default()
        }
    }

    /// Sets [`bias`](Self::bias).
    pub fn with_bias(self, bias: f32) -> Self {
        Self { bias, ..self }
    }

    /// Sets [`finest`](Self::finest).
    pub fn with_finest(self, finest: usize) -> Self {
        Self { finest, ..self }
    }

    /// Sets [`coarsest`](Self::coarsest).
    pub fn with_coarsest(self, coarsest: usize) -> Self {
        Self { coarsest, ..self }
    }

    /// Sets [`allow_long_edges`](Self::allow_long_edges).
    pub fn with_allow_long_edges(self, allow_long_edges: bool) -> Self {
        Self {
            allow_long_edges,
            ..self
        }
    }

    /// Sets [`impostors`](Self::impostors).
    pub fn with_impostors(self, impostors: bool) -> Self {
        Self { impostors, ..self }
    }
}

/// The LOD bias of one camera. An entity draws the finest level that any camera needs, and without
/// this component every active 3D camera needs [`LodSettings::pixel_error`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn spawn_minimap(mut commands: Commands) {
///     commands.spawn((Camera3d::default(), LodCamera::default().with_ignored(true)));
/// }
/// ```
#[derive(Component, Reflect, Clone, Copy, Debug, PartialEq)]
#[reflect(Component, Default, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
#[non_exhaustive]
pub struct LodCamera {
    /// Multiplies the pixel error for this camera, so above 1 is coarser. Default: 1.
    pub bias: f32,
    /// The camera is left out of selection, and draws the levels that the others need. Default: `false`.
    pub ignored: bool,
}

impl Default for LodCamera {
    fn default() -> Self {
        Self {
            bias: 1.0,
            ignored: false,
        }
    }
}

impl LodCamera {
    /// Sets [`bias`](Self::bias).
    pub fn with_bias(self, bias: f32) -> Self {
        Self { bias, ..self }
    }

    /// Sets [`ignored`](Self::ignored).
    pub fn with_ignored(self, ignored: bool) -> Self {
        Self { ignored, ..self }
    }
}

/// The level that an entity draws. The plugin puts it on each entity whose mesh has levels, or soon
/// will, and changes it only when the picture changes.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::prelude::*;
/// fn log_levels(entities: Query<(Entity, &LodState), Changed<LodState>>) {
///     for (entity, state) in &entities {
///         info!("{entity}: LOD {}, {} triangles", state.level(), state.triangles());
///     }
/// }
/// ```
#[derive(Component, Reflect, Clone, Debug)]
#[reflect(Component, Clone)]
#[type_path = "bevy_progressive_mesh::runtime::components"]
pub struct LodState {
    pub(super) level: usize,
    pub(super) blend: f32,
    pub(super) triangles: usize,
    #[reflect(default)]
    pub(super) impostor_fade: f32,
    #[reflect(default)]
    pub(super) is_culled: bool,
    pub(super) full_detail: Handle<Mesh>,
    /// `None` at full detail. A level is not saved, since no file holds it.
    #[reflect(ignore)]
    pub(super) level_mesh: Option<Handle<Mesh>>,
}

impl LodState {
    /// The level drawn. 0 is full detail, and each has fewer triangles than the one before.
    /// Of a mesh that is drawn as clusters, this and the blend are the finest anywhere on it.
    pub fn level(&self) -> usize {
        self.level
    }

    /// How far the level has moved toward the next, from 0 to 1.
    pub fn blend(&self) -> f32 {
        self.blend
    }

    /// The triangles that this entity draws. Of clusters it is the sum, before those out of view are culled.
    /// The two of an impostor count for the first of its parts.
    pub fn triangles(&self) -> usize {
        self.triangles
    }

    /// How far the level has faded to an impostor, from 0 to 1. At 1 only the impostor is drawn, and
    /// [`level`](Self::level) and [`drawn_mesh`](Self::drawn_mesh) are what it stands in for.
    pub fn impostor_fade(&self) -> f32 {
        self.impostor_fade
    }

    /// Whether it is too small to see, so that nothing is drawn of it.
    pub fn is_culled(&self) -> bool {
        self.is_culled
    }

    /// The mesh that the entity was given: that of its [`Mesh3d`].
    pub fn full_detail(&self) -> &Handle<Mesh> {
        &self.full_detail
    }

    /// The mesh that is drawn in its place, or the same one at full detail and while it is drawn as clusters.
    ///
    /// Once a level is on the GPU, its asset in `Assets<Mesh>` is emptied. It stays on the GPU for as
    /// long as a clone of this handle lives.
    pub fn drawn_mesh(&self) -> &Handle<Mesh> {
        self.level_mesh.as_ref().unwrap_or(&self.full_detail)
    }
}

/// The work that is under way, for a loading screen to wait on.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_progressive_mesh::LodStatus;
/// fn hide_loading_screen(status: Res<LodStatus>, mut screen: Single<&mut Visibility>) {
///     if status.is_idle() {
///         **screen = Visibility::Hidden;
///     }
/// }
/// ```
#[derive(Resource, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LodStatus {
    /// Meshes, terrains and impostors that are being baked, or whose baked data is being made ready.
    pub bakes: usize,
    /// Levels, clusters and impostors that are being built, uploaded or blended in, as after a change of the budget, and terrains
    /// that are refining.
    pub levels: usize,
    /// The work that the bakes have left, and have done since the last idle frame, in source triangles.
    pub(super) triangles_left: u64,
    triangles_done: u64,
}

impl LodStatus {
    /// Whether nothing is under way. All finished bakes are then in the [`BakeCache`](crate::BakeCache).
    pub fn is_idle(&self) -> bool {
        self.bakes == 0 && self.levels == 0
    }

    /// The share of the work since the last idle frame that is done, for a loading bar. It is 1 only
    /// when idle, and falls only when more bakes arrive.
    pub fn fraction_done(&self) -> f32 {
        /// The rest of the bar stands for the levels, which are built last.
        const SHARE_OF_BAKES: f64 = 0.99;
        let baked = match self.triangles_done + self.triangles_left {
            _ if self.is_idle() => return 1.0,
            0 => f64::from(self.bakes == 0),
            total => self.triangles_done as f64 / total as f64,
        };
        (SHARE_OF_BAKES * baked) as f32
    }

    /// With the work that has been done up to the frame of `last`, and since.
    pub(super) fn following(self, last: Self) -> Self {
        let triangles_done = if self.is_idle() {
            0
        } else {
            last.triangles_done + last.triangles_left.saturating_sub(self.triangles_left)
        };
        Self {
            triangles_done,
            ..self
        }
    }
}

/// The terrains' part of the [`LodStatus`]. The meshes' is added to it later in the frame.
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct TerrainStatus(LodStatus);

/// What impostors and size culling have under way in this frame.
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct FarFieldStatus(LodStatus);

/// Whether the budget has blended toward its goal in this frame, which counts as one level in the [`LodStatus`].
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct IsBudgetBlending(bool);

/// The entities whose clusters have blended in this frame, which count as levels in the [`LodStatus`].
#[derive(Resource, Default, Deref, DerefMut)]
pub(super) struct BlendingCuts(usize);

/// The plugin's [`mesh_memory_limit`](crate::ProgressiveMeshPlugin::mesh_memory_limit).
#[derive(Resource, Clone, Copy, Deref)]
pub(super) struct MeshMemoryLimit(pub usize);
