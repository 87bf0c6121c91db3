//! The JSON trace event format, which Perfetto opens. A node is a process, and a lane a thread.

use std::io::{self, Write};

use serde_json::{Value, json};

use crate::timeline::{Lane, Node, Stretch, Timeline};

/// The threads of a node: one for each [`Lane`], in their order, and the log.
const THREADS: [&str; 4] = ["phases", "spans", "radio", "log"];
const LOG_THREAD: usize = 3;

pub fn write(timeline: &Timeline, out: &mut dyn Write) -> io::Result<()> {
    let about =
        json!({ "trial": timeline.trial, "source": timeline.source, "note": timeline.about });
    write!(out, "{{\"displayTimeUnit\":\"ns\",\"metadata\":{about},\"traceEvents\":[")?;
    let mut separator = "";
    for node in &timeline.nodes {
        let pid = 10 * (node.number + 1);
        let events =
            names(timeline, node).chain(slices(timeline, node)).chain(counters(timeline, node));
        for (thread, mut event) in events.chain(log_lines(timeline, node)) {
            (event["pid"], event["tid"]) = (pid.into(), (pid + 1 + thread).into());
            write!(out, "{}\n{event}", std::mem::replace(&mut separator, ","))?;
        }
    }
    writeln!(out, "\n]}}")
}

/// Whole nanoseconds, so that rounding never makes a span outlast its parent. Perfetto drops
/// events before time 0, so a capture that begins earlier is shifted.
fn nanoseconds(timeline: &Timeline, time_s: f64) -> f64 {
    ((time_s.clamp(timeline.start_s, timeline.end_s) - timeline.start_s.min(0.0)) * 1e9).round()
}

fn names(timeline: &Timeline, node: &Node) -> impl Iterator<Item = (usize, Value)> {
    let event = |kind, name: &str| json!({ "ph": "M", "name": kind, "args": { "name": name } });
    let process = format!("node {} ({}, {})", node.number, node.role, timeline.source);
    let threads = THREADS.into_iter().map(move |name| event("thread_name", name)).enumerate();
    threads.chain([(0, event("process_name", &process))])
}

fn slices(timeline: &Timeline, node: &Node) -> impl Iterator<Item = (usize, Value)> {
    let mut all: Vec<(Lane, &str, &Stretch)> = (node.activities.iter())
        .flat_map(|activity| {
            activity.stretches.iter().map(|s| (activity.lane, activity.name.as_str(), s))
        })
        .filter(|(.., stretch)| timeline.shows(stretch))
        .collect();
    // A parent comes before its children.
    all.sort_by(|a, b| a.2.start_s.total_cmp(&b.2.start_s).then(b.2.end_s.total_cmp(&a.2.end_s)));
    all.into_iter().map(|(lane, name, stretch)| {
        let [start_ns, end_ns] = [stretch.start_s, stretch.end_s].map(|s| nanoseconds(timeline, s));
        let args = json!({ "energy_mj": stretch.value, "source": timeline.source });
        let (ts, dur) = (start_ns / 1e3, (end_ns - start_ns) / 1e3);
        (lane as usize, json!({ "ph": "X", "name": name, "ts": ts, "dur": dur, "args": args }))
    })
}

fn counters(timeline: &Timeline, node: &Node) -> impl Iterator<Item = (usize, Value)> {
    node.currents.iter().flat_map(move |current| {
        current.stretches.iter().filter(|stretch| timeline.shows(stretch)).map(move |stretch| {
            let (ts, args) = (
                nanoseconds(timeline, stretch.start_s) / 1e3,
                json!({ "mA": 1e3 * stretch.value }),
            );
            (0, json!({ "ph": "C", "name": current.name, "ts": ts, "args": args }))
        })
    })
}

fn log_lines(timeline: &Timeline, node: &Node) -> impl Iterator<Item = (usize, Value)> {
    let shown = node
        .lines
        .iter()
        .filter(|(time_s, _)| (timeline.start_s..=timeline.end_s).contains(time_s));
    shown.map(|(time_s, text)| {
        (LOG_THREAD, json!({ "ph": "i", "s": "t", "name": text, "ts": nanoseconds(timeline, *time_s) / 1e3 }))
    })
}
