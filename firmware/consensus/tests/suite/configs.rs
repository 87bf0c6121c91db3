use eesmr_consensus::Protocol::{Eesmr, SyncHotstuff};
use eesmr_consensus::{Config, ConfigError, Leaders, NodeSet, Options, Replica};
use proptest::prelude::*;

use crate::{PROTOCOLS, config};

#[test]
fn the_papers_largest_runs_fit_a_board() {
    assert!(size_of::<Replica<'_>>() < 5 * 1024);
    for protocol in [Eesmr, SyncHotstuff] {
        let fifteen = config(protocol, 15, 7);
        for fits in [
            fifteen,
            Config { signature_bytes: 256, ..fifteen },
            Config { block_bytes: 2048, ..fifteen },
            config(protocol, 64, 2),
        ] {
            assert_eq!(fits.validate(), Ok(()));
        }
        let too_large = Config { block_bytes: 8192, ..fifteen };
        assert!(matches!(too_large.validate(), Err(ConfigError::Memory { .. })));
        assert!(!too_large.sizing().fits());
    }
}

#[test]
fn a_bad_configuration_is_refused_with_its_cause() {
    type Change = fn(&mut Config);
    let cases: [(Change, &str); 9] = [
        (|c| c.nodes = 65, "use 1 to 64"),
        (|c| c.nodes = 4, "4 nodes cannot tolerate 2 faults"),
        (|c| c.delta_us = 0, "Δ must be"),
        (|c| c.block_bytes = 0, "block_bytes"),
        (|c| c.options.pipeline = 9, "pipeline"),
        (|c| c.options.checkpoint_rounds = 0, "checkpoint_rounds"),
        (|c| (c.options.clients, c.block_bytes) = (true, 7), "the size of a command"),
        (|c| (c.protocol, c.options.early_commands) = (SyncHotstuff, true), "only for EESMR"),
        (|c| (c.options.trusted_view_change, c.options.locked_status) = (true, true), "replaces"),
    ];
    for (change, cause) in cases {
        let mut config = config(Eesmr, 5, 2);
        change(&mut config);
        let error = config.validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_replica_refuses_a_missing_node_and_too_little_memory() {
    let config = config(Eesmr, 5, 2);
    let mut memory = vec![0; config.sizing().memory_bytes];
    let error = Replica::new(config, 5, NodeSet::ALL, &mut memory).err();
    assert_eq!(error, Some(ConfigError::NoSuchNode { node: 5, nodes: 5 }));
    let error = Replica::new(config, 0, NodeSet::ALL, &mut memory[1..]).err();
    assert!(matches!(error, Some(ConfigError::Memory { .. })));
}

/// Of any magnitude.
fn any_time_us() -> impl Strategy<Value = u64> {
    (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift)
}

proptest! {
    #[test]
    fn every_node_leads_once_in_n_views(nodes in 1..=64u8, seed: u64, first in 1..1000u32) {
        let mut config = config(Eesmr, nodes, 0);
        config.options.leaders = Leaders::Random { seed };
        let leaders: NodeSet = (first..).take(nodes.into()).map(|view| config.leader(view)).collect();
        prop_assert_eq!((config.leader(1), leaders), (0, NodeSet::first(nodes)));
    }

    #[test]
    fn any_pace_is_refused_or_has_times_in_order(
        protocol in prop::sample::select(&PROTOCOLS),
        (delta_us, blocks, faults) in (any_time_us(), any::<u32>(), 0..8u8),
        period_us in prop::option::of(any_time_us()),
        steady in prop::option::of((any_time_us(), any_time_us(), any_time_us())),
        short_commit: bool,
    ) {
        let config = Config { delta_us, blocks, ..config(protocol, 15, faults) };
        let pace = crate::pace((period_us, short_commit, steady));
        if config.validate().and_then(|()| pace.validate(&config)).is_ok() {
            let latency_us = pace.commit_latency_us(&config);
            prop_assert!(latency_us <= pace.shortest_period_us(&config));
            prop_assert!(blocks == 0 || latency_us <= pace.deadline_us(&config));
            prop_assert!(pace.view_change_us(&config) > 0);
        }
    }

    #[test]
    fn any_configuration_can_be_sized(
        protocol in prop::sample::select(&PROTOCOLS),
        (nodes, faults, pipeline, checkpoint_rounds) in any::<(u8, u8, u8, u8)>(),
        (signature_bytes, block_bytes, blocks, early_commands) in any::<(u16, u16, u32, bool)>(),
    ) {
        let options = Options { pipeline, checkpoint_rounds, early_commands, ..Options::default() };
        let sizes = Config { signature_bytes, block_bytes, blocks, options, ..config(protocol, nodes, faults) };
        prop_assert!(sizes.validate().is_err() || sizes.sizing().fits());
        let urgent_bytes = sizes.turn_sizing().urgent_bytes.into_iter().flatten().max();
        prop_assert!(urgent_bytes <= Some(sizes.sizing().largest_message_bytes));
        prop_assert!(sizes.sizing().proposal_bytes <= sizes.sizing().largest_message_bytes);
    }
}
