//! Flashing and resetting a board through probe-rs.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use eesmr_image::{CHIP, FLASH_START};
use eesmr_rack::Board;
use probe_rs::architecture::arm::sequences::ArmDebugSequence;
use probe_rs::architecture::arm::{ArmDebugInterface, ArmError, FullyQualifiedApAddress};
use probe_rs::config::{DebugSequence, Registry};
use probe_rs::flashing::DownloadOptions;
use probe_rs::probe::stlink::StlinkError;
use probe_rs::probe::{DebugProbeError, Probe, ProbeCreationError, WireProtocol};
use probe_rs::{CoreType, MemoryInterface, Permissions, Session, Target};
use serde::Serialize;

use crate::{Site, Trouble};

const DBGMCU_IDCODE: u64 = 0xE004_2000;
const DBGMCU_CR: u64 = 0xE004_2004;
/// The low bits of DBGMCU_IDCODE in an STM32F401xD or xE.
const DEVICE_ID: u32 = 0x433;
/// The default of an ST-LINK/V2-1, whose only faster setting is 4600.
const SWD_KHZ: u32 = 1800;
const HALT_TIMEOUT: Duration = Duration::from_secs(2);

const CHECK_JUMPERS: &str = "Check its USB cable, both CN2 jumpers, and the sensor in place of JP6";

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let target = Registry::from_builtin_families().get_target_by_name(CHIP);
    let mut target = target.expect("probe-rs has the chip built in");
    target.debug_sequence = DebugSequence::Arm(Arc::new(Sequence));
    target
});

/// ARM's plain debug sequence. probe-rs's one for STM32 sets DBGMCU_CR and puts back what it found
/// on leaving, so bits left by a killed debugger would stay for good.
#[derive(Debug)]
struct Sequence;

impl ArmDebugSequence for Sequence {
    /// A core halts out of reset only if debugging is on by then, and probe-rs turns it on later.
    fn debug_device_unlock(
        &self,
        interface: &mut dyn ArmDebugInterface,
        access_port: &FullyQualifiedApAddress,
        _permissions: &Permissions,
    ) -> Result<(), ArmError> {
        self.debug_core_start(interface, access_port, CoreType::Armv7em, None, None)
    }
}

/// What was done to a board before a trial.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Flashing {
    board: String,
    probe: String,
    /// False if the image was there already.
    pub written: bool,
    /// Its low bits keep clocks running in sleep, which raises the idle current.
    dbgmcu_cr_found: u32,
    dbgmcu_cr: u32,
}

/// A board that holds the image, halted at its first instruction.
pub(crate) struct Halted {
    session: Session,
    pub record: Flashing,
}

impl Halted {
    /// Detaches, which lets the core run.
    pub fn release(self) {
        drop(self.session);
    }
}

pub(crate) fn open(site: &dyn Site, board: &Board) -> Result<Probe, Trouble> {
    let configured = site.open_probe(&board.probe).and_then(|mut probe| {
        probe.select_protocol(WireProtocol::Swd)?;
        probe.set_speed(SWD_KHZ)?;
        Ok(probe)
    });
    configured.map_err(|error| refusal(&error, board))
}

fn refusal(error: &DebugProbeError, board: &Board) -> Trouble {
    match error {
        DebugProbeError::ProbeCouldNotBeCreated(ProbeCreationError::NotFound) => Trouble {
            cause: format!("no probe has the serial number {}", board.probe),
            remedy: "Plug it in, or compare the rack file with `eesmr rack discover`",
        },
        // Many Nucleos are sold so.
        DebugProbeError::ProbeSpecific(error)
            if matches!(error.downcast_ref(), Some(StlinkError::ProbeFirmwareOutdated(_))) =>
        {
            let cause = "its ST-LINK's firmware is too old for probe-rs".into();
            Trouble { cause, remedy: "Update it with ST's upgrade tool" }
        }
        _ => Trouble::new(
            "its probe cannot be opened",
            error,
            "Close any debugger that has it, and install the udev rules in docs/hardware.md",
        ),
    }
}

/// Leaves `image` in flash, and writes it only if it is not there.
pub(crate) fn flash(site: &dyn Site, board: &Board, image: &[u8]) -> Result<Halted, Trouble> {
    let probe = site.await_device(|| open(site, board))?;
    let mut session = attach_under_reset(probe).map_err(lost)?;
    // Another STM32F4 would run the image at another current, and anything else would be wiped.
    let idcode = session.core(0).and_then(|mut core| core.read_word_32(DBGMCU_IDCODE));
    let device = idcode.map_err(lost)? & 0xFFF;
    if device != DEVICE_ID {
        return Err(Trouble {
            cause: format!("its chip has the device id {device:#x}, so it is no {CHIP}"),
            remedy: "Its flash is untouched; take it out of the rack file",
        });
    }
    let written = first_difference(&mut session, image).map_err(lost)?.is_some();
    if written {
        program(&mut session, image)?;
        if let Some(address) = first_difference(&mut session, image).map_err(lost)? {
            return Err(Trouble {
                cause: format!("its flash failed verification at {address:#010x}"),
                remedy: "Check its supply; if that is sound the flash is worn, so replace the board",
            });
        }
    }
    let [dbgmcu_cr_found, dbgmcu_cr] = reset_and_clear_debug(&mut session).map_err(lost)?;
    if dbgmcu_cr != 0 {
        return Err(Trouble {
            cause: format!("DBGMCU_CR stays at {dbgmcu_cr:#x}, which raises the idle current"),
            remedy: "Unplug the board and plug it in again",
        });
    }
    let (board, probe) = (board.name.clone(), board.probe.clone());
    Ok(Halted { session, record: Flashing { board, probe, written, dbgmcu_cr_found, dbgmcu_cr } })
}

/// Ends whatever a board was doing. One that cannot be reached is left as it is.
pub(crate) fn restart(site: &dyn Site, board: &Board) {
    drop(open(site, board).map(attach_under_reset));
}

pub(crate) fn lost(error: probe_rs::Error) -> Trouble {
    Trouble::new("its probe cannot reach the chip", &error, CHECK_JUMPERS)
}

pub(crate) fn attach_under_reset(probe: Probe) -> Result<Session, probe_rs::Error> {
    probe.attach_under_reset_with_registry(TARGET.clone(), Permissions::new(), &Registry::new())
}

fn program(session: &mut Session, image: &[u8]) -> Result<(), Trouble> {
    let mut loader = session.target().flash_loader();
    loader
        .add_data(FLASH_START.into(), image)
        .and_then(|()| loader.commit(session, DownloadOptions::default()))
        .map_err(|error| {
            Trouble::new("flashing failed", &error, "Check its supply, and its write protection")
        })
}

/// Stops at the first block that differs, so that another image is found out quickly.
fn first_difference(session: &mut Session, image: &[u8]) -> Result<Option<u64>, probe_rs::Error> {
    const BLOCK_BYTES: usize = 4096;
    let mut core = session.core(0)?;
    let addresses = (u64::from(FLASH_START)..).step_by(BLOCK_BYTES);
    for (address, wanted) in addresses.zip(image.chunks(BLOCK_BYTES)) {
        let mut found = vec![0; wanted.len()];
        core.read(address, &mut found)?;
        if let Some(offset) = found.iter().zip(wanted).position(|(found, wanted)| found != wanted) {
            return Ok(Some(address + offset as u64));
        }
    }
    Ok(None)
}

/// Gives DBGMCU_CR before and after.
fn reset_and_clear_debug(session: &mut Session) -> Result<[u32; 2], probe_rs::Error> {
    let mut core = session.core(0)?;
    core.reset_and_halt(HALT_TIMEOUT)?;
    let found = core.read_word_32(DBGMCU_CR)?;
    core.write_word_32(DBGMCU_CR, 0)?;
    Ok([found, core.read_word_32(DBGMCU_CR)?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outdated_st_link_is_not_blamed_on_permissions() {
        let remedy = |error: StlinkError| refusal(&error.into(), &Board::default()).remedy;
        assert!(remedy(StlinkError::ProbeFirmwareOutdated(26)).contains("upgrade"));
        let denied = std::io::ErrorKind::PermissionDenied;
        assert!(remedy(StlinkError::Usb(denied.into())).contains("udev"));
    }
}
