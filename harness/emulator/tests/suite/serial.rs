//! USART2, its DMA stream, and the host's end of the line.

use std::time::Duration;

use eesmr_emulator::{Error, Reason};

use crate::bench::*;

const SR: u32 = USART2;
const DR: u32 = USART2 + 0x04;
const CR1: u32 = USART2 + 0x0C;
const ORE: u32 = 1 << 3;
const RXNE: u32 = 1 << 5;
const TC: u32 = 1 << 6;
const TXE: u32 = 1 << 7;
const USART2_IRQ: u32 = 38;
const DMA1: u32 = 0x4002_6000;
const DMA_START: u32 = 4 << 25 | 1 << 10 | 1 << 6 | 1 << 4 | 1;

fn bench() -> Bench {
    let mut bench = Bench::new();
    bench.start_pll();
    bench.start_serial(42);
    bench
}

#[test]
fn bytes_take_ten_microseconds_each_behind_one_of_buffer() {
    let mut bench = bench();
    bench.read(SR);
    bench.write(DR, 1);
    assert_eq!(bench.read(SR), TXE);
    bench.write(DR, 2);
    bench.set_bits(CR1, TXE);
    bench.wait_us(9);
    assert_eq!((bench.read(SR), bench.take_irq(USART2_IRQ)), (0, false));
    assert_eq!(bench.rack.take_serial(0), b"");
    bench.wait_us(2);
    assert_eq!((bench.read(SR), bench.take_irq(USART2_IRQ)), (TXE, true));
    assert_eq!(bench.rack.take_serial(0), [1]);
    bench.wait_us(10);
    assert_eq!((bench.read(SR), bench.rack.take_serial(0)), (TXE | TC, vec![2]));
}

#[test]
fn an_unread_byte_is_kept_and_the_next_overruns() {
    let mut bench = bench();
    bench.set_bits(CR1, RXNE);
    bench.rack.serial_write(0, &[7, 8, 9, 10]);
    bench.wait_us(9);
    assert!(!bench.take_irq(USART2_IRQ));
    bench.wait_us(2);
    assert!(bench.take_irq(USART2_IRQ));
    assert_eq!(bench.read(DR), 7);
    bench.wait_us(20);
    assert_eq!((bench.read(SR) & (ORE | RXNE), bench.read(DR)), (ORE | RXNE, 8));
    bench.wait_us(10);
    assert_eq!((bench.read(SR) & (ORE | RXNE), bench.read(DR)), (RXNE, 10));
}

#[test]
fn a_wrong_rate_or_pin_does_not_pass() {
    let mut slow = bench();
    slow.write(USART2 + 0x08, 84);
    assert_eq!(slow.refusal(DR, 0), Reason::BaudRate(500_000));
    slow.rack.serial_write(0, &[0x55]);
    slow.wait_us(20);
    assert_ne!(slow.read(SR) & 0b10, 0, "a framing error");

    let mut unwired = bench();
    unwired.make_alternate(GPIOA, 2, 1);
    unwired.make_alternate(GPIOA, 3, 1);
    assert_mentions(unwired.refusal(DR, 0), "PA2");
    unwired.rack.serial_write(0, &[0x55]);
    unwired.wait_us(20);
    assert_eq!(unwired.read(SR) & RXNE, 0);
}

#[test]
fn waiting_output_ends_a_run_at_the_next_millisecond() {
    let mut bench = bench();
    let hour = Duration::from_secs(3600);
    bench.wait_us(5_000);
    bench.write(DR, 1);
    assert_eq!(bench.rack.run_until_serial(hour), Ok(true));
    assert_eq!((bench.rack.now(), bench.rack.take_serial(0)), (Duration::from_millis(6), vec![1]));
    assert_eq!(bench.rack.run_until_serial(hour), Ok(false));
    assert_eq!(bench.rack.now(), hour);
}

/// Sets DMA up for the bytes 2 to 8, all but the write to its control register.
fn prepare_dma(bench: &mut Bench) {
    bench.write(RAM, 0x0403_0201);
    bench.write(RAM + 4, 0x0807_0605);
    bench.set_bits(AHB1ENR, 1 << 21);
    bench.write(USART2 + 0x14, 1 << 7);
    bench.write(DMA1 + 0xA4, 7);
    bench.write(DMA1 + 0xA8, DR);
    bench.write(DMA1 + 0xAC, RAM + 1);
}

#[test]
fn dma_sends_a_buffer_back_to_back_and_then_interrupts() {
    let mut bench = bench();
    prepare_dma(&mut bench);
    assert_mentions(bench.refusal(DMA1 + 0xA0, DMA_START ^ 1 << 25), "DMA other than");
    bench.write(DMA1 + 0xA0, DMA_START);
    bench.wait_us(49);
    assert_eq!((bench.read(DMA1 + 0xA4), bench.take_irq(17)), (1, false));
    bench.wait_us(2);
    assert_eq!((bench.read(DMA1 + 0x04), bench.take_irq(17)), (0b11 << 20, true));
    bench.wait_us(20);
    assert_eq!(bench.rack.take_serial(0), [2, 3, 4, 5, 6, 7, 8]);
    bench.write(DMA1 + 0xA4, 1);
    assert_mentions(bench.refusal(DMA1 + 0xA0, DMA_START), "flags must be cleared");
}

#[test]
fn disabling_the_transmitter_under_dma_stops_the_board() {
    let mut bench = bench();
    prepare_dma(&mut bench);
    bench.write(DMA1 + 0xA0, DMA_START);
    bench.write(CR1, 0);
    let Err(Error::Stopped { reason, .. }) = bench.rack.run_until(Duration::from_secs(1)) else {
        panic!("the board ran on")
    };
    assert_mentions(reason, "TE clear");
}
