//! From baked meshes to entities: which level each one draws, and which levels exist.

mod asset;
mod budget;
mod cache_order;
mod census;
mod changes;
mod components;
mod convert;
mod diagnostics;
mod entry;
mod events;
mod extent;
#[cfg(feature = "inspector")]
pub(crate) mod inspect;
mod ladder;
mod levels;
mod library;
mod link;
mod modes;
mod overrides;
mod residency;
mod select;
mod template;
mod terrain;
mod views;
mod wish;
mod written;

pub use asset::{ProgressiveMesh, ProgressiveMesh3d};
pub use components::{
    AutoLod, ForcedLevel, LodCamera, LodOverride, LodSettings, LodState, LodStatus,
};
pub(crate) use convert::{drawable, to_mesh, to_part};
pub use diagnostics::LodDiagnosticsPlugin;
pub(crate) use entry::{Entry, Source};
pub(crate) use events::LodError;
pub use events::{LodEvent, LodFailure};
pub(crate) use levels::{Prepared, SourceParts};
pub(crate) use library::{Arrivals, Library};
pub use modes::GeomorphPlugin;
pub(crate) use terrain::TerrainWork;
pub use terrain::{Terrain, Terrain3d};

use bevy::{
    asset::AssetEventSystems,
    camera::{CameraUpdateSystems, visibility::VisibilitySystems},
    prelude::*,
};

/// The plugin's systems. All run in `PostUpdate`, in this order.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LodSystems {
    /// Moves terrains' fronts and swaps their chunks, before transforms propagate.
    Terrain,
    /// Finds the entities whose meshes have levels, and gives them a [`LodState`].
    Link,
    /// Starts bakes, and builds and releases levels.
    Prepare,
    /// Picks each entity's level and blend. Transforms and cameras are up to date by then.
    Select,
}

pub(crate) fn build(app: &mut App) {
    if !app.world().contains_resource::<Assets<Mesh>>() {
        app.init_asset::<Mesh>();
    }
    terrain::build(app);
    changes::build(app);
    app.init_asset::<ProgressiveMesh>()
        .init_resource::<LodSettings>()
        .init_resource::<LodStatus>()
        .init_resource::<Library>()
        .init_resource::<Arrivals>()
        .init_resource::<budget::Budget>()
        .init_resource::<census::UploadedTriangles>()
        .init_resource::<views::Views>()
        .add_message::<LodEvent>()
        .add_systems(Last, census::note_uploads)
        .register_type::<AutoLod>()
        .register_type::<LodCamera>()
        .register_type::<LodOverride>()
        .register_type::<LodSettings>()
        .register_type::<LodState>()
        .register_type::<ProgressiveMesh3d>()
        .configure_sets(
            PostUpdate,
            (
                (LodSystems::Link, LodSystems::Prepare, LodSystems::Select)
                    .chain()
                    .before(AssetEventSystems),
                LodSystems::Select
                    .after(TransformSystems::Propagate)
                    .after(CameraUpdateSystems)
                    .after(VisibilitySystems::VisibilityPropagate)
                    .before(VisibilitySystems::CalculateBounds),
            ),
        )
        .add_systems(
            PostUpdate,
            (
                (
                    asset::show_progressive_meshes,
                    library::keep_up,
                    link::link_entities,
                )
                    .chain()
                    .in_set(LodSystems::Link),
                (
                    (modes::notice_tags, modes::choose_modes).chain(),
                    overrides::inherit_overrides,
                    changes::wake_entities,
                    residency::keep_levels,
                )
                    .chain()
                    .in_set(LodSystems::Prepare),
                (
                    views::gather_views,
                    budget::fit_budget,
                    select::select_levels,
                )
                    .chain()
                    .in_set(LodSystems::Select),
            ),
        );
}
