//! The chip's SPI framing: every transfer opens with a five-byte exchange of buffer sizes.

use embedded_hal::delay::DelayNs;
use embedded_hal::digital::{InputPin, OutputPin};
use embedded_hal::spi::SpiBus;

use crate::Error;

/// Carries HCI packets to and from the chip.
pub trait Transport {
    /// Pulses the reset line, and waits until the chip may be spoken to.
    fn reset(&mut self) -> Result<(), Error>;
    /// Tries once to send a packet. False means that the chip was asleep or had no room.
    fn write(&mut self, header: &[u8], parameters: &[u8]) -> Result<bool, Error>;
    /// Tries once to read, and says how many bytes came. They need not end with a packet.
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error>;
    /// The level of the IRQ line.
    fn has_data(&mut self) -> Result<bool, Error>;
    fn pause_us(&mut self, duration_us: u32);
}

/// See [`BlueNrg::over_spi`](crate::BlueNrg::over_spi).
pub struct SpiTransport<Spi, Select, Irq, Reset, Delay> {
    pub(crate) spi: Spi,
    pub(crate) select: Select,
    pub(crate) irq: Irq,
    pub(crate) reset: Reset,
    pub(crate) delay: Delay,
}

const WRITE: u8 = 0x0A;
const READ: u8 = 0x0B;
const READY: u8 = 0x02;
const RESET_LOW_US: u32 = 1_500;
const RESET_SETTLE_US: u32 = 100_000;

/// The chip's answer to a header. A chip that is not ready offers nothing.
#[derive(Default)]
struct Offer {
    writable_bytes: usize,
    readable_bytes: usize,
}

impl<Spi: SpiBus, Select: OutputPin, Irq, Reset, Delay>
    SpiTransport<Spi, Select, Irq, Reset, Delay>
{
    fn transaction<R>(
        &mut self,
        direction: u8,
        payload: impl FnOnce(&mut Spi, Offer) -> Result<R, Spi::Error>,
    ) -> Result<R, Error> {
        self.select.set_low().map_err(|_| Error::Bus)?;
        let mut header = [direction, 0, 0, 0, 0];
        let result = self.spi.transfer_in_place(&mut header).and_then(|()| {
            let offer = match header {
                [READY, w0, w1, r0, r1] => Offer {
                    writable_bytes: u16::from_le_bytes([w0, w1]).into(),
                    readable_bytes: u16::from_le_bytes([r0, r1]).into(),
                },
                _ => Offer::default(),
            };
            let result = payload(&mut self.spi, offer)?;
            self.spi.flush().map(|()| result)
        });
        self.select.set_high().map_err(|_| Error::Bus)?;
        result.map_err(|_| Error::Bus)
    }
}

impl<Spi, Select, Irq, Reset, Delay> Transport for SpiTransport<Spi, Select, Irq, Reset, Delay>
where
    Spi: SpiBus,
    Select: OutputPin,
    Irq: InputPin,
    Reset: OutputPin,
    Delay: DelayNs,
{
    fn reset(&mut self) -> Result<(), Error> {
        self.select.set_high().map_err(|_| Error::Bus)?;
        self.reset.set_low().map_err(|_| Error::Bus)?;
        self.delay.delay_us(RESET_LOW_US);
        self.reset.set_high().map_err(|_| Error::Bus)?;
        self.delay.delay_us(RESET_SETTLE_US);
        Ok(())
    }

    fn write(&mut self, header: &[u8], parameters: &[u8]) -> Result<bool, Error> {
        self.transaction(WRITE, |spi, offer| {
            if offer.writable_bytes < header.len() + parameters.len() {
                return Ok(false);
            }
            spi.write(header)?;
            spi.write(parameters).map(|()| true)
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        self.transaction(READ, |spi, offer| {
            let length = offer.readable_bytes.min(buffer.len());
            buffer[..length].fill(0xFF);
            spi.transfer_in_place(&mut buffer[..length]).map(|()| length)
        })
    }

    fn has_data(&mut self) -> Result<bool, Error> {
        self.irq.is_high().map_err(|_| Error::Bus)
    }

    fn pause_us(&mut self, duration_us: u32) {
        self.delay.delay_us(duration_us);
    }
}
