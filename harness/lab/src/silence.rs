//! Whether a board is silent because of its firmware or because of its serial line.
//!
//! The core's state cannot tell: sound firmware behind a dead line sleeps, and so may one that
//! hangs. So the probe puts a routine of its own in the firmware's place, and the line is tested.

use std::time::Duration;

use eesmr_control::{LEAD_IN_BYTES, MAX_FRAME_BYTES};
use eesmr_rack::{Board, Stop};
use probe_rs::{MemoryInterface, RegisterId, Session};

use crate::serial::{CHECK_CABLE, Ports};
use crate::snapshot::Snapshot;
use crate::{Site, Trouble, probe};

const RCC_AHB1ENR: u64 = 0x4002_3830;
const RCC_APB1ENR: u64 = 0x4002_3840;
const GPIOA_MODER: u64 = 0x4002_0000;
const GPIOA_PUPDR: u64 = 0x4002_000C;
const GPIOA_AFRL: u64 = 0x4002_0020;
const USART2: u32 = 0x4000_4400;
const USART2_BRR: u64 = 0x4000_4408;
const USART2_CR1: u64 = 0x4000_440C;
/// Out of reset the chip runs on its internal oscillator.
const RESET_CLOCK_HZ: u32 = 16_000_000;

/// The bits to set, from reset, for a serial port on PA2 and PA3.
const SET_UP: [(u64, u32); 7] = [
    (RCC_AHB1ENR, 1),       // GPIOA
    (RCC_APB1ENR, 1 << 17), // USART2
    (GPIOA_PUPDR, 0x40),    // PA3 pulled up
    (GPIOA_AFRL, 0x7700),   // function 7
    (GPIOA_MODER, 0xA0),    // alternate
    (USART2_BRR, RESET_CLOCK_HZ / eesmr_control::BAUD),
    (USART2_CR1, 0x200C), // UE, TE, RE
];

const ROUTINE_AT: u32 = 0x2000_0000;
const BUFFER_AT: u32 = ROUTINE_AT + 0x100;
/// Receives r2 bytes from the USART at r0 into r1, and then sends them back. An echo byte by byte
/// would fall behind if the oscillator is slow.
#[rustfmt::skip]
const ECHO: [u16; 19] = [
    0x2300, //     movs r3, #0
    0x6804, // 1:  ldr  r4, [r0]
    0x06A4, //     lsls r4, r4, #26    RXNE
    0xD5FC, //     bpl  1b
    0x6844, //     ldr  r4, [r0, #4]
    0x54CC, //     strb r4, [r1, r3]
    0x3301, //     adds r3, #1
    0x4293, //     cmp  r3, r2
    0xD1F7, //     bne  1b
    0x2300, //     movs r3, #0
    0x6804, // 2:  ldr  r4, [r0]
    0x0624, //     lsls r4, r4, #24    TXE
    0xD5FC, //     bpl  2b
    0x5CCC, //     ldrb r4, [r1, r3]
    0x6044, //     str  r4, [r0, #4]
    0x3301, //     adds r3, #1
    0x4293, //     cmp  r3, r2
    0xD1F7, //     bne  2b
    0xBE00, //     bkpt
];

/// As long as the longest command, since a line may carry short ones and still lose that.
const TEST_BYTES: usize = LEAD_IN_BYTES + MAX_FRAME_BYTES;
/// For the bytes that were under way when the firmware stopped.
const SETTLING: Duration = Duration::from_millis(50);
/// There and back takes 26 ms on the wire.
const ECHO_TIMEOUT: Duration = Duration::from_secs(1);

/// Ends what the board was doing. Its port stays open, since opening it anew could mend it.
pub(crate) fn examine(site: &dyn Site, ports: &mut Ports, board: &Board, node: usize) -> Stop {
    let snapshot = probe::open(site, board).ok().and_then(|probe| Snapshot::take(site, probe));
    let is_proof = snapshot.as_ref().is_some_and(Snapshot::is_locked_up);
    if !is_proof && let Err(Trouble { cause, remedy }) = test_line(site, ports, board, node) {
        let cause = format!("it does not answer on its serial port, and {cause}");
        return Trouble { cause, remedy }.on(board, Some(node)).into();
    }
    let (cause, addresses) = match snapshot {
        Some(snapshot) => (snapshot.to_string(), vec![snapshot.pc, snapshot.lr]),
        None => ("the firmware hangs, and its probe could not halt it to see where".into(), vec![]),
    };
    Stop::Crash { node, cause, addresses }
}

fn test_line(
    site: &dyn Site,
    ports: &mut Ports,
    board: &Board,
    node: usize,
) -> Result<(), Trouble> {
    let mut session = probe::attach_under_reset(probe::open(site, board)?).map_err(probe::lost)?;
    site.pause(SETTLING);
    ports.receive(node)?;
    start_echo(&mut session).map_err(probe::lost)?;

    let sent: Vec<u8> = (0..=u8::MAX).cycle().take(TEST_BYTES).collect();
    ports.send(node, &sent)?;
    let (mut echo, deadline) = (Vec::new(), site.now() + ECHO_TIMEOUT);
    while !echo.ends_with(&sent) && site.now() < deadline {
        site.pause(SETTLING);
        echo.extend(ports.receive(node)?);
    }
    if echo.ends_with(&sent) {
        return Ok(());
    }
    let back = match echo.len() {
        0 => "none came back".into(),
        count => format!("{count} came back, and not as sent"),
    };
    let cause = format!("the line fails without the firmware too: of {TEST_BYTES} bytes {back}");
    Err(Trouble { cause, remedy: CHECK_CABLE })
}

fn start_echo(session: &mut Session) -> Result<(), probe_rs::Error> {
    let mut core = session.core(0)?;
    for (register, bits) in SET_UP {
        let found = core.read_word_32(register)?;
        core.write_word_32(register, found | bits)?;
    }
    core.write(ROUTINE_AT.into(), ECHO.map(u16::to_le_bytes).as_flattened())?;
    for (register, value) in (0..).zip([USART2, BUFFER_AT, TEST_BYTES as u32]) {
        core.write_core_reg(RegisterId(register), value)?;
    }
    core.write_core_reg(core.program_counter(), ROUTINE_AT)?;
    core.run()
}
