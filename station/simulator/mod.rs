//! Simulated modules and instruments, behind real ports or in memory.
//!
//! The simulator is a second opinion on the drivers. It shares no encoding or decoding with them,
//! and it has its own tables of the makers' facts, because a mistake made on both sides would
//! cancel itself. Only a module or a meter that those tables lack is built from its data file.
//!
//! - `setup` says what a bench has, `defects` what its units have, and `applicability` which
//!   defects a model can have.
//! - `module_table` and `meter_table` hold the facts. `module_spec` is the form of a module's, and
//!   `module_file` takes them from a family's file.
//! - `unit` is a module, with its settings in `memory`, and its channels in `circuit`, `analog`,
//!   `interaction`, `surroundings` and `trims`.
//! - `characters`, `channel_commands` and `registers` are its protocols, and `coding` its values.
//! - `meter`, `switch`, `source`, `supply`, `chamber`, `relays` and `gpib` are the instruments.
//! - `world` wires them together as `layout` says, and knows the true values.
//! - `condition` and `bench_faults` are what can go wrong with the bench.
//! - `instruments`, `meter_commands`, `meter_status`, `scanner`, `supply_commands` and `line` pass
//!   requests to the devices, and `link_faults` disturbs the replies.
//! - `wire`, `lan`, `prologix` and `ports` give each device its port.
//!
//! This folder may use `modules`, `instruments`, `links`, `metrology`, `input` and `platform`.

mod analog;
mod applicability;
mod bench_faults;
mod chamber;
mod channel_commands;
mod characters;
mod circuit;
mod coding;
mod condition;
mod defects;
mod gpib;
mod instruments;
mod interaction;
mod lan;
mod layout;
mod line;
mod link_faults;
mod memory;
mod meter;
mod meter_commands;
mod meter_status;
mod meter_table;
mod modbus;
mod module_file;
mod module_spec;
mod module_table;
mod ports;
mod prologix;
mod registers;
mod relays;
mod scanner;
mod scpi;
mod setup;
mod source;
mod supply;
mod supply_commands;
mod surroundings;
mod switch;
mod trims;
mod unit;
mod wire;
mod world;

pub use chamber::Chamber;
pub use condition::BenchCondition;
pub use defects::{Defect, DefectSizes};
pub use layout::Device;
pub use memory::Memory;
pub use ports::{InMemory, Simulation};
pub use setup::{
    BenchFault, ChamberKind, InstrumentLink, LinkFault, Setup, SourceKind, SupplyKind, SwitchKind,
    UnitLink,
};
pub use supply::Protection;
pub use unit::Unit;
pub use world::{SharedWorld, World};
