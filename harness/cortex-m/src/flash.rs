//! The flash image, and the decoded code that every core running it shares.

use std::sync::Arc;

use crate::FLASH_BASE;
use crate::blocks::BlockCache;

/// The contents of flash. Clones share the bytes and the decoded code until one of them is written.
#[derive(Clone)]
pub struct Flash(Arc<Image>);

struct Image {
    bytes: Box<[u8]>,
    blocks: BlockCache,
}

/// Bytes that do not fit in flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{needed_bytes} bytes of flash are needed, but there are only {available_bytes}")]
pub struct OutOfRange {
    pub needed_bytes: usize,
    pub available_bytes: usize,
}

const ERASED: u8 = 0xFF;
/// As much as the accelerator's 16-bit line numbers cover.
const MAX_BYTES: usize = 1 << 20;

impl Flash {
    /// Flash of `size_bytes`, at most 1 MiB, that starts with `image` and is erased after it.
    pub fn new(image: &[u8], size_bytes: u32) -> Result<Self, OutOfRange> {
        let size_bytes = size_bytes as usize;
        fits(size_bytes, MAX_BYTES)?;
        let mut flash = Self(Arc::new(Image::new(vec![ERASED; size_bytes].into())));
        flash.write(0, image)?;
        Ok(flash)
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    #[inline(always)]
    pub(crate) fn blocks(&self) -> &BlockCache {
        &self.0.blocks
    }

    /// The offset of an address in flash or in its alias at 0. Other addresses give one past the end.
    #[inline(always)]
    pub(crate) fn offset_of(address: u32) -> u32 {
        address & !FLASH_BASE
    }

    pub(crate) fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), OutOfRange> {
        let range = offset as usize..offset as usize + bytes.len();
        fits(range.end, self.bytes().len())?;
        let image = Arc::make_mut(&mut self.0);
        image.bytes[range].copy_from_slice(bytes);
        image.blocks.clear();
        Ok(())
    }
}

fn fits(needed_bytes: usize, available_bytes: usize) -> Result<(), OutOfRange> {
    if needed_bytes <= available_bytes {
        Ok(())
    } else {
        Err(OutOfRange { needed_bytes, available_bytes })
    }
}

impl Image {
    fn new(bytes: Box<[u8]>) -> Self {
        Self { blocks: BlockCache::new(bytes.len()), bytes }
    }
}

impl Clone for Image {
    /// An image is only copied in order to be changed, so its decoded code stays behind.
    fn clone(&self) -> Self {
        Self::new(self.bytes.clone())
    }
}
