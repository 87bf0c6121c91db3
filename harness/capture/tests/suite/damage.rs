//! Damaged tables, gaps, and values that cannot be.

use eesmr_capture::Hints;

use crate::{read, read_with, refusal};

/// A steady 2 A at 1 kHz. 40,000 rows make three chunks.
fn rows(indices: impl IntoIterator<Item = u32>) -> String {
    let rows = indices.into_iter().map(|index| format!("{:.6},2.00000\n", f64::from(index) / 1e3));
    ["t (s),I (A)\n".into()].into_iter().chain(rows).collect()
}

#[test]
fn damage_names_its_line_in_any_chunk() {
    let clean = rows(0..40_000);
    for line in [2, 3, 1500, 39_000] {
        for (row, why) in [
            ("2.0x,2.0", "is not a time"),
            ("about 1,2.0", "is not a time"),
            ("#DIV/0!,2.0", "is not a time"),
            ("38.9975,2.o", "is not a number"),
            ("38.9975", "ends after 1 of 2 cells"),
            ("38.9975,2,2", "more"),
            (",2.0", "no time"),
            ("-1.0,2.0", "time goes back"),
        ] {
            let mut lines: Vec<_> = clean.lines().collect();
            lines[line - 1] = row;
            if line > 2 || why.contains("is not") || why == "no time" {
                let error = refusal(lines.join("\r\n"));
                assert!(
                    error.contains(&format!("line {line}: ")) && error.contains(why),
                    "{row}: {error}"
                );
            }
        }
    }
}

#[test]
fn a_file_cut_inside_its_last_number_is_truncated() {
    let clean = rows(0..100);
    assert_eq!(read(clean.trim()).analog(0).samples, 100);
    assert!(refusal(&clean[..clean.len() - 3]).contains("line 101: the file is truncated"));
}

#[test]
fn what_is_no_capture_says_what_to_do() {
    assert!(refusal("").contains("empty"));
    assert!(refusal("Time (s),I (A)\n").contains("no rows"));
    assert!(refusal(b"\x1f\x8b\x08").contains("unpack"));
    assert!(refusal([0, 0, 0, 0, 200, 3, 1, 1]).contains("export it as CSV"));
    assert!(refusal("t (s),I (A)\n0,0,1,5\n0,1,1,5\n").contains("semicolons"));
    assert!(refusal(rows(0..3) + &"9".repeat(300_000)).contains("line 5"));
}

#[test]
fn missing_rows_are_a_gap_wherever_a_chunk_ends() {
    let in_first_chunk = rows(0..40_000)[12..][..256 << 10].matches('\n').count() as u32;
    for missing in [1, 100, in_first_chunk - 1, in_first_chunk, in_first_chunk + 1, 39_998] {
        let read = read(rows((0..40_000).filter(|&index| index != missing)));
        let summary = read.analog(0);
        assert_eq!((summary.samples, summary.gaps), (39_999, 1), "{missing}");
        assert!((summary.integral - 2.0 * (39.999 - 0.002)).abs() < 1e-9, "{summary:?}");
    }
}

#[test]
fn uneven_steps_and_a_change_of_rate_are_no_gaps() {
    assert_eq!(read(rows([0, 1, 3, 4, 9, 10, 18, 19])).analog(0).gaps, 0);
    let slowed = read(rows((0..5000).chain((5000..6000).step_by(100))));
    assert_eq!((slowed.analog(0).gaps, slowed.analog(0).long_steps), (0, 9));
    let broken = rows([0, 1, 3, 4, 900, 902]);
    assert_eq!(read(&broken).analog(0).gaps, 1);
    let hints = Hints { max_step_s: Some(1.0), ..Hints::default() };
    assert_eq!(read_with(&broken, &hints).unwrap().analog(0).gaps, 0);
}

#[test]
fn impossible_values_are_left_out() {
    for value in ["NaN", "inf", "-9.9E+37", "N/A", "1e12"] {
        let read = read(format!("t (s),I (A)\n0,1\n1,1\n2,{value}\n3,1\n4,1\n"));
        let summary = read.analog(0);
        assert_eq!((summary.samples, summary.integral, summary.gap_s), (4, 2.0, 2.0), "{value}");
        assert_eq!((summary.impossible, summary.first_impossible_s), (1, Some(2.0)));
    }
}

#[test]
fn a_flat_top_is_noticed_unless_the_whole_signal_is_steps() {
    let flat_top = |signal: fn(f64) -> f64| {
        let rows: String =
            (0..500).map(|i| format!("{i},{:.4}\n", signal(f64::from(i) / 20.0))).collect();
        read(format!("t (s),U (V)\n{rows}")).analog(0).flat_top
    };
    assert!(flat_top(|x| x.sin().min(0.8)) > 50);
    assert_eq!(flat_top(f64::sin), 0);
    assert_eq!(flat_top(|x| x.sin().signum()), 0);
}
