//! Halting debug, the cycle counter, and memory as a debug probe reaches it.

use crate::access::{Abort, SYSTEM};
use crate::cpu::State;
use crate::exception::Fault;
use crate::nvic::{HARD_FAULT, PEND_SV};
use crate::{Bus, BusError, Cpu, Register, Stop, Width, datapath};

const DWT_CTRL: u32 = 0xE000_1000;
const DWT_CYCCNT: u32 = 0xE000_1004;
const DWT_LAR: u32 = 0xE000_1FB0;
const FP_CTRL: u32 = 0xE000_2000;
const DFSR: u32 = 0xE000_ED30;
const DHCSR: u32 = 0xE000_EDF0;
const DCRSR: u32 = 0xE000_EDF4;
const DCRDR: u32 = 0xE000_EDF8;
const DEMCR: u32 = 0xE000_EDFC;

const DHCSR_KEY: u32 = 0xA05F;
const C_DEBUGEN: u32 = 1;
const C_HALT: u32 = 1 << 1;
const C_STEP: u32 = 1 << 2;
const C_MASKINTS: u32 = 1 << 3;
const S_REGRDY: u32 = 1 << 16;
const S_HALT: u32 = 1 << 17;
const S_SLEEP: u32 = 1 << 18;
const S_LOCKUP: u32 = 1 << 19;
const S_RETIRE_ST: u32 = 1 << 24;
const S_RESET_ST: u32 = 1 << 25;

const DCRSR_WRITE: u32 = 1 << 16;

const VC_CORERESET: u32 = 1;
const VC_HARDERR: u32 = 1 << 10;
const TRCENA: u32 = 1 << 24;
const CYCCNTENA: u32 = 1;

/// Why a debug probe's access failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DebugError {
    #[error("{0:#010x} is not aligned to the size of the access")]
    Unaligned(u32),
    #[error("the system register at {0:#010x}, or this use of it, is not modelled")]
    Unmodelled(u32),
    #[error("the bus refused the access to {0:#010x}")]
    Bus(u32, BusError),
}

/// The bits of DFSR.
#[derive(Clone, Copy)]
pub(crate) enum HaltReason {
    Request = 1,
    Breakpoint = 2,
    VectorCatch = 8,
}

/// All of this survives a system reset.
#[derive(Default)]
pub(crate) struct Debug {
    /// C_DEBUGEN, C_STEP and C_MASKINTS. C_HALT reads as whether the core is halted.
    control: u32,
    dfsr: u32,
    dcrdr: u32,
    demcr: u32,
    was_reset: bool,
    instructions_seen: u64,
    counter_enabled: bool,
    /// CYCCNT when it was last written, started or stopped, and the active cycles at that time.
    counter: u32,
    counter_since: u64,
}

impl Debug {
    pub fn is_stepping(&self) -> bool {
        self.control & C_STEP != 0
    }

    pub fn masks(&self, exception: u32) -> bool {
        self.control & C_MASKINTS != 0 && exception >= PEND_SV
    }

    fn is_attached(&self) -> bool {
        self.control & C_DEBUGEN != 0
    }

    fn catches(&self, vector: u32) -> bool {
        self.is_attached() && self.demcr & vector != 0
    }
}

impl Cpu {
    /// Reads anywhere in the address map, as a probe's memory access port does.
    pub fn debug_read(
        &mut self,
        bus: &mut dyn Bus,
        address: u32,
        width: Width,
    ) -> Result<u32, DebugError> {
        check_alignment(address, width)?;
        if let Some(value) = datapath::read(self.core.memory_from(address), 0, width) {
            Ok(value)
        } else if SYSTEM.contains(&address) {
            self.read_system(address, width).ok_or(DebugError::Unmodelled(address))
        } else {
            let value = bus.read(address, width, &mut self.port());
            value.map(|value| value & width.mask()).map_err(|error| DebugError::Bus(address, error))
        }
    }

    /// Writes anywhere in the address map. This is the only way to write DHCSR, which halts, steps
    /// and resumes the core from the next [`run`](Self::run) on.
    pub fn debug_write(
        &mut self,
        bus: &mut dyn Bus,
        address: u32,
        width: Width,
        value: u32,
    ) -> Result<(), DebugError> {
        check_alignment(address, width)?;
        let value = value & width.mask();
        if self.core.write_ram(address, width, value).is_some() {
            Ok(())
        } else if (address, width) == (DHCSR, Width::Word) {
            self.write_halting_control(value);
            Ok(())
        } else if SYSTEM.contains(&address) {
            self.write_system(address, width, value).ok_or(DebugError::Unmodelled(address))
        } else {
            bus.write(address, width, value, &mut self.port())
                .map_err(|error| DebugError::Bus(address, error))
        }
    }

    pub fn is_halted(&self) -> bool {
        self.state == State::Halted
    }

    pub(crate) fn halt_for(&mut self, reason: HaltReason) {
        self.debug.dfsr |= reason as u32;
        self.state = State::Halted;
    }

    pub(crate) fn breakpoint(&mut self, immediate: u8) -> Abort {
        if !self.debug.is_attached() {
            self.debug.dfsr |= HaltReason::Breakpoint as u32;
            return Fault::Breakpoint.into();
        }
        self.halt_for(HaltReason::Breakpoint);
        Abort::Stop(Stop::Breakpoint { pc: self.core.pc, immediate })
    }

    pub(crate) fn debug_after_reset(&mut self) {
        self.debug.was_reset = true;
        if self.debug.catches(VC_CORERESET) {
            self.halt_for(HaltReason::VectorCatch);
        }
    }

    pub(crate) fn catch_vector(&mut self, exception: u32) {
        if exception == HARD_FAULT && self.debug.catches(VC_HARDERR) {
            self.halt_for(HaltReason::VectorCatch);
        }
    }

    pub(crate) fn read_debug(&mut self, address: u32) -> Option<u32> {
        Some(match address {
            // Neither unit has comparators.
            DWT_CTRL => self.debug.counter_enabled.into(),
            FP_CTRL => 0,
            DWT_CYCCNT => self.cycle_counter(),
            DFSR => self.debug.dfsr,
            DHCSR => self.halting_status(),
            DCRDR => self.debug.dcrdr,
            DEMCR => self.debug.demcr,
            _ => return None,
        })
    }

    pub(crate) fn write_debug(&mut self, address: u32, value: u32) -> Option<()> {
        (self.debug.counter, self.debug.counter_since) =
            (self.cycle_counter(), self.active_cycles());
        match address {
            DWT_CTRL if value & 0x0FFF_FFFF & !CYCCNTENA == 0 => {
                self.debug.counter_enabled = value & CYCCNTENA != 0
            }
            DWT_CYCCNT => self.debug.counter = value,
            DWT_LAR | FP_CTRL | DHCSR => {}
            DFSR => self.debug.dfsr &= !value,
            DCRSR => self.transfer_register(value)?,
            DCRDR => self.debug.dcrdr = value,
            DEMCR if value & !(VC_CORERESET | VC_HARDERR | TRCENA) == 0 => self.debug.demcr = value,
            _ => return None,
        }
        Some(())
    }

    fn cycle_counter(&self) -> u32 {
        let debug = &self.debug;
        let counting = debug.counter_enabled && debug.demcr & TRCENA != 0;
        debug.counter.wrapping_add(if counting {
            (self.active_cycles() - debug.counter_since) as u32
        } else {
            0
        })
    }

    fn halting_status(&mut self) -> u32 {
        let seen = std::mem::replace(&mut self.debug.instructions_seen, self.core.instructions);
        let status = [
            (self.is_halted(), C_HALT | S_HALT),
            (self.is_sleeping(), S_SLEEP),
            (self.state == State::LockedUp, S_LOCKUP),
            (seen != self.core.instructions, S_RETIRE_ST),
            (std::mem::take(&mut self.debug.was_reset), S_RESET_ST),
        ];
        status
            .into_iter()
            .filter(|(set, _)| *set)
            .fold(self.debug.control | S_REGRDY, |word, (_, bits)| word | bits)
    }

    fn write_halting_control(&mut self, value: u32) {
        if value >> 16 != DHCSR_KEY {
            return;
        }
        let value = if value & C_DEBUGEN != 0 { value } else { 0 };
        self.debug.control = value & (C_DEBUGEN | C_STEP | C_MASKINTS);
        match (value & C_HALT != 0, self.is_halted()) {
            (true, false) => self.halt_for(HaltReason::Request),
            (false, true) => self.state = State::Running,
            _ => {}
        }
    }

    fn transfer_register(&mut self, request: u32) -> Option<()> {
        let register = match request & 0x7F {
            _ if !self.is_halted() => return None,
            number @ 0..=15 => Register::R(number as u8),
            16 => Register::Xpsr,
            17 => Register::Msp,
            18 => Register::Psp,
            20 => Register::Special,
            _ => return None,
        };
        if request & DCRSR_WRITE != 0 {
            self.set_register(register, self.debug.dcrdr);
        } else {
            self.debug.dcrdr = self.register(register);
        }
        Some(())
    }
}

fn check_alignment(address: u32, width: Width) -> Result<(), DebugError> {
    if address.is_multiple_of(width.bytes()) { Ok(()) } else { Err(DebugError::Unaligned(address)) }
}
