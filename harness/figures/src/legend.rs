//! Text, markers and the legend, in pixels.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Line;

pub(crate) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// The SVG backend draws a font at 0.8 of its size.
pub(crate) const FONT: (&str, u32) = ("sans-serif", 17);
/// The mean width of a character of that font, at most.
pub(crate) const CHARACTER_PX: usize = 8;
pub(crate) const ROW_PX: i32 = 20;
const SAMPLE_PX: i32 = 36;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [(u8, u8, u8); 7] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (0, 0, 0),
];

impl Line {
    pub(crate) fn colour(&self) -> RGBColor {
        let (red, green, blue) = COLOURS[self.style % COLOURS.len()];
        RGBColor(red, green, blue)
    }

    pub(crate) fn draw_path(&self, area: &Area<'_>, path: Vec<(i32, i32)>) -> Option<()> {
        let stroke = self.colour().stroke_width(2);
        match self.dashed {
            true => area.draw(&DashedPathElement::new(path, 6, 5, stroke)).ok(),
            false => area.draw(&PathElement::new(path, stroke)).ok(),
        }
    }

    /// Markers are hollow and differ in shape, so that lines which coincide can both be seen.
    pub(crate) fn draw_marker(&self, area: &Area<'_>, (x, y): (i32, i32)) -> Option<()> {
        let stroke = self.colour().stroke_width(2);
        let corners: &[(i32, i32)] = match self.style % 4 {
            0 => return area.draw(&Circle::new((x, y), 4, stroke)).ok(),
            1 => &[(-5, -5), (5, -5), (5, 5), (-5, 5)],
            2 => &[(0, -7), (6, 4), (-6, 4)],
            _ => &[(0, -7), (7, 0), (0, 7), (-7, 0)],
        };
        let path = corners.iter().chain(&corners[..2]).map(|(dx, dy)| (x + dx, y + dy));
        area.draw(&PathElement::new(path.collect::<Vec<_>>(), stroke)).ok()
    }
}

/// Where each entry goes, from the legend's corner, in rows of at most this width.
pub(crate) fn layout(lines: &[Line], width: i32) -> Vec<(i32, i32)> {
    let longest =
        lines.iter().map(|line| plain(&line.name, 100).chars().count()).max().unwrap_or(0);
    let entry_px = SAMPLE_PX + 24 + (longest * CHARACTER_PX) as i32;
    let columns = (width / entry_px).max(1);
    (0..lines.len() as i32)
        .map(|index| (index % columns * entry_px, index / columns * ROW_PX))
        .collect()
}

pub(crate) fn draw_entry(
    area: &Area<'_>,
    line: &Line,
    (x, y): (i32, i32),
    as_bar: bool,
) -> Option<()> {
    if as_bar {
        area.draw(&Rectangle::new(
            [(x + 12, y - 5), (x + SAMPLE_PX, y + 5)],
            line.colour().filled(),
        ))
        .ok()?;
    } else {
        line.draw_path(area, vec![(x, y), (x + SAMPLE_PX, y)])?;
        line.draw_marker(area, (x + SAMPLE_PX / 2, y))?;
    }
    text(area, &plain(&line.name, 100), FONT.into(), (x + SAMPLE_PX + 8, y))
}

pub(crate) fn text(
    area: &Area<'_>,
    text: &str,
    style: TextStyle<'_>,
    at: (i32, i32),
) -> Option<()> {
    area.draw_text(text, &style.pos(Pos::new(HPos::Left, VPos::Center)), at).ok()
}

/// Users' text, cut to a length, and without the characters that XML forbids. The backend
/// escapes the rest.
pub(crate) fn plain(text: &str, most: usize) -> String {
    let is_legal = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let kept = text.chars().take(most).map(|c| if is_legal(c) { c } else { ' ' });
    kept.chain((text.chars().count() > most).then_some('…')).collect()
}

/// Breaks text into rows between its words.
pub(crate) fn wrap(text: &str, width: i32) -> Vec<String> {
    let mut rows: Vec<String> = Vec::new();
    for word in plain(text, 2000).split_whitespace() {
        match rows.last_mut() {
            Some(row) if (row.len() + word.len()) * (CHARACTER_PX - 1) < width as usize => {
                row.extend([" ", word])
            }
            _ => rows.push(word.into()),
        }
    }
    rows
}
