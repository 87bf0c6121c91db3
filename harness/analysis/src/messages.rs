//! When a node sent or received each message, in a run so long that ids are used again.

use std::collections::BTreeMap;

/// An id comes again after 256 views or 32,768 rounds, and each round adds to the height. Nodes
/// that log one id less than half of that apart mean the same message.
const HALF_LAP: Place = Place { view: 128, height: 16_384 };

/// How far a node had come when it logged a message.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Place {
    pub view: u32,
    pub height: u32,
}

/// For each id, the first time of each message that had it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Messages(BTreeMap<(u32, u32), (Place, f64)>);

impl Messages {
    pub fn note(&mut self, id: u32, place: Place, time_s: f64) {
        if self.time_s(id, place).is_none() {
            let lap = self.0.range((id, 0)..=(id, u32::MAX)).count() as u32;
            self.0.insert((id, lap), (place, time_s));
        }
    }

    /// Of the message that had this id about there.
    pub fn time_s(&self, id: u32, place: Place) -> Option<f64> {
        let is_near = |other: Place| {
            other.view.abs_diff(place.view) < HALF_LAP.view
                && other.height.abs_diff(place.height) < HALF_LAP.height
        };
        let mut laps = self.0.range((id, 0)..=(id, u32::MAX)).map(|(_, &lap)| lap);
        laps.find(|&(other, _)| is_near(other)).map(|(_, time_s)| time_s)
    }

    /// Each message's id, place and time.
    pub fn iter(&self) -> impl Iterator<Item = (u32, Place, f64)> {
        self.0.iter().map(|(&(id, _), &(place, time_s))| (id, place, time_s))
    }

    pub fn times_s(&mut self) -> impl Iterator<Item = &mut f64> {
        self.0.values_mut().map(|(_, time_s)| time_s)
    }
}

/// From ids and times, all at the start of a run.
#[cfg(test)]
impl<const N: usize> From<[(u32, f64); N]> for Messages {
    fn from(messages: [(u32, f64); N]) -> Self {
        Self(messages.map(|(id, time_s)| ((id, 0), (Place::default(), time_s))).into())
    }
}

#[cfg(test)]
mod tests {
    use eesmr_energy::{Line, Log};

    use crate::history::History;
    use crate::verdict::{Witness, delays};

    fn history(lines: &[(u64, &str)]) -> History {
        let line = |&(time_s, text): &(u64, &str)| Line {
            boot: 0,
            time_us: time_s * 1_000_000,
            level: None,
            text: text.into(),
            location: None,
        };
        History::read(&Log { lines: lines.iter().map(line).collect(), ..Log::default() })
    }

    #[test]
    fn an_id_that_comes_again_is_another_message() {
        let commit = format!("commit height=32768 view=1 block={}", "00".repeat(32));
        for lap in ["view view=257 leader=0", &commit] {
            let (sent, received) = ("sent id=7", "received id=7");
            let sender = history(&[(1, sent), (2, sent), (900, lap), (1000, sent)]);
            let both = history(&[(4, received), (5, received), (900, lap), (1020, received)]);
            let second = history(&[(900, lap), (1005, received)]);
            let histories = [&sender, &both, &second];
            let witnesses =
                [0, 1, 2].map(|node| Witness { node, history: histories[node], whole: true });
            let found: Vec<_> = delays(&witnesses).iter().map(|it| (it.to, it.seconds)).collect();
            assert_eq!(found, [(1, 3.0), (1, 20.0), (2, 5.0)], "{lap}");
        }
    }
}
