//! Simulated modules and instruments, behind real ports or in memory.
//!
//! They take facts from the data files, but share no encoding or decoding with the drivers: a mistake made on
//! both sides would cancel itself.

mod analog;
mod characters;
mod equipment;
mod faults;
mod lan;
mod layout;
mod meter;
mod ports;
mod registers;
mod scpi;
mod setup;
mod unit;
mod wire;
mod world;

pub use faults::LinkFault;
pub use ports::{InMemory, Simulation};
pub use setup::{Defect, InstrumentLink, Setup, UnitLink};
pub use world::{Device, SharedWorld, World};
