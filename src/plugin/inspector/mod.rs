//! The LOD inspector: an egui window that shows what selection does, and tries other bake settings.

mod access;
mod debug_views;
mod mesh_panel;
mod picking;
mod rebake;
mod scene_panel;
mod widgets;

use super::{
    assets::GroupQueue, components::LodSettings, diagnostics::LodDiagnosticsPlugin,
    schedule::LodSystems,
};
use access::LodAccess;
use bevy::{diagnostic::DiagnosticsStore, pbr::wireframe::WireframePlugin, prelude::*};
use bevy_egui::{EguiContexts, EguiGlobalSettings, EguiPlugin, EguiPrimaryContextPass, egui};

/// Adds a window that plots the triangles drawn, edits [`LodSettings`], and inspects the mesh that
/// is clicked on. Add it beside [`ProgressiveMeshPlugin`](crate::ProgressiveMeshPlugin).
///
/// It adds `EguiPlugin` and Bevy's `WireframePlugin`, unless the app does, before or after it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LodInspectorPlugin;

/// What the inspector shows. A game can set it too, as from a key.
#[derive(Resource, Reflect, Clone, Debug, PartialEq)]
#[reflect(Resource, Default, Clone)]
// Saved scenes name it by this path.
#[type_path = "bevy_progressive_mesh::inspector"]
#[non_exhaustive]
pub struct LodInspector {
    /// Whether the window is drawn, and clicks pick. Default: `true`.
    pub visible: bool,
    /// Swaps each `StandardMaterial` for a color of the entity's level, or of each cluster's. Default: `false`.
    pub tint: bool,
    /// Outlines the triangles of meshes with levels, and of terrains. Default: `false`.
    pub wireframe: bool,
    /// The entity whose mesh is inspected.
    pub picked: Option<Entity>,
}

impl Default for LodInspector {
    fn default() -> Self {
        Self {
            visible: true,
            tint: false,
            wireframe: false,
            picked: None,
        }
    }
}

impl Plugin for LodInspectorPlugin {
    fn build(&self, app: &mut App) {
        let is_visible = |inspector: Res<LodInspector>| inspector.visible;
        app.init_resource::<LodInspector>()
            .init_resource::<mesh_panel::MeshPanel>()
            .register_type::<LodInspector>()
            .add_systems(
                Update,
                (picking::pick.run_if(is_visible), mesh_panel::follow_picked).chain(),
            )
            .add_systems(
                PostUpdate,
                (debug_views::tint_levels, debug_views::toggle_wireframes).before(LodSystems::Link),
            )
            .add_systems(
                EguiPrimaryContextPass,
                (picking::outline_picked, draw_window).run_if(is_visible),
            );
    }

    /// Only now is it known which plugins the app adds itself.
    fn finish(&self, app: &mut App) {
        let queue = app.world().get_resource::<GroupQueue>();
        queue
            .expect("LodInspectorPlugin needs ProgressiveMeshPlugin")
            .keep_bake_inputs();
        add_late(app, LodDiagnosticsPlugin);
        add_late(app, WireframePlugin::default());
        if add_late(app, EguiPlugin::default()) {
            // A game that knows nothing of egui should not get the clicks on the panel.
            let mut settings = app.world_mut().resource_mut::<EguiGlobalSettings>();
            settings.enable_absorb_bevy_input_system = true;
        }
    }
}

/// Bevy does not finish a plugin that is added this late. Returns whether it was missing.
fn add_late<P: Plugin>(app: &mut App, plugin: P) -> bool {
    let is_missing = !app.is_plugin_added::<P>();
    if is_missing {
        plugin.build(app);
        plugin.finish(app);
    }
    is_missing
}

fn draw_window(
    mut contexts: EguiContexts,
    mut inspector: ResMut<LodInspector>,
    mut settings: ResMut<LodSettings>,
    diagnostics: Res<DiagnosticsStore>,
    mut mesh_panel: ResMut<mesh_panel::MeshPanel>,
    access: LodAccess,
) {
    let Ok(context) = contexts.ctx_mut() else {
        return;
    };
    // The widgets edit copies, so that the resources change only when their values do.
    let mut new_inspector = inspector.clone();
    let mut new_settings = settings.clone();
    let height = context.content_rect().height() - 70.0;
    let window = egui::Window::new("Level of detail").default_pos([12.0, 12.0]);
    window.resizable(false).show(context, |ui| {
        ui.set_width(300.0);
        ui.spacing_mut().slider_width = 150.0;
        let scroll = egui::ScrollArea::vertical().min_scrolled_height(height);
        scroll.max_height(height).show(ui, |ui| {
            scene_panel::controls(ui, &mut new_settings, &mut new_inspector, &diagnostics);
            ui.separator();
            scene_panel::statistics(ui, &diagnostics, &new_settings);
            ui.separator();
            mesh_panel.show(ui, &access);
        });
    });
    inspector.set_if_neq(new_inspector);
    settings.set_if_neq(new_settings);
}
