//! The registers of the system control block, the NVIC and SysTick. `None` means not modelled.

use crate::nvic::{self, FIRST_IRQ, PRIORITY_MASK, Set, only};
use crate::{Cpu, FaultStatus, IRQ_LINES, Width};

const ICTR: u32 = 0xE000_E004;
const ACTLR: u32 = 0xE000_E008;
const SYST_CSR: u32 = 0xE000_E010;
const SYST_RVR: u32 = 0xE000_E014;
const SYST_CVR: u32 = 0xE000_E018;
const SYST_CALIB: u32 = 0xE000_E01C;
const ISER: u32 = 0xE000_E100;
const ICER: u32 = 0xE000_E180;
const ISPR: u32 = 0xE000_E200;
const ICPR: u32 = 0xE000_E280;
const IABR: u32 = 0xE000_E300;
const IABR_END: u32 = 0xE000_E380;
const IPR: u32 = 0xE000_E400;
const IPR_END: u32 = 0xE000_E5F0;
const CPUID: u32 = 0xE000_ED00;
const ICSR: u32 = 0xE000_ED04;
const VTOR: u32 = 0xE000_ED08;
const AIRCR: u32 = 0xE000_ED0C;
const SCR: u32 = 0xE000_ED10;
const CCR: u32 = 0xE000_ED14;
const SHPR: u32 = 0xE000_ED18;
const SHCSR: u32 = 0xE000_ED24;
const CFSR: u32 = 0xE000_ED28;
const HFSR: u32 = 0xE000_ED2C;
const MMFAR: u32 = 0xE000_ED34;
const BFAR: u32 = 0xE000_ED38;
const AFSR: u32 = 0xE000_ED3C;
const CPACR: u32 = 0xE000_ED88;
const STIR: u32 = 0xE000_EF00;
/// Debuggers read this on attaching, to learn that there is no FPU.
const MVFR0: u32 = 0xE000_EF40;

const CORTEX_M4_R0P1: u32 = 0x410F_C241;
/// A millisecond of the reference clock at 84 MHz, marked inexact.
const CALIBRATION: u32 = (1 << 30) | 10_500;

const AIRCR_KEY: u32 = 0x05FA;
const AIRCR_SYSRESETREQ: u32 = 1 << 2;
/// VECTRESET and VECTCLRACTIVE.
const AIRCR_UNMODELLED: u32 = 0b11;

const SCR_SLEEPONEXIT: u32 = 1 << 1;
const SCR_SLEEPDEEP: u32 = 1 << 2;
const SCR_SEVONPEND: u32 = 1 << 4;

const CCR_NONBASETHRDENA: u32 = 1;
const CCR_USERSETMPEND: u32 = 1 << 1;
const CCR_UNALIGN_TRP: u32 = 1 << 3;
const CCR_DIV_0_TRP: u32 = 1 << 4;
const CCR_BFHFNMIGN: u32 = 1 << 8;
const CCR_STKALIGN: u32 = 1 << 9;

/// Register bits, each with the exception that it stands for.
type Layout = [(u32, u32)];

const ICSR_SET_PENDING: &Layout = &[(31, nvic::NMI), (28, nvic::PEND_SV), (26, nvic::SYSTICK)];
const ICSR_CLEAR_PENDING: &Layout = &[(27, nvic::PEND_SV), (25, nvic::SYSTICK)];
const SHCSR_ACTIVE: &Layout = &[
    (0, nvic::MEM_MANAGE),
    (1, nvic::BUS_FAULT),
    (3, nvic::USAGE_FAULT),
    (7, nvic::SV_CALL),
    (8, nvic::DEBUG_MONITOR),
    (10, nvic::PEND_SV),
    (11, nvic::SYSTICK),
];
const SHCSR_PENDING: &Layout =
    &[(12, nvic::USAGE_FAULT), (13, nvic::MEM_MANAGE), (14, nvic::BUS_FAULT), (15, nvic::SV_CALL)];
const SHCSR_ENABLED: &Layout =
    &[(16, nvic::MEM_MANAGE), (17, nvic::BUS_FAULT), (18, nvic::USAGE_FAULT)];

fn to_bits(set: Set, layout: &Layout) -> u32 {
    layout
        .iter()
        .filter(|(_, exception)| set & only(*exception) != 0)
        .map(|(bit, _)| 1 << bit)
        .sum()
}

fn to_set(bits: u32, layout: &Layout) -> Set {
    layout
        .iter()
        .filter(|(bit, _)| (bits >> bit) & 1 == 1)
        .map(|(_, exception)| only(*exception))
        .sum()
}

/// The exception in bit 0 of one of the NVIC's bit-per-interrupt registers, if it has any lines.
fn first_in_bank(address: u32) -> Option<u32> {
    let irq = (address & 0x7C) * 8;
    (irq < IRQ_LINES).then_some(FIRST_IRQ + irq)
}

/// The exception whose priority is the byte at `address`, if that can be set.
fn prioritised_at(address: u32) -> Option<usize> {
    let exception =
        if address < SHPR { FIRST_IRQ + address - IPR } else { nvic::MEM_MANAGE + address - SHPR };
    (only(exception) != 0 && !matches!(exception, 7..=10 | 13)).then_some(exception as usize)
}

pub(crate) struct ControlBlock {
    pub vector_table: u32,
    pub faults: FaultStatus,
    pub reset_requested: bool,
    scr: u32,
    ccr: u32,
}

impl Default for ControlBlock {
    fn default() -> Self {
        Self {
            vector_table: 0,
            faults: FaultStatus::default(),
            reset_requested: false,
            scr: 0,
            ccr: CCR_STKALIGN,
        }
    }
}

impl ControlBlock {
    pub fn sleeps_deeply(&self) -> bool {
        self.scr & SCR_SLEEPDEEP != 0
    }

    pub fn sleeps_on_exit(&self) -> bool {
        self.scr & SCR_SLEEPONEXIT != 0
    }

    pub fn allows_nested_thread(&self) -> bool {
        self.ccr & CCR_NONBASETHRDENA != 0
    }

    pub fn lets_user_at(&self, address: u32) -> bool {
        address == STIR && self.ccr & CCR_USERSETMPEND != 0
    }

    pub fn traps_unaligned(&self) -> bool {
        self.ccr & CCR_UNALIGN_TRP != 0
    }

    pub fn traps_division(&self) -> bool {
        self.ccr & CCR_DIV_0_TRP != 0
    }

    pub fn aligns_stack(&self) -> bool {
        self.ccr & CCR_STKALIGN != 0
    }
}

impl Cpu {
    pub(crate) fn read_system(&mut self, address: u32, width: Width) -> Option<u32> {
        self.poll_systick();
        Some((self.read_system_word(address & !3)? >> (8 * (address & 3))) & width.mask())
    }

    /// Only the priorities and CFSR take writes narrower than a word.
    pub(crate) fn write_system(&mut self, address: u32, width: Width, value: u32) -> Option<()> {
        self.poll_systick();
        match address {
            IPR..IPR_END | SHPR..SHCSR => {
                for (address, byte) in (address..address + width.bytes()).zip(value.to_le_bytes()) {
                    if let Some(exception) = prioritised_at(address) {
                        self.core.nvic.priorities[exception] = byte & PRIORITY_MASK;
                    }
                }
            }
            CFSR..HFSR => self.control.faults.cfsr &= !(value << (8 * (address & 3))),
            _ if width == Width::Word => self.write_system_word(address, value)?,
            _ => return None,
        }
        Some(())
    }

    fn read_system_word(&mut self, address: u32) -> Option<u32> {
        let (nvic, control) = (&self.core.nvic, &self.control);
        let bank = |set: Set| first_in_bank(address).map_or(0, |first| (set >> first) as u32);
        Some(match address {
            ICTR => IRQ_LINES / 32 - 1,
            ACTLR | AFSR | CPACR | MVFR0 => 0,
            SYST_CSR => self.systick.read_control(),
            SYST_RVR => self.systick.reload(),
            SYST_CVR => self.systick.value(self.core.cycles),
            SYST_CALIB => CALIBRATION,
            ISER..ISPR => bank(nvic.enabled),
            ISPR..IABR => bank(nvic.pending),
            IABR..IABR_END => bank(nvic.active),
            IPR..IPR_END | SHPR..SHCSR => u32::from_le_bytes([0, 1, 2, 3].map(|byte| {
                prioritised_at(address + byte).map_or(0, |number| nvic.priorities[number])
            })),
            CPUID => CORTEX_M4_R0P1,
            ICSR => self.interrupt_status(),
            VTOR => control.vector_table,
            AIRCR => AIRCR_KEY.swap_bytes() | (nvic.grouping << 8),
            SCR => control.scr,
            CCR => control.ccr,
            SHCSR => {
                to_bits(nvic.active, SHCSR_ACTIVE)
                    | to_bits(nvic.pending, SHCSR_PENDING)
                    | to_bits(nvic.enabled, SHCSR_ENABLED)
            }
            CFSR => control.faults.cfsr,
            HFSR => control.faults.hfsr,
            MMFAR | BFAR => control.faults.bfar,
            _ => return self.read_debug(address),
        })
    }

    fn interrupt_status(&self) -> u32 {
        let nvic = &self.core.nvic;
        let returns_to_base = nvic.active & !only(self.core.exception) == 0;
        to_bits(nvic.pending, ICSR_SET_PENDING)
            | (u32::from(nvic.pending >> FIRST_IRQ != 0) << 22)
            | (nvic.most_urgent().unwrap_or(0) << 12)
            | (u32::from(returns_to_base) << 11)
            | self.core.exception
    }

    fn write_system_word(&mut self, address: u32, value: u32) -> Option<()> {
        let (nvic, control, now) = (&mut self.core.nvic, &mut self.control, self.core.cycles);
        let bank = first_in_bank(address).map_or(0, |first| Set::from(value) << first);
        match address {
            ICTR | SYST_CALIB | IABR..IABR_END | CPUID | AFSR => {}
            ACTLR | CPACR if value == 0 => {}
            SYST_CSR => self.systick.write_control(now, value),
            SYST_RVR => self.systick.write_reload(now, value),
            SYST_CVR => self.systick.clear(now),
            ISER..ICER => nvic.enabled |= bank,
            ICER..ISPR => nvic.enabled &= !bank,
            ISPR..ICPR => nvic.pend_all(bank),
            ICPR..IABR => nvic.unpend_all(bank),
            ICSR => {
                nvic.unpend_all(to_set(value, ICSR_CLEAR_PENDING));
                nvic.pend_all(to_set(value, ICSR_SET_PENDING));
            }
            VTOR => control.vector_table = value & 0xFFFF_FF80,
            AIRCR if value >> 16 != AIRCR_KEY => {}
            AIRCR if value & AIRCR_UNMODELLED == 0 => {
                nvic.grouping = (value >> 8) & 7;
                control.reset_requested |= value & AIRCR_SYSRESETREQ != 0;
            }
            SCR => {
                control.scr = value & (SCR_SLEEPONEXIT | SCR_SLEEPDEEP | SCR_SEVONPEND);
                nvic.event_on_pend = value & SCR_SEVONPEND != 0;
            }
            CCR if value & CCR_BFHFNMIGN == 0 => {
                let writable = CCR_NONBASETHRDENA
                    | CCR_USERSETMPEND
                    | CCR_UNALIGN_TRP
                    | CCR_DIV_0_TRP
                    | CCR_STKALIGN;
                control.ccr = value & writable;
            }
            SHCSR => {
                nvic.active =
                    (nvic.active & !to_set(u32::MAX, SHCSR_ACTIVE)) | to_set(value, SHCSR_ACTIVE);
                nvic.enabled = (nvic.enabled & !to_set(u32::MAX, SHCSR_ENABLED))
                    | to_set(value, SHCSR_ENABLED);
                nvic.unpend_all(to_set(!value, SHCSR_PENDING));
                nvic.pend_all(to_set(value, SHCSR_PENDING));
            }
            HFSR => control.faults.hfsr &= !value,
            MMFAR | BFAR => control.faults.bfar = value,
            STIR => nvic.pend(FIRST_IRQ + (value & 0x1FF)),
            _ => return self.write_debug(address, value),
        }
        Some(())
    }
}
