//! How much of a unit a run has judged.

use super::{Measurement, RangeView, Record};
use crate::metrology::is_wider;
use crate::modules::Channel;

/// A point within this share of the span from an end of the range stands for that end.
const NEAR_THE_END: f64 = 0.05;

crate::keywords! {
    /// How much of a unit a run has judged.
    #[derive(Default)]
    Coverage, "a coverage" {
        /// Every channel, at both ends of each range, at the data sheet's tolerance or tighter.
        Full = "full",
        /// Some of the unit's channels were not tested.
        SomeChannels = "some-channels",
        /// It would be full, but for a tolerance that is wider than the data sheet's.
        WideTolerance = "wide-tolerance",
        /// Some channel was not judged at both ends of some range.
        PartOfRange = "part-of-range",
        /// No point was judged.
        #[default]
        None = "none",
    }
}

impl Record {
    /// Returns how much of the unit, as it was left, the run has judged.
    pub fn coverage(&self) -> Coverage {
        if !self.measurements.iter().any(|row| row.judged) {
            Coverage::None
        } else if !self.has_every_channel() {
            Coverage::SomeChannels
        } else if RangeView::all(self).iter().all(is_covered) {
            Coverage::Full
        } else if self.has_wide_tolerance() {
            Coverage::WideTolerance
        } else {
            Coverage::PartOfRange
        }
    }

    /// Returns whether every tested channel was judged on every range after its last trim.
    pub(crate) fn is_judged_as_left(&self) -> bool {
        RangeView::all(self).iter().all(|view| {
            let is_judged = |&channel: &Channel| judged_as_left(view, channel).next().is_some();
            self.header.unit.channels.iter().all(is_judged)
        })
    }

    /// Returns whether any point was judged at a wider tolerance than the data sheet's.
    pub(crate) fn has_wide_tolerance(&self) -> bool {
        self.measurements.iter().any(|row| {
            let celsius = row.chamber.map(|chamber| chamber.set_celsius);
            let data_sheet = self.header.unit.tolerance_at(row.range.as_deref(), celsius);
            row.judged && is_wider(row.tolerance, data_sheet)
        })
    }

    /// Returns whether the run covers every channel that the unit has.
    pub(crate) fn has_every_channel(&self) -> bool {
        let tested = self.header.unit.channels.len();
        match self.header.unit.channel_count {
            Some(count) => tested >= usize::from(count),
            // The first release stored no count. It warned unless all of the family's were tested.
            None => !self
                .warnings
                .iter()
                .any(|warning| warning.starts_with("Of up to ")),
        }
    }
}

/// Returns whether every tested channel was judged at both ends of a range, as it was left, and at
/// the data sheet's tolerance or a tighter one.
fn is_covered(view: &RangeView) -> bool {
    let range = view.facts.range;
    let margin = (NEAR_THE_END * range.span()).max(view.facts.end_margin());
    view.record.header.unit.channels.iter().all(|&channel| {
        let points = || {
            judged_as_left(view, channel)
                .filter(|row| !is_wider(row.tolerance, view.facts.tolerance))
                .map(|row| row.nominal)
        };
        points().any(|point| point <= range.low + margin)
            && points().any(|point| point >= range.high - margin)
    })
}

/// Returns a channel's judged points after its last trim. Earlier ones say nothing of it now.
///
/// A trim on any range counts, because ranges may share their trims.
fn judged_as_left<'a>(
    view: &'a RangeView,
    channel: Channel,
) -> impl Iterator<Item = &'a Measurement> {
    let record = view.record;
    let place = |name: &str| record.steps.iter().position(|step| step.name == name);
    let last_trim = record
        .trims
        .iter()
        .rfind(|trim| trim.serves(channel))
        .and_then(|trim| place(&trim.step));
    record.measurements.iter().filter(move |row| {
        row.judged
            && row.channel == channel
            && view.holds(row.range.as_deref())
            && place(&row.step) > last_trim
    })
}
