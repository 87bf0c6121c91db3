//! A device's packets, reduced as they come to marker edges and averaged samples.

use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use eesmr_rack::Sinks;
use eesmr_signal::{BoardSink, Samples};

use super::Trouble;

/// The channels of one node.
#[derive(Debug, Clone)]
pub(super) struct Tap {
    pub node: usize,
    pub marker: u32,
    pub rails: Vec<u32>,
}

/// Filled on libsigrok's thread, and emptied on the trial's.
#[derive(Default)]
pub(super) struct SharedFeed(Mutex<Feed>);

#[derive(Default)]
pub(super) struct Feed {
    period_s: f64,
    /// How many samples are averaged into one. Dropping the rest would miss short bursts.
    factor: u64,
    logic_samples: u64,
    nodes: Vec<Node>,
    failure: Option<Trouble>,
}

struct Node {
    node: usize,
    bit: usize,
    high: bool,
    /// The first level, until it is delivered.
    start: Option<bool>,
    edges_s: Vec<f64>,
    rails: Vec<Rail>,
}

#[derive(Default)]
struct Rail {
    channel: u32,
    samples: u64,
    sum_v: f64,
    delivered: u64,
    means_v: Vec<f32>,
}

/// What is ready of one node, taken out so that the device need not wait for the sink.
struct Batch {
    node: usize,
    start: Option<bool>,
    edges_s: Vec<f64>,
    /// The time of the first mean, and the means.
    rails: Vec<(f64, Vec<f32>)>,
}

impl SharedFeed {
    pub fn lock(&self) -> MutexGuard<'_, Feed> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, feed: Feed) {
        *self.lock() = feed;
    }

    /// The time for which every channel has whole means.
    pub fn covered(&self) -> Result<Duration, Trouble> {
        let feed = self.lock();
        let rails = feed.nodes.iter().flat_map(|node| &node.rails);
        let samples = rails.map(|rail| rail.samples).fold(feed.logic_samples, u64::min);
        let covered_s = samples.saturating_sub(feed.factor) as f64 * feed.period_s;
        feed.failure.clone().map_or(Ok(Duration::from_secs_f64(covered_s)), Err)
    }

    pub fn deliver(&self, sinks: &mut Sinks<'_>) {
        let (period_s, batches) = self.lock().take();
        for batch in batches {
            if let Some(Some(sink)) = sinks.get_mut(batch.node) {
                batch.deliver(period_s, *sink);
            }
        }
    }
}

impl Feed {
    /// The taps hold libsigrok's indices of the channels.
    pub fn new(taps: &[Tap], rate_hz: f64, factor: u64) -> Self {
        let node = |tap: &Tap| Node {
            node: tap.node,
            bit: tap.marker as usize,
            high: false,
            start: None,
            edges_s: Vec::new(),
            rails: tap.rails.iter().map(|&channel| Rail { channel, ..Rail::default() }).collect(),
        };
        let nodes = taps.iter().map(node).collect();
        Self { period_s: 1.0 / rate_hz, factor, nodes, ..Self::default() }
    }

    pub fn fail(&mut self, cause: &str, remedy: &'static str) {
        self.failure.get_or_insert_with(|| Trouble::new(cause, remedy));
    }

    /// Each sample is `unit_bytes` long, with a bit for each channel.
    pub fn push_logic(&mut self, bytes: &[u8], unit_bytes: usize) {
        if self.nodes.iter().any(|node| node.bit / 8 >= unit_bytes) {
            return self.fail("its samples lack a marker's channel", "Use lower digital channels");
        }
        for node in &mut self.nodes {
            for (index, sample) in (self.logic_samples..).zip(bytes.chunks_exact(unit_bytes)) {
                let high = sample[node.bit / 8] >> (node.bit % 8) & 1 == 1;
                if index == 0 {
                    node.start = Some(high);
                } else if high != node.high {
                    // It came at some time since the sample before.
                    node.edges_s.push((index as f64 - 0.5) * self.period_s);
                }
                node.high = high;
            }
        }
        self.logic_samples += bytes.len().checked_div(unit_bytes).unwrap_or(0) as u64;
    }

    /// The channels' samples are interleaved.
    pub fn push_analog(&mut self, channels: &[u32], volts: &[f32]) {
        for rail in self.nodes.iter_mut().flat_map(|node| &mut node.rails) {
            let Some(first) = channels.iter().position(|&it| it == rail.channel) else { continue };
            for &value in volts.iter().skip(first).step_by(channels.len()) {
                rail.sum_v += f64::from(value);
                rail.samples += 1;
                if rail.samples.is_multiple_of(self.factor) {
                    rail.means_v.push((mem::take(&mut rail.sum_v) / self.factor as f64) as f32);
                }
            }
        }
    }

    /// Gives the means' period too. Those that are ahead of the markers stay, since a sink needs
    /// an edge before the samples that follow it.
    fn take(&mut self) -> (f64, Vec<Batch>) {
        let Self { period_s, factor, logic_samples, .. } = *self;
        let ready = |rail: &mut Rail| {
            let count = rail.means_v.len().min((logic_samples / factor - rail.delivered) as usize);
            let middle = (rail.delivered * factor) as f64 + (factor - 1) as f64 / 2.0;
            rail.delivered += count as u64;
            (middle * period_s, rail.means_v.drain(..count).collect())
        };
        let batch = |node: &mut Node| Batch {
            node: node.node,
            start: node.start.take(),
            edges_s: mem::take(&mut node.edges_s),
            rails: node.rails.iter_mut().map(ready).collect(),
        };
        (period_s * factor as f64, self.nodes.iter_mut().map(batch).collect())
    }
}

impl Batch {
    fn deliver(self, period_s: f64, sink: &mut dyn BoardSink) {
        if let Some(high) = self.start {
            sink.marker_start(0.0, high);
        }
        if !self.edges_s.is_empty() {
            sink.marker_edges(&self.edges_s);
        }
        for (rail, (start_s, values)) in self.rails.iter().enumerate() {
            if !values.is_empty() {
                sink.samples(rail, Samples::Uniform { start_s: *start_s, period_s, values });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_samples_are_averaged_and_wait_for_the_marker() {
        let mut feed = Feed::new(&[Tap { node: 0, marker: 9, rails: vec![17] }], 1.0, 2);
        feed.push_analog(&[16, 17], &[9.0, 1.0, 9.0, 2.0, 9.0, 3.0]);
        feed.push_analog(&[16, 17], &[9.0, 5.0]);
        feed.push_logic(&[0, 2, 2, 0, 0, 0], 2);
        let (period_s, first) = feed.take();
        assert_eq!((period_s, first[0].start, &first[0].edges_s), (2.0, Some(true), &vec![0.5]));
        assert_eq!(first[0].rails, [(0.5, vec![1.5])]);

        feed.push_logic(&[0, 2], 2);
        let second = &feed.take().1[0];
        assert_eq!((second.start, &second.edges_s), (None, &vec![2.5]));
        assert_eq!(second.rails, [(2.5, vec![4.0])]);

        feed.push_logic(&[0], 1);
        assert!(feed.failure.is_some());
    }
}
