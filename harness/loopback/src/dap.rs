//! The chip's end of SWD: a debug port and one AHB access port, as in ARM's ADIv5.

use std::time::Duration;

use eesmr_emulator::{Error, Width};
use eesmr_rack::MishapKind;
use probe_rs::architecture::arm::{DapError, RegisterAddress};

use crate::board::UNUSED_WORD;
use crate::world::State;

const DHCSR: u32 = 0xE000_EDF0;
const DCRSR: u32 = 0xE000_EDF4;
const REGISTER_WRITE: u32 = 1 << 16;
const AIRCR: u32 = 0xE000_ED0C;
const DBGMCU_IDCODE: u32 = 0xE004_2000;
/// That of an STM32F411, whose Nucleo looks the same.
const OTHER_IDCODE: u32 = 0x1000_6431;
const C_STEP: u32 = 1 << 2;
const S_HALT: u32 = 1 << 17;

/// Those of a Cortex-M4.
const DPIDR: u32 = 0x2BA0_1477;
const AHB_AP_IDR: u32 = 0x2477_0011;
const ROM_TABLE: u32 = 0xE00F_F003;

const POWER_REQUESTS: u32 = 0x5000_0000;
const STICKYERR: u32 = 1 << 5;
const STKERRCLR: u32 = 1 << 2;
const DEVICE_EN: u32 = 1 << 6;
/// The address increments only within a block of this size.
const INCREMENT_BLOCK: u32 = 0x1000;

/// Steps double, so that a page's 4 ms and a sector's second both take few.
const FIRST_STEP: Duration = Duration::from_micros(100);
const LONGEST_STEP: Duration = Duration::from_millis(20);
const LONGEST_ROUTINE: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(crate) struct DebugPort {
    pub board: usize,
    pub bad_flash: bool,
    control: u32,
    select: u32,
    csw: u32,
    tar: u32,
    last_read: u32,
    /// The host has set the core's registers, as it does to call a flash routine.
    in_routine: bool,
}

impl DebugPort {
    pub fn new(board: usize) -> Self {
        Self { board, ..Self::default() }
    }

    pub fn read(&mut self, state: &mut State, register: RegisterAddress) -> Result<u32, DapError> {
        if !register.is_ap() {
            return Ok(match register.a2_and_3() {
                0x0 => DPIDR,
                // Each acknowledgement is the bit above its request.
                0x4 => self.control | (self.control & POWER_REQUESTS) << 1,
                _ => self.last_read,
            });
        }
        self.last_read = match self.ap_register(register)? {
            Some(0x00) => self.csw | DEVICE_EN,
            Some(0x04) => self.tar,
            Some(offset @ 0x0C..=0x1C) => self.access(state, offset, None)?,
            Some(0xF8) => ROM_TABLE,
            Some(0xFC) => AHB_AP_IDR,
            _ => 0,
        };
        Ok(self.last_read)
    }

    pub fn write(
        &mut self,
        state: &mut State,
        register: RegisterAddress,
        value: u32,
    ) -> Result<(), DapError> {
        if !register.is_ap() {
            match register.a2_and_3() {
                0x0 if value & STKERRCLR != 0 => self.control &= !STICKYERR,
                0x4 => self.control = value & (POWER_REQUESTS | 1) | self.control & STICKYERR,
                0x8 => self.select = value,
                _ => {}
            }
            return Ok(());
        }
        match self.ap_register(register)? {
            Some(0x00) => self.csw = value,
            Some(0x04) => self.tar = value,
            Some(offset @ 0x0C..=0x1C) => _ = self.access(state, offset, Some(value))?,
            _ => {}
        }
        Ok(())
    }

    /// The offset in the only access port, or `None` if another is selected.
    fn ap_register(&self, register: RegisterAddress) -> Result<Option<u32>, DapError> {
        if self.control & POWER_REQUESTS != POWER_REQUESTS {
            return Err(DapError::FaultResponse);
        }
        Ok((self.select >> 24 == 0).then(|| self.select & 0xF0 | u32::from(register.a2_and_3())))
    }

    /// A transfer through DRW or a banked register. Narrow ones use the byte lanes of their address.
    fn access(
        &mut self,
        state: &mut State,
        offset: u32,
        write: Option<u32>,
    ) -> Result<u32, DapError> {
        let (width, bytes) = match self.csw & 7 {
            0 => (Width::Byte, 1),
            1 => (Width::Half, 2),
            _ => (Width::Word, 4),
        };
        let address = if offset == 0x0C { self.tar } else { self.tar & !0xF | offset & 0xC };
        let lane = 8 * (address & 3);
        let outcome = match write {
            Some(value) => self.store(state, address, width, value >> lane).map(|()| 0),
            None => self.load(state, address, width),
        };
        let Ok(value) = outcome else {
            self.control |= STICKYERR;
            return Err(DapError::FaultResponse);
        };
        if offset == 0x0C && self.csw & 0x30 != 0 {
            let within = address.wrapping_add(bytes) % INCREMENT_BLOCK;
            self.tar = address - address % INCREMENT_BLOCK + within;
        }
        Ok(value << lane)
    }

    // probe-rs gives up polling by the wall clock, which a busy computer would outlast. So what it
    // polls for, a routine's end or a reset's, is over by its first look.

    fn load(&mut self, state: &mut State, address: u32, width: Width) -> Result<u32, Error> {
        let mut value = state.rack.debug_read(self.board, address, width)?;
        if address == DHCSR && self.in_routine {
            let (deadline, mut step) = (state.rack.now() + LONGEST_ROUTINE, FIRST_STEP);
            while value & S_HALT == 0 && state.rack.now() < deadline {
                state.run_for(step);
                step = LONGEST_STEP.min(2 * step);
                value = state.rack.debug_read(self.board, address, width)?;
            }
        }
        if address == DBGMCU_IDCODE && state.boards[self.board].suffers(MishapKind::WrongChip) {
            return Ok(OTHER_IDCODE);
        }
        Ok(value ^ u32::from(self.bad_flash && address == UNUSED_WORD))
    }

    fn store(
        &mut self,
        state: &mut State,
        address: u32,
        width: Width,
        value: u32,
    ) -> Result<(), Error> {
        state.rack.debug_write(self.board, address, width, value)?;
        self.in_routine |= address == DCRSR && value & REGISTER_WRITE != 0;
        // Attaching to a core that runs halts it, and steps it once.
        if address == DHCSR && value & C_STEP != 0 {
            state.run_for(FIRST_STEP);
        }
        if address == AIRCR {
            self.in_routine = false;
            state.run_for(FIRST_STEP);
            state.rack.debug_read(self.board, DHCSR, Width::Word)?;
        }
        Ok(())
    }
}
