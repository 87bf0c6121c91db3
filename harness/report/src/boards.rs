//! What the page's viewer draws of each board, cut down to keep the page small.
//!
//! Times are whole microseconds from the first slot, and currents whole microamperes.

use eesmr_analysis::{Analyzer, Capture, NodeData};
use eesmr_control::Event;
use eesmr_energy::{Calibration, Cut, Energy, Instance, Line, RailTrace};
use eesmr_results::{FileError, Results, Status, Trial};
use rayon::prelude::*;
use serde::Serialize;

/// Shared by all the boards on a page. An item (span, bin, line) takes about 40 bytes.
const PAGE_ITEMS: usize = 150_000;
const LEAST_BOARD_ITEMS: usize = 1_500;

pub(crate) struct TrialBoards {
    pub id: String,
    pub nodes: Vec<BoardView>,
}

#[derive(Serialize)]
pub(crate) struct BoardView {
    role: String,
    /// Time, text, and whether it belongs on the protocol's timeline.
    log: Vec<(i64, String, bool)>,
    rails: Vec<RailView>,
    operations: Vec<OperationView>,
    /// Log lines and spans that the page has no room for.
    left_out: usize,
}

#[derive(Serialize)]
struct RailView {
    name: String,
    /// Start, least, mean and most.
    bins: Vec<[i64; 4]>,
    /// Start and mean, from one shown span's edge to the next.
    steps: Vec<[i64; 2]>,
    /// Time and current.
    samples: Vec<[i64; 2]>,
}

#[derive(Serialize)]
struct OperationView {
    name: String,
    on_radio: bool,
    rough: bool,
    /// Start, duration, depth and nanojoules.
    instances: Vec<[i64; 4]>,
}

/// Failed trials first, then each first repeat, for as many boards as fit.
pub(crate) fn collect(
    results: &Results,
    analyzer: &Analyzer,
) -> Result<Vec<TrialBoards>, FileError> {
    let is_there = |trial: &&Trial| {
        analyzer.run.manifest.trials.contains(&trial.id)
            && analyzer.run.trial(&trial.id).is_finished()
    };
    let is_wanted = |trial: &&Trial| trial.repeat == 0 || trial.status != Status::Passed;
    let mut trials: Vec<&Trial> =
        results.trials.iter().filter(is_wanted).filter(is_there).collect();
    trials.sort_by_key(|trial| trial.status == Status::Passed);
    let mut boards = 0;
    trials.retain(|trial| {
        let fits = (boards + trial.nodes.len()) * LEAST_BOARD_ITEMS <= PAGE_ITEMS;
        boards += if fits { trial.nodes.len() } else { 0 };
        fits
    });
    let items = PAGE_ITEMS / boards.max(15);
    let view = |trial: &Trial| {
        let folder = analyzer.run.trial(&trial.id);
        let record = folder.record()?;
        let view = |node: usize, data: &NodeData| board(&record.nodes[node].role, data, items);
        Ok(TrialBoards { id: trial.id.clone(), nodes: analyzer.each_node(&folder, &record, view)? })
    };
    trials.into_par_iter().map(view).collect()
}

fn micro(value: f64) -> i64 {
    (value * 1e6).round() as i64
}

fn board(role: &str, data: &NodeData, items: usize) -> BoardView {
    let measured =
        data.capture.as_ref().and_then(|capture| Some((capture, capture.energy.as_ref().ok()?)));
    let time_s = |line: &Line| {
        let on_meter =
            measured.and_then(|(_, energy)| energy.clock.meter_s(line.boot, line.time_us));
        on_meter.unwrap_or(line.time_us as f64 / 1e6)
    };
    let event = |line: &Line| Event::parse(&line.text).ok().flatten();
    let start = data.log.lines.iter().find(|line| matches!(event(line), Some(Event::Start { .. })));
    let zero_s = start.map_or(0.0, time_s);

    let is_milestone = |line: &Line| {
        use Event::{Acted, Blame, Commit, Equivocation, Propose, Tricked, View};
        matches!(
            event(line),
            Some(
                Propose { .. }
                    | Commit { .. }
                    | Blame { .. }
                    | View { .. }
                    | Equivocation { .. }
                    | Acted { .. }
                    | Tricked { .. }
            )
        )
    };
    let lines =
        data.log.lines.iter().filter(|line| !matches!(event(line), Some(Event::Count { .. })));
    let mut log: Vec<_> = lines
        .map(|line| {
            (
                micro(time_s(line) - zero_s),
                line.text.chars().take(200).collect(),
                is_milestone(line),
            )
        })
        .collect();
    let left_out = log.len().saturating_sub(items / 5);
    log.sort_by_key(|&(_, _, milestone)| !milestone);
    log.truncate(items / 5);
    log.shrink_to_fit();
    log.sort_by_key(|&(time_us, ..)| time_us);

    let mut view =
        BoardView { role: role.into(), log, rails: vec![], operations: vec![], left_out };
    if let Some((capture, energy)) = measured {
        view.add_energy(capture, energy, zero_s, items);
    }
    view
}

impl BoardView {
    fn add_energy(&mut self, capture: &Capture, energy: &Energy, zero_s: f64, items: usize) {
        // The rarest go first, so that what they leave of their share goes to the rest.
        let mut operations: Vec<_> = energy.operations.iter().collect();
        operations.sort_by_key(|(_, operation)| operation.instances.len());
        let mut room = items / 2;
        let mut shown: Vec<(Cut, &Instance)> = Vec::new();
        for (index, (name, operation)) in operations.iter().enumerate() {
            let kept = &operation.instances
                [..operation.instances.len().min(room / (operations.len() - index))];
            room -= kept.len();
            self.left_out += operation.instances.len() - kept.len();
            shown.extend(kept.iter().map(|instance| (operation.cut, instance)));
            let numbers = |it: &Instance| {
                [
                    micro(it.start_s - zero_s),
                    micro(it.end_s - it.start_s),
                    it.depth as i64,
                    micro(it.total_mj),
                ]
            };
            self.operations.push(OperationView {
                name: (*name).clone(),
                on_radio: operation.cut == Cut::Radio,
                rough: operation.too_short,
                instances: kept.iter().map(numbers).collect(),
            });
        }
        for (rail, trace) in capture.rails.iter().zip(&capture.trace.rails) {
            let own = shown.iter().filter(|(cut, _)| *cut == rail.cut);
            let mut edges: Vec<usize> =
                own.flat_map(|(_, it)| [it.start_edge, it.end_edge]).collect();
            edges.sort_unstable();
            let reading = Reading { trace, calibration: &rail.calibration, zero_s };
            self.rails.push(RailView {
                name: rail.name.clone(),
                bins: reading.bins(items / 10),
                steps: reading.steps(&capture.trace.edges_s, &edges),
                samples: reading.samples(&edges, items / 4),
            });
        }
    }
}

struct Reading<'a> {
    trace: &'a RailTrace,
    calibration: &'a Calibration,
    zero_s: f64,
}

impl Reading<'_> {
    fn microamperes(&self, volts: f32) -> i64 {
        micro(self.calibration.current_a(volts.into()))
    }

    fn bins(&self, most: usize) -> Vec<[i64; 4]> {
        let bins = &self.trace.overview.bins;
        let joined = bins.chunks(bins.len().div_ceil(most).max(1)).map(|bins| {
            let least = bins.iter().map(|bin| bin.min).fold(f32::INFINITY, f32::min);
            let mean = bins.iter().map(|bin| bin.mean).sum::<f32>() / bins.len() as f32;
            let most = bins.iter().map(|bin| bin.max).fold(f32::NEG_INFINITY, f32::max);
            let [least, mean, most] = [least, mean, most].map(|volts| self.microamperes(volts));
            [micro(bins[0].start_s - self.zero_s), least, mean, most]
        });
        joined.collect()
    }

    /// `shown` holds the sorted indices of the edges to break at.
    fn steps(&self, edges_s: &[f64], shown: &[usize]) -> Vec<[i64; 2]> {
        let mut start_s = self.trace.extent_s.unwrap_or_default().0;
        let (mut charge_c, mut covered_s, mut steps) = (0.0, 0.0, Vec::new());
        for (edge, interval) in self.trace.intervals.iter().enumerate() {
            charge_c += self.calibration.charge_c(interval);
            covered_s += interval.covered_s;
            let end_s = edges_s.get(edge);
            if covered_s > 0.0 && (end_s.is_none() || shown.binary_search(&edge).is_ok()) {
                steps.push([micro(start_s - self.zero_s), micro(charge_c / covered_s)]);
                (start_s, charge_c, covered_s) = (end_s.copied().unwrap_or_default(), 0.0, 0.0);
            }
        }
        steps
    }

    /// The excerpts that begin at a shown edge, longest first, until there is no more room.
    fn samples(&self, shown: &[usize], most: usize) -> Vec<[i64; 2]> {
        let begins_shown = |interval: usize| {
            interval.checked_sub(1).is_some_and(|edge| shown.binary_search(&edge).is_ok())
        };
        let mut excerpts: Vec<_> = self
            .trace
            .excerpts
            .iter()
            .filter(|it| it.samples_per_point == 1 && begins_shown(it.interval))
            .collect();
        excerpts.sort_by_key(|excerpt| std::cmp::Reverse(excerpt.points.len()));
        let points = excerpts.into_iter().flat_map(|excerpt| {
            let at = |offset_s: f32| micro(excerpt.start_s + f64::from(offset_s) - self.zero_s);
            excerpt
                .points
                .iter()
                .map(move |&(offset_s, volts)| [at(offset_s), self.microamperes(volts)])
        });
        let mut samples: Vec<[i64; 2]> = points.take(most).collect();
        samples.sort_unstable();
        samples
    }
}
