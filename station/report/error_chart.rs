//! A run's charts: the error at each point, and the linearity and hysteresis of its sweeps.

use super::chart::{Chart, GUARD, LIMIT, LegendEntry, Panel, Series, Style, colour};
use crate::metrology::Rule;
use crate::metrology::linearity::Line;
use crate::record::{Direction, Measurement, Phase, RangeView, Record};

/// A panel with more points than this has no whiskers, because they would blur together.
const MAX_WHISKERS: usize = 400;
const HEIGHT: u32 = 400;
const HEIGHT_AMONG_SEVERAL: u32 = 330;

/// Makes a panel of one range, whose x axis is the nominal value.
pub(super) fn panel(view: &RangeView, title: &str, y_name: &str, series: Vec<Series>) -> Panel {
    let header = &view.record.header;
    let unit = view.facts.range.unit;
    let mut title = title.to_owned();
    if header.unit.has_several_ranges() {
        title = format!("{}: {title}", view.facts);
    }
    if header.simulated {
        title += " (simulated)";
    }
    Panel {
        title,
        x_label: format!("Nominal ({unit})"),
        y_label: format!("{y_name} ({unit})"),
        series,
    }
}

/// Returns an entry for each tested channel.
pub(super) fn channel_legend(record: &Record) -> Vec<LegendEntry> {
    let channels = record.header.unit.channels.iter().enumerate();
    let name = |place: usize, channel: u8| {
        if place == 0 || record.header.unit.channels.len() < 5 {
            format!("channel {channel}")
        } else {
            channel.to_string()
        }
    };
    channels
        .map(|(place, &channel)| {
            LegendEntry::new(&name(place, channel), colour(channel.into()), Style::Line)
        })
        .collect()
}

fn by_nominal<'a>(rows: impl Iterator<Item = &'a Measurement>) -> Vec<&'a Measurement> {
    let mut sorted: Vec<&Measurement> = rows.collect();
    sorted.sort_by(|a, b| a.nominal.total_cmp(&b.nominal));
    sorted
}

fn is_guarded(record: &Record) -> bool {
    record.header.procedure.decision == Rule::GuardBand
}

fn height(record: &Record) -> u32 {
    if record.header.unit.has_several_ranges() {
        HEIGHT_AMONG_SEVERAL
    } else {
        HEIGHT
    }
}

/// Returns the chart of error against nominal value, with a row of panels for each range.
pub(super) fn errors(record: &Record) -> Chart {
    let rows = RangeView::all(record).iter().map(error_panels).collect();
    error_chart(record, rows)
}

/// Returns each row of [`errors`] as a chart of its own, so that a page can end between them.
pub(super) fn errors_by_range(record: &Record) -> Vec<Chart> {
    RangeView::all(record)
        .iter()
        .map(|view| error_chart(record, vec![error_panels(view)]))
        .collect()
}

fn error_chart(record: &Record, rows: Vec<Vec<Panel>>) -> Chart {
    let mut legend = channel_legend(record);
    legend.push(LegendEntry::new("limit", LIMIT, Style::Line));
    legend.extend(is_guarded(record).then(|| LegendEntry::new("guard band", GUARD, Style::Dashed)));
    Chart {
        rows,
        legend,
        height: height(record),
    }
}

/// Returns the panels of one range: as found and as left.
fn error_panels(view: &RangeView) -> Vec<Panel> {
    let range = view.facts.range;
    let limits = |tolerance: f64| {
        [1.0, -1.0].map(|side| {
            Series::new(
                LIMIT,
                Style::Line,
                vec![
                    (range.low, side * tolerance),
                    (range.high, side * tolerance),
                ],
            )
        })
    };
    let mut panels = Vec::new();
    for (phase, title) in [(Phase::AsFound, "As found"), (Phase::AsLeft, "As left")] {
        let rows: Vec<&Measurement> = view.rows(phase).collect();
        let mut series = Vec::new();
        for step in rows.chunk_by(|a, b| a.step == b.step) {
            series.extend(limits(step[0].tolerance));
            if is_guarded(view.record) && step[0].judged {
                // The widest guard band that any channel or format has at each point.
                let sorted = by_nominal(step.iter().copied());
                let places = sorted.chunk_by(|a, b| b.nominal - a.nominal < 1e-3 * range.span());
                let band: Vec<(f64, f64)> = places
                    .map(|rows| {
                        (
                            rows[0].nominal,
                            rows.iter()
                                .map(|row| row.tolerance - row.uncertainty)
                                .fold(f64::MAX, f64::min),
                        )
                    })
                    .collect();
                series.extend([1.0, -1.0].map(|side| {
                    Series::new(
                        GUARD,
                        Style::Dashed,
                        band.iter().map(|&(x, y)| (x, side * y.max(0.0))).collect(),
                    )
                }));
            }
        }
        for curve in rows.chunk_by(|a, b| {
            (&a.step, a.channel, a.format, a.direction)
                == (&b.step, b.channel, b.format, b.direction)
        }) {
            let sorted = by_nominal(curve.iter().copied());
            let whiskers = sorted
                .iter()
                .filter(|_| rows.len() <= MAX_WHISKERS)
                .map(|row| row.uncertainty)
                .collect();
            let points = sorted.iter().map(|row| (row.nominal, row.error)).collect();
            series.push(Series {
                whiskers,
                ..Series::new(colour(curve[0].channel.into()), Style::LineWithDots, points)
            });
        }
        panels.extend((!rows.is_empty()).then(|| panel(view, title, "Error", series)));
    }
    if panels.is_empty() {
        panels.push(panel(
            view,
            "No point was measured",
            "Error",
            limits(view.facts.tolerance).to_vec(),
        ));
    }
    panels
}

/// Returns a chart of linearity and hysteresis for each range that has a sweep.
pub(super) fn sweeps_by_range(record: &Record) -> Vec<Chart> {
    RangeView::all(record).iter().filter_map(sweeps).collect()
}

fn sweeps(view: &RangeView) -> Option<Chart> {
    let record = view.record;
    let mut departures = Vec::new();
    let mut hysteresis = Vec::new();
    for sweep in view.sweeps() {
        let points_going = |direction: Direction| {
            let is_in_sweep = |row: &&Measurement| {
                row.range == sweep.range
                    && (&row.step, row.channel, row.format, row.direction)
                        == (&sweep.step, sweep.channel, sweep.format, Some(direction))
            };
            by_nominal(record.measurements.iter().filter(is_in_sweep))
        };
        let up = points_going(Direction::Up);
        let down = points_going(Direction::Down);
        let curve = |value: fn(f64, f64) -> f64| -> Vec<(f64, f64)> {
            up.iter()
                .zip(&down)
                .map(|(up, down)| (up.nominal, value(up.error, down.error)))
                .collect()
        };
        let mean = curve(f64::midpoint);
        let colour = colour(sweep.channel.into());
        let line = Line::best_fit(&mean)?;
        departures.push(Series::new(
            colour,
            Style::LineWithDots,
            mean.iter().map(|&(x, y)| (x, y - line.at(x))).collect(),
        ));
        hysteresis.push(Series::new(
            colour,
            Style::LineWithDots,
            curve(|up, down| down - up),
        ));
    }
    (!departures.is_empty()).then(|| Chart {
        rows: vec![vec![
            panel(view, "Linearity", "From the best-fit line", departures),
            panel(view, "Hysteresis", "Down minus up", hysteresis),
        ]],
        legend: channel_legend(record),
        height: height(record),
    })
}
