//! The workload that measures cryptographic primitives, each on its own.

use core::hint::black_box;

use eesmr_consensus::{Crypto, NodeId};
use eesmr_control::{Event, Report};
use eesmr_crypto::{KeyRing, MAX_SIGNATURE_LEN, hmac_sha256};
use eesmr_spans::span;

use crate::measured::Measured;
use crate::{Board, NEVER};

/// Long enough for a round's log to leave before the next round.
const PAUSE_US: u64 = 10_000;

pub(crate) struct Primitives<'m> {
    node: NodeId,
    message: &'m mut [u8],
    rounds: u32,
    done: u32,
    verified: u32,
    next_us: u64,
}

impl<'m> Primitives<'m> {
    pub fn new(node: NodeId, message: &'m mut [u8], rounds: u32) -> Self {
        Self { node, message, rounds, done: 0, verified: 0, next_us: 0 }
    }

    pub fn poll(&mut self, board: &mut impl Board<'m>, keys: &KeyRing) -> u64 {
        if board.now_us() < self.next_us {
            return self.next_us;
        }
        if self.done < self.rounds {
            self.run_round(&mut Measured { keys, board });
            self.next_us = board.now_us() + PAUSE_US;
        } else {
            board.log(Event::Primitives { rounds: self.done, verified: self.verified });
            board.flush_log();
            board.report(Report::Finished);
            self.next_us = NEVER;
        }
        self.next_us
    }

    fn run_round(&mut self, crypto: &mut impl Crypto) {
        // Some schemes take a time that depends on what they sign, so every round signs anew.
        for (byte, number) in self.message.iter_mut().zip(self.done.to_le_bytes()) {
            *byte = number;
        }
        let digest = crypto.hash(&[self.message]);
        {
            let _span = span!("hmac");
            black_box(hmac_sha256(&digest, self.message));
        }
        let signature = &mut [0; MAX_SIGNATURE_LEN][..crypto.signature_len()];
        crypto.sign(&digest, signature);
        self.verified += u32::from(crypto.verify(self.node, &digest, signature));
        self.done += 1;
    }
}
