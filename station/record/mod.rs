//! A run's events, the record that is built from them, its verdict, and where records are kept.
//!
//! This folder may use the drivers' types, and all that is below them.

mod bench_check;
mod check;
mod claim;
mod coverage;
mod drift;
mod error;
mod event;
mod fold;
mod header;
mod journal;
mod judge;
mod migration;
mod open_hooks;
pub mod plant;
mod problem;
mod program;
mod query;
mod range_view;
mod store;
mod summary;
mod sweep;
mod verdict;
mod void;

pub use bench_check::{BenchCheck, BenchCheckKind};
pub use check::{Check, CodedCheck};
pub use claim::{Claim, Subject};
pub use coverage::Coverage;
pub use drift::Drift;
pub use error::StoreError;
pub use event::{
    ChamberWait, Direction, Ending, Event, InChamber, Measurement, Others, Outcome, Restoration,
    Trim,
};
pub use fold::{Record, StepState};
pub(crate) use header::short_id;
pub use header::{
    Circumstances, CsvStyle, Customer, Equipment, Golden, Header, Laboratory, Phase,
    ProcedureFacts, RangeFacts, Role, ShuntFacts, StepFacts, UnitFacts,
};
pub use journal::{Journal, Writer};
pub use judge::Finding;
pub(crate) use open_hooks::OpenHooks;
pub use problem::Problem;
pub use program::ProgramRun;
pub use query::Filter;
pub(crate) use range_view::RangeView;
pub use store::{Lease, Store};
pub use summary::{ChannelSummary, Errors, RangeSummary, Summary};
pub use sweep::Sweep;
pub use verdict::Verdict;
pub use void::Void;

/// The version of `record.json` and of the stored events. A release that only adds fields keeps it.
pub const FORMAT_VERSION: u32 = 1;
