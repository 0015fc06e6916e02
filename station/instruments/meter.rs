//! The driver for a multimeter. Its commands come from the meter's data file.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::meter_settings::{Confirmations, SettingsMonitor};
use super::{
    Identity, InstrumentError, MeterModel, Route, Scan, Session, Setting, SharedSession, Terminals,
};
use crate::links::FaultLog;

/// How long a set-up is used before it is sent again, which renews the zero. The accuracy figures
/// for autozero off hold for ten minutes after a zero.
const SET_UP_LIFETIME: Duration = Duration::from_secs(300);

/// While it reads, the meter's settings are confirmed at most this often.
const SHORTEST_CONFIRM_INTERVAL: Duration = Duration::from_secs(1);
/// On a slow link they are confirmed less often, so that this takes one part in so many of the
/// time.
const CONFIRM_DUTY: u32 = 50;

/// The result of one measurement by the meter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    /// A value in volts or amperes.
    Value(f64),
    /// The signal exceeds the range.
    Overload,
}

/// A multimeter that is connected. It sends set-up commands only when they are needed.
pub struct Meter {
    session: SharedSession,
    state: State,
}

/// A setting that is in force.
#[derive(Clone, Copy)]
struct SetUp {
    setting: Setting,
    /// The same with the rate that is in force. It is `None` after a change that was cut short.
    rate_in_force: Option<Setting>,
    since: Instant,
    has_read: bool,
    /// Whether a reading has been taken since the settings were last confirmed.
    has_unconfirmed_readings: bool,
}

struct State {
    model: Rc<MeterModel>,
    /// Set if the meter is inside the switch.
    scan: Option<Rc<Scan>>,
    /// The session's count of recoveries when the meter was last reset.
    reset_at: Option<u32>,
    /// What is in force: for each route if the meter is set up by route, and else under `None`.
    set_ups: BTreeMap<Option<Route>, SetUp>,
    reports_errors: bool,
    monitor: SettingsMonitor,
    confirm_due: Instant,
    /// A changed setting that has been found. The meter is not used again after that.
    fault: Option<InstrumentError>,
}

impl Meter {
    /// Creates the driver. The meter is reset when it is first used.
    pub fn new(mut session: Session, model: Rc<MeterModel>) -> Self {
        session.set_dialect(model.dialect());
        Self::of(session.into(), model, None)
    }

    /// Like [`Self::new`], for a session that has the model's dialect. `scan` is set if the meter
    /// is inside the switch.
    pub(crate) fn of(
        session: SharedSession,
        model: Rc<MeterModel>,
        scan: Option<Rc<Scan>>,
    ) -> Self {
        Self {
            session,
            state: State {
                model,
                scan,
                reset_at: None,
                set_ups: BTreeMap::new(),
                reports_errors: true,
                monitor: SettingsMonitor::default(),
                confirm_due: Instant::now(),
                fault: None,
            },
        }
    }

    /// Says which terminals the leads are on. Otherwise those that are found first are accepted.
    pub(crate) fn expect_terminals(&mut self, terminals: Option<Terminals>) {
        self.state.monitor.stated_terminals = terminals;
    }

    /// Returns the change of its settings that has been noticed, if any.
    pub(crate) fn lasting_fault(&self) -> Option<&InstrumentError> {
        self.state.fault.as_ref()
    }

    /// Returns which settings have been confirmed, or `None` if the meter has not been set up.
    pub(crate) fn confirmations(&self) -> Option<Confirmations> {
        let state = &self.state;
        state.reset_at.map(|_| {
            state
                .monitor
                .confirmations(&state.model, state.reports_errors)
        })
    }

    /// Returns the meter's reply to `*IDN?`.
    pub fn identity(&self) -> &Identity {
        self.session.identity()
    }

    /// Returns the meter's role and address, as messages show them.
    pub fn name(&self) -> &str {
        self.session.name()
    }

    /// Selects a function, range and speed without taking a reading.
    ///
    /// Call it before a route is closed, so that a current input is never connected to a voltage.
    pub async fn prepare(
        &mut self,
        setting: Setting,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        // A meter that is set up by route does that with the reading, when the route is known.
        let is_by_route = self.state.model.is_set_up_by_route();
        let preparing = async |session: &mut Session| match is_by_route {
            true => self.state.reset_if_due(session).await,
            false => self.state.set_up(session, setting, None).await,
        };
        self.session.lock().await.retrying(faults, preparing).await
    }

    /// Takes a fresh reading: one whose conversion did not start before this call.
    pub async fn read(
        &mut self,
        setting: Setting,
        faults: &FaultLog,
    ) -> Result<Reading, InstrumentError> {
        let reading = async |session: &mut Session| self.state.read(session, setting).await;
        self.session.lock().await.retrying(faults, reading).await
    }

    /// Confirms the readings so far. Fails if a setting has changed, or an error has been queued.
    pub async fn check(&mut self, faults: &FaultLog) -> Result<(), InstrumentError> {
        let mut session = self.session.lock().await;
        session
            .retrying(faults, async |session| {
                self.state.confirm_readings(session).await
            })
            .await?;
        let Some((&route, set_up)) = self.state.set_ups.first_key_value() else {
            return Ok(());
        };
        let model = &self.state.model;
        let command = &model.fill(&model.commands.read, set_up.setting, route);
        let recoveries = session.recoveries();
        let checked = session.retrying(faults, async |session| {
            match session.check_errors(command).await {
                // An error left by a broken exchange does not affect the earlier readings.
                Err(refusal @ InstrumentError::Refused { .. }) => {
                    Ok((session.recoveries() == recoveries).then_some(refusal))
                }
                other => other.map(|()| None),
            }
        });
        checked.await?.map_or(Ok(()), Err)
    }

    /// Returns the meter to front-panel control, and disconnects.
    pub async fn close(&mut self) {
        let mut session = self.session.lock().await;
        let unlock = self
            .state
            .model
            .commands
            .unlock
            .iter()
            .filter(|_| self.state.monitor.is_locked);
        let commands: Vec<String> = unlock.cloned().chain(session.local_commands()).collect();
        session.close(&commands).await;
    }
}

impl State {
    /// Confirms each set-up with which a reading has been taken since that was last done.
    async fn confirm_readings(&mut self, session: &mut Session) -> Result<(), InstrumentError> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        let start = Instant::now();
        for (route, set_up) in self.set_ups.clone() {
            if set_up.has_unconfirmed_readings {
                self.confirm(session, set_up.setting, route).await?;
                self.set_ups.insert(
                    route,
                    SetUp {
                        has_unconfirmed_readings: false,
                        ..set_up
                    },
                );
                self.confirm_due = Instant::now()
                    + (start.elapsed() * CONFIRM_DUTY).max(SHORTEST_CONFIRM_INTERVAL);
            }
        }
        Ok(())
    }

    async fn confirm(
        &mut self,
        session: &mut Session,
        setting: Setting,
        route: Option<Route>,
    ) -> Result<(), InstrumentError> {
        let may_have_restarted = self.reset_at != Some(session.recoveries());
        let confirmed = self
            .monitor
            .confirm(session, &self.model, setting, route, may_have_restarted)
            .await;
        if let Err(fault @ InstrumentError::SettingChanged { .. }) = &confirmed {
            self.fault = Some(fault.clone());
        }
        confirmed
    }

    /// Resets the meter, unless that has been done since it could last have lost its settings.
    async fn reset_if_due(&mut self, session: &mut Session) -> Result<(), InstrumentError> {
        if self.reset_at == Some(session.recoveries()) && self.fault.is_none() {
            return Ok(());
        }
        // A reset would hide a null or another function, so earlier readings are confirmed first.
        self.confirm_readings(session).await?;
        let commands = &self.model.commands;
        self.set_ups.clear();
        session.begin().await?;
        if session.is_serial() {
            session.commands(&commands.serial_remote).await?;
        }
        tracing::debug!("resetting the meter");
        if let Some(scan) = &self.scan {
            scan.was_reset.set(true);
            scan.selected.take();
        }
        session.commands(&commands.reset).await?;
        if let Some(lock) = commands
            .serial_lock
            .as_ref()
            .filter(|_| session.needs_local())
        {
            self.monitor.is_locked = is_accepted(session.command(lock).await)?;
        } else if let Some(query) = &commands.lock_query {
            // Locks nest, so one that has outlived a reconnection is released first.
            if std::mem::take(&mut self.monitor.is_locked) {
                is_accepted(session.commands(&commands.unlock).await)?;
            }
            // If the reply is lost, the lock has been taken all the same.
            self.monitor.is_locked = true;
            let reply = session.query_if_known(query).await?;
            self.monitor.is_locked =
                reply.is_some_and(|reply| reply.trim_start_matches('+') == "1");
        }
        self.reports_errors = session.reports_errors();
        self.reset_at = Some(session.recoveries());
        Ok(())
    }

    async fn set_up(
        &mut self,
        session: &mut Session,
        setting: Setting,
        route: Option<Route>,
    ) -> Result<(), InstrumentError> {
        self.reset_if_due(session).await?;
        let present = self.set_ups.get(&route);
        let is_set_up = present.is_some_and(|present| {
            present.setting.at_stated_rate() == setting.at_stated_rate()
                && present.since.elapsed() < SET_UP_LIFETIME
        });
        // A new set-up would hide a null too.
        if present.is_some() && !is_set_up || Instant::now() >= self.confirm_due {
            self.confirm_readings(session).await?;
        }
        if is_set_up {
            return self.change_rate(session, setting, route).await;
        }
        let commands = &self.model.commands;
        tracing::debug!(
            setting = self.model.describe(setting),
            route,
            "setting up the meter"
        );
        self.set_ups.remove(&route);
        if let Some(scan) = &self.scan {
            scan.selected.take();
            scan.is_engaged.set(true);
        }
        session
            .commands(&self.model.set_up_commands(setting, route))
            .await?;
        if let Some(wait) = commands.wait_after_set_up {
            sleep(wait.0).await;
        }
        if let Some(query) = &commands.range_query {
            let query = self.model.fill(query, setting, route);
            let wanted = self.model.accuracy(setting).range;
            let found = session.number(&query, None).await?;
            if (found / wanted - 1.0).abs() > 0.01 {
                return Err(session.unexpected(
                    &query,
                    &found.to_string(),
                    format!("the range {wanted}"),
                ));
            }
        }
        self.confirm(session, setting, route).await?;
        self.confirm_due = self
            .confirm_due
            .max(Instant::now() + SHORTEST_CONFIRM_INTERVAL);
        let set_up = SetUp {
            setting,
            rate_in_force: Some(setting),
            since: Instant::now(),
            has_read: false,
            has_unconfirmed_readings: false,
        };
        self.set_ups.insert(route, set_up);
        Ok(())
    }

    /// Changes between the fast and the stated rate if need be, and leaves the rest of the set-up.
    async fn change_rate(
        &mut self,
        session: &mut Session,
        setting: Setting,
        route: Option<Route>,
    ) -> Result<(), InstrumentError> {
        let Some(set_up) = self.set_ups.get_mut(&route) else {
            return Ok(());
        };
        if set_up.rate_in_force != Some(setting) {
            set_up.rate_in_force = None;
            session
                .commands(&self.model.speed_commands(setting, route))
                .await?;
            if let Some(wait) = self.model.commands.wait_after_set_up {
                sleep(wait.0).await;
            }
            set_up.rate_in_force = Some(setting);
        }
        Ok(())
    }

    /// Has a meter inside a switch select the route that is wanted.
    async fn select(&self, session: &mut Session, setting: Setting) -> Result<(), InstrumentError> {
        let Some(scan) = &self.scan else {
            return Ok(());
        };
        let route = scan.route();
        if route.is_some() && scan.selected.take() != route {
            scan.is_engaged.set(true);
            for command in &self.model.commands.select {
                session
                    .command(&self.model.fill(command, setting, route))
                    .await?;
            }
            sleep(scan.settle).await;
        }
        scan.selected.set(route);
        Ok(())
    }

    async fn read(
        &mut self,
        session: &mut Session,
        setting: Setting,
    ) -> Result<Reading, InstrumentError> {
        let scan = self
            .scan
            .as_ref()
            .filter(|_| self.model.is_set_up_by_route());
        let route = scan.and_then(|scan| scan.route());
        self.set_up(session, setting, route).await?;
        self.select(session, setting).await?;
        let commands = &self.model.commands;
        let asked = Instant::now();
        let query = self.model.fill(&commands.read, setting, route);
        let timeout = Some(self.model.speed(setting).time.0 * 3);
        for _ in 0..commands.discard {
            session.number(&query, timeout).await?;
        }
        if let Some(lag) = commands.lag {
            sleep_until(asked + lag.0).await;
        }
        let value = session.number(&query, timeout).await?;
        if let Some(set_up) = self.set_ups.get_mut(&route) {
            set_up.has_unconfirmed_readings = true;
            if !std::mem::replace(&mut set_up.has_read, true) {
                // A meter that returns an untriggered value reports that only in its error queue.
                session.check_errors(&query).await?;
            }
        }
        // Most meters report an overload as a huge number, but some leave the fixed range instead.
        let is_overload =
            value.abs() > 1.001 * *self.model.reads_to * self.model.accuracy(setting).range;
        Ok(if is_overload {
            Reading::Overload
        } else {
            Reading::Value(value)
        })
    }
}

/// Returns whether a command that the meter may lack was accepted.
fn is_accepted(outcome: Result<(), InstrumentError>) -> Result<bool, InstrumentError> {
    match outcome {
        Err(InstrumentError::Refused { .. }) => Ok(false),
        other => other.map(|()| true),
    }
}
