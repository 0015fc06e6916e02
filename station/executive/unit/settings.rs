//! The unit's settings: changing them, finding the unit afterwards, and putting them back.

use tokio::time::sleep;

use super::power::SUPPLY_SETTLING;
use super::state::{Changes, UnitState};
use crate::bench::Strap;
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::messages::{Message, message};
use crate::modules::{
    Configuration, LineSettings, ModbusSupport, ModuleError, Protocol, Settings, storing,
};
use crate::record::{Check, Event};

/// The unit under test, as the steps of one range see it.
pub(in crate::executive) struct Unit<'a> {
    pub site: TestSite<'a>,
    pub(super) state: &'a UnitState<'a>,
}

impl<'a> Unit<'a> {
    /// Makes the unit for the range of `site`.
    pub fn new(site: TestSite<'a>, state: &'a UnitState<'a>) -> Self {
        Self { site, state }
    }

    /// Returns whether the unit has answered in this run.
    pub fn has_answered(&self) -> bool {
        self.state.has_answered.get()
    }

    /// Notes that the unit is there, so that teardown will restore it.
    pub(super) fn mark_answered(&self) {
        self.state.has_answered.set(true);
    }

    /// Returns whether the unit has refused a legal command. It may then be of another model.
    pub fn has_refused(&self) -> bool {
        self.state.has_refused.get()
    }

    /// Returns how often the unit has restarted in this run.
    pub fn restarts(&self) -> u32 {
        self.state.power.restarts()
    }

    /// Returns a count that grows whenever the outputs may have left the values that they were set
    /// to.
    pub fn disturbances(&self) -> u32 {
        self.restarts() + self.state.disturbances.get()
    }

    /// Notes that the outputs may have left the values that they were set to.
    pub fn note_disturbance(&self) {
        self.state.disturbances.update(|count| count + 1);
    }

    /// Records a refusal or a wrong reply as a failed check. Passes any other error on.
    pub fn record_as_failure(&self, error: StepError) -> Result<(), StepError> {
        let (command, got) = match error.of_the_unit() {
            Some(ModuleError::Refused { command }) => (command, message!("got-refusal")),
            Some(ModuleError::Unexpected { command, said }) => (command, Message::from(said)),
            _ => return Err(error),
        };
        self.state.has_refused.set(true);
        let check = Check::coded(
            message!("check-legal-command"),
            false,
            message!("expected-manual-reply"),
            got,
        );
        self.site.log.check(check.sent(command))
    }

    /// Returns the stored settings, and reads them if they are not known.
    pub async fn settings(&self) -> Result<Settings, StepError> {
        if let Some(known) = self.state.stored.get() {
            return Ok(known);
        }
        let (settings, configuration) = storing::read_stored(self.site.module).await?;
        self.note_stored(settings, configuration);
        Ok(settings)
    }

    /// Returns the configuration that goes with the last known settings.
    pub fn configuration(&self) -> Configuration {
        self.state.configuration.borrow().clone()
    }

    /// Notes what the EEPROM holds.
    pub(super) fn note_stored(&self, settings: Settings, configuration: Configuration) {
        self.state.stored.set(Some(settings));
        if self.state.configuration.replace(configuration.clone()) != configuration {
            self.note_disturbance();
        }
    }

    /// Says what the EEPROM holds after a command from elsewhere; `None` if that is not known.
    pub fn assume_stored(&self, settings: Option<Settings>) {
        self.state.stored.set(settings);
    }

    /// Returns the settings that the unit is to be left with.
    pub fn final_settings(&self) -> Settings {
        let planned = Settings {
            reach: self.site.plan.reach,
            format: self.site.main_format(),
        };
        self.site.log.to_restore().settings.unwrap_or(planned)
    }

    /// Returns the configuration that the unit is to be left with.
    pub fn final_configuration(&self) -> Configuration {
        let found = self.site.log.record().not_restored.configuration.clone();
        found.unwrap_or_else(|| self.configuration())
    }

    fn intended_configuration(&self) -> Configuration {
        let intended = self.state.intended.borrow().clone();
        intended.unwrap_or_else(|| self.final_configuration())
    }

    /// Stores the settings and the configuration that the unit is to be left with.
    pub async fn restore_settings(&self) -> Result<(), StepError> {
        self.state.intended.take();
        self.apply(self.final_settings()).await
    }

    /// Stores these settings and puts them in force, through the default state if necessary.
    pub async fn apply(&self, wanted: Settings) -> Result<(), StepError> {
        if self.try_in_place(wanted).await? {
            return Ok(());
        }
        let before = self.state.stored.get();
        match (self.apply_in_default_state(wanted).await, before) {
            (Err(error), Some(before)) if error.is_refused_or_ignored() => {
                // The default state was not what it lacked, so later steps must find it as it was.
                self.state.changes.set(Changes::Untried);
                self.state.stored.set(Some(before));
                self.restart(None).await?;
                Err(error)
            }
            (done, _) => done,
        }
    }

    /// Stores these settings without a restart. Returns `false` if that needs the default state.
    pub(super) async fn try_in_place(&self, wanted: Settings) -> Result<bool, StepError> {
        let site = self.site;
        let has_default_state = site.plan.has_default_state;
        if site.module.is_in_default_state() && has_default_state {
            return Ok(false);
        }
        let stored = self.settings().await?;
        let configuration = self.intended_configuration();
        if stored == wanted && configuration == self.configuration() {
            return Ok(true);
        }
        if configuration != self.configuration() {
            // A level that suits one range may be far too much for the next.
            site.fixture.remove_stimulus().await?;
        }
        if !site.family().has_characters() {
            return self.write_registers(stored, wanted).await.map(|()| true);
        }
        if has_default_state
            && (stored.needs_default_state_for(&wanted) || self.changes_only_in_default_state())
        {
            return Ok(false);
        }
        self.before_moving_to(wanted.reach, false).await?;
        self.state.stored.set(None);
        match storing::write_stored(site.module, wanted, &configuration).await {
            Ok(()) => {
                self.state.changes.set(Changes::InPlace);
                self.note_stored(wanted, configuration);
                self.clear_search_list();
                Ok(true)
            }
            Err(ModuleError::Refused { .. } | ModuleError::Ignored { .. }) if has_default_state => {
                self.settings().await?;
                self.state.changes.set(Changes::InDefaultState);
                Ok(false)
            }
            Err(ModuleError::Refused { command })
                if site.family().has_default_state()
                    && !site.family().promises_changes_at(wanted.reach.baud) =>
            {
                let pin = site.family().default_pin.to_string();
                Err(ModuleError::NeedsDefaultState { command, pin }.into())
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn apply_in_default_state(&self, wanted: Settings) -> Result<(), StepError> {
        let module = self.site.module;
        self.before_moving_to(wanted.reach, true).await?;
        if !module.is_in_default_state() {
            self.restart(Some(Strap::Config)).await?;
        }
        let configuration = self.intended_configuration();
        self.state.stored.set(None);
        storing::write_stored(module, wanted, &configuration).await?;
        if self.site.family().modbus == ModbusSupport::Switched {
            module.write_protocol(wanted.reach.protocol).await?;
        }
        self.note_stored(wanted, configuration);
        self.restart(None).await?;
        if module.has_needed_baud_register() {
            self.site
                .log
                .note_once(message!("note-baud-by-register", baud = wanted.reach.baud))?;
        }
        if self.changes_only_in_default_state() {
            self.site
                .log
                .note_once(message!("note-changes-in-default-state"))?;
        }
        Ok(())
    }

    /// Does the work of [`Self::apply`] on a unit that has only Modbus.
    async fn write_registers(&self, stored: Settings, wanted: Settings) -> Result<(), StepError> {
        let module = self.site.module;
        let configuration = self.intended_configuration();
        self.state.stored.set(None);
        storing::write_modes(module, &configuration.modes).await?;
        self.note_stored(stored, configuration);
        if stored.reach == wanted.reach {
            return Ok(());
        }
        storing::confirm_line_registers(module, stored.reach).await?;
        self.move_by_registers(wanted).await
    }

    /// A unit that applies its registers only at its next start is restarted, if the bench can.
    async fn move_by_registers(&self, wanted: Settings) -> Result<(), StepError> {
        let module = self.site.module;
        let halfway = LineSettings {
            address: module.address(),
            ..wanted.reach
        };
        self.before_moving_to(halfway, false).await?;
        self.before_moving_to(wanted.reach, false).await?;
        self.state.stored.set(None);
        storing::write_line_registers(module, wanted.reach).await?;
        self.state.stored.set(Some(wanted));
        if module.line_settings() != wanted.reach && self.site.plan.can_cycle_power {
            self.restart(None).await?;
        }
        self.clear_search_list();
        Ok(())
    }

    /// Warns if the unit would not take back the type code that it was found with.
    pub fn warn_of_changed_type(&self) -> Result<(), StepError> {
        let found = self.final_configuration().type_code;
        let left = self.site.module.configuration().type_code;
        if found == left {
            return Ok(());
        }
        self.site.log.emit(Event::warning(message!(
            "warning-type-code",
            found = format!("{found:02X}"),
            left = format!("{left:02X}")
        )))
    }

    /// Records where to search for the unit. Call it before anything that could move the unit.
    pub async fn before_moving_to(
        &self,
        line: LineSettings,
        needs_default_state: bool,
    ) -> Result<(), StepError> {
        let is_final = line == self.final_settings().reach;
        let recorded = self.site.log.before_changing(|restoration| {
            restoration.needs_default_state |= needs_default_state;
            if !is_final && !restoration.may_answer_at.contains(&line) {
                restoration.may_answer_at.push(line);
            }
        });
        // A store that has failed must not keep the unit from getting its settings back.
        recorded
            .await
            .or_else(|error| if is_final { Ok(()) } else { Err(error) })
    }

    /// Empties the list of places to search, if the unit is known to have its final line settings.
    pub fn clear_search_list(&self) {
        let line = self.final_settings().reach;
        if self
            .state
            .stored
            .get()
            .is_some_and(|stored| stored.reach == line)
            && self.site.module.line_settings() == line
        {
            // If this event is lost, the next run only searches in vain.
            let _ = self.site.log.amend(|restoration| {
                restoration.needs_default_state = false;
                restoration.may_answer_at.clear();
            });
        }
    }

    /// Returns every line setting at which the unit may answer.
    pub(super) fn search_list(&self) -> Vec<LineSettings> {
        let mut places = vec![
            self.site.module.line_settings(),
            self.final_settings().reach,
        ];
        places.extend(self.site.log.to_restore().may_answer_at);
        places.dedup();
        places
    }

    /// Finds the unit wherever it may have been sent, and gives it its final line settings.
    pub async fn find_again(&self) -> Result<(), StepError> {
        let TestSite {
            module, fixture, ..
        } = self.site;
        let restoration = self.site.log.to_restore();
        let wanted = self.final_settings();
        if restoration.needs_default_state && self.site.plan.has_default_state {
            self.restart(Some(Strap::Config)).await?;
            return self
                .apply_in_default_state(with_protocol(wanted, Protocol::Characters))
                .await;
        }
        if fixture.power_cycles().await.1 == Some(Strap::Host) {
            self.restart(None).await?;
        }
        self.follow_restart().await?;
        if restoration.may_answer_at.is_empty() {
            self.repair_unreadable_settings().await?;
        } else {
            module
                .find_at(&self.search_list())
                .await?
                .ok_or_else(|| module.silent())?;
            self.state.stored.set(None);
            self.repair_unreadable_settings().await?;
            let back = Settings {
                reach: wanted.reach,
                ..self.settings().await?
            };
            if self.site.family().has_characters() {
                self.apply(back).await?;
            } else {
                // Its registers may hold settings that it has yet to start with.
                self.move_by_registers(back).await?;
            }
        }
        self.clear_search_list();
        Ok(())
    }

    /// A firmware check that was cut short may have left a format that does not exist.
    async fn repair_unreadable_settings(&self) -> Result<(), StepError> {
        let module = self.site.module;
        let Some(found) = self.site.log.to_restore().settings else {
            return Ok(());
        };
        match self.settings().await {
            Err(error) if error.is_the_units_fault() && self.site.family().has_characters() => {
                let readable = Settings {
                    reach: module.line_settings(),
                    ..found
                };
                Ok(storing::write_stored(module, readable, &self.final_configuration()).await?)
            }
            other => other.map(drop),
        }
    }

    /// Fails if the unit has stored `wanted`, but will start to use it only after a restart that the
    /// bench cannot give. The step is then skipped, and the unit gets its settings back.
    pub async fn require_in_force(&self, wanted: Settings) -> Result<(), StepError> {
        if self.site.module.line_settings() == wanted.reach {
            return Ok(());
        }
        self.find_again().await?;
        Err(StepError::Skipped(message!("skip-needs-restart")))
    }

    /// Cycles the power with `strap` tied. The unit then answers again, except in host mode.
    pub async fn restart(&self, strap: Option<Strap>) -> Result<(), StepError> {
        if strap.is_some() {
            self.before_moving_to(self.final_settings().reach, true)
                .await?;
        }
        self.site.fixture.cycle_power(strap).await?;
        self.follow_restart().await?;
        if strap.is_none() {
            self.clear_search_list();
        }
        Ok(())
    }

    /// Waits for the unit if it has restarted.
    pub async fn follow_restart(&self) -> Result<(), StepError> {
        let stored = self.state.stored.get().unwrap_or(self.final_settings());
        self.state.power.follow_restart(stored.reach).await
    }

    /// Sets the supply voltage for the rest of the run.
    pub async fn set_supply(&self, volts: f64) -> Result<(), StepError> {
        self.state.supply_volts.set(Some(volts));
        self.change_supply(Some(volts)).await
    }

    /// Does `work` at this supply voltage, if one is given, and then goes back.
    pub async fn at_supply(
        &self,
        volts: Option<f64>,
        work: impl Future<Output = Result<(), StepError>>,
    ) -> Result<(), StepError> {
        if volts.is_none() {
            return work.await;
        }
        self.change_supply(volts).await?;
        let done = work.await;
        if done
            .as_ref()
            .is_err_and(|error| !error.is_the_units_fault())
        {
            return done;
        }
        self.change_supply(self.state.supply_volts.get())
            .await
            .and(done)
    }

    /// `None` is the site's usual voltage.
    async fn change_supply(&self, volts: Option<f64>) -> Result<(), StepError> {
        self.site.fixture.set_supply(volts).await?;
        sleep(SUPPLY_SETTLING).await;
        self.follow_restart().await
    }
}

/// Returns `settings` with another protocol.
pub(in crate::executive) fn with_protocol(settings: Settings, protocol: Protocol) -> Settings {
    Settings {
        reach: LineSettings {
            protocol,
            ..settings.reach
        },
        ..settings
    }
}
