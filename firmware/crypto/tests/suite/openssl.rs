//! The `openssl` command judges our signatures, knowing only each curve's name.

use std::fs;
use std::process::Command;

use eesmr_crypto::known_answers::Vector;
use eesmr_crypto::{Digest, KeyPair, Scheme, sha256};
use hex_literal::hex;

use crate::ring::ring_with;

fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let length = match (body.len() as u16).to_be_bytes() {
        [0, low @ ..0x80] => vec![low],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [vec![tag], length, body].concat()
}

fn integers(numbers: [&[u8]; 2]) -> Vec<u8> {
    let [first, second] = numbers.map(|mut bytes| {
        while let [0, rest @ ..] = bytes {
            bytes = rest;
        }
        der(2, &[if bytes[0] < 0x80 { &[] } else { &[0] }, bytes])
    });
    der(0x30, &[&first, &second])
}

/// The key as a `SubjectPublicKeyInfo`, the signature as OpenSSL wants it, and its options.
fn encode(scheme: Scheme, public: &[u8], signature: &[u8]) -> (Vec<u8>, Vec<u8>, &'static str) {
    let oid = |bytes: &[u8]| der(6, &[bytes]);
    let key_info = |algorithm: &[&[u8]], key: &[u8]| {
        der(0x30, &[&der(0x30, algorithm), &der(3, &[&[0], key])])
    };
    let curve = match scheme {
        Scheme::Rsa1024 | Scheme::Rsa1260 | Scheme::Rsa2048 => {
            let key = integers([public, &[1, 0, 1]]);
            let key = key_info(&[&oid(&hex!("2a864886f70d010101")), &[5, 0]], &key);
            return (key, signature.to_vec(), "-pkeyopt digest:sha256");
        }
        Scheme::Ed25519 => {
            return (key_info(&[&oid(&hex!("2b6570"))], public), signature.to_vec(), "-rawin");
        }
        Scheme::Bp160r1 => oid(&hex!("2b2403030208010101")),
        Scheme::Bp256r1 => oid(&hex!("2b2403030208010107")),
        Scheme::P192 => oid(&hex!("2a8648ce3d030101")),
        Scheme::Secp192k1 => oid(&hex!("2b8104001f")),
        Scheme::P224 => oid(&hex!("2b81040021")),
        Scheme::P256 => oid(&hex!("2a8648ce3d030107")),
        Scheme::Secp256k1 => oid(&hex!("2b8104000a")),
    };
    let key = key_info(&[&oid(&hex!("2a8648ce3d0201")), &curve], &[&[4], public].concat());
    let (r, s) = signature.split_at(signature.len() / 2);
    (key, integers([r, s]), "")
}

fn openssl_accepts(scheme: Scheme, public: &[u8], digest: &Digest, signature: &[u8]) -> bool {
    let (key, signature, options) = encode(scheme, public, signature);
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in [("key", &key[..]), ("digest", digest), ("signature", &signature)] {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let verify = "pkeyutl -verify -pubin -keyform DER -inkey key -in digest -sigfile signature";
    let mut command = Command::new("openssl");
    command.args(verify.split(' ').chain(options.split_whitespace())).current_dir(&folder);
    command.output().expect("`scripts/setup.sh test` installs openssl").status.success()
}

#[test]
fn openssl_accepts_every_schemes_signatures() {
    for &scheme in Scheme::ALL {
        for (seed, digest) in (0..).zip([sha256(b"block"), [0; 32], [0xff; 32]]) {
            let KeyPair { secret, public } = KeyPair::for_testing(scheme, seed, 3);
            let ring = ring_with(scheme, &secret, &public);
            let signature = ring.sign(&digest).unwrap();
            assert!(openssl_accepts(scheme, &public, &digest, &signature), "{scheme}, {seed}");
            assert!(ring.verify(0, &digest, &signature), "{scheme}, {seed}");
        }
    }
}

#[test]
fn openssl_accepts_the_known_answers_for_their_message_only() {
    for &scheme in Scheme::ALL {
        let Vector { public, signature, .. } = Vector::of(scheme);
        assert!(openssl_accepts(scheme, public, &sha256(Vector::MESSAGE), signature), "{scheme}");
        assert!(!openssl_accepts(scheme, public, &sha256(b"other"), signature), "{scheme}");
    }
}
