//! Expands a template of assembly into one random instance.
//!
//! | Text | Becomes |
//! |---|---|
//! | `(a\|b)` | one of the alternatives |
//! | `<low..high>`, `<low..high*step>` | a number in that range, times the step |
//! | `$r`, `$l` | any general register, any low register |
//! | `$a` `$b` `$c`, `$x` `$y` `$z` | distinct general, distinct low registers, fixed for the instance |
//! | `$W`, `$L` | a list of general registers without `$a`, of low registers without `$x` |
//! | `$i`, `$s`, `$k` | a modified immediate, an optional shift, a condition |

use fastrand::Rng;

const GENERAL: [u8; 14] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14];

pub fn expand(template: &str, rng: &mut Rng) -> String {
    let (mut general, mut low) = (GENERAL.to_vec(), GENERAL[..8].to_vec());
    rng.shuffle(&mut general);
    rng.shuffle(&mut low);
    let mut text = template.to_owned();
    // From the right, so that what is nested goes before what holds it.
    while let Some(start) = text.rfind(['(', '<', '$']) {
        let rest = &text[start + 1..];
        let (length, replacement) = match text.as_bytes()[start] {
            b'(' => {
                let inside = rest.split_once(')').unwrap().0;
                (
                    inside.len() + 2,
                    rng.choice(inside.split('|').collect::<Vec<_>>()).unwrap().to_owned(),
                )
            }
            b'<' => {
                let inside = rest.split_once('>').unwrap().0;
                (inside.len() + 2, number(inside, rng).to_string())
            }
            _ => (2, placeholder(rest.as_bytes()[0], &general, &low, rng)),
        };
        text.replace_range(start..start + length, &replacement);
    }
    text
}

fn number(range: &str, rng: &mut Rng) -> i64 {
    let (range, step) = range.split_once('*').unwrap_or((range, "1"));
    let (low, high) = range.split_once("..").unwrap();
    let [low, high, step] = [low, high, step].map(|text| text.parse::<i64>().unwrap());
    step * match rng.u8(..8) {
        0 => low,
        1 => high,
        _ => rng.i64(low..=high),
    }
}

fn placeholder(letter: u8, general: &[u8], low: &[u8], rng: &mut Rng) -> String {
    let register = |number: u8| format!("r{number}");
    match letter {
        b'r' => register(*rng.choice(general).unwrap()),
        b'l' => register(rng.u8(..8)),
        b'a'..=b'c' => register(general[usize::from(letter - b'a')]),
        b'x'..=b'z' => register(low[usize::from(letter - b'x')]),
        b'W' | b'L' => {
            let pool = if letter == b'W' { general } else { low };
            let mut list = pool[1..rng.usize(3..=pool.len())].to_vec();
            list.sort_unstable();
            list.into_iter().map(register).collect::<Vec<_>>().join(", ")
        }
        b'i' => {
            let byte = rng.u32(..256);
            let shapes = [1, 0x0001_0001, 0x0100_0100, 0x0101_0101, 1 << 24, 1 << rng.u32(1..24)];
            format!("#{:#x}", byte * rng.choice(shapes).unwrap())
        }
        b's' => "(|, lsl #<1..31>|, lsr #<1..32>|, asr #<1..32>|, ror #<1..31>|, rrx)".to_owned(),
        b'k' => "(eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)".to_owned(),
        other => panic!("${} means nothing", char::from(other)),
    }
}

/// A word that is often at the edge of a byte, halfword or word, where flags and saturation change.
pub fn awkward_word(rng: &mut Rng) -> u32 {
    let mut half =
        || rng.choice([0, 1, 0x7F, 0x80, 0xFF, 0x7F80, 0x7FFF, 0x8000, 0x8080, 0xFFFF]).unwrap();
    let halves = (half() << 16) | half();
    match rng.u8(..8) {
        0 | 1 => halves,
        2 => rng.choice([0, 1, 31, 32, 33, 64, 256, 0x7FFF_FFFF, 0x8000_0000, u32::MAX]).unwrap(),
        3 => rng.u32(..40),
        _ => rng.u32(..),
    }
}
