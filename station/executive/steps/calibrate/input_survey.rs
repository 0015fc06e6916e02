//! Whether inputs need trims, and whether they are fit for them.

use std::collections::BTreeMap;

use super::curve::{ErrorAt, allows_trims};
use crate::executive::bench_checks::confirm_input_leads;
use crate::executive::error::StepError;
use crate::executive::inputs::{Inputs, Reply, Sampling};
use crate::executive::site::TestSite;
use crate::executive::trim::{MOST_TRIMMABLE, record_survey, record_untrimmable};
use crate::messages::message;
use crate::metrology::linearity::Line;
use crate::metrology::{Sample, Term};
use crate::modules::{Channel, DataFormat};
use crate::procedure::Calibrate;

/// Two readings of an unstable channel may agree by chance, but hardly so many.
const READINGS_FOR_STABILITY: usize = 5;
/// A channel is trimmed if it is off by more than this share of the tolerance.
const WORTH_TRIMMING: f64 = 0.4;
/// Earlier points within this share of the tolerance of one line show a stable channel.
const ON_THE_LINE: f64 = 0.25;
pub(super) const ENGINEERING: &[DataFormat] = &[DataFormat::Engineering];

/// A channel's errors near zero and at full scale.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ends {
    pub zero: f64,
    pub top: f64,
    /// The expanded uncertainty at full scale.
    pub uncertainty: f64,
    /// The standard deviation of the readings near zero.
    deviation: f64,
}

impl Ends {
    /// Returns the larger of the two errors.
    pub fn worst(&self) -> f64 {
        self.zero.abs().max(self.top.abs())
    }
}

/// A group of inputs that share one stimulus.
#[derive(Clone, Copy)]
pub(super) struct InputGroup<'a> {
    pub step: Calibrate,
    pub site: TestSite<'a>,
    pub inputs: &'a Inputs<'a>,
    pub group: &'a [Channel],
}

impl InputGroup<'_> {
    /// Returns the channels of the group that are alive and rightly wired. The others fail.
    pub async fn sound_channels(self) -> Result<Vec<Channel>, StepError> {
        confirm_input_leads(self.inputs, self.group[0]).await?;
        self.inputs.identify(self.group).await?;
        let mut sound = Vec::new();
        for &channel in self.group {
            match self.inputs.fault(channel) {
                Some(fault) => record_untrimmable(self.site, channel, fault)?,
                None => sound.push(channel),
            }
        }
        Ok(sound)
    }

    /// Returns whether trims that suit the group's first input would leave the others in tolerance.
    ///
    /// If not, it records why. Inputs of the plan that are out of tolerance then fail.
    pub async fn inputs_agree(self) -> Result<bool, StepError> {
        let site = self.site;
        let measured = self.read_ends(self.group, 2).await?;
        let mut errors: BTreeMap<Channel, [f64; 2]> = site
            .plan
            .channels
            .iter()
            .filter_map(|&channel| Some((channel, self.earlier_errors(channel)?)))
            .collect();
        errors.extend(
            self.group
                .iter()
                .copied()
                .zip(measured.iter().map(|ends| [ends.zero, ends.top])),
        );
        let [zero, top] = errors[&self.group[0]];
        let differences = errors
            .iter()
            .map(|(&channel, own)| (channel, (own[0] - zero).abs().max((own[1] - top).abs())));
        let worst = differences.max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((other, difference)) =
            worst.filter(|(_, difference)| *difference > site.tolerance)
        else {
            return Ok(true);
        };
        let reason = message!(
            "got-inputs-differ",
            channel = self.group[0],
            other = other,
            difference = site.range().show(difference)
        );
        site.log
            .note(message!("note-not-trimmed", reason = &reason))?;
        for (&channel, own) in errors
            .iter()
            .filter(|(channel, _)| site.plan.channels.contains(channel))
        {
            if own.iter().any(|error| error.abs() > site.tolerance) {
                record_untrimmable(site, channel, reason.clone())?;
            }
        }
        Ok(false)
    }

    /// Returns a channel's errors at the earlier points that are nearest to the two ends.
    fn earlier_errors(self, channel: Channel) -> Option<[f64; 2]> {
        let samples = self.inputs.samples(channel);
        let near = |level: f64| {
            let (reference, reading) = samples
                .iter()
                .min_by(|a, b| (a.0 - level).abs().total_cmp(&(b.0 - level).abs()))?;
            Some(reading - reference)
        };
        Some([near(self.offset_level())?, near(self.site.range().high)?])
    }

    /// Returns whether earlier points over most of the range all lie well inside the limit.
    pub fn is_known_good(self, channel: Channel) -> bool {
        let range = self.site.range();
        let samples = self.inputs.samples(channel);
        let levels = || samples.iter().map(|(reference, _)| *reference);
        let covers_range = levels().any(|level| level > 0.95 * range.high)
            && levels().any(|level| level < range.at(0.05) && level.abs() > 0.01 * range.high);
        let limit = WORTH_TRIMMING * self.site.tolerance;
        covers_range
            && samples
                .iter()
                .all(|(reference, reading)| (reading - reference).abs() <= limit)
    }

    /// Returns a channel's ends from its earlier points, if enough of them lie on one line.
    ///
    /// That shows the channel to be stable, and no single reading then decides a trim.
    fn ends_on_earlier_line(self, channel: Channel) -> Option<Ends> {
        let site = self.site;
        let range = site.range();
        let low = self.offset_level();
        let near = 0.03 * range.high;
        let mut samples = self.inputs.samples(channel);
        // An input that cannot read below zero leaves its line there.
        samples.retain(|(level, _)| range.is_bipolar() || *level > low / 2.0);
        let covers_range = samples.iter().any(|(level, _)| *level < low + near)
            && samples.iter().any(|(level, _)| *level > range.high - near);
        let line = Line::robust(&samples)
            .filter(|_| covers_range && samples.len() >= READINGS_FOR_STABILITY)?;
        let half_step = site.module.coding().input_step(site.main_format()) / 2.0;
        let limit = ON_THE_LINE * site.tolerance + half_step;
        let is_on_line = |(level, reading): &(f64, f64)| (reading - line.at(*level)).abs() <= limit;
        let metering = &site.fixture.metering;
        let budget = metering
            .method(channel, metering.setting(channel, range.high).ok()?)
            .budget(&Sample::of(&[range.high]), 0.0)
            .rectangular(Term::UnitResolution, half_step);
        samples.iter().all(is_on_line).then(|| Ends {
            zero: line.at(low) - low,
            top: line.at(range.high) - range.high,
            uncertainty: budget.expanded(),
            deviation: 0.0,
        })
    }

    /// Returns the ends of each channel. They are measured again unless earlier points show them,
    /// and once more if they make the channel unfit.
    async fn ends_of(
        self,
        channels: &[Channel],
        is_unfit: impl Fn(&Ends) -> bool,
    ) -> Result<BTreeMap<Channel, Ends>, StepError> {
        let earlier = |&channel: &Channel| Some((channel, self.ends_on_earlier_line(channel)?));
        let mut all_ends: BTreeMap<Channel, Ends> = channels.iter().filter_map(earlier).collect();
        for _ in 0..2 {
            let mut doubtful = channels.to_vec();
            doubtful.retain(|channel| all_ends.get(channel).is_none_or(&is_unfit));
            if !doubtful.is_empty() {
                let measured = self.read_ends(&doubtful, READINGS_FOR_STABILITY).await?;
                all_ends.extend(doubtful.into_iter().zip(measured));
            }
        }
        Ok(all_ends)
    }

    /// Returns the candidates that need trims and can take them. Those that are unfit fail.
    pub async fn channels_to_trim(self, candidates: &[Channel]) -> Result<Vec<Channel>, StepError> {
        let site = self.site;
        let range = site.range();
        let is_too_far_off = |ends: &Ends| ends.worst() > MOST_TRIMMABLE * range.high;
        let is_unfit = |ends: &Ends| is_too_far_off(ends) || ends.deviation > site.tolerance / 2.0;
        let mut due = Vec::new();
        for (channel, ends) in self.ends_of(candidates, is_unfit).await? {
            if self.inputs.samples(channel).is_empty() {
                record_survey(site, channel, &self.as_samples(ends))?;
                for (reference, reading) in self.as_samples(ends) {
                    self.inputs.add_sample(channel, reference, reading);
                }
            }
            // An error that the bench cannot tell from zero is left alone, unless it would keep
            // the unit from passing.
            let worth_trimming = (WORTH_TRIMMING * site.tolerance)
                .max(ends.uncertainty)
                .min(site.tolerance - ends.uncertainty);
            let at_negative_full_scale = if range.is_bipolar() {
                (2.0 * ends.zero - ends.top).abs()
            } else {
                0.0
            };
            if is_too_far_off(&ends) {
                record_untrimmable(
                    site,
                    channel,
                    message!("got-error-too-large", error = range.show(ends.worst())),
                )?;
            } else if is_unfit(&ends) {
                record_untrimmable(
                    site,
                    channel,
                    message!("got-scatter", deviation = range.show(ends.deviation)),
                )?;
            } else if self.step.always || ends.worst().max(at_negative_full_scale) > worth_trimming
            {
                let ends = self.as_samples(ends).map(|(value, reading)| ErrorAt {
                    value,
                    error: reading - value,
                });
                if allows_trims(site, channel, ends, &self.inputs.samples(channel))? {
                    due.push(channel);
                }
            }
        }
        Ok(due)
    }

    /// Returns a level just above zero, where an input that cannot read below zero shows its
    /// offset.
    fn offset_level(self) -> f64 {
        self.site
            .range()
            .zero_point()
            .max(0.02 * self.site.range().high)
    }

    /// Returns the reference and the reading at each end.
    pub fn as_samples(self, ends: Ends) -> [(f64, f64); 2] {
        let low = self.offset_level();
        let high = self.site.range().high;
        [(low, low + ends.zero), (high, high + ends.top)]
    }

    /// Measures these channels at both ends, with so many `readings` at the low one.
    pub async fn read_ends(
        self,
        channels: &[Channel],
        readings: usize,
    ) -> Result<Vec<Ends>, StepError> {
        let reader = &self.inputs.reader;
        let sampling = Sampling::once(channels, ENGINEERING, reader.enable(self.group).await?);
        let top = reader
            .take_level(self.group, self.site.range().high, sampling)
            .await?;
        let bottom = reader
            .take_level(
                self.group,
                self.offset_level(),
                Sampling {
                    readings,
                    ..sampling
                },
            )
            .await?;
        let ends = |(low, high): (&Reply, &Reply)| Ends {
            zero: low.sample.mean - bottom.reference(),
            top: high.sample.mean - top.reference(),
            uncertainty: top.budget(high, self.site.module.coding()).expanded(),
            deviation: low.sample.deviation,
        };
        Ok(bottom.replies.iter().zip(&top.replies).map(ends).collect())
    }
}
