//! Stands in for the compiler on hosts that have none, where every block is interpreted.

use super::{Op, Progress};
use crate::datapath::Datapath;

pub(super) enum Code {}

impl Code {
    pub fn new(_flash_bytes: usize) -> Option<Self> {
        None
    }

    pub fn compile(&self, _block: &[Op], _flash: &[u8]) {
        match *self {}
    }
}

pub(super) fn run(core: &mut Datapath, _until_cycle: u64) -> Progress {
    match core.flash.blocks().code().filter(|_| core.use_native_code) {
        Some(code) => match *code {},
        None => Progress::NotCompiled,
    }
}
