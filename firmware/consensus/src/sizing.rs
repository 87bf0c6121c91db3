//! Worst-case sizes and times, from which the host derives Δ and its deadline.

use crate::chain::Chain;
use crate::clients::{COMMAND_BYTES, REPLY_BYTES};
use crate::event::EVENT_BYTES;
use crate::records::OVERHEAD_BYTES;
use crate::rules::Handover;
use crate::wire::{HASH_BYTES, KEY_BYTES, VARINT_BYTES, varint_len};
use crate::{Config, Protocol, VoteForwarding};

/// The memory that a board gives its replica. The `Replica` itself takes under 5 kB more.
pub const MEMORY_BYTES: usize = 48 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizing {
    pub largest_message_bytes: usize,
    /// A proposal of the steady state.
    pub proposal_bytes: usize,
    pub largest_host_message_bytes: usize,
    /// The most that each stage gives a correct node to send, whatever faulty nodes do: the steady
    /// state, a handover, entering a view, and its first rounds. Δ must let each cross every hop of
    /// the longest path between correct nodes. Which is slowest is up to the link.
    pub backlogs: [[Batch; 4]; 4],
    pub memory_bytes: usize,
    /// A bound, in Δ, on the time until all have committed `blocks` blocks under f faulty leaders.
    pub deadline_deltas: u64,
}

/// `count` messages, each of up to `bytes` bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    pub count: usize,
    pub bytes: usize,
}

impl Sizing {
    /// Whether a board has the memory.
    pub fn fits(&self) -> bool {
        self.memory_bytes <= MEMORY_BYTES
    }
}

/// What a link must carry for a replica that has two Δs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TurnSizing {
    /// The lengths of the urgent messages that one turn can bring: either list. 0 is no message.
    pub urgent_bytes: [[usize; 3]; 2],
    /// The most that a node sends while one block's votes flood. Empty if there are no such votes.
    pub votes: [Batch; 2],
    /// The most that each stage of a view change gives a node to send: the handover, entering the
    /// view, and its first rounds.
    pub stages: [[Batch; 3]; 3],
}

impl Config {
    /// Does not depend on `delta_us`.
    pub fn turn_sizing(&self) -> TurnSizing {
        // There are at most f view changes, so a view's number takes one byte.
        let lengths = Lengths::with_key(self, 3 + varint_len(self.target().saturating_add(2)));
        let batch = |count, bytes| Batch { count, bytes };
        let (signed, none) = (|count| batch(count, lengths.signed), Batch::default());
        let by_nodes = self.handover() != Handover::Trusted;
        let blame = if by_nodes { lengths.signed } else { 0 };
        let proof = if self.protocol == Protocol::EesmrCrash { 0 } else { lengths.proof };
        // A valid proof takes the place of a queued proposal. An unchecked one cannot.
        let unchecked = if self.options.partial_verification { proof } else { 0 };
        let block_votes = [signed(votes(self) + self.quorum()), batch(1, proof)];
        let stages = [
            [signed(handover_messages(self)), none, none],
            [batch(1, lengths.certificate), signed(statuses(self)), none],
            [batch(1, lengths.new_view), signed(votes(self)), round_2(self, &lengths)],
        ];
        TurnSizing {
            urgent_bytes: [[self.sizing().proposal_bytes, blame, unchecked], [proof, blame, 0]],
            votes: if self.votes_on_blocks() { block_votes } else { Default::default() },
            stages: if by_nodes { stages } else { Default::default() },
        }
    }

    /// Does not depend on `delta_us`.
    pub fn sizing(&self) -> Sizing {
        let layout = Layout::of(self);
        let on_air = self.protocol != Protocol::TrustedNode;
        let header = 2 + varint_len(self.target().saturating_add(2)) + varint_len(self.target());
        let proposal_bytes = header + HASH_BYTES + self.payload_len() + self.signature_len();
        Sizing {
            largest_message_bytes: Lengths::of(self).largest(),
            proposal_bytes,
            largest_host_message_bytes: largest_host_message(self),
            backlogs: if on_air { backlogs(self) } else { Default::default() },
            memory_bytes: layout.total(),
            deadline_deltas: deadline_deltas(self),
        }
    }
}

/// The longest message of each shape.
struct Lengths {
    signed: usize,
    proof: usize,
    proposal: usize,
    certificate: usize,
    new_view: usize,
}

impl Lengths {
    fn of(config: &Config) -> Self {
        Self::with_key(config, KEY_BYTES)
    }

    fn with_key(config: &Config, key_bytes: usize) -> Self {
        let (signature, quorum) = (config.signature_len(), config.quorum());
        let signed = key_bytes + signature;
        let suffix = 1 + config.depth().saturating_mul(config.payload_len()).min(1 << 24);
        let certificate = key_bytes + config.node_set_len() + quorum * signature + suffix;
        let new_view = signed + certificate + config.early_payload_len();
        let by_nodes = usize::from(config.handover() != Handover::Trusted);
        Self {
            signed,
            proof: key_bytes + 2 * (HASH_BYTES + signature),
            proposal: signed + VARINT_BYTES + HASH_BYTES + config.payload_len(),
            certificate: certificate * by_nodes,
            new_view: new_view * by_nodes,
        }
    }

    fn largest(&self) -> usize {
        self.new_view.max(self.proposal).max(self.proof)
    }
}

/// The votes that a node sends for one proposal: those that it relays, and its own.
fn votes(config: &Config) -> usize {
    let nodes = usize::from(config.nodes);
    let floods_all = config.options.vote_forwarding == VoteForwarding::Full;
    if config.votes_on_blocks() && floods_all { nodes } else { nodes.min(config.quorum() + 1) }
}

/// The messages, each a key and a signature, that prepare one new view.
fn handover_messages(config: &Config) -> usize {
    let heights = config.depth() + 1;
    match config.handover() {
        Handover::Certified => heights * (votes(config) + 1) + 1,
        Handover::Locked => heights * votes(config),
        Handover::Highest | Handover::Trusted => 0,
    }
}

fn statuses(config: &Config) -> usize {
    if config.handover() == Handover::Certified { config.nodes.into() } else { 0 }
}

fn round_2(config: &Config, lengths: &Lengths) -> Batch {
    match config.handover() {
        _ if config.options.early_commands => Batch { count: 1, bytes: lengths.proposal },
        Handover::Certified | Handover::Locked => Batch { count: 1, bytes: lengths.signed },
        Handover::Highest | Handover::Trusted => Batch::default(),
    }
}

/// Waits of at least Δ part the moments at which correct nodes begin these, and a queue drains within
/// Δ. Only a faulty node that saves its handover messages for the new view can make two overlap.
fn backlogs(config: &Config) -> [[Batch; 4]; 4] {
    let lengths = Lengths::of(config);
    let batch = |count, bytes| Batch { count, bytes };
    let signed = |count| batch(count, lengths.signed);
    let (pipeline, none) = (usize::from(config.options.pipeline), Batch::default());
    let blames = if config.handover() == Handover::Trusted { 0 } else { config.quorum() };
    let proofs = match config.protocol {
        Protocol::EesmrCrash => none,
        _ => batch(1 + usize::from(config.options.partial_verification), lengths.proof),
    };
    let certificate = batch(1, lengths.certificate);
    // Votes for the previous proposals may still be passing when the next ones are taken.
    let block_votes = if config.votes_on_blocks() { (pipeline + 1) * votes(config) } else { 0 };
    let round_2 = round_2(config, &lengths);
    let early_statuses = statuses(config).min(config.faults.into());
    let steady = [batch(pipeline, lengths.proposal), signed(block_votes + blames), proofs, none];
    if config.handover() == Handover::Trusted {
        return [steady; 4];
    }
    [
        steady,
        [certificate, signed(handover_messages(config) + early_statuses), none, none],
        [certificate, signed(statuses(config) + blames), proofs, none],
        [batch(1, lengths.new_view), signed(votes(config) + blames), proofs, round_2],
    ]
}

fn stored(batches: &[Batch]) -> usize {
    let each = batches.iter().map(|batch| batch.count.saturating_mul(OVERHEAD_BYTES + batch.bytes));
    each.fold(0, usize::saturating_add)
}

fn largest_host_message(config: &Config) -> usize {
    let head = 1 + 3 * VARINT_BYTES + HASH_BYTES;
    match config.handover() {
        _ if config.protocol == Protocol::TrustedNode => head + config.payload_len(),
        Handover::Trusted => {
            head + config.depth().saturating_mul(config.payload_len()).min(1 << 24)
        }
        _ => REPLY_BYTES,
    }
}

fn deadline_deltas(config: &Config) -> u64 {
    let proposals = u64::from(config.target());
    if config.protocol == Protocol::TrustedNode {
        return 2 * proposals + 1;
    }
    let waits = config.waits();
    // A faulty leader can use up every wait, and Δ more, without being deposed.
    let round = waits.proposal + 1 + waits.commit;
    let new_view = (waits.round_1 + 1) + (waits.round_2 + 1) + waits.commit;
    let view_change = round + 3 + waits.handover + new_view;
    proposals * round + u64::from(config.faults) * view_change + 2
}

/// How a replica divides its memory.
pub struct Layout {
    pub chain: usize,
    pub store: usize,
    /// One message being built, and as much again for a role to keep one.
    pub scratch: usize,
    pub uplink: usize,
    /// All the events that one call can raise.
    pub events: usize,
    /// At least; the outbox also gets whatever is left over.
    pub outbox: usize,
}

impl Layout {
    pub fn of(config: &Config) -> Self {
        let lengths = Lengths::of(config);
        let batch = |count, bytes| Batch { count, bytes };
        let (pipeline, quorum) = (usize::from(config.options.pipeline), config.quorum());
        let held_votes = if config.votes_on_blocks() { pipeline } else { 1 } * votes(config);
        let signed = handover_messages(config) + statuses(config) + held_votes + 3 * quorum;
        let store = stored(&[
            batch(pipeline + 1 + config.lookahead() as usize, lengths.proposal),
            // Sync HotStuff keeps the last view's while it buffers the next.
            batch(1 + usize::from(config.votes_on_blocks()), lengths.new_view),
            batch(1, lengths.certificate),
            batch(1, lengths.proof),
            batch(signed, lengths.signed),
        ]);
        let blocks = config.depth() * usize::from(config.options.checkpoint_rounds);
        let host_message = largest_host_message(config);
        let commands = config.depth().saturating_mul(config.payload_len()) / COMMAND_BYTES;
        let replies = if config.options.clients { commands.min(crate::POOL_COMMANDS) } else { 0 };
        // A message to the host is encoded beside the payloads that it carries.
        let scratch = lengths.largest().max(2 * host_message);
        let backlog = backlogs(config).iter().map(|moment| stored(moment)).fold(0, usize::max);
        Self {
            chain: Chain::memory_bytes(config),
            store,
            scratch,
            uplink: stored(&[batch(2, host_message), batch(2 * replies, REPLY_BYTES)]),
            events: stored(&[batch(3 * blocks + 2 * config.depth() + 12, EVENT_BYTES)]),
            outbox: backlog.saturating_add(OVERHEAD_BYTES + scratch),
        }
    }

    fn total(&self) -> usize {
        let Self { chain, store, scratch, uplink, events, outbox } = *self;
        let parts = [chain, store, scratch, scratch, uplink, events, outbox];
        parts.into_iter().fold(0, usize::saturating_add)
    }
}
