//! Progress on standard error, for reads that take long enough to need it.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use eesmr_capture::Progress;
use indicatif::{ProgressBar, ProgressStyle};

const QUIET_START: Duration = Duration::from_secs(1);
/// A log file gets a line this often, where a terminal gets a bar.
const LINE_EVERY: Duration = Duration::from_secs(3);
const STEPS: u64 = 1000;

pub fn shown<T>(read: impl FnOnce(Progress<'_>) -> T) -> T {
    let style = ProgressStyle::with_template("reading {wide_bar} {percent}%, {eta} left");
    let bar =
        ProgressBar::new(STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let (is_terminal, due) = (io::stderr().is_terminal(), Mutex::new(Instant::now() + QUIET_START));
    let result = read(&|share| {
        let Ok(mut due) = due.lock() else { return };
        match Instant::now() {
            now if now < *due => {}
            _ if is_terminal => bar.set_position((share * STEPS as f64) as u64),
            now => {
                _ = writeln!(io::stderr(), "reading: {:.0}%", 100.0 * share);
                *due = now + LINE_EVERY;
            }
        }
    });
    bar.finish_and_clear();
    result
}
