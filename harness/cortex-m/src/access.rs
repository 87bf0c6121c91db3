//! The address map: routes an access to RAM, flash, the core's registers or the bus.

use std::ops::Range;

use crate::exception::Fault;
use crate::{Bus, BusError, Cpu, Stop, Width};

/// The part of the private peripheral bus that belongs to the core.
pub(crate) const SYSTEM: Range<u32> = 0xE000_0000..0xE004_2000;

/// Why an instruction did not complete.
pub(crate) enum Abort {
    Fault(Fault),
    Stop(Stop),
}

impl From<Fault> for Abort {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl Cpu {
    pub(crate) fn load(
        &mut self,
        address: u32,
        width: Width,
        bus: &mut dyn Bus,
    ) -> Result<u32, Abort> {
        let aligned = self.check_access(address, width)?;
        if let Some(value) = self.core.read_memory(address, width) {
            Ok(value)
        } else if !aligned {
            (0..width.bytes()).try_fold(0, |value, byte| {
                Ok(value | (self.load(address.wrapping_add(byte), Width::Byte, bus)? << (8 * byte)))
            })
        } else if SYSTEM.contains(&address) {
            self.read_system(address, width).ok_or(self.unmodelled(address))
        } else {
            let value = bus.read(address, width, &mut self.port());
            value.map(|value| value & width.mask()).map_err(|error| self.bus_error(error, address))
        }
    }

    pub(crate) fn store(
        &mut self,
        address: u32,
        width: Width,
        value: u32,
        bus: &mut dyn Bus,
    ) -> Result<(), Abort> {
        let aligned = self.check_access(address, width)?;
        let value = value & width.mask();
        if self.core.write_ram(address, width, value).is_some() {
            Ok(())
        } else if !aligned {
            (0..width.bytes()).try_for_each(|byte| {
                self.store(address.wrapping_add(byte), Width::Byte, value >> (8 * byte), bus)
            })
        } else if SYSTEM.contains(&address) {
            self.write_system(address, width, value).ok_or(self.unmodelled(address))
        } else {
            bus.write(address, width, value, &mut self.port())
                .map_err(|error| self.bus_error(error, address))
        }
    }

    pub(crate) fn load_words(
        &mut self,
        address: u32,
        words: &mut [u32],
        bus: &mut dyn Bus,
    ) -> Result<(), Abort> {
        for (index, word) in (0..).zip(words) {
            *word = self.load(address.wrapping_add(4 * index), Width::Word, bus)?;
        }
        Ok(())
    }

    pub(crate) fn store_words(
        &mut self,
        address: u32,
        words: &[u32],
        bus: &mut dyn Bus,
    ) -> Result<(), Abort> {
        (0..).zip(words).try_for_each(|(index, &word)| {
            self.store(address.wrapping_add(4 * index), Width::Word, word, bus)
        })
    }

    /// Checks privilege and alignment, and returns whether the access is aligned.
    fn check_access(&self, address: u32, width: Width) -> Result<bool, Fault> {
        let aligned = address & (width.bytes() - 1) == 0;
        if !aligned && self.control.traps_unaligned() {
            Err(Fault::Unaligned)
        } else if SYSTEM.contains(&address)
            && !self.core.is_privileged()
            && !self.control.lets_user_at(address)
        {
            Err(Fault::Data(address))
        } else {
            Ok(aligned)
        }
    }

    fn unmodelled(&self, address: u32) -> Abort {
        Abort::Stop(Stop::Unmodelled { pc: self.core.pc, address })
    }

    fn bus_error(&self, error: BusError, address: u32) -> Abort {
        match error {
            BusError::Fault => Fault::Data(address).into(),
            BusError::Stop => Abort::Stop(Stop::Bus { pc: self.core.pc, address }),
        }
    }
}
