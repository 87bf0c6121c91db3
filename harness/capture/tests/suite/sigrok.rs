use std::io::{Cursor, Write};
use std::process::Command;

use eesmr_capture::sigrok::Session;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::{folder, read, refusal};

const SAMPLES: u32 = 300_000;

/// Two chunks of nine logic channels, of which `D{n}` toggles every `1000 × (n + 1)` samples.
fn session() -> Vec<u8> {
    let (mut session, mut bytes) = (Session::new(1000, SAMPLES.into()), Vec::new());
    for bit in 0..9 {
        session.logic(
            &format!("D{bit}"),
            (0..).map(move |index: u32| index / (1000 * (bit + 1)) % 2 == 1),
        );
    }
    session.analog("I\n(mA)", std::iter::repeat(2.5));
    session.write(&mut bytes).unwrap();
    bytes
}

fn archive(device: &str, members: &[(&str, &[u8])]) -> Vec<u8> {
    let metadata = format!("[global]\n[device 1]\n{device}");
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in [("metadata", metadata.as_bytes())].iter().chain(members) {
        archive
            .start_file(
                *name,
                SimpleFileOptions::default().compression_method(CompressionMethod::Stored),
            )
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_written_session_is_read_back() {
    let found = read(session()).describe();
    assert!(found.starts_with("D0 299 edges; D1 149 edges;"), "{found}");
    assert!(
        found.ends_with("D8 33 edges; I (mA) [A] 300000 samples, integral 7.5000e-1"),
        "{found}"
    );
}

#[test]
fn sigrok_cli_reads_a_written_session() {
    let folder = folder(&[("ours.sr", session())]);
    let sigrok_cli = |arguments: &[&str]| {
        let output = Command::new("sigrok-cli")
            .current_dir(folder.path())
            .args(["-i", "ours.sr"])
            .args(arguments)
            .output();
        let output = output.expect("sigrok-cli is needed; run scripts/setup.sh test");
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let shown = sigrok_cli(&["--show"]);
    assert!(
        ["Samplerate: 1000", "- D8: logic", "- I (mA): analog"]
            .iter()
            .all(|line| shown.contains(line)),
        "{shown}"
    );
    sigrok_cli(&["-o", "theirs.sr"]);
    assert_eq!(
        read(std::fs::read(folder.path().join("theirs.sr")).unwrap()).describe(),
        read(session()).describe()
    );
}

#[test]
fn old_sessions_have_one_member_and_may_skip_probes() {
    let device =
        "capturefile = logic-1\nunitsize = 2\nsamplerate = 1.5 MHz\nprobe2 = A\nprobe10 = B\n";
    let found = read(archive(device, &[("logic-1", &[0, 0, 2, 0, 1, 2, 3, 2])])).describe();
    assert_eq!(found, "A 3 edges; B 1 edges");
}

#[test]
fn chunks_are_ordered_by_number() {
    let (names, values): (Vec<_>, Vec<_>) =
        (1..=11u8).rev().map(|n| (format!("analog-1-1-{n}"), f32::from(n).to_le_bytes())).unzip();
    let members: Vec<_> =
        names.iter().zip(&values).map(|(name, value)| (name.as_str(), &value[..])).collect();
    assert_eq!(
        read(archive("samplerate=1 Hz\nanalog1=A0", &members)).describe(),
        "A0 [V] 11 samples, integral 6.0000e1"
    );
    assert!(
        read(archive("analog1=A0", &members)).channels[0]
            .0
            .untimed
            .as_ref()
            .unwrap()
            .contains("--rate")
    );
}

#[test]
fn damage_names_its_member() {
    let analog = |members: &[(&str, &[u8])]| archive("samplerate=1 Hz\nanalog1=A0", members);
    assert!(
        refusal(analog(&[("analog-1-1-1", &[0; 4]), ("analog-1-1-3", &[0; 4])]))
            .contains("\"analog-1-1-2\"")
    );
    assert!(refusal(analog(&[("analog-1-1-1", &[0; 6])])).contains("\"analog-1-1-1\", offset 6"));
    let mut flipped = analog(&[("analog-1-1-1", b"here")]);
    let at = flipped.windows(4).position(|bytes| bytes == b"here").unwrap();
    flipped[at] ^= 1;
    assert!(refusal(&flipped).contains("damaged"));
    assert!(refusal(&flipped[..60]).contains("offset 60"));
    assert!(
        refusal(archive("capturefile=l\nunitsize=1\nprobe9=A", &[("l", &[0])])).contains("probe9")
    );
}

#[test]
fn a_session_that_unpacks_past_the_limit_is_refused_unread() {
    let names: Vec<_> = (1..=5).map(|number| format!("analog-1-1-{number}")).collect();
    let members: Vec<_> = names.iter().map(|name| (name.as_str(), &[0u8; 4][..])).collect();
    let mut bytes = archive("samplerate=1 Hz\nanalog1=A0", &members);
    let entries: Vec<_> =
        (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"PK\x01\x02")).collect();
    for at in &entries[1..] {
        let (method, unpacked_size) = (at + 10, at + 24);
        bytes[method] = 8;
        bytes[unpacked_size..][..4].copy_from_slice(&0xff00_0000u32.to_le_bytes());
    }
    assert!(refusal(bytes).contains("the limit is 16 GiB"));
}
