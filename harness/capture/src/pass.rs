//! One pass over one stream: takes what a reader finds, screens it and passes it on.

use std::ops::ControlFlow;

use eesmr_signal::Samples;

use crate::analog::Screen;
use crate::digital::{Edges, Levels};
use crate::extent::Extent;
use crate::table::Stamp;
use crate::{AnalogSummary, Capture, Channel, DigitalSummary, Error, Kind};

/// What a whole read found in one channel.
#[derive(Debug, Clone, PartialEq)]
pub enum Summary {
    Analog(AnalogSummary),
    Digital(DigitalSummary),
}

/// Is told, often and from any thread, what share of a read is done, from 0 to 1.
pub type Progress<'a> = &'a (dyn Fn(f64) + Sync);

/// Screened data of one channel.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    Start { time_s: f64, high: bool },
    Edges(&'a [f64]),
    Samples(Samples<'a>),
    Gap,
}

/// Takes the index of a channel in the capture and its event. It may end the pass.
pub(crate) type Listener<'a> = &'a mut (dyn FnMut(usize, Event<'_>) -> ControlFlow<()> + Send);

enum Monitor {
    Analog(Box<Screen>),
    Digital(Edges),
}

/// Readers number the channels within their own group.
pub(crate) struct Pass<'a> {
    pub channels: &'a [Channel],
    /// The date that is time 0.
    pub origin: Stamp,
    monitors: Vec<Monitor>,
    outlet: Outlet<'a>,
    on_bytes: &'a (dyn Fn(u64) + Sync),
}

struct Outlet<'a> {
    first_channel: usize,
    listener: Listener<'a>,
    is_open: bool,
}

impl Outlet<'_> {
    fn send(&mut self, index: usize, event: Event<'_>) {
        self.is_open &= (self.listener)(self.first_channel + index, event).is_continue();
    }
}

impl Pass<'_> {
    /// Samples in SI units, with their extent if the reader has found it on another core.
    pub fn samples(&mut self, index: usize, samples: Samples<'_>, extent: Option<Extent>) {
        if let Monitor::Analog(screen) = &mut self.monitors[index] {
            screen.accept(samples, extent, &mut |event| self.outlet.send(index, event));
        }
    }

    pub fn gap(&mut self, index: usize) {
        match &mut self.monitors[index] {
            Monitor::Analog(screen) => screen.gap(),
            Monitor::Digital(edges) => edges.summary.unknown += 1,
        }
    }

    pub fn levels(&mut self, index: usize, levels: &Levels) {
        if let Monitor::Digital(edges) = &mut self.monitors[index] {
            edges.accept(levels, &mut |event| self.outlet.send(index, event));
        }
    }

    /// Records progress, and says whether the reader should go on.
    pub fn advance(&self, bytes: u64) -> bool {
        (self.on_bytes)(bytes);
        self.outlet.is_open
    }
}

impl Capture {
    /// Reads one stream, and summarises its channels. `clip_of` gives a channel's clipping level.
    pub(crate) fn pass(
        &self,
        stream: usize,
        clip_of: &dyn Fn(usize) -> Option<f64>,
        on_bytes: &(dyn Fn(u64) + Sync),
        listener: Listener<'_>,
    ) -> Result<Vec<Summary>, Error> {
        let (stream, range) = &self.streams[stream];
        let monitor = |index: usize| {
            let channel = &self.channels()[index];
            match channel.kind {
                Kind::Analog => {
                    Monitor::Analog(Screen::new(channel, clip_of(index), self.max_step_s).into())
                }
                Kind::Digital => Monitor::Digital(Edges::default()),
            }
        };
        let mut pass = Pass {
            channels: &self.channels()[range.clone()],
            origin: self.origin.unwrap_or_default(),
            monitors: range.clone().map(monitor).collect(),
            outlet: Outlet { first_channel: range.start, listener, is_open: true },
            on_bytes,
        };
        stream.read(&mut pass)?;
        let Pass { monitors, mut outlet, .. } = pass;
        let finish = |(index, monitor)| match monitor {
            Monitor::Analog(screen) => {
                Summary::Analog(screen.finish(&mut |event| outlet.send(index, event)))
            }
            Monitor::Digital(edges) => Summary::Digital(edges.summary),
        };
        Ok(monitors.into_iter().enumerate().map(finish).collect())
    }
}
