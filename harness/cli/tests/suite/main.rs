//! The `eesmr` command, run as users run it.

mod crashes;
mod input;
mod quickstart;
mod repeatable;
mod support;
mod verdicts;
