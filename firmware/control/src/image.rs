//! What an image says about itself, for a host to read from the ELF before it flashes anything.

/// The version of the control protocol. Host and image must agree on it.
pub const VERSION: u32 = 1;

/// The contents of the ELF symbol [`ImageInfo::SYMBOL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageInfo<'a> {
    pub control_version: u32,
    /// The chip, as probe-rs names it.
    pub chip: &'a str,
}

impl<'a> ImageInfo<'a> {
    pub const SYMBOL: &'static str = "EESMR_IMAGE_INFO";
    /// The ELF section that holds the symbol and nothing else.
    pub const SECTION: &'static str = ".eesmr_info";
    pub const BYTES: usize = 32;

    /// The version, little-endian, then the chip's name, padded with zeros and cut to fit.
    pub const fn to_bytes(self) -> [u8; ImageInfo::BYTES] {
        let mut bytes = [0; ImageInfo::BYTES];
        let (version, name) = bytes.split_at_mut(4);
        version.copy_from_slice(&self.control_version.to_le_bytes());
        let length = if self.chip.len() < name.len() { self.chip.len() } else { name.len() };
        name.split_at_mut(length).0.copy_from_slice(self.chip.as_bytes().split_at(length).0);
        bytes
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let (version, name) = bytes.split_first_chunk()?;
        let chip = core::str::from_utf8(name).ok()?.trim_end_matches('\0');
        Some(Self { control_version: u32::from_le_bytes(*version), chip })
    }
}
