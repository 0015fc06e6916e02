//! A whole job as the terminal and the console ask for it: lock, plan, connect, run, store and report.

mod archive;
pub mod demo;
pub mod doctor;
mod execute;
pub mod history;
mod left_driven;
mod progress;
mod rehearsal;
mod request;
mod thread;

pub use archive::{Archive, open_store};
pub use execute::{Finished, Keeper, Surroundings};
pub use progress::Progress;
pub use rehearsal::Notebook;
pub use request::{Job, ReachChoice, Refusal};
pub use thread::{on_this_thread, stop_on_signal};
