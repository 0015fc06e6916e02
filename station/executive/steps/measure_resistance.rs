//! The `measure-resistance` step.

use crate::executive::bench_checks::confirm_input_leads;
use crate::executive::context::Ranges;
use crate::executive::error::StepError;
use crate::messages::message;
use crate::metrology::Dimension;
use crate::metrology::rounding::ohms;
use crate::record::Check;

/// The share of full scale at which an input is measured.
const LEVEL: f64 = 0.8;
/// Beyond this, the source's smallest current range decides the result.
const MOST_OHMS: f64 = 1e8;

/// Records the volts over the amperes of each input. The meter gives one, and the source the other.
pub(super) async fn run(ranges: Ranges<'_>) -> Result<(), StepError> {
    for range in ranges.tested() {
        let (site, inputs) = (range.site, range.inputs);
        ranges.enter(range).await?;
        for group in site.batches(false) {
            let channel = group[0];
            confirm_input_leads(inputs, channel).await?;
            inputs.identify(group).await?;
            if inputs.fault(channel).is_some() {
                continue;
            }
            site.fixture.share_source(false);
            let level = LEVEL * site.range().high;
            let arrival = inputs.reader.stimulate(group, level).await?;
            let Some(sensed) = site.fixture.sense_at_source().await? else {
                return site.log.note(message!("note-source-cannot-sense"));
            };
            let unit = site.range().unit;
            let given = arrival.reading.sample.mean * unit.si();
            let got = if unit.dimension() == Dimension::Current {
                let shunt = site.fixture.metering.shunt(channel);
                let value = sensed / given - shunt.map_or(0.0, |shunt| shunt.ohms);
                message!("got-ohms-with-leads", ohms = ohms(value))
            } else {
                let value = (given / sensed).abs().min(MOST_OHMS);
                message!("got-ohms-with-meter", ohms = ohms(value))
            };
            let name = message!("check-input-resistance");
            let check = Check::coded(name, true, message!("expected-any-value"), got);
            site.log.check(check.on(channel).judged(false))?;
        }
    }
    Ok(())
}
