//! One sigrok device as a meter. It streams, so a capture has no limit on its length.

mod abi;
mod feed;
mod library;
#[cfg(test)]
mod whole_trial;
mod worker;

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use eesmr_rack::{Board, Meter, MeterSpec, RackFault, RackSpec, Sinks, Stop};

use feed::{SharedFeed, Tap};
use library::Request;

/// Covers loading a device's firmware, after which it enumerates again.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// A device's clock may be slower than the computer's by this fraction.
const DRIFT: f64 = 1e-3;
const LOOK_AGAIN: Duration = Duration::from_millis(5);

pub(crate) struct Sigrok {
    spec: MeterSpec,
    sample_rate_hz: f64,
    taps: Vec<Tap>,
    capture: Option<Capture>,
    /// What is left to deliver of a capture that has ended.
    halted: Option<Arc<SharedFeed>>,
}

/// Stops the device when dropped.
struct Capture {
    feed: Arc<SharedFeed>,
    began: Instant,
    /// For each call, and for samples that are due.
    timeout: Duration,
}

/// What went wrong with a meter, before it is known which.
#[derive(Debug, Clone)]
struct Trouble {
    cause: String,
    remedy: &'static str,
}

impl Trouble {
    fn new(cause: impl Into<String>, remedy: &'static str) -> Self {
        Self { cause: cause.into(), remedy }
    }
}

const CHECK_CABLE: &str = "Check its USB cable, or lower its `analog_rate`";

impl Sigrok {
    pub fn new(rack: &RackSpec, meter: usize, boards: &[Board]) -> Self {
        let taps = boards.iter().enumerate().filter_map(|(node, board)| {
            let wiring = board.wiring.clone().filter(|wiring| wiring.meter == meter)?;
            Some(Tap { node, marker: wiring.marker, rails: wiring.rails })
        });
        let (spec, sample_rate_hz) = (rack.meters[meter].clone(), rack.sample_rate_hz);
        Self { spec, sample_rate_hz, taps: taps.collect(), capture: None, halted: None }
    }

    fn fault(&self, Trouble { cause, remedy }: Trouble) -> Stop {
        let part = format!("meter {}", self.spec.name);
        RackFault { part, node: None, cause, remedy: remedy.into() }.into()
    }
}

impl Meter for Sigrok {
    fn arm(&mut self, _longest: Duration) -> Result<(), Stop> {
        (self.capture, self.halted) = (None, None);
        let request = Request {
            driver: self.spec.device.clone().unwrap_or_default(),
            connection: self.spec.address.clone(),
            rate_hz: self.spec.analog_rate_hz() as u64,
            factor: self.spec.downsampling(self.sample_rate_hz),
            taps: self.taps.clone(),
        };
        let timeout = self.spec.timeout.map_or(DEFAULT_TIMEOUT, |it| Duration::from_secs_f64(it.0));
        let capture = Capture::start(request, timeout).map_err(|trouble| self.fault(trouble))?;
        self.capture = Some(capture);
        Ok(())
    }

    fn drain(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        let Some(capture) = &self.capture else { return Ok(()) };
        capture.check_health().map_err(|trouble| self.fault(trouble))?;
        capture.feed.deliver(sinks);
        Ok(())
    }

    fn halt(&mut self) -> Result<(), Stop> {
        let Some(capture) = self.capture.take() else { return Ok(()) };
        // A driver that is stopped throws away what is still on its way.
        capture.await_present().map_err(|trouble| self.fault(trouble))?;
        self.halted = Some(capture.feed.clone());
        Ok(())
    }

    fn stop(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        self.halt()?;
        self.halted.take().inspect(|feed| feed.deliver(sinks));
        Ok(())
    }
}

impl Capture {
    /// Returns once samples flow.
    fn start(request: Request, timeout: Duration) -> Result<Self, Trouble> {
        // Made first, so that a start that ends after its deadline is still undone.
        let mut capture = Self { feed: Arc::default(), began: Instant::now(), timeout };
        let feed = capture.feed.clone();
        worker::call(timeout, move |library| library.start(&request, feed))?;
        capture.began = Instant::now();
        capture.await_present()?;
        Ok(capture)
    }

    /// Gives the time that every channel has been recorded for.
    fn check_health(&self) -> Result<Duration, Trouble> {
        let elapsed = self.began.elapsed();
        let covered = self.feed.covered()?;
        if elapsed.mul_f64(1.0 - DRIFT) > covered + self.timeout {
            let (covered_s, elapsed_s) = (covered.as_secs_f64(), elapsed.as_secs_f64());
            let cause = format!("it sent {covered_s:.1} s of samples in {elapsed_s:.1} s");
            return Err(Trouble::new(cause, CHECK_CABLE));
        }
        Ok(covered)
    }

    /// Waits for the samples up to now.
    fn await_present(&self) -> Result<(), Trouble> {
        let wanted = self.began.elapsed().mul_f64(1.0 + DRIFT);
        while self.check_health()? <= wanted {
            thread::sleep(LOOK_AGAIN);
        }
        Ok(())
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        let feed = self.feed.clone();
        // A device that will not stop shows when it is next started.
        worker::call(self.timeout, move |library| library.stop(&feed)).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_that_falls_silent_is_not_waited_for() {
        let timeout = Duration::from_millis(50);
        let capture = Capture { feed: Arc::default(), began: Instant::now(), timeout };
        let cause = capture.await_present().unwrap_err().cause;
        assert!(cause.starts_with("it sent 0.0 s of samples in "), "{cause}");
    }
}
