//! Readings that test the bench itself, and not the unit.

use std::rc::Rc;

use tokio::sync::MutexGuard;
use tokio::time::Instant;

use super::metering::Rate;
use super::rate_comparison::{RateComparison, RateFindings};
use super::reading::ReadingRequest;
use super::roles::MeterRole;
use super::{BenchError, FaultyPart, Fixture, MeterReading, Reference};
use crate::instruments::{Reading, Route, Setting};
use crate::links::Line;
use crate::messages::{Message, message};
use crate::metrology::{Dimension, Sample};
use crate::modules::{Channel, Module};

/// How often a path must show the same lag to be called slow.
const PATH_TRIALS: usize = 8;

/// A reading under this share of full scale is no signal.
const NOTHING: f64 = 0.02;

/// A change of this share of full scale shows whether a path lags.
const LARGE_CHANGE: f64 = 0.4;

/// The readings of a steady signal that test how fast its path settles.
#[derive(Debug, Clone, Copy)]
struct PathTest {
    pub channel: Channel,
    pub setting: Setting,
    /// A route with another level, to come from. `None` is all routes open.
    pub from: Option<Route>,
    /// How far two readings may differ, in the range's unit.
    pub band: f64,
}

impl Fixture {
    /// Sets the meter up ahead of the first reading. With no switch, that waits for the leads.
    pub(crate) async fn prepare_meter(&self, channel: Channel) -> Result<(), BenchError> {
        if self.has_switch() {
            let _turn = self.meter_turn(0).await;
            self.prepared_meter(self.metering.setting(channel, 0.0)?)
                .await
                .map(drop)?;
        }
        Ok(())
    }

    /// Says which of the meter's settings have been confirmed, and which could not be.
    pub(crate) async fn meter_confirmations(&self) -> Option<crate::instruments::Confirmations> {
        self.bench.meter.lock().await.confirmations()
    }

    /// Returns whether the meter is on its rear terminals, although the bench file does not say so.
    pub(crate) async fn is_unexpectedly_at_rear(&self) -> bool {
        self.meter_confirmations()
            .await
            .is_some_and(|meter| meter.is_unexpectedly_at_rear)
    }

    /// Like [`Self::read`], for an output that is known to have settled.
    ///
    /// The first time that the meter comes to such an output from another level, it reads once
    /// more, to see that the path has settled too. `band` is how far the two may differ.
    pub(crate) async fn read_settled(
        &self,
        request: ReadingRequest,
        band: f64,
    ) -> Result<MeterReading, BenchError> {
        let ReadingRequest {
            channel,
            expected,
            readings,
            ..
        } = request;
        let _turn = self.turn_for(request).await?;
        let earlier = self.bench.last_reading.get();
        let reading = self.read_in_turn(request).await?;
        let share = expected / self.module.model.range.high;
        let shows_lag = |(route, level): &(Route, f64)| {
            Some(*route) != self.site.meter_route(channel)
                && (level - share).abs() >= LARGE_CHANGE
                && share.abs() >= LARGE_CHANGE
        };
        if let Some((from, _)) = earlier
            .filter(shows_lag)
            .filter(|_| !self.path_is_tested.replace(true))
        {
            let setting = reading.setting;
            let mut meter = self.prepared_meter(setting).await?;
            let again = self.read_once(meter.as_mut(), channel, setting).await?;
            if readings > 1 || again.is_some_and(|again| (again - reading.sample.mean).abs() > band)
            {
                self.test_path(
                    meter.as_mut(),
                    PathTest {
                        channel,
                        setting,
                        from: Some(from),
                        band,
                    },
                )
                .await?;
            }
        }
        Ok(reading)
    }

    /// Reads a settled output at the stated rate, between two bursts of `each_side` fast readings.
    ///
    /// Returns `None` if the signal is too large for the range that the fast rate is to be used on.
    pub(crate) async fn compare_rates(
        &self,
        request: ReadingRequest,
        each_side: usize,
    ) -> Result<Option<RateComparison>, BenchError> {
        let _turn = self.turn_for(request).await?;
        let wanted = self.metering.fast_setting(request.channel);
        let mut values = Vec::new();
        for place in 0..=2 * each_side {
            let rate = if place == each_side {
                Rate::Stated
            } else {
                Rate::Quickest
            };
            let reading = self
                .read_in_turn(ReadingRequest { rate, ..request })
                .await?;
            if wanted.map(Setting::at_stated_rate) != Some(reading.setting.at_stated_rate()) {
                return Ok(None);
            }
            values.push(reading.sample.mean * reading.method.scale);
        }
        let stated = values.remove(each_side);
        Ok(Some(RateComparison {
            stated,
            fast: values,
        }))
    }

    /// Waits until no other site is comparing the meter's rates, and returns what they have found.
    pub(crate) async fn rate_findings(&self) -> MutexGuard<'_, RateFindings> {
        self.bench.rate_findings.lock().await
    }

    /// Returns whether [`Self::read_settled`] has tested the path.
    pub(crate) fn has_tested_path(&self) -> bool {
        self.path_is_tested.get()
    }

    /// Has [`Self::read_settled`] test the path once more.
    pub(crate) fn test_path_again(&self) {
        self.path_is_tested.set(false);
    }

    /// Takes one rough reading of any route, or with all routes open, in the range's unit.
    ///
    /// It returns `None` for an overload, which an open input may well show.
    pub(crate) async fn read_route(
        &self,
        route: Option<Route>,
        like: Channel,
    ) -> Result<Option<f64>, BenchError> {
        let _turn = self.meter_turn(0).await;
        self.read_route_in_turn(route, like).await
    }

    /// Returns whether the meter shows no signal with all routes open.
    ///
    /// The sites share the meter's path, so any site's reading counts if it began after `since`.
    pub(crate) async fn open_routes_show_nothing(
        &self,
        like: Channel,
        since: Instant,
    ) -> Result<bool, BenchError> {
        let _turn = self.meter_turn(0).await;
        if self
            .bench
            .showed_nothing_at
            .get()
            .is_some_and(|then| then >= since)
        {
            return Ok(true);
        }
        let start = Instant::now();
        let reading = self.read_route_in_turn(None, like).await?;
        let is_nothing =
            reading.is_some_and(|value| value.abs() < NOTHING * self.module.model.range.high);
        self.bench
            .showed_nothing_at
            .set(is_nothing.then_some(start));
        Ok(is_nothing)
    }

    async fn read_route_in_turn(
        &self,
        route: Option<Route>,
        like: Channel,
    ) -> Result<Option<f64>, BenchError> {
        let setting = self.metering.setting_at(like, 0.0, Rate::Quickest)?;
        let mut meter = self.meter_on(route, setting).await?;
        self.read_once(meter.as_mut(), like, setting).await
    }

    async fn read_once(
        &self,
        meter: &mut dyn MeterRole,
        channel: Channel,
        setting: Setting,
    ) -> Result<Option<f64>, BenchError> {
        Ok(match meter.read(setting, &self.module.faults).await? {
            Reading::Value(value) => Some(value / self.metering.method(channel, setting).scale),
            Reading::Overload => None,
        })
    }

    /// Reads the reference of `[check]`, if the bench has one, and describes the result.
    pub(crate) async fn check_reference(&self) -> Result<Option<Message>, BenchError> {
        let Some(reference) = &self.bench.reference else {
            return Ok(None);
        };
        self.remove_stimulus().await?;
        self.keep_others_from_the_source().await;
        let reading = self.read_reference(reference).await;
        self.bench.source_turns.leave(self.index);
        reading.map(Some)
    }

    async fn read_reference(&self, reference: &Reference) -> Result<Message, BenchError> {
        let _turn = self.meter_turn(0).await;
        let setting = reference.setting(&self.metering.meter, self.metering.speed())?;
        let mut meter = self.prepared_meter(setting).await?;
        self.close_meter_route(Some(reference.route.value)).await?;
        let reading = reference
            .read(meter.as_mut(), setting, &self.module.faults)
            .await;
        self.close_meter_route(None).await?;
        Ok(reference.describe(reading?))
    }

    /// Returns whether the meter can be read while no channel is connected to it.
    pub(crate) fn can_read_open_routes(&self) -> bool {
        self.bench.can_read_open_routes
    }

    /// Returns whether the operator sets the source.
    pub(crate) fn has_manual_source(&self) -> bool {
        self.bench.has_manual_source
    }

    /// Returns whether the bench has a reference.
    pub(crate) fn has_reference(&self) -> bool {
        self.bench.reference.is_some()
    }

    /// Fails if a steady signal reads differently straight after its relay has closed.
    ///
    /// `from` is a channel with another level. `band` is how far two readings may differ.
    pub(crate) async fn check_path(
        &self,
        channel: Channel,
        from: Option<Channel>,
        band: f64,
    ) -> Result<(), BenchError> {
        let _turn = self.meter_turn(0).await;
        let setting = self.metering.setting(channel, 0.0)?;
        let mut meter = self.prepared_meter(setting).await?;
        let from = from.and_then(|other| self.site.meter_route(other));
        self.test_path(
            meter.as_mut(),
            PathTest {
                channel,
                setting,
                from,
                band,
            },
        )
        .await
    }

    /// Does the work of [`Self::check_path`], for a caller that has the meter.
    async fn test_path(&self, meter: &mut dyn MeterRole, test: PathTest) -> Result<(), BenchError> {
        let PathTest {
            channel,
            setting,
            from,
            band,
        } = test;
        let Some(route) = self.site.meter_route(channel) else {
            return Ok(());
        };
        if from.is_none() && !self.can_read_open_routes() {
            return Ok(());
        }
        let mut lags = Vec::new();
        for _ in 0..PATH_TRIALS {
            self.close_meter_route(from).await?;
            // The path needs this time to take the other level.
            self.read_once(meter, channel, setting).await?;
            self.close_meter_route(Some(route)).await?;
            let first = self.read_once(meter, channel, setting).await?;
            let second = self.read_once(meter, channel, setting).await?;
            match first.zip(second).map(|(first, second)| second - first) {
                Some(lag) if lag.abs() > band => lags.push(lag),
                _ => return Ok(()),
            }
        }
        // A noisy unit gives differences too, but not the same one each time.
        let lag = Sample::of(&lags);
        if lag.deviation > lag.mean.abs() / 3.0 || lags.iter().any(|each| each * lag.mean < 0.0) {
            return Ok(());
        }
        let difference = self.module.model.range.show(lag.mean.abs());
        Err(self.stop_bench(FaultyPart::SlowPath { route, difference }))
    }

    /// Stops every site's readings, because this fault spoils them all. Returns it as an error.
    pub(crate) fn stop_bench(&self, fault: FaultyPart) -> BenchError {
        self.bench.fault.get_or_init(|| fault).clone().into()
    }

    /// Returns the fault for which some site has stopped the bench.
    pub(crate) fn bench_fault(&self) -> Option<&FaultyPart> {
        self.bench.fault.get()
    }

    /// Returns the first meter route of each other site, with the site's number from 1.
    ///
    /// It is empty if the meter is an ammeter, because another site may hold a voltage.
    pub(crate) fn routes_of_other_sites(&self, like: Channel) -> Vec<(usize, Route)> {
        let reads_volts = self
            .metering
            .setting(like, 0.0)
            .is_ok_and(|setting| setting.dimension == Dimension::Voltage);
        let others = self
            .bench
            .sites
            .iter()
            .enumerate()
            .filter(|(index, _)| reads_volts && *index != self.index);
        others
            .filter_map(|(index, site)| Some((index + 1, site.meter_route(like)?)))
            .collect()
    }

    /// Returns whether other sites are running too.
    pub(crate) fn shares_the_bench(&self) -> bool {
        self.power.has_company(self.index)
    }

    /// Returns a driver for the unit on its second port, if the site has one.
    ///
    /// Sites may share that port, so the others are kept off it until the guard is dropped.
    pub(crate) async fn second_port(&self) -> Option<(MutexGuard<'_, ()>, Module)> {
        let port = self.site.second_port.as_deref()?.clone();
        let turn = self.bench.second_ports.lock().await;
        let line = Rc::new(Line::new(port, self.bench.links.clone()));
        let module = &self.module;
        let second = Module::new(module.model.clone(), line, module.line_settings(), None);
        second.set_bipolar_hex(module.codec().bipolar_hex);
        Some((turn, second))
    }

    /// Waits until no other site is proving its port.
    pub(crate) async fn port_test_turn(&self) -> MutexGuard<'_, ()> {
        self.bench.port_test.lock().await
    }

    /// Fails if the site's supply output has switched itself off.
    pub(crate) async fn check_supply(&self) -> Result<(), BenchError> {
        self.power.check_output(self.index).await
    }

    /// Names the parts that could keep every signal from the meter.
    pub(crate) async fn suspects_for_no_signal(&self, like: Channel) -> Message {
        let is_ammeter = self
            .metering
            .setting(like, 0.0)
            .is_ok_and(|setting| setting.dimension == Dimension::Current);
        let mut suspects = if self.module.model.is_input() {
            message!("suspects-input")
        } else if self.is_unexpectedly_at_rear().await {
            return message!("suspects-rear-terminals");
        } else if is_ammeter {
            message!("suspects-ammeter")
        } else {
            message!("suspects-voltmeter")
        };
        if self.bench.sites.len() > 1 {
            suspects = message!(
                "suspects-and-port",
                suspects = suspects,
                port = self.module.port()
            );
        }
        suspects
    }
}
