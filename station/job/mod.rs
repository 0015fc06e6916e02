//! A whole job as the terminal and the console ask for it: plan, lock, connect, run, store and
//! report.
//!
//! This folder may use every other, apart from `cli` and `console`.

mod addresses;
mod archive;
mod claims;
mod climate;
pub mod demo;
pub mod doctor;
mod execute;
mod fitness;
mod handover;
pub mod history;
mod hooks;
mod memory_store;
mod progress;
mod request;
mod run_store;
mod shared_bench;
pub mod study;
mod thread;
mod track_record;
mod unit_history;
mod values;

pub(crate) use addresses::ambiguity_warning;
pub use archive::{Archive, open_store};
pub use execute::RunContext;
pub(crate) use hooks::{after_hook_failure, run_after_hook_again};
pub use memory_store::MemoryStore;
pub use progress::Progress;
pub use request::{GoldenRun, Job, LineOverrides, Refusal};
pub use run_store::{Finished, RunStore};
pub use shared_bench::SharedBench;
pub use thread::{on_this_thread, stop_on_signal};
pub(crate) use unit_history::{earlier_pass, earlier_pass_note};
pub use values::Values;

/// The earlier name of [`LineOverrides`].
#[deprecated = "renamed to `LineOverrides`"]
pub type ReachChoice = LineOverrides;

/// The earlier name of [`MemoryStore`].
#[deprecated = "renamed to `MemoryStore`"]
pub type Notebook = MemoryStore;

/// The earlier name of [`RunContext`].
#[deprecated = "renamed to `RunContext`"]
pub type Surroundings = RunContext;

/// The earlier name of [`RunStore`].
#[deprecated = "renamed to `RunStore`"]
pub use self::RunStore as Keeper;
