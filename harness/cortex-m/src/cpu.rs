//! The core's life cycle and its run loop.

use crate::access::Abort;
use crate::datapath::Datapath;
use crate::debug::{Debug, HaltReason};
use crate::exception::Fault;
use crate::nvic::{self, Nvic};
use crate::system::ControlBlock;
use crate::systick::SysTick;
use crate::{Bus, Flash, FlashTiming, Port, blocks};

/// Why [`Cpu::run`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The deadline has been reached.
    Deadline,
    /// The core waits in WFI or WFE, and `deep` is SLEEPDEEP. Pass time with [`Cpu::idle_until`].
    Sleeping { deep: bool },
    /// The bus called [`Port::end_slice`].
    Yield,
    /// A BKPT halted the core. Without a debugger attached it is a HardFault instead, as on silicon.
    Breakpoint { pc: u32, immediate: u8 },
    /// The core is halted for the debugger.
    Halted,
    /// SYSRESETREQ was written. Reset the chip, then call [`Cpu::reset`].
    ResetRequested,
    /// The instruction at `pc` faulted where no handler could run. Only a reset or a debugger helps.
    Lockup { pc: u32 },
    /// The bus answered the instruction at `pc` with [`BusError::Stop`](crate::BusError::Stop).
    Bus { pc: u32, address: u32 },
    /// The instruction at `pc` used a system register, or a feature of one, that is not modelled.
    Unmodelled { pc: u32, address: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Running,
    WaitingForInterrupt,
    WaitingForEvent,
    Halted,
    LockedUp,
}

/// One core, with its flash and RAM.
pub struct Cpu {
    pub(crate) core: Datapath,
    pub(crate) control: ControlBlock,
    pub(crate) systick: SysTick,
    pub(crate) debug: Debug,
    pub(crate) state: State,
    pub(crate) deadline: u64,
    pub(crate) yield_requested: bool,
    idle_cycles: u64,
}

impl Cpu {
    /// A core just out of power-on reset, with zeroed RAM.
    pub fn new(flash: Flash, ram_bytes: u32) -> Self {
        let mut cpu = Self {
            core: Datapath::new(flash, ram_bytes),
            control: ControlBlock::default(),
            systick: SysTick::default(),
            debug: Debug::default(),
            state: State::Running,
            deadline: 0,
            yield_requested: false,
            idle_cycles: 0,
        };
        cpu.reset();
        cpu
    }

    /// A system reset. RAM, the cycle count, the interrupt lines and the debug registers survive.
    pub fn reset(&mut self) {
        self.core.nvic = Nvic::new(self.core.nvic.lines());
        self.control = ControlBlock::default();
        self.systick = SysTick::default();
        self.core.accelerator.configure(FlashTiming::default());
        self.core.reset();
        self.state = State::Running;
        self.debug_after_reset();
    }

    /// Swaps the whole of flash. Follow it with [`reset`](Self::reset).
    pub fn set_flash(&mut self, flash: Flash) {
        self.core.flash = flash;
    }

    /// Whether to run code that is compiled for the host, where there is a compiler for it. That is
    /// the default. The interpreter gives the same results and cycle counts, more slowly.
    pub fn use_native_code(&mut self, enabled: bool) {
        self.core.use_native_code = enabled;
    }

    /// Runs until the cycle count reaches `until_cycle`, or something else stops the core.
    ///
    /// Deadlines and interrupts are noticed at taken branches, after bus accesses, and at least
    /// every 64 instructions or so. A run may overshoot by that much, and in return cutting it
    /// into more slices changes nothing.
    pub fn run(&mut self, bus: &mut dyn Bus, until_cycle: u64) -> Stop {
        self.deadline = until_cycle;
        self.yield_requested = false;
        loop {
            self.poll_systick();
            if let Some(stop) = self.reason_to_stop() {
                return stop;
            }
            let stepping = self.debug.is_stepping();
            if let Err(stop) = self.advance(bus, stepping) {
                return stop;
            }
            if stepping {
                self.halt_for(HaltReason::Request);
            }
        }
    }

    /// Runs one instruction or enters one exception. Returns what kept it from doing so, if anything.
    pub fn step(&mut self, bus: &mut dyn Bus) -> Option<Stop> {
        self.deadline = u64::MAX;
        self.yield_requested = false;
        self.poll_systick();
        self.reason_to_stop().or_else(|| self.advance(bus, true).err())
    }

    /// Passes time while the core sleeps, is halted or is locked up: to `cycle`, or to
    /// [`next_wake_cycle`](Self::next_wake_cycle) if that is earlier. Does nothing if it can run.
    pub fn idle_until(&mut self, cycle: u64) {
        self.wake_if_due();
        if self.state == State::Running {
            return;
        }
        let end = self.next_wake_cycle().map_or(cycle, |wake| wake.min(cycle));
        let idle = end.saturating_sub(self.core.cycles);
        if !self.systick_is_clocked() {
            self.systick.pause(idle);
        }
        self.core.cycles += idle;
        self.idle_cycles += idle;
        self.poll_systick();
    }

    /// When SysTick will next interrupt. It stands still in deep sleep and while halted.
    pub fn next_wake_cycle(&self) -> Option<u64> {
        self.systick.next_interrupt().filter(|_| self.systick_is_clocked())
    }

    /// Whether the core is in WFI or WFE, with nothing pending that would wake it.
    pub fn is_sleeping(&self) -> bool {
        match self.state {
            State::WaitingForInterrupt => !self.core.nvic.would_wake(),
            State::WaitingForEvent => {
                !self.core.nvic.event && self.core.nvic.preempting().is_none()
            }
            _ => false,
        }
    }

    /// Core clock cycles since power-on, idle ones included.
    #[inline]
    pub fn cycles(&self) -> u64 {
        self.core.cycles
    }

    /// The cycles spent executing, which DWT CYCCNT counts.
    pub fn active_cycles(&self) -> u64 {
        self.core.cycles - self.idle_cycles
    }

    /// Instructions since power-on, those that failed their condition included.
    pub fn instructions(&self) -> u64 {
        self.core.instructions
    }

    /// The address of the next instruction.
    pub fn pc(&self) -> u32 {
        self.core.pc
    }

    /// RAM, from [`RAM_BASE`](crate::RAM_BASE).
    pub fn ram(&self) -> &[u8] {
        &self.core.ram
    }

    pub fn flash(&self) -> &Flash {
        &self.core.flash
    }

    /// Interrupt lines, flash timing and memory, as the bus has them during an access.
    pub fn port(&mut self) -> Port<'_> {
        Port(self)
    }

    fn reason_to_stop(&mut self) -> Option<Stop> {
        if self.control.reset_requested {
            return Some(Stop::ResetRequested);
        }
        if self.yield_requested {
            return Some(Stop::Yield);
        }
        self.wake_if_due();
        match self.state {
            State::Running => (self.core.cycles >= self.deadline).then_some(Stop::Deadline),
            State::WaitingForInterrupt | State::WaitingForEvent => {
                Some(Stop::Sleeping { deep: self.control.sleeps_deeply() })
            }
            State::Halted => Some(Stop::Halted),
            State::LockedUp => Some(Stop::Lockup { pc: self.core.pc }),
        }
    }

    fn wake_if_due(&mut self) {
        let waiting = matches!(self.state, State::WaitingForInterrupt | State::WaitingForEvent);
        if waiting && !self.is_sleeping() {
            self.core.nvic.event &= self.state != State::WaitingForEvent;
            self.state = State::Running;
        }
    }

    fn systick_is_clocked(&self) -> bool {
        match self.state {
            State::Running | State::LockedUp => true,
            State::WaitingForInterrupt | State::WaitingForEvent => !self.control.sleeps_deeply(),
            State::Halted => false,
        }
    }

    pub(crate) fn poll_systick(&mut self) {
        if self.systick.poll(self.core.cycles) {
            self.core.nvic.pend(nvic::SYSTICK);
        }
    }

    /// Enters an exception or executes some code, which always takes at least a cycle.
    fn advance(&mut self, bus: &mut dyn Bus, single: bool) -> Result<(), Stop> {
        let outcome = match self.next_exception() {
            Some(exception) => self.enter_exception(exception, bus),
            None => self.execute_some(bus, single),
        };
        match outcome {
            Ok(()) => Ok(()),
            Err(Abort::Stop(stop)) => Err(stop),
            Err(Abort::Fault(fault)) => {
                self.core.cycles += 1;
                self.raise(fault);
                Ok(())
            }
        }
    }

    fn execute_some(&mut self, bus: &mut dyn Bus, single: bool) -> Result<(), Abort> {
        if !self.core.thumb {
            return Err(Fault::InvalidState.into());
        }
        // The direct path to memory does not check alignment.
        let direct = !self.control.traps_unaligned();
        let deferred = if direct && !single && blocks::can_run_blocks(&self.core) {
            let next_tick = self.systick.next_interrupt().unwrap_or(u64::MAX);
            blocks::run_blocks(&mut self.core, self.deadline.min(next_tick))
        } else {
            blocks::run_one(&mut self.core, direct)
        };
        deferred.map_or(Ok(()), |deferred| self.execute(deferred, bus))
    }
}
