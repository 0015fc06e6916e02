//! A family's data file: what its units can do, and the commands or registers for each ability.
//!
//! `file` has the top level, `validation` finds its mistakes, and each other file has one table.
//! This folder may use the protocol's terms in `modules`, but not the driver.

mod assumed;
mod command_set;
mod data_sheet;
mod file;
mod registers;
mod selection;
mod trimming;
mod validation;
mod values;

pub(crate) use command_set::{Field, Template};
pub(crate) use file::Promise;
pub use file::{Family, Feature, Kind, ModbusSupport};
pub(crate) use registers::RegisterTable;
pub(crate) use trimming::{TrimGroup, TrimMethod};
pub(crate) use values::ShareOf;
