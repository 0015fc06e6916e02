//! What a run at several temperatures shows: a chart of error against temperature, and a table.

use super::chart::{Chart, LIMIT, LegendEntry, Panel, Series, Style, colour};
use super::error_chart::{channel_legend, panel};
use super::table::Table;
use crate::metrology::rounding::{Precision, plain};
use crate::record::{Drift, InChamber, Measurement, RangeView, Record};

const HEIGHT: u32 = 380;
/// Points within this share of the span from the lowest or the highest one are at that end.
const SAME_END: f64 = 0.005;

/// Returns a chart for each range that was measured at more than one temperature.
pub(super) fn charts(record: &Record) -> Vec<Chart> {
    RangeView::all(record).iter().filter_map(chart).collect()
}

fn chart(view: &RangeView) -> Option<Chart> {
    let rows = view.record.measurements.iter();
    let mut rows: Vec<(InChamber, &Measurement)> = rows
        .filter(|row| view.holds(row.range.as_deref()))
        .filter_map(|row| Some((row.chamber?, row)))
        .collect();
    rows.sort_by(|a, b| a.0.set_celsius.total_cmp(&b.0.set_celsius));
    if rows.first()?.0.set_celsius == rows.last()?.0.set_celsius {
        return None;
    }
    let nominals = || rows.iter().map(|(_, row)| row.nominal);
    let mut ends = vec![nominals().reduce(f64::min)?, nominals().reduce(f64::max)?];
    let is_same = |a: f64, b: f64| (a - b).abs() <= SAME_END * view.facts.range.span();
    ends.dedup_by(|a, b| is_same(*a, *b));
    let at_end = |end: f64| {
        let mut rows = rows.clone();
        rows.retain(|(_, row)| is_same(row.nominal, end));
        let title = format!(
            "At {} {}",
            plain((10.0 * end).round() / 10.0 + 0.0),
            view.facts.range.unit
        );
        Panel {
            x_label: "Temperature (°C)".to_owned(),
            ..panel(view, &title, "Error", series(view, &rows))
        }
    };
    let mut legend = channel_legend(view.record);
    legend.push(LegendEntry::new("limit", LIMIT, Style::Line));
    Some(Chart {
        rows: vec![ends.into_iter().map(at_end).collect()],
        legend,
        height: HEIGHT,
    })
}

/// Returns the two limits, and a line for each channel. `rows` are sorted by temperature.
fn series(view: &RangeView, rows: &[(InChamber, &Measurement)]) -> Vec<Series> {
    let limit = |side: f64| {
        let point = |(chamber, row): &(InChamber, &Measurement)| {
            (chamber.set_celsius, side * row.tolerance)
        };
        Series::new(LIMIT, Style::Line, rows.iter().map(point).collect())
    };
    let line = |&channel: &u8| {
        let own = || rows.iter().filter(move |(_, row)| row.channel == channel);
        let points = own().map(|(chamber, row)| (chamber.celsius, row.error));
        Series {
            whiskers: own().map(|(_, row)| row.uncertainty).collect(),
            ..Series::new(
                colour(channel.into()),
                Style::LineWithDots,
                points.collect(),
            )
        }
    };
    let lines = view.record.header.unit.channels.iter().map(line);
    [1.0, -1.0].map(limit).into_iter().chain(lines).collect()
}

/// Returns each channel's largest drift between each two neighbouring temperatures.
pub(super) fn table(record: &Record) -> Table {
    let unit = &record.header.unit;
    let columns = [
        "Channel",
        "From (°C)",
        "To (°C)",
        "At",
        "Drift (ppm/°C)",
        "U",
    ];
    let mut table = Table::new("Temperature drift", &columns);
    let mut drifts: Vec<_> = record.drifts.iter().collect();
    let place = |drift: &&Drift| {
        let roughly = drift.celsius.map(|celsius| (celsius / 5.0).round() as i64);
        (
            unit.place_of(drift.range.as_deref()),
            drift.channel,
            roughly,
        )
    };
    drifts.sort_by(|a, b| {
        place(a)
            .cmp(&place(b))
            .then(b.ppm.abs().total_cmp(&a.ppm.abs()))
    });
    drifts.dedup_by_key(|drift| place(drift));
    for drift in drifts {
        let code = drift.range.as_deref();
        let point = unit.range_of(code).show(drift.nominal);
        let precision = Precision::of(drift.uncertainty);
        table.add([
            drift.channel.to_string(),
            format!("{:.1}", drift.celsius[0]),
            format!("{:.1}", drift.celsius[1]),
            unit.among_several(code)
                .map_or(point.clone(), |range| format!("{point} on {range}")),
            precision.value(drift.ppm),
            precision.uncertainty(),
        ]);
    }
    table.noting(
        "Each row is the point with the largest drift, in ppm of full scale. The temperatures are \
         those that the chamber measured.",
    )
}
