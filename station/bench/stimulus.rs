//! A site's use of the source, which gives an input module its stimulus.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::metering::Rate;
use super::reading::{MeterReading, ReadingRequest};
use super::roles::{SourceStep, SourceUser, Stimulus};
use super::source_turns::{Claim, Progress};
use super::{BenchError, Fixture};
use crate::instruments::Route;
use crate::links::Activity;
use crate::metrology::Dimension;
use crate::modules::Channel;

/// Enough for most current inputs and the leads.
const USUAL_COMPLIANCE_VOLTS: f64 = 4.0;
/// A current source gets this much more than the stated resistance of an input needs.
const SPARE_VOLTS: f64 = 1.0;
/// Levels within this share of the tolerance are one level. The meter measures it for each site.
const SAME_LEVEL: f64 = 0.1;

impl Fixture {
    /// Returns whether one stimulus can reach several inputs at once.
    pub fn drives_inputs_together(&self) -> bool {
        self.has_switch() && self.module.model.range.unit.dimension() == Dimension::Voltage
    }

    /// Says whether the levels that follow may go to other sites' inputs too.
    pub(crate) fn share_source(&self, shares: bool) {
        self.source_use.shares.set(shares);
    }

    /// Takes every later level alone. Returns whether another site has the present one.
    pub(crate) fn stop_sharing_source(&self) -> bool {
        self.source_use.stays_alone.set(true);
        self.bench.source_turns.is_held_by_another(self.index)
    }

    /// Notes the step that the site is at. Of sites that want different levels, the one that is
    /// behind gets its level first.
    pub(crate) fn enter_step(&self, step: usize) {
        self.source_use.progress.set(Progress { step, levels: 0 });
    }

    /// Puts `level` on these inputs. It stays until the next level, or [`Self::remove_stimulus`].
    pub async fn apply_stimulus(&self, channels: &[Channel], level: f64) -> Result<(), BenchError> {
        match channels.first() {
            Some(&first) => self.drive(first, channels, level).await,
            None => Ok(()),
        }
    }

    /// Switches the source on as it would be for the channel `like`, with every input's route open.
    pub(crate) async fn apply_stimulus_to_nothing(
        &self,
        like: Channel,
        level: f64,
    ) -> Result<(), BenchError> {
        self.drive(like, &[], level).await
    }

    async fn drive(
        &self,
        first: Channel,
        channels: &[Channel],
        level: f64,
    ) -> Result<(), BenchError> {
        let source = self
            .bench
            .source
            .as_ref()
            .ok_or(BenchError::Missing("source"))?;
        let model = &self.module.model;
        let source_use = &self.source_use;
        let shares = self.drives_inputs_together()
            && source_use.shares.get()
            && !source_use.stays_alone.get();
        let claim = Claim {
            stimulus: Some(self.stimulus_for(first, level)),
            routes: channels
                .iter()
                .filter_map(|&channel| self.site.source_route(channel))
                .collect(),
            slack: shares.then_some(SAME_LEVEL * model.tolerance * model.range.unit.si()),
        };
        let turns = &self.bench.source_turns;
        source_use.is_active.set(true);
        // A site that is alone sets the level again, in case that is what went wrong.
        if !turns.holds(self.index, &claim) || !turns.is_held_by_another(self.index) && !shares {
            source_use.progress.update(|progress| Progress {
                levels: progress.levels + usize::from(shares),
                ..progress
            });
            let turn = turns.take(self.index, claim, source_use.progress.get());
            self.module.stopwatch().time(Activity::Meter, turn).await;
        }
        let mut source = source.lock().await;
        // The first site of a turn sets the source for all.
        let Some((stimulus, routes)) = turns.unapplied() else {
            return Ok(());
        };
        if *self.bench.driven_routes.borrow() != routes
            || !self.has_switch() && self.leads_on.get() != Some(first)
        {
            // A current source whose path opens goes to its voltage limit, and the next input would
            // get that.
            source.switch_off(self.as_source_user()).await?;
            self.connect_leads(first).await?;
            self.bench.driven_routes.replace(routes);
        }
        {
            let _turn = self.bench.meter_queue.take(0).await;
            let setting = self.metering.setting_at(first, level, Rate::Quickest)?;
            self.meter_on(self.site.meter_route(first), setting)
                .await
                .map(drop)?;
        }
        source.apply(stimulus, self.as_source_user()).await?;
        turns.note_applied();
        Ok(())
    }

    /// Returns what the source has to give for `level` on the channel `like`.
    fn stimulus_for(&self, like: Channel, level: f64) -> Stimulus {
        let model = &self.module.model;
        let dimension = model.range.unit.dimension();
        let si = model.range.unit.si();
        // Near zero, a low range has the finer steps that an offset trim needs.
        let share = if level.abs() < 0.01 * model.range.high {
            0.0
        } else {
            model.family.assumed.gain_point.0.max(1.0)
        };
        let largest = model.range.high * si * (share + 0.02);
        // Just what the circuit needs, so that a unit of another kind comes to no harm.
        let shunt_volts = self
            .metering
            .shunt(like)
            .map_or(0.0, |shunt| shunt.ohms * largest);
        let limit = if dimension == Dimension::Current {
            let input_volts = model
                .family
                .assumed
                .input_ohms
                .map_or(0.0, |ohms| ohms.0 * largest);
            USUAL_COMPLIANCE_VOLTS.max(input_volts + SPARE_VOLTS) + shunt_volts
        } else {
            0.002
        };
        Stimulus {
            dimension,
            level: level * si,
            largest,
            limit,
        }
    }

    /// Reads the source with the meter. Another site's reading serves, if it began after `since`.
    pub(crate) async fn read_stimulus(
        &self,
        request: ReadingRequest,
        since: Instant,
    ) -> Result<MeterReading, BenchError> {
        let _turn = self.turn_for(request).await?;
        let route = self.site.meter_route(request.channel);
        let setting = self
            .metering
            .setting_at(request.channel, request.expected, request.rate)?;
        let serves = |(taken_on, reading): &(Option<Route>, MeterReading)| {
            *taken_on == route
                && reading.from >= since
                && reading.sample.count >= request.readings
                && reading.method == self.metering.method(request.channel, setting)
        };
        if let Some((_, reading)) = self.bench.last_stimulus.get().filter(serves) {
            return Ok(reading);
        }
        let reading = self.read_in_turn(request).await?;
        self.bench.last_stimulus.set(Some((route, reading)));
        Ok(reading)
    }

    /// Has the source measure the volts of its current, or the amperes of its voltage, if it can.
    pub(crate) async fn sense_at_source(&self) -> Result<Option<f64>, BenchError> {
        match &self.bench.source {
            Some(source) => source.lock().await.sense(self.as_source_user()).await,
            None => Ok(None),
        }
    }

    /// Waits until no site is driving its inputs, and keeps it so until this site leaves the turn.
    pub(super) async fn keep_others_from_the_source(&self) {
        let claim = Claim {
            stimulus: None,
            routes: BTreeSet::new(),
            slack: None,
        };
        self.source_use.is_active.set(true);
        let turns = &self.bench.source_turns;
        turns.take(self.index, claim, Progress::default()).await;
        self.source_use.is_active.set(false);
    }

    fn as_source_user(&self) -> SourceUser<'_> {
        SourceUser {
            faults: &self.module.faults,
            operator: Some(&self.operator),
        }
    }

    /// Returns how closely the source can be set to `level`, in the range's unit.
    pub(crate) async fn source_step(&self, level: f64) -> SourceStep {
        let unit = self.module.model.range.unit;
        match self
            .bench
            .source_step(unit.dimension(), level * unit.si())
            .await
        {
            SourceStep::Of(step) => SourceStep::Of(step / unit.si()),
            other => other,
        }
    }

    /// Takes the level off this site's inputs. The last site that has it switches the source off.
    pub async fn remove_stimulus(&self) -> Result<(), BenchError> {
        let turns = &self.bench.source_turns;
        let source = self.bench.source.as_ref();
        if let Some(source) = source.filter(|_| self.source_use.is_active.get()) {
            let mut source = source.lock().await;
            if !turns.is_held_by_another(self.index) {
                source.switch_off(self.as_source_user()).await?;
            }
            self.open_routes().await?;
            // Still with the source in hand, so that the next site sees that it is the last.
            turns.leave(self.index);
        }
        self.source_use.is_active.set(false);
        turns.leave(self.index);
        Ok(())
    }

    /// Opens every route, apart from those that another site needs to drive its inputs.
    pub async fn open_routes(&self) -> Result<(), BenchError> {
        let _turn = self.bench.meter_queue.take(0).await;
        let driven = &self.bench.driven_routes;
        if !self.bench.source_turns.is_held_by_another(self.index) {
            // A route that another site's output is on may be opened: that site closes it again.
            driven.take();
            return self.route(None).await;
        }
        let own = self.site.source_routes.iter().map(|route| route.value);
        let others = &*driven.borrow() - &own.collect();
        if driven.replace(others) == *driven.borrow() {
            return Ok(());
        }
        let watching = self.bench.last_stimulus.get().and_then(|(route, _)| route);
        self.close_meter_route(watching).await
    }

    /// Lets the other sites have the source, whether or not it could be made safe.
    pub fn release_source(&self) {
        self.source_use.is_active.set(false);
        self.bench.source_turns.leave_for_good(self.index);
    }
}

/// The names that the first release gave to these methods.
impl Fixture {
    /// The earlier name of [`Self::drives_inputs_together`].
    #[deprecated = "renamed to `drives_inputs_together`"]
    pub fn feeds_together(&self) -> bool {
        self.drives_inputs_together()
    }

    /// The earlier name of [`Self::apply_stimulus`].
    #[deprecated = "renamed to `apply_stimulus`"]
    pub async fn feed(&self, channels: &[Channel], level: f64) -> Result<(), BenchError> {
        self.apply_stimulus(channels, level).await
    }

    /// The earlier name of [`Self::remove_stimulus`].
    #[deprecated = "renamed to `remove_stimulus`"]
    pub async fn stop_feeding(&self) -> Result<(), BenchError> {
        self.remove_stimulus().await
    }

    /// The earlier name of [`Self::release_source`].
    #[deprecated = "renamed to `release_source`"]
    pub fn give_up_source(&self) {
        self.release_source()
    }
}
