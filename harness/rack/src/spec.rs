//! The rack file.

use std::path::{Path, PathBuf};

use eesmr_emulator::PowerProfile;
use eesmr_results::{RackIdentity, Source};
use eesmr_yaml::{Diagnostic, Document, Hertz, Ohms, Place, Ratio, Volts, named};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const FORMAT: u32 = 1;
const DEFAULT_PROFILE: &str = "nucleo-f401re";

/// A valid rack file.
#[derive(Debug, Clone)]
pub struct RackSpec {
    pub name: String,
    pub kind: Kind,
    pub sample_rate_hz: f64,
    /// The sensors of a metered board.
    pub rails: Vec<(Rail, RailSpec)>,
    pub emulation: Emulation,
    pub profile: PowerProfile,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Emulated,
}

named!(KindName(Kind), "kind of rack", [("emulated", Kind::Emulated)]);

/// A supply that a sensor can sit in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rail {
    Mcu,
    Radio,
}

impl Rail {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mcu => "mcu",
            Self::Radio => "radio",
        }
    }
}

/// One board of a rack.
#[derive(Debug, Clone, PartialEq)]
pub struct Board {
    pub name: String,
    /// Empty for an unmetered board.
    pub rails: Vec<(Rail, RailSpec)>,
}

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

/// An INA169 and the supply that it sits in.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RailSpec {
    pub shunt: Ohms,
    /// The resistor on the amplifier's output.
    pub load: Ohms,
    /// At the board.
    pub supply: Volts,
    #[serde(default = "one_percent")]
    pub shunt_tolerance: Ratio,
    /// Of the amplifier and its load.
    #[serde(default = "one_percent")]
    pub gain_tolerance: Ratio,
    #[serde(default = "one_percent")]
    pub supply_tolerance: Ratio,
    /// The most that the amplifier's input is off.
    #[serde(default = "typical_offset")]
    pub offset_tolerance: Volts,
    /// The most that the amplifier can put out. Default 1 V below the supply.
    pub ceiling: Option<Volts>,
}

fn one_percent() -> Ratio {
    Ratio(0.01)
}

fn typical_offset() -> Volts {
    Volts(0.2e-3)
}

impl RailSpec {
    /// Output volts for each volt across the shunt: the INA169 drives 1 mA for each.
    pub fn voltage_gain(&self) -> f64 {
        self.load.0 / 1000.0
    }

    pub fn volts_per_amp(&self) -> f64 {
        self.shunt.0 * self.voltage_gain()
    }

    pub fn ceiling_v(&self) -> f64 {
        self.ceiling.map_or(self.supply.0 - 1.0, |ceiling| ceiling.0)
    }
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
}

impl Default for Emulation {
    fn default() -> Self {
        Self {
            profile: None,
            drift: Ratio(1e-4),
            noise: Volts(5e-3),
            air_loss: None,
            metered: None,
        }
    }
}

impl RackSpec {
    /// The text of the default rack's file.
    pub const DEFAULT_FILE: &str = include_str!("../../../fixtures/racks/emulated.yaml");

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
        let spec = Self {
            name: file.name,
            kind: file.kind.0,
            sample_rate_hz: file.sample_rate.map_or(20e3, |rate| rate.0),
            rails: rails.into_iter().filter_map(|(rail, spec)| Some((rail, spec?))).collect(),
            profile: match &file.emulation.profile {
                Some(path) => load_profile(&document.resolve(path))?,
                None => PowerProfile::default(),
            },
            emulation: file.emulation,
        };
        spec.check_ranges(document)?;
        Ok(spec)
    }

    pub fn source(&self) -> Source {
        Source::Emulated
    }

    /// The boards that a trial of this size can use.
    pub fn boards(&self, nodes: usize) -> Vec<Board> {
        let board = |index: usize| {
            let metered = self.emulation.metered.is_none_or(|metered| index < metered);
            let rails = if metered { self.rails.clone() } else { Vec::new() };
            Board { name: format!("emulated-{index}"), rails }
        };
        (0..nodes).map(board).collect()
    }

    /// Covers what can move a figure, and so not comments, spelling or where the file lies.
    pub fn identity(&self) -> RackIdentity {
        let rails: Vec<_> = self.rails.iter().map(|(rail, spec)| (rail.name(), spec)).collect();
        let kind = KindName(self.kind);
        let physics =
            serde_json::json!([kind, self.sample_rate_hz, rails, self.emulation, self.profile]);
        let profile = self.emulation.profile.as_deref().and_then(Path::file_stem);
        RackIdentity {
            name: self.name.clone(),
            fingerprint: hex::encode(&Sha256::digest(physics.to_string())[..8]),
            profile: Some(
                profile.map_or(DEFAULT_PROFILE.into(), |stem| stem.to_string_lossy().into()),
            ),
        }
    }

    fn check_ranges(&self, document: &Document) -> Result<(), Diagnostic> {
        let check = |place: &Place, key: &str, value: f64, least: f64, most: f64| {
            if (least..=most).contains(&value) {
                return Ok(());
            }
            let cause = format!("`{key}` is {value}, which is out of range");
            Err(document.error(&place.clone().key(key), cause, format!("use {least} to {most}")))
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

    #[test]
    fn an_impossible_value_is_refused_at_its_line() {
        let error = edited("shunt: 10 Ω", "shunt: 0").unwrap_err().to_string();
        assert!(
            error.contains("|     shunt: 0") && error.contains("fix: use 0.0001 to"),
            "{error}"
        );
    }
}
