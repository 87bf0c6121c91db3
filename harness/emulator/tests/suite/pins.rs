//! GPIO, EXTI and SPI1.

use eesmr_emulator::Width;

use crate::bench::*;

const IDR: u32 = 0x10;
const SPI_SR: u32 = SPI1 + 0x08;
const SPI_DR: u32 = SPI1 + 0x0C;

#[test]
fn the_marker_moves_only_as_an_output() {
    let mut bench = Bench::new();
    bench.write(AHB1ENR, 0b10);
    let (recording, _) = bench.capture(|bench| {
        bench.set_pin(GPIOB, MARKER, true);
        bench.wait_us(100);
        bench.make_output(GPIOB, MARKER);
        bench.wait_us(100);
        bench.rack.debug_write(0, GPIOB + 0x1A, Width::Half, 1 << MARKER).unwrap();
        bench.wait_us(100);
    });
    assert_eq!((recording.initially_high, recording.edges_s.len()), (Some(false), 2));
    assert_near(recording.edges_s[0], 100e-6, 1e-7);
    assert_near(recording.edges_s[1], 200e-6, 1e-7);
}

#[test]
fn inputs_follow_pulls_and_open_drain_lets_go() {
    let mut bench = Bench::new();
    let level = |bench: &mut Bench| bench.read(GPIOB + IDR) >> 9 & 1;
    bench.write(AHB1ENR, 0b10);
    bench.set_bits(GPIOB + 0x0C, 1 << 18);
    assert_eq!(level(&mut bench), 1);
    bench.set_bits(GPIOB + 0x04, 1 << 9);
    bench.make_output(GPIOB, 9);
    assert_eq!(level(&mut bench), 0);
    bench.set_pin(GPIOB, 9, true);
    assert_eq!(level(&mut bench), 1);
    bench.set_field(GPIOB + 0x0C, 3 << 18, 2 << 18);
    assert_eq!(level(&mut bench), 0);
}

#[test]
fn exti_sees_the_chosen_edge_of_the_chosen_port() {
    let (line, irq) = (1 << MARKER, 23);
    let mut bench = Bench::new();
    bench.make_output(GPIOB, MARKER);
    bench.write(EXTI, line);
    bench.write(EXTI + 0x08, line);
    bench.set_pin(GPIOB, MARKER, true);
    assert!(!bench.take_irq(irq), "the line is still routed to port A");
    bench.write(APB2ENR, 1 << 14);
    bench.write(0x4001_380C, 1 << 8);
    bench.set_pin(GPIOB, MARKER, false);
    assert!(!bench.take_irq(irq));
    bench.set_pin(GPIOB, MARKER, true);
    assert_eq!(bench.read(EXTI + 0x14), line);
    bench.write(EXTI + 0x14, line);
    assert!(bench.take_irq(irq) && !bench.take_irq(irq));
}

#[test]
fn spi_bytes_take_their_time_and_overrun_if_unread() {
    let mut bench = Bench::new();
    bench.write(APB2ENR, 1 << 12);
    assert_mentions(bench.refusal(SPI_DR, 0), "SPE");
    // 1 MHz.
    bench.write(SPI1, 0x035C);
    bench.write(SPI_DR, 0);
    bench.write(SPI_DR, 0);
    bench.wait_us(7);
    assert_eq!(bench.read(SPI_SR), 0x80);
    bench.wait_us(2);
    assert_eq!(bench.read(SPI_SR), 0x83);
    bench.wait_us(8);
    assert_eq!(bench.read(SPI_SR), 0x43);
    bench.read(SPI_DR);
    assert_eq!((bench.read(SPI_SR), bench.read(SPI_SR)), (0x42, 0x02));
}

#[test]
fn waiting_for_spi_takes_the_time_of_the_byte_but_few_instructions() {
    // `ldr r1, [r0]; lsls r1, #31; beq` back.
    let wait_for_rxne = [&load(0, SPI_SR)[..], &[0x6801, 0x07C9, 0xD0FC]].concat();
    let program = [
        store(AHB1ENR, 0b10),
        store(GPIOB, 1 << (2 * MARKER)),
        store(APB2ENR, 1 << 12),
        // 250 kHz, so a byte takes 32 µs.
        store(SPI1, 0x036C),
        store(GPIOB + 0x18, 1 << MARKER),
        store(SPI_DR, 0),
        wait_for_rxne,
        store(GPIOB + 0x14, 0),
        SLEEP.into(),
    ];
    let mut bench = Bench::running(&metered(1), &program.concat());
    let (recording, _) = bench.capture(|bench| bench.wait_us(1000));
    assert_near(recording.edges_s[1] - recording.edges_s[0], 33e-6, 1e-6);
    assert!(bench.rack.instructions(0) < 60);
}
