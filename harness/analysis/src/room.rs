//! Bounds the memory of the nodes that are analysed at once.

use std::sync::{Condvar, Mutex, PoisonError};

/// Nodes are analysed side by side only while they fit in this much. One that is larger goes alone.
pub const SHARED_BYTES: u64 = 250_000_000;
/// The most memory that analysing a metered node takes, for each byte of its log.
pub const BYTES_PER_LOG_BYTE: u64 = 16;

#[derive(Debug, Default)]
pub(crate) struct Room {
    used_bytes: Mutex<u64>,
    freed: Condvar,
}

/// Gives its bytes back when it is dropped.
pub(crate) struct Place<'a> {
    room: &'a Room,
    bytes: u64,
}

impl Room {
    /// Waits until there is room. A thread that holds a place must not ask for another.
    pub fn take(&self, bytes: u64) -> Place<'_> {
        let bytes = bytes.min(SHARED_BYTES);
        let used = self.used_bytes.lock().unwrap_or_else(PoisonError::into_inner);
        let used = self.freed.wait_while(used, |used| *used + bytes > SHARED_BYTES);
        *used.unwrap_or_else(PoisonError::into_inner) += bytes;
        Place { room: self, bytes }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        *self.room.used_bytes.lock().unwrap_or_else(PoisonError::into_inner) -= self.bytes;
        self.room.freed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

    use super::*;

    #[test]
    fn small_nodes_share_the_room_and_a_large_one_goes_alone() {
        let (room, inside) = (Room::default(), AtomicU32::new(0));
        drop([room.take(SHARED_BYTES / 2), room.take(SHARED_BYTES / 2)]);
        let visit = || {
            for _ in 0..100 {
                let _place = room.take(u64::MAX);
                assert_eq!(inside.fetch_add(1, SeqCst), 0);
                std::thread::yield_now();
                inside.fetch_sub(1, SeqCst);
            }
        };
        std::thread::scope(|scope| drop([scope.spawn(visit), scope.spawn(visit)]));
    }
}
