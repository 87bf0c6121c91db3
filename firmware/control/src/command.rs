//! From host to board.

use eesmr_consensus::{NodeId, Role};
use serde::{Deserialize, Serialize};

use crate::Setup;

/// Every command gets one [`Report::Reply`](crate::Report::Reply), which is
/// [`Answer::Done`](crate::Answer::Done) unless this says otherwise.
// A variant's position is its code on the wire. `Hello` stays as it is in every version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Command<'a> {
    /// Names the run, and asks for the SHA-256 of the first `image_bytes` of flash, which takes
    /// under 0.5 s. Answered by [`Answer::Hello`](crate::Answer::Hello).
    Hello {
        run_id: u64,
        image_bytes: u32,
    },
    /// Resets the radio, which takes 0.2 s, and forgets all keys and any role.
    Configure(Setup),
    SecretKey(&'a [u8]),
    PublicKey {
        node: NodeId,
        key: &'a [u8],
    },
    /// Before the start or in mid-run. `None` makes the node honest.
    Role(Option<Role>),
    /// The trial opens `delay_us` after this command arrives, and slot 0 begins
    /// [`PREAMBLE_US`](crate::PREAMBLE_US) after that. Give each board, and each retry, the delay
    /// that is left until one common instant.
    Start {
        delay_us: u32,
    },
    /// Turns the radio off and ends the phase. The whole log is sent before the answer,
    /// [`Answer::Stopped`](crate::Answer::Stopped). Another trial needs a reset.
    Stop,
    /// For the replica, from a client or from the trusted node, at any time after `Start`. During
    /// the preamble, handling it adds to the sleep reference.
    Message(&'a [u8]),
    /// Outside a trial: resets the radio. Answered by [`Answer::Radio`](crate::Answer::Radio).
    CheckRadio,
    /// Outside a trial: shows which meter channels belong to this board. After the reply, the
    /// marker goes high and low `pulses` times. While it is high the core computes and the radio
    /// listens; while it is low both sleep. [`Report::Finished`](crate::Report::Finished) follows,
    /// unless another command cuts it short.
    Signal {
        pulses: u8,
        half_period_ms: u16,
    },
    /// Brings the log up to date, and tells a sleeping board from a hung one. Like any command, it waits
    /// for the message that the replica is handling.
    Ping,
    /// Before the start: until its next reset the core stops when idle, and does not merely sleep.
    /// Starting and calibrating the 32 kHz crystal takes 0.5 s, and 2 s more after power-on.
    EnableStopMode,
}
