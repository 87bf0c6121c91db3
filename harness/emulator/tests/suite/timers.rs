use eesmr_emulator::RackConfig;

use crate::bench::*;

const DIER: u32 = 0x0C;
const SR: u32 = 0x10;
const EGR: u32 = 0x14;
const CNT: u32 = 0x24;
const PSC: u32 = 0x28;
const ARR: u32 = 0x2C;
const CCR1: u32 = 0x34;
const TIM5: u32 = 0x4000_0C00;
const TIM2_IRQ: u32 = 28;

/// Counts microseconds from an 84 MHz core, whose timers run at twice APB1's 42 MHz.
fn start(bench: &mut Bench, timer: u32) {
    bench.start_pll();
    bench.write(APB1ENR, 0b1001);
    bench.write(timer + PSC, 83);
    bench.write(timer + EGR, 1);
    bench.write(timer + SR, 0);
    bench.write(timer, 1);
}

#[test]
fn compare_interrupts_come_on_time() {
    for (timer, irq) in [(TIM2, TIM2_IRQ), (TIM5, 50)] {
        for channel in 0..4 {
            let mut bench = Bench::new();
            start(&mut bench, timer);
            bench.write(timer + CCR1 + 4 * channel, 3_000_000);
            bench.write(timer + DIER, 2 << channel);
            bench.wait_us(2_999_999);
            assert!(!bench.take_irq(irq));
            bench.wait_us(2);
            assert!(bench.take_irq(irq));
            assert_eq!(bench.read(timer + SR), 2 << channel);
        }
    }
}

#[test]
fn the_count_wraps_at_32_bits_and_a_compare_behind_it_waits_for_that() {
    let mut bench = Bench::new();
    start(&mut bench, TIM2);
    bench.wait_us(100);
    bench.write(TIM2 + CCR1, 50);
    bench.write(TIM2 + DIER, 0b10);
    bench.wait_us((1 << 32) - 100 + 40);
    assert!(bench.read(TIM2 + CNT).abs_diff(40) <= 1);
    assert_eq!(bench.read(TIM2 + SR) & 0b11, 0b01);
    assert!(!bench.take_irq(TIM2_IRQ));
    bench.wait_us(20);
    assert!(bench.take_irq(TIM2_IRQ));
}

#[test]
fn a_short_period_is_not_stepped_through() {
    let mut bench = Bench::new();
    start(&mut bench, TIM2);
    bench.write(TIM2 + ARR, 99);
    bench.write(TIM2 + DIER, 1);
    bench.wait_us(10_000_000_000 + 42);
    assert!(bench.read(TIM2 + CNT).abs_diff(42) <= 1);
    assert!(bench.take_irq(TIM2_IRQ));
}

#[test]
fn a_new_prescaler_waits_for_an_update_and_one_pulse_mode_stops_at_it() {
    let mut bench = Bench::new();
    start(&mut bench, TIM2);
    bench.write(TIM2 + ARR, 999);
    bench.write(TIM2 + PSC, 839);
    bench.wait_us(1505);
    assert_eq!(bench.read(TIM2 + CNT), 50);
    bench.write(TIM2, 0b1001);
    bench.wait_us(50_000);
    assert_eq!((bench.read(TIM2), bench.read(TIM2 + CNT)), (0b1000, 0));
}

#[test]
fn a_timer_gated_in_sleep_stands_still() {
    let mut bench = Bench::new();
    start(&mut bench, TIM2);
    bench.write(RCC + 0x60, 0);
    bench.wait_us(1000);
    assert_eq!(bench.read(TIM2 + CNT), 0);
}

#[test]
fn boards_drift_apart_within_the_bound() {
    let mut bench = Bench::running(&RackConfig { drift_ppm: 100.0, ..RackConfig::new(16) }, &SLEEP);
    let counts = |bench: &mut Bench| -> Vec<u32> {
        (0..16).map(|board| bench.on(board).read(TIM2 + CNT)).collect()
    };
    (0..16).for_each(|board| start(bench.on(board), TIM2));
    let before = counts(&mut bench);
    bench.wait_us(100_000_000);
    let drifts = counts(&mut bench).into_iter().zip(before);
    let ppm: Vec<f64> = drifts.map(|(end, start)| f64::from(end - start) / 100.0 - 1e6).collect();
    assert!(ppm.iter().all(|ppm| ppm.abs() <= 100.0), "{ppm:?}");
    assert!(ppm.iter().any(|&ppm| ppm > 30.0) && ppm.iter().any(|&ppm| ppm < -30.0), "{ppm:?}");
}
