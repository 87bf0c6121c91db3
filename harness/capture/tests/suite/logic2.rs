use std::fs;

use eesmr_capture::logic2::{AnalogWriter, DigitalWriter, read_board};

use crate::{Recorder, folder, read, refusal};

fn export(version: u32, kind: u32, fields: &[&[u8]]) -> Vec<u8> {
    [b"<SALEAE>".as_slice(), &version.to_le_bytes(), &kind.to_le_bytes(), &fields.concat()].concat()
}

fn floats(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// Three samples of 2 V, half a second apart, from each of these times.
fn analog_version_1(begins_s: &[f64]) -> Vec<u8> {
    let waveform = |&begin_s| {
        let counts = [5u64, 3].map(u64::to_le_bytes).concat();
        [floats(&[begin_s, 0.0, 10.0]), counts, 2f32.to_le_bytes().repeat(3)].concat()
    };
    let waveforms: Vec<u8> = begins_s.iter().flat_map(waveform).collect();
    export(1, 1, &[&(begins_s.len() as u64).to_le_bytes(), &waveforms])
}

/// Each part starts low, lasts a second, and rises in its middle.
fn digital_version_1(begins_s: &[f64]) -> Vec<u8> {
    let part = |&s: &f64| {
        [vec![0; 4], floats(&[1e6, s, s + 1.0]), 1u64.to_le_bytes().into(), floats(&[s + 0.5])]
            .concat()
    };
    let parts: Vec<u8> = begins_s.iter().flat_map(part).collect();
    export(1, 0, &[&(begins_s.len() as u64).to_le_bytes(), &parts])
}

#[test]
fn what_is_written_is_read_back_in_order() {
    let folder = folder::<&str>(&[]);
    let volts: Vec<f32> = (0..700_000).map(|index| (index % 1000) as f32).collect();
    let mut analog =
        AnalogWriter::create(&folder.path().join("analog_3.bin"), -1.0, 4096, 4).unwrap();
    volts.chunks(999).for_each(|part| analog.write(part).unwrap());
    analog.finish().unwrap();
    let edges_s: Vec<f64> = (1..70_000).map(|index| f64::from(index) / 128.0).collect();
    let mut digital =
        DigitalWriter::create(&folder.path().join("digital_1.bin"), 0.0, true).unwrap();
    digital.write(&edges_s).unwrap();
    digital.finish(700.0).unwrap();

    let mut sink = Recorder::default();
    read_board(folder.path(), Some(1), &[3], &mut sink).unwrap();
    assert_eq!(sink.start, Some((0.0, true)));
    assert!(sink.edges_s == edges_s && sink.gaps.is_empty());
    let expected = volts.iter().enumerate().map(|(i, &v)| (0, i as f64 / 1024.0 - 1.0, v.into()));
    assert!(sink.samples.into_iter().eq(expected));

    let bytes = fs::read(folder.path().join("analog_3.bin")).unwrap();
    assert!(
        refusal(&bytes[..450])
            .contains("offset 450: the file is truncated: it ends after 100 of 700000 samples")
    );
}

#[test]
fn version_1_has_gaps_only_between_parts_that_do_not_meet() {
    assert_eq!(
        read(analog_version_1(&[0.0, 1.5])).describe(),
        "file [V] 6 samples, integral 5.0000e0"
    );
    let broken = read(analog_version_1(&[0.0, 7.0]));
    assert_eq!((broken.analog(0).integral, broken.analog(0).gap_s), (4.0, 6.0));
    assert_eq!(read(digital_version_1(&[0.0, 5.0])).describe(), "file 3 edges");
}

#[test]
fn damage_names_its_offset() {
    assert!(refusal(export(2, 1, &[])).contains("offset 8: it is version 2"));
    assert!(refusal(export(0, 7, &[])).contains("offset 12: type 7"));
    assert!(refusal(export(0, 1, &[&[0; 32]])).contains("offset 24"));
    assert!(refusal(analog_version_1(&[5.0, 0.0])).contains("offset 76: time goes back"));
    assert!(
        refusal([analog_version_1(&[0.0]), vec![0; 3]].concat())
            .contains("offset 76: 3 bytes follow")
    );
    let whole = digital_version_1(&[0.0, 5.0]);
    for length in 1..whole.len() {
        assert!(
            refusal(&whole[..length]).contains(&format!("offset {length}: the file is truncated"))
        );
    }
}
