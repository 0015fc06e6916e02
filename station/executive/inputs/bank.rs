//! All of a unit's inputs together, with what the run has found out about each.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use super::reader::InputReader;
use crate::executive::site::TestSite;
use crate::executive::trim::MOST_TRIMMABLE;
use crate::executive::unit::{StoredValues, Unit};
use crate::messages::Message;
use crate::modules::Channel;

/// The unit's inputs.
pub(in crate::executive) struct Inputs<'a> {
    pub site: TestSite<'a>,
    pub unit: &'a Unit<'a>,
    pub stored: &'a StoredValues<'a>,
    pub reader: InputReader<'a>,
    /// A full stimulus will do no harm: software has selected the range, or a small one has shown it.
    pub(super) is_safe_to_drive: Cell<bool>,
    /// For each channel whose identity has been tested, what is wrong with it.
    pub(super) faults: RefCell<BTreeMap<Channel, Option<Message>>>,
    /// Reference and reading, since each channel's last trim.
    samples: RefCell<BTreeMap<Channel, Vec<(f64, f64)>>>,
    /// Each trim point, with the source's setting that last gave it.
    source_settings: RefCell<Vec<(f64, f64)>>,
    /// The channels that have shown anything of a stimulus, their own or another's.
    pub(super) responded: RefCell<BTreeSet<Channel>>,
    /// The channels that have passed their identity test.
    pub(super) worked: RefCell<BTreeSet<Channel>>,
}

impl<'a> Inputs<'a> {
    /// Starts with nothing known about any input.
    pub fn new(unit: &'a Unit<'a>, stored: &'a StoredValues<'a>) -> Self {
        Self {
            site: unit.site,
            unit,
            stored,
            reader: InputReader::new(unit, stored),
            is_safe_to_drive: Cell::new(unit.site.family().select.is_some()),
            faults: RefCell::default(),
            samples: RefCell::default(),
            source_settings: RefCell::default(),
            responded: RefCell::default(),
            worked: RefCell::default(),
        }
    }

    /// Returns why the channel is not fit to be trimmed or trusted, if it is not.
    pub fn fault(&self, channel: Channel) -> Option<Message> {
        self.faults.borrow().get(&channel).cloned().flatten()
    }

    /// Returns whether the channel has shown anything of a stimulus in this run.
    pub fn has_responded(&self, channel: Channel) -> bool {
        self.responded.borrow().contains(&channel)
    }

    /// Returns whether the channel has passed its identity test in this run.
    pub fn has_worked(&self, channel: Channel) -> bool {
        self.worked.borrow().contains(&channel)
    }

    /// Returns whether the channel has failed by more than a poor trim could explain.
    pub fn has_been_far_off(&self, channel: Channel) -> bool {
        let record = self.site.log.record();
        let limit = MOST_TRIMMABLE * self.site.range().high;
        let has_failed_check = record.checks.iter().any(|check| {
            check.channel == Some(channel)
                && !check.passed
                && self.site.is_about_this_range(check.range.as_ref())
        });
        has_failed_check
            || record.measurements.iter().any(|row| {
                row.channel == channel
                    && row.error.abs() > limit
                    && self.site.is_about_this_range(row.range.as_ref())
            })
    }

    /// Marks a channel as not fit to be trimmed.
    pub fn mark_faulty(&self, channel: Channel, fault: Message) {
        self.faults.borrow_mut().insert(channel, Some(fault));
    }

    /// Returns each reference and reading since the channel's last trim.
    pub fn samples(&self, channel: Channel) -> Vec<(f64, f64)> {
        self.samples
            .borrow()
            .get(&channel)
            .cloned()
            .unwrap_or_default()
    }

    /// Keeps a reading in the main format, for a later `calibrate` step.
    pub fn add_sample(&self, channel: Channel, reference: f64, reading: f64) {
        self.samples
            .borrow_mut()
            .entry(channel)
            .or_default()
            .push((reference, reading));
    }

    /// Returns the best guess at the source's setting that gives `point`.
    pub fn source_setting_for(&self, point: f64) -> f64 {
        let settings = self.source_settings.borrow();
        let known = settings.iter().rfind(|(at, _)| *at == point);
        known.map_or(point, |(_, setting)| *setting)
    }

    /// Keeps the source's setting that has given `point`, for the next channel.
    pub fn keep_source_setting(&self, point: f64, setting: f64) {
        self.source_settings.borrow_mut().push((point, setting));
    }

    /// Forgets every input's readings, so that a later step measures them again.
    pub fn forget_samples(&self) {
        self.samples.borrow_mut().clear();
    }

    /// Notes a trim, after which earlier readings no longer hold.
    pub fn note_trim(&self, channel: Channel) {
        self.samples.borrow_mut().remove(&channel);
    }
}
