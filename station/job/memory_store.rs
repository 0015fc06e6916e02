//! Jobs on a bench in memory, with their records in memory too. On a paused clock they take
//! milliseconds.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use async_trait::async_trait;
use uuid::Uuid;

use super::{Finished, RunContext, RunStore};
use crate::bench::{ChamberNote, LiveOutputs, NoOperator};
use crate::executive::Log;
use crate::links::{Links, Trace};
use crate::record::{
    Ending, Event, Filter, Header, Journal, Record, Restoration, StoreError, Summary,
};
use crate::simulator::InMemory;

/// A store that keeps its runs in memory.
#[derive(Default)]
pub struct MemoryStore {
    /// The events of each run, in the order in which the runs began.
    pub runs: RefCell<Vec<Rc<RefCell<Vec<Event>>>>>,
    /// The number of events of each run after which the store acts like a full disk.
    pub room: Cell<Option<usize>>,
    driven: RefCell<HashMap<String, LiveOutputs>>,
    chambers: RefCell<HashMap<String, Option<ChamberNote>>>,
}

struct MemoryJournal {
    events: Rc<RefCell<Vec<Event>>>,
    room: usize,
}

#[async_trait(?Send)]
impl Journal for MemoryJournal {
    fn append(&self, event: &Event) -> Result<(), StoreError> {
        self.events.borrow_mut().push(event.clone());
        Ok(())
    }

    async fn commit(&self) -> Result<(), StoreError> {
        let full = || StoreError::Unusable {
            place: "memory".to_owned(),
            cause: "it is full".to_owned(),
            source: None,
        };
        (self.events.borrow().len() <= self.room)
            .then_some(())
            .ok_or_else(full)
    }
}

impl MemoryStore {
    fn last_run(&self, is_it: impl Fn(&Header) -> bool) -> Option<Rc<RefCell<Vec<Event>>>> {
        self.runs
            .borrow()
            .iter()
            .rfind(|events| match events.borrow().first() {
                Some(Event::Started(header)) => is_it(header),
                _ => false,
            })
            .cloned()
    }
}

#[async_trait(?Send)]
impl RunStore for MemoryStore {
    fn chamber_note(&self, place: &str) -> Option<ChamberNote> {
        self.chambers.borrow().get(place).cloned().flatten()
    }

    fn note_chamber(&self, place: &str, note: Option<&ChamberNote>) -> Result<(), StoreError> {
        let mut chambers = self.chambers.borrow_mut();
        chambers.insert(place.to_owned(), note.cloned());
        Ok(())
    }

    fn left_undone(&self, header: &Header) -> Result<Restoration, StoreError> {
        let journal = self
            .last_run(|earlier| earlier.serial == header.serial && earlier.is_same_product(header))
            .unwrap_or_default();
        let last = journal.borrow().iter().rev().find_map(|event| {
            if let Event::ToRestore(restoration) = event {
                Some(restoration.clone())
            } else {
                None
            }
        });
        Ok(last.unwrap_or_default())
    }

    fn left_driven(&self, place: &str) -> LiveOutputs {
        self.driven.borrow().get(place).cloned().unwrap_or_default()
    }

    fn note_driven(&self, place: &str, driven: &LiveOutputs) {
        self.driven
            .borrow_mut()
            .insert(place.to_owned(), driven.clone());
    }

    /// Only the filters that a job uses have an effect.
    fn newest_runs(&self, filter: &Filter, most: u32) -> Result<Vec<Summary>, StoreError> {
        let allows = |wanted: &Option<String>, value: &String| {
            wanted.as_ref().is_none_or(|wanted| wanted == value)
        };
        let matches = |run: &Summary| {
            allows(&filter.bench, &run.bench)
                && allows(&filter.serial, &run.serial)
                && filter
                    .serial_in_any_case
                    .as_ref()
                    .is_none_or(|wanted| wanted.eq_ignore_ascii_case(&run.serial))
                && allows(&filter.model, &run.model)
                && allows(&filter.procedure, &run.procedure)
                && filter.site.is_none_or(|site| site == run.site)
                && filter.verdict.is_none_or(|verdict| verdict == run.verdict)
        };
        let runs = self.runs.borrow();
        let records = runs
            .iter()
            .rev()
            .filter_map(|events| Record::from_events(events.borrow().clone()));
        Ok(records
            .map(|record| Summary::of(&record))
            .filter(matches)
            .take(most as usize)
            .collect())
    }

    fn record(&self, id: Uuid) -> Result<Record, StoreError> {
        let events = self.last_run(|header| header.id == id).unwrap_or_default();
        Record::from_events(events.borrow().clone())
            .ok_or_else(|| StoreError::NoSuchRun(id.to_string()))
    }

    fn begin(&self, records: &[Record]) -> Result<Vec<Box<dyn Journal>>, StoreError> {
        let journal = |record: &Record| -> Box<dyn Journal> {
            let events = Rc::new(RefCell::new(vec![Event::Started(Box::new(
                record.header.clone(),
            ))]));
            self.runs.borrow_mut().push(events.clone());
            Box::new(MemoryJournal {
                events,
                room: self.room.get().unwrap_or(usize::MAX),
            })
        };
        Ok(records.iter().map(journal).collect())
    }

    async fn finish(&self, log: Log, ending: Ending) -> Finished {
        let _ = log.emit(Event::Ended(ending));
        Finished {
            record: log.into_record(),
            folder: None,
        }
    }
}

impl RunContext {
    /// Makes the context for a bench in memory, with no operator and nobody to stop the run.
    pub fn in_memory(bench: Rc<InMemory>) -> Self {
        Self {
            links: Links {
                connector: bench,
                trace: Trace::default(),
            },
            operator: Rc::new(NoOperator),
            listener: Rc::new(|_, _| ()),
            on_finished: Rc::new(|_| ()),
            stop: tokio::sync::watch::channel(None).1,
        }
    }
}
