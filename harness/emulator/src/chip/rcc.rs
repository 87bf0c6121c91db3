//! Reset and clock control: oscillators, the PLL, prescalers and each peripheral's clock gate.

use super::{BusName, Clocks};
use crate::Reason;
use crate::error::{Access, require};
use crate::time::{MICROSECOND, MILLISECOND, NEVER, Picos};

pub(super) const HSI_HZ: u32 = 16_000_000;
/// The ST-LINK's clock output.
const HSE_HZ: u32 = 8_000_000;
const PLL_LOCK_TIME: Picos = 100 * MICROSECOND;
const HSE_OSCILLATOR_START_TIME: Picos = 2 * MILLISECOND;

pub(super) const CR: u32 = 0x00;
const PLLCFGR: u32 = 0x04;
const CFGR: u32 = 0x08;
const CIR: u32 = 0x0C;
const RSTR: u32 = 0x10;
const ENR: u32 = 0x30;
const LPENR: u32 = 0x50;
const GATES_END: u32 = 0x70;
pub(super) const BDCR: u32 = 0x70;
const CSR: u32 = 0x74;

const HSION: u32 = 1;
const HSIRDY: u32 = 1 << 1;
const HSITRIM: u32 = 0x1F << 3;
const HSEON: u32 = 1 << 16;
const HSERDY: u32 = 1 << 17;
const HSEBYP: u32 = 1 << 18;
const CSSON: u32 = 1 << 19;
const PLLON: u32 = 1 << 24;
const PLLRDY: u32 = 1 << 25;
const PLLI2SON: u32 = 1 << 26;
const CR_RESET: u32 = HSION | 16 << 3;
const PLLSRC_HSE: u32 = 1 << 22;
const SW: u32 = 0b11;
const SW_HSI: u32 = 0;
const SW_HSE: u32 = 1;
const SW_PLL: u32 = 2;
const RMVF: u32 = 1 << 24;
const PINRSTF: u32 = 1 << 26;
const SFTRSTF: u32 = 1 << 28;
/// Brown-out, pin and power-on.
const POWER_ON_FLAGS: u32 = 0b111 << 25;

#[derive(Debug, Clone, Copy)]
pub(crate) enum ResetCause {
    Pin,
    Software,
}

/// A peripheral's bit in the reset, enable and sleep-enable registers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Gate {
    pub name: &'static str,
    bus: usize,
    mask: u32,
}

const AHB1: usize = BusName::Ahb1 as usize;
const AHB2: usize = BusName::Ahb2 as usize;
const APB1: usize = BusName::Apb1 as usize;
const APB2: usize = BusName::Apb2 as usize;

impl Gate {
    pub const GPIO: [Self; 6] = [
        Self::new("GPIOA", AHB1, 0),
        Self::new("GPIOB", AHB1, 1),
        Self::new("GPIOC", AHB1, 2),
        Self::new("GPIOD", AHB1, 3),
        Self::new("GPIOE", AHB1, 4),
        Self::new("GPIOH", AHB1, 7),
    ];
    pub const DMA1: Self = Self::new("DMA1", AHB1, 21);
    pub const TIMERS: [Self; 2] = [Self::new("TIM2", APB1, 0), Self::new("TIM5", APB1, 3)];
    pub const USART2: Self = Self::new("USART2", APB1, 17);
    pub const PWR: Self = Self::new("PWR", APB1, 28);
    pub const SPI1: Self = Self::new("SPI1", APB2, 12);
    pub const SYSCFG: Self = Self::new("SYSCFG", APB2, 14);

    const fn new(name: &'static str, bus: usize, bit: u32) -> Self {
        Self { name, bus, mask: 1 << bit }
    }
}

/// One bit for each peripheral, by the word offset of its bus's register.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Gates([u32; 6]);

impl Gates {
    pub fn has(&self, gate: Gate) -> bool {
        self.0[gate.bus] & gate.mask != 0
    }

    pub fn count_among(&self, bus: BusName, bits: u32) -> u32 {
        (self.0[bus as usize] & bits).count_ones()
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|bits| bits.count_ones()).sum()
    }
}

pub(super) struct Rcc {
    cr: u32,
    pllcfgr: u32,
    cfgr: u32,
    pub in_reset: Gates,
    pub enabled: Gates,
    enabled_in_sleep: Gates,
    reset_flags: u32,
    hse_ready: Picos,
    pll_ready: Picos,
}

impl Default for Rcc {
    fn default() -> Self {
        Self {
            cr: CR_RESET,
            pllcfgr: 0x2400_3010,
            cfgr: 0,
            in_reset: Gates::default(),
            enabled: Gates::default(),
            enabled_in_sleep: Gates([0x0061_909F, 0x80, 0, 0, 0x10E2_C80F, 0x0007_7931]),
            reset_flags: POWER_ON_FLAGS,
            hse_ready: NEVER,
            pll_ready: NEVER,
        }
    }
}

impl Rcc {
    pub fn reset(&mut self, cause: ResetCause) {
        // An internal reset pulls the pin low too.
        let flags = match cause {
            ResetCause::Pin => PINRSTF,
            ResetCause::Software => PINRSTF | SFTRSTF,
        };
        *self = Self { reset_flags: self.reset_flags | flags, ..Self::default() };
    }

    /// Stop mode turns the PLL and the HSE off, so the chip wakes on the HSI.
    pub fn fall_back_to_hsi(&mut self) {
        self.cr = self.cr & !(HSEON | PLLON) | HSION;
        self.cfgr &= !SW;
        (self.hse_ready, self.pll_ready) = (NEVER, NEVER);
    }

    /// When the next of the oscillator and the PLL that is starting will be ready.
    pub fn next_ready(&self, now: Picos) -> Picos {
        [self.hse_ready, self.pll_ready]
            .into_iter()
            .filter(|&ready| ready > now)
            .fold(NEVER, Picos::min)
    }

    pub fn read(&mut self, offset: u32, now: Picos) -> Access<u32> {
        Ok(match offset {
            CR => {
                let flag = |ready: bool, bit| if ready { bit } else { 0 };
                self.cr
                    | flag(self.cr & HSION != 0, HSIRDY)
                    | flag(self.hse_ready <= now, HSERDY)
                    | flag(self.pll_ready <= now, PLLRDY)
            }
            PLLCFGR => self.pllcfgr,
            CFGR => self.cfgr | (self.cfgr & SW) << 2,
            CIR => 0,
            CSR => self.reset_flags,
            _ => *self.gate_register(offset)?,
        })
    }

    pub fn write(&mut self, offset: u32, value: u32, now: Picos) -> Access {
        match offset {
            CR => self.write_control(value, now)?,
            PLLCFGR => {
                let allowed = self.cr & PLLON == 0 || value == self.pllcfgr;
                require(allowed, Reason::Misuse("the PLL cannot be configured while it is on"))?;
                self.pllcfgr = value;
            }
            CFGR => {
                let ready = match value & SW {
                    SW_HSI => self.cr & HSION != 0,
                    SW_HSE => self.hse_ready <= now,
                    SW_PLL => self.pll_ready <= now,
                    _ => false,
                };
                require(ready, Reason::Unmodelled("selecting a clock before it is ready"))?;
                self.cfgr = value & !(SW << 2);
            }
            CIR => require(value & 0x3F00 == 0, Reason::Unmodelled("clock interrupts"))?,
            CSR => {
                require(value & 1 == 0, Reason::Unmodelled("the LSI oscillator"))?;
                if value & RMVF != 0 {
                    self.reset_flags = 0;
                }
            }
            _ => *self.gate_register(offset)? = value,
        }
        Ok(())
    }

    fn gate_register(&mut self, offset: u32) -> Access<&mut u32> {
        let (gates, base) = match offset {
            RSTR..ENR => (&mut self.in_reset, RSTR),
            ENR..LPENR => (&mut self.enabled, ENR),
            LPENR..GATES_END => (&mut self.enabled_in_sleep, LPENR),
            _ => return Err(Reason::UnmodelledRegister),
        };
        match (offset - base) as usize / 4 {
            bus @ (AHB1 | AHB2 | APB1 | APB2) => Ok(&mut gates.0[bus]),
            _ => Err(Reason::UnmodelledRegister),
        }
    }

    fn write_control(&mut self, value: u32, now: Picos) -> Access {
        require(value & (CSSON | PLLI2SON) == 0, Reason::Unmodelled("the CSS and the I2S PLL"))?;
        require(value & HSITRIM == CR_RESET & HSITRIM, Reason::Unmodelled("trimming the HSI"))?;
        // What feeds the system clock cannot be turned off, nor the bypass changed while in use.
        let source = if self.runs_on_hse() { HSEON } else { HSION };
        let in_use = if self.cfgr & SW == SW_PLL { source | PLLON } else { source };
        let bypass = if self.cr & HSEON != 0 { self.cr } else { value } & HSEBYP;
        self.cr = value & (HSION | HSITRIM | HSEON | PLLON) | in_use | bypass;

        let start_time = if bypass != 0 { MICROSECOND } else { HSE_OSCILLATOR_START_TIME };
        self.hse_ready =
            if self.cr & HSEON != 0 { self.hse_ready.min(now + start_time) } else { NEVER };
        if self.cr & PLLON == 0 {
            self.pll_ready = NEVER;
        } else if self.pll_ready == NEVER {
            self.check_pll()?;
            let input_ready = match self.pllcfgr & PLLSRC_HSE {
                0 if self.cr & HSION != 0 => now,
                0 => NEVER,
                _ => self.hse_ready.max(now),
            };
            self.pll_ready = input_ready.saturating_add(PLL_LOCK_TIME);
        }
        Ok(())
    }

    fn check_pll(&self) -> Access {
        let (input_hz, vco_hz) = self.pll_input_and_vco_hz();
        let input_in_range = (950_000..=2_100_000).contains(&input_hz);
        require(input_in_range, Reason::Misuse("the PLL's input must be from 1 to 2 MHz"))?;
        let vco_in_range = (100_000_000..=432_000_000).contains(&vco_hz);
        require(vco_in_range, Reason::Misuse("the PLL's VCO must run at 100 to 432 MHz"))
    }

    fn pll_input_and_vco_hz(&self) -> (u64, u64) {
        let source_hz = u64::from(if self.pllcfgr & PLLSRC_HSE != 0 { HSE_HZ } else { HSI_HZ });
        let (m, n) = (u64::from(self.pllcfgr & 0x3F).max(1), u64::from(self.pllcfgr >> 6 & 0x1FF));
        (source_hz / m, source_hz * n / m)
    }

    pub fn runs_on_hse(&self) -> bool {
        self.cfgr & SW == SW_HSE || (self.cfgr & SW == SW_PLL && self.pllcfgr & PLLSRC_HSE != 0)
    }

    /// The nominal frequency of the core.
    pub fn hclk_hz(&self) -> u32 {
        let system_hz = match self.cfgr & SW {
            SW_HSI => HSI_HZ,
            SW_HSE => HSE_HZ,
            _ => self.pll_input_and_vco_hz().1 as u32 / (2 * (self.pllcfgr >> 16 & 3) + 2),
        };
        // There is no division by 32.
        system_hz >> [0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 6, 7, 8, 9][self.cfgr as usize >> 4 & 15]
    }

    /// Core cycles in each cycle of APB1.
    pub fn apb1_divider(&self) -> u32 {
        apb_divider(self.cfgr >> 10)
    }

    pub fn apb2_divider(&self) -> u32 {
        apb_divider(self.cfgr >> 13)
    }

    pub fn clocks(&self) -> Clocks {
        Clocks {
            hclk_hz: self.hclk_hz(),
            apb1_divider: self.apb1_divider(),
            apb2_divider: self.apb2_divider(),
            pll_is_on: self.cr & PLLON != 0,
        }
    }

    /// The peripherals that keep their clock while the core sleeps.
    pub fn clocked_in_sleep(&self) -> Gates {
        Gates(std::array::from_fn(|bus| self.enabled.0[bus] & self.enabled_in_sleep.0[bus]))
    }
}

fn apb_divider(field: u32) -> u32 {
    1 << (field & 7).saturating_sub(3)
}
