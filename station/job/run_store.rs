//! Where a job's records go.

use std::path::PathBuf;

use async_trait::async_trait;
use uuid::Uuid;

use crate::bench::{ChamberNote, LiveOutputs};
use crate::executive::Log;
use crate::record::{Ending, Filter, Header, Journal, Record, Restoration, StoreError, Summary};

/// A run that has ended, and whose record is stored.
#[derive(Debug)]
pub struct Finished {
    pub record: Record,
    /// The run's folder, or `None` if it could not be written.
    pub folder: Option<PathBuf>,
}

/// The place where a job keeps its runs, and learns what earlier ones left behind.
#[async_trait(?Send)]
pub trait RunStore {
    /// Returns what earlier runs of this unit, or at its port, could not put back.
    fn left_undone(&self, header: &Header) -> Result<Restoration, StoreError>;

    /// Returns the outputs that may be live at a site.
    fn left_driven(&self, place: &str) -> LiveOutputs;

    /// Keeps the list of outputs that may be live at a site.
    fn note_driven(&self, place: &str, driven: &LiveOutputs);

    /// Returns the settings that a chamber has yet to get back.
    ///
    /// The default has none. With such a store, a killed run leaves the chamber as it was then.
    fn chamber_note(&self, _place: &str) -> Option<ChamberNote> {
        None
    }

    /// Keeps the settings that a chamber has to get back, or with `None` forgets them.
    fn note_chamber(&self, _place: &str, _note: Option<&ChamberNote>) -> Result<(), StoreError> {
        Ok(())
    }

    /// Returns at most so many of the runs that match, newest first.
    ///
    /// The default has none. Such a store cannot notice a wrong clock or a dead route, and cannot
    /// hold golden runs.
    fn newest_runs(&self, _filter: &Filter, _most: u32) -> Result<Vec<Summary>, StoreError> {
        Ok(Vec::new())
    }

    /// Returns the record of a run that [`Self::newest_runs`] has listed.
    fn record(&self, id: Uuid) -> Result<Record, StoreError> {
        Err(StoreError::NoSuchRun(id.to_string()))
    }

    /// Starts all of these runs, or none.
    fn begin(&self, records: &[Record]) -> Result<Vec<Box<dyn Journal>>, StoreError>;

    /// Ends the run with `ending`, or with an error if that cannot be stored.
    async fn finish(&self, log: Log, ending: Ending) -> Finished;
}
