//! Which packets the air loses, beside those that collide.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;

use crate::error::{ConfigError, check_range};
use crate::seed::Random;
use crate::time::{self, Picos};

/// The losses between the boards of a rack.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Air {
    /// The share of packets that a receiver misses, of those that it would otherwise have heard.
    pub loss: f64,
    /// In place of `loss`, by sender and receiver.
    pub link_loss: BTreeMap<(usize, usize), f64>,
    /// The mean length of a spell in which a link loses everything. Without it, each packet is lost
    /// independently.
    pub burst: Option<Duration>,
}

impl Air {
    /// Independent losses, alike on every link.
    pub fn new(loss: f64) -> Self {
        Self { loss, ..Self::default() }
    }

    pub fn loss_between(&self, sender: usize, receiver: usize) -> f64 {
        self.link_loss.get(&(sender, receiver)).copied().unwrap_or(self.loss)
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        check_range("air_loss", self.loss, 0.0..=1.0)?;
        self.link_loss.values().try_for_each(|&loss| check_range("link_loss", loss, 0.0..=1.0))
    }

    /// The links into one board, by sender.
    pub(crate) fn links_to(&self, receiver: usize, boards: usize) -> Vec<Link> {
        let link = |sender| {
            let loss = self.loss_between(sender, receiver);
            let memory_s = self.burst.map_or(0.0, |burst| burst.as_secs_f64() * (1.0 - loss));
            Link { loss, memory_s, last: None }
        };
        (0..boards).map(link).collect()
    }
}

/// One direction between two boards: a Gilbert process in continuous time.
///
/// It is good or bad for exponentially distributed times. Its state is drawn only when a packet
/// asks for it, from the state at the last one, which is exact and makes silence free.
pub(crate) struct Link {
    loss: f64,
    /// The time constant with which it forgets its state.
    memory_s: f64,
    /// The last packet's time, and whether it was lost.
    last: Option<(Picos, bool)>,
}

impl Link {
    pub fn loses(&mut self, now: Picos, random: &mut Random) -> bool {
        let mut chance = self.loss;
        if let Some((then, was_lost)) = self.last.filter(|_| self.memory_s > 0.0) {
            let remembered = (-time::to_seconds(now.saturating_sub(then)) / self.memory_s).exp();
            chance += remembered * (f64::from(was_lost) - self.loss);
        }
        let is_lost = random.random::<f64>() < chance;
        self.last = Some((now, is_lost));
        is_lost
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seed::Seed;
    use crate::time::MILLISECOND;

    /// The share of a million packets that is lost, and the mean time for which losses run.
    fn sample(burst_ms: Option<u64>, gap_ms: u64) -> (f64, f64) {
        let air = Air { burst: burst_ms.map(Duration::from_millis), ..Air::new(0.2) };
        let (mut link, mut random) = (air.links_to(0, 1).remove(0), Seed(1).random());
        let times = (0..1_000_000).map(|packet| packet * gap_ms * MILLISECOND);
        let lost: Vec<bool> = times.map(|time| link.loses(time, &mut random)).collect();
        let packets = lost.iter().filter(|&&lost| lost).count() as f64;
        let spells = lost.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
        (packets / 1e6, packets / spells * gap_ms as f64)
    }

    #[test]
    fn the_loss_and_its_spells_are_the_stated_ones_however_often_packets_come() {
        for (burst_ms, gap_ms) in [(Some(500), 10), (Some(500), 300), (Some(50), 25), (None, 25)] {
            let (loss, spell_ms) = sample(burst_ms, gap_ms);
            // Packets miss the good spells that fall between them, so this tends to the burst.
            let remembered =
                burst_ms.map_or(0.0, |ms| (-(gap_ms as f64) / (0.8 * ms as f64)).exp());
            let expected_ms = gap_ms as f64 / (0.8 * (1.0 - remembered));
            assert!((loss - 0.2).abs() < 0.012, "{loss}");
            assert!((spell_ms / expected_ms - 1.0).abs() < 0.05, "{spell_ms} for {expected_ms} ms");
        }
        assert!((sample(Some(500), 10).1 - 500.0).abs() < 30.0);
    }
}
