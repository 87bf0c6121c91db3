//! The nodes on a circle, with an arrow for each link and the smallest cut marked.

use std::f64::consts::TAU;

use super::report::Report;
use crate::svg::{document, text};

const NODE_RADIUS: f64 = 13.0;
const LINK: &str = "#9aa4ae";
const SOURCE: &str = "#0072b2";
const REMOVED: &str = "#d55e00";

pub fn draw(report: &Report) -> String {
    let (topology, cut) = (&report.topology, report.tolerance.cut);
    let nodes = topology.nodes();
    let radius = (nodes as f64 * 5.5).max(190.0);
    let (width, centre_y) = ((2.0 * radius + 60.0).max(620.0), radius + 60.0);
    let place = |node: usize| {
        let (sine, cosine) = (TAU * node as f64 / nodes as f64).sin_cos();
        (width / 2.0 + radius * sine, centre_y - radius * cosine)
    };
    // One node's links stand out, since in a dense drawing the rest are only a texture.
    let source = cut.map_or(0, |cut| cut.from);

    let mut body = Vec::new();
    for from in (0..nodes).filter(|&node| node != source).chain([source]) {
        let colour = if from == source { SOURCE } else { LINK };
        let receivers = topology.out_neighbours(from).iter();
        body.extend(receivers.map(|to| arrow(place(from), place(to), colour)));
    }
    for node in 0..nodes {
        let (fill, ink, outline) = match cut {
            _ if node == source => (SOURCE, "#fff", 1),
            Some(cut) if cut.removed.contains(node) => (REMOVED, "#fff", 1),
            Some(cut) if cut.to == node => ("#fff", "#000", 4),
            _ => ("#fff", "#000", 1),
        };
        let (x, y) = place(node);
        body.push(format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{NODE_RADIUS}\" fill=\"{fill}\" \
             stroke=\"#222\" stroke-width=\"{outline}\"/><g fill=\"{ink}\">{}</g>",
            text(x, y, &node.to_string())
        ));
    }

    let mut captions =
        vec![format!("Arrows go from sender to receiver; node {source}'s are blue.")];
    captions.extend(cut.map(|cut| {
        let without = if cut.removed.is_empty() { "" } else { " without the orange nodes" };
        format!("Node {} cannot reach node {} (bold){without}.", cut.from, cut.to)
    }));
    let foot = centre_y + radius + 35.0;
    body.extend(
        (0..).zip(&captions).map(|(row, line)| text(width / 2.0, foot + f64::from(row * 18), line)),
    );
    let title = format!("{}. Faults tolerated: {}", report.title(), report.tolerated());
    document(width, foot + 40.0, &title, &body)
}

/// From the rim of one node to the rim of another.
fn arrow(from: (f64, f64), to: (f64, f64), colour: &str) -> String {
    let (dx, dy) = (to.0 - from.0, to.1 - from.1);
    let (tip, degrees) = (dx.hypot(dy) - NODE_RADIUS - 1.0, dy.atan2(dx).to_degrees());
    format!(
        "<path d=\"M{NODE_RADIUS} 0H{tip:.1}l-8 -3v6l8 -3\" fill=\"{colour}\" stroke=\"{colour}\" \
         transform=\"translate({:.1} {:.1}) rotate({degrees:.2})\"/>",
        from.0, from.1
    )
}
