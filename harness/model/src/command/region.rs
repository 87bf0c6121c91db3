//! The feasible region: where a protocol costs less than asking a trusted node.

use std::collections::BTreeSet;
use std::path::Path;

use super::table::{Table, row, three_digits};
use super::{KCAST, Model, given_or};
use crate::svg::{document, text};
use crate::{Error, Protocol, System};

const NODES: [u32; 8] = [3, 5, 7, 9, 13, 17, 25, 33];
const BLOCK_BYTES: [u32; 8] = [16, 64, 128, 256, 512, 1024, 2048, 4096];
const CELL: (f64, f64) = (46.0, 26.0);
/// Around a panel's cells: to the left, and above and below together.
const MARGIN: (f64, f64) = (80.0, 85.0);

/// One protocol and pair of media: for each system, its energy over the trusted node's.
struct Panel {
    title: String,
    ratios: Vec<(System, f64)>,
}

pub(super) fn study(model: &Model<'_>, svg: Option<&Path>) -> Result<Table, Error> {
    let args = model.args;
    let can_have = |&nodes: &u32| System::ring(nodes, args.faults, args.k).is_ok();
    let nodes: Vec<u32> = NODES.into_iter().filter(can_have).collect();
    let systems = model.systems_or(given_or(&nodes, &NODES), &BLOCK_BYTES)?;
    let media = args.medium.as_deref().map_or(vec![KCAST, "wifi"], |name| vec![name]);
    let trusted = args.trusted_medium.as_deref().map_or(vec!["4g", "wifi"], |name| vec![name]);
    let pairs = media.iter().flat_map(|&medium| trusted.iter().map(move |&other| (medium, other)));

    let (mut table, mut panels) = (Table::default(), Vec::new());
    for &protocol in given_or(&args.protocol, &[Protocol::Eesmr]) {
        for (medium, trusted_medium) in pairs.clone() {
            let prices = model.prices_on(medium, trusted_medium);
            let mut ratios = Vec::new();
            for system in &systems {
                let best_mj = prices.energy(system, protocol)?.best_mj;
                let trusted_mj = prices.energy(system, Protocol::TrustedNode)?.best_mj;
                let row = row! {
                    medium: medium,
                    trusted_medium: trusted_medium,
                    best_mj: best_mj,
                    trusted_mj: trusted_mj,
                    difference_mj: best_mj - trusted_mj,
                    feasible: best_mj <= trusted_mj,
                };
                table.push(system, protocol, row);
                ratios.push((*system, best_mj / trusted_mj));
            }
            let title = format!("{protocol} on {medium}, trusted node on {trusted_medium}");
            panels.push(Panel { title, ratios });
        }
    }
    table.note_protocol(Protocol::TrustedNode);
    table.note(
        "A correct node's mean for one block under a correct leader, without idle listening.",
    );
    if let Some(path) = svg {
        eesmr_results::file::write(path, draw(&panels, &systems, &model.source()).as_bytes())?;
    }
    Ok(table)
}

fn draw(panels: &[Panel], systems: &[System], source: &str) -> String {
    let axis = |value: fn(&System) -> u32| {
        Vec::from_iter(systems.iter().map(value).collect::<BTreeSet<_>>())
    };
    let (sizes, nodes) = (axis(|system| system.block_bytes), axis(|system| system.nodes));
    let panel_width = (sizes.len() as f64 * CELL.0 + MARGIN.0).max(380.0);
    let panel_height = nodes.len() as f64 * CELL.1 + MARGIN.1;
    let width = 2.0 * panel_width + 20.0;
    let scheme = systems.first().map(|system| system.scheme).unwrap_or_default();

    let mut body = vec![
        text(
            width / 2.0,
            42.0,
            "Blue, below 1: the protocol is cheaper. Orange: the trusted node is.",
        ),
        text(width / 2.0, 60.0, &format!("{source}. Signatures: {scheme}.")),
    ];
    for (index, panel) in panels.iter().enumerate() {
        let x = MARGIN.0 + (index % 2) as f64 * panel_width;
        let y = 105.0 + (index / 2) as f64 * panel_height;
        let cells = draw_panel(panel, &sizes, &nodes).join("\n");
        body.push(format!("<g transform=\"translate({x} {y})\">\n{cells}\n</g>"));
    }
    let height = 80.0 + panels.len().div_ceil(2) as f64 * panel_height;
    document(width, height, "Energy per block, as a multiple of the trusted-node baseline's", &body)
}

fn draw_panel(panel: &Panel, sizes: &[u32], nodes: &[u32]) -> Vec<String> {
    let (width, height) = (sizes.len() as f64 * CELL.0, nodes.len() as f64 * CELL.1);
    let middle = |axis: &[u32], value| axis.partition_point(|&other| other < value) as f64 + 0.5;
    let x = |bytes| middle(sizes, bytes) * CELL.0;
    let y = |count| height - middle(nodes, count) * CELL.1;

    let mut parts = vec![
        format!(
            "<g font-weight=\"bold\" text-anchor=\"start\">{}</g>",
            text(0.0, -14.0, &panel.title)
        ),
        text(width / 2.0, height + 32.0, "block size (bytes)"),
        format!("<g transform=\"rotate(-90)\">{}</g>", text(-height / 2.0, -48.0, "nodes")),
    ];
    parts.extend(sizes.iter().map(|&bytes| text(x(bytes), height + 13.0, &bytes.to_string())));
    parts.extend(nodes.iter().map(|&count| text(-20.0, y(count), &count.to_string())));
    for (system, ratio) in panel.ratios.iter().filter(|(_, ratio)| ratio.is_finite()) {
        let (x, y) = (x(system.block_bytes), y(system.nodes));
        let colour = if *ratio <= 1.0 { "#0072b2" } else { "#d55e00" };
        let opacity = (0.15 + 0.3 * ratio.log10().abs()).min(0.65);
        let (left, top) = (x - CELL.0 / 2.0, y - CELL.1 / 2.0);
        parts.push(format!(
            "<rect x=\"{left}\" y=\"{top}\" width=\"{}\" height=\"{}\" fill=\"{colour}\" \
             fill-opacity=\"{opacity:.2}\" stroke=\"#fff\"/>{}",
            CELL.0,
            CELL.1,
            text(x, y, &three_digits(*ratio))
        ));
    }
    parts
}
