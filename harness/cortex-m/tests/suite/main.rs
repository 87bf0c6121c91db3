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
