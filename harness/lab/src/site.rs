//! Where the devices are plugged in.

use std::thread;
use std::time::{Duration, Instant};

use eesmr_experiment::Trial;
use eesmr_rack::{RackFault, Rail};
use probe_rs::probe::stlink::StLinkFactory;
use probe_rs::probe::{DebugProbeError, DebugProbeInfo, Probe, ProbeCreationError, ProbeFactory};
use serialport::SerialPortInfo;

/// How long a device may take to come back after it has left the bus.
const ENUMERATION: Duration = Duration::from_secs(5);
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// The devices that the operating system lists, and the clock that the boards keep pace with.
pub trait Site: Send + Sync {
    /// The serial numbers of the debug probes, in capitals.
    fn probes(&self) -> Vec<String>;

    fn open_probe(&self, serial: &str) -> Result<Probe, DebugProbeError>;

    fn ports(&self) -> Vec<SerialPortInfo>;

    /// Since some fixed instant.
    fn now(&self) -> Duration;

    /// Called before every wait for `until`. Returns the wall time for which to wait.
    fn wall_time_until(&self, until: Duration) -> Duration;

    /// Puts a known current through a sensor of the rack's board with this index, or with `None`
    /// puts the board back. Returns false where that takes a person.
    fn set_reference(&self, _board: usize, _rail: Rail, _current_a: Option<f64>) -> bool {
        false
    }

    /// Called before each trial, whose node `i` sits on the rack's board `seats[i]`. Only a
    /// stand-in can choose its air.
    fn set_air(&self, _trial: &Trial, _seats: &[usize]) -> Result<(), RackFault> {
        Ok(())
    }
}

impl dyn Site + '_ {
    pub(crate) fn pause(&self, duration: Duration) {
        let until = self.now() + duration;
        while self.now() < until {
            thread::sleep(self.wall_time_until(until));
        }
    }

    /// Tries until a device has had the time to enumerate, and gives the last error.
    pub(crate) fn await_device<T, E>(&self, open: impl Fn() -> Result<T, E>) -> Result<T, E> {
        let deadline = self.now() + ENUMERATION;
        loop {
            match open() {
                Err(_) if self.now() < deadline => self.pause(LOOK_AGAIN),
                outcome => return outcome,
            }
        }
    }
}

/// The ST-LINKs on this computer's USB, and its clock.
#[derive(Debug)]
pub struct Usb {
    opened: Instant,
}

impl Default for Usb {
    fn default() -> Self {
        Self { opened: Instant::now() }
    }
}

impl Site for Usb {
    fn probes(&self) -> Vec<String> {
        st_links().map(|(serial, _)| serial).collect()
    }

    fn open_probe(&self, serial: &str) -> Result<Probe, DebugProbeError> {
        let found = st_links().find(|(found, _)| found == serial);
        found.ok_or(ProbeCreationError::NotFound)?.1.open()
    }

    fn ports(&self) -> Vec<SerialPortInfo> {
        // Without this folder, as in some containers, serialport panics.
        if cfg!(target_os = "linux") && std::fs::read_dir("/sys/class/tty").is_err() {
            return Vec::new();
        }
        serialport::available_ports().unwrap_or_default()
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    fn wall_time_until(&self, until: Duration) -> Duration {
        until.saturating_sub(self.now())
    }
}

/// Only this driver is asked, since some of the others open serial ports to look for their probes.
fn st_links() -> impl Iterator<Item = (String, DebugProbeInfo)> {
    StLinkFactory.list_probes().into_iter().filter_map(|listed| {
        Some((listed.info.serial_number.as_ref()?.to_ascii_uppercase(), listed.info))
    })
}
