//! The panel for the whole scene: the settings, and a plot of the triangles drawn.

use super::{
    LodInspector,
    debug_views::level_color,
    widgets::{CURVE_COLOR, HIGHLIGHT_COLOR, fixed_plot, with_commas},
};
use crate::plugin::{components::LodSettings, diagnostics::LodDiagnosticsPlugin as Paths};
use bevy::{
    color::ColorToPacked,
    diagnostic::{DiagnosticPath, DiagnosticsStore},
};
use bevy_egui::egui::{self, Color32, Slider, SliderClamping, Ui};
use egui_plot::{HLine, Line};

fn latest(diagnostics: &DiagnosticsStore, path: &DiagnosticPath) -> f64 {
    let diagnostic = diagnostics.get(path);
    diagnostic
        .and_then(|diagnostic| diagnostic.value())
        .unwrap_or(0.0)
}

pub(super) fn controls(
    ui: &mut Ui,
    settings: &mut LodSettings,
    inspector: &mut LodInspector,
    diagnostics: &DiagnosticsStore,
) {
    let pixels = Slider::new(&mut settings.pixel_error, 0.0..=32.0).smallest_positive(0.1);
    let pixels = pixels.logarithmic(true).clamping(SliderClamping::Never);
    ui.add(pixels.text("pixel error"));
    ui.horizontal(|ui| {
        let drawn = latest(diagnostics, &Paths::TRIANGLES) as usize;
        let mut budget = settings.triangle_budget.unwrap_or(drawn);
        let mut is_on = settings.triangle_budget.is_some();
        let slider = Slider::new(&mut budget, 1000..=20_000_000).logarithmic(true);
        ui.add_enabled(is_on, slider.clamping(SliderClamping::Never));
        ui.checkbox(&mut is_on, "budget");
        settings.triangle_budget = is_on.then_some(budget);
    });
    ui.horizontal(|ui| {
        ui.checkbox(&mut settings.geomorph, "geomorph");
        ui.checkbox(&mut settings.frozen, "freeze");
        ui.checkbox(&mut inspector.tint, "tint");
        ui.checkbox(&mut inspector.wireframe, "wireframe");
    });
    ui.horizontal(|ui| {
        ui.checkbox(&mut settings.impostors, "impostors");
        ui.checkbox(&mut settings.size_culling, "size culling");
        if inspector.tint {
            ui.colored_label(Color32::WHITE, "■ impostor");
        }
    });
    if inspector.tint {
        ui.horizontal(|ui| {
            ui.label("Level");
            for level in 0..10 {
                let [red, green, blue, _] = level_color(level).to_srgba().to_u8_array();
                ui.colored_label(Color32::from_rgb(red, green, blue), format!("■{level}"));
            }
        });
    }
}

pub(super) fn statistics(ui: &mut Ui, diagnostics: &DiagnosticsStore, settings: &LodSettings) {
    let latest = |path| latest(diagnostics, &path);
    let (drawn, full) = (latest(Paths::TRIANGLES), latest(Paths::FULL_TRIANGLES));
    ui.horizontal(|ui| {
        ui.colored_label(CURVE_COLOR, with_commas(drawn as usize));
        let percent = 100.0 * drawn / full.max(1.0);
        ui.label(format!(
            "of {} triangles, {percent:.1}%",
            with_commas(full as usize)
        ));
    });
    let history = |path| -> Vec<[f64; 2]> {
        let Some(diagnostic) = diagnostics.get(&path) else {
            return Vec::new();
        };
        let values = diagnostic
            .values()
            .zip(-(diagnostic.history_len() as i32)..);
        let values = values.filter(|(value, _)| **value > 0.0);
        values
            .map(|(value, frame)| [f64::from(frame), value.log10()])
            .collect()
    };
    let plot = fixed_plot("triangles", [false, true]).include_y(full.max(1.0).log10().ceil());
    let plot = plot.include_y(drawn.max(1.0).log10().floor());
    plot.show(ui, |plot| {
        let full = Line::new("full detail", history(Paths::FULL_TRIANGLES));
        plot.line(full.color(Color32::GRAY));
        plot.line(Line::new("drawn", history(Paths::TRIANGLES)).color(CURVE_COLOR));
        if let Some(budget) = settings.triangle_budget {
            plot.hline(HLine::new("budget", (budget.max(1) as f64).log10()).color(HIGHLIGHT_COLOR));
        }
    });
    egui::Grid::new("figures").show(ui, |ui| {
        let megabytes = |path| format!("{:.1} MB", latest(path) / 1e6);
        let count = |path| with_commas(latest(path) as usize);
        for (name, value) in [
            (
                "Error in force",
                format!("{:.2} px", latest(Paths::PIXEL_ERROR)),
            ),
            ("Levels on the GPU", megabytes(Paths::LEVEL_BYTES)),
            ("Impostors", count(Paths::IMPOSTORS)),
            ("Atlases on the GPU", megabytes(Paths::ATLAS_BYTES)),
            ("Too small to see", count(Paths::CULLED)),
            ("Bakes under way", latest(Paths::BAKES).to_string()),
        ] {
            ui.label(name);
            ui.label(value);
            ui.end_row();
        }
    });
}
