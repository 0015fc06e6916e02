//! The order of the work on a bench with no switch, where a person moves the leads.
//!
//! Steps that follow each other are done channel by channel where that gives the same result, and
//! each round starts on the channel that has the leads.

use std::ops::Range;

use super::plan::Plan;
use super::steps::Action;
use crate::modules::{Channel, ModbusSupport};

/// One step, or its share for one channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Visit {
    /// The step's place in the plan.
    pub step: usize,
    /// `None` is the whole step.
    pub channel: Option<Channel>,
    /// The step ends with this visit.
    pub is_last: bool,
}

impl Plan {
    /// Divides the steps into rounds. The leads go to each channel once in a round.
    pub(crate) fn rounds(&self, has_switch: bool) -> Vec<Range<usize>> {
        let mut rounds = Vec::new();
        let mut start = 0;
        while start < self.steps.len() {
            let end = if self.starts_shared_round(start, has_switch) {
                self.end_of_round(start)
            } else {
                start + 1
            };
            rounds.push(start..end);
            start = end;
        }
        rounds
    }

    fn starts_shared_round(&self, step: usize, has_switch: bool) -> bool {
        !has_switch && self.channels.len() > 1 && self.is_by_channel(step)
    }

    fn end_of_round(&self, start: usize) -> usize {
        let mut end = start + 1;
        for next in start + 1..self.steps.len() {
            let last = &self.steps[end - 1];
            let action = &self.steps[next].action;
            // A verification must come after every channel's trims, in case one moves another.
            let verifies_trims = matches!(
                (&last.action, action),
                (Action::Calibrate(_), Action::Verify(_))
            );
            if last.stops_on_failure || verifies_trims {
                break;
            } else if self.is_by_channel(next) {
                end = next + 1;
            } else if !matches!(action, Action::Skip { .. } | Action::CheckPower { .. }) {
                break;
            }
        }
        end
    }

    /// Returns whether a step can be done on one channel now and on another later, at no cost.
    fn is_by_channel(&self, step: usize) -> bool {
        let family = &self.model.family;
        match &self.steps[step].action {
            Action::Verify(verify) if verify.soak.is_some() => false,
            Action::Verify(verify) => {
                family.modbus != ModbusSupport::Switched
                    || verify.formats.iter().all(|format| format.is_characters())
            }
            Action::Calibrate(_) => family.trimming().by_channel.is_none(),
            _ => false,
        }
    }

    /// Returns the channels, starting with the one that has the leads.
    pub(crate) fn channels_from(&self, leads_on: Option<Channel>) -> Vec<Channel> {
        let mut channels = self.channels.clone();
        if leads_on.is_some() && channels.last() == leads_on.as_ref() {
            channels.reverse();
        } else if let Some(place) = channels
            .iter()
            .position(|&channel| Some(channel) == leads_on)
        {
            channels.rotate_left(place);
        }
        channels
    }

    /// Returns the visits of one round, in order.
    pub(crate) fn visits(
        &self,
        round: Range<usize>,
        has_switch: bool,
        leads_on: Option<Channel>,
    ) -> Vec<Visit> {
        let whole = |step: usize| Visit {
            step,
            channel: None,
            is_last: true,
        };
        if !self.starts_shared_round(round.start, has_switch) {
            return vec![whole(round.start)];
        }
        let channels = self.channels_from(leads_on);
        let mut visits = Vec::new();
        for (place, &channel) in channels.iter().enumerate() {
            for step in round.clone() {
                if self.is_by_channel(step) {
                    visits.push(Visit {
                        step,
                        channel: Some(channel),
                        is_last: place + 1 == channels.len(),
                    });
                } else if place == 0 {
                    visits.push(whole(step));
                }
            }
        }
        visits
    }
}
