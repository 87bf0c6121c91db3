//! Clients' commands, the pool in which they wait, and the state to which they are applied.

use heapless::{Deque, Vec};
use serde::{Deserialize, Serialize};

use crate::chain::Chain;

/// How many commands a node keeps waiting. It drops those that come on top.
pub const POOL_COMMANDS: usize = 32;
pub const COMMAND_BYTES: usize = 8;
/// The longest encoding of a reply.
pub const REPLY_BYTES: usize = 20;
const REGISTERS: usize = 16;

/// Adds `amount` to one of 16 registers. Its result is the register's new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Command {
    /// Tells commands apart. 0 is padding, and never applied.
    pub id: u32,
    pub register: u16,
    pub amount: u16,
}

impl Command {
    fn encode(self) -> [u8; COMMAND_BYTES] {
        (u64::from(self.id) | u64::from(self.register) << 32 | u64::from(self.amount) << 48)
            .to_le_bytes()
    }

    fn all_in(payload: &[u8]) -> impl Iterator<Item = Self> {
        let words = payload.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes));
        words
            .map(|word| Self {
                id: word as u32,
                register: (word >> 32) as u16,
                amount: (word >> 48) as u16,
            })
            .filter(|command| command.id != 0)
    }
}

/// Whether a payload could have carried another command.
pub fn has_room(payload: &[u8]) -> bool {
    Command::all_in(payload).count() < payload.len() / COMMAND_BYTES
}

#[derive(Default)]
pub struct Service {
    pool: Vec<Command, POOL_COMMANDS>,
    /// The latest applied commands with their results. A new leader may propose one again, and a
    /// command may reach a node after its block.
    applied: Deque<(Command, u32), POOL_COMMANDS>,
    registers: [u32; REGISTERS],
}

impl Service {
    /// Pools a command, or gives its result if it has been applied.
    pub fn submit(&mut self, command: Command) -> Option<u32> {
        let result = self.result_of(command);
        if result.is_none() && command.id != 0 && !self.pool.contains(&command) {
            self.pool.push(command).ok();
        }
        result
    }

    /// Fills a payload with pooled commands that are neither in a locked block nor in `ahead`.
    pub fn fill(&self, payload: &mut [u8], chain: &Chain<'_>, ahead: &[u8]) {
        payload.fill(0);
        for (place, command) in payload.as_chunks_mut().0.iter_mut().zip(self.waiting(chain, ahead))
        {
            *place = command.encode();
        }
    }

    /// The pooled commands that are neither in a locked block nor in `ahead`, oldest first.
    pub fn waiting<'a>(
        &'a self,
        chain: &'a Chain<'a>,
        ahead: &'a [u8],
    ) -> impl Iterator<Item = Command> {
        let proposed = move || chain.payloads().chain([ahead]).flat_map(Command::all_in);
        self.pool.iter().copied().filter(move |&command| proposed().all(|other| other != command))
    }

    /// Applies a committed payload, and replies to the commands that this node was sent.
    pub fn apply(&mut self, payload: &[u8], mut reply: impl FnMut(Command, u32)) {
        for command in Command::all_in(payload) {
            if self.result_of(command).is_some() {
                continue;
            }
            let register = &mut self.registers[usize::from(command.register) % REGISTERS];
            *register = register.wrapping_add(command.amount.into());
            if self.applied.is_full() {
                self.applied.pop_front();
            }
            self.applied.push_back((command, *register)).ok();
            if let Some(place) = self.pool.iter().position(|&pooled| pooled == command) {
                self.pool.remove(place);
                reply(command, *register);
            }
        }
    }

    fn result_of(&self, command: Command) -> Option<u32> {
        self.applied.iter().find(|(applied, _)| *applied == command).map(|&(_, result)| result)
    }
}
