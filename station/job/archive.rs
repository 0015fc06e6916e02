//! Keeping runs in the store, each with its folder. A pass is shown only once both have it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use async_trait::async_trait;
use tokio::sync::Semaphore;
use uuid::Uuid;

use super::hooks::Hooks;
use super::unit_history::recall_units;
use super::{Finished, Job, Refusal, RunContext, RunStore, SharedBench};
use crate::bench::{ChamberNote, LiveOutputs};
use crate::executive::{Log, Stop};
use crate::input::excerpt;
use crate::messages::message;
use crate::record::{
    Ending, Event, Filter, Header, Journal, Lease, Outcome, Problem, Record, Restoration, Store,
    StoreError, Summary, Writer,
};
use crate::report::Draft;

/// More at once would only take memory, and processor time from the sites that are still running.
const FOLDERS_AT_ONCE: usize = 2;

/// Opens the store, and gives each killed run its verdict and its folder.
pub fn open_store(data: &Path) -> Result<Store, StoreError> {
    let store = Store::open(data)?;
    for (lease, record) in store.adopt_killed_runs()? {
        // If not, the next opening tries again.
        if draft(&record, data).is_ok_and(|draft| draft.publish().is_ok()) {
            store.release(lease)?;
        }
    }
    Ok(store)
}

/// The store and the run folders under one data folder.
pub struct Archive {
    store: Store,
    writer: Writer,
    leases: RefCell<HashMap<Uuid, Lease>>,
    folders: Semaphore,
}

impl Archive {
    /// Opens the data folder, and checks that it has room for a run.
    pub fn open(data: &Path) -> Result<Self, StoreError> {
        let store = open_store(data)?;
        store.ensure_room()?;
        Ok(Self {
            writer: Writer::start(&store)?,
            store,
            leases: RefCell::default(),
            folders: Semaphore::new(FOLDERS_AT_ONCE),
        })
    }
}

impl Drop for Archive {
    fn drop(&mut self) {
        self.store.fold_log();
    }
}

impl Job {
    /// Plans the job, locks the bench, runs every unit and stores the results under `data`.
    ///
    /// It must be called in a `LocalSet`.
    pub async fn run(&self, data: &Path, context: &RunContext) -> Result<Vec<Finished>, Refusal> {
        self.run_on(&SharedBench::default(), data, context, &|_| {
            context.stop.clone()
        })
        .await
    }

    /// Like [`Self::run`], on a bench that other jobs may be using.
    ///
    /// `site_stops` gives each site's own request to stop, in place of the context's.
    pub async fn run_on(
        &self,
        shared: &SharedBench,
        data: &Path,
        context: &RunContext,
        site_stops: &dyn Fn(usize) -> Stop,
    ) -> Result<Vec<Finished>, Refusal> {
        let mut plans = self.plans(context.operator.is_present())?;
        let operator = self
            .operator
            .as_ref()
            .map_or_else(String::new, |operator| format!(", by {operator}"));
        let purpose = format!(
            "the run of {} on {}{operator}",
            self.procedure.file.name,
            excerpt(self.units[0].1.as_str())
        );
        let seat = self.seat_on(shared, &plans)?;
        seat.lock(&self.bench, &purpose)?;
        let ready = async {
            // Opening may wait for the disk or another station, and other sites run on this thread.
            let folder = data.to_owned();
            let opened = tokio::task::spawn_blocking(move || Archive::open(&folder)).await;
            let archive = opened.map_err(|panic| {
                Problem::from(message!("internal-error", details = panic.to_string()))
            })??;
            // The plant is asked only about a unit that the station would test.
            self.check_track_record(&archive)?;
            recall_units(self, &mut plans, &archive)?;
            let hooks = Hooks::of(self, data)?;
            hooks.ask_before(site_stops).await?;
            Ok::<_, Refusal>((archive, hooks))
        };
        let (archive, hooks) = match ready.await {
            Ok(ready) => ready,
            Err(refusal) => {
                seat.leave().await;
                return Err(refusal);
            }
        };
        let context = &hooks.added_to(context);
        let finished = self
            .execute_seated(seat, plans, &archive, context, site_stops)
            .await;
        hooks.wait().await;
        finished
    }
}

#[async_trait(?Send)]
impl RunStore for Archive {
    fn left_undone(&self, header: &Header) -> Result<Restoration, StoreError> {
        self.store.left_undone(header)
    }

    fn left_driven(&self, place: &str) -> LiveOutputs {
        LiveOutputs::read(place)
    }

    fn note_driven(&self, place: &str, driven: &LiveOutputs) {
        // The store has the same note, for a next run with this data folder.
        let _ = driven.write(place);
    }

    fn chamber_note(&self, place: &str) -> Option<ChamberNote> {
        ChamberNote::read(place, self.store.folder())
    }

    fn note_chamber(&self, place: &str, note: Option<&ChamberNote>) -> Result<(), StoreError> {
        let data = self.store.folder();
        ChamberNote::write(note, place, data).map_err(|error| StoreError::Unusable {
            place: data.display().to_string(),
            cause: error.to_string(),
            source: None,
        })
    }

    fn newest_runs(&self, filter: &Filter, most: u32) -> Result<Vec<Summary>, StoreError> {
        self.store.newest_runs(filter, 0, most)
    }

    fn record(&self, id: Uuid) -> Result<Record, StoreError> {
        self.store.record(&id.to_string())
    }

    fn begin(&self, records: &[Record]) -> Result<Vec<Box<dyn Journal>>, StoreError> {
        let leases = self.store.begin(records)?;
        let journals = leases
            .iter()
            .map(|lease| Box::new(self.writer.journal(lease)) as Box<dyn Journal>)
            .collect();
        self.leases
            .borrow_mut()
            .extend(records.iter().map(|record| record.header.id).zip(leases));
        Ok(journals)
    }

    async fn finish(&self, log: Log, ending: Ending) -> Finished {
        let ending = log.commit().await.err().map_or(ending.clone(), |error| {
            with_problem(&ending, error.message().into())
        });
        let record = log.into_record();
        let _turn = self.folders.acquire().await;
        let lease = self.leases.borrow_mut().remove(&record.header.id);
        let store = self.store.clone();
        let unstored = ended(
            &record,
            with_problem(
                &ending,
                store
                    .failed("the run's end was not stored")
                    .message()
                    .into(),
            ),
        );
        let keeping = lease.map(|lease| {
            tokio::task::spawn_blocking(move || store_run(&store, lease, &record, &ending))
        });
        let kept = futures_util::future::OptionFuture::from(keeping).await;
        kept.and_then(Result::ok).unwrap_or(Finished {
            record: unstored,
            folder: None,
        })
    }
}

fn ended(record: &Record, ending: Ending) -> Record {
    let mut record = record.clone();
    record.apply(Event::Ended(ending));
    record
}

/// Turns an ending into an error. An abort or an earlier error keeps its own reason.
fn with_problem(ending: &Ending, problem: Problem) -> Ending {
    if ending.problem.is_some() {
        ending.clone()
    } else {
        Ending {
            outcome: Outcome::Error,
            problem: Some(problem),
            ..ending.clone()
        }
    }
}

fn draft(record: &Record, data: &Path) -> Result<Draft, Problem> {
    let written = catch_unwind(AssertUnwindSafe(|| Draft::write(record, data)));
    written
        .map_err(|_| Problem::from(message!("report-panicked")))?
        .map_err(|error| message!("report-failed", cause = error.to_string()).into())
}

/// Writes the files, stores the verdict, and only then gives the folder its name. So neither can
/// show a pass that the other lacks.
fn store_run(store: &Store, lease: Lease, unended: &Record, ending: &Ending) -> Finished {
    let record = ended(unended, ending.clone());
    let stored = draft(&record, store.folder()).and_then(|draft| {
        store
            .end(&lease, &record)
            .map(|()| draft)
            .map_err(|error| error.message().into())
    });
    let (record, draft) = match stored {
        Ok(draft) => (record, Some(draft)),
        Err(problem) => {
            store.give_up_reserve();
            let record = ended(unended, with_problem(ending, problem));
            let draft = store
                .end(&lease, &record)
                .ok()
                .and_then(|()| draft(&record, store.folder()).ok());
            (record, draft)
        }
    };
    let folder = draft.and_then(|draft| draft.publish().ok());
    if folder.is_some() {
        // If this fails, the next opening of the store merely writes the folder again.
        let _ = store.release(lease);
    }
    Finished { record, folder }
}
