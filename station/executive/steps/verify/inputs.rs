//! The `verify` step on inputs.

use super::row::MeasuredPoint;
use crate::executive::bench_checks::confirm_input_leads;
use crate::executive::error::StepError;
use crate::executive::inputs::{Inputs, Reply, Sampling};
use crate::executive::trim::MOST_TRIMMABLE;
use crate::links::FaultKind;
use crate::messages::message;
use crate::metrology::Decision;
use crate::modules::DataFormat;
use crate::procedure::Verify;
use crate::record::{Check, Event, Measurement, Others};

const RETAKES: usize = 3;

/// Verifies every input, and checks that each is the channel that it seems to be.
pub(super) async fn verify(step: &Verify, inputs: &Inputs<'_>) -> Result<(), StepError> {
    let site = inputs.site;
    let (characters, registers): (Vec<DataFormat>, Vec<DataFormat>) = step
        .formats
        .iter()
        .partition(|format| format.is_characters());
    let mut safe_groups = Vec::new();
    for group in site.batches(site.fixture.drives_inputs_together()) {
        confirm_input_leads(inputs, group[0]).await?;
        inputs.identify(group).await?;
        for &channel in group {
            site.log
                .check(inputs.identity_check(channel).judged(step.judge))?;
        }
        if inputs.may_be_of_another_range(group) {
            continue;
        }
        safe_groups.push(group);
        if !characters.is_empty() {
            let scan_time = inputs.reader.enable(group).await?;
            for formats in formats_at_once(inputs, &characters).await? {
                verify_group(step, inputs, Sampling::once(group, &formats, scan_time)).await?;
            }
        }
    }
    for format in registers {
        // Only the character protocol sets the mask, so it stays as it is while registers are read.
        inputs.unit.use_character_protocol().await?;
        inputs.stored.enable_only(&site.plan.channels).await?;
        inputs.unit.select_format(format).await?;
        for group in &safe_groups {
            confirm_input_leads(inputs, group[0]).await?;
            verify_group(
                step,
                inputs,
                Sampling::once(group, &[format], inputs.reader.longest_scan_time()),
            )
            .await?;
        }
        site.fixture.remove_stimulus().await?;
    }
    Ok(())
}

/// Returns the sets of formats that are read at one level: all of them, unless a change of format
/// is slow. The format that the unit is in then goes first.
async fn formats_at_once(
    inputs: &Inputs<'_>,
    formats: &[DataFormat],
) -> Result<Vec<Vec<DataFormat>>, StepError> {
    if inputs.unit.changes_quickly_between(formats).await? {
        return Ok(vec![formats.to_vec()]);
    }
    let present = inputs.unit.present_format().await?;
    let mut each: Vec<Vec<DataFormat>> = formats.iter().map(|&format| vec![format]).collect();
    each.sort_by_key(|only| only[0] != present);
    Ok(each)
}

async fn verify_group(
    step: &Verify,
    inputs: &Inputs<'_>,
    sampling: Sampling<'_>,
) -> Result<(), StepError> {
    let sampling = Sampling {
        readings: step.readings,
        ..sampling
    };
    for point in 0..step.points.len() {
        let level = level_for(step, step.points[point].value, inputs, sampling).await?;
        let reader = PointReader {
            step,
            point,
            inputs,
            level,
            sampling,
        };
        let rows = reader
            .without_clipping(reader.read_until_sure().await?)
            .await?;
        for row in rows {
            if row.format == inputs.site.main_format() {
                inputs.add_sample(row.channel, row.nominal, row.measured);
            }
            inputs.site.log.emit(Event::Measured(row))?;
        }
    }
    if step.crosstalk && sampling.channels.len() > 1 && sampling.formats.contains(&step.formats[0])
    {
        verify_crosstalk(step, inputs, sampling).await?;
    }
    Ok(())
}

/// The other points drive all inputs of the group together. These drive each alone, at full scale.
///
/// An input without a stimulus has no reference, so only the driven one is judged.
async fn verify_crosstalk(
    step: &Verify,
    inputs: &Inputs<'_>,
    all: Sampling<'_>,
) -> Result<(), StepError> {
    let all = Sampling {
        formats: &step.formats[..1],
        ..all
    };
    let level = level_for(step, inputs.site.range().high, inputs, all).await?;
    let order = inputs.reader.order_of_single_levels(all.channels);
    for channels in order.chunks(1) {
        let reader = PointReader {
            step,
            point: step.points.len(),
            inputs,
            level,
            sampling: Sampling { channels, ..all },
        };
        for row in reader.read_until_sure().await? {
            inputs.site.log.emit(Event::Measured(Measurement {
                others: Some(Others::Opposite),
                ..row
            }))?;
        }
    }
    Ok(())
}

/// Codes end at full scale, where they would hide a reading that is too high. So in those formats
/// the level stays a little inside the range.
async fn level_for(
    step: &Verify,
    value: f64,
    inputs: &Inputs<'_>,
    sampling: Sampling<'_>,
) -> Result<f64, StepError> {
    let full_scale = inputs.site.range().high;
    if !sampling.formats.iter().any(|format| format.is_code()) {
        return Ok(value);
    }
    let margin = step.tolerance + step.tolerance.min(0.005 * full_scale);
    let highest = full_scale - margin.min(0.25 * full_scale);
    let level = value.clamp(-highest, highest);
    if level.abs() <= 0.95 * full_scale {
        return Ok(level);
    }
    // The source's own error may be larger than the margin.
    let shown = inputs
        .reader
        .stimulate(sampling.channels, level)
        .await?
        .reading
        .sample
        .mean;
    Ok(level - level.signum() * (shown.abs() - highest).max(0.0))
}

/// Reads one point on a group of inputs.
struct PointReader<'a> {
    step: &'a Verify,
    point: usize,
    inputs: &'a Inputs<'a>,
    level: f64,
    sampling: Sampling<'a>,
}

/// A row that has not passed, with the errors that it has shown so far.
struct Unconfirmed {
    row: usize,
    errors: Vec<f64>,
}

impl PointReader<'_> {
    /// A row that does not pass is read again until two of its results agree.
    async fn read_until_sure(&self) -> Result<Vec<Measurement>, StepError> {
        let site = self.inputs.site;
        let mut rows = self.read(self.sampling).await?;
        let mut unconfirmed: Vec<Unconfirmed> = (0..rows.len())
            .filter(|&row| self.needs_confirming(&rows[row]))
            .map(|row| Unconfirmed {
                row,
                errors: vec![rows[row].error],
            })
            .collect();
        for _ in 0..RETAKES {
            if unconfirmed.is_empty() {
                break;
            }
            let scan_time = self.inputs.reader.longest_scan_time();
            let again = self
                .read(Sampling {
                    scan_time,
                    ..self.sampling
                })
                .await?;
            unconfirmed.retain_mut(|Unconfirmed { row, errors }| {
                rows[*row] = again[*row].clone();
                let error = again[*row].error;
                let agreeing = errors
                    .iter()
                    .position(|earlier| (earlier - error).abs() <= site.tolerance / 2.0);
                if agreeing.is_some_and(|earlier| earlier > 0) {
                    site.module.note(FaultKind::NotRepeated);
                }
                errors.push(error);
                agreeing.is_none()
            });
        }
        for Unconfirmed { row, .. } in unconfirmed {
            let channel = rows[row].channel;
            let fault = message!("got-unrepeatable");
            let check = Check::coded(
                message!("check-stability"),
                false,
                message!("expected-steady-readings"),
                &fault,
            );
            site.log.check(check.on(channel).judged(self.step.judge))?;
            self.inputs.mark_faulty(channel, fault);
        }
        Ok(rows)
    }

    /// A code that has stopped at full scale shows only a part of its error. Such a row is replaced
    /// by one from further inside the range, if that shows more.
    async fn without_clipping(
        &self,
        mut rows: Vec<Measurement>,
    ) -> Result<Vec<Measurement>, StepError> {
        let site = self.inputs.site;
        let full_scale = site.range().high;
        let is_clipped = |row: &Measurement| {
            row.format.is_code()
                && row.decision == Decision::Fail
                && row.measured.abs() >= full_scale - site.module.coding().input_step(row.format)
        };
        if !rows.iter().any(is_clipped) {
            return Ok(rows);
        }
        let level = self.level - self.level.signum() * MOST_TRIMMABLE * full_scale;
        let inside = Self { level, ..*self }.read(self.sampling).await?;
        for (row, again) in rows.iter_mut().zip(inside) {
            if is_clipped(row)
                && again.decision == Decision::Fail
                && again.error.abs() > row.error.abs()
            {
                *row = again;
            }
        }
        Ok(rows)
    }

    fn needs_confirming(&self, row: &Measurement) -> bool {
        if self.step.judge {
            row.decision != Decision::Pass
        } else {
            row.error.abs() > MOST_TRIMMABLE * self.inputs.site.range().high
        }
    }

    async fn read(&self, sampling: Sampling<'_>) -> Result<Vec<Measurement>, StepError> {
        let site = self.inputs.site;
        let level = self
            .inputs
            .reader
            .take_level(sampling.channels, self.level, sampling)
            .await?;
        let row = |reply: &Reply| {
            let point = MeasuredPoint {
                channel: reply.channel,
                format: reply.format,
                point: self.point,
                others: None,
                sent: None,
                nominal: level.reference(),
                measured: reply.sample.mean,
                budget: level.budget(reply, site.module.coding()),
                setting: level.meter.setting,
            };
            point.judge(self.step, site)
        };
        Ok(level.replies.iter().map(row).collect())
    }
}
