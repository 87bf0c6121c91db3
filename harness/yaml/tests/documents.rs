use std::path::Path;

use eesmr_yaml::{Diagnostic, Document, Place, Seconds};
use proptest::prelude::*;
use serde::Deserialize;

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
struct File {
    timers: Vec<Timer>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
struct Timer {
    count: u32,
    period: Seconds,
}

fn parse(text: &str) -> Result<Document, Diagnostic> {
    Document::parse(Path::new("t.yaml"), text.to_owned())
}

fn error(text: &str) -> String {
    parse(text).and_then(|document| document.read::<File>()).unwrap_err().to_string()
}

#[test]
fn a_misspelt_key_shows_its_line_and_the_nearest_key() {
    assert_eq!(
        error("timers:\n  - count: 1\n    peroid: 2 s\n"),
        "t.yaml:3:5: unknown key `peroid`\n    3 |     peroid: 2 s\n      |     ^\n  \
         fix: did you mean `period`?"
    );
}

#[test]
fn each_fault_is_found_on_its_own_line() {
    for (text, start, fix) in [
        ("timers:\n- {count: 1, period: 1}\n- {count: -1, period: 1}", "t.yaml:3:", "whole number"),
        ("timers:\n- count: 1\n  period: 3 V", "t.yaml:3:", "200 ms"),
        ("# note\ntimers:\n- count: 1", "t.yaml:3:", "add `period`"),
        ("timers: []\n\ntimers: []", "t.yaml:3:", "keep one"),
        ("timers:\n\t- 1", "t.yaml:2:", "not tabs"),
        ("# note\nx-a:\u{a0}1\ntimers: []", "t.yaml:2:", "no-break space"),
        ("```yaml\ntimers: []\n```", "t.yaml:1:", "Markdown"),
        ("timers:\n- {count: '1', period: 1}", "t.yaml:2:", "remove the quotes"),
        ("", "t.yaml:1:", "eesmr init"),
    ] {
        let message = error(text);
        assert!(message.starts_with(start) && message.contains(fix), "{message}");
    }
}

#[test]
fn anchors_and_merge_keys_expand() {
    let text = "x-base: &base {count: 1, period: 1}\ntimers: [*base, {<<: *base, count: 2}]";
    let timers = parse(text).unwrap().read::<File>().unwrap().timers;
    assert_eq!(timers[1], Timer { count: 2, period: Seconds(1.0) });
}

#[test]
fn a_place_that_the_file_lacks_falls_back_to_its_parent() {
    let document = parse("a: 1\nb:\n  - x\n  - y\n").unwrap();
    let place = Place::root().key("b").index(1).key("missing");
    assert_eq!(document.error(&place, "", "").line(), Some(4));
}

#[test]
fn bombs_are_refused() {
    let wide = format!("a: &a [{}]\nb: [{}]", "1,".repeat(5000), "*a,".repeat(5000));
    let long = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(5000));
    let nested = format!("a: {}1{}", "[".repeat(40), "]".repeat(40));
    for text in [wide, long, nested, "[".repeat(500_000), "a: &a [*a]".into()] {
        let message = parse(&text).unwrap_err().to_string();
        assert!(message.contains("limit"), "{message}");
    }
}

proptest! {
    #[test]
    fn any_text_gives_a_value_or_an_error_with_a_line(
        text in r"(timers|count|period|[-:,&*!\[\]{}<é1 \n]|: |\n  - ){0,40}",
    ) {
        if let Err(error) = parse(&text).and_then(|document| document.read::<File>()) {
            prop_assert!(error.line().is_some() && error.to_string().contains("fix: "));
        }
    }
}
