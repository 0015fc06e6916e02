//! What the points at several temperatures say of each channel's drift.

use schemars::JsonSchema;
use serde::Serialize;

use super::{Header, Measurement};
use crate::metrology::drift::{ErrorAtTemperature, LEAST_KELVINS, drift_between};
use crate::metrology::{Dimension, Term};
use crate::modules::{Channel, Kind};

/// The most that the leads' thermal voltages change between two temperatures.
const THERMAL_VOLTS: f64 = 5e-6;
/// The most that the room, and with it a shunt, is taken to change between two temperatures.
const ROOM_KELVINS: f64 = 5.0;
/// Two levels of an input are one point if they are within this share of full scale.
const SAME_LEVEL: f64 = 0.005;

/// The drift of one point between two neighbouring temperatures.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Drift {
    /// The code of the range.
    pub range: Option<String>,
    pub channel: Channel,
    /// The point, in the range's unit.
    pub nominal: f64,
    /// The chamber's measured temperatures, in °C.
    pub celsius: [f64; 2],
    /// In ppm of full scale for each kelvin.
    pub ppm: f64,
    /// Expanded, k = 2, in the same unit.
    pub uncertainty: f64,
}

impl Drift {
    /// Evaluates each point of `rows` that was measured at two temperatures with no trim between.
    ///
    /// Each temperature is paired with the next higher one, because a line through three would hide
    /// a unit that bends in the middle.
    pub(crate) fn all_in(rows: &[Measurement], header: &Header) -> Vec<Self> {
        let plan = &header.procedure.plan;
        let trims_before = |row: &Measurement| {
            let earlier = plan.iter().take_while(|step| step.name != row.step);
            earlier.filter(|step| step.action == "calibrate").count()
        };
        let mut series = std::collections::BTreeMap::<_, Vec<(f64, &Measurement)>>::new();
        for row in rows {
            let Some(chamber) = row.chamber else { continue };
            let range = header.unit.place_of(row.range.as_deref());
            let key = (
                range,
                row.channel,
                trims_before(row),
                row.format,
                row.loaded,
            );
            let rows = series.entry(key).or_default();
            rows.push((chamber.set_celsius, row));
        }
        let mut drifts = Vec::new();
        for rows in series.values() {
            for &(set, cold) in rows {
                let warmer = rows.iter().filter(|(other, hot)| {
                    *other >= set + LEAST_KELVINS && is_same_point(cold, hot, header)
                });
                let next = warmer.clone().map(|(set, _)| *set).fold(f64::MAX, f64::min);
                let pairs = warmer.filter(|(set, _)| *set == next);
                drifts.extend(pairs.filter_map(|(_, hot)| Self::between(cold, hot, header)));
            }
        }
        drifts
    }

    fn between(cold: &Measurement, hot: &Measurement, header: &Header) -> Option<Self> {
        let from = at_temperature(cold, header)?;
        let to = at_temperature(hot, header)?;
        let full_scale = header.unit.range_of(cold.range.as_deref()).high;
        let (ppm, uncertainty) = drift_between(from, to, full_scale);
        Some(Self {
            range: cold.range.clone(),
            channel: cold.channel,
            nominal: cold.nominal,
            celsius: [from.celsius, to.celsius],
            ppm,
            uncertainty,
        })
    }
}

fn is_same_point(one: &Measurement, other: &Measurement, header: &Header) -> bool {
    let full_scale = header.unit.range_of(one.range.as_deref()).high;
    let is_same_value = match header.unit.kind {
        Kind::Output => one.sent == other.sent,
        Kind::Input => (one.nominal - other.nominal).abs() <= SAME_LEVEL * full_scale,
    };
    is_same_value
        && (one.direction, one.others) == (other.direction, other.others)
        && one.supply_volts == other.supply_volts
}

/// The shunt's error cancels between two temperatures. So does the meter's, but its one-year figure
/// stays as the bound of its stability in between.
fn at_temperature(row: &Measurement, header: &Header) -> Option<ErrorAtTemperature> {
    let unit = header.unit.range_of(row.range.as_deref()).unit;
    let shunt = header
        .shunts
        .iter()
        .find(|each| each.channel == row.channel);
    let shunt = shunt.map(|each| each.shunt);
    let thermal = match (unit.dimension(), shunt) {
        (Dimension::Voltage, _) => THERMAL_VOLTS / unit.si(),
        (Dimension::Current, Some(shunt)) => THERMAL_VOLTS / shunt.ohms / unit.si(),
        (Dimension::Current, None) => 0.0,
    };
    let of_the_room = shunt.map_or(0.0, |shunt| shunt.ppm_per_kelvin * 1e-6 * ROOM_KELVINS);
    let added = (thermal.powi(2) + (of_the_room * row.nominal).powi(2)) / 3.0;
    let cancels = [Term::ShuntTolerance, Term::ShuntTemperature, Term::Loading];
    let terms = row.budget.terms.iter();
    let kept = terms.filter(|(term, _)| !cancels.contains(term));
    Some(ErrorAtTemperature {
        celsius: row.chamber?.celsius,
        error: row.error,
        uncertainty: (kept.map(|(_, standard)| standard * standard).sum::<f64>() + added).sqrt(),
    })
}
