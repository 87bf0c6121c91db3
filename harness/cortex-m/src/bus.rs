//! What the core asks of the chip around it, and what the chip may ask of the core.

use crate::{Cpu, FlashTiming, OutOfRange};

/// Everything outside flash, RAM and the core's own registers.
///
/// Bit-band aliases, writes to flash and the vendor's part of the private peripheral bus (from
/// `0xE004_2000`) come here too. Accesses are always aligned: the core splits those that are not.
pub trait Bus {
    /// Bits above `width` in the result are ignored.
    fn read(&mut self, address: u32, width: Width, core: &mut Port) -> Result<u32, BusError>;

    /// Bits above `width` in `value` are zero.
    fn write(
        &mut self,
        address: u32,
        width: Width,
        value: u32,
        core: &mut Port,
    ) -> Result<(), BusError>;
}

/// The size of one access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Byte = 1,
    Half = 2,
    Word = 4,
}

impl Width {
    pub const fn bytes(self) -> u32 {
        self as u32
    }

    /// The bits of a word that an access of this size carries.
    pub const fn mask(self) -> u32 {
        u32::MAX >> (32 - 8 * self.bytes())
    }
}

/// Why the bus did not complete an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BusError {
    /// The guest takes a precise BusFault.
    Fault,
    /// The run ends with [`Stop::Bus`](crate::Stop::Bus). The bus keeps the reason.
    Stop,
}

/// The core as the chip sees it: during an access, or from [`Cpu::port`] between runs.
pub struct Port<'a>(pub(crate) &'a mut Cpu);

impl Port<'_> {
    /// Core clock cycles since power-on, up to the start of the current instruction.
    #[inline]
    pub fn cycles(&self) -> u64 {
        self.0.cycles()
    }

    /// The address of the current instruction.
    #[inline]
    pub fn pc(&self) -> u32 {
        self.0.pc()
    }

    /// Drives a level-sensitive interrupt line. For a pulse, raise it and lower it again.
    /// Lines from [`IRQ_LINES`](crate::IRQ_LINES) up are not connected.
    #[inline]
    pub fn set_irq(&mut self, irq: u32, high: bool) {
        self.0.core.nvic.set_line(irq, high);
    }

    /// Pulses the event input, which ends a WFE.
    pub fn send_event(&mut self) {
        self.0.core.nvic.event = true;
    }

    /// Ends the run with [`Stop::Yield`](crate::Stop::Yield) once this instruction is complete.
    #[inline]
    pub fn end_slice(&mut self) {
        self.0.yield_requested = true;
    }

    /// Brings the run's deadline forward to `cycle`, if that is earlier.
    #[inline]
    pub fn shorten_slice(&mut self, cycle: u64) {
        self.0.deadline = self.0.deadline.min(cycle);
    }

    /// Charges wait states to the current instruction.
    #[inline]
    pub fn stall(&mut self, cycles: u64) {
        self.0.core.cycles += cycles;
    }

    /// Switching a cache off also empties it.
    pub fn set_flash_timing(&mut self, timing: FlashTiming) {
        self.0.core.accelerator.configure(timing);
    }

    /// RAM, from [`RAM_BASE`](crate::RAM_BASE).
    pub fn ram(&mut self) -> &mut [u8] {
        &mut self.0.core.ram
    }

    /// Flash, from [`FLASH_BASE`](crate::FLASH_BASE).
    pub fn flash(&self) -> &[u8] {
        self.0.core.flash.bytes()
    }

    /// Replaces the bytes at `offset` in this core's flash, and drops its decoded code.
    /// Other cores that share the image keep the old one.
    pub fn write_flash(&mut self, offset: u32, bytes: &[u8]) -> Result<(), OutOfRange> {
        self.0.core.flash.write(offset, bytes)
    }
}
