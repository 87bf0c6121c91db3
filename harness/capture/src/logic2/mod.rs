//! The binary export of Saleae's Logic 2: one file a channel, `analog_N.bin` or `digital_N.bin`.
//!
//! Versions 0 and 1 are read. Version 0 is written, as a Logic Pro 8 exports it.

mod read;
mod write;

use std::path::Path;

use eesmr_signal::BoardSink;

pub(crate) use read::open;
pub use write::{AnalogWriter, DigitalWriter};

use crate::{Capture, Error, Hints, Marker, Rail, Summary, Wiring};

pub(crate) const MAGIC: &[u8; 8] = b"<SALEAE>";
const DIGITAL: u32 = 0;
const ANALOG: u32 = 1;

/// Streams one board out of an export folder: its marker and its rails, by the analyser's channel
/// numbers. Returns the summaries of the rails, followed by the marker's.
pub fn read_board(
    folder: &Path,
    marker: Option<u32>,
    rails: &[u32],
    sink: &mut (dyn BoardSink + Send),
) -> Result<Vec<Summary>, Error> {
    let names = rails.iter().map(|number| format!("analog_{number}.bin"));
    let names = names.chain(marker.map(|number| format!("digital_{number}.bin")));
    let paths: Vec<_> = names.map(|name| folder.join(name)).collect();
    let capture = Capture::open(&paths, &Hints::default())?;
    if capture.channels().len() != paths.len() {
        return Err(Error::unrecognized(folder, "its files are not a Logic 2 binary export"));
    }
    let wiring = Wiring {
        marker: marker.map(|_| Marker::Digital(rails.len())),
        rails: (0..rails.len()).map(Rail::new).collect(),
    };
    capture.read(&wiring, sink, &|_| ())
}
