//! All of a unit's outputs together.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tokio::time::Instant;

use super::state::OutputState;
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::executive::unit::Unit;
use crate::messages::message;
use crate::modules::{BipolarHex, Channel, DataFormat, Feature, OutputValue, Target};

/// Even a slow output has covered most of a step after this time.
const SIGN_WAIT: Duration = Duration::from_millis(600);

/// The unit's outputs, with the value that each was last set to.
pub(in crate::executive) struct Outputs<'a> {
    pub site: TestSite<'a>,
    pub unit: &'a Unit<'a>,
    states: Vec<RefCell<OutputState>>,
    /// The unit's count of disturbances for which the values hold.
    disturbances: Cell<u32>,
    knows_hex_coding: Cell<bool>,
    /// The unit has refused the values of every wider range.
    pub(super) range_is_proved: Cell<bool>,
    /// Where the unit takes its offset trim, once a trim has shown that.
    pub offset_taken_at: Cell<Option<f64>>,
    /// A bipolar channel has taken trims that do not hold, so no other gets any.
    pub has_spoilt_trims: Cell<bool>,
}

impl<'a> Outputs<'a> {
    /// Starts with no output's value known.
    pub fn new(unit: &'a Unit<'a>) -> Self {
        let site = unit.site;
        Self {
            site,
            unit,
            states: (0..site.family().most_channels())
                .map(|_| RefCell::default())
                .collect(),
            disturbances: Cell::new(0),
            offset_taken_at: Cell::new(None),
            has_spoilt_trims: Cell::new(false),
            knows_hex_coding: Cell::new(
                site.is_input() || site.module.coding().has_one_coding_of_zero(),
            ),
            range_is_proved: Cell::new(!site.family().assumed.refuses_beyond_overrange),
        }
    }

    /// Returns the state of one output. A restart or a change of range has erased its value.
    pub(super) fn state(&self, channel: Channel) -> &RefCell<OutputState> {
        if self.disturbances.replace(self.unit.disturbances()) != self.unit.disturbances() {
            self.forget_values();
        }
        // An earlier run with another family file may have left a channel that this family lacks.
        &self.states[usize::from(channel) % self.states.len()]
    }

    /// Forgets every value, after a command that may have changed one.
    pub fn forget_values(&self) {
        for state in &self.states {
            let mut state = state.borrow_mut();
            state.value = None;
            state.earlier = None;
        }
        self.forget_trim_proofs();
    }

    /// Forgets the readings that showed the trims to hold, so that no later step uses them.
    pub fn forget_trim_proofs(&self) {
        for state in &self.states {
            state.borrow_mut().trim_proofs.clear();
        }
    }

    /// Forgets every output's errors, so that a later step measures them again.
    pub fn forget_samples(&self) {
        for state in &self.states {
            state.borrow_mut().samples.clear();
        }
    }

    /// Forgets what holds only for the unit's present firmware: its errors and its hex coding.
    pub fn forget_firmware(&self) {
        let site = self.site;
        self.forget_samples();
        self.knows_hex_coding
            .set(site.is_input() || site.module.coding().has_one_coding_of_zero());
    }

    /// Returns whether the unit has taken `value` as this channel's last command.
    pub fn is_at(&self, channel: Channel, value: f64) -> bool {
        let state = self.state(channel).borrow();
        state.value == Some(value) && state.since.is_some() && !state.is_nudged
    }

    /// Returns whether it is known how the unit writes bipolar values in hex.
    pub fn knows_hex_coding(&self) -> bool {
        self.knows_hex_coding.get()
    }

    /// Sets one output.
    pub async fn set(&self, channel: Channel, value: &OutputValue) -> Result<(), StepError> {
        self.send(&[channel], Target::One(channel), value).await
    }

    /// Encodes a value in the format that the unit is in, if that is safe, to spare its EEPROM.
    pub async fn encode_now(&self, value: f64) -> Result<OutputValue, StepError> {
        let format = match self.unit.present_format().await? {
            format if format.is_code() && !self.knows_hex_coding() => self.site.main_format(),
            format => format,
        };
        Ok(self.site.encode(value, format))
    }

    /// Sets these outputs to `value`, apart from those that are there already.
    pub async fn set_each(&self, channels: &[Channel], value: f64) -> Result<(), StepError> {
        let value = self.encode_now(value).await?;
        let moved: Vec<Channel> = channels
            .iter()
            .copied()
            .filter(|&channel| !self.is_at(channel, value.nominal))
            .collect();
        let is_all = moved.len() > 1 && channels.len() == self.states.len();
        if is_all
            && value.format.is_characters()
            && self.site.family().has(Feature::AllChannelCommands)
        {
            match self.set_all(&value).await {
                Err(error) if error.is_the_units_fault() => {}
                done => return done,
            }
        }
        for channel in moved {
            self.set(channel, &value).await?;
        }
        Ok(())
    }

    /// Returns whether the meter has read every output of the plan since the last trims.
    pub fn have_been_read(&self) -> bool {
        let has_sample = |&channel: &Channel| !self.state(channel).borrow().samples.is_empty();
        self.site.plan.channels.iter().all(has_sample)
    }

    /// Returns when an output last took a command.
    pub fn last_change(&self) -> Instant {
        self.states
            .iter()
            .filter_map(|state| state.borrow().since)
            .max()
            .unwrap_or_else(Instant::now)
    }

    /// Sets every output with the family's command for all.
    pub async fn set_all(&self, value: &OutputValue) -> Result<(), StepError> {
        self.send(&self.site.all_channels(), Target::All, value)
            .await
    }

    async fn send(
        &self,
        channels: &[Channel],
        target: Target,
        value: &OutputValue,
    ) -> Result<(), StepError> {
        let _format = self.unit.hold_format(value.format).await?;
        for &channel in channels {
            self.state(channel)
                .borrow_mut()
                .expect(value.nominal, self.site.range().span());
        }
        self.site.module.set_output(target, value).await?;
        for &channel in channels {
            self.state(channel).borrow_mut().since = Some(Instant::now());
        }
        Ok(())
    }

    /// Sets these outputs to their zero point.
    pub async fn set_to_zero(
        &self,
        channels: &[Channel],
        format: DataFormat,
    ) -> Result<(), StepError> {
        let family = self.site.family();
        let zero = self.site.encode(self.site.range().zero_point(), format);
        let run_has_all =
            self.site.log.to_restore().outputs.len() == usize::from(family.most_channels());
        if channels.len() > 1
            && run_has_all
            && family.has(Feature::AllChannelCommands)
            && format.is_characters()
        {
            match self.set_all(&zero).await {
                Err(error) if error.is_the_units_fault() => {}
                done => return done,
            }
        }
        for &channel in channels {
            self.set(channel, &zero).await?;
        }
        Ok(())
    }

    /// Gives every output a known value, so that its next step has a known size.
    pub async fn start_from_known_values(&self) -> Result<(), StepError> {
        let mut unknown = Vec::new();
        for &channel in &self.site.plan.channels {
            let mut state = self.state(channel).borrow_mut();
            state.readings_taken = 1;
            unknown.extend(state.value.is_none().then_some(channel));
        }
        let format = self.encode_now(0.0).await?.format;
        self.set_to_zero(&unknown, format).await
    }

    /// Finds out which of the manuals' two codings the unit uses for bipolar hex.
    ///
    /// Zero reads back as `800` in one and as `000` in the other.
    pub async fn learn_hex_coding(&self) -> Result<(), StepError> {
        if self.knows_hex_coding() {
            return Ok(());
        }
        let site = self.site;
        let channel = site.first_channel();
        self.set(channel, &site.in_main_format(0.0)).await?;
        let _format = self.unit.hold_format(DataFormat::Hex).await?;
        let mut is_other_coding = true;
        for _ in 0..2 {
            is_other_coding &= self.shows_other_coding(channel).await?;
        }
        if is_other_coding {
            let other = match site.module.codec().bipolar_hex {
                BipolarHex::OffsetBinary => BipolarHex::TwosComplement,
                BipolarHex::TwosComplement => BipolarHex::OffsetBinary,
            };
            site.module.set_bipolar_hex(other);
            site.log
                .note(message!("note-hex-coding", coding = other.word()))?;
        }
        self.knows_hex_coding.set(true);
        Ok(())
    }

    /// The unit is in the hex format, and the channel was set to 0 before that.
    async fn shows_other_coding(&self, channel: Channel) -> Result<bool, StepError> {
        let site = self.site;
        let full_scale = site.range().high;
        if self.is_at(channel, 0.0) && site.family().commands().read_back.is_some() {
            let (_, value) = site.module.read_back(channel, DataFormat::Hex).await?;
            return Ok(value.abs() > 0.998 * full_scale);
        }
        // The change of format took a restart. Half of full scale has the other sign in the other
        // coding.
        let half = site.encode(full_scale / 2.0, DataFormat::Hex);
        self.forget_values();
        site.fixture.connect_leads(channel).await?;
        site.module.set_output(Target::One(channel), &half).await?;
        site.settle_until(Instant::now() + SIGN_WAIT).await;
        let reading = site.fixture.read_meter(channel, half.nominal, 1, 0).await?;
        Ok(reading.sample.mean < -full_scale / 4.0)
    }
}
