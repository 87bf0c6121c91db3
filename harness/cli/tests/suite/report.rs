//! The report, in a browser.

use eesmr_results::significant;

use crate::support::{SMALL, Scratch, finish};

const HOSTILE: &str = "=1+1 </script><img src=x onerror=console.error(1)> \"&' ../../x";

/// The page's DOM once its scripts have run, with no name resolvable. Any console message fails.
fn browse(scratch: &Scratch, page: &str) -> String {
    let mut chromium = scratch.command("timeout");
    chromium.args([
        "300",
        "chromium",
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
    ]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    chromium.args([
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-logging=stderr",
        "--dump-dom",
    ]);
    // Chromium's sandbox refuses to run as root.
    if finish(scratch.command("id").arg("-u")).stdout.trim() == "0" {
        chromium.arg("--no-sandbox");
    }
    chromium.arg(format!("--user-data-dir={}", scratch.path("profile").display()));
    let finished =
        finish(chromium.arg(format!("file://{}", scratch.path(page).display()))).exits(0);
    assert!(!finished.stderr.contains(":CONSOLE"), "{}", finished.stderr);
    finished.stdout
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).and_then(|(_, rest)| rest.split_once(end)).unwrap().0
}

#[test]
fn zooming_shows_a_signature_and_names_stay_text() {
    let scratch = Scratch::new();
    let name = serde_json::json!(HOSTILE);
    let experiment = SMALL.replace("small", &name.to_string());
    let rest = format!(
        "cases: [{{ name: {name} }}]\nsweep: {{ block_bytes: [16, 64] }}\nbudgets: {{ {name}: {{ max_mj: 1 }} }}"
    );
    scratch.run(&(experiment + &rest)).exits(1).says("run/report.html");

    let page = browse(&scratch, "run/report.html#node=0&span=sign");
    let sign_mj = scratch.results("run").trials[0].nodes[0].operations["sign"].mean_mj;
    let shown = between(between(&page, "<table id=\"spans\">", "</table>"), ">sign<", " mJ");
    let shown_mj: f64 = shown.rsplit('>').next().unwrap().parse().unwrap();
    assert_eq!(significant(Some(shown_mj)), significant(Some(sign_mj)));
    assert!(
        between(&page, "id=\"inview\">", "<").split(' ').nth(2).unwrap().parse::<u32>().unwrap()
            < 20
    );
    assert_eq!(page.matches("<canvas").count(), 4, "a timeline and three boards");
    assert!(
        page.contains("against block_bytes, emulated")
            && page.contains("against block_bytes, priced")
    );

    let text = |file: &str| String::from_utf8(scratch.read(&format!("run/{file}"))).unwrap();
    for written in [page, text("junit.xml"), text("summary.md")] {
        assert!(written.contains("onerror") && !written.contains("<img"));
    }
    assert!(text("junit.xml").contains("failures=\"2\""));
    assert!(text("results.csv").contains("'=1+1") && !text("results.csv").contains("\"=1+1"));
    assert_eq!(scratch.path("run/trials").read_dir().unwrap().count(), 2);
}

#[test]
fn the_trend_marks_the_commit_that_regressed() {
    let scratch = Scratch::new();
    scratch.copy(&crate::support::repository().join("reports/baseline"), "run");
    scratch.eesmr("report run").exits(0);
    scratch.eesmr("history add nights run --commit aaaa").exits(0);
    let mut results = scratch.results("run");
    for node in results.trials.iter_mut().flat_map(|trial| &mut trial.nodes) {
        node.operations.entry("sign".into()).and_modify(|sign| sign.total_mj *= 1.5);
    }
    results.save(&scratch.path("run")).unwrap();
    scratch.eesmr("history add nights run --commit <b>bbbb").exits(1);

    let page = browse(&scratch, "nights/trend.html");
    assert!(between(&page, "<figcaption>sign<", "</figure>").contains("&lt;b&gt;bbbb"));
    assert!(!between(&page, "<figcaption>verify<", "</figure>").contains("bbbb"));
}

#[test]
fn a_scripts_results_with_only_the_promised_keys_are_reported_and_gated() {
    let scratch = Scratch::new();
    let results = r#"{ "format": 1, "source": "emulated", "trials": [{ "id": "a", "params": {},
        "status": "passed", "safety": true, "liveness": true, "view_changes": 0, "duration_s": 9,
        "nodes": [{ "node": 1, "role": "correct", "committed": ["9f"], "total_mj": 80, "idle_mj": 4,
            "unattributed_mj": 0, "mj_per_block": 77.25, "operations": { "verify":
                { "count": 2, "self_mj": 76, "total_mj": 76, "mean_mj": 38, "ci95_mj": 0 } } }] }] }"#;
    scratch.write("base/results.json", results);
    scratch.eesmr("report base/results.json").exits(0).says("base/report.html");
    let page = String::from_utf8(scratch.read("base/report.html")).unwrap();
    assert!(between(&page, "class=\"first\"", "</table>").contains(">77.25<"));
    assert!(!page.contains("0 bytes of flash"));

    let slower = format!("\u{feff}{}", results.replace("76", "79"));
    scratch.write("new.json", Vec::from_iter(slower.encode_utf16().flat_map(u16::to_le_bytes)));
    scratch.eesmr("compare base new.json").exits(1).says("verify regressed: +3.9%");
    scratch.eesmr("report .").exits(2).says("cannot read ./results.json").says("Name a folder");
}
