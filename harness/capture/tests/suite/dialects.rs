//! One table, saved in every way that people save tables.

use eesmr_capture::{Capture, Decimal, Hints, Rail, Wiring};

use crate::{Recorder, folder, read, read_with, refusal};

const CLEAN: &str = "Time (s),I (mA),D0\n0.0,1.5,0\n0.5,2.5,1\n1.0,4.5,0\n";
const EXPECTED: &str = "I (mA) [A] 3 samples, integral 2.7500e-3; D0 2 edges";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_spelling_gives_the_same_result() {
    let semicolons = CLEAN.replace(',', ";");
    let quoted =
        |text: &str| format!("\"{}\"", text.trim().replace(';', "\",\"").replace('\n', "\"\n\""));
    let spellings = [
        CLEAN.into(),
        CLEAN.trim().into(),
        format!("\u{feff}{CLEAN}"),
        format!("{CLEAN}\x1a"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n,,\n\n"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ",\t"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace("Time (s),I (mA)", "t_s,\"I (mA)\"").replace(',', "   "),
        CLEAN.replace("1.5", "+15E-1").replace("0.0", "0"),
        CLEAN.replace("0.5,", "# a remark, with 1 comma\n0.5,"),
        CLEAN.replace(",0\n", ",FALSE\n").replace(",1\n", ",TRUE\n"),
        CLEAN.replace("D0\n", "D0\n-,peak,level\n"),
        semicolons.clone(),
        semicolons.replace('.', ","),
        format!("sep=;\n{semicolons}"),
        quoted(&semicolons),
        quoted(&semicolons.replace('.', ",")),
        format!("Bench 3, second try\n2024\nOperator,7\n\n{CLEAN}"),
        format!("# one\n; two\n// three\n% four\n{CLEAN}# end\n"),
        format!("# {CLEAN}"),
    ];
    for text in spellings {
        let found = read_with(&text, &Hints::default()).map(|read| read.describe());
        assert_eq!(found.as_deref().ok(), Some(EXPECTED), "{text:?}: {found:?}");
    }
}

#[test]
fn any_encoding_keeps_the_micro_sign() {
    let text = "t (s),I (µA)\n0,1\n1,3\n";
    let marked = format!("\u{feff}{text}");
    let latin1 = text.chars().map(|c| c as u8).collect();
    let (little, big) = (u16::to_le_bytes, u16::to_be_bytes);
    for bytes in
        [utf16(&marked, little), utf16(&marked, big), utf16(text, little), utf16(text, big), latin1]
    {
        assert_eq!(read(bytes).describe(), "I (µA) [A] 2 samples, integral 2.0000e-6");
    }
}

#[test]
fn units_stand_in_names_or_in_a_row_of_their_own() {
    for header in [
        "time [ms],I [mA]",
        "time_ms,current_mA",
        "t/ms,I/mA",
        "time（ms）,I（mA）",
        "TIME (MS),CURRENT (MA)",
        "Time in ms,Current in mA",
        "time,I\nms,mA",
        "Time,Channel A\n(ms),(mA)\n",
        "milliseconds,milliamps",
    ] {
        let found = read(format!("{header}\n0,1\n1000,3\n")).describe();
        assert!(found.ends_with("[A] 2 samples, integral 2.0000e-3"), "{header}: {found}");
    }
    assert!(read("t (s),Channel A\n0,2\n1,3\n").describe().starts_with("Channel A [?]"));
}

#[test]
fn dates_keep_their_nanoseconds() {
    for (name, first, second) in [
        ("Time", "2024-03-01T23:59:59.999999990+01:00", "2024-03-01T23:00:00.000000010Z"),
        ("Time", "2024-03-01 12:00:00.000000010", "2024-03-01 12:00:00.000000030"),
        ("Time", "12:00:00.000000010", "12:00:00.000000030"),
        ("Time (s)", "1709294400.999999990", "1709294401.000000010"),
        ("Time (ns)", "1709294400999999990", "1709294401000000010"),
        ("timestamp", "1709294400999999990", "1709294401000000010"),
        ("Time (s)", "-0.00000001", "0.00000001"),
        ("Time (s)", "−1e-8", "1e-8"),
    ] {
        let found = read(format!("{name},I (A)\n{first},2\n{second},2\n")).describe();
        assert_eq!(found, "I (A) [A] 2 samples, integral 4.0000e-8", "{first}");
    }
}

#[test]
fn channels_at_different_rates_leave_cells_blank() {
    let found = read("t (s),I (A),U (V)\n0,1,3\n1,1,\n2,1,5\n3,1,\n").describe();
    assert_eq!(
        found,
        "I (A) [A] 4 samples, integral 3.0000e0; U (V) [V] 2 samples, integral 8.0000e0"
    );
}

#[test]
fn what_is_ambiguous_names_its_flag() {
    let untimed = |text: &str| read(text).channels[0].0.untimed.clone().unwrap();
    assert!(untimed("0,0.5\n1,0.7\n2,0.6\n").contains("--rate"));
    assert!(untimed("I (mA)\n0.5\n0.7\n").contains("--rate"));
    assert!(untimed("time,I (mA)\n0,0.5\n10,0.7\n").contains("--time-unit"));
    assert!(read("time,I (mA)\n0,0.5\n0.1,0.7\n").notes.contains("--time-unit"));
    assert!(read("I (A),a (us),b (ms)\n1,0,0\n1,500,0\n1,1000,1\n").notes.contains("--time NAME"));
    assert!(refusal("t (s);I (A)\n0;1,234\n1;2,500\n").contains("line 2: the comma in \"1,234\""));
}

#[test]
fn hints_settle_what_is_ambiguous() {
    let with = |text: &str, hints: Hints| read_with(text, &hints).unwrap().describe();
    let units = vec![(None, "mV".parse().unwrap())];
    let found = with("0,2\n1,2\n2,2\n", Hints { rate_hz: Some(10.0), units, ..Hints::default() });
    assert_eq!(found, "column 2 [V] 3 samples, integral 4.0000e-4");
    let units = vec![(Some("i".into()), "A".parse().unwrap())];
    let found =
        with("time,I\n0,1\n10,1\n", Hints { time_unit_s: Some(1e-3), units, ..Hints::default() });
    assert_eq!(found, "I [A] 2 samples, integral 1.0000e-2");
    let found = with(
        "I (A),a (s),b (s)\n1,0,0\n1,1,0\n1,2,7\n",
        Hints { time_column: Some("b".into()), ..Hints::default() },
    );
    assert_eq!(found, "I (A) [A] 3 samples, integral 7.0000e0");
    for (decimal, integral) in [(Decimal::Comma, "1.2340e0"), (Decimal::Point, "1.2340e3")] {
        let found = with(
            "t (s);I (A)\n0;1,234\n1;1,234\n",
            Hints { decimal: Some(decimal), ..Hints::default() },
        );
        assert!(found.ends_with(integral), "{found}");
    }
}

#[test]
fn the_quick_parsers_agree_with_the_standard_one() {
    let digits = "907182736455463728190";
    let mut texts: Vec<String> =
        ["7.", ".5", "-.5", "-0", "1e-3", "0.000004508"].map(String::from).into();
    for length in 1..digits.len() {
        texts.push(digits[..length].into());
        let split = |point| format!("{}.{}", &digits[..point], &digits[point..length]);
        texts.extend((1..length).flat_map(|point| [split(point), format!("-{}", split(point))]));
    }
    // A time and a value take the fast path, and a row with a level in it takes the general one.
    for (header, level) in [("", ""), (",D0", ",1")] {
        let rows: String = texts.iter().map(|text| format!("0,{text}{level}\n")).collect();
        let folder = folder(&[("file", format!("t (s),E (J){header}\n{rows}"))]);
        let (wiring, mut sink) =
            (Wiring { marker: None, rails: vec![Rail::new(0)] }, Recorder::default());
        Capture::open(&[folder.path()], &Hints::default())
            .unwrap()
            .read(&wiring, &mut sink, &|_| ())
            .unwrap();
        let found: Vec<_> = sink.samples.iter().map(|sample| sample.2).collect();
        assert_eq!(found, texts.iter().map(|text| text.parse().unwrap()).collect::<Vec<f64>>());
    }
}
