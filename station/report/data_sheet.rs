//! The unit's data sheet as a table, with what the run has proved of each line.

use super::table::{Table, Tone};
use crate::messages::{Message, message};
use crate::metrology::Decision;
use crate::metrology::rounding::{Precision, plain};
use crate::modules::Kind;
use crate::record::{Check, Claim, Measurement, Record, Subject};

/// A supply stays this share inside the unit's limits, and a chamber this many kelvins.
const NEAR_SUPPLY_LIMIT: f64 = 0.015;
const NEAR_TEMPERATURE_LIMIT: f64 = 0.5;

/// What a run has found for one line.
struct Proof {
    measured: Message,
    /// `None` if nothing was judged.
    decision: Option<Decision>,
    /// Whether it covers all that the line claims.
    is_whole: bool,
}

/// Returns the table. It is empty unless the procedure has asked for it.
pub(super) fn table(record: &Record) -> Table {
    let mut table = Table::new("Data sheet", &["Line", "Claim", "Measured", "Result"]);
    for Claim { subject, claim } in &record.header.unit.data_sheet {
        let (line, needs) = words(subject, record);
        let (measured, tone, result) = match proof(subject, record) {
            None => (
                message!("sheet-needs", needs = needs),
                Tone::Plain,
                "not tested",
            ),
            Some(Proof {
                measured,
                decision,
                is_whole,
            }) => match decision {
                None => (measured, Tone::Plain, "not judged"),
                // Points that have passed do not stand for those that were never taken.
                Some(Decision::Pass) if !is_whole || !record.is_complete() => {
                    (measured, Tone::Doubtful, "partly tested")
                }
                Some(decision) => (measured, decision.into(), decision.word()),
            },
        };
        let cells = [
            line.to_string(),
            claim.to_string(),
            measured.to_string(),
            result.to_owned(),
        ];
        table.add_toned(tone, cells);
    }
    table
}

/// Returns a line's name, and what testing it needs.
fn words(subject: &Subject, record: &Record) -> (Message, Message) {
    let firmware = message!("sheet-needs-firmware-validation");
    let chamber = message!("sheet-needs-chamber");
    let source = message!("sheet-needs-remote-source");
    let supply = message!("sheet-needs-supply");
    match subject {
        Subject::Accuracy => (message!("sheet-accuracy"), message!("sheet-needs-verify")),
        Subject::Resolution if record.header.unit.kind == Kind::Input => (
            message!("sheet-resolution"),
            message!("sheet-needs-quiet-source"),
        ),
        Subject::Resolution => (message!("sheet-resolution"), message!("sheet-needs-sweep")),
        Subject::Drift => (message!("sheet-drift"), chamber),
        Subject::OffsetDrift => (message!("sheet-offset-drift"), chamber),
        Subject::OperatingRange(_) => (message!("sheet-operating-range"), chamber),
        Subject::Load => (message!("sheet-load"), message!("sheet-needs-load")),
        Subject::Supply(_) => (message!("sheet-supply"), supply),
        Subject::Power => (message!("sheet-power"), supply),
        Subject::ReplyTime => (message!("sheet-reply-time"), firmware),
        Subject::LineSettings => (message!("sheet-line-settings"), firmware),
        Subject::TcpSettings => (message!("sheet-tcp-settings"), firmware),
        Subject::Interfaces => (
            message!("sheet-interfaces"),
            message!("sheet-needs-interfaces"),
        ),
        Subject::HostMode => (message!("sheet-host-mode"), firmware),
        Subject::Conversions => (message!("sheet-conversions"), source),
        Subject::InputResistance => (
            message!("sheet-input-resistance"),
            message!("sheet-needs-sensing-source"),
        ),
        Subject::Other { line, needs } => (line.into(), needs.into()),
    }
}

fn proof(subject: &Subject, record: &Record) -> Option<Proof> {
    let by_checks = |codes: &[&str]| of_checks(record, codes);
    match *subject {
        Subject::Accuracy => of_rows(record, |row| {
            row.is_at_reference_conditions() && row.supply_volts.is_none()
        }),
        Subject::Resolution => of_sweeps(record),
        Subject::Drift => of_drift(record),
        Subject::OffsetDrift => of_offset_drift(record),
        Subject::OperatingRange([low, high]) => {
            let ends = [low + NEAR_TEMPERATURE_LIMIT, high - NEAR_TEMPERATURE_LIMIT];
            of_ends(record, ends, "°C", |row| Some(row.chamber?.set_celsius))
        }
        Subject::Load => of_rows(record, |row| row.loaded),
        Subject::Supply([low, high]) => {
            let ends = [
                low * (1.0 + NEAR_SUPPLY_LIMIT),
                high * (1.0 - NEAR_SUPPLY_LIMIT),
            ];
            of_ends(record, ends, "V", |row| row.supply_volts)
        }
        Subject::Power => by_checks(&["check-supply-power"]),
        Subject::ReplyTime => by_checks(&["check-reply-time"]),
        Subject::LineSettings => by_checks(&["check-baud"]).map(|proof| match proof.decision {
            Some(Decision::Pass) => Proof {
                measured: names(record, &["check-baud"]).unwrap_or(proof.measured),
                ..proof
            },
            _ => proof,
        }),
        Subject::TcpSettings => by_checks(&["check-write-one", "check-write-several"]),
        Subject::Interfaces => {
            let codes = ["check-ethernet", "check-second-port"];
            let proof = by_checks(&codes)?;
            Some(match proof.decision {
                Some(Decision::Pass) => Proof {
                    measured: message!("sheet-answers-on", interfaces = names(record, &codes)?),
                    ..proof
                },
                _ => proof,
            })
        }
        Subject::HostMode => by_checks(&["check-host-polls", "check-host-copies"]),
        Subject::Conversions => by_checks(&["check-conversions"]),
        Subject::InputResistance => of_resistances(record),
        Subject::Other { .. } => None,
    }
}

/// Gives the point that is nearest to its limit, of those that `is_about` the line.
fn of_rows(record: &Record, is_about: impl Fn(&Measurement) -> bool) -> Option<Proof> {
    let rows = || record.measurements.iter().filter(|row| is_about(row));
    let share = |row: &Measurement| row.error.abs() / row.tolerance;
    let worst =
        rows().max_by(|a, b| a.judged.cmp(&b.judged).then(share(a).total_cmp(&share(b))))?;
    let unit = &record.header.unit;
    let range = unit.range_of(worst.range.as_deref());
    let precision = Precision::of(range.percent_of_full_scale(worst.uncertainty));
    Some(Proof {
        measured: message!(
            "sheet-worst-error",
            percent = precision.value(range.percent_of_full_scale(worst.error)),
            uncertainty = precision.uncertainty(),
            channel = worst.channel
        ),
        decision: rows()
            .filter(|row| row.judged)
            .map(|row| row.decision)
            .max(),
        is_whole: record.has_every_channel() && !record.has_wide_tolerance(),
    })
}

/// Gives the points that have a `condition`. They have to reach both of its `ends`.
fn of_ends(
    record: &Record,
    ends: [f64; 2],
    unit: &str,
    condition: impl Fn(&Measurement) -> Option<f64>,
) -> Option<Proof> {
    let proof = of_rows(record, |row| condition(row).is_some())?;
    let values = || record.measurements.iter().filter_map(&condition);
    let (low, high) = (values().reduce(f64::min)?, values().reduce(f64::max)?);
    let show = |value: f64| plain((10.0 * value).round() / 10.0);
    let tried = message!(
        "claim-between",
        low = show(low),
        high = show(high),
        unit = unit
    );
    Some(Proof {
        measured: message!("sheet-over", span = tried, result = proof.measured),
        decision: proof.decision,
        is_whole: proof.is_whole && low <= ends[0] && high >= ends[1],
    })
}

fn checks_of<'a>(record: &'a Record, codes: &[&str]) -> Vec<&'a Check> {
    let is_about = |check: &&Check| check.code().is_some_and(|code| codes.contains(&code));
    record.checks.iter().filter(is_about).collect()
}

/// Gives the worst of the checks with these codes, and the last of those that are alike.
fn of_checks(record: &Record, codes: &[&str]) -> Option<Proof> {
    let checks = checks_of(record, codes);
    let worst = checks.iter().max_by_key(|check| check.decision())?;
    let got = worst.coded.as_ref()?.got.clone();
    Some(Proof {
        measured: match (worst.passed, worst.channel) {
            (false, _) => worst.finding(),
            (_, Some(channel)) => message!("check-on-channel", channel = channel, name = got),
            (_, None) => got,
        },
        decision: worst.judged.then(|| worst.decision()),
        is_whole: worst.channel.is_none() || record.has_every_channel(),
    })
}

fn names(record: &Record, codes: &[&str]) -> Option<Message> {
    let name = |check: &Check| Some(check.coded.as_ref()?.name.clone());
    Message::list(
        checks_of(record, codes)
            .into_iter()
            .filter_map(name)
            .collect(),
    )
}

fn of_resistances(record: &Record) -> Option<Proof> {
    let ohms = |check: &Check| check.coded.as_ref()?.got.value("ohms").cloned();
    let mut checks = checks_of(record, &["check-input-resistance"]);
    checks.sort_by_key(|check| {
        (
            record.header.unit.place_of(check.range.as_deref()),
            check.channel,
        )
    });
    let values = Message::list(checks.into_iter().filter_map(ohms).collect())?;
    Some(Proof {
        measured: message!("sheet-by-channel", values = values),
        decision: None,
        is_whole: true,
    })
}

/// A missing bit shows in the errors of the sweep's points, so this line is for information.
fn of_sweeps(record: &Record) -> Option<Proof> {
    let is_output = record.header.unit.kind == Kind::Output;
    let mut sweeps = record.sweeps.iter();
    let falling = sweeps.find(|sweep| !sweep.not_monotonic_at.is_empty());
    (is_output && !record.sweeps.is_empty()).then(|| Proof {
        measured: falling.map_or_else(
            || message!("sheet-monotonic"),
            |sweep| message!("sheet-not-monotonic", channel = sweep.channel),
        ),
        decision: None,
        is_whole: true,
    })
}

fn of_drift(record: &Record) -> Option<Proof> {
    let largest = record
        .drifts
        .iter()
        .max_by(|a, b| a.ppm.abs().total_cmp(&b.ppm.abs()))?;
    let precision = Precision::of(largest.uncertainty);
    let value = format!(
        "{} ± {} ppm/°C",
        precision.value(largest.ppm),
        precision.uncertainty()
    );
    Some(Proof {
        measured: message!("check-on-channel", channel = largest.channel, name = value),
        decision: of_checks(record, &["check-drift"]).and_then(|proof| proof.decision),
        is_whole: record.has_every_channel(),
    })
}

/// The data sheet's figure is only typical, so it is not judged.
fn of_offset_drift(record: &Record) -> Option<Proof> {
    let unit = &record.header.unit;
    let at_zero = record.drifts.iter().filter(|drift| {
        let range = unit.range_of(drift.range.as_deref());
        (drift.nominal - range.zero_point()).abs() <= 0.025 * range.span()
    });
    let largest = at_zero.max_by(|a, b| a.ppm.abs().total_cmp(&b.ppm.abs()))?;
    let range = unit.range_of(largest.range.as_deref());
    let precision = Precision::of(1e-6 * largest.uncertainty * range.high);
    let drift = precision.value(1e-6 * largest.ppm * range.high);
    let value = format!("{drift} ± {} {}/°C", precision.uncertainty(), range.unit);
    Some(Proof {
        measured: message!("check-on-channel", channel = largest.channel, name = value),
        decision: None,
        is_whole: true,
    })
}
