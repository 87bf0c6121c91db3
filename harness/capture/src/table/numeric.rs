//! The fast path, for rows that are a time and some values, all plain decimals.

use super::rows::Rows;
use super::text::ending_length;
use crate::units::is_time;

const POWERS_OF_TEN: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

#[derive(Clone, Copy)]
pub struct Numeric {
    pub delimiter: u8,
    pub mark: u8,
    pub start_s: f64,
    pub unit_s: f64,
}

impl Numeric {
    /// Reads rows up to the first that is in any way unusual, and gives their length in bytes.
    pub fn read_rows(self, bytes: &[u8], rows: &mut Rows) -> usize {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has the one feature that the function needs.
            return unsafe { self.read_rows_in_vectors(bytes, rows) };
        }
        self.read_rows_with(bytes, rows, plain_decimal)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn read_rows_in_vectors(self, bytes: &[u8], rows: &mut Rows) -> usize {
        self.read_rows_with(bytes, rows, |bytes, mark| decimal_in_vector(bytes, mark))
    }

    #[inline(always)]
    fn read_rows_with(
        self,
        bytes: &[u8],
        rows: &mut Rows,
        decimal: impl Fn(&[u8], u8) -> Option<(f64, usize)>,
    ) -> usize {
        let (mut rest, mut count, mut last_s) = (bytes, 0, rows.last_s);
        while let Some((time, mut at)) = decimal(rest, self.mark) {
            let time_s = self.start_s + time * self.unit_s;
            let mut pushed = 0;
            for track in &mut rows.tracks {
                let Some((&delimiter, cell)) = rest[at..].split_first() else { break };
                let Some((value, length)) =
                    decimal(cell, self.mark).filter(|_| delimiter == self.delimiter)
                else {
                    break;
                };
                track.times_s.push(time_s);
                track.values.push(value);
                (at, pushed) = (at + 1 + length, pushed + 1);
            }
            let ending = ending_length(&rest[at..]);
            if !(pushed == rows.tracks.len() && ending > 0 && time_s >= last_s && is_time(time_s)) {
                for track in &mut rows.tracks[..pushed] {
                    track.times_s.pop();
                    track.values.pop();
                }
                break;
            }
            (rest, count, last_s) = (&rest[at + ending..], count + 1, time_s);
        }
        (rows.lines, rows.count, rows.last_s) = (rows.lines + count, rows.count + count, last_s);
        bytes.len() - rest.len()
    }
}

/// Reads `-12.345` from the start of `bytes`, and gives its length. This is exact, and quicker
/// than [`number`](super::cell::number), to which it leaves long numbers. It stops before an exponent.
#[inline(always)]
pub fn plain_decimal(bytes: &[u8], mark: u8) -> Option<(f64, usize)> {
    let window: &[u8; 32] = bytes.first_chunk()?;
    let start = usize::from(window[0] == b'-');
    let (mut mantissa, point) = more_digits(window, start, 0);
    let (mut end, mut decimals) = (point, 0);
    if window.get(point) == Some(&mark) {
        (mantissa, end) = more_digits(window, point + 1, mantissa);
        decimals = end - point - 1;
    }
    // Up to 15 digits, both operands are exact, so their quotient is correctly rounded.
    if !(1..=15).contains(&(point - start + decimals)) {
        return None;
    }
    let magnitude = mantissa as f64 / POWERS_OF_TEN[decimals];
    Some((if start == 1 { -magnitude } else { magnitude }, end))
}

#[inline(always)]
fn more_digits(window: &[u8; 32], mut at: usize, mut value: i64) -> (i64, usize) {
    while let Some(digit @ 0..=9) = window.get(at).map(|byte| byte.wrapping_sub(b'0')) {
        value = value.wrapping_mul(10).wrapping_add(digit.into());
        at += 1;
    }
    (value, at)
}

/// As [`plain_decimal`], for numbers of up to 15 characters, which it takes all at once.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn decimal_in_vector(bytes: &[u8], mark: u8) -> Option<(f64, usize)> {
    use std::arch::x86_64::*;

    const PLACES: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
    let all = |byte: usize| _mm_set1_epi8(byte as i8);
    let window: &[u8; 16] = bytes.first_chunk()?;
    // SAFETY: the window has the sixteen bytes. A cast would compile to a load for each of them.
    let text = unsafe { _mm_loadu_si128(window.as_ptr().cast()) };
    let digits = _mm_sub_epi8(text, all(b'0'.into()));
    let is_digit = _mm_cmpeq_epi8(_mm_min_epu8(digits, all(9)), digits);
    let is_negative = window[0] == b'-';
    let stops = !(_mm_movemask_epi8(is_digit) as u32 | u32::from(is_negative));
    let point = stops.trailing_zeros() as usize;
    let has_point = *window.get(point)? == mark;
    let end = if has_point { (stops & (stops - 1)).trailing_zeros() as usize } else { point };
    if end >= window.len() || point == usize::from(is_negative) {
        return None;
    }
    // Moves the digits to the right end, closing up over the point. A negative place gives zero.
    let mut places = _mm_add_epi8(bytemuck::cast(PLACES), all(end.wrapping_sub(window.len())));
    if has_point {
        places = _mm_add_epi8(places, _mm_cmpgt_epi8(all(point + 1), places));
    }
    let ones = _mm_shuffle_epi8(_mm_and_si128(digits, is_digit), places);
    let twos = _mm_maddubs_epi16(ones, _mm_set1_epi16(1 << 8 | 10));
    let fours = _mm_madd_epi16(twos, _mm_set1_epi32(1 << 16 | 100));
    let eights = _mm_madd_epi16(_mm_packus_epi32(fours, fours), _mm_set1_epi32(1 << 16 | 10_000));
    let halves = _mm_cvtsi128_si64(eights);
    let mantissa = (halves & 0xffff_ffff) * 100_000_000 + (halves >> 32);
    let magnitude = mantissa as f64 / POWERS_OF_TEN[end - point - usize::from(has_point)];
    Some((if is_negative { -magnitude } else { magnitude }, end))
}
