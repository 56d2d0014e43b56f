//! Error against triangles as SVG: a grid of panels, on logarithmic axes.

use std::fmt::{self, Write};

/// The colours and dashes stay apart in grey, and for the colour-blind.
const STYLES: [(&str, &str); 4] = [
    ("#0072b2", "none"),
    ("#009e73", "8 3"),
    ("#d55e00", "2 3"),
    ("#cc79a7", "8 3 2 3"),
];

const COLUMNS: usize = 2;
const LEGEND_HEIGHT: f64 = 36.0;
const PANEL_WIDTH: f64 = 440.0;
const PANEL_HEIGHT: f64 = 290.0;
/// The edges of the area within a panel's axes.
const LEFT: f64 = 62.0;
const RIGHT: f64 = PANEL_WIDTH - 20.0;
const TOP: f64 = 30.0;
const BOTTOM: f64 = PANEL_HEIGHT - 46.0;

pub struct Panel {
    pub title: String,
    /// For each entry of the legend, points of triangles and error. Those with no error are left out.
    pub curves: Vec<Vec<[f64; 2]>>,
}

/// It draws the first four entries of `legend`. `unit` is that of the error.
pub fn svg(legend: &[&str], unit: &str, panels: &[Panel]) -> Result<String, fmt::Error> {
    let width = PANEL_WIDTH * COLUMNS as f64;
    let height = LEGEND_HEIGHT + PANEL_HEIGHT * panels.len().div_ceil(COLUMNS) as f64;
    let mut out = String::new();
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" text-anchor="middle">"#
    )?;
    writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
    for (place, (style, name)) in STYLES.iter().zip(legend).enumerate() {
        let x = LEFT + 190.0 * place as f64;
        line(&mut out, *style, &[[x, 20.0], [x + 36.0, 20.0]])?;
        text(&mut out, [x + 46.0, 24.0], r#" text-anchor="start""#, name)?;
    }
    for (index, Panel { title, curves }) in panels.iter().enumerate() {
        let x = PANEL_WIDTH * (index % COLUMNS) as f64;
        let y = LEGEND_HEIGHT + PANEL_HEIGHT * (index / COLUMNS) as f64;
        writeln!(out, r#"<g transform="translate({x} {y})">"#)?;
        text(
            &mut out,
            [(LEFT + RIGHT) / 2.0, 20.0],
            r#" font-weight="bold""#,
            title,
        )?;
        panel(&mut out, curves, unit)?;
        writeln!(out, "</g>")?;
    }
    writeln!(out, "</svg>")?;
    Ok(out)
}

fn panel(out: &mut String, curves: &[Vec<[f64; 2]>], unit: &str) -> fmt::Result {
    let with_error = |curve: &Vec<[f64; 2]>| {
        curve
            .iter()
            .copied()
            .filter(|point| point[1] > 0.0)
            .collect()
    };
    let curves: Vec<Vec<[f64; 2]>> = curves.iter().take(STYLES.len()).map(with_error).collect();
    let values = |axis: usize| curves.iter().flatten().map(move |point| point[axis]);
    let across = Axis::around(values(0), [LEFT, RIGHT]);
    let up = Axis::around(values(1), [BOTTOM, TOP]);
    for tick in across.ticks() {
        let x = across.place(tick);
        writeln!(out, r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#ddd"/>"##)?;
        text(out, [x, BOTTOM + 16.0], "", &label(tick))?;
    }
    for tick in up.ticks() {
        let y = up.place(tick);
        writeln!(out, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##)?;
        text(
            out,
            [LEFT - 6.0, y + 4.0],
            r#" text-anchor="end""#,
            &label(tick),
        )?;
    }
    writeln!(
        out,
        r##"<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="#444"/>"##
    )?;
    text(out, [(LEFT + RIGHT) / 2.0, BOTTOM + 34.0], "", "triangles")?;
    let sideways = r#" transform="rotate(-90)""#;
    text(out, [-(TOP + BOTTOM) / 2.0, 18.0], sideways, unit)?;
    for (curve, style) in curves.iter().zip(STYLES).rev() {
        let points = curve.iter().map(|&[x, y]| [across.place(x), up.place(y)]);
        line(out, style, &points.collect::<Vec<_>>())?;
    }
    Ok(())
}

/// A logarithmic axis.
struct Axis {
    low: f64,
    high: f64,
    ends: [f64; 2],
}

impl Axis {
    fn around(values: impl Iterator<Item = f64> + Clone, ends: [f64; 2]) -> Self {
        const MARGIN: f64 = 1.25;
        Self {
            low: values.clone().reduce(f64::min).unwrap_or(1.0) / MARGIN,
            high: values.reduce(f64::max).unwrap_or(1.0) * MARGIN,
            ends,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let share = (value / self.low).ln() / (self.high / self.low).ln();
        self.ends[0] + (self.ends[1] - self.ends[0]) * share
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        let is_crowded = self.high / self.low > 2000.0;
        let steps: &[f64] = if is_crowded { &[1.0] } else { &[1.0, 2.0, 5.0] };
        (self.low.log10().floor() as i32..=self.high.log10().floor() as i32)
            .flat_map(|power| steps.iter().map(move |step| step * 10f64.powi(power)))
            .filter(|tick| (self.low..=self.high).contains(tick))
    }
}

fn label(tick: f64) -> String {
    match tick {
        1e6.. => format!("{}M", tick / 1e6),
        1e3.. => format!("{}k", tick / 1e3),
        1e-3.. => format!("{}", tick as f32),
        _ => format!("{tick:.0e}"),
    }
}

fn line(out: &mut String, (color, dashes): (&str, &str), points: &[[f64; 2]]) -> fmt::Result {
    let path: Vec<_> = points
        .iter()
        .map(|[x, y]| format!("{x:.1},{y:.1}"))
        .collect();
    writeln!(
        out,
        r#"<polyline points="{}" fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}"/>"#,
        path.join(" ")
    )?;
    points.iter().try_for_each(|[x, y]| {
        writeln!(
            out,
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.5" fill="{color}"/>"#
        )
    })
}

fn text(out: &mut String, [x, y]: [f64; 2], attributes: &str, content: &str) -> fmt::Result {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    let content = content.replace('>', "&gt;").replace(char::is_control, " ");
    writeln!(
        out,
        r#"<text x="{x:.1}" y="{y:.1}"{attributes}>{content}</text>"#
    )
}
