//! A panel that shows what level of detail does, and tries other settings.

mod debug_views;
mod picked;
mod picking;
mod rebake;
mod scene;

use super::runtime::{
    Arrivals, LodDiagnosticsPlugin, LodSettings, LodSystems, inspect::Inspection,
};
use bevy::{diagnostic::DiagnosticsStore, pbr::wireframe::WireframePlugin, prelude::*};
use bevy_egui::{EguiContexts, EguiGlobalSettings, EguiPlugin, EguiPrimaryContextPass, egui};

/// Adds a window that plots the triangles drawn, edits [`LodSettings`], and looks into the mesh that
/// is clicked on. Add it beside [`ProgressiveMeshPlugin`](crate::ProgressiveMeshPlugin).
///
/// It adds `EguiPlugin` and Bevy's `WireframePlugin`, unless the app does, before or after it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LodInspectorPlugin;

/// What the inspector shows. A game can set it too, as from a key.
#[derive(Resource, Reflect, Clone, Debug, PartialEq)]
#[reflect(Resource, Default, Clone)]
#[non_exhaustive]
pub struct LodInspector {
    /// Whether the window is drawn, and clicks pick. Default: `true`.
    pub visible: bool,
    /// Swaps each `StandardMaterial` for a colour of the entity's level. Default: `false`.
    pub tint: bool,
    /// Outlines the triangles of meshes with levels, and of terrains. Default: `false`.
    pub wireframe: bool,
    /// The entity whose mesh is looked into.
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
            .init_resource::<picked::Picked>()
            .register_type::<LodInspector>()
            .add_systems(
                Update,
                (picking::pick.run_if(is_visible), picked::follow).chain(),
            )
            .add_systems(
                PostUpdate,
                (debug_views::tint, debug_views::outline).before(LodSystems::Link),
            )
            .add_systems(
                EguiPrimaryContextPass,
                (picking::frame_picked, draw_window).run_if(is_visible),
            );
    }

    /// Only now is it known which plugins the app adds itself.
    fn finish(&self, app: &mut App) {
        let arrivals = app.world().get_resource::<Arrivals>();
        (arrivals.expect("LodInspectorPlugin needs ProgressiveMeshPlugin")).keep_recipes();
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
    (mut inspector, mut settings): (ResMut<LodInspector>, ResMut<LodSettings>),
    diagnostics: Res<DiagnosticsStore>,
    mut picked: ResMut<picked::Picked>,
    inspection: Inspection,
) {
    let Ok(context) = contexts.ctx_mut() else {
        return;
    };
    let (mut shown, mut edited) = (inspector.clone(), settings.clone());
    let height = context.content_rect().height() - 70.0;
    let window = egui::Window::new("Level of detail").default_pos([12.0, 12.0]);
    window.resizable(false).show(context, |ui| {
        ui.set_width(300.0);
        ui.spacing_mut().slider_width = 150.0;
        let scroll = egui::ScrollArea::vertical().min_scrolled_height(height);
        scroll.max_height(height).show(ui, |ui| {
            scene::controls(ui, &mut edited, &mut shown, &diagnostics);
            ui.separator();
            scene::figures(ui, &diagnostics, &edited);
            ui.separator();
            picked.show(ui, &inspection);
        });
    });
    inspector.set_if_neq(shown);
    settings.set_if_neq(edited);
}

/// With a comma between thousands.
fn grouped(count: usize) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// A plot that stays put, and whose axes are powers of ten where `logarithmic` says so.
fn plot<'a>(name: &str, logarithmic: [bool; 2]) -> egui_plot::Plot<'a> {
    let label = |is_logarithmic: bool| {
        move |mark: egui_plot::GridMark, _: &std::ops::RangeInclusive<f64>| {
            if !is_logarithmic || mark.value.fract() != 0.0 {
                return String::new();
            }
            match mark.value as i32 {
                power @ 6.. => format!("{}M", 10f64.powi(power - 6)),
                power @ 3.. => format!("{}k", 10f64.powi(power - 3)),
                power @ -3.. => format!("{}", 10f64.powi(power)),
                power => format!("1e{power}"),
            }
        }
    };
    let decades = || egui_plot::uniform_grid_spacer(|_| [1.0, 1.0, 1.0]);
    let plot = egui_plot::Plot::new(name.to_owned())
        .height(110.0)
        .allow_drag(false)
        .allow_zoom(false)
        .allow_scroll(false)
        .allow_boxed_zoom(false)
        .show_x(false)
        .show_y(false)
        .show_axes(logarithmic)
        .show_grid(logarithmic)
        .y_axis_min_width(34.0)
        .x_axis_formatter(label(logarithmic[0]))
        .y_axis_formatter(label(logarithmic[1]));
    plot.x_grid_spacer(decades()).y_grid_spacer(decades())
}
