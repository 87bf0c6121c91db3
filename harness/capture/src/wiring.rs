//! Sends the channels of one board to a [`BoardSink`], in the order that it asks for.

use std::ops::ControlFlow::Continue;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use eesmr_signal::BoardSink;

use crate::digital::Comparator;
use crate::pass::{Event, Listener};
use crate::power::Multiplier;
use crate::{Capture, Error, Kind, Progress, Summary};

/// Which channels of a capture watch a board. Channels go by their index.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    pub marker: Option<Marker>,
    /// In the order in which the sink numbers them.
    pub rails: Vec<Rail>,
}

#[derive(Debug, Clone, Copy)]
pub enum Marker {
    Digital(usize),
    /// High above the threshold. An edge must clear it by the hysteresis.
    Analog {
        channel: usize,
        threshold: f64,
        hysteresis: f64,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct Rail {
    pub channel: usize,
    /// Samples at or above this level are clipped, and become a gap.
    pub clip: Option<f64>,
    /// A voltage channel by which each sample is multiplied. It is interpolated where its times
    /// differ, and the rail has a gap where it has none.
    pub voltage: Option<usize>,
}

impl Rail {
    pub fn new(channel: usize) -> Self {
        Self { channel, clip: None, voltage: None }
    }
}

impl Marker {
    fn channel_and_kind(self) -> (usize, Kind) {
        match self {
            Self::Digital(channel) => (channel, Kind::Digital),
            Self::Analog { channel, .. } => (channel, Kind::Analog),
        }
    }
}

type Sink<'a> = &'a mut (dyn BoardSink + Send);

impl Capture {
    /// Reads everything, and summarises each channel.
    pub fn summarize(&self, progress: Progress<'_>) -> Result<Vec<Summary>, Error> {
        let all: Vec<_> = (0..self.streams.len()).collect();
        let on_bytes = self.meter(&all, progress);
        let mut summaries = Vec::new();
        for stream in all {
            summaries.extend(self.pass(stream, &|_| None, &on_bytes, &mut |_, _| Continue(()))?);
        }
        Ok(summaries)
    }

    /// Reads everything, sends the wired channels to `sink`, and summarises each channel.
    ///
    /// # Panics
    /// If `wiring` has an index that is not one of [`channels`](Self::channels).
    pub fn read(
        &self,
        wiring: &Wiring,
        sink: Sink<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<Summary>, Error> {
        self.check(wiring)?;
        let order = self.order(wiring);
        let on_bytes = self.meter(&order, progress);
        let clip_of = |channel| wiring.rails.iter().find(|rail| rail.channel == channel)?.clip;
        let mut summaries = vec![Vec::new(); self.streams.len()];
        for (turn, &stream) in order.iter().enumerate() {
            let marker = wiring.marker.filter(|_| turn == 0);
            let comes_again = order[turn + 1..].contains(&stream);
            let rails = if comes_again { &[][..] } else { &wiring.rails };
            summaries[stream] = self.route(stream, marker, rails, sink, |listener| {
                self.pass(stream, &clip_of, &on_bytes, listener)
            })?;
        }
        Ok(summaries.concat())
    }

    fn check(&self, wiring: &Wiring) -> Result<(), Error> {
        let analog =
            wiring.rails.iter().flat_map(|rail| [Some(rail.channel), rail.voltage]).flatten();
        let uses = analog.map(|channel| (channel, Kind::Analog));
        for (index, kind) in uses.chain(wiring.marker.map(Marker::channel_and_kind)) {
            let channel = &self.channels()[index];
            let why = match (&channel.untimed, channel.kind) {
                (_, Kind::Digital) if kind == Kind::Analog => {
                    "is digital, where an analog one is needed".into()
                }
                (_, Kind::Analog) if kind == Kind::Digital => {
                    "is analog, where a digital one is needed".into()
                }
                (Some(why), _) => format!("has no times: {why}"),
                (None, _) => continue,
            };
            return Err(Error::Unsuitable { name: channel.name.clone(), why });
        }
        Ok(())
    }

    fn stream_of(&self, channel: usize) -> usize {
        self.streams.partition_point(|(_, channels)| channels.end <= channel)
    }

    /// The marker's stream comes first. It comes once more for its rails if the marker is analog,
    /// because the comparator knows of an edge only some samples later.
    fn order(&self, wiring: &Wiring) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.streams.len()).collect();
        if let Some((channel, kind)) = wiring.marker.map(Marker::channel_and_kind) {
            let first = self.stream_of(channel);
            let has_rails = wiring.rails.iter().any(|rail| self.stream_of(rail.channel) == first);
            order.retain(|&stream| stream != first || (kind == Kind::Analog && has_rails));
            order.insert(0, first);
        }
        order
    }

    /// Turns counts of bytes into the share of these streams that has been read.
    fn meter<'a>(
        &self,
        streams: &[usize],
        progress: Progress<'a>,
    ) -> impl Fn(u64) + Sync + use<'a> {
        let total: f64 =
            streams.iter().map(|&stream| self.streams[stream].0.size_bytes() as f64).sum();
        let done = AtomicU64::new(0);
        move |bytes| {
            let done = done.fetch_add(bytes, Ordering::Relaxed) + bytes;
            progress((done as f64 / total.max(1.0)).min(1.0));
        }
    }

    /// Runs a pass over `stream` with a listener that serves the sink.
    fn route(
        &self,
        stream: usize,
        marker: Option<Marker>,
        rails: &[Rail],
        sink: Sink<'_>,
        pass: impl FnOnce(Listener<'_>) -> Result<Vec<Summary>, Error>,
    ) -> Result<Vec<Summary>, Error> {
        let mut comparator = match marker {
            Some(Marker::Analog { threshold, hysteresis, .. }) => {
                Some(Comparator::new(threshold, hysteresis))
            }
            _ => None,
        };
        let marker = marker.map(|marker| marker.channel_and_kind().0);
        thread::scope(|scope| {
            let multiplier =
                |voltage| Multiplier::spawn(scope, self, self.stream_of(voltage), voltage);
            let mut rails: Vec<_> = (rails.iter().enumerate())
                .filter(|(_, rail)| self.stream_of(rail.channel) == stream)
                .map(|(number, rail)| (number, rail.channel, rail.voltage.map(multiplier)))
                .collect();
            pass(&mut |channel, event| {
                match (event, &mut comparator) {
                    _ if marker != Some(channel) => {}
                    (Event::Samples(samples), Some(comparator)) => {
                        comparator.accept(samples, &mut |edge| send(sink, 0, edge));
                    }
                    (Event::Start { .. } | Event::Edges(_), _) => send(sink, 0, event),
                    _ => {}
                }
                for (number, _, multiplier) in rails.iter_mut().filter(|rail| rail.1 == channel) {
                    match multiplier {
                        Some(multiplier) => {
                            multiplier.accept(event, &mut |power| send(sink, *number, power))
                        }
                        None => send(sink, *number, event),
                    }
                }
                Continue(())
            })
        })
    }
}

fn send(sink: Sink<'_>, rail: usize, event: Event<'_>) {
    match event {
        Event::Start { time_s, high } => sink.marker_start(time_s, high),
        Event::Edges(times_s) => sink.marker_edges(times_s),
        Event::Samples(samples) => sink.samples(rail, samples),
        Event::Gap => sink.gap(rail),
    }
}
