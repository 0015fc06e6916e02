//! Bringing a unit to a temperature in the chamber, and seeing that it stays there.

use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::error::StepError;
use super::site::TestSite;
use super::unit::Unit;
use crate::bench::{Climate, FaultyPart, SharedChamber};
use crate::messages::{Message, message};
use crate::metrology::drift::{REFERENCE_CELSIUS, ROOM_CELSIUS};
use crate::metrology::rounding::plain;
use crate::procedure::Soak;
use crate::record::{ChamberWait, Event, InChamber};

/// A chamber has arrived while it stays within so many kelvins of its set point.
const ARRIVED_KELVINS: f64 = 1.0;
/// A chamber that moves further than this while a unit is measured spoils the results.
const HELD_KELVINS: f64 = 2.0;
const POLLING_PAUSE: Duration = Duration::from_millis(500);
/// A chamber may be out of reach for so long before a wait of hours is given up.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// The record gets a reading at least this often.
const LONGEST_GAP: Duration = Duration::from_secs(30);

fn show(celsius: f64) -> String {
    format!("{celsius:.1}")
}

fn chamber_fault(finding: Message) -> StepError {
    FaultyPart::Chamber(finding).into()
}

/// Sees that a unit in a chamber is at a room's temperature, and waits if it is on its way there.
pub(super) async fn require_room(unit: &Unit<'_>) -> Result<(), StepError> {
    let site = unit.site;
    let conditions = &site.fixture.conditions;
    // The plan has no such step after a temperature that is not a room's.
    if conditions.chamber().is_none() || conditions.climate.get().is_some() {
        return Ok(());
    }
    let asked = Instant::now();
    let chamber = conditions.ask_for(Climate::AsFound).await?;
    // It counts only once the temperature is known to be right.
    conditions.climate.set(None);
    unit.follow_restart().await?;
    let user = conditions.chamber_user();
    let celsius = chamber.temperature(asked, user).await?;
    if !ROOM_CELSIUS.contains(&celsius) {
        let is_coming = chamber.state(user).await?.is_some_and(|state| {
            state.settings.idle_mode.is_some() || ROOM_CELSIUS.contains(&state.settings.set_point)
        });
        if !is_coming {
            let finding = message!("chamber-not-at-room", celsius = show(celsius));
            return Err(chamber_fault(finding));
        }
        let soak = Soak {
            celsius: REFERENCE_CELSIUS,
            time: chamber.table.soak(),
            arrive_within: Soak::USUAL_ARRIVAL,
            seconds_per_kelvin: chamber.table.seconds_per_kelvin(),
        };
        wait(site, chamber, soak, ROOM_CELSIUS.end() - REFERENCE_CELSIUS).await?;
    }
    conditions.climate.set(Some(Climate::AsFound));
    Ok(())
}

/// Does `work` once the unit has had its soak, if it has one, and watches the chamber meanwhile.
pub(super) async fn after_soak(
    unit: &Unit<'_>,
    soak: Option<Soak>,
    work: impl Future<Output = Result<(), StepError>>,
) -> Result<(), StepError> {
    let Some(soak) = soak else {
        return work.await;
    };
    let site = unit.site;
    let conditions = &site.fixture.conditions;
    let chamber = conditions.ask_for(Climate::Celsius(soak.celsius)).await?;
    unit.follow_restart().await?;
    let soaked = Box::pin(wait(site, chamber, soak, ARRIVED_KELVINS)).await?;
    let note = |celsius: f64| {
        if (celsius - soak.celsius).abs() > HELD_KELVINS {
            return Err(chamber_fault(message!(
                "chamber-left",
                celsius = show(celsius),
                set = plain(soak.celsius)
            )));
        }
        conditions.in_chamber.set(Some(InChamber {
            set_celsius: soak.celsius,
            celsius,
        }));
        Ok(())
    };
    note(
        chamber
            .temperature(soaked, conditions.chamber_user())
            .await?,
    )?;
    let done = Notify::new();
    let watching = async {
        let mut is_done = chamber.table.is_set_by_hand();
        while !is_done {
            is_done = timeout(POLLING_PAUSE, done.notified()).await.is_ok();
            note(read(site, chamber).await?)?;
        }
        Ok::<(), StepError>(())
    };
    let working = async {
        let result = work.await;
        done.notify_one();
        Ok(result)
    };
    let watched = tokio::try_join!(working, Box::pin(watching));
    conditions.in_chamber.set(None);
    watched?.0
}

/// Reads the chamber, and keeps on trying for a while if it cannot be reached.
async fn read(site: TestSite<'_>, chamber: &SharedChamber) -> Result<f64, StepError> {
    let start = Instant::now();
    loop {
        let user = site.fixture.conditions.chamber_user();
        match chamber.temperature(start, user).await {
            Err(_) if start.elapsed() < LONGEST_SILENCE => sleep(POLLING_PAUSE).await,
            read => return Ok(read?),
        }
    }
}

/// Waits until the chamber has been within `kelvins` for the whole soak. Returns when that was.
///
/// The soak starts again if the chamber leaves, and never starts before the run did.
async fn wait(
    site: TestSite<'_>,
    chamber: &SharedChamber,
    soak: Soak,
    kelvins: f64,
) -> Result<Instant, StepError> {
    let start = Instant::now();
    let mut next_report = (start, false);
    loop {
        // The operator has confirmed that a chamber with no link has arrived.
        let celsius = match chamber.table.is_set_by_hand() {
            true => None,
            false => Some(read(site, chamber).await?),
        };
        let now = Instant::now();
        let away = celsius.filter(|celsius| (celsius - soak.celsius).abs() > kelvins);
        let arrived = chamber.arrived_at.get().unwrap_or(now);
        chamber.arrived_at.set(away.is_none().then_some(arrived));
        let end = arrived.max(site.log.start()) + soak.time;
        let seconds_left = match away {
            Some(celsius) if now - start > soak.arrive_within => {
                return Err(chamber_fault(message!(
                    "chamber-not-arrived",
                    celsius = show(celsius),
                    set = plain(soak.celsius),
                    time = Message::time(soak.arrive_within.as_secs_f64())
                )));
            }
            Some(celsius) => soak.seconds_from(celsius),
            None => (end - now).as_secs_f64(),
        };
        let is_soaking = away.is_none();
        let is_done = is_soaking && now >= end;
        if is_done || now >= next_report.0 || is_soaking != next_report.1 {
            let gap = (seconds_left / 20.0).clamp(1.0, LONGEST_GAP.as_secs_f64());
            next_report = (now + Duration::from_secs_f64(gap), is_soaking);
            site.log.emit(Event::WaitingForChamber(ChamberWait {
                seconds: site.log.seconds(),
                set_celsius: soak.celsius,
                celsius,
                is_soaking,
                seconds_left,
            }))?;
        }
        if is_done {
            return Ok(end);
        }
        sleep(POLLING_PAUSE).await;
    }
}
