//! The real drivers on a loopback rack whose boards fail, and runs that are cut short.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use eesmr_results::{Status, Trial};

use crate::support::{Finished, SMALL, Scratch, finish, repository};

const EESMR: &str = env!("CARGO_BIN_EXE_eesmr");
const RUN: &str = "run experiment.yaml --rack rack.yaml --out run --resume";
const SPARE: &str = "  - { name: spare, probe: S, spare: true }\n";

/// Three unmetered boards, and a folder for their lock.
struct Lab(Scratch);

impl Lab {
    fn new(experiment: &str) -> Self {
        let lab = Self(Scratch::new());
        lab.0.write("experiment.yaml", experiment);
        lab.rack("", "");
        lab
    }

    fn rack(&self, mishaps: &str, more_boards: &str) {
        let boards: String =
            (0..3).map(|n| format!("  - {{ name: b{n}, probe: P{n} }}\n")).collect();
        let head =
            "name: r\nkind: loopback\nrails: { mcu: { shunt: 10, load: 10000, supply: 3.3 } }";
        let text = format!(
            "{head}\nemulation: {{ mishaps: [{mishaps}] }}\nboards:\n{boards}{more_boards}"
        );
        self.0.write("rack.yaml", text);
    }

    /// `limits` are shell commands to run first.
    fn command(&self, limits: &str, arguments: &str) -> std::process::Command {
        let mut command = self.0.command("sh");
        command.args(["-c", &format!("{limits}\nexec \"$0\" {arguments}"), EESMR]);
        command.env("EESMR_LOCK_DIR", self.0.path("")).env("TMPDIR", self.0.path(""));
        command
    }

    fn eesmr(&self, arguments: &str) -> Finished {
        finish(&mut self.command("", arguments))
    }

    fn spawn(&self, arguments: &str) -> Running {
        Running(
            self.command("", arguments)
                .stdout(Stdio::null())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    fn trial(&self) -> Trial {
        self.0.results("run").trials.remove(0)
    }

    /// The records of the finished trials, by their paths.
    fn records(&self) -> Vec<(std::path::PathBuf, Vec<u8>)> {
        let folders = self.0.path("run/trials").read_dir().into_iter().flatten().flatten();
        let paths = folders.map(|folder| folder.path().join("trial.json"));
        paths.filter_map(|path| Some((path.clone(), fs::read(path).ok()?))).collect()
    }
}

/// Killed when dropped.
struct Running(Child);

impl Running {
    fn await_line(&mut self, text: &str) -> String {
        let lines = BufReader::new(self.0.stderr.as_mut().unwrap()).lines();
        lines.map(Result::unwrap).find(|line| line.contains(text)).expect(text)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// A fault that stays ends in exit 3 and no verdict. Resumed with a spare, the trial passes.
fn is_survived(what: &str, cause: &str, remedy: &str) {
    let (lab, mishap) = (Lab::new(SMALL), format!("{{ board: b1, what: {what} }}"));
    lab.rack(&mishap, "");
    lab.eesmr(RUN).exits(3).says(&format!("board b1: {cause}")).says(remedy);
    let trial = lab.trial();
    assert_eq!((trial.status, trial.safety, trial.liveness), (Status::Error, None, None));

    lab.rack(&mishap, SPARE);
    lab.eesmr(RUN).exits(0);
    let Trial { id, retries, nodes, .. } = lab.trial();
    assert_eq!(retries.len(), 4, "{retries:?}");
    assert!(
        retries.iter().all(|it| it.part == "board b1" && it.cause.contains(cause)),
        "{retries:?}"
    );
    assert!(nodes.iter().any(|node| node.board == "spare"));
    assert!(lab.0.path(&format!("run/trials/{id}/attempt-4/trial.json")).exists());
}

#[test]
fn flash_that_fails_verification() {
    is_survived("bad-flash", "its flash failed verification at 0x0800001c", "replace the board");
}

#[test]
fn an_old_image_that_still_runs() {
    is_survived("old-image", "it runs another image", "belong to one board");
}

#[test]
fn lost_serial_bytes() {
    is_survived("bytes-lost", "bytes were lost on its serial line", "USB cable");
}

#[test]
fn a_dead_serial_line_is_no_hang() {
    is_survived("line-dead", "it does not answer on its serial port", "USB cable");
}

#[test]
fn a_reset_in_mid_run() {
    is_survived("reset", "it was reset in mid-run", "hub's power");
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

#[test]
fn a_hang_is_the_firmwares_failure_and_is_not_retried() {
    let lab = Lab::new(SMALL);
    lab.rack("{ board: b1, what: hang, times: 1 }", SPARE);
    lab.eesmr(RUN).exits(1).says("the firmware hangs (CFSR 0x00000000").says("at 0x20000002");
    assert_eq!(lab.trial().retries, []);
}

#[test]
fn a_rack_that_is_absent_or_too_small_is_refused_before_the_firmware_is_needed() {
    let lab = Lab::new(&format!("{SMALL}firmware: {{ elf: rack.yaml }}"));
    lab.eesmr(RUN).exits(2).says("ELF");
    lab.0.copy(&repository().join("fixtures/racks/lab-15.yaml"), "rack.yaml");
    let began = Instant::now();
    lab.eesmr(RUN).exits(3).says("rack lab-15: 3 boards are needed and 0 are plugged in");
    assert!(began.elapsed() < Duration::from_secs(10) && !lab.0.path("run").exists());
    lab.0.write("experiment.yaml", "name: big\nnodes: 16");
    lab.eesmr(RUN).exits(2).says("needs 16 boards");
}

#[test]
fn a_second_job_waits_and_gets_the_rack_when_the_first_is_terminated() {
    let lab = Lab::new(&format!("{SMALL}repeat: 500"));
    lab.0.write("second.yaml", SMALL);
    let mut first = lab.spawn(RUN);
    first.await_line("[1/500]");
    let mut second = lab.spawn("run second.yaml --rack rack.yaml --out second");
    let holder = second.await_line("waiting for the rack");
    assert!(holder.contains(&format!("process {}", first.0.id())), "{holder}");

    finish(lab.0.command("sh").args(["-c", &format!("kill -TERM {}", first.0.id())])).exits(0);
    first.await_line("continue with --resume");
    assert_eq!(first.0.wait().unwrap().code(), Some(130));
    assert!(second.0.wait().unwrap().success() && !lab.records().is_empty());
}

#[test]
fn finished_trials_survive_a_full_disk_and_ten_kills() {
    let lab = Lab::new(&format!("{SMALL}repeat: 6"));
    // Builds the firmware if need be, which would spoil the timing below.
    lab.eesmr("rack doctor rack.yaml").exits(0);
    let began = Instant::now();
    lab.spawn(RUN).await_line("[1/6]");
    let one_trial = began.elapsed();
    let mut finished = lab.records();
    let mut keeps_what_was_finished = |context: &str| {
        let now = lab.records();
        assert!(finished.iter().all(|record| now.contains(record)), "{context}");
        finished = now;
    };

    // Writes past this size fail as they do on a full disk.
    finish(&mut lab.command("trap '' XFSZ; ulimit -f 1", RUN)).exits(3).says("cannot write");
    keeps_what_was_finished("full disk");
    for _ in 0..10 {
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
        let (running, life) = (lab.spawn(RUN), one_trial.mul_f64((random % 1200) as f64 / 1e3));
        thread::sleep(life);
        drop(running);
        keeps_what_was_finished(&format!("killed after {life:?}"));
    }
    lab.eesmr(RUN).exits(0);
    keeps_what_was_finished("resumed");
    let trials = lab.0.results("run").trials;
    assert!(trials.len() == 6 && trials.iter().all(|it| it.liveness == Some(true)));
}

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
