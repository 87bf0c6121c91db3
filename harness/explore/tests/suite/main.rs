mod command;
mod counts;
mod lag;
mod loss;
mod options;
mod paced;
mod planted;
mod roles;
mod traps;
mod wide;

use eesmr_consensus::{Event, Hash, NodeId, Protocol, Role, RoleKind};
use eesmr_explore::{DELTA_US, Fault, Run, Scenario};

const BYZANTINE_PROTOCOLS: [Protocol; 2] = [Protocol::Eesmr, Protocol::SyncHotstuff];

/// Five nodes on a ring of 3-casts, of which the listed ones play a role from view 1, round `round`.
fn five(protocol: Protocol, roles: &[(NodeId, RoleKind, u32)]) -> Scenario {
    let fault = |&(node, kind, round)| Fault::playing(node, Role { round, ..Role::new(kind) });
    Scenario { faults: roles.iter().map(fault).collect(), ..Scenario::ring(protocol, 5, 2) }
}

/// Runs a scenario that must be safe, live and on time.
#[track_caller]
fn passing(scenario: &Scenario) -> Run {
    let run = scenario.run().unwrap();
    assert_eq!(run.violation, None, "{}", serde_json::to_string(scenario).unwrap());
    run
}

/// The events of `node` that `pick` maps to something, each with its time in Δ.
fn events<T>(run: &Run, node: NodeId, pick: impl Fn(Event) -> Option<T>) -> Vec<(f64, T)> {
    let timed = |&(time_us, event)| Some((time_us as f64 / DELTA_US as f64, pick(event)?));
    run.nodes[usize::from(node)].events.iter().filter_map(timed).collect()
}

fn commits(run: &Run, node: NodeId) -> Vec<(f64, (Hash, u32))> {
    events(run, node, |event| match event {
        Event::Committed { hash, view, .. } => Some((hash, view)),
        _ => None,
    })
}

fn commit_views(run: &Run, node: NodeId) -> Vec<u32> {
    commits(run, node).iter().map(|&(_, (_, view))| view).collect()
}

fn last_view(run: &Run, node: NodeId) -> u32 {
    events(run, node, |event| matches!(event, Event::ViewEntered { .. }).then_some(())).len() as u32
}

fn has(run: &Run, node: NodeId, wanted: Event) -> bool {
    run.nodes[usize::from(node)].events.iter().any(|&(_, event)| event == wanted)
}
