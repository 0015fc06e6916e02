//! The role of the chamber, and what can fill it: a controller with a link, or the operator.

use async_trait::async_trait;

use super::chamber_table::ChamberTable;
use super::operator::SiteOperator;
use super::{Answer, AnswerKind, BenchError, Prompt};
use crate::instruments::{
    ChamberModel, ChamberSettings, ChamberState, Identity, ModbusChamber, ModbusPlace, TextChamber,
};
use crate::links::{FaultLog, Line, Links, Resource};
use crate::metrology::Celsius;
use crate::metrology::rounding::plain;

/// How often the operator is asked for a temperature that cannot be understood.
const TRIES: usize = 3;

/// The site for which a chamber works.
#[derive(Clone, Copy)]
pub(crate) struct ChamberUser<'a> {
    pub faults: &'a FaultLog,
    /// `None` outside a run, when nobody can be asked.
    pub operator: Option<&'a SiteOperator>,
}

/// What gives the units their temperature.
#[async_trait(?Send)]
pub(crate) trait ChamberRole {
    /// Reads its settings. It is `None` if only a person can.
    async fn state(&mut self, user: ChamberUser<'_>) -> Result<Option<ChamberState>, BenchError>;
    /// Gives it these settings. `None` is those that only a person knows it to have had.
    async fn apply(
        &mut self,
        settings: Option<&ChamberSettings>,
        user: ChamberUser<'_>,
    ) -> Result<(), BenchError>;
    /// Returns the measured temperature, in °C.
    async fn temperature(&mut self, user: ChamberUser<'_>) -> Result<f64, BenchError>;
}

macro_rules! controller_as_chamber {
    ($($driver:ty),+) => {$(
        #[async_trait(?Send)]
        impl ChamberRole for $driver {
            async fn state(
                &mut self,
                user: ChamberUser<'_>,
            ) -> Result<Option<ChamberState>, BenchError> {
                Ok(Some(<$driver>::state(self, user.faults).await?))
            }

            async fn apply(
                &mut self,
                settings: Option<&ChamberSettings>,
                user: ChamberUser<'_>,
            ) -> Result<(), BenchError> {
                let settings = settings.ok_or(BenchError::Missing("chamber's earlier set point"))?;
                Ok(<$driver>::apply(self, settings, user.faults).await?)
            }

            async fn temperature(&mut self, user: ChamberUser<'_>) -> Result<f64, BenchError> {
                Ok(<$driver>::temperature(self, user.faults).await?)
            }
        }
    )+};
}

controller_as_chamber!(ModbusChamber, TextChamber);

/// A chamber with no link. The operator sets it, and confirms when it has arrived.
struct ManualChamber;

#[async_trait(?Send)]
impl ChamberRole for ManualChamber {
    async fn state(&mut self, _: ChamberUser<'_>) -> Result<Option<ChamberState>, BenchError> {
        Ok(None)
    }

    async fn apply(
        &mut self,
        settings: Option<&ChamberSettings>,
        user: ChamberUser<'_>,
    ) -> Result<(), BenchError> {
        let prompt = match settings {
            Some(settings) => {
                let values = [("celsius", plain(settings.set_point))];
                Prompt::built_in("chamber-set", AnswerKind::Done, values)
            }
            None => Prompt::built_in("chamber-back", AnswerKind::Done, []),
        };
        let operator = user.operator.ok_or(BenchError::Missing("operator"))?;
        operator.instruct(prompt).await
    }

    async fn temperature(&mut self, user: ChamberUser<'_>) -> Result<f64, BenchError> {
        let operator = user.operator.ok_or(BenchError::Missing("operator"))?;
        let prompt = Prompt::built_in("chamber-temperature", AnswerKind::Value, []);
        for _ in 0..TRIES {
            let Answer::Value(typed) = operator.ask(&prompt).await else {
                break;
            };
            if let Ok(Celsius(celsius)) = typed.parse() {
                return Ok(celsius);
            }
        }
        Err(BenchError::Declined(prompt.text))
    }
}

/// Reaches the chamber of a bench file that has been checked. No setting is changed.
pub(crate) async fn connect_chamber(
    table: &ChamberTable,
    model: Option<&ChamberModel>,
    links: &Links,
    faults: &FaultLog,
) -> Result<(Box<dyn ChamberRole>, Identity), BenchError> {
    let mut identity = Identity {
        model: model
            .map_or("set by the operator", |model| model.name.as_str())
            .to_owned(),
        serial: table
            .serial
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default(),
        ..Identity::default()
    };
    let registers = model.and_then(|model| model.registers.clone());
    let commands = model.and_then(|model| model.commands.clone());
    let driver: Box<dyn ChamberRole> = match (&*table.resource, registers, commands) {
        (Resource::RelayBoard(address), Some(registers), _) => {
            let place = ModbusPlace {
                address,
                unit: table.address.unwrap_or(1),
                baud: table.baud(),
                framing: table.framing,
            };
            let (mut chamber, serial) =
                ModbusChamber::connect(place, registers, links, faults).await?;
            chamber.temperature(faults).await?;
            if let Some(serial) = serial.filter(|_| table.serial.is_none()) {
                identity.serial = serial.to_string();
            }
            Box::new(chamber)
        }
        (Resource::Stream(endpoint), _, Some(commands)) => {
            let line = Line::new(endpoint.clone(), links.clone()).with_framing(table.framing);
            let mut chamber = TextChamber::new(line, table.baud(), table.address, commands);
            chamber.temperature(faults).await?;
            Box::new(chamber)
        }
        _ => Box::new(ManualChamber),
    };
    Ok((driver, identity))
}
