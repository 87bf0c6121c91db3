//! The payloads of the latest committed proposals, for nodes that missed them.

pub struct History<'m> {
    ring: &'m mut [u8],
    payload_len: usize,
    /// The height of the newest payload.
    newest: u32,
}

impl<'m> History<'m> {
    pub fn new(ring: &'m mut [u8], payload_len: usize) -> Self {
        Self { ring, payload_len, newest: 0 }
    }

    /// How many payloads it holds when it is full.
    pub fn capacity(&self) -> u32 {
        (self.ring.len() / self.payload_len) as u32
    }

    /// Adds the payload of the next height, in place of the oldest.
    pub fn push(&mut self, payload: &[u8]) {
        self.newest = self.newest.saturating_add(1);
        if let Some(start) = self.start_of(self.newest) {
            self.ring[start..start + self.payload_len].copy_from_slice(payload);
        }
    }

    pub fn get(&self, height: u32) -> Option<&[u8]> {
        let start = self.start_of(height)?;
        Some(&self.ring[start..start + self.payload_len])
    }

    fn start_of(&self, height: u32) -> Option<usize> {
        let age = self.newest.checked_sub(height)?;
        let is_held = height > 0 && age < self.capacity();
        is_held.then(|| (height % self.capacity()) as usize * self.payload_len)
    }
}
