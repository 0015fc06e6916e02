//! What a job does about the room and the chamber before its runs start, and after they end.

use super::{Job, Refusal, RunStore};
use crate::bench::{Bench, BenchError, ChamberNote, ChamberUser, SharedChamber};
use crate::instruments::{ChamberState, InstrumentError, RoomReading, read_room};
use crate::links::{FaultLog, Links};
use crate::messages::{Message, message};
use crate::metrology::rounding::plain;
use crate::procedure::Plan;
use crate::record::Problem;

/// Reads the room's sensor, if the bench has one.
pub(super) async fn room_of(
    bench: &Bench,
    links: &Links,
) -> Result<Option<RoomReading>, InstrumentError> {
    let Some((place, first_register)) = bench.file.ambient.sensor() else {
        return Ok(None);
    };
    let reading = read_room(place, first_register, links, &FaultLog::default()).await?;
    Ok(Some(reading))
}

/// Returns the job with the room as its sensor shows it. What the user has stated stays.
pub(super) async fn in_measured_room(
    job: &Job,
    plans: &mut [Plan],
    links: &Links,
) -> Result<Job, Refusal> {
    let mut job = job.clone();
    let stated = &mut job.circumstances;
    if stated.celsius.is_some() && stated.humidity_percent.is_some() {
        return Ok(job);
    }
    let reading = room_of(&job.bench, links).await;
    let unread = |error: InstrumentError| {
        Problem::from(message!("room-sensor-unread", cause = error.message()))
    };
    if let Some(room) = reading.map_err(unread)? {
        stated.celsius.get_or_insert(room.celsius);
        stated.humidity_percent.get_or_insert(room.humidity_percent);
        for plan in plans.iter_mut().filter(|_| room.has_offsets) {
            plan.warn(message!("warning-sensor-offsets"));
        }
    }
    Ok(job)
}

/// The chamber, and the store's note of the settings that it has to get back.
pub(super) struct ChamberKeeper<'a> {
    pub chamber: &'a SharedChamber,
    pub store: &'a dyn RunStore,
}

impl ChamberKeeper<'_> {
    fn place(&self) -> String {
        self.chamber.table.resource.identity()
    }

    /// Undoes what a killed run has left, refuses plans that the chamber cannot serve, and notes
    /// its settings before any run changes them.
    pub async fn prepare(&self, plans: &mut [Plan], faults: &FaultLog) -> Result<(), Refusal> {
        let user = ChamberUser {
            faults,
            operator: None,
        };
        let unreachable = |error: BenchError| Problem::from(error.message());
        if let Some(warning) = self.undo_killed_run(user).await.map_err(unreachable)? {
            plans.iter_mut().for_each(|plan| plan.warn(warning.clone()));
        }
        let mut set_points: Vec<f64> = plans.iter().flat_map(Plan::temperatures).collect();
        if set_points.is_empty() {
            return Ok(());
        }
        let Some(state) = self.chamber.state(user).await.map_err(unreachable)? else {
            return Ok(());
        };
        if let Some(reason) = refusal(&state, &set_points) {
            return Err(Problem::from(reason).into());
        }
        let of_other_runs = self.store.chamber_note(&self.place());
        set_points.extend(of_other_runs.into_iter().flat_map(|note| note.set_points));
        set_points.sort_by(f64::total_cmp);
        set_points.dedup();
        let found = self.chamber.keep_found(state.settings);
        let note = ChamberNote { found, set_points };
        Ok(self.store.note_chamber(&self.place(), Some(&note))?)
    }

    async fn undo_killed_run(&self, user: ChamberUser<'_>) -> Result<Option<Message>, BenchError> {
        let note = self.store.chamber_note(&self.place());
        let Some(note) = note.filter(|_| self.chamber.is_empty()) else {
            return Ok(None);
        };
        let state = self.chamber.state(user).await?;
        let is_left = state.is_some_and(|state| note.is_left_in(&state));
        let celsius = format!("{:.1}", note.found.set_point);
        if is_left {
            self.chamber.put_back(note.found, user).await?;
        }
        self.forget_if_restored();
        Ok(is_left.then(|| message!("warning-chamber-put-back", celsius = celsius)))
    }

    /// Removes the note, once no run needs the chamber and it has its settings back.
    pub fn forget_if_restored(&self) {
        if self.chamber.is_empty() && self.chamber.is_as_found() {
            // A note that stays does no harm: the chamber no longer has its set points.
            let _ = self.store.note_chamber(&self.place(), None);
        }
    }
}

fn refusal(state: &ChamberState, set_points: &[f64]) -> Option<Message> {
    let [least, most] = state.limits;
    if let Some(obstacle) = &state.obstacle {
        return Some(message!("chamber-in-use", reason = obstacle));
    }
    let beyond = set_points
        .iter()
        .find(|set| !(least - 0.05..=most + 0.05).contains(*set))?;
    Some(message!(
        "chamber-limits",
        set = plain(*beyond),
        least = format!("{least:.1}"),
        most = format!("{most:.1}")
    ))
}
