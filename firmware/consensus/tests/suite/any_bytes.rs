//! No bytes from the air or the host panic or hang a replica, and none from a node the host.
//!
//! Random bytes die in the first check. So three replicas talk to each other, their messages are
//! damaged on the way, and every signature verifies: the damage reaches every decoder and state.
//! `PROPTEST_CASES=1000000` makes this a fuzz run.

use std::collections::VecDeque;

use eesmr_consensus::{
    Command, Config, Crypto, Hash, Host, NodeId, NodeSet, Options, Pace, Recovery, Replica, Role,
    RoleKind,
};
use proptest::prelude::*;
use proptest::sample::{Index, select};

const NODES: u8 = 3;

/// Believes every signature, and has so few hashes that damaged blocks often match.
struct Gullible;

fn weak_hash(parts: &[&[u8]]) -> Hash {
    [parts.iter().copied().flatten().map(|byte| byte.count_ones()).sum::<u32>() as u8 % 5; 32]
}

impl Crypto for Gullible {
    fn signature_len(&self) -> usize {
        2
    }

    fn hash(&mut self, parts: &[&[u8]]) -> Hash {
        weak_hash(parts)
    }

    fn sign(&mut self, digest: &Hash, signature: &mut [u8]) {
        signature.copy_from_slice(&digest[..2]);
    }

    fn verify(&mut self, signer: NodeId, _: &Hash, signature: &[u8]) -> bool {
        assert!(signer < NODES && signature.len() == 2);
        true
    }
}

#[derive(Clone, Debug)]
enum Step {
    Deliver,
    Lose,
    /// Puts a copy of the next message ahead of it, with `cut` bytes replaced by `insert`.
    Damage {
        at: Index,
        near_start: bool,
        cut: usize,
        insert: Vec<u8>,
    },
    Inject(Route, Vec<u8>),
    Wait {
        deltas: u64,
    },
    SetRole(NodeId, RoleKind),
}

#[derive(Clone, Copy, Debug)]
enum Route {
    Air,
    Down,
    Up(NodeId),
}

fn step() -> impl Strategy<Value = Step> {
    let byte = || prop_oneof![0..8u8, any::<u8>()];
    let edit = prop_oneof![
        4 => byte().prop_map(|byte| (1, vec![byte])),
        1 => Just((1, vec![0xff, 0xff, 0xff, 0xff, 0x0f])),
        1 => (0..20usize, prop::collection::vec(byte(), 0..20)),
    ];
    let route = prop_oneof![Just(Route::Air), Just(Route::Down), any::<u8>().prop_map(Route::Up)];
    prop_oneof![
        80 => Just(Step::Deliver),
        3 => Just(Step::Lose),
        20 => (any::<Index>(), any::<bool>(), edit).prop_map(|(at, near_start, (cut, insert))| {
            Step::Damage { at, near_start, cut, insert }
        }),
        4 => (route, prop::collection::vec(byte(), 0..90)).prop_map(|(to, bytes)| Step::Inject(to, bytes)),
        16 => (1..5u64).prop_map(|deltas| Step::Wait { deltas }),
        1 => (0..NODES, select(&RoleKind::ALL)).prop_map(|(node, kind)| Step::SetRole(node, kind)),
    ]
}

fn config() -> impl Strategy<Value = Config> {
    let switches = prop::array::uniform6(prop::bool::weighted(0.25));
    (select(&crate::PROTOCOLS), 1..3u8, 1..3u8, switches).prop_map(
        |(protocol, pipeline, batch, on)| {
            let plain = Config {
                signature_bytes: 2,
                block_bytes: 8,
                blocks: 50,
                ..crate::config(protocol, NODES, 1)
            };
            let options = Options {
                pipeline,
                checkpoint_rounds: batch,
                quit_on_equivocation: on[0],
                locked_status: on[1],
                partial_verification: on[2],
                early_commands: on[3],
                trusted_view_change: on[4],
                clients: on[5],
                ..Options::default()
            };
            Some(Config { options, ..plain }).filter(|c| c.validate().is_ok()).unwrap_or(plain)
        },
    )
}

/// Its times are in tenths of Δ. A replica refuses some of these, and then keeps the default.
fn pace() -> impl Strategy<Value = Pace> {
    let tenth_us = crate::config(Default::default(), NODES, 1).delta_us / 10;
    let time_us = move |most: u64| (1..=most).prop_map(move |tenths| tenths * tenth_us);
    let steady = (time_us(10), time_us(10), time_us(20));
    (prop::option::of(time_us(200)), any::<bool>(), prop::option::of(steady)).prop_map(crate::pace)
}

struct Cluster<'m> {
    config: Config,
    now_us: u64,
    replicas: Vec<Replica<'m>>,
    host: Host,
    in_flight: VecDeque<(Route, Vec<u8>)>,
}

impl Cluster<'_> {
    fn each(&mut self, input: impl Fn(&mut Replica<'_>, u64)) {
        let sizing = self.config.sizing();
        for (replica, node) in self.replicas.iter_mut().zip(0..) {
            input(replica, self.now_us);
            while replica.poll_event().is_some() {}
            while let Some(transmit) = replica.poll_transmit() {
                assert!(transmit.bytes.len() <= sizing.largest_message_bytes);
                self.in_flight.push_back((Route::Air, transmit.bytes.to_vec()));
            }
            while let Some(errand) = replica.poll_errand() {
                assert!(errand.bytes.len() <= sizing.largest_message_bytes);
                self.in_flight.push_back((Route::Air, errand.bytes.to_vec()));
            }
            while let Some(bytes) = replica.poll_host_transmit() {
                assert!(bytes.len() <= sizing.largest_host_message_bytes);
                self.in_flight.push_back((Route::Up(node), bytes.to_vec()));
            }
        }
        while let Some(transmit) = self.host.poll_transmit() {
            self.in_flight.push_back((Route::Down, transmit.bytes));
        }
    }

    fn deliver(&mut self, route: Route, bytes: &[u8]) {
        if let Route::Up(node) = route {
            self.host.handle_message(self.now_us, node, bytes);
        }
        self.each(|replica, now_us| match route {
            Route::Air => replica.handle_message(now_us, 0, bytes, &mut Gullible),
            Route::Down => replica.handle_host_message(now_us, bytes, &mut Gullible),
            Route::Up(_) => {}
        });
    }

    fn take(&mut self, step: Step) -> Option<()> {
        match step {
            Step::Deliver => {
                let (route, bytes) = self.in_flight.pop_front()?;
                self.deliver(route, &bytes);
                // Every relay of it would follow, and tell nobody anything new.
                self.in_flight
                    .retain(|(route, other)| !matches!(route, Route::Air) || *other != bytes);
            }
            Step::Lose => _ = self.in_flight.pop_front(),
            Step::Damage { at, near_start, cut, insert } => {
                let (route, mut bytes) = self.in_flight.front()?.clone();
                let start = at.index(if near_start { bytes.len().min(10) } else { bytes.len() });
                bytes.splice(start..bytes.len().min(start + cut), insert);
                self.deliver(route, &bytes);
            }
            Step::Inject(route, bytes) => self.deliver(route, &bytes),
            Step::Wait { deltas } => {
                self.now_us += deltas * self.config.delta_us;
                self.host.handle_timeout(self.now_us);
                self.each(|replica, now_us| {
                    // Catching up commits one block in each call.
                    let calls = if replica.history_blocks() > 0 { 16 } else { 1 };
                    let is_settled = (0..calls).any(|_| {
                        replica.handle_timeout(now_us, &mut Gullible);
                        replica.poll_timeout().is_none_or(|next_us| next_us > now_us)
                    });
                    assert!(is_settled);
                });
            }
            Step::SetRole(node, kind) => {
                self.replicas[usize::from(node)].set_role(Some(Role::new(kind)))
            }
        }
        Some(())
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_traffic_never_panics(config in config(), pace in pace(), drift_ppm in prop::option::weighted(0.7, 0..2000u32), steps in prop::collection::vec(step(), 0..400)) {
        let size = config.sizing().memory_bytes;
        let mut memory = vec![0; size * usize::from(NODES)];
        let spare_size = Recovery::memory_bytes(&config).max(1);
        let mut spare = vec![0; spare_size * usize::from(NODES)];
        let replica = |(memory, node)| Replica::new(config, node, NodeSet::ALL, memory).unwrap();
        let replicas = memory.chunks_mut(size).zip(0..).map(replica).collect();
        let host = Host::new(config, weak_hash);
        let mut cluster = Cluster { config, now_us: 0, replicas, host, in_flight: VecDeque::new() };
        for (replica, spare) in cluster.replicas.iter_mut().zip(spare.chunks_mut(spare_size)) {
            prop_assert_eq!(replica.set_pace(pace), pace.validate(&config));
            if let Some(drift_ppm) = drift_ppm {
                prop_assert_eq!(replica.set_recovery(Recovery::new(drift_ppm), spare), Ok(()));
            }
        }
        cluster.host.submit(0, Command { id: 1, register: 99, amount: u16::MAX });
        cluster.each(|replica, now_us| replica.start(now_us, &mut Gullible));
        for step in steps {
            cluster.take(step);
        }
    }
}
