//! `eesmr rack`.

use super::{Lab, SPARE};
use crate::support::SMALL;

#[test]
fn the_doctor_finds_every_bad_board_in_one_run() {
    let lab = Lab::new(SMALL);
    let mishaps = [("b0", "probe-missing"), ("b1", "bad-flash"), ("b2", "old-image")];
    lab.rack(
        &mishaps.map(|(board, what)| format!("{{ board: {board}, what: {what} }}")).join(","),
        SPARE,
    );
    lab.eesmr("rack doctor rack.yaml")
        .exits(3)
        .says("FAULT   board b0: no probe")
        .says("FAULT   board b1: its flash failed")
        .says("FAULT   board b2: it runs another image")
        .says("ok      board spare: runs the image, and its radio answers")
        .says("(emulated): 3 faults");
}
