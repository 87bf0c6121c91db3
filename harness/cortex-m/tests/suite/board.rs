//! A core and one small device, for tests that look at the core from outside.

use eesmr_cortex_m::{Bus, BusError, Cpu, FLASH_BASE, Port, Register, Stop, Width};

use crate::assembler::assemble;
use crate::guest::{ATTACH, DHCSR, core_with};

pub const DEVICE: u32 = 0x4000_0000;

/// | Offset | Read | Write |
/// |---|---|---|
/// | 0 | the cycle count | sets the level of IRQ 0 |
/// | 4 | | ends the slice |
/// | 8 | | stalls for that many cycles |
/// | 12 | stops the run | moves the deadline to that cycle |
/// | 16 to 31 | the address | nothing |
///
/// Writes to flash program it.
#[derive(Default)]
pub struct Device {
    pub accesses: Vec<(u32, Width)>,
}

impl Bus for Device {
    fn read(&mut self, address: u32, width: Width, core: &mut Port) -> Result<u32, BusError> {
        self.accesses.push((address, width));
        match address.wrapping_sub(DEVICE) {
            0 => Ok(core.cycles() as u32),
            12 => Err(BusError::Stop),
            16..32 => Ok(address),
            _ => Err(BusError::Fault),
        }
    }

    fn write(
        &mut self,
        address: u32,
        width: Width,
        value: u32,
        core: &mut Port,
    ) -> Result<(), BusError> {
        self.accesses.push((address, width));
        match address.wrapping_sub(DEVICE) {
            0 => core.set_irq(0, value != 0),
            4 => core.end_slice(),
            8 => core.stall(value.into()),
            12 => core.shorten_slice(value.into()),
            16..32 => {}
            _ => {
                let bytes = &value.to_le_bytes()[..width.bytes() as usize];
                core.write_flash(address.wrapping_sub(FLASH_BASE), bytes)
                    .map_err(|_| BusError::Fault)?;
            }
        }
        Ok(())
    }
}

pub struct Board {
    pub cpu: Cpu,
    pub device: Device,
}

impl Board {
    pub fn new(source: &str) -> Self {
        Self { cpu: core_with(&assemble(source)), device: Device::default() }
    }

    pub fn run(&mut self) -> Stop {
        self.cpu.run(&mut self.device, self.cpu.cycles() + 1_000_000)
    }

    /// Runs to a BKPT and moves past it. Returns the cycles that took.
    #[track_caller]
    pub fn run_to_breakpoint(&mut self) -> u64 {
        let start = self.cpu.cycles();
        let stop = self.run();
        let Stop::Breakpoint { pc, .. } = stop else {
            panic!("expected a breakpoint, not {stop:x?}")
        };
        self.cpu.set_register(Register::Pc, pc + 2);
        self.write(DHCSR, ATTACH);
        self.cpu.cycles() - start
    }

    pub fn r(&self, number: u8) -> u32 {
        self.cpu.register(Register::R(number))
    }

    pub fn read(&mut self, address: u32) -> u32 {
        self.cpu.debug_read(&mut self.device, address, Width::Word).unwrap()
    }

    pub fn write(&mut self, address: u32, value: u32) {
        self.cpu.debug_write(&mut self.device, address, Width::Word, value).unwrap();
    }
}
