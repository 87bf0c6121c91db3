//! A figure as SVG.

use plotters::prelude::*;

use crate::axis::Axis;
use crate::legend::{self, Area, CHARACTER_PX, FONT, ROW_PX, plain, text};
use crate::{Estimate, Figure, Line, Panel, Point};

const MARGIN_PX: i32 = 16;
const BAR_PX: i32 = 12;
const LONGEST_CATEGORY: usize = 28;
/// More on one line would hide it.
const MOST_MARKERS: usize = 40;

#[derive(Clone, Copy)]
struct Size {
    width_px: i32,
    /// For the title and subtitle.
    head_px: i32,
    panel_px: i32,
}

impl Figure {
    pub fn svg(&self) -> String {
        let panel_px = match self.categories.len() as i32 {
            0 => 360,
            rows if self.has_bars() => 90 + rows * (BAR_PX * self.lines.len() as i32 + 12),
            rows => 90 + rows * 24,
        };
        self.draw(Size { width_px: 980, head_px: 58, panel_px }, &self.lines)
    }

    /// For one panel in a page's grid, where a caption gives the title.
    pub fn small_svg(&self) -> String {
        let named = if self.lines.len() > 1 { &self.lines[..] } else { &[] };
        self.draw(Size { width_px: 560, head_px: 0, panel_px: 320 }, named)
    }

    fn draw(&self, size: Size, named: &[Line]) -> String {
        let inner_px = size.width_px - 2 * MARGIN_PX;
        let entries = legend::layout(named, inner_px);
        let notes = legend::wrap(&self.notes.join(" "), inner_px);
        let legend_y = size.head_px + size.panel_px + 14;
        let notes_y = legend_y + entries.last().map_or(0, |last| last.1 + ROW_PX) + 6;
        let whole = (size.width_px as u32, (notes_y + notes.len() as i32 * ROW_PX) as u32);

        let mut svg = String::new();
        let draw = |area: Area<'_>| {
            area.fill(&WHITE).ok()?;
            if size.head_px > 0 {
                text(&area, &plain(&self.title, 90), bold(22), (MARGIN_PX, 20))?;
                text(&area, &plain(&self.subtitle, 130), FONT.into(), (MARGIN_PX, 44))?;
            }
            self.draw_panels(&area, size)?;
            for (line, (x, y)) in named.iter().zip(entries) {
                legend::draw_entry(&area, line, (MARGIN_PX + x, legend_y + y), self.has_bars())?;
            }
            for (row, note) in (0..).zip(&notes) {
                let grey = ("sans-serif", 16).into_font().color(&RGBColor(80, 80, 80));
                text(&area, note, grey, (MARGIN_PX, notes_y + row * ROW_PX))?;
            }
            area.present().ok()
        };
        // Drawing into a string cannot fail.
        draw(SVGBackend::with_string(&mut svg, whole).into_drawing_area());
        svg
    }

    /// A bar's length means nothing on a logarithmic axis.
    fn has_bars(&self) -> bool {
        !self.categories.is_empty() && !self.y.log
    }

    fn draw_panels(&self, area: &Area<'_>, size: Size) -> Option<()> {
        if self.panels.is_empty() {
            return text(area, "No passed trial has these figures.", FONT.into(), (MARGIN_PX, 120));
        }
        // Only the first panel names the categories.
        let longest =
            self.categories.iter().map(|name| name.chars().count().min(LONGEST_CATEGORY + 1)).max();
        let names_px = (longest.unwrap_or(0) * CHARACTER_PX) as i32;
        let width = (size.width_px - names_px) / self.panels.len() as i32;
        for (index, panel) in (0..).zip(&self.panels) {
            let extra = if index == 0 { names_px } else { 0 };
            let frame = area.clone().shrink(
                (names_px - extra + index * width, size.head_px),
                (width + extra, size.panel_px),
            );
            self.draw_panel(area, &frame, panel, extra)?;
        }
        Some(())
    }

    fn draw_panel(
        &self,
        area: &Area<'_>,
        frame: &Area<'_>,
        panel: &Panel,
        names_px: i32,
    ) -> Option<()> {
        let ends = panel.points.iter().flat_map(|point| [point.y.low, point.y.value, point.y.high]);
        // At least 2% of a zoomed axis shows, or the last digit's noise would fill it.
        let room = if self.is_zoomed { [0.99, 1.01] } else { [0.0, 1.0] };
        let ends = ends.flat_map(|value| room.map(|factor| factor * value));
        let values = Axis::around(ends, self.y.log);
        let (base, is_log) = (if values.log { values.start } else { 0.0 }, values.log);
        let sideways = !self.categories.is_empty();
        let (across, up, label_px) = if sideways {
            let names = self.categories.iter().map(|name| {
                if names_px > 0 { plain(name, LONGEST_CATEGORY) } else { String::new() }
            });
            (values, Axis::of_names(names.collect()), names_px + 18)
        } else {
            (Axis::around(panel.points.iter().map(|point| point.x), self.x.log), values, 92)
        };
        let (x_label, y_label) =
            if sideways { (&*self.y.label, "") } else { (&*self.x.label, &*self.y.label) };
        let mut builder = ChartBuilder::on(frame);
        builder
            .margin(8)
            .margin_top(28)
            .margin_right(36)
            .x_label_area_size(48)
            .y_label_area_size(label_px);
        let mut chart = builder.build_cartesian_2d(across, up).ok()?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(plain(x_label, 70))
            .y_desc(plain(y_label, 60))
            .label_style(FONT)
            .bold_line_style(BLACK.mix(0.1));
        mesh.draw().ok()?;
        let left = chart.plotting_area().get_pixel_range().0.start;
        text(area, &plain(&panel.source, 50), bold(18), (left, frame.get_base_pixel().1 + 14))?;

        let pixel = |point: &Point, value: f64| match sideways {
            true => {
                let (x, y) = chart.backend_coord(&(value, point.x));
                let offset = BAR_PX * (2 * point.line as i32 + 1 - self.lines.len() as i32) / 2;
                (x, if self.has_bars() { y + offset } else { y })
            }
            false => chart.backend_coord(&(point.x, value)),
        };
        let is_visible = |point: &&Point| !is_log || point.y.value > 0.0;
        for (index, line) in self.lines.iter().enumerate() {
            let points = || panel.points.iter().filter(|point| point.line == index);
            let centres: Vec<_> =
                points().filter(is_visible).map(|it| pixel(it, it.y.value)).collect();
            if self.has_bars() {
                for (point, (x, y)) in points().zip(centres) {
                    let corners =
                        [(pixel(point, base).0, y - BAR_PX / 2 + 1), (x, y + BAR_PX / 2 - 1)];
                    area.draw(&Rectangle::new(corners, line.colour().filled())).ok()?;
                }
            } else {
                let mut marked =
                    centres.iter().filter(|_| sideways || centres.len() <= MOST_MARKERS);
                marked.try_for_each(|&centre| line.draw_marker(area, centre))?;
                if !sideways {
                    line.draw_path(area, centres)?;
                }
            }
            let colour = if self.has_bars() { BLACK } else { line.colour() };
            for point in points().filter(|point| point.y.high > point.y.low) {
                let Estimate { low, high, .. } = point.y;
                error_bar(area, [pixel(point, low), pixel(point, high)], sideways, colour)?;
            }
        }
        let rows = chart.plotting_area().get_pixel_range().1;
        for (at, label) in &self.marks {
            let x = chart.backend_coord(&(*at, base)).0;
            area.draw(&PathElement::new([(x, rows.start), (x, rows.end)], RED)).ok()?;
            let style = FONT.into_font().transform(FontTransform::Rotate90).color(&RED);
            text(area, &plain(label, 20), style, (x - 9, rows.start))?;
        }
        Some(())
    }
}

fn error_bar(
    area: &Area<'_>,
    ends: [(i32, i32); 2],
    sideways: bool,
    colour: RGBColor,
) -> Option<()> {
    let (dx, dy) = if sideways { (0, 3) } else { (4, 0) };
    let cap = |(x, y): (i32, i32)| [(x, y), (x - dx, y - dy), (x + dx, y + dy), (x, y)];
    area.draw(&PathElement::new(ends.map(cap).concat(), colour)).ok()
}

fn bold(size: u32) -> TextStyle<'static> {
    ("sans-serif", size, FontStyle::Bold).into()
}
