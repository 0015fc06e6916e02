//! The lines of a unit's data sheet, from its family's file.

use crate::messages::{Message, message};
use crate::metrology::rounding::{ohms, plain};
use crate::metrology::{Dimension, Quantity, Unit};
use crate::modules::{Feature, Model, Promise};
use crate::procedure::Plan;
use crate::record::{Claim, Subject};

/// Returns each promise that the family's file states for the plan's ranges.
pub(super) fn claims_of(plan: &Plan) -> Vec<Claim> {
    let model = &plan.model;
    let family = &model.family;
    let sheet = &family.data_sheet;
    let tested = || plan.ranges().filter(|range| range.is_tested());
    let on_each_range = |claim: fn(&Model) -> Option<Message>| {
        let mut claims: Vec<Message> = Vec::new();
        for claim in tested().filter_map(|range| claim(&range.model)) {
            claims.extend((!claims.contains(&claim)).then_some(claim));
        }
        Message::list(claims)
    };
    let between = |[low, high]: [f64; 2], unit: &str| {
        Some(message!(
            "claim-between",
            low = plain(low),
            high = plain(high),
            unit = unit
        ))
    };
    let at_most = |limit: String| message!("expected-at-most", limit = limit);
    let operating = sheet.operating.as_deref().map(|ends| ends.map(|end| end.0));
    let supply = family.supply_volts.map(|volts| volts.0);
    let reply = format!("{} ms", family.assumed.reply.0.as_millis());
    let bauds = family.bauds.iter().min().zip(family.bauds.iter().max());
    let drift = sheet.most_drift_ppm.as_deref();
    let conversions = sheet.conversions_per_second.as_deref();
    let has_ethernet = family.has(Feature::Ethernet);
    let interfaces = if has_ethernet {
        message!("claim-serial-and-ethernet")
    } else {
        message!("claim-serial")
    };
    let lines = [
        (Subject::Accuracy, on_each_range(accuracy)),
        (
            Subject::Resolution,
            Some(message!("claim-bits", bits = family.bits())),
        ),
        (
            Subject::Drift,
            drift.map(|&ppm| at_most(format!("{} ppm/°C", plain(ppm)))),
        ),
        (Subject::OffsetDrift, on_each_range(offset_drift)),
        (
            Subject::OperatingRange(operating.unwrap_or_default()),
            operating.and_then(|ends| between(ends, "°C")),
        ),
        (Subject::Load, on_each_range(load)),
        (Subject::Supply(supply), between(supply, "V")),
        (
            Subject::Power,
            family
                .power_limit()
                .map(|watts| at_most(format!("{watts} W"))),
        ),
        (
            Subject::ReplyTime,
            family.promises(Promise::ReplyTime).then(|| at_most(reply)),
        ),
        (
            Subject::LineSettings,
            bauds.and_then(|(&low, &high)| between([low.into(), high.into()], "baud")),
        ),
        (
            Subject::TcpSettings,
            has_ethernet.then(|| message!("claim-tcp-settings")),
        ),
        (Subject::Interfaces, Some(interfaces)),
        (
            Subject::HostMode,
            family
                .has(Feature::HostMode)
                .then(|| message!("claim-host-mode")),
        ),
        (
            Subject::Conversions,
            conversions.map(|&rate| message!("got-conversions", rate = plain(rate))),
        ),
        (Subject::InputResistance, on_each_range(input_resistance)),
    ];
    let others = sheet.other.iter().map(|other| {
        let (line, needs) = (other.line.to_string(), other.needs.to_string());
        (
            Subject::Other { line, needs },
            Some(other.claim.as_str().into()),
        )
    });
    let stated = |(subject, claim): (Subject, Option<Message>)| {
        Some(Claim {
            subject,
            claim: claim?,
        })
    };
    lines.into_iter().chain(others).filter_map(stated).collect()
}

fn is_current(model: &Model) -> bool {
    model.range.unit.dimension() == Dimension::Current
}

fn accuracy(model: &Model) -> Option<Message> {
    let percent = plain(model.range.percent_of_full_scale(model.tolerance));
    Some(message!("claim-accuracy", percent = percent))
}

fn offset_drift(model: &Model) -> Option<Message> {
    let unit = model.range.unit;
    let stated = &model.family.data_sheet.offset_drift;
    let drift = stated.iter().find_map(|drift| drift.value_in(unit))?;
    Some(message!(
        "claim-typical",
        value = format!("{} {unit}/°C", plain(drift))
    ))
}

fn load(model: &Model) -> Option<Message> {
    let sheet = &model.family.data_sheet;
    let in_milliamperes = |current: Quantity| current.value_in(Unit::MilliAmpere);
    Some(match is_current(model) {
        _ if model.is_input() => return None,
        true => ohms(sheet.load_ohms?.0).into(),
        false => format!("{} mA", plain(in_milliamperes(sheet.load_current?)?)).into(),
    })
}

fn input_resistance(model: &Model) -> Option<Message> {
    let sheet = &model.family.data_sheet;
    Some(match is_current(model) {
        _ if !model.is_input() => return None,
        true => ohms(sheet.input_ohms.get(model.code())?.0).into(),
        false => message!("claim-over", value = ohms(sheet.least_input_ohms?.0)),
    })
}
