//! Points on a curve y² = x³ + ax + b of prime order.

use crypto_bigint::{CtAssign, Uint};

use super::curves::{Coefficient, Parameters};
use crate::modular::{Modulus, WINDOW_BITS, read, window};

/// Projective coordinates in Montgomery form. The identity has z = 0.
#[derive(Clone, Copy)]
pub struct Point<const LIMBS: usize> {
    x: Uint<LIMBS>,
    y: Uint<LIMBS>,
    z: Uint<LIMBS>,
}

pub struct Curve<const LIMBS: usize> {
    field: Modulus<LIMBS>,
    one: Uint<LIMBS>,
    a: Coefficient<Uint<LIMBS>>,
    b: Uint<LIMBS>,
    three_b: Uint<LIMBS>,
}

impl<const LIMBS: usize> Curve<LIMBS> {
    pub fn new(parameters: &Parameters) -> Option<Self> {
        let field = Modulus::new(parameters.prime)?;
        let a = match parameters.a {
            Coefficient::Zero => Coefficient::Zero,
            Coefficient::MinusThree => Coefficient::MinusThree,
            Coefficient::Other(a) => Coefficient::Other(field.enter(&read(a))),
        };
        let b = field.enter(&read(parameters.b));
        let three_b = field.add(&field.add(&b, &b), &b);
        Some(Self { one: field.enter(&Uint::ONE), field, a, b, three_b })
    }

    /// Reads x and y. `None` unless they are on the curve.
    pub fn point(&self, coordinates: &[u8]) -> Option<Point<LIMBS>> {
        let field = &self.field;
        let (x, y) = coordinates.split_at(coordinates.len() / 2);
        let element = |bytes| Some(read(bytes)).filter(|number| number < field.value());
        let (x, y) = (field.enter(&element(x)?), field.enter(&element(y)?));
        let cube = field.multiply(&field.multiply(&x, &x), &x);
        let right_side = field.add(&field.add(&cube, &self.times_a(&x)), &self.b);
        (field.multiply(&y, &y) == right_side).then_some(Point { x, y, z: self.one })
    }

    /// Plain x and y. The identity gives zeros.
    pub fn coordinates(&self, point: &Point<LIMBS>) -> [Uint<LIMBS>; 2] {
        let scale = self.field.leave(&self.field.invert(&point.z));
        [self.field.multiply(&point.x, &scale), self.field.multiply(&point.y, &scale)]
    }

    /// The sum of each point times its big-endian scalar. The scalars are equally long.
    pub fn combine<const TERMS: usize>(
        &self,
        terms: [(&[u8], &Point<LIMBS>); TERMS],
    ) -> Point<LIMBS> {
        let mut sum = Point { x: Uint::ZERO, y: self.one, z: Uint::ZERO };
        let mut tables = [[sum; 1 << WINDOW_BITS]; TERMS];
        for (table, (_, point)) in tables.iter_mut().zip(terms) {
            for index in 1..table.len() {
                table[index] = self.add(&table[index - 1], point);
            }
        }
        for position in 0..2 * terms[0].0.len() {
            for _ in 0..WINDOW_BITS {
                sum = self.double(&sum);
            }
            for (table, (scalar, _)) in tables.iter().zip(terms) {
                sum = self.add(&sum, &table[window(scalar, position)]);
            }
        }
        sum
    }

    /// Renes, Costello and Batina's complete addition: it holds for equal points, opposite points
    /// and the identity, so no input meets a special case.
    fn add(&self, p: &Point<LIMBS>, q: &Point<LIMBS>) -> Point<LIMBS> {
        let f = &self.field;
        let [xx, yy, zz] = [f.multiply(&p.x, &q.x), f.multiply(&p.y, &q.y), f.multiply(&p.z, &q.z)];
        // u1·v2 + v1·u2, with one multiplication.
        let cross = |[u1, v1, u2, v2]: [&Uint<LIMBS>; 4], uu, vv| {
            f.subtract(&f.multiply(&f.add(u1, v1), &f.add(u2, v2)), &f.add(uu, vv))
        };
        let xy = cross([&p.x, &p.y, &q.x, &q.y], &xx, &yy);
        let xz = cross([&p.x, &p.z, &q.x, &q.z], &xx, &zz);
        let yz = cross([&p.y, &p.z, &q.y, &q.z], &yy, &zz);

        let offset = f.add(&self.times_a(&xz), &f.multiply(&self.three_b, &zz));
        let (below, above) = (f.subtract(&yy, &offset), f.add(&yy, &offset));
        let a_zz = self.times_a(&zz);
        let slope = f.add(&self.triple(&xx), &a_zz);
        let rest = f.add(&self.times_a(&f.subtract(&xx, &a_zz)), &f.multiply(&self.three_b, &xz));
        Point {
            x: f.subtract(&f.multiply(&xy, &below), &f.multiply(&yz, &rest)),
            y: f.add(&f.multiply(&above, &below), &f.multiply(&slope, &rest)),
            z: f.add(&f.multiply(&yz, &above), &f.multiply(&xy, &slope)),
        }
    }

    /// The tangent rule. On a curve of prime order only the identity needs care.
    fn double(&self, p: &Point<LIMBS>) -> Point<LIMBS> {
        let f = &self.field;
        let twice = |number: Uint<LIMBS>| f.add(&number, &number);
        let square = |number: &Uint<LIMBS>| f.multiply(number, number);
        let rise = match self.a {
            Coefficient::Zero => self.triple(&square(&p.x)),
            Coefficient::MinusThree => {
                self.triple(&f.multiply(&f.subtract(&p.x, &p.z), &f.add(&p.x, &p.z)))
            }
            Coefficient::Other(a) => {
                f.add(&self.triple(&square(&p.x)), &f.multiply(&a, &square(&p.z)))
            }
        };
        let run = twice(f.multiply(&p.y, &p.z));
        let y_run = f.multiply(&p.y, &run);
        let old_x = twice(f.multiply(&p.x, &y_run));
        let new_x = f.subtract(&square(&rise), &twice(old_x));
        let mut y =
            f.subtract(&f.multiply(&rise, &f.subtract(&old_x, &new_x)), &twice(square(&y_run)));
        y.ct_assign(&self.one, !p.z.is_nonzero());
        Point { x: f.multiply(&new_x, &run), y, z: f.multiply(&square(&run), &run) }
    }

    fn times_a(&self, number: &Uint<LIMBS>) -> Uint<LIMBS> {
        match &self.a {
            Coefficient::Zero => Uint::ZERO,
            Coefficient::MinusThree => self.field.subtract(&Uint::ZERO, &self.triple(number)),
            Coefficient::Other(a) => self.field.multiply(a, number),
        }
    }

    fn triple(&self, number: &Uint<LIMBS>) -> Uint<LIMBS> {
        self.field.add(&self.field.add(number, number), number)
    }
}

#[cfg(test)]
mod tests {
    use crypto_bigint::U256;

    use super::super::curves::*;
    use super::*;

    #[test]
    fn equal_and_opposite_points_and_the_identity_add_up() {
        for parameters in [BP160R1, BP256R1, P192, SECP192K1, P224, P256, SECP256K1] {
            let curve = Curve::<{ U256::LIMBS }>::new(&parameters).unwrap();
            let generator = &curve.point(parameters.generator).unwrap();
            let times = |scalar: &[u8]| curve.combine([(scalar, generator)]);
            let sum = |a: &[u8], b: &[u8]| curve.combine([(a, generator), (b, generator)]);
            let same = |p, q| curve.coordinates(&p) == curve.coordinates(&q);

            let order: U256 = read(parameters.order);
            let minus_five = order.wrapping_sub(&U256::from_u8(5)).to_be_bytes();
            assert!(same(times(&[1]), *generator) && !same(times(&[2]), *generator));
            assert!(same(sum(&[0x11], &[0x11]), times(&[0x22])));
            assert!(same(sum(&[0, 0, 7], &[0, 0, 0]), times(&[7])));
            assert_eq!(times(parameters.order).z, U256::ZERO);
            let identity = sum(&minus_five, &U256::from_u8(5).to_be_bytes());
            assert_eq!(identity.z, U256::ZERO);
            assert!(same(curve.add(&curve.double(&identity), generator), *generator));
        }
    }
}
