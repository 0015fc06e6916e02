//! A run in brief, for lists and audits.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::header::{local, short_id};
use super::{
    Coverage, Golden, Measurement, Phase, Problem, RangeFacts, RangeView, Record, Verdict, Void,
};
use crate::messages::Message;
use crate::metrology::{Range, median};
use crate::modules::{Channel, LineSettings};

/// The main facts of one run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub id: Uuid,
    pub serial: String,
    pub model: String,
    pub verdict: Verdict,
    pub cause: Option<String>,
    pub reason: Option<String>,
    /// The reason as a code with values. Earlier releases stored none.
    #[serde(default)]
    pub coded_reason: Option<Message>,
    pub started: Timestamp,
    pub utc_offset: i32,
    pub seconds: f64,
    pub procedure: String,
    pub lot: Option<String>,
    pub operator: Option<String>,
    pub release: Option<String>,
    pub bench: String,
    pub site: usize,
    pub simulated: bool,
    pub meter_model: Option<String>,
    pub meter_serial: Option<String>,
    /// The run's first range. `tolerance` and `channels` are about that range too.
    pub range: Range,
    pub tolerance: f64,
    pub channels: Vec<ChannelSummary>,
    /// The run's folder, relative to the data folder.
    pub folder: String,
    /// The names of the steps that were skipped.
    #[serde(default)]
    pub skipped: Vec<String>,
    /// How much of the unit was judged.
    #[serde(default)]
    pub coverage: Coverage,
    /// The SHA-256 of the procedure's text, in hexadecimal.
    #[serde(default)]
    pub procedure_digest: String,
    #[serde(default)]
    pub procedure_revision: Option<String>,
    /// Set if the run no longer counts.
    #[serde(default)]
    pub void: Option<Void>,
    /// Set if the run checked the bench with a kept unit.
    #[serde(default)]
    pub golden: Option<Golden>,
    /// Each range of a run whose model is a family's id alone. Other runs have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<RangeSummary>,
    /// The family's id, if software selects the range.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub selectable_family: Option<String>,
    /// The values that the user gave for placeholders.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub values: BTreeMap<String, String>,
    /// Where the unit answers, if a `provision` step has stored its settings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub provisioned: Option<LineSettings>,
    /// Why the run's `after` hook has failed. The store adds it, until the hook has succeeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hook_failure: Option<Problem>,
}

/// The errors of each channel on one range.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RangeSummary {
    #[serde(flatten)]
    pub facts: RangeFacts,
    pub channels: Vec<ChannelSummary>,
}

/// One channel's errors before and after the trims.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChannelSummary {
    pub channel: Channel,
    pub as_found: Option<Errors>,
    /// The same as `as_found` if nothing was measured later and nothing trimmed.
    pub as_left: Option<Errors>,
    /// A trim on any range has changed the channel, or may have.
    pub trimmed: bool,
    /// The channel gave no signal at all.
    #[serde(default)]
    pub no_signal: bool,
}

/// A channel's main errors, in the range's unit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Errors {
    pub at_zero: Option<f64>,
    pub at_full_scale: Option<f64>,
    /// The largest error, with its sign.
    pub worst: f64,
}

impl Errors {
    fn of(rows: &[&Measurement], facts: &RangeFacts) -> Option<Self> {
        let range = facts.range;
        // Only the first step counts, because later ones may be at another supply voltage.
        let near = |value: f64, margin: f64| {
            let there = || {
                rows.iter()
                    .filter(move |row| (row.nominal - value).abs() < margin)
            };
            let step = &there().next()?.step;
            median(there().filter(|row| row.step == *step).map(|row| row.error))
        };
        let at = |value: f64| {
            near(value, 0.005 * range.span()).or_else(|| near(value, facts.end_margin()))
        };
        let worst = rows
            .iter()
            .map(|row| row.error)
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
        Some(Self {
            at_zero: at(range.zero_point()),
            at_full_scale: at(range.high),
            worst,
        })
    }
}

impl RangeSummary {
    fn of(view: &RangeView) -> Self {
        let record = view.record;
        let channel = |&channel: &Channel| {
            let errors = |phase: Phase| {
                let rows: Vec<&Measurement> = view
                    .rows(phase)
                    .filter(|row| row.channel == channel && row.is_at_reference_conditions())
                    .collect();
                Errors::of(&rows, &view.facts)
            };
            let as_found = errors(Phase::AsFound);
            let trimmed = record.trims.iter().any(|trim| trim.serves(channel));
            ChannelSummary {
                channel,
                as_found,
                as_left: errors(Phase::AsLeft).or(as_found.filter(|_| !trimmed)),
                trimmed,
                no_signal: record.no_signal.contains(&channel),
            }
        };
        Self {
            facts: view.facts.clone(),
            channels: record.header.unit.channels.iter().map(channel).collect(),
        }
    }
}

impl Summary {
    /// Summarises a record.
    pub fn of(record: &Record) -> Self {
        let header = &record.header;
        let ranges: Vec<RangeSummary> = RangeView::all(record)
            .iter()
            .map(RangeSummary::of)
            .collect();
        Self {
            id: header.id,
            serial: header.serial.clone(),
            model: header.model.clone(),
            verdict: record.verdict,
            cause: record.judge().1.map(|finding| finding.cause),
            reason: record.reason.clone(),
            coded_reason: record.coded_reason.clone(),
            started: header.started,
            utc_offset: header.utc_offset,
            seconds: record.seconds(),
            procedure: header.procedure.name.clone(),
            lot: header.lot.clone(),
            operator: header.operator.clone(),
            release: header.release.clone(),
            bench: header.bench.clone(),
            site: header.site,
            simulated: header.simulated,
            meter_model: header.meter().map(|meter| meter.identity.model.clone()),
            meter_serial: header.meter_serial().map(str::to_owned),
            range: header.unit.range,
            tolerance: header.unit.tolerance,
            channels: ranges
                .first()
                .map_or_else(Vec::new, |first| first.channels.clone()),
            folder: header.folder(),
            skipped: record
                .skipped_steps()
                .map(|(name, _)| name.to_owned())
                .collect(),
            coverage: record.coverage(),
            procedure_digest: record.procedure_digest.clone(),
            procedure_revision: header.procedure.revision.clone(),
            void: record.void.clone(),
            golden: header.golden,
            ranges: if header.is_every_range() {
                ranges
            } else {
                Vec::new()
            },
            selectable_family: header.unit.selectable_family.clone(),
            values: header.values.clone(),
            provisioned: record.settings_provisioned.map(|settings| settings.reach),
            hook_failure: None,
        }
    }

    /// Makes the folder absolute, so that a script can open it from anywhere.
    pub(crate) fn with_absolute_folder(self, data: &Path) -> Self {
        let folder = data.join(&self.folder);
        let folder = std::path::absolute(&folder).unwrap_or(folder);
        Self {
            folder: folder.display().to_string(),
            ..self
        }
    }

    /// Returns the run once for each of its ranges, as a run of the model that has that range.
    ///
    /// Figures across runs use these, so that they never mix ranges.
    pub(crate) fn by_range(&self) -> Vec<Self> {
        if self.ranges.is_empty() {
            return vec![self.clone()];
        }
        let whole = Self {
            ranges: Vec::new(),
            ..self.clone()
        };
        let part = |each: &RangeSummary| Self {
            model: format!("{}-{}", self.model, each.facts.code),
            range: each.facts.range,
            tolerance: each.facts.tolerance,
            channels: each.channels.clone(),
            ..whole.clone()
        };
        self.ranges.iter().map(part).collect()
    }

    /// Returns the code of the run's first range.
    pub(crate) fn range_code(&self) -> &str {
        let after_family = |id: &String| self.model.strip_prefix(id)?.strip_prefix('-');
        self.ranges
            .first()
            .map(|first| first.facts.code.as_str())
            .or(self.selectable_family.as_ref().and_then(after_family))
            .or(self.model.rsplit('-').next())
            .unwrap_or_default()
    }

    /// Returns whether the run belongs in figures across units: it is neither void nor golden.
    pub fn counts(&self) -> bool {
        self.void.is_none() && self.golden.is_none()
    }

    /// Returns the last eight characters of the id.
    pub fn short_id(&self) -> String {
        short_id(self.id)
    }

    /// Returns the start of the run, as the station's clock showed it.
    pub fn started_text(&self) -> String {
        local(self.started, self.utc_offset)
            .strftime("%Y-%m-%d %H:%M:%S")
            .to_string()
    }
}
