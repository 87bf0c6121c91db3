use std::path::PathBuf;

use eesmr_capture::{Decimal, Hints, ScaledUnit, Unit, parse_rate_hz};

const EXAMPLES: &str = "\
Examples:
  eesmr measure capture.sr                          list the channels
  eesmr measure ppk.csv --supply 3.3 --marker D0    energy in total, and while D0 is high
  eesmr measure scope.csv --current CH1 --gain 47 --supply 3.3
  eesmr measure export/ --gain 100 --supply 3.3 --marker digital_1 --elf app.elf --log serial.bin";

const AMBIGUITIES: &str = "What the files leave open";
const UNCERTAINTY: &str = "Uncertainty, as half-widths of 95% intervals";

/// Energy from captures made with other tools
#[derive(Debug, Clone, Default, clap::Args)]
#[command(after_help = EXAMPLES)]
#[non_exhaustive]
pub struct Args {
    /// The files or folders of one capture
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// The channel that carries the current, if there is a choice
    #[arg(long, value_name = "NAME")]
    pub current: Option<String>,
    /// For a current recorded in volts: the sensor's volts per ampere, or the shunt's ohms
    #[arg(long, value_name = "V_PER_A", value_parser = gain)]
    pub gain: Option<f64>,
    /// What the current sensor reads with no current
    #[arg(long, value_name = "VOLTS", value_parser = finite, requires = "gain", allow_hyphen_values = true)]
    pub offset: Option<f64>,
    /// The supply voltage
    #[arg(long, value_name = "VOLTS", value_parser = volts)]
    pub supply: Option<f64>,
    /// The channel that carries the supply voltage
    #[arg(long, value_name = "NAME", conflicts_with_all = ["supply", "offset"])]
    pub voltage: Option<String>,
    /// The channel whose high periods are measured, or that marks the spans in the log
    #[arg(long, value_name = "NAME")]
    pub marker: Option<String>,
    /// The firmware that wrote the log
    #[arg(long, value_name = "ELF", requires = "log")]
    pub elf: Option<PathBuf>,
    /// The raw bytes of the firmware's defmt log
    #[arg(long, value_name = "FILE", requires = "elf")]
    pub log: Option<PathBuf>,
    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,

    /// The unit of the channels that have none, or of the one named, as in mA or CH2=mV
    #[arg(long, value_name = "[NAME=]UNIT", value_parser = named_unit, help_heading = AMBIGUITIES)]
    pub unit: Vec<(Option<String>, ScaledUnit)>,
    /// The sample rate of a file with no times, as in 10000 or 10kHz
    #[arg(long, value_name = "HZ", value_parser = rate_hz, help_heading = AMBIGUITIES)]
    pub rate: Option<f64>,
    /// The column that holds the time
    #[arg(long, value_name = "NAME", help_heading = AMBIGUITIES)]
    pub time: Option<String>,
    /// The unit of the time column: s, ms, us or ns
    #[arg(long, value_name = "UNIT", value_parser = time_unit_s, help_heading = AMBIGUITIES)]
    pub time_unit: Option<f64>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", value_parser = decimal, help_heading = AMBIGUITIES)]
    pub decimal: Option<Decimal>,
    /// The longest step between rows that is not a gap [default: judged from the rows]
    #[arg(long, value_name = "SECONDS", value_parser = positive, help_heading = AMBIGUITIES)]
    pub max_step: Option<f64>,
    /// The reading, in volts or amperes, at which the current channel clips
    #[arg(long, value_name = "LEVEL", value_parser = positive, help_heading = AMBIGUITIES)]
    pub clip: Option<f64>,
    /// The level above which an analog marker is high [default: the middle of its range]
    #[arg(long, value_name = "VOLTS", value_parser = finite, allow_hyphen_values = true, help_heading = AMBIGUITIES)]
    pub threshold: Option<f64>,

    /// Of the current's scale, shunt included [default: an uncalibrated INA169's with --gain, else 0]
    #[arg(long, value_name = "PERCENT", value_parser = not_negative, help_heading = UNCERTAINTY)]
    pub gain_error: Option<f64>,
    /// Of the current channel's zero, in its unit [default: 0.01 with --gain, else 0]
    #[arg(long, value_name = "LEVEL", value_parser = not_negative, help_heading = UNCERTAINTY)]
    pub offset_error: Option<f64>,
    /// Of the supply voltage [default: 1]
    #[arg(long, value_name = "PERCENT", value_parser = not_negative, help_heading = UNCERTAINTY)]
    pub supply_error: Option<f64>,
}

impl Args {
    pub(crate) fn hints(&self) -> Hints {
        Hints {
            rate_hz: self.rate,
            time_column: self.time.clone(),
            time_unit_s: self.time_unit,
            units: self.unit.clone(),
            decimal: self.decimal,
            max_step_s: self.max_step,
        }
    }

    /// Whether a listing with no energy would leave the user's question unanswered.
    pub(crate) fn asks_for_energy(&self) -> bool {
        self.supply.is_some() || self.voltage.is_some() || self.elf.is_some()
    }
}

fn finite(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.abs() < 1e15);
    value.ok_or_else(|| "expected a number such as 3.3".into())
}

fn positive(text: &str) -> Result<f64, String> {
    Some(finite(text)?).filter(|&value| value >= 1e-15).ok_or_else(|| "must be above zero".into())
}

fn not_negative(text: &str) -> Result<f64, String> {
    Some(finite(text)?).filter(|&value| value >= 0.0).ok_or_else(|| "must not be negative".into())
}

fn volts(text: &str) -> Result<f64, String> {
    positive(text.strip_suffix(['V', 'v']).unwrap_or(text))
}

fn gain(text: &str) -> Result<f64, String> {
    let units = ["V/A", "Ω", "\u{2126}", "ohm", "ohms"];
    positive(units.iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(text))
}

fn rate_hz(text: &str) -> Result<f64, String> {
    parse_rate_hz(text).ok_or_else(|| "expected a rate such as 10000 or 10kHz".into())
}

fn named_unit(text: &str) -> Result<(Option<String>, ScaledUnit), String> {
    match text.rsplit_once('=') {
        Some((name, unit)) => Ok((Some(name.into()), unit.parse()?)),
        None => Ok((None, text.parse()?)),
    }
}

fn time_unit_s(text: &str) -> Result<f64, String> {
    let unit = text.parse::<ScaledUnit>().ok().filter(|unit| unit.base == Unit::Second);
    unit.map(|unit| unit.scale).ok_or_else(|| "expected s, ms, us or ns".into())
}

fn decimal(text: &str) -> Result<Decimal, String> {
    match text {
        "point" | "." => Ok(Decimal::Point),
        "comma" | "," => Ok(Decimal::Comma),
        _ => Err("expected point or comma".into()),
    }
}
