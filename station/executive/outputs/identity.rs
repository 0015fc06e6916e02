//! Proof that each output is the channel that it seems to be.

use super::channel::OutputChannel;
use super::settling_model::Settled;
use super::state::Interval;
use crate::bench::ReadingRequest;
use crate::executive::error::StepError;
use crate::messages::{Message, message};
use crate::modules::{Channel, OutputValue};

/// A reading must be nearer to its own command than to another channel's by this share of full
/// scale.
const SEPARATION: f64 = 0.1;
/// Two signals within this share of full scale may be the same one.
const SAME_SIGNAL: f64 = 0.02;

impl OutputChannel<'_> {
    /// Keeps what a reading shows about this channel's error and its identity.
    ///
    /// A reading that follows its own command while another channel is far away is not that
    /// channel's. Channels take their points in different orders, so this separates most pairs.
    pub fn note_evidence(self, value: &OutputValue, seen: &Settled) {
        if value.format == self.site.main_format() {
            let sample = (value.nominal, seen.value());
            self.state().borrow_mut().samples.push(sample);
        }
        self.note_identity(value, seen);
    }

    /// After its last point, reads the output once more if that separates it from the channels
    /// that it could still be. It moves to an end of the range if one of those is at that point.
    ///
    /// The other channels' last readings hide the time that this takes, which they would not for
    /// [`Self::identity_fault`].
    pub async fn look_for_more_evidence(
        self,
        value: &OutputValue,
        seen: Settled,
    ) -> Result<(), StepError> {
        let range = self.site.range();
        let doubles = self.possible_doubles();
        let separates = |own: &f64| {
            doubles.iter().all(|&other| {
                let at = self.outputs.state(other).borrow().value;
                at.is_some_and(|at| (at - own).abs() > SEPARATION * range.high)
            })
        };
        if doubles.is_empty() || !self.site.fixture.has_switch() || !self.follows(value, &seen) {
            return Ok(());
        }
        if !separates(&value.nominal) {
            if let Some(end) = [range.high, range.low].into_iter().find(separates) {
                let value = self.outputs.encode_now(end).await?;
                let seen = self.measure(&value).await?;
                seen.inspect(|seen| self.note_if_it_follows(&value, seen));
            }
            return Ok(());
        }
        let since = |&other: &Channel| self.outputs.state(other).borrow().since;
        let moved_at = doubles.iter().filter_map(since).max();
        let request = ReadingRequest {
            not_before: moved_at.map(|at| at + self.arrival_time()),
            priority: self.state().borrow().readings_taken,
            ..ReadingRequest::of(self.number, value.nominal)
        };
        let reading = self.site.fixture.read(request).await?;
        self.note_if_it_follows(value, &Settled { reading, ..seen });
        Ok(())
    }

    /// One unconfirmed reading must not make a channel look miswired.
    fn note_if_it_follows(self, value: &OutputValue, seen: &Settled) {
        if self.follows(value, seen) {
            self.note_identity(value, seen);
        }
    }

    fn note_identity(self, value: &OutputValue, seen: &Settled) {
        let range = self.site.range();
        let reading = seen.value();
        let distances: Vec<(Channel, f64)> = self
            .others()
            .filter_map(|other| Some((other, self.distance_from(other, seen)?)))
            .collect();
        let mut state = self.state().borrow_mut();
        if self.follows(value, seen) {
            let needed = (reading - value.nominal).abs() + SEPARATION * range.high;
            let distinct = distances.iter().filter(|(_, distance)| *distance >= needed);
            state
                .distinct_from
                .extend(distinct.map(|(other, _)| *other));
            let followed = state.followed.unwrap_or(Interval::of(value.nominal));
            state.followed = Some(followed.including(value.nominal));
        } else if state.deviation.is_none() {
            let near = SAME_SIGNAL * range.high;
            let is_like_another =
                reading.abs() > near && distances.iter().any(|(_, distance)| *distance < near);
            let reading = range.show(reading);
            let command = range.show(value.nominal);
            state.deviation = Some(if is_like_another {
                message!(
                    "got-other-channels-signal",
                    reading = reading,
                    command = command
                )
            } else {
                message!("got-wrong-signal", reading = reading, command = command)
            });
        }
    }

    fn others(self) -> impl Iterator<Item = Channel> {
        self.site
            .plan
            .channels
            .iter()
            .copied()
            .filter(move |&other| other != self.number)
    }

    /// Returns how far a reading is from every value that another output can have had meanwhile.
    fn distance_from(self, other: Channel, seen: &Settled) -> Option<f64> {
        let wait = self.arrival_time();
        let other = self.outputs.state(other).borrow();
        let has_arrived = other
            .since
            .is_some_and(|since| since + wait <= seen.reading.from);
        let possible = if has_arrived {
            Interval::of(other.value?)
        } else {
            other.earlier?.including(other.value?)
        };
        Some((seen.value() - seen.value().clamp(possible.low, possible.high)).abs())
    }

    /// Measures at `value`, repeats a reading that is far off, and keeps the evidence.
    pub async fn probe(self, value: f64) -> Result<Option<Settled>, StepError> {
        let value = self.site.in_main_format(value);
        let seen = match self.measure(&value).await? {
            Some(seen) if !self.follows(&value, &seen) => self.confirm(&value, seen).await?,
            seen => seen,
        };
        Ok(seen.inspect(|seen| self.note_evidence(&value, seen)))
    }

    /// Returns why the output does not follow its own commands alone, if it does not.
    ///
    /// Where the points so far do not show that, it moves this channel against the others.
    pub async fn identity_fault(self) -> Result<Option<Message>, StepError> {
        let range = self.site.range();
        for (own, theirs) in [(range.high, range.low), (range.low, range.high)].repeat(2) {
            if self.is_identified()
                || self.state().borrow().deviation.is_some()
                || self.is_unstable()
            {
                break;
            }
            let theirs = self.site.in_main_format(theirs);
            self.outputs.unit.select_format(theirs.format).await?;
            for other in self.possible_doubles() {
                if !self.outputs.is_at(other, theirs.nominal) {
                    self.outputs.set(other, &theirs).await?;
                }
            }
            self.probe(own).await?;
        }
        let deviation = self.state().borrow().deviation.clone();
        Ok(match deviation {
            Some(deviation) => Some(deviation),
            None if self.is_unstable() => Some(message!("got-unsettled")),
            None => (!self.is_identified()).then(|| message!("got-indistinct-signal")),
        })
    }

    /// Returns the channels that this one has not been shown to differ from.
    fn possible_doubles(self) -> Vec<Channel> {
        let state = self.state().borrow();
        self.others()
            .filter(|other| !state.distinct_from.contains(other))
            .collect()
    }

    fn is_identified(self) -> bool {
        self.has_worked() && self.possible_doubles().is_empty()
    }
}
