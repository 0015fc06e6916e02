//! The `check-interfaces` step.

use crate::executive::error::StepError;
use crate::executive::interfaces::{check_ethernet, check_second_port, confirm_same_unit};
use crate::executive::outputs::Outputs;

/// Asks the unit on each of its other interfaces.
///
/// An output shows here that it is the same unit. An input does so with its first stimulus.
pub(super) async fn run(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    check_ethernet(site).await?;
    check_second_port(site).await?;
    let family = site.family();
    if site.is_input() || family.has_characters() && family.commands().read_back.is_none() {
        return Ok(());
    }
    outputs.unit.select_range().await?;
    let channel = site.first_channel();
    let own_share = 0.57 + 0.0171 * (site.fixture.index % 24) as f64;
    let value = outputs.encode_now(site.range().at(own_share)).await?;
    outputs.set(channel, &value).await?;
    confirm_same_unit(site, channel, value.format).await?;
    outputs.set_to_zero(&[channel], value.format).await
}
