use std::time::Duration;

use eesmr_control::{Command, Frame, LEAD_IN_BYTES};
use eesmr_emulator::{Rack, RackConfig, Width};

use crate::bench::{Bench, IMAGE};

const USART2_STATUS: u32 = 0x4000_4400;
const TRANSMISSION_COMPLETE: u32 = 1 << 6;

fn wait_ns(rack: &mut Rack, duration_ns: u64) {
    rack.run_until(rack.now() + Duration::from_nanos(duration_ns)).unwrap();
}

fn send(rack: &mut Rack, sequence: u32, body: Command<'_>) {
    rack.serial_write(0, &Frame { sequence, body }.to_vec().unwrap()[LEAD_IN_BYTES..]);
}

/// Sends two commands, checks the flag within the second reply, and says whether the line was idle
/// between the replies. The first is long, so that the core is asleep when the second command is
/// sent: only then is its time exact to the cycle.
fn replies_are_apart(rack: &mut Rack, gap_ns: u64) -> bool {
    send(rack, 1, Command::Hello { run_id: 1, image_bytes: 0 });
    wait_ns(rack, gap_ns);
    send(rack, 2, Command::Ping);

    let (mut bytes, mut half_bytes_between) = (Vec::new(), 0);
    while !bytes.iter().rev().skip(1).any(|&byte| byte == 0) {
        assert!(rack.now() < Duration::from_secs(10), "no reply");
        half_bytes_between += u32::from(bytes.contains(&0));
        wait_ns(rack, 5_000);
        bytes.extend(rack.take_serial(0));
    }
    let status = rack.debug_read(0, USART2_STATUS, Width::Word).unwrap();
    assert_eq!(status & TRANSMISSION_COMPLETE, 0, "at a gap of {gap_ns} ns");
    wait_ns(rack, 300_000);
    rack.take_serial(0);
    half_bytes_between > 2
}

/// The core enters stop mode on this flag. It can be set in error only if one report ends just as
/// the next is handed to the DMA, so that moment is found and then swept, two cycles at a time.
#[test]
fn the_port_is_never_flagged_done_in_the_middle_of_a_report() {
    let Bench { mut rack, .. } = Bench::boot(&RackConfig::new(1), &IMAGE.flash);
    let mut gaps_ns = (300_000..).step_by(2_000);
    let apart_ns = gaps_ns.find(|&gap_ns| replies_are_apart(&mut rack, gap_ns)).unwrap();
    assert!(apart_ns > 300_000, "the search began after the race");
    for gap_ns in (apart_ns - 10_000..apart_ns).step_by(24) {
        replies_are_apart(&mut rack, gap_ns);
    }
}
