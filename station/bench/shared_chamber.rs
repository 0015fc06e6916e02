//! One chamber for all sites. Its temperature changes only when no site needs the present one.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use tokio::sync::{Mutex, watch};
use tokio::time::Instant;

use super::BenchError;
use super::chamber_table::ChamberTable;
use super::chambers::{ChamberRole, ChamberUser};
use crate::instruments::{ChamberSettings, ChamberState};

/// What a site wants of the chamber.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Climate {
    /// The settings that it had before any run changed them.
    AsFound,
    Celsius(f64),
}

/// A site that has a unit in the chamber.
struct Occupant {
    since: Instant,
    /// What it is waiting for. While it is `None`, the site needs the present temperature.
    wants: Option<Climate>,
}

/// The chamber, with the sites that are in it.
pub(crate) struct SharedChamber {
    pub table: ChamberTable,
    driver: Mutex<Box<dyn ChamberRole>>,
    occupants: RefCell<BTreeMap<usize, Occupant>>,
    /// What the occupants are to have.
    wanted: Cell<Climate>,
    /// What the chamber has been set to. It is `None` after a change that may not have been made.
    applied: Cell<Option<Climate>>,
    found: RefCell<Option<ChamberSettings>>,
    /// Since when it has been at the wanted temperature.
    pub arrived_at: Cell<Option<Instant>>,
    /// Its last reading, and when that was taken.
    last_reading: Cell<Option<(f64, Instant)>>,
    changed: watch::Sender<()>,
}

impl SharedChamber {
    /// Starts with an empty chamber that is as it was found.
    pub(super) fn new(table: ChamberTable, driver: Box<dyn ChamberRole>) -> Self {
        Self {
            table,
            driver: Mutex::new(driver),
            occupants: RefCell::default(),
            wanted: Cell::new(Climate::AsFound),
            applied: Cell::new(Some(Climate::AsFound)),
            found: RefCell::default(),
            arrived_at: Cell::new(None),
            last_reading: Cell::new(None),
            changed: watch::Sender::default(),
        }
    }

    /// Reads the chamber's settings. It is `None` if only a person can.
    pub async fn state(&self, user: ChamberUser<'_>) -> Result<Option<ChamberState>, BenchError> {
        self.driver.lock().await.state(user).await
    }

    /// Returns whether no site has a unit in it.
    pub fn is_empty(&self) -> bool {
        self.occupants.borrow().is_empty()
    }

    /// Returns whether it is known to have the settings that it was found with.
    pub fn is_as_found(&self) -> bool {
        self.applied.get() == Some(Climate::AsFound)
    }

    /// Says which settings it is to get back, unless a run has changed it. Returns those that it will.
    pub fn keep_found(&self, present: ChamberSettings) -> ChamberSettings {
        let mut found = self.found.borrow_mut();
        found.take_if(|_| self.is_as_found());
        found.get_or_insert(present).clone()
    }

    /// Gives it back the settings that a killed run had found.
    pub async fn put_back(
        &self,
        found: ChamberSettings,
        user: ChamberUser<'_>,
    ) -> Result<(), BenchError> {
        self.found.replace(Some(found));
        self.applied.set(None);
        self.apply(user).await
    }

    /// Notes that a site has a unit in it.
    pub fn enter(&self, site: usize) {
        let occupant = Occupant {
            since: Instant::now(),
            wants: None,
        };
        self.occupants.borrow_mut().insert(site, occupant);
    }

    /// Returns whether the occupants are to have `climate` now.
    pub fn is_wanted(&self, climate: Climate) -> bool {
        self.wanted.get() == climate
    }

    /// Waits until `climate` is the one that the occupants are to have.
    ///
    /// Once every site is waiting, the run that began first gets its way.
    pub async fn take_turn(&self, site: usize, climate: Climate) {
        if let Some(occupant) = self.occupants.borrow_mut().get_mut(&site) {
            occupant.wants = Some(climate).filter(|_| !self.is_wanted(climate));
        }
        let mut changes = self.changed.subscribe();
        self.start_next_turn();
        let is_waiting = || {
            let occupants = self.occupants.borrow();
            occupants.get(&site).is_some_and(|own| own.wants.is_some())
        };
        while is_waiting() {
            let _ = changes.changed().await;
        }
    }

    fn start_next_turn(&self) {
        let mut occupants = self.occupants.borrow_mut();
        if occupants.values().any(|each| each.wants.is_none()) {
            return;
        }
        let first = occupants.values().min_by_key(|each| each.since);
        let next = first.and_then(|first| first.wants);
        self.wanted.set(next.unwrap_or(Climate::AsFound));
        self.arrived_at.set(None);
        for occupant in occupants.values_mut() {
            occupant.wants.take_if(|wanted| Some(*wanted) == next);
        }
        self.changed.send_replace(());
    }

    /// Sets the chamber to what the occupants are to have, unless that has been done.
    pub async fn apply(&self, user: ChamberUser<'_>) -> Result<(), BenchError> {
        let mut driver = self.driver.lock().await;
        let wanted = self.wanted.get();
        if self.applied.get() == Some(wanted) {
            return Ok(());
        }
        let settings = match wanted {
            Climate::AsFound => self.found.borrow().clone(),
            Climate::Celsius(set_point) => Some(ChamberSettings {
                set_point,
                idle_mode: None,
            }),
        };
        self.applied.set(None);
        self.last_reading.set(None);
        driver.apply(settings.as_ref(), user).await?;
        self.applied.set(Some(wanted));
        Ok(())
    }

    /// Returns the measured temperature. Another site's reading serves, if it ended after `since`.
    pub async fn temperature(
        &self,
        since: Instant,
        user: ChamberUser<'_>,
    ) -> Result<f64, BenchError> {
        let mut driver = self.driver.lock().await;
        if let Some((celsius, _)) = self.last_reading.get().filter(|(_, at)| *at >= since) {
            return Ok(celsius);
        }
        let celsius = driver.temperature(user).await?;
        self.last_reading.set(Some((celsius, Instant::now())));
        Ok(celsius)
    }

    /// Takes a site's unit out. The last one to leave gives the chamber its settings back.
    pub async fn leave(&self, site: usize, user: ChamberUser<'_>) -> Result<(), BenchError> {
        self.occupants.borrow_mut().remove(&site);
        self.start_next_turn();
        if self.is_empty() {
            self.apply(user).await
        } else {
            Ok(())
        }
    }
}
