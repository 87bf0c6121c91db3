//! A board's fault ends in recovery or in exit 3, and the firmware's in exit 1.

use eesmr_results::{Status, Trial};

use super::{Lab, RUN, SPARE};
use crate::crashes::{BRANCH_TO_SELF, elf_with_code};
use crate::support::{SMALL, repository};

/// A fault that stays is tried twice, and ends in exit 3 with no verdict.
fn is_reported(what: &str, cause: &str, remedy: &str) -> Lab {
    let lab = Lab::new(SMALL);
    lab.rack(&format!("{{ board: b1, what: {what} }}"), "");
    lab.eesmr(RUN).exits(3).says(&format!("board b1: {cause}")).says(remedy);
    let Trial { status, safety, liveness, retries, .. } = lab.trial();
    assert_eq!((status, safety, liveness, retries.len()), (Status::Error, None, None, 1));
    lab
}

#[test]
fn flash_that_fails_verification() {
    is_reported("bad-flash", "its flash failed verification at 0x0800001c", "replace the board");
}

#[test]
fn another_kind_of_nucleo() {
    is_reported("wrong-chip", "its chip has the device id 0x431", "flash is untouched");
}

#[test]
fn an_old_image_that_still_runs() {
    is_reported("old-image", "it runs another image", "belong to one board");
}

#[test]
fn lost_serial_bytes() {
    is_reported("bytes-lost", "bytes were lost on its serial line", "USB cable");
}

#[test]
fn a_dead_serial_line_is_no_hang() {
    is_reported("line-dead", "it does not answer on its serial port", "none came back");
}

#[test]
fn a_line_that_carries_only_short_commands_is_no_hang() {
    is_reported("line-chokes, at: 0 s", "it does not answer on its serial port", "USB cable");
}

#[test]
fn a_line_that_comes_back_as_the_host_gives_up_is_no_hang() {
    // The host waits 3 s for the boot, and then greets for 12 s.
    let lab = Lab::new(SMALL);
    lab.rack("{ board: b1, what: line-stalls, at: 0 s }", "");
    lab.eesmr(RUN).exits(0);
}

#[test]
fn a_dead_serial_line_is_no_hang_on_a_board_that_hardly_sleeps() {
    let lab = Lab::new("name: busy\nworkload: primitives\nsignature: rsa-2048\nmessages: 100");
    lab.rack("{ board: b0, what: line-dead, at: 1 s }", "");
    lab.edit_rack("  - { name: b1, probe: P1 }\n  - { name: b2, probe: P2 }\n", "");
    lab.eesmr(RUN).exits(3).says("board b0: it does not answer on its serial port");
}

#[test]
fn a_board_that_keeps_resetting_is_replaced_on_resuming_and_every_attempt_is_kept() {
    let cause = "it was reset in mid-run";
    let lab = is_reported("reset", cause, "hub's power");
    lab.rack("{ board: b1, what: reset }", SPARE);
    lab.eesmr(RUN).exits(0).says("Another board takes its place");
    let Trial { id, retries, nodes, .. } = lab.trial();
    assert_eq!(retries.len(), 4, "{retries:?}");
    for (retry, attempt) in retries.iter().zip(1..) {
        assert!(retry.part == "board b1" && retry.cause.contains(cause), "{retry:?}");
        assert!(lab.0.path(&format!("run/trials/{id}/attempt-{attempt}/node-0.defmt")).exists());
    }
    assert!(nodes.iter().any(|node| node.board == "spare"));
}

#[test]
fn a_port_that_vanishes_once_is_waited_for_and_the_image_is_not_written_again() {
    let lab = Lab::new(SMALL);
    lab.rack("{ board: b2, what: port-vanishes, times: 1 }", SPARE);
    lab.eesmr(RUN).exits(0).says("board b2: its serial port has gone");
    let Trial { id, retries, nodes, .. } = lab.trial();
    assert!(retries.len() == 1 && nodes.iter().all(|node| node.board != "spare"));
    for (folder, written) in [("attempt-1", true), (".", false)] {
        let probes = lab.0.read(&format!("run/trials/{id}/{folder}/probes.json"));
        let board = &serde_json::from_slice::<serde_json::Value>(&probes).unwrap()["nodes"][2];
        assert_eq!(
            (board["written"].as_bool(), board["dbgmcu_cr"].as_u64()),
            (Some(written), Some(0))
        );
    }
}

#[test]
fn a_crash_report_from_before_flashing_is_not_this_trials() {
    let lab = Lab::new(SMALL);
    lab.rack("{ board: b0, what: backlog }", "");
    lab.eesmr(RUN).exits(0);
    assert_eq!(lab.trial().retries, []);
}

#[test]
fn the_last_metered_board_is_not_replaced_by_one_that_would_fail_a_budget() {
    let lab = Lab::new(&format!("{SMALL}budgets: {{ block: {{ min_mj: 1 }} }}"));
    lab.metered_rack(1, 10.0, "mishaps: [{ board: b0, what: reset }]");
    lab.edit_rack("boards:\n", &format!("boards:\n{SPARE}"));
    lab.eesmr(RUN).exits(3).says("board b0: it was reset in mid-run");
}

#[test]
fn a_missing_probe_is_refused_or_replaced_for_the_whole_run() {
    let (lab, mishap) =
        (Lab::new(&format!("{SMALL}repeat: 2")), "{ board: b0, what: probe-missing }");
    lab.rack(mishap, "");
    lab.eesmr(RUN).exits(3).says("no probe was found for b0").says("Plug them in");
    lab.rack(mishap, SPARE);
    lab.eesmr(RUN).exits(0).says("board b0: no probe has the serial number P0");
    let retries: Vec<_> = lab.0.results("run").trials.iter().map(|it| it.retries.len()).collect();
    assert_eq!(retries, [2, 0]);
}

/// The firmware runs this code when it is greeted.
fn hanging(code: &[u16]) -> Lab {
    let lab = Lab::new("name: hang\nnodes: 2\nfirmware: { elf: broken.elf }");
    lab.0.write("broken.elf", elf_with_code(code));
    lab
}

/// `wfi`, and a branch back to it.
const SLEEP_FOR_EVER: [u16; 2] = [0xbf30, 0xe7fd];

#[test]
fn a_hang_is_the_firmwares_failure_and_is_not_retried_whether_awake_asleep_or_stopped() {
    // All ones to the NVIC's first two ICERs, and 4 to the SCR.
    const MASK_INTERRUPTS: [u16; 8] = [0xf24e, 0x1080, 0xf2ce, 0, 0x2100, 0x43c9, 0x6001, 0x6041];
    const SET_SLEEPDEEP: [u16; 6] = [0xf64e, 0x5210, 0xf2ce, 0x0200, 0x2104, 0x6011];
    let stop_for_ever = [&MASK_INTERRUPTS[..], &SET_SLEEPDEEP, &SLEEP_FOR_EVER].concat();
    for (code, what) in [
        (BRANCH_TO_SELF, "hangs"),
        (&SLEEP_FOR_EVER, "hangs asleep"),
        (&stop_for_ever, "hangs asleep"),
    ] {
        let lab = hanging(code);
        lab.rack("", SPARE);
        let registers = format!("the firmware {what} (CFSR 0x00000000, HFSR 0x00000000");
        lab.eesmr(RUN).exits(1).says(&registers).says("compress").says(".rs:");
        assert_eq!(lab.trial().retries, []);
    }
}

#[test]
fn a_hang_behind_a_dead_line_is_found_once_the_line_is_mended() {
    let lab = hanging(&SLEEP_FOR_EVER);
    lab.rack("{ board: b0, what: line-dead, at: 0 s, times: 1 }", "");
    lab.eesmr(RUN).exits(1).says("hangs asleep");
    let retries = lab.trial().retries;
    assert!(retries.len() == 1 && retries[0].cause.contains("the line fails"), "{retries:?}");
}

#[test]
fn a_rack_that_is_absent_or_too_small_is_refused_before_the_firmware_is_needed() {
    let lab = Lab::new(&format!("{SMALL}firmware: {{ elf: rack.yaml }}"));
    lab.eesmr(RUN).exits(2).says("ELF");
    lab.0.copy(&repository().join("fixtures/racks/lab-15.yaml"), "rack.yaml");
    lab.eesmr(RUN).exits(3).says("rack lab-15: it has 0 boards plugged in and needs 3");
    assert!(!lab.0.path("run").exists());
    lab.0.write("experiment.yaml", "name: big\nnodes: 16");
    lab.eesmr(RUN).exits(2).says("needs 16 boards");
}
