//! The `check-drift` step.

use crate::executive::context::Ranges;
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::messages::message;
use crate::metrology::Decision;
use crate::metrology::rounding::plain;
use crate::modules::Channel;
use crate::record::{Check, Drift};

/// Judges the largest drift of each channel on each range.
pub(super) fn run(most_ppm: f64, ranges: Ranges<'_>) -> Result<(), StepError> {
    let log = ranges.first.site.log;
    let drifts = Drift::all_in(&log.record().measurements, &log.record().header);
    for range in ranges.tested() {
        ranges.name_in_checks(range);
        for &channel in &range.site.plan.channels {
            log.check(judge(range.site, channel, &drifts, most_ppm))?;
        }
    }
    Ok(())
}

fn judge(site: TestSite<'_>, channel: Channel, drifts: &[Drift], most_ppm: f64) -> Check {
    let decide = |drift: &Drift| {
        site.plan
            .rule
            .decide(drift.ppm, most_ppm, drift.uncertainty)
    };
    let by_size = |a: &Drift, b: &Drift| a.ppm.abs().total_cmp(&b.ppm.abs());
    let worst = drifts
        .iter()
        .filter(|drift| drift.channel == channel && site.is_about_this_range(drift.range.as_ref()))
        .max_by(|a, b| decide(a).cmp(&decide(b)).then(by_size(a, b)));
    let got = worst.map_or_else(
        || message!("got-no-pair"),
        |drift| {
            message!(
                "got-drift",
                ppm = format!("{:+.1}", drift.ppm),
                uncertainty = format!("{:.1}", (10.0 * drift.uncertainty).ceil() / 10.0),
                point = site.range().show(drift.nominal),
                from = format!("{:.1}", drift.celsius[0]),
                to = format!("{:.1}", drift.celsius[1])
            )
        },
    );
    let decision = worst.map_or(Decision::Inconclusive, decide);
    let limit = format!("{} ppm/°C", plain(most_ppm));
    let expected = message!("expected-at-most", limit = limit);
    let passed = decision == Decision::Pass;
    Check {
        inconclusive: decision == Decision::Inconclusive,
        ..Check::coded(message!("check-drift"), passed, expected, got).on(channel)
    }
}
