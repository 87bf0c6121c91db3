//! An emulated trial's packets as a pcap file, in the format of a BLE sniffer.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::Path;

use crc::{CRC_24_BLE, Crc};
use eesmr_emulator::Packet;
use eesmr_results::{FileError, file};

const FILE_NAME: &str = "air.pcap";
/// Says that times are in nanoseconds, and by its bytes that the file is little-endian.
const MAGIC: u32 = 0xA1B2_3C4D;
const VERSION: [u16; 2] = [2, 4];
const SNAP_BYTES: u32 = 65_535;
const LINKTYPE_BLUETOOTH_LE_LL_WITH_PHDR: u32 = 256;
const ADVERTISING_ACCESS_ADDRESS: u32 = 0x8E89_BED6;
/// The bytes are dewhitened, and the access address is given. No CRC is marked as checked, so a
/// reader checks it.
const FLAGS: u16 = 0x0001 | 0x0010;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_24_BLE);

/// Streams to a nameless file, so that a trial that is cut short leaves nothing behind.
pub(crate) struct Pcap(BufWriter<File>);

impl Pcap {
    pub fn begin_in(folder: &Path) -> io::Result<Self> {
        let mut out = BufWriter::new(tempfile::tempfile_in(folder)?);
        out.write_all(&MAGIC.to_le_bytes())?;
        out.write_all(VERSION.map(u16::to_le_bytes).as_flattened())?;
        let rest = [0, 0, SNAP_BYTES, LINKTYPE_BLUETOOTH_LE_LL_WITH_PHDR];
        out.write_all(rest.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self(out))
    }

    pub fn add(&mut self, packet: &Packet) -> io::Result<()> {
        // The header numbers channels by frequency, from 2402 MHz in steps of 2.
        let rf_channel = match packet.channel {
            37 => 0,
            38 => 12,
            _ => 39,
        };
        let access_address = ADVERTISING_ACCESS_ADDRESS.to_le_bytes();
        let parts: [&[u8]; _] = [
            // No signal or noise power is given, since distance is not modelled.
            &[rf_channel, 0, 0, 0],
            &access_address,
            &FLAGS.to_le_bytes(),
            &access_address,
            &packet.pdu,
            &CRC.checksum(&packet.pdu).to_le_bytes()[..3],
        ];
        let bytes = parts.iter().map(|part| part.len() as u32).sum();
        let header = [packet.time.as_secs() as u32, packet.time.subsec_nanos(), bytes, bytes];
        self.0.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        parts.iter().try_for_each(|part| self.0.write_all(part))
    }

    pub fn save(mut self, folder: &Path) -> Result<(), FileError> {
        file::write_with(&folder.join(FILE_NAME), |out| {
            self.0.rewind()?;
            io::copy(self.0.get_mut(), out).map(drop)
        })
    }
}
