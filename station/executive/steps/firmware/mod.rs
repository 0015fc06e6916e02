//! The `check-firmware` step, with one file for each group of checks.
//!
//! Whatever a group does to the unit, the unit is found again afterwards. `shared` has what
//! several groups use.

mod commands;
mod display;
mod host;
mod line;
mod modbus;
mod modbus_tcp;
mod power_on;
mod refusals;
mod reply_time;
mod shared;

use self::shared::as_one_check;
use crate::executive::context::StepContext;
use crate::executive::error::StepError;
use crate::messages::message;
use crate::procedure::Aspect;

/// Runs one group of firmware checks.
pub(super) async fn run(aspect: Aspect, context: StepContext<'_>) -> Result<(), StepError> {
    let name = message!("check-firmware-group", group = aspect.word());
    as_one_check(context.unit, name, async || {
        Box::pin(check(aspect, context)).await
    })
    .await?;
    context.site.fixture.remove_stimulus().await?;
    context.unit.find_again().await
}

async fn check(aspect: Aspect, context: StepContext<'_>) -> Result<(), StepError> {
    let StepContext { unit, outputs, .. } = context;
    match aspect {
        Aspect::Commands => commands::check(context).await,
        Aspect::Refusals => refusals::check_refusals(outputs).await,
        Aspect::Silence => refusals::check_silence(outputs).await,
        Aspect::ReplyTime => reply_time::check(outputs).await,
        Aspect::DefaultState => line::check_default_state(unit).await,
        Aspect::Checksum => line::check_checksum(unit).await,
        Aspect::BaudRates => line::check_baud_rates(unit).await,
        Aspect::Modbus => modbus::check_rtu(context).await,
        Aspect::ModbusTcp => modbus_tcp::check(context).await,
        Aspect::PowerOn => power_on::check(outputs).await,
        Aspect::HostMode => host::check(outputs).await,
        Aspect::Display => display::check(outputs).await,
    }
}
