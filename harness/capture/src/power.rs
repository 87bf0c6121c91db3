//! Multiplies a current by a voltage that may lie in another file, at another rate.

use std::iter::{Flatten, Peekable};
use std::ops::ControlFlow::{Break, Continue};
use std::sync::mpsc::{self, IntoIter};
use std::thread::Scope;

use eesmr_signal::Samples;

use crate::Capture;
use crate::extent::Run;
use crate::pass::Event;

#[derive(Clone, Copy)]
struct Point {
    time_s: f64,
    volts: f64,
    follows_gap: bool,
}

pub(crate) struct Multiplier {
    ahead: Peekable<Flatten<IntoIter<Vec<Point>>>>,
    behind: Option<Point>,
    /// The latest step between voltage samples, for which the last one is held.
    step_s: f64,
    in_gap: bool,
    times_s: Vec<f64>,
    watts: Vec<f64>,
}

impl Multiplier {
    /// Starts a thread that reads the voltage, just ahead of its use.
    pub fn spawn<'scope>(
        scope: &'scope Scope<'scope, '_>,
        capture: &'scope Capture,
        stream: usize,
        voltage: usize,
    ) -> Self {
        let (sender, receiver) = mpsc::sync_channel(1);
        scope.spawn(move || {
            let mut follows_gap = false;
            // The pass that summarises this stream meets any damage too, and reports it.
            let _ = capture.pass(stream, &|_| None, &|_| (), &mut |channel, event| {
                match event {
                    Event::Gap if channel == voltage => follows_gap = true,
                    Event::Samples(samples) if channel == voltage => {
                        let points = (0..samples.len()).map(|index| samples.at(index)).map(
                            |(time_s, volts)| Point {
                                time_s,
                                volts,
                                follows_gap: std::mem::take(&mut follows_gap),
                            },
                        );
                        if sender.send(points.collect::<Vec<_>>()).is_err() {
                            return Break(());
                        }
                    }
                    _ => {}
                }
                Continue(())
            });
        });
        let ahead = receiver.into_iter().flatten().peekable();
        Self {
            ahead,
            behind: None,
            step_s: 0.0,
            in_gap: false,
            times_s: Vec::new(),
            watts: Vec::new(),
        }
    }

    pub fn accept(&mut self, current: Event<'_>, out: &mut dyn FnMut(Event<'_>)) {
        let Event::Samples(samples) = current else { return out(current) };
        for (time_s, amperes) in (0..samples.len()).map(|index| samples.at(index)) {
            let volts = self.volts_at(time_s);
            if self.in_gap && volts.is_some() {
                self.flush(out);
                out(Event::Gap);
            }
            self.in_gap = volts.is_none() && self.behind.is_some();
            if let Some(volts) = volts {
                self.times_s.push(time_s);
                self.watts.push(amperes * volts);
            }
        }
        self.flush(out);
    }

    fn flush(&mut self, out: &mut dyn FnMut(Event<'_>)) {
        if !self.watts.is_empty() {
            out(Event::Samples(Samples::Timed { times_s: &self.times_s, values: &self.watts }));
            self.times_s.clear();
            self.watts.clear();
        }
    }

    fn volts_at(&mut self, time_s: f64) -> Option<f64> {
        while let Some(point) = self.ahead.next_if(|point| point.time_s <= time_s) {
            if let Some(before) = self.behind.replace(point) {
                self.step_s = if point.follows_gap { 0.0 } else { point.time_s - before.time_s };
                self.in_gap |= point.follows_gap;
            }
        }
        let behind = self.behind?;
        let since_s = time_s - behind.time_s;
        match self.ahead.peek() {
            Some(ahead) if ahead.follows_gap => (since_s == 0.0).then_some(behind.volts),
            Some(ahead) => Some(
                behind.volts
                    + (ahead.volts - behind.volts) * since_s / (ahead.time_s - behind.time_s),
            ),
            None => (since_s <= self.step_s).then_some(behind.volts),
        }
    }
}
