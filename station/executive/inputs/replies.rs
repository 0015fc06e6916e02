//! Asking a unit for its readings, so that no damaged reply is taken for one.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;

use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::links::FaultKind;
use crate::modules::{Channel, DataFormat};

const TRIES: usize = 6;
/// From so many channels on, one command for all is quicker than one for each.
const MANY: usize = 3;
const USUAL_REPLY_TIME: Duration = Duration::from_millis(25);

/// What each channel last read at the present level, and in which format.
pub(super) type Earlier = BTreeMap<Channel, (DataFormat, f64)>;

/// Reads inputs. Without a checksum, a value counts only once a second reply agrees with it.
pub(super) struct ReplyReader<'a> {
    site: TestSite<'a>,
    can_read_all: Cell<bool>,
    /// The formats in which each channel has also answered the command for one channel.
    read_singly: RefCell<BTreeSet<DataFormat>>,
    /// How long the last reply for all channels took, and the last for one.
    time_for_all: Cell<Duration>,
    time_for_one: Cell<Duration>,
}

impl<'a> ReplyReader<'a> {
    /// Uses the family's command for all channels, if it has one.
    pub fn new(site: TestSite<'a>) -> Self {
        let family = site.family();
        Self {
            site,
            can_read_all: Cell::new(
                family.has_characters() && family.commands().read_all.is_some(),
            ),
            read_singly: RefCell::default(),
            time_for_all: Cell::default(),
            time_for_one: Cell::new(USUAL_REPLY_TIME),
        }
    }

    fn needs_confirming(&self, format: DataFormat) -> bool {
        format.is_characters() && !self.site.module.line_settings().checksum
    }

    /// The first round in each format asks the channels one by one, so that both commands are tried.
    fn reads_all(&self, channels: &[Channel], format: DataFormat) -> bool {
        channels.len() >= MANY
            && format.is_characters()
            && self.can_read_all.get()
            && self.read_singly.borrow().contains(&format)
    }

    /// Waits until `moment`. Just before it, it takes replies for [`Self::read`] to agree with.
    pub async fn read_ahead(
        &self,
        channels: &[Channel],
        format: DataFormat,
        moment: Instant,
    ) -> Result<Earlier, StepError> {
        let mut earlier = Earlier::new();
        if self.needs_confirming(format) {
            let round_time = if self.reads_all(channels, format) {
                self.time_for_all.get()
            } else {
                self.time_for_one.get() * channels.len() as u32
            };
            self.site
                .settle_until(moment.checked_sub(round_time).unwrap_or(moment))
                .await;
            let values = self.read_round(channels, format).await?;
            earlier.extend(values.into_iter().map(|(at, value)| (at, (format, value))));
        }
        self.site.settle_until(moment).await;
        Ok(earlier)
    }

    /// Reads these channels in the format that the unit is in, and puts the values in `earlier`.
    pub async fn read(
        &self,
        channels: &[Channel],
        format: DataFormat,
        earlier: &mut Earlier,
    ) -> Result<Vec<(Channel, f64)>, StepError> {
        let mut values = self.read_round(channels, format).await?;
        for (channel, value) in &mut values {
            let agrees = earlier
                .get(channel)
                .is_some_and(|&before| self.agree(before, (format, *value)));
            if self.needs_confirming(format) && !agrees {
                *value = self.confirm(*channel, format, *value).await?;
            }
            earlier.insert(*channel, (format, *value));
        }
        Ok(values)
    }

    /// Returns whether two replies differ by no more than noise and the formats' rounding.
    fn agree(&self, one: (DataFormat, f64), other: (DataFormat, f64)) -> bool {
        let coding = self.site.module.coding();
        let rounding = (coding.input_step(one.0) - coding.input_step(other.0)).abs() / 2.0;
        (one.1 - other.1).abs() <= self.site.settling_band() + rounding
    }

    /// Reads each channel once, with no confirmation.
    pub async fn read_round(
        &self,
        channels: &[Channel],
        format: DataFormat,
    ) -> Result<Vec<(Channel, f64)>, StepError> {
        let module = self.site.module;
        let start = Instant::now();
        let mut all = Vec::new();
        if self.reads_all(channels, format) {
            match module.read_inputs(format).await.map_err(StepError::from) {
                Ok(values) => all = values,
                // The firmware checks judge that command. Here each channel can be asked instead.
                Err(error) if error.is_the_units_fault() || error.is_refused_or_ignored() => {
                    self.can_read_all.set(false);
                }
                Err(error) => return Err(error),
            }
            self.time_for_all.set(start.elapsed());
        }
        let mut values = Vec::new();
        for &channel in channels {
            let value = match all.get(usize::from(channel)).copied().flatten() {
                Some(value) => value,
                None => module.read_input(channel, format).await?,
            };
            values.push((channel, value));
        }
        if all.is_empty() {
            self.time_for_one
                .set(start.elapsed() / channels.len().max(1) as u32);
        }
        if channels.len() >= MANY {
            self.read_singly.borrow_mut().insert(format);
        }
        Ok(values)
    }

    /// Reads one channel until two replies in a row agree.
    async fn confirm(
        &self,
        channel: Channel,
        format: DataFormat,
        mut last: f64,
    ) -> Result<f64, StepError> {
        let module = self.site.module;
        for _ in 0..TRIES {
            let next = module.read_input(channel, format).await?;
            if self.agree((format, last), (format, next)) {
                return Ok(next);
            }
            // A small difference may be a new conversion.
            if (next - last).abs() > self.site.tolerance {
                module.note(FaultKind::NotRepeated);
            }
            last = next;
        }
        Ok(last)
    }
}
