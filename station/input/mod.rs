//! Files and values as people save and type them.

mod date;
mod document;
mod encoding;
pub mod limits;
mod mend;
mod number;
mod text;
mod words;

pub use date::Day;
pub use document::{At, Document, FileError, Place};
pub use number::{parse_number, split_number};
pub use text::{Label, counted, excerpt, printable, tidy};
pub use words::{BadValue, from_text, suggestion};
