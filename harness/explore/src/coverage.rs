//! What happened in runs, as opposed to what was drawn for them.

use std::io::Write;

use serde::Serialize;

/// The kinds of message on the air.
const KINDS: usize = 10;
/// This many proposals in flight make a pipeline deep.
pub const DEEP_PIPELINE: u8 = 4;

/// Fields that start with `with_` count scenarios.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The clocks of correct nodes differed in rate.
    pub with_drift: u64,
    /// A message to or from a correct node was lost.
    pub with_loss: u64,
    /// Of those, the faulty and the lossy nodes together were more than f.
    pub with_excess_loss: u64,
    /// Of those, the leader was faulty, or a view ended or a node failed after the first loss.
    pub with_no_promise: u64,
    /// Of those, a node never reached the target.
    pub with_excused_stall: u64,
    /// Or two committed different blocks.
    pub with_excused_fork: u64,
    /// A correct node committed a block on others' reports.
    pub with_catching_up: u64,
    /// A node that was cut off committed a wrong block, in a way that the assumptions allow.
    pub with_excused_commit: u64,
    /// A node fell further behind than the others keep blocks, and said so.
    pub with_history_outrun: u64,
    pub with_deep_pipeline: u64,
    /// A correct node blamed a leader for proposing too fast.
    pub with_haste_blamed: u64,
    pub with_censorship_blamed: u64,
    /// The highest that a correct node committed.
    pub most_blocks: u32,
    /// Commands for which the host got f+1 matching replies.
    pub commands_accepted: u64,
    /// One for each correct hearer.
    pub forged_sent: u64,
    /// Those that made their hearer log, queue or schedule something, by their first byte.
    pub forged_accepted: [u64; KINDS],
}

impl Coverage {
    pub(crate) fn add(&mut self, other: &Self) {
        self.with_drift += other.with_drift;
        self.with_loss += other.with_loss;
        self.with_excess_loss += other.with_excess_loss;
        self.with_no_promise += other.with_no_promise;
        self.with_excused_stall += other.with_excused_stall;
        self.with_excused_fork += other.with_excused_fork;
        self.with_catching_up += other.with_catching_up;
        self.with_excused_commit += other.with_excused_commit;
        self.with_history_outrun += other.with_history_outrun;
        self.with_deep_pipeline += other.with_deep_pipeline;
        self.with_haste_blamed += other.with_haste_blamed;
        self.with_censorship_blamed += other.with_censorship_blamed;
        self.most_blocks = self.most_blocks.max(other.most_blocks);
        self.commands_accepted += other.commands_accepted;
        self.forged_sent += other.forged_sent;
        for (sum, count) in self.forged_accepted.iter_mut().zip(other.forged_accepted) {
            *sum += count;
        }
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> std::io::Result<()> {
        writeln!(out, "with drift           {}", self.with_drift)?;
        writeln!(out, "with loss            {}", self.with_loss)?;
        writeln!(out, "  with catching up   {}", self.with_catching_up)?;
        writeln!(out, "  excused commits    {}", self.with_excused_commit)?;
        writeln!(out, "  history outrun     {}", self.with_history_outrun)?;
        writeln!(out, "  beyond f nodes     {}", self.with_excess_loss)?;
        writeln!(out, "    with no promise  {}", self.with_no_promise)?;
        writeln!(out, "      stalled        {}", self.with_excused_stall)?;
        writeln!(out, "      forked         {}", self.with_excused_fork)?;
        writeln!(out, "with a deep pipeline {}", self.with_deep_pipeline)?;
        writeln!(out, "haste blamed         {}", self.with_haste_blamed)?;
        writeln!(out, "censorship blamed    {}", self.with_censorship_blamed)?;
        writeln!(out, "most blocks          {}", self.most_blocks)?;
        writeln!(out, "commands accepted    {}", self.commands_accepted)?;
        let accepted: u64 = self.forged_accepted.iter().sum();
        writeln!(out, "forgeries accepted   {accepted} of {}", self.forged_sent)
    }
}
