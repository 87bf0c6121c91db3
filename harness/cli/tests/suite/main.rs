//! The `eesmr` command, run as users run it.

mod crashes;
mod gate;
mod input;
mod lab;
mod quickstart;
mod repeatable;
mod report;
mod support;
mod verdicts;
