//! A minimal host for the radio, on top of the bench.

use crate::bench::*;

pub const SELECT: u32 = 1;
pub const RESET: u32 = 8;
/// 20 ms, the shortest advertising interval.
pub const FAST: u16 = 0x20;

/// The fields of an advertising report that vary.
#[derive(Debug, PartialEq)]
pub struct Report {
    pub sender: u8,
    pub data: Vec<u8>,
}

impl Bench {
    /// Pins, and SPI at 8 MHz from the HSI. The radio is left in reset.
    pub fn wire_radio(&mut self) {
        self.set_bits(AHB1ENR, 1);
        self.set_pin(GPIOA, SELECT, true);
        self.make_output(GPIOA, SELECT);
        self.make_output(GPIOA, RESET);
        self.make_alternate(GPIOA, 6, 5);
        self.make_alternate(GPIOA, 7, 5);
        self.make_alternate(GPIOB, 3, 5);
        self.set_bits(APB2ENR, 1 << 12);
        self.write(SPI1, 0x0344);
    }

    pub fn boot_radio(&mut self) {
        self.wire_radio();
        self.set_pin(GPIOA, RESET, true);
        self.wait_us(10_000);
        assert_eq!(self.event(), Some(vec![0x04, 0xFF, 3, 1, 0, 1]));
    }

    /// Ready to advertise and to scan. Every byte of its address is the board's index.
    pub fn start_radio(&mut self) {
        self.boot_radio();
        self.succeed(0xFC0C, &[0x2C, 1, 1]);
        self.succeed(0xFC0C, &[0x2D, 1, 4]);
        self.succeed(0x0C01, &[0xFF; 8]);
        self.succeed(0x2005, &[self.board as u8; 6]);
    }

    pub fn radio_irq(&mut self) -> bool {
        self.read(GPIOA + 0x10) & 1 == 1
    }

    fn exchange(&mut self, byte: u8) -> u8 {
        self.send_spi(byte);
        self.receive_spi()
    }

    pub fn send_spi(&mut self, byte: u8) {
        self.write(SPI1 + 0x0C, byte.into());
    }

    pub fn receive_spi(&mut self) -> u8 {
        self.wait_us(2);
        self.read(SPI1 + 0x0C) as u8
    }

    /// Lowers chip select and exchanges a header.
    pub fn header(&mut self, direction: u8) -> [u8; 5] {
        self.set_pin(GPIOA, SELECT, false);
        [direction, 0, 0, 0, 0].map(|byte| self.exchange(byte))
    }

    /// Everything of a write but raising chip select.
    pub fn write_command(&mut self, opcode: u16, parameters: &[u8]) {
        let woke = (0..10).any(|_| {
            self.set_pin(GPIOA, SELECT, true);
            self.header(0x0A)[0] == 0x02
        });
        assert!(woke);
        for byte in
            [&[1], &opcode.to_le_bytes()[..], &[parameters.len() as u8], parameters].concat()
        {
            self.exchange(byte);
        }
    }

    /// Returns the status, and drops other events.
    pub fn command(&mut self, opcode: u16, parameters: &[u8]) -> u8 {
        self.write_command(opcode, parameters);
        self.set_pin(GPIOA, SELECT, true);
        self.wait_us(150);
        let complete = std::iter::from_fn(|| self.event()).find(|event| event[1] == 0x0E).unwrap();
        assert_eq!(complete[4..6], opcode.to_le_bytes());
        complete[6]
    }

    #[track_caller]
    pub fn succeed(&mut self, opcode: u16, parameters: &[u8]) {
        assert_eq!(self.command(opcode, parameters), 0, "command {opcode:#06x}");
    }

    pub fn event(&mut self) -> Option<Vec<u8>> {
        self.radio_irq().then(|| {
            let [ready, _, _, length, _] = self.header(0x0B);
            assert_eq!(ready, 0x02);
            let event = (0..length).map(|_| self.exchange(0)).collect();
            self.set_pin(GPIOA, SELECT, true);
            event
        })
    }

    pub fn set_data(&mut self, data: &[u8]) {
        let mut parameters = [0; 32];
        parameters[0] = data.len() as u8;
        parameters[1..][..data.len()].copy_from_slice(data);
        self.succeed(0x2008, &parameters);
    }

    pub fn advertise(&mut self, channel_map: u8, data: &[u8]) {
        self.succeed(0x2006, &advertising_parameters(FAST, 0, channel_map));
        self.set_data(data);
        self.succeed(0x200A, &[1]);
    }

    pub fn scan(&mut self, interval: u16, window: u16) {
        self.succeed(
            0x200B,
            &[&[0], &interval.to_le_bytes()[..], &window.to_le_bytes(), &[0, 0]].concat(),
        );
        self.succeed(0x200C, &[1, 0]);
    }

    /// Collects reports for a while, with the millisecond in which each was found.
    pub fn listen(&mut self, milliseconds: u64) -> Vec<(u128, Report)> {
        let end = self.rack.now() + std::time::Duration::from_millis(milliseconds);
        let mut reports = Vec::new();
        while self.rack.now() < end {
            self.wait_us(500);
            while let Some(event) = self.event() {
                assert_eq!(event[..2], [0x04, 0x3E]);
                let data = event[14..][..event[13].into()].to_vec();
                reports.push((self.rack.now().as_millis(), Report { sender: event[7], data }));
            }
        }
        reports
    }
}

pub fn advertising_parameters(interval: u16, kind: u8, channel_map: u8) -> Vec<u8> {
    let interval = interval.to_le_bytes();
    [&interval[..], &interval, &[kind, 1], &[0; 7], &[channel_map, 0]].concat()
}
