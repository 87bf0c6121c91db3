//! A probe that probe-rs drives as it does any that gives raw access to the debug port.

use std::fmt;
use std::sync::Arc;

use eesmr_rack::MishapKind;
use probe_rs::CoreStatus;
use probe_rs::architecture::arm::sequences::ArmDebugSequence;
use probe_rs::architecture::arm::{
    ArmCommunicationInterface, ArmDebugInterface, ArmError, DapProbe, RawDapAccess, RegisterAddress,
};
use probe_rs::probe::{DebugProbe, DebugProbeError, WireProtocol};

use crate::dap::DebugPort;
use crate::world::World;

/// The reset line's bit among the pins, as CMSIS-DAP numbers them.
const N_RESET: u32 = 1 << 7;

pub(crate) struct LoopbackProbe {
    world: World,
    port: DebugPort,
    speed_khz: u32,
    holds_reset: bool,
    has_reset: bool,
}

impl LoopbackProbe {
    pub fn new(world: World, board: usize) -> Self {
        let port = DebugPort::new(board);
        Self { world, port, speed_khz: 1000, holds_reset: false, has_reset: false }
    }

    fn drive_reset(&mut self, hold: bool) {
        let (mut state, board) = (self.world.lock(), self.port.board);
        if hold {
            state.rack.hold_reset(board);
            state.boards[board].end_attempt();
            self.port.bad_flash = state.boards[board].suffers(MishapKind::BadFlash);
            self.has_reset = true;
        } else if self.holds_reset {
            state.rack.reset(board);
        }
        self.holds_reset = hold;
    }
}

impl Drop for LoopbackProbe {
    fn drop(&mut self) {
        self.drive_reset(false);
        if self.has_reset {
            let state = &mut *self.world.lock();
            state.boards[self.port.board].begin_attempt(&mut state.rack);
        }
    }
}

impl fmt::Debug for LoopbackProbe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LoopbackProbe").field(&self.port).finish()
    }
}

impl DebugProbe for LoopbackProbe {
    fn get_name(&self) -> &str {
        "loopback"
    }

    fn speed_khz(&self) -> u32 {
        self.speed_khz
    }

    fn set_speed(&mut self, speed_khz: u32) -> Result<u32, DebugProbeError> {
        self.speed_khz = speed_khz;
        Ok(speed_khz)
    }

    fn attach(&mut self) -> Result<(), DebugProbeError> {
        Ok(())
    }

    fn detach(&mut self) -> Result<(), probe_rs::Error> {
        Ok(())
    }

    fn target_reset(&mut self) -> Result<(), DebugProbeError> {
        self.target_reset_assert().and_then(|()| self.target_reset_deassert())
    }

    fn target_reset_assert(&mut self) -> Result<(), DebugProbeError> {
        self.drive_reset(true);
        Ok(())
    }

    fn target_reset_deassert(&mut self) -> Result<(), DebugProbeError> {
        self.drive_reset(false);
        Ok(())
    }

    fn select_protocol(&mut self, protocol: WireProtocol) -> Result<(), DebugProbeError> {
        match protocol {
            WireProtocol::Swd => Ok(()),
            WireProtocol::Jtag => Err(DebugProbeError::UnsupportedProtocol(protocol)),
        }
    }

    fn active_protocol(&self) -> Option<WireProtocol> {
        Some(WireProtocol::Swd)
    }

    fn has_arm_interface(&self) -> bool {
        true
    }

    fn try_get_arm_debug_interface<'probe>(
        self: Box<Self>,
        sequence: Arc<dyn ArmDebugSequence>,
    ) -> Result<Box<dyn ArmDebugInterface + 'probe>, (Box<dyn DebugProbe>, ArmError)> {
        Ok(ArmCommunicationInterface::create(self, sequence, false))
    }

    fn into_probe(self: Box<Self>) -> Box<dyn DebugProbe> {
        self
    }

    fn try_as_dap_probe(&mut self) -> Option<&mut dyn DapProbe> {
        Some(self)
    }
}

impl RawDapAccess for LoopbackProbe {
    fn raw_read_register(&mut self, address: RegisterAddress) -> Result<u32, ArmError> {
        Ok(self.port.read(&mut self.world.lock(), address)?)
    }

    fn raw_read_block(
        &mut self,
        address: RegisterAddress,
        values: &mut [u32],
    ) -> Result<(), ArmError> {
        let mut state = self.world.lock();
        for value in values {
            *value = self.port.read(&mut state, address)?;
        }
        Ok(())
    }

    fn raw_write_register(&mut self, address: RegisterAddress, value: u32) -> Result<(), ArmError> {
        self.raw_write_block(address, &[value])
    }

    fn raw_write_block(
        &mut self,
        address: RegisterAddress,
        values: &[u32],
    ) -> Result<(), ArmError> {
        let mut state = self.world.lock();
        Ok(values.iter().try_for_each(|&value| self.port.write(&mut state, address, value))?)
    }

    fn jtag_sequence(&mut self, _cycles: u8, _tms: bool, _tdi: u64) -> Result<(), DebugProbeError> {
        Err(DebugProbeError::UnsupportedProtocol(WireProtocol::Jtag))
    }

    /// Line resets and the switch from JTAG, of which a port without wires needs neither.
    fn swj_sequence(&mut self, _bit_len: u8, _bits: u64) -> Result<(), DebugProbeError> {
        Ok(())
    }

    fn swj_pins(&mut self, levels: u32, selected: u32, _wait: u32) -> Result<u32, DebugProbeError> {
        if selected & N_RESET != 0 {
            self.drive_reset(levels & N_RESET == 0);
        }
        Ok(if self.holds_reset { 0 } else { N_RESET })
    }

    fn into_probe(self: Box<Self>) -> Box<dyn DebugProbe> {
        self
    }

    fn core_status_notification(&mut self, _state: CoreStatus) -> Result<(), DebugProbeError> {
        Ok(())
    }
}

impl DapProbe for LoopbackProbe {}
