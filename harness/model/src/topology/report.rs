//! All that is said about one topology.

use std::fmt;

use eesmr_experiment::Trial;
use eesmr_topology::{Degrees, Diameter, KCast, Tolerance, Topology};
use serde::Serialize;

#[derive(Serialize)]
pub struct Report {
    #[serde(skip)]
    pub topology: Topology,
    nodes: usize,
    /// The faults that it is asked to tolerate.
    pub faults: usize,
    pub tolerates_faults: bool,
    kcasts: usize,
    independent_kcasts: Vec<KCast>,
    degrees: Degrees,
    neighbour_bound: Option<usize>,
    kcast_bound: Option<usize>,
    pub tolerance: Tolerance,
    /// With no faults, one fault and so on, up to `faults` or as many as are tolerated.
    diameters: Vec<Diameter>,
    timings: Vec<Timing>,
    /// Why the boards cannot run this topology.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub no_timing: Option<String>,
}

/// Trials with the same timing appear once, under the first one's id.
#[derive(Serialize)]
struct Timing {
    trial: String,
    slot_s: f64,
    delta_s: f64,
}

impl Report {
    pub fn new(topology: Topology, faults: usize) -> Self {
        let (degrees, tolerance) = (topology.degrees(), topology.tolerance());
        Self {
            nodes: topology.nodes(),
            faults,
            tolerates_faults: tolerance.faults >= Some(faults),
            kcasts: topology.kcasts().len(),
            independent_kcasts: topology.independent_kcasts().into_iter().cloned().collect(),
            degrees,
            neighbour_bound: degrees.neighbour_bound(),
            kcast_bound: degrees.kcast_bound(),
            tolerance,
            diameters: (0..=faults).map_while(|faults| topology.diameter(faults).ok()).collect(),
            timings: Vec::new(),
            no_timing: None,
            topology,
        }
    }

    pub fn add_timing(&mut self, trial: &Trial) {
        let (slot_s, delta_s) =
            (f64::from(trial.schedule.slot_us) / 1e6, trial.delta().as_secs_f64());
        if self.timings.iter().all(|known| (known.slot_s, known.delta_s) != (slot_s, delta_s)) {
            self.timings.push(Timing { trial: trial.id.clone(), slot_s, delta_s });
        }
    }

    pub fn title(&self) -> String {
        match self.topology.ring_width() {
            Some(k) => format!("A ring of {} nodes, k = {k}", self.nodes),
            None => format!("A hypergraph of {} nodes", self.nodes),
        }
    }

    pub fn tolerated(&self) -> String {
        self.tolerance
            .faults
            .map_or("none: it is not connected".into(), |faults| faults.to_string())
    }

    /// The diameter at each number of faults where it grows.
    fn hops(&self) -> String {
        let mut steps: Vec<_> = self.diameters.iter().enumerate().collect();
        steps.dedup_by_key(|(_, diameter)| **diameter);
        let steps = steps.into_iter().map(|(faults, Diameter { hops, exact })| {
            format!("{}{hops} from f = {faults}", if *exact { "" } else { "at most " })
        });
        steps.collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.tolerates_faults { "tolerates" } else { "does NOT tolerate" };
        writeln!(f, "{}, {verdict} f = {}", self.title(), self.faults)?;
        let mut line = |label: &str, value: String| writeln!(f, "  {label:<27}{value}");
        let Degrees { in_neighbours, out_neighbours, in_kcasts, out_kcasts, min_k, max_k } =
            self.degrees;
        let sizes = if min_k == max_k { min_k.to_string() } else { format!("{min_k} to {max_k}") };
        let independent = self.independent_kcasts.len();
        let bound = |most: Option<usize>| most.map_or("no f".into(), |most| format!("f ≤ {most}"));

        line(
            "k-casts",
            format!("{}, of which {independent} independent; k = {sizes}", self.kcasts),
        )?;
        line("fewest neighbours", format!("d_in = {in_neighbours}, d_out = {out_neighbours}"))?;
        line("fewest k-casts", format!("D_in = {in_kcasts}, D_out = {out_kcasts}"))?;
        line("f < min(d_in, d_out)", format!("{} (necessary only)", bound(self.neighbour_bound)))?;
        line("f < k·min(D_in, D_out)", format!("{} (necessary only)", bound(self.kcast_bound)))?;
        line("faults tolerated, exactly", self.tolerated())?;
        let cut = self.tolerance.cut.map(|cut| cut.to_string());
        line("smallest cut", cut.unwrap_or("none: every node hears every other".into()))?;
        if !self.diameters.is_empty() {
            line("diameter in hops", self.hops())?;
        }
        for Timing { trial, slot_s, delta_s } in &self.timings {
            let trial = if self.timings.len() > 1 { format!(" ({trial})") } else { String::new() };
            line("Δ", format!("{delta_s:.1} s, with slots of {slot_s:.3} s{trial}"))?;
        }
        self.no_timing.iter().try_for_each(|cause| line("Δ", format!("none: {cause}")))
    }
}
