//! The contents of a source's data file: its ranges, their steps, and its commands.

use include_dir::{Dir, include_dir};
use schemars::JsonSchema;
use serde::Deserialize;

use super::device_file::{DeviceModel, Dialect, Nameplate, Template, check_templates};
use crate::input::{At, Document, FileError, Label};
use crate::metrology::Dimension;

/// A model of voltage and current source, as its data file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceModel {
    /// A short name, such as `k2400`.
    pub id: Label,
    /// The maker and model, as messages show them.
    pub name: Label,
    /// The second field of its reply to `*IDN?`. Separate several with `|`.
    pub identity: Label,
    /// What in this file has not been checked against the maker's own documents.
    pub unconfirmed: Option<String>,
    /// How far its ranges go, as a multiple of their nominal value.
    pub reaches: At<f64>,
    /// Its voltage ranges.
    #[serde(default)]
    pub volts: Vec<At<SourceRange>>,
    /// Its current ranges.
    #[serde(default)]
    pub amperes: Vec<At<SourceRange>>,
    #[serde(default)]
    pub dialect: Dialect,
    pub commands: SourceCommands,
}

/// One range of a source, in volts or amperes.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceRange {
    /// The nominal full scale.
    pub range: f64,
    /// The smallest change of its level.
    pub step: f64,
}

/// The commands that set a source up, set its level and switch it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceCommands {
    /// Undoes whatever the last user left.
    pub reset: Vec<Template>,
    /// Selects the rear terminals, after `reset`.
    #[serde(default)]
    pub rear: Vec<Template>,
    /// Selects voltage on the fixed `{range}`, with the current `{limit}`.
    #[serde(default)]
    pub volts: Vec<Template>,
    /// Selects current on the fixed `{range}`, with the voltage `{limit}`.
    #[serde(default)]
    pub amperes: Vec<Template>,
    /// Sets the `{level}`. `{function}` stands for `VOLT` or `CURR`.
    pub level: Template,
    pub on: Template,
    pub off: Template,
    /// A query whose reply is `1` or `ON` while the output is on, and else `0` or `OFF`.
    pub is_on: Template,
    /// Measures the voltage while it gives a current. The last one is the query.
    #[serde(default)]
    pub sense_volts: Vec<Template>,
    /// Measures the current while it gives a voltage. The last one is the query.
    #[serde(default)]
    pub sense_amperes: Vec<Template>,
}

impl SourceModel {
    /// Returns the lowest range that can give `level` volts or amperes.
    pub fn range_for(&self, dimension: Dimension, level: f64) -> Option<SourceRange> {
        let ranges = if dimension == Dimension::Current {
            &self.amperes
        } else {
            &self.volts
        };
        let fitting = ranges
            .iter()
            .filter(|range| level.abs() <= range.range * *self.reaches);
        fitting
            .map(|range| range.value)
            .min_by(|a, b| a.range.total_cmp(&b.range))
    }

    /// Returns whether the file lists its ranges.
    pub fn has_ranges(&self) -> bool {
        !self.volts.is_empty() || !self.amperes.is_empty()
    }

    /// Returns this file as it may serve for another source that takes the same commands.
    pub fn for_a_lookalike(self) -> Self {
        Self {
            volts: Vec::new(),
            amperes: Vec::new(),
            ..self
        }
    }
}

impl DeviceModel for SourceModel {
    const BUILT_IN: &'static Dir<'static> = &include_dir!("$CARGO_MANIFEST_DIR/fixtures/sources");

    fn parse(document: &Document) -> Result<Self, FileError> {
        let model: Self = document.parse()?;
        model.dialect.validate(document)?;
        if !(1.0..=2.0).contains(&*model.reaches) {
            return Err(document.error(
                &model.reaches.place,
                "`reaches` must be from 1 to 2",
                "give the highest level as a multiple of the range, like 1.05",
            ));
        }
        let mut ranges = model.volts.iter().chain(&model.amperes);
        if let Some(range) = ranges.find(|range| !(range.step > 0.0 && range.step < range.range)) {
            return Err(document.error(
                &range.place,
                "a step must be above zero and smaller than its range",
                "give both in volts or amperes",
            ));
        }
        let commands = &model.commands;
        if !model.has_ranges()
            || model.volts.is_empty() != commands.volts.is_empty()
            || model.amperes.is_empty() != commands.amperes.is_empty()
        {
            let remedy = "give `volts`, `amperes` or both, each as ranges and under [commands]";
            return Err(FileError::about(
                &document.name,
                "ranges or their commands are missing",
                remedy,
            ));
        }
        check_templates(
            document,
            commands.volts.iter().chain(&commands.amperes),
            &["range", "limit"],
            &[],
        )?;
        check_templates(
            document,
            [&commands.level],
            &["function", "level"],
            &["level"],
        )?;
        let plain = commands.reset.iter().chain(&commands.rear).chain([
            &commands.on,
            &commands.off,
            &commands.is_on,
        ]);
        let sensing = commands.sense_volts.iter().chain(&commands.sense_amperes);
        check_templates(document, plain.chain(sensing), &[], &[])?;
        Ok(model)
    }

    fn nameplate(&self) -> Nameplate<'_> {
        Nameplate {
            id: &self.id,
            name: &self.name,
            identity: &self.identity,
            unconfirmed: self.unconfirmed.as_deref(),
        }
    }
}
