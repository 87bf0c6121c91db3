//! The current sensors.

use eesmr_yaml::{Ohms, Ratio, Volts};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
