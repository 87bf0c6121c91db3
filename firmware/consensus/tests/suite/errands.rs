//! What requests can take from a replica, and what reports can make it commit.

use eesmr_consensus::{
    ANSWERS_IN_A_ROW, Config, Crypto, Event, Hash, NodeId, NodeSet, Notice, Pace, Protocol,
    Recovery, Replica,
};

const NODE: NodeId = 6;
const SIGNATURE: [u8; 128] = [0; 128];

/// Takes every signature for good, as a faulty node's own are, and counts what it is asked to do.
#[derive(Default)]
struct Counting {
    signatures: u64,
    verifications: u64,
}

impl Crypto for Counting {
    fn signature_len(&self) -> usize {
        SIGNATURE.len()
    }

    fn hash(&mut self, parts: &[&[u8]]) -> Hash {
        [parts.iter().copied().flatten().fold(0, |sum, &byte| byte.wrapping_add(sum)); 32]
    }

    fn sign(&mut self, _: &Hash, _: &mut [u8]) {
        self.signatures += 1;
    }

    fn verify(&mut self, _: NodeId, _: &Hash, _: &[u8]) -> bool {
        self.verifications += 1;
        true
    }
}

fn seven(blocks: u32) -> Config {
    Config { blocks, ..crate::config(Protocol::Eesmr, 7, 3) }
}

fn started(config: Config, crypto: &mut Counting) -> Replica<'static> {
    let memory = |bytes| vec![0; bytes].leak();
    let own = memory(config.sizing().memory_bytes);
    let mut replica = Replica::new(config, NODE, NodeSet::ALL, own).unwrap();
    replica.set_recovery(Recovery::default(), memory(Recovery::memory_bytes(&config))).unwrap();
    replica.start(0, crypto);
    replica
}

fn message(head: &[u8], numbers: [u32; 3], tail: &[u8]) -> Vec<u8> {
    let numbers = postcard::to_allocvec(&numbers).unwrap();
    [head, &numbers, tail, &SIGNATURE].concat()
}

fn request(asker: NodeId, number: u32) -> Vec<u8> {
    message(&[8, asker], [number, 1, 0], &[])
}

/// Says that the reporter has committed one block, filled with `fill`, and is steady in view 1.
fn report(reporter: NodeId, asker: NodeId, number: u8, fill: u8) -> Vec<u8> {
    message(&[9, reporter, asker, number], [1, 1, 4], &[fill; 16])
}

#[test]
fn an_asker_gets_its_ration_and_no_more_however_often_it_asks() {
    let (config, crypto) = (seven(0), &mut Counting::default());
    let mut replica = started(config, crypto);
    let refill_us = Recovery::refill_us(&config, &Pace::default());
    let (requests, refills) = (10_000, 10);
    for number in 1..=requests {
        let now_us = refill_us * refills * u64::from(number - 1) / u64::from(requests - 1);
        replica.handle_message(now_us, 1, &request(1, number), crypto);
        while replica.poll_errand().is_some() {}
    }
    let answers = ANSWERS_IN_A_ROW + refills;
    assert_eq!((crypto.signatures, crypto.verifications), (answers, answers));
    // Each is the request passed on, and this node's report.
    assert_eq!(u64::from(replica.errand_counts().sent), 2 * answers);

    replica.handle_message(refill_us * refills, 2, &request(2, 1), crypto);
    assert_eq!(crypto.signatures, answers + 1, "another asker has a ration of its own");
}

#[test]
fn a_request_lets_each_report_pass_once_and_cannot_be_replayed() {
    let crypto = &mut Counting::default();
    let mut replica = started(seven(0), crypto);
    for fill in 0..50 {
        replica.handle_message(0, 1, &request(1, 2), crypto);
        replica.handle_message(0, 1, &request(1, 1), crypto);
        for (asker, number) in [(1, 2), (1, 1), (1, 3), (2, 0), (2, 1)] {
            replica.handle_message(0, 1, &report(3, asker, number, fill), crypto);
        }
    }
    let errands = std::iter::from_fn(|| replica.poll_errand().map(|_| ()));
    assert_eq!((errands.count(), crypto.signatures, crypto.verifications), (3, 1, 2));
}

/// Whether a node that has asked commits on these reporters' blocks: at once, and after its wait.
fn commits_on(reports: &[(NodeId, u8)]) -> [bool; 2] {
    let crypto = &mut Counting::default();
    let mut replica = started(seven(5), crypto);
    let mut now_us = 0;
    while replica.poll_notice() != Some(Notice::Asked { height: 0 }) {
        now_us = replica.poll_timeout().unwrap();
        replica.handle_timeout(now_us, crypto);
    }
    for &(reporter, fill) in reports {
        replica.handle_message(now_us, 5, &report(reporter, NODE, 1, fill), crypto);
    }
    let mut has_committed = false;
    [now_us, now_us + Recovery::wait_us(&seven(5), &Pace::default())].map(|now_us| {
        while replica.poll_timeout().is_some_and(|due_us| due_us <= now_us) {
            replica.handle_timeout(now_us, crypto);
        }
        let mut events = std::iter::from_fn(|| replica.poll_event());
        has_committed |= events.any(|event| matches!(event, Event::Committed { height: 1, .. }));
        has_committed
    })
}

#[test]
fn four_reports_of_seven_commit_a_block_whatever_the_others_say() {
    assert_eq!(commits_on(&[(1, 9), (2, 7), (3, 7), (4, 7), (5, 7)]), [true, true]);
}

#[test]
fn three_reports_commit_it_only_after_the_wait_and_if_nobody_differs() {
    assert_eq!(commits_on(&[(1, 7), (2, 7), (3, 7)]), [false, true]);
    assert_eq!(commits_on(&[(1, 7), (2, 7), (3, 7), (4, 9)]), [false, false]);
}

#[test]
fn no_one_neighbour_is_believed_not_even_the_leader_saying_it_often() {
    assert_eq!(commits_on(&[(1, 7)]), [false, false]);
    assert_eq!(commits_on(&[(0, 7); 4]), [false, false]);
    assert_eq!(commits_on(&[(1, 7), (2, 7)]), [false, false]);
}
