//! The formats of docs/protocol.md, written apart from the firmware's code, so that the forger can
//! say what that code never would.

use eesmr_consensus::{Config, Hash, NodeId};

use crate::stand_in::{self, Mark};

pub const PROPOSAL: u8 = 0;
pub const VOTE: u8 = 1;
pub const BLAME: u8 = 2;
pub const PROOF: u8 = 3;
pub const COMMIT_UPDATE: u8 = 4;
pub const CERTIFY: u8 = 5;
pub const STATUS: u8 = 6;
pub const CERTIFICATE: u8 = 7;
pub const ASK: u8 = 8;
pub const REPORT: u8 = 9;

/// The first bytes of what a node tells the host.
pub const UP_REPLY: u8 = 0;
pub const UP_BLAME: u8 = 1;
pub const UP_REPORT: u8 = 2;
pub const UP_REQUEST: u8 = 3;

pub const NO_SUBJECT: Hash = [0; 32];

const BLOCK_DOMAIN: u8 = 0;
const STATEMENT_DOMAIN: u8 = 2;
const NEW_VIEW_DOMAIN: u8 = 3;
const ERRAND_DOMAIN: u8 = 4;

/// How every message starts, except requests and reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub kind: u8,
    /// Is not sent for the kinds that name no signer.
    pub origin: NodeId,
    pub view: u32,
    /// A round or a height.
    pub index: u32,
}

impl Head {
    pub fn new(kind: u8, view: u32, index: u32) -> Self {
        Self { kind, origin: 0, view, index }
    }

    pub fn by(self, origin: NodeId) -> Self {
        Self { origin, ..self }
    }

    pub fn read(rest: &mut &[u8]) -> Option<Self> {
        let kind = *rest.split_off_first()?;
        let origin = if names_origin(kind) { *rest.split_off_first()? } else { 0 };
        Some(Self { kind, origin, view: read_number(rest)?, index: read_number(rest)? })
    }

    pub fn bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(128);
        bytes.push(self.kind);
        bytes.extend(names_origin(self.kind).then_some(self.origin));
        write_number(&mut bytes, self.view);
        write_number(&mut bytes, self.index);
        bytes
    }

    /// The digest that is signed.
    pub fn statement(self, config: &Config, subject: &Hash) -> Hash {
        digest(config, [STATEMENT_DOMAIN, self.kind], [self.view, self.index], subject, &[])
    }
}

fn names_origin(kind: u8) -> bool {
    !matches!(kind, PROPOSAL | PROOF | CERTIFICATE)
}

pub fn read_number(rest: &mut &[u8]) -> Option<u32> {
    let mut value = 0;
    for shift in (0..32).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u32::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

pub fn write_number(bytes: &mut Vec<u8>, mut value: u32) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

pub fn write_numbers(bytes: &mut Vec<u8>, values: &[u32]) {
    values.iter().for_each(|&value| write_number(bytes, value));
}

pub fn write_signature(bytes: &mut Vec<u8>, config: &Config, mark: Mark) {
    let start = bytes.len();
    bytes.resize(start + usize::from(config.signature_bytes), 0);
    stand_in::write_signature(mark, &mut bytes[start..]);
}

pub fn block_hash(config: &Config, height: u32, parent: &Hash, payload: &[u8]) -> Hash {
    digest(config, [BLOCK_DOMAIN, 0], [height, 0], parent, payload)
}

/// What a leader signs in round 1: the head of its certificate, and the block to lock.
pub fn new_view_subject(config: &Config, base: Head, block: &Hash) -> Hash {
    digest(config, [NEW_VIEW_DOMAIN, 0], [base.view, base.index], block, &[])
}

pub fn errand_digest(config: &Config, signed: &[u8]) -> Hash {
    digest(config, [ERRAND_DOMAIN, 0], [0, 0], &NO_SUBJECT, signed)
}

fn digest(config: &Config, tags: [u8; 2], numbers: [u32; 2], hash: &Hash, payload: &[u8]) -> Hash {
    let mut head = [0; 18];
    head[..8].copy_from_slice(&config.instance.to_le_bytes());
    head[8..10].copy_from_slice(&tags);
    head[10..14].copy_from_slice(&numbers[0].to_le_bytes());
    head[14..].copy_from_slice(&numbers[1].to_le_bytes());
    stand_in::hash(&[&head, hash, payload])
}

/// One proposal's.
pub fn payload_len(config: &Config) -> usize {
    usize::from(config.block_bytes) * usize::from(config.options.checkpoint_rounds)
}

pub fn node_set_len(config: &Config) -> usize {
    usize::from(config.nodes).div_ceil(8)
}
