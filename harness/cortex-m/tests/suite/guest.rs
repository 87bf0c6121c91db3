//! Runs a program that talks through semihosting, on our core or on QEMU.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use eesmr_cortex_m::{
    Bus, BusError, Cpu, FLASH_BASE, Flash, FlashTiming, Port, RAM_BASE, Register, Stop, Width,
};
use object::Endianness;
use object::read::elf::{ElfFile32, ProgramHeader};

pub const DHCSR: u32 = 0xE000_EDF0;
/// DHCSR's key, and C_DEBUGEN.
pub const ATTACH: u32 = 0xA05F_0001;

/// What the F401 needs at 84 MHz.
pub const FULL_SPEED: FlashTiming =
    FlashTiming { wait_states: 2, prefetch: true, instruction_cache: true, data_cache: true };

const SYS_OPEN: u32 = 0x01;
const SYS_WRITE: u32 = 0x05;
const SYS_GET_CMDLINE: u32 = 0x15;
const SYS_EXIT: u32 = 0x18;
const APPLICATION_EXIT: u32 = 0x2_0026;

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub succeeded: bool,
    pub output: Vec<u8>,
}

/// A bus with nothing on it.
pub struct Unmapped;

impl Bus for Unmapped {
    fn read(&mut self, _: u32, _: Width, _: &mut Port) -> Result<u32, BusError> {
        Err(BusError::Fault)
    }

    fn write(&mut self, _: u32, _: Width, _: u32, _: &mut Port) -> Result<(), BusError> {
        Err(BusError::Fault)
    }
}

/// A core with the memory of QEMU's netduinoplus2, and a debugger attached.
pub fn core_with(image: &[u8]) -> Cpu {
    let mut cpu = Cpu::new(Flash::new(image, 1 << 20).unwrap(), 128 << 10);
    cpu.debug_write(&mut Unmapped, DHCSR, Width::Word, ATTACH).unwrap();
    cpu
}

/// Calls `advance` until the program exits, and serves its requests.
pub fn run_on_core(
    cpu: &mut Cpu,
    arguments: &str,
    mut advance: impl FnMut(&mut Cpu) -> Stop,
) -> Outcome {
    let mut output = Vec::new();
    loop {
        assert!(cpu.cycles() < 50_000_000_000, "the program does not end");
        let pc = match advance(cpu) {
            Stop::Deadline => continue,
            Stop::Breakpoint { pc, immediate: 0xAB } => pc,
            other => panic!("{other:x?} with {:x?}", cpu.fault_status()),
        };
        let [request, argument] = [0, 1].map(|number| cpu.register(Register::R(number)));
        if request == SYS_EXIT {
            return Outcome { succeeded: argument == APPLICATION_EXIT, output };
        }
        let result = serve(cpu, request, argument, arguments, &mut output);
        cpu.set_register(Register::R(0), result);
        cpu.set_register(Register::Pc, pc + 2);
        cpu.debug_write(&mut Unmapped, DHCSR, Width::Word, ATTACH).unwrap();
    }
}

fn serve(cpu: &mut Cpu, request: u32, block: u32, arguments: &str, output: &mut Vec<u8>) -> u32 {
    let mut read = |address, width| cpu.debug_read(&mut Unmapped, address, width).unwrap();
    match request {
        SYS_OPEN => return 1,
        SYS_WRITE => {
            let (start, length) = (read(block + 4, Width::Word), read(block + 8, Width::Word));
            output.extend((start..start + length).map(|address| read(address, Width::Byte) as u8));
        }
        SYS_GET_CMDLINE => {
            let start = (read(block, Width::Word) - RAM_BASE) as usize;
            cpu.port().ram()[start..][..arguments.len()].copy_from_slice(arguments.as_bytes());
            cpu.debug_write(&mut Unmapped, block + 4, Width::Word, arguments.len() as u32).unwrap();
        }
        _ => panic!("semihosting request {request:#x} is not served"),
    }
    0
}

/// One slice that is long, but lets a runaway program be noticed.
pub fn long_slice(cpu: &mut Cpu) -> Stop {
    cpu.run(&mut Unmapped, cpu.cycles() + 100_000_000)
}

/// `kernel` is an ELF file or a raw image.
pub fn run_on_qemu(kernel: &Path, arguments: &str) -> Outcome {
    let result = Command::new("timeout")
        .args(["60", "qemu-system-arm", "-machine", "netduinoplus2", "-icount", "shift=0"])
        .args(["-display", "none", "-monitor", "none", "-serial", "none", "-semihosting-config"])
        .arg(format!("enable=on,target=native,arg={arguments}"))
        .arg("-kernel")
        .arg(kernel)
        .stdin(Stdio::null())
        .output()
        .expect("`timeout` runs");
    let complaint = String::from_utf8_lossy(&result.stderr);
    assert!(
        matches!(result.status.code(), Some(0 | 1)),
        "QEMU ended with {}: {complaint}\n`scripts/setup.sh test` installs it",
        result.status
    );
    Outcome { succeeded: result.status.success(), output: result.stdout }
}

/// Builds firmware/selftest. Returns the ELF file, and what it puts in flash.
pub fn build_selftest() -> (PathBuf, Vec<u8>) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let target = root.join("target/firmware");
    let build = Command::new(root.join("firmware/cross-cargo"))
        .args(["build", "--release", "-p", "eesmr-selftest"])
        .env("CARGO_TARGET_DIR", &target)
        .output()
        .expect("cross-cargo runs");
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));

    let path = target.join("thumbv7em-none-eabi/release/eesmr-selftest");
    let bytes = std::fs::read(&path).unwrap();
    let elf = ElfFile32::<Endianness>::parse(&*bytes).unwrap();
    let mut image = Vec::new();
    for header in elf.elf_program_headers() {
        let data = header.data(elf.endian(), &*bytes).unwrap();
        if header.p_type(elf.endian()) == object::elf::PT_LOAD && !data.is_empty() {
            let start = (header.p_paddr(elf.endian()) - FLASH_BASE) as usize;
            image.resize(image.len().max(start + data.len()), 0xFF);
            image[start..][..data.len()].copy_from_slice(data);
        }
    }
    (path, image)
}
