//! The digital calibration certificate, schema 3.3.0.

use askama::Template;

use super::facts::{self, certifies};
use super::pdf::statements;
use super::{ReportError, adjustment};
use crate::input::printable;
use crate::metrology::rounding::{Precision, plain};
use crate::metrology::{Decision, Unit};
use crate::record::{Measurement, Phase, Record, Verdict};

/// The code for a country that is not stated. The schema requires one, and ISO 3166 reserves this
/// one for private use.
const NO_COUNTRY: &str = "XX";

/// The points of one channel in one format, as D-SI lists.
struct Series {
    name: String,
    nominal: String,
    measured: String,
    error: String,
    uncertainty: String,
    /// It is `None` where the certificate makes no statement of conformity.
    judged: Option<Conformity>,
    tolerance: String,
}

/// The acceptance limits and the decision of each point, as D-SI lists.
struct Conformity {
    lower: String,
    upper: String,
    decisions: String,
}

/// The results of one step on one range.
struct Results {
    name: String,
    /// The range's unit, as D-SI writes it.
    unit: &'static str,
    status: &'static str,
    series: Vec<Series>,
}

#[derive(Template)]
#[template(path = "dcc.xml")]
struct Dcc<'a> {
    record: &'a Record,
    country: &'a str,
    began: String,
    ended: String,
    statements: Vec<String>,
    conformity: Option<&'static str>,
    results: Vec<Results>,
}

impl Dcc<'_> {
    fn text(&self, text: &str) -> String {
        if text.trim().is_empty() {
            facts::NOT_STATED.to_owned()
        } else {
            printable(text.trim())
        }
    }

    fn stated(&self, text: Option<&impl ToString>) -> String {
        self.text(&facts::stated(text.map(ToString::to_string)))
    }

    fn description(&self) -> String {
        self.text(&facts::description(self.record))
    }
}

fn conformity(row: &Measurement) -> &'static str {
    match row.decision {
        Decision::Pass => "pass",
        Decision::Fail => "fail",
        Decision::Inconclusive if row.error.abs() <= row.tolerance => "conditionalPass",
        Decision::Inconclusive => "conditionalFail",
    }
}

fn series(rows: &[Measurement], record: &Record) -> Series {
    let list = |text: &dyn Fn(&Measurement, Precision) -> String| {
        rows.iter()
            .map(|row| text(row, Precision::of(row.uncertainty)))
            .collect::<Vec<String>>()
            .join(" ")
    };
    let limit = |row: &Measurement| {
        record
            .header
            .procedure
            .decision
            .acceptance_limit(row.tolerance, row.uncertainty)
    };
    let states_conformity = rows[0].judged
        && !record.header.simulated
        && record.void.is_none()
        && !record.has_wide_tolerance()
        && record.verdict.is_about_the_unit();
    Series {
        name: format!("Channel {}, {} format", rows[0].channel, rows[0].format),
        nominal: list(&|row, precision| precision.value(row.nominal)),
        measured: list(&|row, precision| precision.value(row.measured)),
        error: list(&|row, precision| precision.value(row.error)),
        uncertainty: list(&|_, precision| precision.uncertainty()),
        judged: states_conformity.then(|| Conformity {
            lower: list(&|row, precision| precision.value(-limit(row))),
            upper: list(&|row, precision| precision.value(limit(row))),
            decisions: list(&|row, _| conformity(row).to_owned()),
        }),
        tolerance: format!(
            "{} {}",
            plain(rows[0].tolerance),
            record.header.unit.range_of(rows[0].range.as_deref()).unit
        ),
    }
}

fn results(rows: &[Measurement], record: &Record) -> Results {
    let header = &record.header;
    let step = &rows[0].step;
    let code = rows[0].range.as_deref();
    let is_as_left = header
        .procedure
        .plan
        .iter()
        .any(|each| each.name == *step && each.phase == Phase::AsLeft);
    let conditions = [
        Some(step.clone()),
        header
            .unit
            .among_several(code)
            .map(|range| format!("on {range}")),
        rows[0]
            .chamber
            .map(|chamber| format!("at {:.1} °C", chamber.celsius)),
        rows[0].loaded.then(|| "under load".to_owned()),
    ];
    let name: Vec<String> = conditions.into_iter().flatten().collect();
    Results {
        name: printable(&name.join(", ")),
        unit: match header.unit.range_of(code).unit {
            Unit::MilliAmpere => r"\milli\ampere",
            Unit::Volt => r"\volt",
            Unit::MilliVolt => r"\milli\volt",
        },
        status: if is_as_left {
            "afterAdjustment"
        } else {
            "beforeAdjustment"
        },
        series: rows
            .chunk_by(|a, b| (a.channel, a.format) == (b.channel, b.format))
            .map(|rows| series(rows, record))
            .collect(),
    }
}

/// Returns `dcc.xml` for a run.
pub(super) fn dcc(record: &Record) -> Result<Vec<u8>, ReportError> {
    let header = &record.header;
    let is_over_the_limit = record
        .measurements
        .iter()
        .any(|row| row.judged && row.error.abs() > row.tolerance);
    let document = Dcc {
        record,
        country: header
            .circumstances
            .laboratory
            .country
            .as_deref()
            .unwrap_or(NO_COUNTRY),
        began: header.local(header.started).date().to_string(),
        ended: header
            .local(
                record
                    .ending
                    .as_ref()
                    .map_or(header.started, |ending| ending.at),
            )
            .date()
            .to_string(),
        statements: statements(record)
            .into_iter()
            .chain(record.trims.is_empty().then(|| adjustment::NONE.to_owned()))
            .chain(adjustment::remarks(record))
            .chain(facts::cautions(record))
            .collect(),
        conformity: match record.verdict {
            _ if header.simulated || record.void.is_some() => None,
            Verdict::Pass if certifies(record) => Some("pass"),
            Verdict::Fail => Some("fail"),
            Verdict::Inconclusive => Some(if is_over_the_limit {
                "conditionalFail"
            } else {
                "conditionalPass"
            }),
            _ => None,
        },
        results: record
            .measurements
            .chunk_by(|a, b| (&a.step, &a.range) == (&b.step, &b.range))
            .map(|rows| results(rows, record))
            .collect(),
    };
    document
        .render()
        .map(String::into_bytes)
        .map_err(|error| ReportError::render("dcc.xml", error))
}
