//! The part of the window that is about the whole scene.

use super::{LodInspector, debug_views::level_color, grouped, plot};
use crate::plugin::runtime::{LodDiagnosticsPlugin as Measures, LodSettings};
use bevy::{
    color::ColorToPacked,
    diagnostic::{DiagnosticPath, DiagnosticsStore},
};
use bevy_egui::egui::{self, Color32, Slider, SliderClamping, Ui};
use egui_plot::{HLine, Line};

pub(super) const DRAWN: Color32 = Color32::from_rgb(110, 200, 255);
pub(super) const MARK: Color32 = Color32::from_rgb(255, 170, 70);

fn latest(diagnostics: &DiagnosticsStore, path: &DiagnosticPath) -> f64 {
    let diagnostic = diagnostics.get(path);
    diagnostic.and_then(|it| it.value()).unwrap_or(0.0)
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
        let drawn = latest(diagnostics, &Measures::TRIANGLES) as usize;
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

pub(super) fn figures(ui: &mut Ui, diagnostics: &DiagnosticsStore, settings: &LodSettings) {
    let latest = |path| latest(diagnostics, &path);
    let (drawn, full) = (
        latest(Measures::TRIANGLES),
        latest(Measures::FULL_TRIANGLES),
    );
    ui.horizontal(|ui| {
        ui.colored_label(DRAWN, grouped(drawn as usize));
        let share = 100.0 * drawn / full.max(1.0);
        ui.label(format!(
            "of {} triangles, {share:.1}%",
            grouped(full as usize)
        ));
    });
    let history = |path| -> Vec<[f64; 2]> {
        let Some(diagnostic) = diagnostics.get(&path) else {
            return Vec::new();
        };
        let values = (diagnostic.values()).zip(-(diagnostic.history_len() as i32)..);
        let values = values.filter(|(value, _)| **value > 0.0);
        values
            .map(|(value, frame)| [f64::from(frame), value.log10()])
            .collect()
    };
    let frame = plot("triangles", [false, true]).include_y(full.max(1.0).log10().ceil());
    let frame = frame.include_y(drawn.max(1.0).log10().floor());
    frame.show(ui, |plot| {
        let full = Line::new("full detail", history(Measures::FULL_TRIANGLES));
        plot.line(full.color(Color32::GRAY));
        plot.line(Line::new("drawn", history(Measures::TRIANGLES)).color(DRAWN));
        if let Some(budget) = settings.triangle_budget {
            plot.hline(HLine::new("budget", (budget.max(1) as f64).log10()).color(MARK));
        }
    });
    egui::Grid::new("figures").show(ui, |ui| {
        let megabytes = latest(Measures::LEVEL_BYTES) / 1e6;
        for (name, value) in [
            (
                "Error in force",
                format!("{:.2} px", latest(Measures::PIXEL_ERROR)),
            ),
            ("Levels on the GPU", format!("{megabytes:.1} MB")),
            ("Bakes under way", latest(Measures::BAKES).to_string()),
        ] {
            ui.label(name);
            ui.label(value);
            ui.end_row();
        }
    });
}
