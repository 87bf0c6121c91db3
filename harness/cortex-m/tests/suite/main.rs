//! The core against QEMU, and against the manuals where QEMU has nothing to say.

mod assembler;
mod board;
mod bus;
mod debug;
mod exceptions;
mod garbage;
mod guest;
mod instructions;
mod known_answers;
mod sleep;
mod template;
mod timing;

/// How many seeds a random test tries. `ORACLE_SEEDS` asks for a longer run.
fn seeds(usual: u64) -> u64 {
    std::env::var("ORACLE_SEEDS")
        .map_or(usual, |count| count.parse().expect("ORACLE_SEEDS is a number"))
}
