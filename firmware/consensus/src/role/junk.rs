//! Messages that no correct node should take: forgeries, replays and floods.

use super::{Adversary, send};
use crate::NodeSet;
use crate::protocol::{Context, Core, NO_SUBJECT};
use crate::wire::{Key, Kind, Rank, Reader, Writer};

/// How many junk messages a flood keeps queued, and how often in Δ it tops them up unprompted.
const FLOOD_QUEUE: usize = 8;
const FLOOD_WAKES_PER_DELTA: u64 = 8;

/// Sends a queued message with the low bit of its last byte flipped.
pub fn spoil_signature(core: &mut Core<'_>, key: Key) -> Option<NodeSet> {
    core.compose(|core, writer| {
        let (last, rest) = core.outbox.get(key)?.split_last()?;
        writer.put(rest);
        writer.put(&[last ^ 1]);
        send(core, key, NodeSet::ALL, writer.bytes());
        Some(NodeSet::EMPTY)
    })
}

/// Forges f+1 blames, the next proposal, a proof of equivocation and two certificates.
pub fn forge(core: &mut Core<'_>, cx: &mut Context<'_>) -> bool {
    let (node, view) = (core.node, core.view.number);
    let victims = (0..core.config.nodes).filter(|&victim| victim != node);
    for victim in victims.take(core.config.quorum()) {
        send_junk(core, cx, core.blame_key().by(victim));
    }
    send_junk(core, cx, core.proposal_key(core.view.next_round));
    send_junk(core, cx, Key::new(Kind::Proof, view, core.view.next_round));
    let vote_view = view - u32::from(core.config.votes_on_blocks());
    send_junk(core, cx, Key::new(Kind::Certificate, vote_view, core.chain.height()));
    core.compose(|core, writer| {
        let real = core.best_certificate()?;
        let rank = Rank { height: real.rank.height.saturating_add(1), ..real.rank };
        crate::wire::Certificate { rank, ..real }.write_votes(writer, &core.config);
        writer.put(&[1]);
        writer.reserve(core.config.payload_len()).fill(0xf0);
        send(core, rank.key(), NodeSet::ALL, writer.bytes()).then_some(())
    });
    true
}

/// Sends a well-formed message under `key`, with this node's signature wherever one belongs.
fn send_junk(core: &mut Core<'_>, cx: &mut Context<'_>, key: Key) -> bool {
    core.compose(|core, writer| {
        write_junk(core, cx, writer, key).is_some() && send(core, key, NodeSet::ALL, writer.bytes())
    })
}

fn write_junk(
    core: &Core<'_>,
    cx: &mut Context<'_>,
    writer: &mut Writer<'_>,
    key: Key,
) -> Option<()> {
    let (config, tip) = (&core.config, core.chain.tip());
    key.write(writer);
    match key.kind {
        Kind::Proposal => {
            writer.varint(core.chain.height().saturating_add(1));
            writer.put(&tip);
            writer.reserve(config.payload_len()).fill(0xf0);
            core.write_signature(cx, writer, key, &tip);
        }
        Kind::Proof => {
            for subject in [[1; 32], [2; 32]] {
                writer.put(&subject);
                core.write_signature(cx, writer, key, &subject);
            }
        }
        Kind::Certificate if config.options.trusted_view_change => return None,
        Kind::Certificate => {
            // One true vote, repeated under f+1 names.
            let kind = if config.votes_on_blocks() { Kind::Vote } else { Kind::Certify };
            writer.nodes(NodeSet::first(config.faults + 1), config);
            for _ in 0..config.quorum() {
                core.write_signature(cx, writer, Key { kind, ..key }, &tip);
            }
            writer.put(&[0]);
        }
        Kind::Blame | Kind::Status => core.write_signature(cx, writer, key, &NO_SUBJECT),
        Kind::Vote | Kind::Certify | Kind::CommitUpdate => {
            core.write_signature(cx, writer, key, &tip);
        }
    }
    Some(())
}

impl Adversary<'_> {
    pub(super) fn stash_for_replay(&mut self, core: &Core<'_>, key: Key) -> Option<NodeSet> {
        // A blame is the most dangerous message to bring back, so it displaces any other.
        if self.stashed.is_none_or(|(kept, _)| kept.kind != Kind::Blame || key.kind == Kind::Blame)
            && matches!(key.kind, Kind::Proposal | Kind::Blame | Kind::Proof)
        {
            self.keep(key, core.outbox.get(key)?);
        }
        None
    }

    /// Sends the kept message as it was, then relabelled for the present view and next round.
    pub(super) fn replay(&mut self, core: &mut Core<'_>) -> bool {
        let Some((old, message)) = self.kept() else { return false };
        let index = if old.kind == Kind::Proposal { core.view.next_round } else { old.index };
        let key = Key { view: core.view.number, index, ..old };
        let mut body = Reader(message);
        Key::read(&mut body);
        send(core, old, NodeSet::ALL, message);
        core.compose(|core, writer| {
            key.write(writer);
            writer.put(body.0);
            send(core, key, NodeSet::ALL, writer.bytes())
        })
    }

    /// Tops up the queue with every kind of message, for this view and the next, in this node's name
    /// and in others'. Its own are validly signed; the others' cost a verification to refuse.
    pub(super) fn flood(&mut self, core: &mut Core<'_>, cx: &mut Context<'_>) -> bool {
        if self.wake_us.is_some() {
            return false;
        }
        let pause_us = (core.config.delta_us / FLOOD_WAKES_PER_DELTA).max(1);
        self.wake_us = cx.now_us.checked_add(pause_us);
        // The node's real messages must still find room.
        let reserve = self.stash.len() * 2;
        for _ in core.outbox.iter().count()..FLOOD_QUEUE {
            if core.outbox.free_bytes() < reserve {
                break;
            }
            self.junk_sent = self.junk_sent.wrapping_add(1);
            let [kind, ahead, step, victim, ..] =
                crate::rules::mix(core.node.into(), self.junk_sent.into()).to_le_bytes();
            let kind = Kind::ALL[usize::from(kind) % Kind::ALL.len()];
            let index = match kind {
                Kind::Blame => 0,
                Kind::Proposal | Kind::Vote | Kind::Proof => core.view.open_round,
                _ => core.chain.height(),
            };
            let index = index.saturating_add(u32::from(kind != Kind::Blame && step % 2 == 0));
            let view = core.view.number.saturating_add(u32::from(ahead % 4 == 0));
            let origin = if victim < 128 { victim % core.config.nodes } else { core.node };
            let key = Key::new(kind, view, index);
            send_junk(core, cx, if kind.names_origin() { key.by(origin) } else { key });
        }
        true
    }
}
