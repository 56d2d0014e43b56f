//! The colors, number format and plot that both panels use.

use bevy_egui::egui::Color32;

pub(super) const CURVE_COLOR: Color32 = Color32::from_rgb(110, 200, 255);
pub(super) const HIGHLIGHT_COLOR: Color32 = Color32::from_rgb(255, 170, 70);

/// With a comma between thousands.
pub(super) fn with_commas(count: usize) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", with_commas(count / 1000), count % 1000),
    }
}

/// A plot that cannot be panned or zoomed. Its X and Y values are powers of ten where `logarithmic` says so.
pub(super) fn fixed_plot<'a>(name: &str, logarithmic: [bool; 2]) -> egui_plot::Plot<'a> {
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
