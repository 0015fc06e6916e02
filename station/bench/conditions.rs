//! The conditions that a site's unit is measured in: its load, and the chamber's temperature.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::sleep;

use super::chambers::ChamberUser;
use super::operator::SiteOperator;
use super::shared_chamber::{Climate, SharedChamber};
use super::{BenchError, LiveBench, Power};
use crate::record::InChamber;

/// The time for a load relay to move and to stop bouncing.
const LOAD_SETTLING: Duration = Duration::from_millis(50);

/// One site's load relay, and its place in the chamber.
pub(crate) struct Conditions {
    bench: Rc<LiveBench>,
    power: Rc<Power>,
    operator: SiteOperator,
    load_relay: Option<u16>,
    /// It is `None` after a change that may not have been made.
    is_loaded: Cell<Option<bool>>,
    /// What the site last had of the chamber.
    pub climate: Cell<Option<Climate>>,
    /// Set while a step measures at a temperature of its own.
    pub in_chamber: Cell<Option<InChamber>>,
}

impl Conditions {
    /// Starts with the load off, and puts the site's unit in the chamber if the bench has one.
    pub(super) fn new(
        bench: Rc<LiveBench>,
        power: Rc<Power>,
        operator: SiteOperator,
        load_relay: Option<u16>,
    ) -> Self {
        if let Some(chamber) = &bench.chamber {
            chamber.enter(operator.site);
        }
        Self {
            bench,
            power,
            operator,
            load_relay,
            is_loaded: Cell::new(Some(false)),
            climate: Cell::new(None),
            in_chamber: Cell::new(None),
        }
    }

    /// Puts the rated load on all of the unit's outputs, or takes it off.
    pub async fn set_load(&self, on: bool) -> Result<(), BenchError> {
        if self.is_loaded.get() == Some(on) {
            return Ok(());
        }
        let relay = self.bench.relays.as_ref().zip(self.load_relay);
        let (board, coil) = relay.ok_or(BenchError::Missing("load relay"))?;
        self.is_loaded.set(None);
        let faults = &self.operator.module.faults;
        board.lock().await.set(coil, on, faults).await?;
        sleep(LOAD_SETTLING).await;
        self.is_loaded.set(Some(on));
        Ok(())
    }

    /// Returns the chamber, if the bench has one.
    pub fn chamber(&self) -> Option<&SharedChamber> {
        self.bench.chamber.as_ref()
    }

    /// Returns this site as the chamber's driver needs it.
    pub fn chamber_user(&self) -> ChamberUser<'_> {
        ChamberUser {
            faults: &self.operator.module.faults,
            operator: Some(&self.operator),
        }
    }

    /// Waits until no other site needs the present temperature, and sets the chamber to `climate`.
    ///
    /// A site that shares the supply may cycle the power meanwhile.
    pub async fn ask_for(&self, climate: Climate) -> Result<&SharedChamber, BenchError> {
        let chamber = self.chamber().ok_or(BenchError::Missing("chamber"))?;
        let site = self.operator.site;
        if !chamber.is_wanted(climate) {
            let _standing_by = self.power.stand_by(site);
            chamber.take_turn(site, climate).await;
        }
        chamber.apply(self.chamber_user()).await?;
        self.climate.set(Some(climate));
        Ok(chamber)
    }

    /// Says that the site needs the chamber no more. The last site gives it its settings back.
    pub async fn leave_chamber(&self) -> Result<(), BenchError> {
        match self.chamber() {
            Some(chamber) => chamber.leave(self.operator.site, self.chamber_user()).await,
            None => Ok(()),
        }
    }
}
