//! What the bench needs of each of its instruments, whatever device fills that role.
//!
//! The drivers that take their commands from a data file implement the roles here. Those that
//! differ in kind are in `switches` and `manual_source`.

use std::collections::BTreeSet;

use async_trait::async_trait;

use super::BenchError;
use super::operator::SiteOperator;
use crate::instruments::{
    Confirmations, Draw, Identity, InstrumentError, Meter, Reading, Route, Setting, Source, Supply,
    SupplyModel, Switch,
};
use crate::links::FaultLog;
use crate::metrology::Dimension;

/// The reference that measures every signal.
#[async_trait(?Send)]
pub(crate) trait MeterRole {
    /// Returns what it is, for the record.
    fn identity(&self) -> &Identity;
    /// Returns its role and address, as messages show them.
    fn name(&self) -> &str;
    /// Selects a function, range and speed, before a route is closed.
    async fn prepare(&mut self, setting: Setting, faults: &FaultLog)
    -> Result<(), InstrumentError>;
    /// Takes a fresh reading.
    async fn read(
        &mut self,
        setting: Setting,
        faults: &FaultLog,
    ) -> Result<Reading, InstrumentError>;
    /// Confirms that it had its settings for every reading so far.
    async fn check(&mut self, faults: &FaultLog) -> Result<(), InstrumentError>;
    /// Returns which settings could be confirmed, once it has been used.
    fn confirmations(&self) -> Option<Confirmations>;
    /// Returns the change of its settings that has been noticed, if any.
    fn lasting_fault(&self) -> Option<&InstrumentError>;
    /// Gives it back to its front panel.
    async fn close(&mut self);
}

/// The routes that are to be closed. All others are to be open.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Routing {
    /// The route that puts a signal on the meter.
    pub meter: Option<Route>,
    /// The routes from the source to inputs.
    pub driven: BTreeSet<Route>,
}

impl Routing {
    /// Returns the routing that puts one route on the meter, and drives no input.
    pub fn to_meter(route: Route) -> Self {
        Self {
            meter: Some(route),
            driven: BTreeSet::new(),
        }
    }

    /// Returns every route that is to be closed.
    pub fn all(&self) -> BTreeSet<Route> {
        self.driven.iter().copied().chain(self.meter).collect()
    }
}

/// What connects the meter and the source to the channels. It breaks before it makes.
#[async_trait(?Send)]
pub(crate) trait SwitchRole {
    /// Returns what it is, for the record.
    fn identity(&self) -> &Identity;
    /// Opens every route of the bench, whoever closed it.
    async fn reset(&mut self, faults: &FaultLog) -> Result<(), InstrumentError>;
    /// Makes a routing, and returns once its contacts are still. Returns whether a relay has moved.
    async fn connect(
        &mut self,
        routing: &Routing,
        faults: &FaultLog,
    ) -> Result<bool, InstrumentError>;
    /// Returns whether a route is closed, or may be.
    fn may_be_closed(&self, route: Route) -> bool;
    /// Gives it back to its front panel.
    async fn close(&mut self);
}

/// A level for a source, in volts or amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stimulus {
    pub dimension: Dimension,
    pub level: f64,
    /// The source must give no more than this.
    pub largest: f64,
    /// The compliance: the most volts for a current, or amperes for a voltage.
    pub limit: f64,
}

/// The site for which a source works.
#[derive(Clone, Copy)]
pub(crate) struct SourceUser<'a> {
    pub faults: &'a FaultLog,
    /// `None` outside a run, when nobody can be asked.
    pub operator: Option<&'a SiteOperator>,
}

/// How closely a source can be set to a level.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum SourceStep {
    /// It moves in steps of this size.
    Of(f64),
    /// Only trying will tell.
    Unknown,
    /// It has no range for that level.
    OutOfReach,
}

/// What gives inputs their stimulus. The meter measures its true level.
#[async_trait(?Send)]
pub(crate) trait SourceRole {
    /// Returns what it is, for the record.
    fn identity(&self) -> &Identity;
    /// Returns how closely it can be set to so many volts or amperes.
    fn step_at(&self, dimension: Dimension, level: f64) -> SourceStep;
    /// Sets the level, and switches the output on.
    async fn apply(&mut self, stimulus: Stimulus, user: SourceUser<'_>) -> Result<(), BenchError>;
    /// Measures the volts of a current that it gives, or the amperes of a voltage, if it can.
    async fn sense(&mut self, _user: SourceUser<'_>) -> Result<Option<f64>, BenchError> {
        Ok(None)
    }
    /// Switches the output off.
    async fn switch_off(&mut self, user: SourceUser<'_>) -> Result<(), BenchError>;
    /// Gives it back to its front panel.
    async fn close(&mut self);
}

/// What powers the units. Outputs are counted from 1.
#[async_trait(?Send)]
pub(crate) trait SupplyRole {
    /// Returns what it is, for the record.
    fn identity(&self) -> &Identity;
    /// Returns its outputs' limits and its accuracy.
    fn model(&self) -> &SupplyModel;
    /// Sets an output's voltage and current limit, and switches it on.
    async fn switch_on(
        &mut self,
        output: u8,
        volts: f64,
        amperes: f64,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError>;
    /// Switches an output off, and returns whether it had been on.
    async fn switch_off(&mut self, output: u8, faults: &FaultLog) -> Result<bool, InstrumentError>;
    /// Returns whether an output is on.
    async fn is_on(&mut self, output: u8, faults: &FaultLog) -> Result<bool, InstrumentError>;
    /// Measures an output.
    async fn draw(&mut self, output: u8, faults: &FaultLog) -> Result<Draw, InstrumentError>;
    /// Gives it back to its front panel.
    async fn close(&mut self);
}

#[async_trait(?Send)]
impl MeterRole for Meter {
    fn identity(&self) -> &Identity {
        Meter::identity(self)
    }

    fn name(&self) -> &str {
        Meter::name(self)
    }

    async fn prepare(
        &mut self,
        setting: Setting,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        Meter::prepare(self, setting, faults).await
    }

    async fn read(
        &mut self,
        setting: Setting,
        faults: &FaultLog,
    ) -> Result<Reading, InstrumentError> {
        Meter::read(self, setting, faults).await
    }

    async fn check(&mut self, faults: &FaultLog) -> Result<(), InstrumentError> {
        Meter::check(self, faults).await
    }

    fn lasting_fault(&self) -> Option<&InstrumentError> {
        Meter::lasting_fault(self)
    }

    fn confirmations(&self) -> Option<Confirmations> {
        Meter::confirmations(self)
    }

    async fn close(&mut self) {
        Meter::close(self).await
    }
}

#[async_trait(?Send)]
impl SwitchRole for Switch {
    fn identity(&self) -> &Identity {
        Switch::identity(self)
    }

    async fn reset(&mut self, faults: &FaultLog) -> Result<(), InstrumentError> {
        Switch::reset(self, faults).await
    }

    async fn connect(
        &mut self,
        routing: &Routing,
        faults: &FaultLog,
    ) -> Result<bool, InstrumentError> {
        let wanted = routing.all();
        let moves = self.closed() != Some(&wanted);
        self.close_only(&wanted, faults).await.map(|()| moves)
    }

    fn may_be_closed(&self, route: Route) -> bool {
        self.closed().is_none_or(|closed| closed.contains(&route))
    }

    async fn close(&mut self) {
        Switch::close(self).await
    }
}

#[async_trait(?Send)]
impl SourceRole for Source {
    fn identity(&self) -> &Identity {
        Source::identity(self)
    }

    fn step_at(&self, dimension: Dimension, level: f64) -> SourceStep {
        match self
            .known_model()
            .map(|model| model.range_for(dimension, level))
        {
            Some(Some(range)) => SourceStep::Of(range.step),
            Some(None) => SourceStep::OutOfReach,
            None => SourceStep::Unknown,
        }
    }

    async fn apply(&mut self, stimulus: Stimulus, user: SourceUser<'_>) -> Result<(), BenchError> {
        self.configure(stimulus.dimension, stimulus.largest, stimulus.limit);
        Ok(Source::apply(self, stimulus.level, user.faults).await?)
    }

    async fn sense(&mut self, user: SourceUser<'_>) -> Result<Option<f64>, BenchError> {
        Ok(Source::sense(self, user.faults).await?)
    }

    async fn switch_off(&mut self, user: SourceUser<'_>) -> Result<(), BenchError> {
        Ok(Source::switch_off(self, user.faults).await?)
    }

    async fn close(&mut self) {
        Source::close(self).await
    }
}

#[async_trait(?Send)]
impl SupplyRole for Supply {
    fn identity(&self) -> &Identity {
        Supply::identity(self)
    }

    fn model(&self) -> &SupplyModel {
        Supply::model(self)
    }

    async fn switch_on(
        &mut self,
        output: u8,
        volts: f64,
        amperes: f64,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        Supply::switch_on(self, output, volts, amperes, faults).await
    }

    async fn switch_off(&mut self, output: u8, faults: &FaultLog) -> Result<bool, InstrumentError> {
        Supply::switch_off(self, output, faults).await
    }

    async fn is_on(&mut self, output: u8, faults: &FaultLog) -> Result<bool, InstrumentError> {
        Supply::is_on(self, output, faults).await
    }

    async fn draw(&mut self, output: u8, faults: &FaultLog) -> Result<Draw, InstrumentError> {
        Supply::draw(self, output, faults).await
    }

    async fn close(&mut self) {
        Supply::close(self).await
    }
}
