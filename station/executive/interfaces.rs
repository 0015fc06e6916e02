//! The unit's other interfaces: whether it answers there, and whether it is this unit that does.

use std::io::ErrorKind;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_modbus::Request;

use super::error::StepError;
use super::site::TestSite;
use crate::bench::FaultyPart;
use crate::links::LinkError;
use crate::messages::{Message, message};
use crate::modules::{Channel, DataFormat, Feature, Module, ModuleError};
use crate::record::Check;

/// A network link can take several seconds longer to come up than the unit does.
const ETHERNET_START: Duration = Duration::from_secs(12);
/// How often a question must go unanswered on the second port to fail.
const SILENCES_TO_FAIL: usize = 10;
/// Two interfaces show the same signal if they agree within this share of full scale.
const SAME_SIGNAL: f64 = 0.015;
const COMPARISONS: usize = 4;
const PAUSE: Duration = Duration::from_millis(100);

/// Checks that the unit answers on Ethernet, if it has that and its site has the address.
pub(super) async fn check_ethernet(site: TestSite<'_>) -> Result<(), StepError> {
    let has_it = site.family().has(Feature::Ethernet) && site.module.has_ethernet();
    let Some(address) = site.fixture.site.ethernet.as_ref().filter(|_| has_it) else {
        return Ok(());
    };
    let start = Instant::now();
    let fault = loop {
        let request = Request::ReadInputRegisters(0, 1);
        match site.module.call_over_ethernet(request).await {
            Ok(Ok(_)) => break None,
            Ok(Err(exception)) => break Some(exception.to_string().into()),
            Err(ModuleError::Link(error)) if is_the_far_ends(&error) => {
                site.module.prove_it_answers().await?;
                if start.elapsed() > ETHERNET_START {
                    break Some(message!("got-silent-interface"));
                }
            }
            Err(error) => return Err(error.into()),
        }
    };
    let check = Check::unless(
        message!("check-ethernet"),
        message!("expected-reply"),
        fault,
    );
    site.log.check(check.after(address.to_string()))
}

/// A computer that has no network, or cannot find a name, says nothing about the unit.
fn is_the_far_ends(error: &LinkError) -> bool {
    use ErrorKind::{ConnectionRefused, HostUnreachable, TimedOut};
    match error {
        LinkError::Open { source, .. } => source.as_ref().is_some_and(|error| {
            [ConnectionRefused, HostUnreachable, TimedOut].contains(&error.kind())
        }),
        LinkError::Silent { .. } | LinkError::Lost { .. } => true,
        LinkError::NoVisa { .. } => false,
    }
}

/// Checks that the unit answers on its second port, if its site has one.
pub(super) async fn check_second_port(site: TestSite<'_>) -> Result<(), StepError> {
    let Some((_turn, second)) = site.fixture.second_port().await else {
        return Ok(());
    };
    let mut fault = Some(message!("got-silent-interface"));
    for _ in 0..SILENCES_TO_FAIL {
        if second.answers().await? {
            fault = None;
            break;
        }
        site.module.prove_it_answers().await?;
    }
    let check = Check::unless(
        message!("check-second-port"),
        message!("expected-reply"),
        fault,
    );
    site.log.check(check.after(second.port()))
}

/// Returns whether the unit answered in the check with this name, if that has been made.
fn has_answered(site: TestSite<'_>, name: Message) -> Option<bool> {
    let record = site.log.record();
    let mut checks = record.checks.iter();
    let check = checks.rfind(|check| check.code() == name.code())?;
    Some(check.passed)
}

/// Returns whether the unit has failed on Ethernet, so that there is no use in asking it there.
pub(super) fn has_failed_on_ethernet(site: TestSite<'_>) -> bool {
    has_answered(site, message!("check-ethernet")) == Some(false)
}

/// Fails unless each interface that has answered shows what the main one does on this channel.
///
/// The channel must have a signal that no other site's has. Otherwise a neighbour that answers at
/// the wrong address could pass in the place of a dead interface.
pub(super) async fn confirm_same_unit(
    site: TestSite<'_>,
    channel: Channel,
    format: DataFormat,
) -> Result<(), StepError> {
    let read = async |module: &Module, format: DataFormat| match site.is_input() {
        true => module.read_input(channel, format).await,
        false => Ok(module.read_back(channel, format).await?.1),
    };
    let compare = async |other: &Module, its_format: DataFormat, interface: String| {
        for _ in 0..COMPARISONS {
            let difference = read(site.module, format).await? - read(other, its_format).await?;
            if difference.abs() <= SAME_SIGNAL * site.range().high {
                return Ok::<(), StepError>(());
            }
            sleep(PAUSE).await;
        }
        Err(FaultyPart::OtherUnit { interface }.into())
    };
    if has_answered(site, message!("check-ethernet")) == Some(true) {
        compare(site.module, DataFormat::ModbusTcp, "Ethernet".to_owned()).await?;
    }
    if has_answered(site, message!("check-second-port")) == Some(true)
        && let Some((_turn, second)) = site.fixture.second_port().await
    {
        compare(&second, format, second.port().to_owned()).await?;
    }
    Ok(())
}
