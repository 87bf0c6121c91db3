//! No guest panics or hangs the host.

use eesmr_cortex_m::{Cpu, FLASH_BASE, Flash, RAM_BASE, Register, Stop, Width};
use fastrand::Rng;

use crate::guest::Unmapped;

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

#[test]
fn random_code_and_register_writes_always_return() {
    let mut rng = Rng::with_seed(0);
    for _ in 0..20 {
        let mut cpu = random_core(&mut rng);
        for _ in 0..5000 {
            for number in 0..15 {
                cpu.set_register(Register::R(number), address(&mut rng));
            }
            let code = rng.choice([FLASH_BASE, FLASH_BASE, 0, RAM_BASE]).unwrap();
            cpu.set_register(Register::Pc, code + rng.u32(..=MEMORY_BYTES));
            cpu.set_register(
                Register::Xpsr,
                (1 << 24) | if rng.u8(..8) == 0 { rng.u32(..) } else { 0 },
            );
            // Most of these are refused, which is as good an answer as any.
            let _ = cpu.debug_write(&mut Unmapped, address(&mut rng), Width::Word, rng.u32(..));
            cpu.port().set_irq(rng.u32(..200), rng.bool());

            let deadline = cpu.cycles() + 300;
            let stop = cpu.run(&mut Unmapped, deadline);
            assert!(cpu.cycles() < deadline + 300);
            assert_eq!(cpu.register(Register::Sp) % 4, 0);
            if stop != Stop::Deadline {
                cpu.idle_until(deadline);
                cpu.reset();
            }
        }
        assert!(cpu.instructions() > 5000);
    }
}

#[test]
fn erased_or_missing_flash_locks_up() {
    for size_bytes in [0, 3, 1024] {
        let mut cpu = Cpu::new(Flash::new(&[], size_bytes).unwrap(), 0);
        assert!(matches!(cpu.run(&mut Unmapped, u64::MAX), Stop::Lockup { .. }));
    }
}
