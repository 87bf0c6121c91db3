use eesmr_crypto::known_answers::Vector;
use eesmr_crypto::{KeyError, KeyPair, KeyRing, Scheme, sha256};
use proptest::prelude::*;

pub fn ring_with(scheme: Scheme, secret: &[u8], public: &[u8]) -> KeyRing {
    let mut ring = KeyRing::new(scheme);
    ring.load_secret(secret).unwrap();
    ring.load_public(0, public).unwrap();
    ring
}

#[test]
fn a_signature_holds_only_for_its_node_digest_and_bytes() {
    for &scheme in Scheme::ALL {
        let [own, other] = [0, 1].map(|node| KeyPair::for_testing(scheme, 1, node));
        let mut ring = ring_with(scheme, &own.secret, &own.public);
        ring.load_public(1, &other.public).unwrap();
        let digest = sha256(b"block");
        let signature = ring.sign(&digest).unwrap();

        assert!(ring.verify(0, &digest, &signature), "{scheme}");
        for node in [1, 2, 63, 64, 255] {
            assert!(!ring.verify(node, &digest, &signature), "{scheme}, node {node}");
        }
        assert!(!ring.verify(0, &sha256(b"other"), &signature), "{scheme}");
        assert!(!ring.verify(0, &digest, &signature[1..]), "{scheme}");
        for index in 0..signature.len() {
            let mut changed = signature.clone();
            changed[index] ^= 1 << (index % 8);
            assert!(!ring.verify(0, &digest, &changed), "{scheme}, byte {index}");
        }
        for filler in [0, 0xff] {
            assert!(!ring.verify(0, &digest, &vec![filler; signature.len()]), "{scheme}");
        }
    }
}

#[test]
fn an_rsa_signature_plus_the_modulus_is_refused() {
    // Only this modulus leaves room in its last byte for the sum.
    let Vector { secret, public, signature } = Vector::of(Scheme::Rsa1260);
    let mut sum = signature.to_vec();
    let mut carry = false;
    for (byte, addend) in sum.iter_mut().zip(public).rev() {
        (*byte, carry) = byte.carrying_add(*addend, carry);
    }
    assert!(!ring_with(Scheme::Rsa1260, secret, public).verify(0, &sha256(Vector::MESSAGE), &sum));
}

#[test]
fn keys_follow_from_the_seed_and_node() {
    let keys = |seed, node| KeyPair::for_testing(Scheme::Rsa1024, seed, node);
    assert_eq!(keys(1, 0), keys(1, 0));
    assert_ne!(keys(1, 0), keys(1, 1));
    assert_ne!(keys(1, 0), keys(2, 0));
}

#[test]
fn the_ring_holds_as_many_keys_as_it_says() {
    assert_eq!(Scheme::Rsa1024.max_keys(), 64);
    for &scheme in Scheme::ALL {
        let Vector { public, signature, .. } = Vector::of(scheme);
        let (mut ring, capacity) = (KeyRing::new(scheme), scheme.max_keys());
        let node = capacity as u8;
        (0..node).for_each(|node| ring.load_public(node, public).unwrap());
        assert!(ring.verify(node - 1, &sha256(Vector::MESSAGE), signature));
        assert_eq!(ring.load_public(node, public), Err(KeyError::NoRoom { node, capacity }));
    }
}

#[test]
fn bad_keys_are_refused_and_a_reset_forgets_good_ones() {
    let Vector { secret, public, signature } = Vector::of(Scheme::Rsa1024);
    let digest = sha256(Vector::MESSAGE);
    let mut ring = ring_with(Scheme::Rsa1024, secret, public);
    assert_eq!(ring.load_public(0, &[1; 3]), Err(KeyError::Length { expected: 128, found: 3 }));
    assert_eq!(ring.load_public(0, &[0xfe; 128]), Err(KeyError::Malformed));
    assert_eq!(ring.load_secret(&[0; 320]), Err(KeyError::Malformed));
    assert_eq!(ring.sign(&digest).unwrap(), signature);
    assert!(ring.verify(0, &digest, signature));

    ring.reset(Scheme::Rsa1024);
    assert_eq!(ring.sign(&digest), Err(KeyError::NoSecret));
    assert!(!ring.verify(0, &digest, signature));
}

#[test]
fn names_read_back() {
    use serde::{Deserialize, de::value};
    for &scheme in Scheme::ALL {
        assert_eq!(scheme.name().parse(), Ok(scheme));
        let name = value::StrDeserializer::<value::Error>::new(scheme.name());
        assert_eq!(Scheme::deserialize(name), Ok(scheme));
    }
    assert!("rsa".parse::<Scheme>().unwrap_err().to_string().contains("rsa-1024"));
}

proptest! {
    #[test]
    fn damaged_keys_never_panic_or_accept_noise(
        scheme in prop::sample::select(Scheme::ALL),
        damage in prop::collection::vec(any::<(usize, u8)>(), 0..40),
        noise in prop::collection::vec(any::<u8>(), 256),
        digest: [u8; 32],
    ) {
        let damaged = |key: &[u8]| {
            let mut bytes = key.to_vec();
            damage.iter().for_each(|&(index, byte)| bytes[index % key.len()] = byte);
            bytes
        };
        let Vector { secret, public, .. } = Vector::of(scheme);
        let mut ring = ring_with(scheme, secret, public);
        let _ = ring.load_secret(&damaged(secret));
        let _ = ring.load_public(0, &damaged(public));
        prop_assert_eq!(ring.sign(&digest).unwrap().len(), scheme.signature_len());
        prop_assert!(!ring.verify(0, &digest, &noise[..scheme.signature_len()]));
    }
}
