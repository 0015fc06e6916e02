//! What one site can ask of the bench. Steps see channels and values here, never routes or other
//! sites.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{MutexGuard, SemaphorePermit};
use tokio::time::{Instant, sleep, sleep_until};

use super::conditions::Conditions;
use super::manual_power::ManualPower;
use super::operator::SiteOperator;
use super::power::Change;
use super::queue::Turn;
use super::reading::{MeterReading, Priority, ReadingRequest};
use super::roles::{MeterRole, Routing};
use super::source_turns::Progress;
use super::{
    Answer, AnswerKind, BenchError, LiveBench, Metering, Operator, Power, Prompt, Site, Strap,
};
use crate::instruments::{Draw, Reading, Route, Setting};
use crate::links::{Activity, FaultKind};
use crate::metrology::{Dimension, Sample, without_outliers};
use crate::modules::{Channel, Model, Module};

/// How often an overload must come before the next range is tried.
const OVERLOADS_TO_CONFIRM: u32 = 3;
/// No module drives or takes more. A higher current range would only be a harder short circuit.
const MOST_AMPERES: f64 = 0.03;

/// What a move of the switch is taken to need, until one has been timed.
const USUAL_MOVE: Duration = Duration::from_millis(10);

/// How a site is using the source.
#[derive(Default)]
pub(super) struct SourceUse {
    /// It has asked for a level since it last left the source.
    pub is_active: Cell<bool>,
    pub progress: Cell<Progress>,
    /// Its levels may go to other sites' inputs too.
    pub shares: Cell<bool>,
    /// Something has gone wrong that another site's unit may have caused.
    pub stays_alone: Cell<bool>,
}

/// One site's share of the bench: the meter, the switch, the source, the supply and the operator.
#[derive(Clone)]
pub struct Fixture {
    /// Counted from 0.
    pub index: usize,
    pub site: Site,
    pub module: Rc<Module>,
    pub metering: Metering,
    pub(crate) conditions: Rc<Conditions>,
    pub(super) bench: Rc<LiveBench>,
    pub(super) power: Rc<Power>,
    pub(super) operator: SiteOperator,
    /// With no switch, where the operator has put the leads.
    pub(super) leads_on: Rc<Cell<Option<Channel>>>,
    /// The one channel that steps work on for now, so that the leads can stay there.
    channel_in_hand: Rc<Cell<Option<Channel>>>,
    manual_power: Rc<ManualPower>,
    /// Whether the path to the meter has been shown to settle before it is read.
    pub(super) path_is_tested: Rc<Cell<bool>>,
    pub(super) source_use: Rc<SourceUse>,
}

impl Fixture {
    /// Makes a site's fixture. With one channel and no switch, the meter is taken to be wired to
    /// that channel.
    pub fn new(
        (index, site): (usize, Site),
        (module, channels): (Rc<Module>, &[Channel]),
        metering: Metering,
        (bench, power): (Rc<LiveBench>, Rc<Power>),
        operator: Rc<dyn Operator>,
    ) -> Self {
        let leads_on = Cell::new(if let &[only] = channels {
            Some(only)
        } else {
            None
        });
        let operator = SiteOperator {
            operator,
            site: index,
            module: module.clone(),
        };
        if module.model.is_input() {
            bench.source_turns.expect(index);
        }
        let load_relay = site.load_relay.as_deref().copied();
        let conditions =
            Conditions::new(bench.clone(), power.clone(), operator.clone(), load_relay);
        Self {
            conditions: conditions.into(),
            index,
            site,
            module,
            metering,
            bench,
            power,
            operator,
            leads_on: leads_on.into(),
            channel_in_hand: Rc::default(),
            manual_power: Rc::default(),
            path_is_tested: Rc::default(),
            source_use: Rc::default(),
        }
    }

    /// Returns the same fixture for another range of the same unit.
    pub(crate) fn for_range(&self, model: Model, metering: Metering) -> Self {
        Self {
            module: Rc::new(self.module.for_range(model)),
            metering,
            ..self.clone()
        }
    }

    /// Returns whether the station moves the meter from channel to channel by itself.
    pub fn has_switch(&self) -> bool {
        self.bench.switch.is_some()
    }

    /// Asks the operator, and waits for the answer.
    pub async fn ask(&self, prompt: &Prompt) -> Answer {
        self.operator.ask(prompt).await
    }

    /// Has the operator move the leads to a channel, if there is no switch.
    pub async fn connect_leads(&self, channel: Channel) -> Result<(), BenchError> {
        if !self.has_switch() && self.leads_on.get() != Some(channel) {
            self.leads_on.set(None);
            self.operator
                .instruct(Prompt::leads(channel, self.module.model.is_input()))
                .await?;
            self.leads_on.set(Some(channel));
        }
        Ok(())
    }

    /// Has the operator look at the leads again, because the meter does not show this channel.
    pub(crate) async fn check_leads(&self, channel: Channel) -> Result<(), BenchError> {
        if self.has_switch() || !self.operator.operator.is_present() {
            return Ok(());
        }
        self.remove_stimulus().await?;
        self.leads_on.set(None);
        let values = [("channel", channel.to_string())];
        self.operator
            .instruct(Prompt::built_in("leads-again", AnswerKind::Done, values))
            .await?;
        self.leads_on.set(Some(channel));
        Ok(())
    }

    /// Returns the channel that the leads are on, on a bench with no switch.
    pub(crate) fn channel_on_the_leads(&self) -> Option<Channel> {
        self.leads_on.get()
    }

    /// Has steps work on one channel alone, or with `None` on all.
    pub(crate) fn take_in_hand(&self, channel: Option<Channel>) {
        self.channel_in_hand.set(channel);
    }

    /// Returns the one channel that steps work on for now, if there is one.
    pub(crate) fn channel_in_hand(&self) -> Option<Channel> {
        self.channel_in_hand.get()
    }

    /// Waits for a permit, to be held from a channel's first step until its first reading.
    ///
    /// Permits are given one reading apart, so that first readings do not wait for each other.
    pub async fn first_reading_permit(&self) -> Option<SemaphorePermit<'_>> {
        let bench = &self.bench;
        let waiting = async {
            let permit = bench.first_readings.acquire().await.ok();
            let due = bench.next_first_step.get().max(Instant::now());
            let reading = self.move_time() + self.metering.reading_time(0);
            bench.next_first_step.set(due + reading);
            if due > Instant::now() {
                sleep_until(due).await;
            }
            permit
        };
        self.module.stopwatch().time(Activity::Meter, waiting).await
    }

    fn move_time(&self) -> Duration {
        let usual = USUAL_MOVE * u32::from(self.has_switch());
        self.bench.quickest_move.get().unwrap_or(usual)
    }

    /// Takes `readings` readings of a channel. `expected` chooses the meter's range.
    pub async fn read_meter(
        &self,
        channel: Channel,
        expected: f64,
        readings: usize,
        priority: Priority,
    ) -> Result<MeterReading, BenchError> {
        let request = ReadingRequest {
            readings,
            priority,
            ..ReadingRequest::of(channel, expected)
        };
        self.read(request).await
    }

    /// Waits for the signal and for the meter, and reads.
    pub(crate) async fn read(&self, request: ReadingRequest) -> Result<MeterReading, BenchError> {
        let _turn = self.turn_for(request).await?;
        self.read_in_turn(request).await
    }

    /// Asks for the meter so early that the relays move while the signal settles.
    pub(super) async fn turn_for(&self, request: ReadingRequest) -> Result<Turn, BenchError> {
        self.connect_leads(request.channel).await?;
        if let Some(settled) = request.not_before {
            let lead = self.move_time();
            let waiting = sleep_until(settled.checked_sub(lead).unwrap_or(settled));
            self.module
                .stopwatch()
                .time(Activity::Settling, waiting)
                .await;
        }
        Ok(self.meter_turn(request.priority).await)
    }

    /// Waits for the meter and the switch.
    pub(super) async fn meter_turn(&self, priority: Priority) -> Turn {
        self.module
            .stopwatch()
            .time(Activity::Meter, self.bench.meter_queue.take(priority))
            .await
    }

    /// Returns the meter with `setting` in force. The caller must have its turn.
    pub(super) async fn prepared_meter(
        &self,
        setting: Setting,
    ) -> Result<MutexGuard<'_, Box<dyn MeterRole>>, BenchError> {
        if let Some(fault) = self.bench.fault.get() {
            return Err(fault.clone().into());
        }
        let mut meter = self.bench.meter.lock().await;
        // A site that was stopped may have left the reference closed, which an ammeter would short.
        if setting.dimension == Dimension::Current && self.is_reference_closed().await {
            self.close_meter_route(None).await?;
        }
        let is_voltmeter = setting.dimension == Dimension::Voltage;
        self.bench.is_voltmeter.update(|was| was && is_voltmeter);
        meter.prepare(setting, &self.module.faults).await?;
        self.bench.is_voltmeter.set(is_voltmeter);
        Ok(meter)
    }

    /// Like [`Self::prepared_meter`], and closes `route` too.
    ///
    /// A voltmeter harms no signal, so the relays then move while it is set up or confirmed.
    pub(super) async fn meter_on(
        &self,
        route: Option<Route>,
        setting: Setting,
    ) -> Result<MutexGuard<'_, Box<dyn MeterRole>>, BenchError> {
        let bench = &self.bench;
        if bench.is_voltmeter.get()
            && setting.dimension == Dimension::Voltage
            && !bench.meter_model.scans()
            && bench.fault.get().is_none()
        {
            let (moved, meter) =
                tokio::join!(self.close_meter_route(route), self.prepared_meter(setting));
            return moved.and(meter);
        }
        let meter = self.prepared_meter(setting).await?;
        self.close_meter_route(route).await.map(|()| meter)
    }

    async fn is_reference_closed(&self) -> bool {
        let Some((switch, reference)) = self
            .bench
            .switch
            .as_ref()
            .zip(self.bench.reference.as_ref())
        else {
            return false;
        };
        switch.lock().await.may_be_closed(reference.route.value)
    }

    /// Does the work of [`Self::read`], for a caller that has its turn.
    pub(super) async fn read_in_turn(
        &self,
        request: ReadingRequest,
    ) -> Result<MeterReading, BenchError> {
        let ReadingRequest {
            channel, readings, ..
        } = request;
        let reading = async {
            let mut setting = self
                .metering
                .setting_at(channel, request.expected, request.rate)?;
            let mut meter = self
                .meter_on(self.site.meter_route(channel), setting)
                .await?;
            if let Some(settled) = request.not_before.filter(|&at| at > Instant::now()) {
                sleep_until(settled).await;
            }
            let from = Instant::now();
            let mut values = Vec::new();
            while values.len() < readings.max(1) {
                match self.value(meter.as_mut(), setting).await? {
                    Some(value) => {
                        values.push(value / self.metering.method(channel, setting).scale)
                    }
                    None if is_past_any_output(setting, &self.metering) => {
                        return Err(BenchError::Overcurrent {
                            meter: meter.name().to_owned(),
                            channel,
                        });
                    }
                    None => {
                        let overload = || BenchError::Overload {
                            meter: meter.name().to_owned(),
                            channel,
                        };
                        setting = self
                            .metering
                            .meter
                            .next_range_up(setting)
                            .ok_or_else(overload)?;
                        values.clear();
                    }
                }
            }
            let kept =
                without_outliers(&values, self.metering.method(channel, setting).resolution());
            (kept.len()..values.len()).for_each(|_| {
                self.module
                    .faults
                    .note(meter.name(), FaultKind::NotRepeated)
            });
            let sample = Sample::of(&kept);
            let share = sample.mean / self.module.model.range.high;
            self.bench
                .last_reading
                .set(self.site.meter_route(channel).map(|route| (route, share)));
            Ok(MeterReading {
                sample,
                from,
                until: Instant::now(),
                setting,
                method: self.metering.method(channel, setting),
            })
        };
        self.module.stopwatch().time(Activity::Meter, reading).await
    }

    /// Returns `None` if the meter keeps showing an overload.
    async fn value(
        &self,
        meter: &mut dyn MeterRole,
        setting: Setting,
    ) -> Result<Option<f64>, BenchError> {
        for overloads in 0..OVERLOADS_TO_CONFIRM {
            if let Reading::Value(value) = meter.read(setting, &self.module.faults).await? {
                (0..overloads)
                    .for_each(|_| self.module.faults.note(meter.name(), FaultKind::Overload));
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Closes the routes that drive the inputs and that put `channel` on the meter, and opens all
    /// others.
    pub(super) async fn route(&self, channel: Option<Channel>) -> Result<(), BenchError> {
        self.close_meter_route(channel.and_then(|channel| self.site.meter_route(channel)))
            .await
    }

    /// Like [`Self::route`], for any route. It waits for the path to settle if a relay has moved.
    pub(super) async fn close_meter_route(&self, route: Option<Route>) -> Result<(), BenchError> {
        let Some(switch) = &self.bench.switch else {
            return Ok(());
        };
        let routing = Routing {
            meter: route,
            driven: self.bench.driven_routes.borrow().clone(),
        };
        let mut switch = switch.lock().await;
        let moving = async {
            let start = Instant::now();
            if switch.connect(&routing, &self.module.faults).await? {
                if !self.bench.settle.is_zero() {
                    sleep(self.bench.settle).await;
                }
                let time = start.elapsed();
                self.bench
                    .quickest_move
                    .update(|known| Some(known.map_or(time, |known| known.min(time))));
            }
            Ok(())
        };
        self.module.stopwatch().time(Activity::Relays, moving).await
    }

    /// Confirms the readings so far. Fails if the meter's settings have changed, if it has queued
    /// an error, or if another site has found the bench at fault.
    pub async fn check_meter(&self) -> Result<(), BenchError> {
        // This needs no relay, so it goes ahead of the queue as soon as a reading has ended.
        let mut meter = self
            .module
            .stopwatch()
            .time(Activity::Meter, self.bench.meter.lock())
            .await;
        meter.check(&self.module.faults).await?;
        self.bench
            .fault
            .get()
            .map_or(Ok(()), |fault| Err(fault.clone().into()))
    }

    /// Switches the supply on, at these volts or else at the site's usual voltage.
    pub async fn set_supply(&self, volts: Option<f64>) -> Result<(), BenchError> {
        // Another site on this supply may need the source before it can come to the same change.
        self.remove_stimulus().await?;
        self.power.change(self.index, Change::Volts(volts)).await
    }

    /// Switches the unit off, and on again with `strap` tied, by instrument or by hand.
    pub async fn cycle_power(&self, strap: Option<Strap>) -> Result<(), BenchError> {
        self.module.leave_ethernet().await;
        self.remove_stimulus().await?;
        self.tie_by_hand(strap.filter(|&strap| self.site.relay(strap).is_none()))
            .await?;
        self.power.change(self.index, Change::Cycle(strap)).await?;
        if self.site.supply().is_none() {
            self.manual_power.cycle(&self.operator, strap).await
        } else {
            Ok(())
        }
    }

    /// Returns how often the unit has lost its power, for any site's sake, and the strap that it
    /// last started with.
    pub async fn power_cycles(&self) -> (u32, Option<Strap>) {
        if self.site.supply().is_some() {
            self.power.cycles(self.index).await
        } else {
            self.manual_power.cycles()
        }
    }

    /// Asks once more for power that an interrupted cycle by hand has left off.
    pub async fn restore_power_by_hand(&self) -> Result<(), BenchError> {
        self.manual_power.restore(&self.operator).await
    }

    /// Has the operator tie `wanted` to ground, and untie any other strap.
    pub async fn tie_by_hand(&self, wanted: Option<Strap>) -> Result<(), BenchError> {
        self.manual_power.tie(&self.operator, wanted).await
    }

    /// Measures the site's supply output, if it has one.
    pub async fn draw(&self) -> Result<Option<Draw>, BenchError> {
        self.power.draw(self.index).await
    }

    /// Returns the expanded uncertainty of the power of `draw`, in watts.
    pub(crate) async fn power_uncertainty(&self, draw: Draw) -> f64 {
        match &self.bench.supply {
            Some(supply) => supply
                .lock()
                .await
                .model()
                .readback
                .power_uncertainty(draw.volts, draw.amperes),
            None => f64::INFINITY,
        }
    }

    /// Says that this site needs no more power. The last site on an output switches it off.
    pub async fn leave_supply(&self) -> Result<(), BenchError> {
        self.power.leave(self.index).await
    }

    /// Releases the strap relays, once no site needs them.
    pub async fn release_straps(&self) -> Result<(), BenchError> {
        self.power.release_straps(self.index).await
    }
}

/// The names that the first release gave to these methods.
impl Fixture {
    /// The earlier name of [`Self::connect_leads`].
    #[deprecated = "renamed to `connect_leads`"]
    pub async fn attend_to(&self, channel: Channel) -> Result<(), BenchError> {
        self.connect_leads(channel).await
    }

    /// The earlier name of [`Self::first_reading_permit`].
    #[deprecated = "renamed to `first_reading_permit`"]
    pub async fn first_look_permit(&self) -> Option<SemaphorePermit<'_>> {
        self.first_reading_permit().await
    }

    /// The earlier name of [`Self::read_meter`].
    #[deprecated = "renamed to `read_meter`"]
    pub async fn look(
        &self,
        channel: Channel,
        expected: f64,
        readings: usize,
        priority: Priority,
    ) -> Result<MeterReading, BenchError> {
        self.read_meter(channel, expected, readings, priority).await
    }

    /// The earlier name of [`Self::restore_power_by_hand`].
    #[deprecated = "renamed to `restore_power_by_hand`"]
    pub async fn have_power_back(&self) -> Result<(), BenchError> {
        self.restore_power_by_hand().await
    }
}

fn is_past_any_output(setting: Setting, metering: &Metering) -> bool {
    setting.dimension == Dimension::Current
        && metering.meter.accuracy(setting).range >= MOST_AMPERES
}
