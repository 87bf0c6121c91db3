//! Mixed-signal instruments as a rack's meters, through libsigrok.
//!
//! Without the feature `libsigrok` this links nothing, and only says how to get it.

#[cfg(feature = "libsigrok")]
mod driver;

use eesmr_rack::{Board, Meter, RackFault, RackSpec};

/// The rack's meter with this index, for those of the boards that are wired to it. The first
/// board is node 0. The device is looked for when the meter is armed.
#[cfg(feature = "libsigrok")]
pub fn open(spec: &RackSpec, meter: usize, boards: &[Board]) -> Result<Box<dyn Meter>, RackFault> {
    Ok(Box::new(driver::Sigrok::new(spec, meter, boards)))
}

/// Says how to get the driver.
#[cfg(not(feature = "libsigrok"))]
pub fn open(spec: &RackSpec, meter: usize, _: &[Board]) -> Result<Box<dyn Meter>, RackFault> {
    Err(RackFault {
        part: format!("meter {}", spec.meters[meter].name),
        node: None,
        cause: "this eesmr was built without libsigrok, which is GPL-3".into(),
        remedy: "Install libsigrok-dev and pkg-config, then run \
                 `cargo build --release --features sigrok`"
            .into(),
    })
}
