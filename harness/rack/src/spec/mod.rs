//! The rack file.

mod board;
mod meter;
mod meter_mishap;
mod mishap;
mod rail;

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use eesmr_emulator::PowerProfile;
use eesmr_experiment::Trial;
use eesmr_results::{RackIdentity, Source};
use eesmr_yaml::{Diagnostic, Document, Hertz, Place, Ratio, Volts, named};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use board::BoardEntry;
pub use board::{Board, Wiring};
pub use meter::{Driver, MeterSpec};
pub use meter_mishap::{MeterCall, MeterMishap, MeterMishapKind};
pub use mishap::{Mishap, MishapKind};
pub use rail::{Rail, RailSpec};

const FORMAT: u32 = 1;
const DEFAULT_PROFILE: &str = "nucleo-f401re";

/// A valid rack file.
#[derive(Debug, Clone)]
pub struct RackSpec {
    /// Of the file.
    pub path: PathBuf,
    pub name: String,
    pub kind: Kind,
    pub sample_rate_hz: f64,
    /// The sensors of a metered board.
    pub rails: Vec<(Rail, RailSpec)>,
    /// Empty for an emulated rack, which makes its boards as needed; see [`Self::boards`].
    pub listed_boards: Vec<Board>,
    pub meters: Vec<MeterSpec>,
    /// Where `eesmr rack calibrate` stores what it finds.
    pub calibration: PathBuf,
    pub emulation: Emulation,
    pub profile: PowerProfile,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Emulated,
    Hardware,
    /// Emulated boards behind the drivers of real ones.
    Loopback,
}

named!(
    KindName(Kind),
    "kind of rack",
    [("emulated", Kind::Emulated), ("hardware", Kind::Hardware), ("loopback", Kind::Loopback)]
);

/// An eesmr rack.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct File {
    /// The version of the file format, 1.
    #[serde(rename = "format")]
    _format: Option<u32>,
    name: String,
    kind: KindName,
    /// Of each current channel. Default 20 kS/s.
    sample_rate: Option<Hertz>,
    /// The sensors of a metered board.
    rails: Rails,
    /// Of a hardware or loopback rack.
    #[serde(default)]
    boards: Vec<BoardEntry>,
    #[serde(default)]
    meters: Vec<MeterSpec>,
    /// Written by `eesmr rack calibrate`. Default this file's name, ending in `.calibration.json`.
    calibration: Option<PathBuf>,
    #[serde(default)]
    emulation: Emulation,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Rails {
    /// In place of the IDD jumper.
    mcu: RailSpec,
    /// In the shield's supply.
    radio: Option<RailSpec>,
}

/// The physics of an emulated rack.
#[derive(Debug, Clone, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Emulation {
    /// A power profile. Default the nominal NUCLEO-F401RE.
    #[serde(skip_serializing)]
    pub profile: Option<PathBuf>,
    /// Each clock is off by a seeded amount up to this.
    pub drift: Ratio,
    /// The standard deviation of the noise on each sample.
    pub noise: Volts,
    /// The chance that a listener misses an advert. Default the experiment's `loss`.
    pub air_loss: Option<Ratio>,
    /// Meter only this many boards.
    pub metered: Option<usize>,
    /// Faults for a loopback rack to have, for rehearsing what the harness does about them.
    #[serde(skip_serializing)]
    pub mishaps: Vec<Mishap>,
    /// The same for its meters and their wires.
    #[serde(skip_serializing)]
    pub meter_mishaps: Vec<MeterMishap>,
}

impl Default for Emulation {
    fn default() -> Self {
        Self {
            profile: None,
            drift: Ratio(1e-4),
            noise: Volts(5e-3),
            air_loss: None,
            metered: None,
            mishaps: Vec::new(),
            meter_mishaps: Vec::new(),
        }
    }
}

impl RackSpec {
    /// The text of the default rack's file.
    pub const DEFAULT_FILE: &str = include_str!("../../../../fixtures/racks/emulated.yaml");

    /// The rack that a file describes, or with `None` the default emulated one.
    pub fn load(path: Option<&Path>) -> Result<Self, Diagnostic> {
        Self::from_document(&match path {
            Some(path) => Document::load(path)?,
            None => Document::parse("the default rack".as_ref(), Self::DEFAULT_FILE.into())?,
        })
    }

    /// Whether a file is meant as a rack, and not as an experiment.
    pub fn is_rack_file(document: &Document) -> bool {
        ["rails", "boards", "meters", "emulation"]
            .iter()
            .any(|&key| document.root().contains_key(key))
    }

    pub fn from_document(document: &Document) -> Result<Self, Diagnostic> {
        document.check_format(FORMAT)?;
        let file: File = document.read()?;
        let rails = [(Rail::Mcu, Some(file.rails.mcu)), (Rail::Radio, file.rails.radio)];
        let rails: Vec<_> =
            rails.into_iter().filter_map(|(rail, spec)| Some((rail, spec?))).collect();
        check_keys_of_kind(document, file.kind)?;
        meter::check(document, &file.meters, file.kind.0)?;
        let spec = Self {
            path: document.path().to_owned(),
            name: file.name,
            kind: file.kind.0,
            sample_rate_hz: file.sample_rate.map_or(20e3, |rate| rate.0),
            listed_boards: board::resolve(document, &file.boards, &rails, &file.meters)?,
            rails,
            meters: file.meters,
            calibration: match &file.calibration {
                Some(path) => document.resolve(path),
                None => document.path().with_extension("calibration.json"),
            },
            profile: match &file.emulation.profile {
                Some(path) => load_profile(&document.resolve(path))?,
                None => PowerProfile::default(),
            },
            emulation: file.emulation,
        };
        spec.check_ranges(document)?;
        mishap::check(document, &spec.emulation.mishaps, &spec.listed_boards)?;
        meter_mishap::check(document, &spec.emulation.meter_mishaps, &spec.meters)?;
        Ok(spec)
    }

    pub fn source(&self) -> Source {
        if self.kind == Kind::Hardware { Source::Hardware } else { Source::Emulated }
    }

    /// The boards that a trial of this size can use, spares included.
    pub fn boards(&self, nodes: usize) -> Vec<Board> {
        if self.kind != Kind::Emulated {
            return self.listed_boards.clone();
        }
        let board = |index: usize| {
            let metered = self.emulation.metered.is_none_or(|metered| index < metered);
            let rails = if metered { self.rails.clone() } else { Vec::new() };
            Board { name: format!("emulated-{index}"), rails, ..Board::default() }
        };
        (0..nodes).map(board).collect()
    }

    /// Refuses an experiment that needs more boards than the rack has. Spares do not count.
    pub fn check_room(&self, trials: &[Trial]) -> Result<(), TooSmall> {
        let nodes = trials.iter().map(Trial::nodes).max().unwrap_or(0);
        let refusal = self.too_small_for(nodes);
        if nodes <= refusal.boards { Ok(()) } else { Err(refusal) }
    }

    pub fn too_small_for(&self, nodes: usize) -> TooSmall {
        let boards = self.boards(nodes).iter().filter(|board| !board.spare).count();
        TooSmall { rack: self.name.clone(), boards, nodes }
    }

    /// Covers what can move a figure, and so not comments, spelling or where the file lies.
    pub fn identity(&self) -> RackIdentity {
        let rails: Vec<_> = self.rails.iter().map(|(rail, spec)| (rail.name(), spec)).collect();
        let kind = KindName(self.kind);
        let mut physics =
            serde_json::json!([kind, self.sample_rate_hz, rails, self.emulation, self.profile]);
        if self.kind != Kind::Emulated {
            let metered = self.listed_boards.iter().filter(|board| board.wiring.is_some());
            let mut metered: Vec<_> =
                metered.map(|board| (&board.probe, board.rails.len())).collect();
            metered.sort_unstable();
            physics = serde_json::json!([physics, metered]);
        }
        let profile = self.emulation.profile.as_deref().and_then(Path::file_stem);
        RackIdentity {
            name: self.name.clone(),
            fingerprint: hex::encode(&Sha256::digest(physics.to_string())[..8]),
            profile: (self.source() == Source::Emulated).then(|| {
                profile.map_or(DEFAULT_PROFILE.into(), |stem| stem.to_string_lossy().into())
            }),
        }
    }

    fn check_ranges(&self, document: &Document) -> Result<(), Diagnostic> {
        let check = |place: &Place, key: &str, value: f64, least: f64, most: f64| {
            check_range(document, place, key, value, least..=most)
        };
        check(&Place::root(), "sample_rate", self.sample_rate_hz, 100.0, 50e6)?;
        let (place, emulation) = (Place::root().key("emulation"), &self.emulation);
        check(&place, "drift", emulation.drift.0, 0.0, 0.02)?;
        check(&place, "noise", emulation.noise.0, 0.0, 1.0)?;
        check(&place, "air_loss", emulation.air_loss.map_or(0.0, |loss| loss.0), 0.0, 1.0)?;
        for (rail, spec) in &self.rails {
            let place = Place::root().key("rails").key(rail.name());
            check(&place, "shunt", spec.shunt.0, 1e-4, 1e4)?;
            check(&place, "load", spec.load.0, 1.0, 1e7)?;
            check(&place, "supply", spec.supply.0, 1.7, 5.5)?;
            check(&place, "shunt_tolerance", spec.shunt_tolerance.0, 0.0, 0.2)?;
            check(&place, "gain_tolerance", spec.gain_tolerance.0, 0.0, 0.2)?;
            check(&place, "supply_tolerance", spec.supply_tolerance.0, 0.0, 0.2)?;
            check(&place, "offset_tolerance", spec.offset_tolerance.0, 0.0, 0.1)?;
            check(&place, "ceiling", spec.ceiling_v(), 0.1, 10.0)?;
        }
        Ok(())
    }
}

/// An experiment does not fit a rack.
#[derive(Debug, thiserror::Error)]
#[error(
    "the experiment needs {nodes} boards, and the rack `{rack}` has {boards} apart from its \
     spares. Use fewer nodes, or add boards to the rack file"
)]
pub struct TooSmall {
    rack: String,
    boards: usize,
    nodes: usize,
}

/// A key that would be ignored is more likely a sign of the wrong `kind`.
fn check_keys_of_kind(document: &Document, kind: KindName) -> Result<(), Diagnostic> {
    let foreign: &[&str] = match kind.0 {
        Kind::Emulated => &["boards", "meters", "calibration"],
        Kind::Hardware => &["emulation"],
        Kind::Loopback => &[],
    };
    if let Some(key) = foreign.iter().find(|&&key| document.root().contains_key(key)) {
        let cause = format!("a rack of kind `{}` has no `{key}`", kind.name());
        return Err(document.error(&Place::root().key(key), cause, "remove it, or change `kind`"));
    }
    let boards = document.root().get("boards").and_then(|boards| boards.as_sequence());
    if kind.0 != Kind::Emulated && boards.is_none_or(Vec::is_empty) {
        let fix = "list them under `boards`; `eesmr rack discover` finds them";
        return Err(document.error(&Place::root().key("kind"), "the rack has no boards", fix));
    }
    Ok(())
}

fn check_range(
    document: &Document,
    place: &Place,
    key: &str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<(), Diagnostic> {
    if range.contains(&value) {
        return Ok(());
    }
    let cause = format!("`{key}` is {value}, which is out of range");
    let fix = format!("use {} to {}", range.start(), range.end());
    Err(document.error(&place.clone().key(key), cause, fix))
}

/// Refuses a value that an earlier entry of the list has too.
fn check_unique<T: PartialEq>(
    document: &Document,
    (list, key): (&str, &str),
    values: impl Iterator<Item = Option<T>>,
) -> Result<(), Diagnostic> {
    let values: Vec<Option<T>> = values.collect();
    let repeats =
        |&index: &usize| values[index].is_some() && values[..index].contains(&values[index]);
    (0..values.len()).find(repeats).map_or(Ok(()), |index| {
        let place = Place::root().key(list).index(index).key(key);
        let cause = format!("two {list} have this `{key}`");
        Err(document.error(&place, cause, "give each its own"))
    })
}

fn load_profile(path: &Path) -> Result<PowerProfile, Diagnostic> {
    let document = Document::load(path)?;
    document.check_format(FORMAT)?;
    let profile: PowerProfile = document.read()?;
    profile.validate().map_err(|error| {
        // The message opens with the dotted key, in backticks.
        let message = error.to_string();
        let keys = message.split('`').nth(1).unwrap_or("format").split('.');
        let (cause, fix) = message.split_once("; ").unwrap_or((&message, "correct this value"));
        document.error(&keys.fold(Place::root(), Place::key), cause, fix)
    })?;
    Ok(profile)
}

/// The JSON Schema of a rack file, for editors.
pub fn schema() -> serde_json::Value {
    let mut schema = schemars::schema_for!(File).to_value();
    schema["title"] = "eesmr rack".into();
    schema["patternProperties"] = serde_json::json!({ "^x-": {} });
    schema
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(from: &str, to: &str) -> Result<RackSpec, Diagnostic> {
        let text = RackSpec::DEFAULT_FILE.replace(from, to);
        RackSpec::from_document(&Document::parse("r.yaml".as_ref(), text)?)
    }

    #[test]
    fn the_fingerprint_follows_the_physics_and_not_the_spelling() {
        let fingerprint = |from, to| edited(from, to).unwrap().identity().fingerprint;
        let default = RackSpec::load(None).unwrap().identity().fingerprint;
        assert_eq!(fingerprint("10 kΩ", "10000"), default);
        assert_ne!(fingerprint("10 kΩ", "20 kΩ"), default);
    }

    const LAB: &str = include_str!("../../../../fixtures/racks/lab-15.yaml");

    fn lab(from: &str, to: &str) -> Result<RackSpec, Diagnostic> {
        RackSpec::from_document(&Document::parse("r.yaml".as_ref(), LAB.replacen(from, to, 1))?)
    }

    #[test]
    fn a_real_rack_has_room_for_its_boards_but_not_its_spares() {
        let rack = lab("", "").unwrap();
        let room = |nodes| {
            let text = format!("name: e\nnodes: {nodes}");
            let experiment = eesmr_experiment::Experiment::parse("e".as_ref(), text).unwrap();
            rack.check_room(&experiment.trials).is_ok()
        };
        assert_eq!((room(15), room(16), rack.source()), (true, false, Source::Hardware));
        assert_eq!(
            rack.listed_boards[3].wiring,
            Some(Wiring { meter: 1, marker: 3, rails: vec![4, 5] })
        );
    }

    #[test]
    fn wiring_that_cannot_be_is_refused() {
        for (from, to, cause) in [
            ("name: a2", "name: a1", "two boards have this `name`"),
            ("0000A02", "0000a01", "two boards have this `probe`"),
            ("meter: left", "meter: lift", "no meter is called `lift`"),
            ("meter: left, ", "", "`meter` and `channels` go together"),
            ("marker: 3", "marker: 1", "channel 1 of meter left is taken by board a1"),
            ("  radio: *ina169", "", "`rails` has no `radio`"),
            (":10431", ":10430", "two meters share one Logic 2"),
            ("127.0.0.1:10431", "http://127.0.0.1:10431/", "is not HOST:PORT"),
            ("driver: logic2", "driver: sigrok", "streams all its channels"),
            ("kind: hardware", "kind: emulated", "has no `boards`"),
        ] {
            let error = lab(from, to).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn an_impossible_value_is_refused_at_its_line() {
        let error = edited("shunt: 10 Ω", "shunt: 0").unwrap_err().to_string();
        assert!(
            error.contains("|     shunt: 0") && error.contains("fix: use 0.0001 to"),
            "{error}"
        );
    }
}
