//! Chooses the current, the supply and the marker, or says which flag would.

use eesmr_capture::{Capture, Kind, Marker, Progress, Rail, Summary, Unit, Wiring};
use eesmr_energy::{Calibration, Cut};

use crate::{Args, Error};

/// How far past its threshold an analog marker must swing, as a share of its range.
const HYSTERESIS: f64 = 0.1;

pub struct Plan {
    pub wiring: Wiring,
    /// How the one wired rail becomes energy, or what is missing for that.
    pub rail: Result<eesmr_energy::Rail, String>,
    /// The supply as the report names it.
    pub supply: Option<Supply>,
    /// What the rail's channel is read in if its file does not say.
    pub assumed_unit: Unit,
}

#[derive(Clone)]
pub enum Supply {
    Fixed(f64),
    Channel(usize),
    /// The channel is a power already.
    Included,
}

struct Chooser<'a> {
    capture: &'a Capture,
    args: &'a Args,
    warnings: &'a mut Vec<String>,
    /// Channels that flags have given another job.
    taken: Vec<usize>,
}

impl Plan {
    pub fn new(
        capture: &Capture,
        args: &Args,
        progress: Progress<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let find = |name: &Option<String>, kind| {
            name.as_ref().map(|name| capture.find(name, kind)).transpose()
        };
        let current = find(&args.current, Kind::Analog)?;
        let voltage = find(&args.voltage, Kind::Analog)?;
        let marker = find(&args.marker, Kind::Digital)?;
        let taken = [marker, voltage].into_iter().flatten().collect();
        let mut chooser = Chooser { capture, args, warnings, taken };
        let marker = match marker {
            Some(channel) => Some(chooser.marker(channel, progress)?),
            None => args.elf.as_ref().map(|_| chooser.only_marker()).transpose()?,
        };
        let wiring = Wiring { marker, rails: Vec::new() };
        let assumed_unit = if args.gain.is_some() { Unit::Volt } else { Unit::Ampere };
        let mut plan = Self { wiring, rail: Err(String::new()), supply: None, assumed_unit };
        plan.rail = chooser.sensed(current, voltage).map(|(channel, calibration, supply)| {
            let (voltage, supply_v) = match supply {
                Supply::Fixed(supply_v) => (None, supply_v),
                Supply::Channel(voltage) => (Some(voltage), 1.0),
                Supply::Included => (None, 1.0),
            };
            plan.wiring.rails.push(Rail { channel, clip: args.clip, voltage });
            plan.supply = Some(supply);
            let name = &capture.channels()[channel].name;
            let mut rail = eesmr_energy::Rail::new(name, Cut::Spans, calibration, supply_v);
            rail.supply_u95 = args.supply_error.map_or(rail.supply_u95, |percent| percent / 100.0);
            rail
        });
        Ok(plan)
    }
}

impl Chooser<'_> {
    fn free_analog(&self, unit: Option<Unit>) -> Vec<usize> {
        let channels = self.capture.channels().iter().enumerate();
        let fitting =
            channels.filter(|(_, channel)| channel.kind == Kind::Analog && channel.unit == unit);
        fitting.map(|(index, _)| index).filter(|index| !self.taken.contains(index)).collect()
    }

    fn sensed(
        &mut self,
        current: Option<usize>,
        voltage: Option<usize>,
    ) -> Result<(usize, Calibration, Supply), String> {
        let index = current.map_or_else(|| self.only_current(), Ok)?;
        self.taken.push(index);
        let (channel, name) = (&self.capture.channels()[index], self.capture.names([index]));
        let and_times =
            channel.untimed.as_ref().map(|why| format!("; and {why}")).unwrap_or_default();
        let mut calibration = match (channel.kind, channel.unit, self.args.gain) {
            (Kind::Digital, ..) => {
                return Err(format!(
                    "{name} holds only levels; if it is a current, pass --unit {name}=A"
                ));
            }
            (_, Some(Unit::Ampere | Unit::Watt), None) => Calibration::IDENTITY,
            (_, Some(Unit::Volt) | None, Some(gain)) => Calibration::nominal(gain),
            (_, None, None) if channel.unprefixed && current.is_some() => {
                self.warnings.push(format!(
                    "{name} is read in amperes, as Otii writes a current; --unit UNIT changes that"
                ));
                Calibration::IDENTITY
            }
            (_, None, None) => {
                return Err(format!(
                    "{name} has no unit; pass --unit A (or mA, uA), or --gain V_PER_A if it is in volts{and_times}"
                ));
            }
            (_, Some(Unit::Volt), None) => {
                return Err(format!(
                    "{name} is in volts; pass --gain V_PER_A, the sensor's gain or the shunt's ohms{and_times}"
                ));
            }
            (_, Some(Unit::Ampere | Unit::Watt), Some(_)) => {
                return Err(format!(
                    "{name} is not in volts, so --gain does not apply; leave it out, or pass --unit {name}=V"
                ));
            }
            (_, Some(unit), _) => {
                return Err(format!(
                    "{name} is in {}; pass --current NAME to name a current",
                    unit.symbol()
                ));
            }
        };
        calibration.offset_v = self.args.offset.unwrap_or_default();
        calibration.offset_u95_v = self.args.offset_error.unwrap_or(calibration.offset_u95_v);
        if let Some(percent) = self.args.gain_error {
            (calibration.shunt_u95, calibration.gain_u95) = (0.0, percent / 100.0);
        }
        if let Some(why) = &channel.untimed {
            return Err(why.clone());
        }
        Ok((index, calibration, self.supply(index, voltage)?))
    }

    /// With `--gain` the current is in volts, and without it in amperes, or else there is a power.
    fn only_current(&self) -> Result<usize, String> {
        let (volts, unknown) = (Some(Unit::Volt), None);
        let (amperes, watts) = (Some(Unit::Ampere), Some(Unit::Watt));
        let tiers: [&[_]; 3] = if self.args.gain.is_some() {
            [&[volts, unknown], &[amperes], &[watts]]
        } else {
            [&[amperes], &[watts], &[volts, unknown]]
        };
        let of_tier = |units: &[Option<Unit>]| {
            units.iter().flat_map(|&unit| self.free_analog(unit)).collect::<Vec<_>>()
        };
        match tiers.into_iter().map(of_tier).find(|found| !found.is_empty()).as_deref() {
            None => Err(
                "energy needs a current, and the capture has no analog channel that could be one"
                    .into(),
            ),
            Some(&[index]) => Ok(index),
            Some(several) => {
                let needs = match (self.capture.channels()[several[0]].unit, self.args.gain) {
                    (Some(Unit::Volt), None) => " and --gain V_PER_A",
                    (None, None) => " and --unit UNIT",
                    _ => "",
                };
                let names = self.capture.names(several.iter().copied());
                Err(format!("the current could be any of {names}; pass --current NAME{needs}"))
            }
        }
    }

    fn supply(&mut self, current: usize, voltage: Option<usize>) -> Result<Supply, String> {
        let (channels, name) = (self.capture.channels(), self.capture.names([current]));
        if channels[current].unit == Some(Unit::Watt) {
            if self.args.supply.is_some() || voltage.is_some() {
                self.warnings.push(format!("{name} is a power, so no supply voltage is used"));
            }
            return Ok(Supply::Included);
        }
        // Beside a current in volts, another voltage could be anything.
        let recorded =
            if self.args.gain.is_none() { self.free_analog(Some(Unit::Volt)) } else { Vec::new() };
        let names = self.capture.names(recorded.iter().copied());
        match (self.args.supply, voltage, &recorded[..]) {
            (Some(supply_v), _, [_]) => {
                self.warnings.push(format!("--supply is used in place of the recorded voltage {names}"));
                Ok(Supply::Fixed(supply_v))
            }
            (Some(supply_v), ..) => Ok(Supply::Fixed(supply_v)),
            (_, Some(index), _) => match (&channels[index], self.capture.names([index])) {
                (channel, _) if channel.unit == Some(Unit::Volt) => Ok(Supply::Channel(index)),
                (channel, _) if channel.unit.is_none() && channel.unprefixed => Ok(Supply::Channel(index)),
                (_, name) => Err(format!("{name} is not known to be in volts; pass --unit {name}=V (or mV)")),
            },
            (_, _, &[index]) => {
                self.warnings.push(format!("{names} is taken as the supply voltage; --supply VOLTS overrides it"));
                Ok(Supply::Channel(index))
            }
            (_, _, []) => Err("energy needs the supply voltage; pass --supply VOLTS, or --voltage NAME if it was recorded".into()),
            _ => Err(format!("the supply could be any of {names}; pass --voltage NAME or --supply VOLTS")),
        }
    }

    fn only_marker(&self) -> Result<Marker, Error> {
        let channels = self.capture.channels();
        let digital: Vec<_> =
            (0..channels.len()).filter(|&index| channels[index].kind == Kind::Digital).collect();
        match digital[..] {
            [index] => Ok(Marker::Digital(index)),
            _ => Err(Error::Unsettled(format!(
                "a log needs the channel of its marker pin; pass --marker with one of {}",
                self.capture.names(if digital.is_empty() {
                    (0..channels.len()).collect()
                } else {
                    digital
                })
            ))),
        }
    }

    /// An analog marker costs one more read, to learn its range.
    fn marker(&mut self, channel: usize, progress: Progress<'_>) -> Result<Marker, Error> {
        if self.capture.channels()[channel].kind == Kind::Digital {
            return Ok(Marker::Digital(channel));
        }
        let (min, max) = match &self.capture.summarize(progress)?[channel] {
            Summary::Analog(summary) => (summary.min, summary.max),
            Summary::Digital(_) => (0.0, 1.0),
        };
        let threshold = self.args.threshold.unwrap_or_else(|| {
            let (name, middle) = (self.capture.names([channel]), min.midpoint(max));
            self.warnings.push(format!(
                "{name} ranges from {min:.4} to {max:.4}, and counts as high above {middle:.4}; --threshold VOLTS changes that"
            ));
            middle
        });
        let room = (max - threshold).min(threshold - min).max(0.0);
        Ok(Marker::Analog { channel, threshold, hysteresis: 2.0 * HYSTERESIS * room })
    }
}
