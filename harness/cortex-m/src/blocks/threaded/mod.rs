//! The interpreter. Each op holds a handler specialised for its operation, which calls the next.

/// Matches `$value` against the listed constants, and gives `$body` the one it equals as `$name`.
macro_rules! specialise {
    ($name:ident: bool = $value:expr => $body:expr) => {
        if $value {
            const $name: bool = true;
            $body
        } else {
            const $name: bool = false;
            $body
        }
    };
    ($name:ident: $type:ident[$($variant:ident),+] = $value:expr => $body:expr) => {
        match $value {
            $($type::$variant => {
                const $name: $type = $type::$variant;
                $body
            })+
        }
    };
}

mod branch;
mod compute;
mod memory;

use super::Cursor;
use crate::datapath::Datapath;
use crate::instruction::Instruction;

/// Runs an op and the rest of its block. Returns the op that was deferred, if one was.
pub(super) type Handler = fn(&mut Datapath, Cursor) -> Option<Cursor>;

/// The handler of an instruction that is not always deferred. `direct` allows it to access memory.
pub(super) fn handler(i: &Instruction, direct: bool) -> Option<Handler> {
    let access = || memory::handler(i).filter(|_| direct);
    compute::handler(i.kind).or_else(access).or_else(|| branch::handler(i.kind, direct))
}

pub(super) fn defer(_: &mut Datapath, op: Cursor) -> Option<Cursor> {
    Some(op)
}
