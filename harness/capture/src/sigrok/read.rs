use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use eesmr_signal::Samples;
use zip::ZipArchive;

use super::MAX_UNPACKED_BYTES;
use crate::digital::Levels;
use crate::pass::Pass;
use crate::source::{Group, Source, Stream};
use crate::units::unit_in_name;
use crate::{Channel, Error, Hints, Kind, Place, Unit, parse_rate_hz};

const MAX_METADATA_BYTES: u64 = 64 << 10;
const MAX_UNIT_BYTES: usize = 32;
const CHUNK_SAMPLES: usize = 32 * 1024;

type Archive = ZipArchive<BufReader<File>>;

pub(crate) fn open(path: &Path, hints: &Hints) -> Result<Source, Error> {
    let mut archive = open_archive(path)?;
    let device = read_device(path, &mut archive)?;
    let unpacked = archive.decompressed_size().unwrap_or_default();
    if unpacked > MAX_UNPACKED_BYTES.into() {
        let why = format!(
            "it unpacks to {} GiB, and the limit is {} GiB; save a shorter capture",
            unpacked.div_ceil(1 << 30),
            MAX_UNPACKED_BYTES >> 30
        );
        return Err(Error::TooLarge { path: path.into(), why });
    }
    let rate_hz = hints.rate_hz.or_else(|| parse_rate_hz(device.get("samplerate")?));
    let mut source = Source::default();
    let mut add = |prefix: &str, content, mut channels: Vec<Channel>| {
        let (members, size_bytes) = members_of(path, &archive, prefix)?;
        for channel in channels.iter_mut().filter(|_| rate_hz.is_none()) {
            channel.untimed = Some("the session gives no sample rate; pass --rate HZ".into());
        }
        let period_s = 1.0 / rate_hz.unwrap_or(1.0);
        let stream = Box::new(Track { path: path.into(), members, size_bytes, period_s, content });
        source.groups.push(Group { channels, stream });
        Ok::<_, Error>(())
    };
    let probes = numbered(&device, "probe");
    if let Some(prefix) = device.get("capturefile").filter(|_| !probes.is_empty()) {
        let channels =
            probes.values().map(|name| Channel::new(*name, Kind::Digital, None)).collect();
        add(prefix, logic_content(path, &device, &probes)?, channels)?;
    }
    for (number, name) in numbered(&device, "analog") {
        // A session keeps no units. Its analog channels are volts unless their names say otherwise.
        let unit = unit_in_name(name).unwrap_or(Unit::Volt.into());
        add(
            &format!("analog-1-{number}"),
            Content::Analog,
            vec![Channel::new(name, Kind::Analog, Some(unit))],
        )?;
    }
    if source.groups.is_empty() {
        return Err(bad_metadata(path, "it names no channel"));
    }
    Ok(source)
}

fn open_archive(path: &Path) -> Result<Archive, Error> {
    let file = File::open(path).map_err(Error::io(path))?;
    let end = Place::Offset(file.metadata().map_err(Error::io(path))?.len());
    ZipArchive::new(BufReader::new(file)).map_err(|error| {
        Error::damaged(path, end, format!("the ZIP archive is truncated or damaged: {error}"))
    })
}

fn bad_metadata(path: &Path, why: impl Into<String>) -> Error {
    Error::damaged(path, Place::Member("metadata".into(), 0), why)
}

/// The keys of the metadata's `[device 1]` section.
fn read_device(path: &Path, archive: &mut Archive) -> Result<BTreeMap<String, String>, Error> {
    if archive.index_for_name("metadata").is_none() {
        let why = "it is a ZIP archive but not a sigrok session; export a Logic 2 .sal, a .ppk2 or a spreadsheet as CSV";
        return Err(Error::unrecognized(path, why));
    }
    let mut bytes = Vec::new();
    let member =
        archive.by_name("metadata").map_err(|error| bad_metadata(path, error.to_string()))?;
    member
        .take(MAX_METADATA_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| bad_metadata(path, error.to_string()))?;
    if bytes.len() as u64 > MAX_METADATA_BYTES {
        return Err(bad_metadata(path, format!("it is longer than {MAX_METADATA_BYTES} bytes")));
    }
    let text = String::from_utf8_lossy(&bytes);
    let section = text.lines().map(str::trim).skip_while(|line| *line != "[device 1]").skip(1);
    let pairs =
        section.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    Ok(pairs.map(|(key, value)| (key.trim().into(), value.trim().into())).collect())
}

/// The values of the keys `{prefix}1`, `{prefix}2` and so on. Disabled channels leave holes.
fn numbered<'a>(device: &'a BTreeMap<String, String>, prefix: &str) -> BTreeMap<usize, &'a str> {
    let entry = |(key, value): (&String, &'a String)| {
        Some((key.strip_prefix(prefix)?.parse().ok()?, &**value))
    };
    device.iter().filter_map(entry).collect()
}

fn logic_content(
    path: &Path,
    device: &BTreeMap<String, String>,
    probes: &BTreeMap<usize, &str>,
) -> Result<Content, Error> {
    let unit_bytes = device.get("unitsize").and_then(|size| size.parse().ok());
    let unit_bytes =
        unit_bytes.filter(|size| (1..=MAX_UNIT_BYTES).contains(size)).ok_or_else(|| {
            bad_metadata(path, format!("unitsize must be from 1 to {MAX_UNIT_BYTES}"))
        })?;
    if let Some(number) = probes.keys().find(|number| !(1..=8 * unit_bytes).contains(number)) {
        return Err(bad_metadata(
            path,
            format!("probe{number} does not fit in unitsize={unit_bytes}"),
        ));
    }
    Ok(Content::Logic { unit_bytes, bits: probes.keys().map(|number| number - 1).collect() })
}

/// The members `{prefix}-1`, `{prefix}-2` and so on, or the one member `{prefix}`, and their size.
fn members_of(path: &Path, archive: &Archive, prefix: &str) -> Result<(Vec<String>, u64), Error> {
    let number_of = |name: &[u8]| {
        str::from_utf8(name).ok()?.strip_prefix(prefix)?.strip_prefix('-')?.parse().ok()
    };
    let last: Option<u64> = archive.file_names_raw().filter_map(number_of).max();
    let names: Box<dyn Iterator<Item = String>> = match last {
        Some(last) => Box::new((1..=last).map(|number| format!("{prefix}-{number}"))),
        None => Box::new([prefix.to_owned()].into_iter()),
    };
    let (mut members, mut size_bytes) = (Vec::new(), 0u64);
    for name in names {
        let Some(entry) =
            archive.index_for_name(&name).and_then(|index| archive.by_index_data(index).ok())
        else {
            return Err(Error::damaged(
                path,
                Place::Member(name, 0),
                "these samples are missing from the archive",
            ));
        };
        size_bytes = size_bytes.saturating_add(entry.size());
        members.push(name);
    }
    if size_bytes > MAX_UNPACKED_BYTES {
        let why = format!("{prefix} unpacks to more than {} GiB", MAX_UNPACKED_BYTES >> 30);
        return Err(Error::TooLarge { path: path.into(), why });
    }
    Ok((members, size_bytes))
}

/// All logic channels, or one analog channel.
struct Track {
    path: PathBuf,
    members: Vec<String>,
    size_bytes: u64,
    period_s: f64,
    content: Content,
}

enum Content {
    Analog,
    Logic { unit_bytes: usize, bits: Vec<usize> },
}

impl Stream for Track {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, pass: &mut Pass<'_>) -> Result<(), Error> {
        let period_s = self.period_s;
        match &self.content {
            Content::Analog => {
                let (scale, mut values) = (pass.channels[0].scale as f32, Vec::new());
                self.unpack(4, |first, bytes| {
                    values.clear();
                    values.extend(
                        bytes.as_chunks().0.iter().map(|value| f32::from_le_bytes(*value) * scale),
                    );
                    let start_s = first as f64 * period_s;
                    pass.samples(0, Samples::Uniform { start_s, period_s, values: &values }, None);
                    pass.advance(bytes.len() as u64)
                })
            }
            Content::Logic { unit_bytes, bits } => {
                let mut channels = vec![Levels::default(); bits.len()];
                self.unpack(*unit_bytes, |first, bytes| {
                    for index in changes(bytes, *unit_bytes) {
                        let (time_s, unit) = (
                            (first + index as u64) as f64 * period_s,
                            &bytes[index * unit_bytes..],
                        );
                        for (levels, bit) in channels.iter_mut().zip(bits) {
                            levels.push(time_s, unit[bit / 8] >> (bit % 8) & 1 == 1);
                        }
                    }
                    for (index, levels) in channels.iter_mut().enumerate() {
                        pass.levels(index, levels);
                        levels.clear();
                    }
                    pass.advance(bytes.len() as u64)
                })
            }
        }
    }
}

/// The first sample, and each one that differs from the one before.
fn changes(bytes: &[u8], unit_bytes: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(0), move |&index| {
        let rest = &bytes[index * unit_bytes..];
        let same =
            rest.iter().zip(&rest[unit_bytes..]).position(|(before, after)| before != after)?;
        Some(index + 1 + same / unit_bytes)
    })
}

impl Track {
    /// Gives `take` whole samples and the index of the first, until it returns false.
    fn unpack(
        &self,
        unit_bytes: usize,
        mut take: impl FnMut(u64, &[u8]) -> bool,
    ) -> Result<(), Error> {
        let mut archive = open_archive(&self.path)?;
        let (mut buffer, mut first) = (Vec::new(), 0);
        for name in &self.members {
            let damaged = |offset, why: String| {
                Error::damaged(&self.path, Place::Member(name.clone(), offset), why)
            };
            let mut member =
                archive.by_name(name).map_err(|error| damaged(0, error.to_string()))?;
            let (size, mut offset) = (member.size(), 0);
            loop {
                let room = (CHUNK_SAMPLES * unit_bytes - buffer.len()) as u64;
                let read = member.by_ref().take(room).read_to_end(&mut buffer);
                let read =
                    read.map_err(|error| damaged(offset, format!("the data is damaged: {error}")))?;
                offset += read as u64;
                if offset > size || (read == 0 && offset < size) {
                    return Err(damaged(
                        offset,
                        format!("the data is not the {size} bytes that the archive announces"),
                    ));
                }
                let whole = buffer.len() / unit_bytes;
                if whole > 0 && !take(first, &buffer[..whole * unit_bytes]) {
                    return Ok(());
                }
                buffer.drain(..whole * unit_bytes);
                first += whole as u64;
                if read == 0 {
                    break;
                }
            }
            if !buffer.is_empty() && Some(name) == self.members.last() {
                return Err(damaged(
                    offset,
                    "the data is truncated in the middle of a sample".into(),
                ));
            }
        }
        Ok(())
    }
}
