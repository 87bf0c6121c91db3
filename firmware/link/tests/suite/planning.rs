use eesmr_link::{
    Batch, Config, ConfigError, Link, Plan, PlanError, Requirements, Tuning, kcast_failure,
};
use proptest::prelude::*;

use crate::air::{BOTH_LINKS, every_tuning, ring};

#[test]
fn redundancy_is_the_least_that_meets_the_target() {
    // 7 × 0.1⁵ = 7e-5, and 7 × 0.15⁶ = 8e-5; but 11 × 0.1⁵ = 1.1e-4.
    for (loss, k, redundancy) in [(0.1, 7, 5), (0.15, 7, 6), (0.1, 11, 6), (0.0, 7, 1)] {
        let plan = Requirements { loss, ..ring(13, k, Tuning::PAPER) }.plan().unwrap();
        assert_eq!(plan.schedule.redundancy, redundancy);
    }
    assert!((kcast_failure(0.5, 2, 2) - 7.0 / 16.0).abs() < 1e-12);
}

#[test]
fn eight_neighbours_with_messages_of_1250_bytes_take_14_kb_and_no_less() {
    for tuning in BOTH_LINKS {
        let requirements = Requirements { largest_message_bytes: 1_250, ..ring(15, 8, tuning) };
        let Plan { schedule, memory_bytes, .. } = requirements.plan().unwrap();
        assert!(memory_bytes <= 14 * 1024);
        let config = Config { instance: 7, node: 8, in_neighbours: 0xFF, schedule };
        assert!(Link::new(config, vec![0; memory_bytes], 0).is_ok());
        let error = Link::new(config, vec![0; memory_bytes - 1], 0).err();
        assert!(matches!(error, Some(ConfigError::Memory { .. })));
    }
    assert!(size_of::<Link<&mut [u8]>>() < 6_000);
}

#[test]
fn a_short_slot_is_refused_with_the_least_that_works() {
    for tuning in every_tuning() {
        let plan = |slot_us| Requirements { slot_us: Some(slot_us), ..ring(5, 2, tuning) }.plan();
        let Err(PlanError::Config(ConfigError::SlotTooShort { least_us, .. })) = plan(1_000) else {
            panic!("a slot of 1 ms was not refused");
        };
        assert!(plan(least_us as u32).is_ok());
        assert!(plan(least_us as u32 - 1).is_err());
    }
}

#[test]
fn a_given_delta_is_kept_beside_the_sound_one() {
    let derived = ring(5, 2, Tuning::PAPER);
    let given = Requirements { delta_us: Some(5), ..derived }.plan().unwrap();
    assert_eq!((given.delta_us, given.sound_delta_us), (5, derived.plan().unwrap().delta_us));
}

#[test]
fn impossible_requirements_name_their_cause() {
    let base = ring(15, 1, Tuning::PAPER);
    let error = |requirements: Requirements| requirements.plan().unwrap_err().to_string();
    assert!(error(Requirements { loss: f64::NAN, ..base }).contains("`loss`"));
    assert!(error(Requirements { loss: 0.99, ..base }).contains("loss rate of 0.99"));
    assert!(error(Requirements { drift_ppm: 10_000, ..base }).contains("10000 ppm"));
    assert!(error(Requirements { nodes: 65, ..base }).contains("`nodes` is 65"));
}

proptest! {
    #[test]
    fn any_requirements_give_an_error_or_a_valid_schedule(
        (nodes, k, hops) in (0..70u8, 0..70u8, 0..70u8),
        (loss, reliability) in (0.0..1.0, 0.0..1.0),
        drift_ppm in prop_oneof![0..200u32, 0..30_000u32],
        (bytes, count) in (prop_oneof![0..2_000usize, any::<usize>()], any::<usize>()),
        (slot_us, redundancy) in (any::<Option<u32>>(), any::<Option<u8>>()),
        burst_us in proptest::option::of(prop_oneof![0..1_000_000u64, any::<u64>()]),
        tuning in proptest::sample::select(every_tuning().collect::<Vec<_>>()),
    ) {
        let requirements = Requirements {
            hops, loss, reliability, drift_ppm, slot_us, redundancy, tuning, in_degree: 2,
            backlog: &[Batch { count, bytes }],
            ..Requirements::new(nodes, k, bytes)
        };
        if let Ok(plan) = requirements.plan_in_bursts(burst_us) {
            prop_assert_eq!(plan.schedule.validate(), Ok(()));
            prop_assert!(plan.delta_us >= plan.schedule.cycle_us());
        }
    }
}
