use eesmr_energy::{Decoder, ElfError, Level};
use rand::RngExt;

use crate::image::*;
use crate::synthetic::{Board, rng};

fn height(time_us: u64, by: &str) -> Vec<u8> {
    frame(HEIGHT, time_us, &[&[7, 0][..], &with_length(by.as_bytes())].concat())
}

fn list(count: u32) -> Vec<u8> {
    frame(
        LIST,
        5,
        &[&count.to_le_bytes()[..], &OPTION.to_le_bytes(), &[0, 1, 9, 0x03, 0x04]].concat(),
    )
}

fn worked() -> (Board, Vec<Vec<u8>>) {
    let mut board = Board::prepared(0.0, 0xfeed);
    board.work(20, 1);
    let frames = board.boots[0].iter().map(boundary_frame).collect();
    (board, frames)
}

#[test]
fn both_encodings_decode_in_pieces_of_any_size() {
    let (board, mut frames) = worked();
    let (end_us, long) = (board.boots[0].last().unwrap().time_us, "x".repeat(300));
    frames.insert(0, list(2));
    frames.push(height(end_us + 10, &long));
    for (encoding, bytes) in [("rzcobs", rzcobs(&frames)), ("raw", frames.concat())] {
        let decoder = decoder(encoding);
        let log = decoder.decode(&bytes);
        assert_eq!((&log.boots, log.damaged_frames, log.run_id()), (&board.boots, 0, Some(0xfeed)));
        assert_eq!(log.names[&2], "verify");
        let lines: Vec<_> =
            log.lines.iter().map(|l| (l.time_us, l.level, l.text.clone())).collect();
        let first = (5, Some(Level::Info), "[None, Some(9)] 3 2".to_owned());
        assert_eq!(lines, [first, (end_us + 10, Some(Level::Warn), format!("height 7 by {long}"))]);
        for size in [1, 7] {
            let mut reader = decoder.reader();
            bytes.chunks(size).for_each(|piece| reader.push(piece));
            assert_eq!(reader.finish(), log);
        }
    }
}

#[test]
fn lines_count_wraps_and_restarts() {
    let mut board = Board::new(0.0);
    board.restart();
    let start_us = board.boots[0][0].time_us;
    let times_us = [1, 2, 3].map(|hours| start_us + hours * 3_600_000_000);
    let mut frames = vec![boundary_frame(&board.boots[0][0])];
    frames.extend(times_us.map(|time_us| height(time_us, "")));
    let decoder = decoder("rzcobs");
    let times = |frames: &[Vec<u8>]| -> Vec<_> {
        decoder.decode(&rzcobs(frames)).lines.iter().map(|line| (line.boot, line.time_us)).collect()
    };
    assert_eq!(times(&frames), times_us.map(|time_us| (0, time_us)));
    frames.extend([height(100, ""), boundary_frame(&board.boots[1][0]), height(900, "")]);
    assert_eq!(times(&frames)[..3], times_us.map(|time_us| (0, time_us)));
    assert_eq!(times(&frames)[3..], [(1, 100), (1, 900)]);
}

#[test]
fn damaged_bytes_lose_boundaries_but_never_change_one() {
    let (board, mut frames) = worked();
    frames.extend([list(2), height(9, "someone")]);
    for (encoding, bytes) in [("rzcobs", rzcobs(&frames)), ("raw", frames.concat())] {
        let decoder = decoder(encoding);
        for seed in 0..100 {
            let (mut bytes, mut rng) = (bytes.clone(), rng(seed));
            for _ in 0..5 {
                let [changed, dropped] = [(); 2].map(|()| rng.random_range(0..bytes.len()));
                bytes[changed] = rng.random();
                bytes.remove(dropped);
            }
            let log = decoder.decode(&bytes);
            assert!(log.damaged_frames > 0 && log.boots.len() == 1, "{encoding}, seed {seed}");
            assert!(log.boots[0].iter().all(|b| board.boots[0][usize::from(b.sequence)] == *b));
            assert!(log.boots[0].len() + 20 >= board.boots[0].len(), "{encoding}, seed {seed}");
        }
    }
}

#[test]
fn a_slice_of_impossible_length_is_damage_and_a_cut_off_frame_is_not() {
    let bytes = rzcobs(&[list(u32::MAX), height(1, "a"), height(2, "b")]);
    let log = decoder("rzcobs").decode(&bytes[..bytes.len() - 2]);
    assert_eq!((log.damaged_frames, log.lines.len()), (1, 1));
}

#[test]
fn the_wrong_file_is_named_as_such() {
    assert!(matches!(Decoder::from_elf(b"hello"), Err(ElfError::Unreadable(_))));
    let later = elf("rzcobs", "eesmr-spans/2 {=[u8]}");
    assert_eq!(Decoder::from_elf(&later).unwrap_err(), ElfError::UnknownSpanFormat);
}
