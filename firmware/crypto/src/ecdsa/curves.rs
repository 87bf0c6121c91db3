//! The curves of the paper's Table 2, from RFC 5639 and SEC 2, as `openssl ecparam` prints them.

use hex_literal::hex;

/// A curve y² = x³ + ax + b. Numbers are big-endian.
pub struct Parameters {
    pub prime: &'static [u8],
    pub order: &'static [u8],
    pub a: Coefficient<&'static [u8]>,
    pub b: &'static [u8],
    /// x, then y.
    pub generator: &'static [u8],
}

/// The two common values of a need no multiplication.
#[derive(Clone, Copy)]
pub enum Coefficient<T> {
    Zero,
    MinusThree,
    Other(T),
}

pub const BP160R1: Parameters = Parameters {
    prime: &hex!("e95e4a5f737059dc60dfc7ad95b3d8139515620f"),
    order: &hex!("e95e4a5f737059dc60df5991d45029409e60fc09"),
    a: Coefficient::Other(&hex!("340e7be2a280eb74e2be61bada745d97e8f7c300")),
    b: &hex!("1e589a8595423412134faa2dbdec95c8d8675e58"),
    generator: &hex!(
        "bed5af16ea3f6a4f62938c4631eb5af7bdbcdbc3"
        "1667cb477a1a8ec338f94741669c976316da6321"
    ),
};

pub const BP256R1: Parameters = Parameters {
    prime: &hex!("a9fb57dba1eea9bc3e660a909d838d726e3bf623d52620282013481d1f6e5377"),
    order: &hex!("a9fb57dba1eea9bc3e660a909d838d718c397aa3b561a6f7901e0e82974856a7"),
    a: Coefficient::Other(&hex!(
        "7d5a0975fc2c3057eef67530417affe7fb8055c126dc5c6ce94a4b44f330b5d9"
    )),
    b: &hex!("26dc5c6ce94a4b44f330b5d9bbd77cbf958416295cf7e1ce6bccdc18ff8c07b6"),
    generator: &hex!(
        "8bd2aeb9cb7e57cb2c4b482ffc81b7afb9de27e1e3bd23c23a4453bd9ace3262"
        "547ef835c3dac4fd97f8461a14611dc9c27745132ded8e545c1d54c72f046997"
    ),
};

pub const P192: Parameters = Parameters {
    prime: &hex!("fffffffffffffffffffffffffffffffeffffffffffffffff"),
    order: &hex!("ffffffffffffffffffffffff99def836146bc9b1b4d22831"),
    a: Coefficient::MinusThree,
    b: &hex!("64210519e59c80e70fa7e9ab72243049feb8deecc146b9b1"),
    generator: &hex!(
        "188da80eb03090f67cbf20eb43a18800f4ff0afd82ff1012"
        "07192b95ffc8da78631011ed6b24cdd573f977a11e794811"
    ),
};

pub const SECP192K1: Parameters = Parameters {
    prime: &hex!("fffffffffffffffffffffffffffffffffffffffeffffee37"),
    order: &hex!("fffffffffffffffffffffffe26f2fc170f69466a74defd8d"),
    a: Coefficient::Zero,
    b: &[3],
    generator: &hex!(
        "db4ff10ec057e9ae26b07d0280b7f4341da5d1b1eae06c7d"
        "9b2f2f6d9c5628a7844163d015be86344082aa88d95e2f9d"
    ),
};

pub const P224: Parameters = Parameters {
    prime: &hex!("ffffffffffffffffffffffffffffffff000000000000000000000001"),
    order: &hex!("ffffffffffffffffffffffffffff16a2e0b8f03e13dd29455c5c2a3d"),
    a: Coefficient::MinusThree,
    b: &hex!("b4050a850c04b3abf54132565044b0b7d7bfd8ba270b39432355ffb4"),
    generator: &hex!(
        "b70e0cbd6bb4bf7f321390b94a03c1d356c21122343280d6115c1d21"
        "bd376388b5f723fb4c22dfe6cd4375a05a07476444d5819985007e34"
    ),
};

pub const P256: Parameters = Parameters {
    prime: &hex!("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"),
    order: &hex!("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"),
    a: Coefficient::MinusThree,
    b: &hex!("5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b"),
    generator: &hex!(
        "6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
        "4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5"
    ),
};

pub const SECP256K1: Parameters = Parameters {
    prime: &hex!("fffffffffffffffffffffffffffffffffffffffffffffffffffffffefffffc2f"),
    order: &hex!("fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141"),
    a: Coefficient::Zero,
    b: &[7],
    generator: &hex!(
        "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
        "483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8"
    ),
};
