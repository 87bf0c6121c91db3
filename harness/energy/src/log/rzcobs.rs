//! Reverse zero-compressing COBS. defmt-decoder undoes it too, but only on the way to text, and
//! boundaries are wanted as bytes.

/// Decodes a frame without its separator. The result may end in zeros that were not sent.
pub fn decode(mut encoded: &[u8], frame: &mut Vec<u8>) -> Option<()> {
    frame.clear();
    while let Some(&code) = encoded.split_off_last() {
        if code < 0x80 {
            for bit in (0..7).rev() {
                let is_zero = code & (1 << bit) != 0;
                frame.push(if is_zero { 0 } else { *encoded.split_off_last()? });
            }
        } else {
            if code != 0xff {
                frame.push(0);
            }
            let literals = usize::from(code & 0x7f) + 7;
            frame.extend(encoded.split_off(encoded.len().checked_sub(literals)?..)?.iter().rev());
        }
    }
    frame.reverse();
    Some(())
}
