//! A link that spares a replica further copies of what it has just taken, as the tuned link does.
//! Most of a flood is such copies.

use std::rc::Rc;

const PLACES: usize = 32;

/// It forgets a message when another takes its place, and then merely delivers a copy more.
pub struct Copies {
    /// How long it remembers a message. One that is sent again later is no copy of this flood.
    memory_us: u64,
    /// `PLACES` for each replica: a message, and until when.
    held: Vec<Option<(Rc<[u8]>, u64)>>,
}

impl Copies {
    pub fn new(actors: usize, memory_us: u64) -> Self {
        Self { memory_us, held: vec![None; actors * PLACES] }
    }

    pub fn note(&mut self, now_us: u64, actor: usize, message: &Rc<[u8]>) {
        self.held[place(actor, message)] = Some((message.clone(), now_us + self.memory_us));
    }

    pub fn is_copy(&self, now_us: u64, actor: usize, message: &[u8]) -> bool {
        let held = self.held[place(actor, message)].as_ref();
        held.is_some_and(|(bytes, until_us)| now_us <= *until_us && **bytes == *message)
    }
}

/// Most messages end in a signature, whose last byte is as good as random.
fn place(actor: usize, message: &[u8]) -> usize {
    actor * PLACES + message.last().map_or(0, |&byte| usize::from(byte) % PLACES)
}
