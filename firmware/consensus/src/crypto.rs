use crate::NodeId;

/// A SHA-256 digest.
pub type Hash = [u8; 32];

/// The cryptography that a replica needs. Every call is one operation to be measured.
pub trait Crypto {
    /// The length of every signature. It must equal [`crate::Config::signature_bytes`].
    fn signature_len(&self) -> usize;

    /// Hashes the concatenation of `parts`.
    fn hash(&mut self, parts: &[&[u8]]) -> Hash;

    /// Signs `digest` with this node's key, filling `signature`.
    fn sign(&mut self, digest: &Hash, signature: &mut [u8]);

    /// Whether `signer` signed `digest`. `signature` comes from the air and may be anything.
    fn verify(&mut self, signer: NodeId, digest: &Hash, signature: &[u8]) -> bool;

    /// The operations that follow are a view change's. A meter needs this, since the replica signs
    /// its blame before its events can be read.
    fn begin_view_change(&mut self) {}
}
