//! What is known of a run before it starts.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::claim::Claim;
use crate::input::Day;
use crate::instruments::Identity;
use crate::messages::Message;
use crate::metrology::drift::allowance;
use crate::metrology::{Range, Rule, Shunt};
use crate::modules::{Channel, Kind};

/// What a run was asked to do: the unit, the procedure, the bench and the people.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Header {
    pub format_version: u32,
    pub id: Uuid,
    pub serial: String,
    pub model: String,
    pub lot: Option<String>,
    pub operator: Option<String>,
    /// The firmware release under test, as the user named it.
    pub release: Option<String>,
    /// The values that the user gave for placeholders, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub values: BTreeMap<String, String>,
    /// No real unit was measured.
    pub simulated: bool,
    #[schemars(with = "String")]
    pub started: Timestamp,
    /// The offset of the station's clock from UTC, in seconds.
    pub utc_offset: i32,
    pub program_version: String,
    pub bench: String,
    /// Counted from 1, in the bench file's order.
    pub site: usize,
    pub port: String,
    pub unit: UnitFacts,
    pub procedure: ProcedureFacts,
    pub equipment: Vec<Equipment>,
    pub shunts: Vec<ShuntFacts>,
    pub circumstances: Circumstances,
    pub bench_text: String,
    /// Set if the run checks the bench with a kept unit. Such a run counts in no yield and no lot.
    #[serde(default)]
    pub golden: Option<Golden>,
}

/// What a run with a golden unit is compared with.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Golden {
    /// The id of the baseline run. It is `None` if this run sets the baseline.
    pub baseline: Option<Uuid>,
}

/// The unit's model, as the record states it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct UnitFacts {
    pub family: String,
    pub kind: Kind,
    pub range: Range,
    /// The family's accuracy on this range.
    pub tolerance: f64,
    /// The channels that the run covers.
    pub channels: Vec<Channel>,
    /// How many channels the unit has, going by its family and the site's wiring. Earlier releases
    /// did not store this.
    #[serde(default)]
    pub channel_count: Option<u8>,
    /// The ranges that the run tests, in its order. `range` and `tolerance` are those of the first.
    /// Earlier releases stored none.
    #[serde(default)]
    pub ranges: Vec<RangeFacts>,
    /// The family's id, if software selects the range. Its models are then all one product.
    #[serde(default)]
    pub selectable_family: Option<String>,
    /// The family's greatest drift, in ppm of full scale for each kelvin, if the run has a step at
    /// a temperature.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub most_drift_ppm: Option<f64>,
    /// The lines of its data sheet, if the procedure's report is to show them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub data_sheet: Vec<Claim>,
}

impl UnitFacts {
    /// Returns whether the run tests more than one range.
    pub(crate) fn has_several_ranges(&self) -> bool {
        self.ranges.len() > 1
    }

    /// Returns the place in the run's order of the range with this code.
    ///
    /// No code, or that of an untested range, stands for the first range.
    pub(crate) fn place_of(&self, code: Option<&str>) -> usize {
        self.ranges
            .iter()
            .position(|range| Some(range.code.as_str()) == code)
            .unwrap_or(0)
    }

    /// Returns the range with this code if the run has several, so that a text must name it.
    pub(crate) fn among_several(&self, code: Option<&str>) -> Option<&RangeFacts> {
        self.ranges
            .get(self.place_of(code))
            .filter(|_| self.has_several_ranges())
    }

    /// Returns the range of a row, sweep or trim that is marked with this code.
    pub(crate) fn range_of(&self, code: Option<&str>) -> Range {
        self.among_several(code)
            .map_or(self.range, |facts| facts.range)
    }

    /// Returns the family's accuracy on the range with this code.
    pub(crate) fn tolerance_of(&self, code: Option<&str>) -> f64 {
        self.among_several(code)
            .map_or(self.tolerance, |facts| facts.tolerance)
    }

    /// Returns the data sheet's tolerance on the range with this code, in a chamber set to `celsius`.
    pub(crate) fn tolerance_at(&self, code: Option<&str>, celsius: Option<f64>) -> f64 {
        let drift = self.most_drift_ppm.zip(celsius);
        let added = drift.map(|(ppm, celsius)| allowance(ppm, celsius, self.range_of(code).high));
        self.tolerance_of(code) + added.unwrap_or_default()
    }
}

/// One range that a run tests.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RangeFacts {
    /// The range's code, as in a model's id.
    pub code: String,
    pub range: Range,
    /// The family's accuracy on this range.
    pub tolerance: f64,
}

impl RangeFacts {
    /// Returns how far inside an end of the range an input may have been tested in its place.
    ///
    /// A code cannot show a value past full scale, so the point keeps clear of it by the tolerance
    /// and 0.5 % of full scale. Another 0.1 % allows for the source's error.
    pub(super) fn end_margin(&self) -> f64 {
        (self.tolerance + 0.006 * self.range.high).min(self.range.span() / 4.0)
    }
}

impl fmt::Display for RangeFacts {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ({})", self.range, self.code)
    }
}

/// The procedure and its plan, as the record states them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ProcedureFacts {
    pub name: String,
    pub description: Option<String>,
    /// The `revision` that the procedure file states.
    #[serde(default)]
    pub revision: Option<String>,
    pub decision: Rule,
    pub plan: Vec<StepFacts>,
    pub text: String,
}

crate::keywords! {
    /// Whether a step measures before or after the procedure's trims.
    Phase, "a phase" { AsFound = "as-found", AsLeft = "as-left" }
}

/// One planned step, as the record states it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StepFacts {
    pub name: String,
    pub action: String,
    pub phase: Phase,
    /// What it is to do, in words.
    pub summary: String,
    /// The summary as a code with values. Earlier releases stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coded_summary: Option<Message>,
    /// An estimate of its time.
    pub seconds: f64,
    /// How much of that is spent waiting for the chamber.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chamber_seconds: Option<f64>,
    /// How many rows it is to measure.
    pub points: usize,
}

crate::keywords! {
    /// What an instrument does on the bench.
    Role, "an instrument" {
        Meter = "meter",
        Switch = "switch",
        Source = "source",
        Supply = "supply",
        Chamber = "chamber",
    }
}

/// One instrument that took part in a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Equipment {
    pub role: Role,
    #[serde(flatten)]
    pub identity: Identity,
    pub resource: String,
    pub calibration_due: Option<Day>,
    /// The number of its own calibration certificate.
    pub certificate: Option<String>,
}

/// The shunt through which one channel's current was read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ShuntFacts {
    pub channel: Channel,
    #[serde(flatten)]
    pub shunt: Shunt,
    pub serial: Option<String>,
    pub calibration_due: Option<Day>,
}

crate::keywords! {
    /// The separators of a CSV file.
    #[derive(Default)]
    CsvStyle, "a CSV style" {
        /// Commas between fields, and decimal points.
        #[default]
        Comma = "comma",
        /// Semicolons between fields, and decimal commas.
        Semicolon = "semicolon",
    }
}

/// What a run's documents state besides its results, and how they are written.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Circumstances {
    pub laboratory: Laboratory,
    pub customer: Customer,
    pub celsius: Option<f64>,
    pub humidity_percent: Option<f64>,
    pub csv: CsvStyle,
    /// A font file for characters that the built-in font lacks.
    pub font: Option<String>,
}

/// The laboratory that issues the certificate.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Laboratory {
    pub name: Option<String>,
    pub address: Option<String>,
    /// Two letters of ISO 3166.
    pub country: Option<String>,
    /// Where the work is done, if not at the address.
    pub place: Option<String>,
    pub authorised_by: Option<String>,
}

/// The customer for whom the certificate is issued.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Customer {
    pub name: Option<String>,
    pub contact: Option<String>,
}

impl Header {
    /// Returns a moment as the station's clock showed it.
    pub fn local(&self, moment: Timestamp) -> jiff::ZonedDateTime {
        local(moment, self.utc_offset)
    }

    /// Returns the ranges that the run tests, in its order. There is at least one.
    pub(crate) fn ranges(&self) -> Vec<RangeFacts> {
        if !self.unit.ranges.is_empty() {
            return self.unit.ranges.clone();
        }
        vec![RangeFacts {
            code: self.range_code(None).to_owned(),
            range: self.unit.range,
            tolerance: self.unit.tolerance,
        }]
    }

    /// Returns a row's range code. For a row of an earlier release, that is the end of the model's id.
    pub(crate) fn range_code<'a>(&'a self, stored: Option<&'a str>) -> &'a str {
        stored
            .or(self.unit.ranges.first().map(|first| first.code.as_str()))
            .or(self.model.rsplit('-').next())
            .unwrap_or_default()
    }

    /// Returns whether the model is a family's id alone, which stands for each of its ranges.
    pub(crate) fn is_every_range(&self) -> bool {
        self.unit.selectable_family.as_ref() == Some(&self.model)
    }

    /// Returns whether one unit could have had both runs, going by their models.
    pub(crate) fn is_same_product(&self, other: &Self) -> bool {
        let family = &self.unit.selectable_family;
        self.model == other.model || family.is_some() && *family == other.unit.selectable_family
    }

    /// Returns the value that a placeholder with this name has in the run.
    pub(crate) fn value_of(&self, name: &str) -> Option<String> {
        match name {
            "serial" => Some(self.serial.clone()),
            "model" => Some(self.model.clone()),
            "lot" => self.lot.clone(),
            "operator" => self.operator.clone(),
            "release" => self.release.clone(),
            "site" => Some(self.site.to_string()),
            "port" => Some(self.port.clone()),
            _ => self.values.get(name).cloned(),
        }
    }

    /// Returns the meter, if the run reached it.
    pub fn meter(&self) -> Option<&Equipment> {
        self.equipment.iter().find(|each| each.role == Role::Meter)
    }

    /// Returns the meter's serial number, if it is known.
    pub fn meter_serial(&self) -> Option<&str> {
        self.meter()?.identity.known_serial()
    }

    /// Returns the run's folder, relative to the data folder.
    ///
    /// The serial number is there for people. The end of the id makes the name unique.
    pub fn folder(&self) -> String {
        let harmless = |c: char| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        };
        let serial: String = self.serial.chars().take(40).map(harmless).collect();
        format!(
            "runs/{}-{serial}-{}",
            self.local(self.started).strftime("%Y-%m-%d/%H%M%S"),
            short_id(self.id)
        )
    }

    /// Returns the run's folder under `data`, with the platform's own separators.
    pub fn folder_in(&self, data: &Path) -> PathBuf {
        self.folder()
            .split('/')
            .fold(data.to_owned(), |path, name| path.join(name))
    }
}

/// Returns a moment at a fixed offset from UTC.
pub(super) fn local(moment: Timestamp, utc_offset: i32) -> jiff::ZonedDateTime {
    jiff::ZonedDateTime::new(
        moment,
        TimeZone::fixed(Offset::from_seconds(utc_offset).unwrap_or(Offset::UTC)),
    )
}

/// Returns the end of an id. Its start is the time, so the end tells runs apart.
pub(crate) fn short_id(id: Uuid) -> String {
    format!("{:08x}", id.as_u128() as u32)
}
