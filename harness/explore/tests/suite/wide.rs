//! The search of `eesmr explore`: clean as the protocols are, and not blind to any planted flaw.

use eesmr_consensus::Protocol::{Eesmr, EesmrCrash, SyncHotstuff, TrustedNode};
use eesmr_consensus::{Bug, Flaw, NodeId, Protocol, Replica, Role, RoleKind};
use eesmr_explore::{
    Breach, Fault, Feature, Forgery, Lapse, Mistiming, PacedScenario, PacedSpace, Space, Violation,
    WideSpace,
};

use crate::BYZANTINE_PROTOCOLS;

const PATIENCE: u64 = 20_000;

fn space(protocol: Protocol, nodes: u8, with: &[Feature]) -> WideSpace {
    let mut space =
        WideSpace::from(PacedSpace::from(Space { protocol, nodes, stretch: 1, seed: 1 }));
    space.with = with.into();
    space
}

/// Finds a scenario that passes, and shows a `wanted` breach once `plant` has had its way.
fn catch(
    name: &str,
    scenarios: impl Fn(u64) -> PacedScenario,
    plant: impl Fn(&mut Replica<'_>) + Sync,
    wanted: fn(&Breach) -> bool,
) {
    let meddle = |_, _: NodeId, replica: &mut Replica<'_>| plant(replica);
    let found = (0..PATIENCE).find_map(|number| {
        Some((number, scenarios(number).run_with(&meddle).unwrap().breach().filter(wanted)?))
    });
    let (number, breach) = found.unwrap_or_else(|| panic!("{name} went unnoticed"));
    println!("{name}: scenario {number}: {breach}");
    assert_eq!(scenarios(number).run().unwrap().breach(), None);
}

fn catch_flaw(flaw: Flaw, with: &[Feature], wanted: fn(&Breach) -> bool) {
    for protocol in BYZANTINE_PROTOCOLS {
        let (space, name) = (space(protocol, 5, with), format!("{protocol:?}, {flaw:?}"));
        catch(&name, |number| space.scenario(number), |it| it.plant_flaw(Some(flaw)), wanted);
    }
}

fn is_unsafe(breach: &Breach) -> bool {
    matches!(breach, Breach::Violation(Violation::Safety { .. }))
}

#[test]
fn no_protocol_shows_a_violation() {
    for protocol in [Eesmr, EesmrCrash, SyncHotstuff, TrustedNode] {
        for (nodes, count) in [(1, 50), (2, 100), (3, 1_000), (4, 200), (5, 1_000), (7, 100)] {
            let findings = space(protocol, nodes, &[]).search(count, 1).unwrap();
            assert_eq!((findings.scenarios, findings.violations), (count, 0), "{findings:?}");
        }
    }
}

#[test]
fn the_default_mix_exercises_everything() {
    let coverage = space(Eesmr, 5, &[]).search(4_000, 1).unwrap().coverage.unwrap();
    let counts = serde_json::to_value(coverage).unwrap();
    for (name, count) in counts.as_object().unwrap() {
        let is_excuse = name.starts_with("with_excused") || name == "with_history_outrun";
        assert!(*count != 0 || is_excuse, "{name} is 0");
    }
    assert!(coverage.most_blocks > 200);
    assert!(!coverage.forged_accepted.contains(&0), "{coverage:?}");
    assert!(coverage.forged_accepted.iter().sum::<u64>() < coverage.forged_sent / 2);
}

#[test]
fn a_node_that_never_asks_is_left_behind() {
    catch_flaw(Flaw::NoCatchUp, &[], |it| matches!(it, Breach::Lapse(Lapse::LeftBehind { .. })));
}

#[test]
fn one_neighbours_word_leads_a_node_astray() {
    catch_flaw(Flaw::OneReportSuffices, &[], |it| {
        matches!(it, Breach::Lapse(Lapse::WrongCatchUp { .. }))
    });
}

#[test]
fn unwatched_commands_are_censored() {
    catch_flaw(Flaw::UnwatchedCommands, &[], |it| {
        matches!(it, Breach::Lapse(Lapse::Censorship { .. }))
    });
}

#[test]
fn unbounded_lag_parts_the_nodes() {
    catch_flaw(Flaw::UnboundedLag, &[Feature::Drift, Feature::LongRuns], |it| {
        matches!(it, Breach::Mistiming(Mistiming::CommitSkew { .. }))
    });
}

#[test]
fn unbounded_lag_ends_in_a_fork() {
    let space = space(Eesmr, 3, &[Feature::Drift, Feature::Tricks, Feature::LongRuns]);
    let plant = |replica: &mut Replica<'_>| replica.plant_flaw(Some(Flaw::UnboundedLag));
    catch("the lag fork", |number| space.scenario(number), plant, is_unsafe);
}

/// The faulty replicas are silent from the start, so every lie is the forger's.
#[test]
fn the_forger_alone_exploits_bugs_of_the_view_change() {
    let deposes: fn(&Breach) -> bool =
        |it| matches!(it, Breach::Violation(Violation::CorrectLeaderDeposed { .. }));
    for (protocol, bug, wanted) in [
        (Eesmr, Bug::UncheckedBlame, deposes),
        (Eesmr, Bug::NoRelay, is_unsafe),
        (Eesmr, Bug::UnsignedStatus, is_unsafe),
        (Eesmr, Bug::AnyLockedBlock, is_unsafe),
        (SyncHotstuff, Bug::AnyLockedBlock, is_unsafe),
    ] {
        let mut space = space(protocol, 5, &[Feature::Forgery]);
        space.without = vec![Feature::Loss, Feature::ExcessLoss, Feature::LongRuns];
        let silenced = |number| {
            let mut paced = space.scenario(number);
            for fault in &mut paced.scenario.faults {
                *fault = Fault::playing(fault.node, Role::new(RoleKind::Silent));
            }
            paced
        };
        catch(&format!("{protocol:?}, {bug:?}"), silenced, |it| it.plant(Some(bug)), wanted);
    }
}

/// The forger's proposal has longer numbers than the slot was planned for. Relayed, it held back a
/// blame, so that a node quit late and a correct leader was deposed two views on.
#[test]
fn long_numbers_in_a_proposal_do_not_delay_a_blame() {
    let mut scenario = crate::five(Eesmr, &[(0, RoleKind::Silent, 3), (1, RoleKind::Silent, 3)]);
    scenario.seed = 11_178_538_939_522_803_248;
    let config = &mut scenario.config;
    (config.signature_bytes, config.block_bytes, config.blocks) = (64, 512, 1);
    (config.options.checkpoint_rounds, config.options.clients) = (2, true);
    let mut paced = PacedScenario::from(scenario).on_rendezvous().unwrap();
    paced.conditions.recovery_drift_ppm = Some(0);
    paced.conditions.forgery = Some(Forgery::new(50, 25));
    assert_eq!(paced.run().unwrap().breach(), None);
}

/// Under one pace for the whole pipeline, the first block of each burst kept full speed while the
/// others spread out, and a slow node's lag outgrew its sixth of Δ.
#[test]
fn lag_keeps_its_bound_in_a_deep_pipeline() {
    let mut scenario = crate::five(Eesmr, &[(0, RoleKind::Crash, 3), (1, RoleKind::Crash, 3)]);
    (scenario.config.blocks, scenario.config.options.pipeline) = (120, 8);
    (scenario.hearers, scenario.delays) =
        (eesmr_explore::ring(5, 4), eesmr_explore::Delays::Longest);
    let mut paced = PacedScenario::from(scenario);
    paced.conditions.recovery_drift_ppm = Some(3500);
    paced.conditions.clocks_ppm = vec![0, 0, 0, 0, -3487];
    assert_eq!(paced.run().unwrap().breach(), None);
}
