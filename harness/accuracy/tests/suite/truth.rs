//! What each operation really cost, found without the aligner: in an undamaged capture, edge `i`
//! is boundary `i`.

use std::collections::BTreeMap;

use eesmr_emulator::{Rail, Truth};
use eesmr_energy::Log;
use eesmr_spans::wire::Event;

#[derive(Debug, Clone, Copy)]
pub struct TrueInstance {
    pub start_s: f64,
    pub end_s: f64,
    pub energy_mj: f64,
}

/// By name, in order of their start.
pub type TrueInstances = BTreeMap<String, Vec<TrueInstance>>;

pub fn true_instances(log: &Log, truth: &Truth) -> TrueInstances {
    let [boundaries] = &log.boots[..] else { panic!("the board restarted") };
    assert_eq!(boundaries.len(), truth.edges_s.len(), "the undamaged run lost frames");
    let mut found = TrueInstances::new();
    let mut add = |name: &str, rail: Rail, start: usize, end: usize| {
        let Some(rail) = truth.rails.iter().find(|it| it.rail == rail) else { return };
        found.entry(name.into()).or_default().push(TrueInstance {
            start_s: truth.edges_s[start],
            end_s: truth.edges_s[end],
            energy_mj: 1e3 * rail.energy_j[start + 1..=end].iter().sum::<f64>(),
        });
    };
    let (mut open, mut radio_since) = (Vec::new(), 0);
    for (edge, boundary) in boundaries.iter().enumerate() {
        match boundary.event {
            Event::Enter => open.push(edge),
            Event::Exit { name, depth } => {
                let start = open.remove(depth.into());
                log.names.get(&name.0).inspect(|name| add(name, Rail::Mcu, start, edge));
            }
            Event::Radio { before } => {
                let name = [None, Some("radio_tx"), Some("radio_rx")][before as usize];
                name.inspect(|name| add(name, Rail::Radio, radio_since, edge));
                radio_since = edge;
            }
            _ => {}
        }
    }
    found.values_mut().for_each(|list| list.sort_by(|a, b| a.start_s.total_cmp(&b.start_s)));
    found
}
