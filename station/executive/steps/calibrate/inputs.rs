//! The `calibrate` step on inputs.

use std::collections::BTreeMap;

use super::input_survey::{ENGINEERING, InputGroup};
use crate::bench::{BenchError, SourceStep};
use crate::executive::error::StepError;
use crate::executive::inputs::{Inputs, Level, Reply, Sampling, no_stimulus};
use crate::executive::interfaces::has_failed_on_ethernet;
use crate::executive::site::TestSite;
use crate::executive::trim::{
    AtTrimPoint, MOST_TRIMMABLE, Residual, TrimWriter, record_trim_result, record_untrimmable,
};
use crate::messages::message;
use crate::modules::{Channel, DataFormat, End, Feature};
use crate::procedure::Calibrate;
use crate::record::Event;

const MOST_PASSES: usize = 3;
const SOURCE_CORRECTIONS: usize = 4;
/// As a share of the tolerance: how near to a trim point the source should come.
const SOURCE_AIM: f64 = 0.03;
/// As a share of the tolerance: how near to a trim point the source must come.
const SOURCE_LIMIT: f64 = 0.3;
/// The share of the tolerance that a trim may leave.
const HOLDS: f64 = 0.25;

/// Trims each input that has shown itself to be alive and rightly wired.
pub(super) async fn calibrate(step: Calibrate, inputs: &Inputs<'_>) -> Result<(), StepError> {
    let site = inputs.site;
    if !site.module.has_ethernet() && site.family().has(Feature::Ethernet) {
        site.log.note_once(message!("note-no-coefficients"))?;
    }
    record_coefficients(site, false).await?;
    let by_channel = site.family().trimming().by_channel.as_deref();
    let earlier_failures = site.log.failures();
    let mut is_any_due = false;
    for group in site.batches(site.fixture.drives_inputs_together()) {
        let survey = InputGroup {
            step,
            site,
            inputs,
            group,
        };
        let mut candidates = survey.sound_channels().await?;
        candidates.retain(|&channel| step.always || !survey.is_known_good(channel));
        if candidates.is_empty() {
            continue;
        }
        let due = survey.channels_to_trim(&candidates).await?;
        is_any_due |= !due.is_empty();
        if by_channel.is_none() {
            Trimmer::of(survey).trim(due).await?;
        }
    }
    // Such trims change every input, so none is stored while any input is unfit.
    if let Some(&channel) =
        by_channel.filter(|_| is_any_due && site.log.failures() == earlier_failures)
    {
        trim_all_by(channel, step, inputs).await?;
    }
    record_coefficients(site, true).await
}

/// Stores the one pair of trims that serves all inputs.
///
/// Manuals do not say for sure from which input a unit takes them. So every input that can be is
/// given the level, and only those are enabled.
async fn trim_all_by(
    channel: Channel,
    step: Calibrate,
    inputs: &Inputs<'_>,
) -> Result<(), StepError> {
    let site = inputs.site;
    let mut fed = vec![channel];
    if site.fixture.drives_inputs_together() {
        let is_wired =
            |other: &Channel| *other != channel && site.fixture.site.source_route(*other).is_some();
        fed.extend(site.all_channels().into_iter().filter(is_wired));
    }
    let survey = InputGroup {
        step,
        site,
        inputs,
        group: &fed,
    };
    if survey.sound_channels().await? == fed && survey.inputs_agree().await? {
        inputs.stored.enable_only(&fed).await?;
        fed.iter()
            .chain(&site.plan.channels)
            .for_each(|&each| inputs.note_trim(each));
        Trimmer::of(survey).trim(vec![channel]).await?;
    }
    Ok(())
}

async fn record_coefficients(site: TestSite<'_>, after_trims: bool) -> Result<(), StepError> {
    for &channel in site
        .plan
        .channels
        .iter()
        .filter(|_| site.module.has_ethernet() && !has_failed_on_ethernet(site))
    {
        let coefficients = site.module.read_coefficients(channel).await?;
        site.log.emit(Event::CoefficientsRead {
            after_trims,
            coefficients,
        })?;
    }
    Ok(())
}

/// Stores the trims of a group of inputs.
#[derive(Clone, Copy)]
struct Trimmer<'a> {
    site: TestSite<'a>,
    inputs: &'a Inputs<'a>,
    survey: InputGroup<'a>,
}

impl<'a> Trimmer<'a> {
    fn of(survey: InputGroup<'a>) -> Self {
        Self {
            site: survey.site,
            inputs: survey.inputs,
            survey,
        }
    }

    fn gain_point(self) -> f64 {
        self.site.family().assumed.gain_point.0 * self.site.range().high
    }

    /// Trims offset, then gain, and repeats that for the channels whose ends do not hold.
    async fn trim(self, mut due: Vec<Channel>) -> Result<(), StepError> {
        let range = self.site.range();
        let step = self.site.fixture.source_step(self.gain_point()).await;
        if step == SourceStep::Unknown && !due.is_empty() {
            // An offset trim with no gain trim after it could leave the channel worse.
            self.bring_source_to(&due, self.gain_point()).await?;
        }
        let mut writers = BTreeMap::new();
        let mut passes: BTreeMap<Channel, usize> = BTreeMap::new();
        while !due.is_empty() {
            let mut unconfirmed = self.trim_end(End::Zero, &mut due, &mut writers).await?;
            unconfirmed.extend(self.trim_end(End::Span, &mut due, &mut writers).await?);
            let measured = if due.is_empty() {
                Vec::new()
            } else {
                self.survey.read_ends(&due, 1).await?
            };
            for (channel, ends) in std::mem::take(&mut due).into_iter().zip(measured) {
                let passes = passes.entry(channel).or_default();
                *passes += usize::from(!unconfirmed.contains(&channel));
                let is_last_pass = *passes >= MOST_PASSES;
                // What trims cannot remove is the channel's own curve, which a `verify` step
                // judges.
                let limit = if is_last_pass {
                    self.site.tolerance + ends.uncertainty
                } else {
                    HOLDS * self.site.tolerance
                        + ends.uncertainty / 2.0
                        + half_of(step) * range.high / self.gain_point()
                };
                if ends.worst() > limit && !is_last_pass {
                    due.push(channel);
                    continue;
                }
                for (reference, reading) in self.survey.as_samples(ends) {
                    self.inputs.add_sample(channel, reference, reading);
                }
                let residual = |error: f64| Residual {
                    error,
                    aim: 0.0,
                    limit,
                };
                record_trim_result(self.site, channel, residual(ends.zero), residual(ends.top))?;
            }
        }
        Ok(())
    }

    /// Stores one trim on each channel of `due`, and drops those that do not show the trim point.
    ///
    /// Returns the channels whose trim the unit did not confirm.
    async fn trim_end(
        self,
        end: End,
        due: &mut Vec<Channel>,
        writers: &mut BTreeMap<Channel, TrimWriter<'a>>,
    ) -> Result<Vec<Channel>, StepError> {
        let site = self.site;
        let range = site.range();
        let mut unconfirmed = Vec::new();
        if due.is_empty() {
            return Ok(unconfirmed);
        }
        let point = if end == End::Zero {
            0.0
        } else {
            self.gain_point()
        };
        let shows_point = |Reply { sample, .. }: &Reply| {
            // Past full scale, a unit may stop counting.
            let is_there = (sample.mean - point).abs() <= MOST_TRIMMABLE * range.high
                || end == End::Span && sample.mean >= range.high.min(point);
            is_there && sample.deviation <= site.tolerance / 2.0
        };
        let mut level = self.bring_source_to(due, point).await?;
        if !level.replies.iter().all(shows_point) {
            level = self.bring_source_to(due, point).await?;
        }
        for reply in &level.replies {
            let channel = reply.channel;
            if !shows_point(reply) {
                let reading = format!(
                    "{} ± {}",
                    range.show(reply.sample.mean),
                    range.show(reply.sample.deviation)
                );
                record_untrimmable(
                    site,
                    channel,
                    message!(
                        "got-wrong-reading",
                        reading = reading,
                        level = range.show(point)
                    ),
                )?;
                due.retain(|&other| other != channel);
                continue;
            }
            let at = AtTrimPoint {
                channel,
                end,
                nominal: point,
                measured: level.reference(),
                sent: None,
            };
            let writer = writers
                .entry(channel)
                .or_insert_with(|| TrimWriter::new(site, self.survey.step.over_ethernet));
            if !writer.store(at).await? {
                unconfirmed.push(channel);
            }
            self.inputs.note_trim(channel);
        }
        Ok(unconfirmed)
    }

    /// Corrects the source until the meter shows `point`, and reads these channels there.
    async fn bring_source_to(self, channels: &[Channel], point: f64) -> Result<Level, StepError> {
        let reader = &self.inputs.reader;
        // That the nearest step will do was decided before the run began.
        let nearest_step = half_of(self.site.fixture.source_step(point).await);
        self.inputs
            .unit
            .select_format(DataFormat::Engineering)
            .await?;
        let group = self.survey.group;
        let sampling = Sampling {
            readings: 2,
            ..Sampling::once(channels, ENGINEERING, reader.enable(group).await?)
        };
        let metering = &self.site.fixture.metering;
        let setting = metering
            .setting(group[0], point)
            .map_err(BenchError::from)?;
        let resolution = metering.method(group[0], setting).resolution();
        let mut setting = self.inputs.source_setting_for(point);
        let mut shown = point;
        for attempt in 1..=2 * SOURCE_CORRECTIONS {
            let arrival = reader.stimulate(group, setting).await?;
            let share = if attempt < SOURCE_CORRECTIONS {
                SOURCE_AIM
            } else {
                SOURCE_LIMIT
            };
            let near_enough = (self.site.tolerance * share).max(nearest_step) + resolution;
            shown = arrival.reading.sample.mean;
            if (shown - point).abs() <= near_enough {
                let level = reader.read_level(group[0], arrival, sampling).await?;
                shown = level.reference();
                if (shown - point).abs() <= near_enough + 2.0 * self.site.settling_band() {
                    self.inputs.keep_source_setting(point, setting);
                    return Ok(level);
                }
            }
            setting -= shown - point;
        }
        Err(no_stimulus(self.site, group[0], point, shown))
    }
}

/// Returns how far from a level the source's nearest step may be.
fn half_of(step: SourceStep) -> f64 {
    match step {
        SourceStep::Of(step) => 0.51 * step,
        SourceStep::Unknown | SourceStep::OutOfReach => 0.0,
    }
}
