//! The driver for a source that takes text commands.
//!
//! The source only provides the stimulus. The meter measures its true level.

use super::device_file::{fill, fill_all, parse_built_in};
use super::source_model::SourceModel;
use super::{Identity, InstrumentError, Session, Terminals};
use crate::links::FaultLog;
use crate::metrology::Dimension;

/// Levels up to this share of the largest use one range. Only those above may need the next.
const USUAL_SHARE: f64 = 0.8;

/// The source's function, its range or largest level, and its compliance limit, in volts and
/// amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
struct SetUp {
    dimension: Dimension,
    largest: f64,
    limit: f64,
}

/// A voltage and current source that is connected.
pub struct Source {
    session: Session,
    model: SourceModel,
    terminals: Terminals,
    wanted: Option<SetUp>,
    /// The set-up in force, and the session's count of recoveries when it was applied.
    applied: Option<(SetUp, u32)>,
    /// Whether the output is on, or `None` if that is not known.
    is_on: Option<bool>,
}

/// Returns the model that serves for a source that no file describes.
pub(crate) fn usual_source() -> SourceModel {
    parse_built_in::<SourceModel>(include_str!("../../fixtures/sources/k2400.toml"))
        .for_a_lookalike()
}

impl Source {
    /// Creates the driver for a source with the commands of a 2400, without sending anything.
    pub fn new(session: Session) -> Self {
        Self::of(session, usual_source(), Terminals::Front)
    }

    /// Creates the driver for a source of this model, whose leads are on these terminals.
    pub(crate) fn of(mut session: Session, model: SourceModel, terminals: Terminals) -> Self {
        session.set_dialect(model.dialect.clone());
        Self {
            session,
            model,
            terminals,
            wanted: None,
            applied: None,
            is_on: None,
        }
    }

    /// Returns the source's reply to `*IDN?`.
    pub fn identity(&self) -> &Identity {
        self.session.identity()
    }

    /// Returns what the source's file says, unless it is a guess for a source that has none.
    pub(crate) fn known_model(&self) -> Option<&SourceModel> {
        Some(&self.model).filter(|model| model.has_ranges())
    }

    /// Selects the function, largest level and compliance limit for the next [`Self::apply`].
    pub fn configure(&mut self, dimension: Dimension, largest: f64, limit: f64) {
        self.wanted = Some(SetUp {
            dimension,
            largest,
            limit,
        });
    }

    /// The earlier name of [`Self::configure`].
    #[deprecated = "renamed to `configure`"]
    pub fn choose(&mut self, dimension: Dimension, largest: f64, limit: f64) {
        self.configure(dimension, largest, limit)
    }

    /// Sets the level in volts or amperes, and switches the output on.
    ///
    /// The level is limited to the largest that was configured. Without a configuration, this does
    /// nothing.
    pub async fn apply(&mut self, level: f64, faults: &FaultLog) -> Result<(), InstrumentError> {
        let Some(wanted) = self.wanted else {
            return Ok(());
        };
        let model = &self.model;
        let commands = &model.commands;
        let level = level.clamp(-wanted.largest.abs(), wanted.largest.abs());
        // The lowest range has the finest steps.
        let range = model.range_for(
            wanted.dimension,
            level.abs().max(USUAL_SHARE * wanted.largest),
        );
        let set_up = SetUp {
            largest: range.map_or(wanted.largest, |range| range.range),
            ..wanted
        };
        let is_current = wanted.dimension == Dimension::Current;
        let function = if is_current { "CURR" } else { "VOLT" };
        let mut is_on = self.is_on.take() == Some(true);
        let applying = async |session: &mut Session| {
            if self.applied != Some((set_up, session.recoveries())) {
                tracing::debug!(?set_up, "setting up the source");
                is_on = false;
                self.applied = None;
                session.begin().await?;
                session.command(&commands.off).await?;
                session.commands(&fill_all(&commands.reset, &[])).await?;
                if self.terminals == Terminals::Rear {
                    session.commands(&fill_all(&commands.rear, &[])).await?;
                }
                let selection = if is_current {
                    &commands.amperes
                } else {
                    &commands.volts
                };
                let [range, limit] = [set_up.largest, set_up.limit].map(scientific);
                session
                    .commands(&fill_all(
                        selection,
                        &[("range", &range), ("limit", &limit)],
                    ))
                    .await?;
                self.applied = Some((set_up, session.recoveries()));
            }
            session
                .command(&fill(
                    &commands.level,
                    &[("function", function), ("level", &scientific(level))],
                ))
                .await?;
            if is_on {
                Ok(())
            } else {
                session.command(&commands.on).await
            }
        };
        self.session.retrying(faults, applying).await?;
        self.is_on = Some(true);
        Ok(())
    }

    /// Measures the volts of a current that it gives, or the amperes of a voltage.
    ///
    /// Returns `None` if the source cannot do that.
    pub(crate) async fn sense(
        &mut self,
        faults: &FaultLog,
    ) -> Result<Option<f64>, InstrumentError> {
        let commands = match self.wanted.map(|wanted| wanted.dimension) {
            Some(Dimension::Current) => fill_all(&self.model.commands.sense_volts, &[]),
            _ => fill_all(&self.model.commands.sense_amperes, &[]),
        };
        let Some((query, set_up)) = commands.split_last() else {
            return Ok(None);
        };
        let sensing = async |session: &mut Session| {
            match session.commands(set_up).await {
                Err(InstrumentError::Refused { .. }) => return Ok(None),
                done => done?,
            }
            let reply = session.query_if_known(query).await?;
            Ok(reply.and_then(|reply| reply.trim().parse::<f64>().ok()))
        };
        let sensed = self.session.retrying(faults, sensing).await?;
        // An overflow is written as a huge number.
        Ok(sensed.filter(|value| value.abs() < 1e6))
    }

    /// Switches the output off and confirms it, unless it is known to be off.
    pub async fn switch_off(&mut self, faults: &FaultLog) -> Result<(), InstrumentError> {
        if self.is_on.take() != Some(false) {
            let commands = &self.model.commands;
            let switching = async |session: &mut Session| {
                session.begin().await?;
                session.command(&commands.off).await?;
                if session.flag(&commands.is_on).await? {
                    Err(session.unexpected(&commands.is_on, "1", "0"))
                } else {
                    Ok(())
                }
            };
            self.session.retrying(faults, switching).await?;
        }
        self.is_on = Some(false);
        Ok(())
    }

    /// Returns the source to front-panel control, and disconnects.
    pub async fn close(&mut self) {
        let to_local = self.session.local_commands();
        self.session.close(&to_local).await;
    }
}

fn scientific(value: f64) -> String {
    format!("{value:.6E}")
}
