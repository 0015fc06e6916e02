//! The documents: reports, certificates, charts, CSV files and statistics across runs.
//!
//! Each document is made from stored records alone. `facts` and `results` turn a record into
//! tables, which the page, the PDF and the terminal lay out.
//!
//! This folder may use `executive`, `procedure`, `bench`, `record`, `modules`, `instruments`,
//! `links`, `metrology`, `input`, `messages` and `platform`.

mod adjustment;
pub mod audit;
mod chart;
mod csv;
mod data_sheet;
mod dcc;
mod drift;
mod error;
mod error_chart;
pub mod facts;
mod folder;
pub mod gauge;
mod html;
mod junit;
pub mod lot;
mod pdf;
pub(crate) mod releases;
pub mod results;
mod table;

pub use self::csv::runs_csv;
pub use error::ReportError;
pub use folder::{Draft, FILES, render};
pub use html::STYLE;
pub(crate) use junit::junit_of_all;
pub use pdf::font_warning;
pub use table::{Table, Tone};
