//! Kinds of value that several steps have as keys.

use std::str::FromStr;
use std::time::Duration;

use regex_lite::{Regex, RegexBuilder};

use crate::input::{BadValue, tidy};
use crate::metrology::{Celsius, Volts};

/// A supply voltage, as a number or by name.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SupplyLevel {
    /// The site's `supply_volts`.
    Usual,
    /// The lowest that the model takes.
    Lowest,
    /// The highest that the model takes and the supply gives.
    Highest,
    Volts(f64),
}

impl FromStr for SupplyLevel {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match tidy(text).to_lowercase().as_str() {
            "usual" => Ok(Self::Usual),
            "lowest" => Ok(Self::Lowest),
            "highest" => Ok(Self::Highest),
            word if word.starts_with(char::is_alphabetic) => Err(BadValue::new(
                text,
                "is not a supply voltage",
                "give volts, or lowest, highest or usual",
            )),
            _ => text.parse().map(|volts: Volts| Self::Volts(volts.0)),
        }
    }
}

crate::text_value!(SupplyLevel, {"type": ["number", "string"]});

/// A temperature of the chamber, as a number or by name.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Temperature {
    /// The low end of the family's operating range.
    Lowest,
    /// The high end of the family's operating range.
    Highest,
    Celsius(f64),
}

impl FromStr for Temperature {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match tidy(text).to_lowercase().as_str() {
            "lowest" => Ok(Self::Lowest),
            "highest" => Ok(Self::Highest),
            word if word.starts_with(char::is_alphabetic) => Err(BadValue::new(
                text,
                "is not a temperature",
                "give one like \"70 °C\", or lowest or highest",
            )),
            _ => text.parse().map(|Celsius(celsius)| Self::Celsius(celsius)),
        }
    }
}

crate::text_value!(Temperature, {"type": ["number", "string"]});

/// The temperature that a step waits for, and for how long.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Soak {
    pub celsius: f64,
    /// How long the unit has to be at that temperature before it is measured.
    pub time: Duration,
    pub arrive_within: Duration,
    /// The chamber's likely pace, for estimates.
    pub seconds_per_kelvin: f64,
}

impl Soak {
    /// The default of `arrive_within`. A slow chamber needs two hours from -45 to 80 °C.
    pub const USUAL_ARRIVAL: Duration = Duration::from_secs(3 * 3600);

    /// Estimates the seconds from a chamber at `celsius` until the end of the soak.
    pub fn seconds_from(&self, celsius: f64) -> f64 {
        (self.celsius - celsius).abs() * self.seconds_per_kelvin + self.time.as_secs_f64()
    }
}

/// A regular expression for the whole of a text.
#[derive(Debug, Clone)]
pub struct Pattern {
    /// The expression as the user wrote it.
    pub text: String,
    whole: Regex,
}

impl Pattern {
    /// Returns whether the whole of `text` matches.
    pub fn matches(&self, text: &str) -> bool {
        self.whole.is_match(text)
    }
}

impl FromStr for Pattern {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let build = |pattern: &str| RegexBuilder::new(pattern).size_limit(1 << 18).build();
        let whole = build(text).and_then(|_| build(&format!("^(?:{text})$")));
        let whole = whole.map_err(|error| {
            BadValue::new(text, "is not a regular expression", error.to_string())
        })?;
        Ok(Self {
            text: text.to_owned(),
            whole,
        })
    }
}

crate::text_value!(Pattern);
