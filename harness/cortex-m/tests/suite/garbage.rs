//! No guest panics or hangs the host, and compiled code does what the interpreter does.

use eesmr_cortex_m::{Cpu, FLASH_BASE, Flash, FlashTiming, RAM_BASE, Register, Stop, Width};
use fastrand::Rng;

use crate::guest::Unmapped;
use crate::seeds;

const MEMORY_BYTES: u32 = 0x1_0000;

/// An address in, or at the edge of, something that the core treats specially.
fn address(rng: &mut Rng) -> u32 {
    let base = rng.choice([0, FLASH_BASE, RAM_BASE, RAM_BASE, 0xE000_E000, 0xE000_ED00]).unwrap();
    let offset = match rng.u8(..4) {
        0 => rng.u32(..64).wrapping_sub(32),
        1 => MEMORY_BYTES - rng.u32(..32),
        _ => rng.u32(..0x140) * 4,
    };
    base.wrapping_add(offset)
}

fn random_core(rng: &mut Rng) -> Cpu {
    let mut image = vec![0; MEMORY_BYTES as usize];
    rng.fill(&mut image);
    for vector in image.as_chunks_mut().0.iter_mut().take(112) {
        *vector = (FLASH_BASE + (rng.u32(..MEMORY_BYTES) | 1)).to_le_bytes();
    }
    let mut cpu = Cpu::new(Flash::new(&image, MEMORY_BYTES).unwrap(), MEMORY_BYTES);
    rng.fill(cpu.port().ram());
    cpu
}

/// Starts a core somewhere at random, and lets it run for a moment.
fn jolt(cpu: &mut Cpu, rng: &mut Rng) -> Stop {
    for number in 0..15 {
        cpu.set_register(Register::R(number), address(rng));
    }
    let code = rng.choice([FLASH_BASE, FLASH_BASE, FLASH_BASE, 0, RAM_BASE]).unwrap();
    cpu.set_register(Register::Pc, code + rng.u32(..=MEMORY_BYTES));
    let xpsr = rng.u32(..) & if rng.u8(..8) == 0 { u32::MAX } else { 0xF000_0000 };
    cpu.set_register(Register::Xpsr, xpsr | (1 << 24));
    // Most of these are refused, which is as good an answer as any.
    let _ = cpu.debug_write(&mut Unmapped, address(rng), Width::Word, rng.u32(..));
    cpu.port().set_irq(rng.u32(..200), rng.bool());
    let [prefetch, instruction_cache, data_cache] = [(); 3].map(|()| rng.u8(..4) != 0);
    let wait_states = rng.u8(..3);
    cpu.port().set_flash_timing(FlashTiming {
        wait_states,
        prefetch,
        instruction_cache,
        data_cache,
    });

    let deadline = cpu.cycles() + 300;
    let stop = cpu.run(&mut Unmapped, deadline);
    assert!(cpu.cycles() < deadline + 400);
    assert_eq!(cpu.register(Register::Sp) % 4, 0);
    stop
}

#[test]
fn random_code_returns_and_does_the_same_compiled_as_interpreted() {
    for seed in 0..seeds(10) {
        let mut pair = [true, false].map(|native| {
            let mut rng = Rng::with_seed(seed);
            let mut cpu = random_core(&mut rng);
            cpu.use_native_code(native);
            (cpu, rng)
        });
        for round in 0..5000 {
            let [compiled, interpreted] = pair.each_mut().map(|(cpu, rng)| {
                let stop = jolt(cpu, rng);
                let registers: Vec<_> = (0..16).map(|n| cpu.register(Register::R(n))).collect();
                let xpsr = cpu.register(Register::Xpsr);
                if stop != Stop::Deadline {
                    cpu.idle_until(cpu.cycles() + 100);
                    cpu.reset();
                }
                (stop, registers, xpsr, cpu.cycles(), cpu.instructions())
            });
            assert_eq!(compiled, interpreted, "seed {seed}, round {round}");
        }
        assert!(pair[0].0.ram() == pair[1].0.ram(), "seed {seed}");
        assert!(pair[0].0.instructions() > 5000);
    }
}

#[test]
fn erased_or_missing_flash_locks_up() {
    for size_bytes in [0, 3, 1024] {
        let mut cpu = Cpu::new(Flash::new(&[], size_bytes).unwrap(), 0);
        assert!(matches!(cpu.run(&mut Unmapped, u64::MAX), Stop::Lockup { .. }));
    }
}
