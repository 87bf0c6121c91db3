//! Tells the boards of their outages, of which each can hold only a few.

use std::collections::VecDeque;
use std::time::Duration;

use eesmr_control::{Extension, Outage};
use eesmr_experiment::Trial;

use crate::Stop;
use crate::session::Session;

/// For each node, the outages that it has yet to be told, and when after slot 0 to tell each.
pub(crate) struct Untold(Vec<VecDeque<(Duration, Outage)>>);

impl Untold {
    pub fn new(trial: &Trial) -> Self {
        let of_node = |node| {
            let outages = trial.outages(node);
            // Halfway from when the board has room until it is too late, as the two clocks differ.
            let due = |(index, outage): (usize, &Outage)| {
                let freed =
                    index.checked_sub(Outage::HELD).map(|earlier| outages[earlier].until_us);
                let due_us = freed.map_or(0, |freed_us| freed_us.midpoint(outage.from_us));
                (Duration::from_micros(due_us), *outage)
            };
            outages.iter().enumerate().map(due).collect()
        };
        Self((0..trial.nodes()).map(of_node).collect())
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.0.iter().filter_map(|outages| Some(outages.front()?.0)).min()
    }

    /// Sends those that are due `elapsed` after slot 0.
    pub fn tell(&mut self, session: &mut Session<'_>, elapsed: Duration) -> Result<(), Stop> {
        while self.next_due().is_some_and(|due| due <= elapsed) {
            let due = self.0.iter_mut().map(|outages| outages.pop_front_if(|it| it.0 <= elapsed));
            let due: Vec<_> = due.collect();
            session.extend_each(|node| due[node].map(|(_, outage)| Extension::Outage(outage)))?;
        }
        Ok(())
    }
}
