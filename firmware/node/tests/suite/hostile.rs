//! No bytes from the air or the serial line may panic or hang a node.

use std::slice::from_mut;

use eesmr_control::{Answer, Command, Frame, PREAMBLE_US, Setup, Workload};
use eesmr_link::Tuning;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::rack::{KEYS, TestBoard, run, setup, start};

fn tuning() -> impl Strategy<Value = Tuning> {
    prop_oneof![Just(Tuning::PAPER), Just(Tuning::TUNED)]
}

fn workload() -> impl Strategy<Value = Workload> {
    prop_oneof![
        3 => Just(Workload::Consensus),
        1 => (0..4000u16).prop_map(|bytes| Workload::Primitives { bytes, rounds: 1 }),
        1 => (0..3u8, 4..100u16).prop_map(|(sender, bytes)| Workload::Kcasts { sender, bytes, count: 3 }),
    ]
}

/// Bytes that go into a frame as they are, so that its checksum is good.
struct Raw(Vec<u8>);

impl serde::Serialize for Raw {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeTuple;
        let mut tuple = serializer.serialize_tuple(self.0.len())?;
        self.0.iter().try_for_each(|byte| tuple.serialize_element(byte))?;
        tuple.end()
    }
}

fn mutated(setup: Setup, changes: &[(Index, u8)]) -> Option<Setup> {
    let mut bytes = postcard::to_slice(&setup, &mut [0; 256]).unwrap().to_vec();
    changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
    postcard::from_bytes(&bytes).ok()
}

proptest! {
    #[test]
    fn any_commands_leave_a_node_answering(
        started: bool,
        noise in vec(any::<u8>(), 0..2000),
        bodies in vec((0..12u8, vec(prop_oneof![0..4u8, any::<u8>()], 0..8)), 0..30),
    ) {
        let mut board = TestBoard::configured(setup(0, Workload::Consensus, Tuning::PAPER));
        if started {
            board.command(Command::Start { delay_us: 0 }).unwrap();
            run(from_mut(&mut board), PREAMBLE_US + 1_000, |_| false);
        }
        board.write(&noise);
        for (sequence, (code, fields)) in (1000..).zip(bodies) {
            let body = Raw([vec![code], fields].concat());
            board.write(&Frame { sequence, body }.to_vec().unwrap());
            run(from_mut(&mut board), 100, |_| false);
        }
        prop_assert_eq!(board.command(Command::Ping), Ok(Answer::Done));
    }

    #[test]
    fn a_setup_is_refused_or_runs(
        workload in workload(),
        tuning in tuning(),
        changes in vec((any::<Index>(), prop_oneof![0..8u8, any::<u8>()]), 1..4),
    ) {
        let Some(setup) = mutated(setup(0, workload, tuning), &changes) else { return Ok(()) };
        let mut board = TestBoard::boot();
        board.command(Command::Hello { run_id: 1, image_bytes: 0 }).unwrap();
        prop_assert_eq!(board.command(Command::Configure(setup)).is_ok(), setup.check().is_ok());

        let _ = board.command(Command::SecretKey(&KEYS[0].secret));
        for node in 0..setup.schedule.nodes {
            let _ = board.command(Command::PublicKey { node, key: &KEYS[0].public });
        }
        let started = board.command(Command::Start { delay_us: 0 });
        prop_assert_ne!(started, Err(eesmr_control::Refusal::BadSetup));
        run(from_mut(&mut board), PREAMBLE_US + 2_000, |_| false);
        prop_assert_eq!(board.command(Command::Stop).is_ok(), started.is_ok());
    }

    #[test]
    fn any_host_message_is_survived(bytes in vec(any::<u8>(), 0..400), clients: bool, early: bool) {
        let mut setup = setup(0, Workload::Consensus, Tuning::PAPER);
        setup.consensus.options.clients = clients;
        setup.schedule.largest_message_bytes = setup.consensus.sizing().largest_message_bytes as u16;
        let mut board = TestBoard::configured(setup);
        board.command(Command::Start { delay_us: 0 }).unwrap();
        run(from_mut(&mut board), if early { 0 } else { PREAMBLE_US + 1_000 }, |_| false);
        prop_assert_eq!(board.command(Command::Message(&bytes)), Ok(Answer::Done));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    /// The adverts are the real ones of the moment, changed a little, so that they get past the
    /// first checks.
    #[test]
    fn any_adverts_are_survived(
        tuning in tuning(),
        adverts in vec((0..400_000u64, vec((any::<Index>(), any::<u8>()), 0..3), 0..120usize), 100),
    ) {
        let mut boards = start(Workload::Consensus, tuning);
        run(&mut boards, PREAMBLE_US, |_| false);
        for (pause_us, changes, length) in adverts {
            run(&mut boards, pause_us, |_| false);
            for sender in 0..2 {
                let (address, mut data) = boards[sender].hardware.chip.borrow().last_advert();
                data.resize(31, 0);
                changes.iter().for_each(|(place, byte)| *place.get_mut(&mut data) = *byte);
                data.truncate(length);
                boards[2].hardware.chip.borrow_mut().hear(&address, &data);
            }
        }
        prop_assert!(boards[2].command(Command::Stop).is_ok());
    }
}
