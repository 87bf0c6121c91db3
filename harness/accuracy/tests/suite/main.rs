//! Run with `--nocapture` to see the scores.

mod bench;
mod damage;
mod example;
mod guide;
mod protocol;
mod score;
mod sensors;
mod stretches;
mod truth;
mod wires;
