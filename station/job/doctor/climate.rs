//! Trying the chamber and the room's sensor.

use super::findings::Findings;
use crate::bench::{Bench, BenchError, ChamberTable, ChamberUser, connect_chamber};
use crate::job::climate::room_of;
use crate::links::{FaultLog, Links};
use crate::messages::{Message, message};

/// Reads each of the two that the bench has. Neither is changed.
pub(super) async fn examine(bench: &Bench, links: &Links, findings: &mut Findings) {
    if let Some(table) = &bench.file.chamber {
        match read_chamber(bench, table, links).await {
            Ok((found, warning)) => {
                findings.add("chamber", Ok(found));
                findings.set_due_date(table.calibration_due);
                warning
                    .into_iter()
                    .for_each(|warning| findings.warn("chamber", warning.into()));
            }
            Err(error) => findings.add("chamber", Err(error.message().into())),
        }
    }
    match room_of(bench, links).await {
        Ok(None) => {}
        Ok(Some(room)) => {
            let found = format!("{} °C, {} % humidity", room.celsius, room.humidity_percent);
            findings.add("room", Ok(found));
            if room.has_offsets {
                findings.warn("room", message!("warning-sensor-offsets").into());
            }
        }
        Err(error) => findings.add("room", Err(error.message().into())),
    }
}

async fn read_chamber(
    bench: &Bench,
    table: &ChamberTable,
    links: &Links,
) -> Result<(String, Option<Message>), BenchError> {
    let faults = &FaultLog::default();
    let (mut chamber, identity) =
        connect_chamber(table, bench.chamber_model(), links, faults).await?;
    let user = ChamberUser {
        faults,
        operator: None,
    };
    let Some(state) = chamber.state(user).await? else {
        return Ok((identity.model, None));
    };
    let found = format!(
        "{}, at {:.1} °C and set to {:.1} °C",
        identity.model,
        chamber.temperature(user).await?,
        state.settings.set_point
    );
    let in_use = |reason| message!("chamber-in-use", reason = reason);
    Ok((found, state.obstacle.map(in_use)))
}
