use std::collections::HashMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::source::{self, Source, Stream};
use crate::table::Stamp;
use crate::{Channel, Error, Hints, Kind};

/// One or more files, recorded together, whose headers have been read.
pub struct Capture {
    channels: Vec<Channel>,
    notes: Vec<String>,
    /// Each stream, and which of the channels it holds.
    pub(crate) streams: Vec<(Box<dyn Stream>, Range<usize>)>,
    pub(crate) origin: Option<Stamp>,
    pub(crate) max_step_s: Option<f64>,
}

impl Capture {
    /// Opens files and folders as one capture. Other files in a folder are skipped with a note.
    pub fn open(paths: &[impl AsRef<Path>], hints: &Hints) -> Result<Self, Error> {
        let mut capture = Self {
            channels: Vec::new(),
            notes: Vec::new(),
            streams: Vec::new(),
            origin: None,
            max_step_s: hints.max_step_s,
        };
        for path in paths.iter().map(AsRef::as_ref) {
            if path.is_dir() {
                capture.add_folder(path, hints)?;
            } else {
                capture.add(path, source::open(path, hints)?);
            }
        }
        capture.qualify_repeated_names();
        capture.apply_unit_hints(hints)?;
        capture.choose_origin();
        Ok(capture)
    }

    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// What was assumed or skipped while opening, for the user to see.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Where the files give dates, the Unix time from which all times count.
    pub fn origin_unix_s(&self) -> Option<f64> {
        self.origin.map(|origin| origin.since(Stamp::default()))
    }

    /// The index of the channel that a user means by `name`. An exact name comes first, and then
    /// a channel of the `preferred` kind.
    pub fn find(&self, name: &str, preferred: Kind) -> Result<usize, Error> {
        let rank = |index: &usize| {
            let channel = &self.channels[*index];
            (channel.name != name, channel.kind != preferred)
        };
        let mut matches: Vec<_> =
            (0..self.channels.len()).filter(|&i| self.channels[i].answers_to(name)).collect();
        let best = matches.iter().map(rank).min();
        matches.retain(|index| Some(rank(index)) == best);
        let name = name.into();
        match matches[..] {
            [index] => Ok(index),
            [] => Err(Error::NoSuchChannel { name, known: self.names(0..self.channels.len()) }),
            _ => Err(Error::AmbiguousChannel { name, candidates: self.names(matches) }),
        }
    }

    /// The names of these channels, quoted for a message.
    pub fn names(&self, indices: impl IntoIterator<Item = usize>) -> String {
        let names: Vec<_> =
            indices.into_iter().map(|index| format!("{:?}", self.channels[index].name)).collect();
        names.join(", ")
    }

    fn add(&mut self, path: &Path, source: Source) {
        self.notes.extend(source.notes.iter().map(|note| format!("{}: {note}", path.display())));
        for group in source.groups {
            let first = self.channels.len();
            self.channels
                .extend(group.channels.into_iter().map(|c| Channel { path: path.into(), ..c }));
            self.streams.push((group.stream, first..self.channels.len()));
        }
    }

    fn add_folder(&mut self, folder: &Path, hints: &Hints) -> Result<(), Error> {
        let mut paths = fs::read_dir(folder)
            .and_then(|entries| entries.map(|e| Ok(e?.path())).collect::<Result<Vec<PathBuf>, _>>())
            .map_err(Error::io(folder))?;
        paths.retain(|path| {
            !path.file_name().is_some_and(|n| n.as_encoded_bytes().starts_with(b"."))
        });
        // Shorter names first puts `analog_2` before `analog_10`.
        paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
        let before = self.channels.len();
        for path in paths {
            match source::open(&path, hints) {
                Ok(source) => self.add(&path, source),
                Err(error @ Error::Unrecognized { .. }) => {
                    self.notes.push(format!("skipped: {error}"))
                }
                Err(error) => return Err(error),
            }
        }
        if self.channels.len() == before {
            return Err(Error::unrecognized(folder, "the folder holds no capture file"));
        }
        Ok(())
    }

    /// Logic 2 gives one name to the analog and digital sides of an input, so kinds do not clash.
    fn qualify_repeated_names(&mut self) {
        let key = |channel: &Channel| (channel.name.clone(), channel.kind == Kind::Analog);
        let mut files: HashMap<_, Vec<PathBuf>> = HashMap::new();
        for channel in &self.channels {
            files.entry(key(channel)).or_default().push(channel.path.clone());
        }
        let mut uses: HashMap<_, usize> = HashMap::new();
        for channel in &mut self.channels {
            if files[&key(channel)].iter().any(|path| *path != channel.path) {
                let stem = channel.path.file_stem().unwrap_or_default().to_string_lossy();
                channel.name = format!("{stem}:{}", channel.name);
            }
            let count = uses.entry(key(channel)).or_default();
            *count += 1;
            if *count > 1 {
                channel.name = format!("{} #{count}", channel.name);
            }
        }
    }

    fn apply_unit_hints(&mut self, hints: &Hints) -> Result<(), Error> {
        for name in hints.units.iter().filter_map(|(name, _)| name.as_ref()) {
            if let Err(error @ Error::NoSuchChannel { .. }) = self.find(name, Kind::Analog) {
                return Err(error);
            }
        }
        let mut default_was_used = false;
        for channel in self.channels.iter_mut().filter(|channel| channel.kind == Kind::Analog) {
            let default = hints.default_unit().filter(|_| channel.unit.is_none());
            default_was_used |= default.is_some();
            if let Some(unit) = hints.unit_named_for(channel).or(default) {
                (channel.unit, channel.scale) = (Some(unit.base), unit.scale);
            }
        }
        if hints.default_unit().is_some() && !default_was_used {
            self.notes.push(
                "--unit changes nothing, as every channel has a unit; override one with --unit NAME=UNIT"
                    .into(),
            );
        }
        Ok(())
    }

    fn choose_origin(&mut self) {
        let dates: Vec<_> =
            self.streams.iter().filter_map(|(stream, _)| stream.first_date()).collect();
        self.origin = dates.iter().copied().min_by(|a, b| a.since(*b).total_cmp(&0.0));
        if !dates.is_empty() && dates.len() < self.streams.len() {
            self.notes.push(
                "some channels have dates and others do not; the earliest date is taken as time 0"
                    .into(),
            );
        }
    }
}
