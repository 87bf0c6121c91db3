//! Line charts with error bars, as SVG.

use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [(u8, u8, u8); 6] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233)];
const FONT: (&str, u32) = ("sans-serif", 15);

#[derive(Debug, Default)]
pub(crate) struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<Series>,
    /// Labelled vertical lines.
    pub marks: Vec<(f64, String)>,
    /// Whether the y axis starts at zero.
    pub from_zero: bool,
}

#[derive(Debug)]
pub(crate) struct Series {
    pub name: String,
    /// x, y, and half the width of y's interval.
    pub points: Vec<(f64, f64, f64)>,
}

impl Chart {
    pub fn figure(&self) -> Markup {
        let mut svg = String::new();
        let drawn = self.draw(&SVGBackend::with_string(&mut svg, (560, 320)).into_drawing_area());
        html! { @if drawn.is_some() { figure {
            figcaption { (self.title) }
            (PreEscaped(svg))
            @if self.series.len() > 1 { ul.legend { @for (series, (r, g, b)) in self.series.iter().zip(COLOURS.iter().cycle()) {
                li { i style=(format!("background:rgb({r},{g},{b})")) {} (series.name) }
            } } }
        } } }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Option<()> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x_range = padded(points().map(|point| point.0))?;
        let extremes = points().flat_map(|&(_, y, half)| [y - half, y + half]);
        let y_range = padded(extremes.chain(self.from_zero.then_some(0.0)))?;
        area.fill(&WHITE).ok()?;
        let mut frame = ChartBuilder::on(area);
        frame.margin(12).x_label_area_size(44).y_label_area_size(76);
        let mut chart = frame.build_cartesian_2d(x_range, y_range.clone()).ok()?;
        let tick = |value: &f64| format!("{}", *value as f32);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .label_style(FONT)
            .light_line_style(TRANSPARENT);
        mesh.x_labels(7)
            .y_labels(7)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .draw()
            .ok()?;

        for (series, &(r, g, b)) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let (colour, points) = (RGBColor(r, g, b), series.points.iter());
            chart
                .draw_series(LineSeries::new(
                    points.clone().map(|it| (it.0, it.1)),
                    colour.stroke_width(2),
                ))
                .ok()?;
            let bar = |&(x, y, half): &(f64, f64, f64)| {
                ErrorBar::new_vertical(x, y - half, y, y + half, colour.filled(), 6)
            };
            chart.draw_series(points.map(bar)).ok()?;
        }
        for (x, label) in &self.marks {
            chart
                .draw_series(LineSeries::new([(*x, y_range.start), (*x, y_range.end)], RED))
                .ok()?;
            let style = FONT.into_font().transform(FontTransform::Rotate90).color(&RED);
            chart.draw_series([Text::new(label.clone(), (*x, y_range.end), style)]).ok()?;
        }
        area.present().ok()
    }
}

/// `None` for no values, or ones too wild to draw.
fn padded(values: impl Iterator<Item = f64>) -> Option<std::ops::Range<f64>> {
    let (least, most) =
        values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    let margin = (0.05 * (most - least)).max(0.01 * most.abs()).max(1e-9);
    let start = if least == 0.0 { 0.0 } else { least - margin };
    (least.abs() < 1e15 && most.abs() < 1e15).then_some(start..most + margin)
}
