//! Where a core is, read without a reset.
//!
//! A probe-rs session lets the core run on after attaching, and a chip that sleeps with DBGMCU_CR
//! clear may then be out of reach. So this halts it with its first write, and leaves it halted.

use std::fmt;
use std::time::Duration;

use probe_rs::architecture::arm::memory::ArmMemoryInterface;
use probe_rs::architecture::arm::sequences::DefaultArmSequence;
use probe_rs::architecture::arm::{ArmError, FullyQualifiedApAddress};
use probe_rs::probe::Probe;

use crate::Site;

const CFSR: u64 = 0xE000_ED28;
const HFSR: u64 = 0xE000_ED2C;
const BFAR: u64 = 0xE000_ED38;
const DHCSR: u64 = 0xE000_EDF0;
const DCRSR: u64 = 0xE000_EDF4;
const DCRDR: u64 = 0xE000_EDF8;
/// The key, C_HALT and C_DEBUGEN.
const HALT: u32 = 0xA05F_0003;
const S_HALT: u32 = 1 << 17;
const S_SLEEP: u32 = 1 << 18;
const S_LOCKUP: u32 = 1 << 19;
const LR: u32 = 14;
const PC: u32 = 15;
const HALTING: Duration = Duration::from_millis(2);

pub(crate) struct Snapshot {
    pub pc: u32,
    pub lr: u32,
    /// From before the halt.
    dhcsr: u32,
    fault_registers: [u32; 3],
}

impl Snapshot {
    /// `None` for a core that is out of reach.
    pub fn take(site: &dyn Site, mut probe: Probe) -> Option<Self> {
        probe.attach_to_unspecified().ok()?;
        let mut interface =
            probe.try_into_arm_debug_interface(DefaultArmSequence::create()).ok()?;
        let access_port = FullyQualifiedApAddress::v1_with_default_dp(0);
        interface.select_debug_port(access_port.dp()).ok()?;
        Self::read(site, &mut *interface.memory_interface(&access_port).ok()?).ok()
    }

    fn read(site: &dyn Site, memory: &mut dyn ArmMemoryInterface) -> Result<Self, ArmError> {
        let dhcsr = memory.read_word_32(DHCSR)?;
        memory.write_word_32(DHCSR, HALT)?;
        memory.flush()?;
        site.pause(HALTING);
        // A sleeping chip may read as zeros, which are no registers.
        if memory.read_word_32(DHCSR)? & S_HALT == 0 {
            return Err(ArmError::Timeout);
        }
        let mut register = |number| {
            memory.write_word_32(DCRSR, number)?;
            memory.read_word_32(DCRDR)
        };
        let (pc, lr) = (register(PC)?, register(LR)?);
        let [cfsr, hfsr, bfar] = [CFSR, HFSR, BFAR].map(|address| memory.read_word_32(address));
        Ok(Self { pc, lr, dhcsr, fault_registers: [cfsr?, hfsr?, bfar?] })
    }

    pub fn is_locked_up(&self) -> bool {
        self.dhcsr & S_LOCKUP != 0
    }
}

/// As the cause of a crash.
impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.dhcsr & (S_LOCKUP | S_SLEEP) {
            0 => "hangs",
            S_SLEEP => "hangs asleep",
            _ => "has locked up",
        };
        let [cfsr, hfsr, bfar] = self.fault_registers;
        write!(f, "the firmware {what} (CFSR {cfsr:#010x}, HFSR {hfsr:#010x}, BFAR {bfar:#010x})")
    }
}
