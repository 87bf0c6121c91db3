//! Streams the capture files of logic analysers, power meters and oscilloscopes.
//!
//! [`Capture::open`] recognises each file by its content and lists the [`Channel`]s.
//! [`Capture::read`] then streams them in bounded memory: it summarises every channel, and sends
//! those named by a [`Wiring`] to a [`BoardSink`](eesmr_signal::BoardSink). Values are in SI units.
//!
//! ```no_run
//! use eesmr_capture::{Capture, Hints};
//!
//! let capture = Capture::open(&["export/"], &Hints::default())?;
//! for (channel, summary) in capture.channels().iter().zip(capture.summarize(&|_| ())?) {
//!     println!("{}: {summary:?}", channel.name);
//! }
//! # Ok::<(), eesmr_capture::Error>(())
//! ```

mod analog;
mod capture;
mod channel;
mod digital;
mod error;
mod extent;
pub mod logic2;
mod pass;
mod pipeline;
mod power;
pub mod sigrok;
mod source;
mod table;
mod units;
mod wiring;

pub use analog::AnalogSummary;
pub use capture::Capture;
pub use channel::{Channel, Decimal, Hints, Kind};
pub use digital::DigitalSummary;
pub use error::{Error, Place};
pub use pass::{Progress, Summary};
pub use units::{ScaledUnit, Unit, parse_rate_hz};
pub use wiring::{Marker, Rail, Wiring};
