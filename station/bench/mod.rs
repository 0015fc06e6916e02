//! The bench: its file, its connected instruments, and each site's share of them.
//!
//! This folder may use `record`, the drivers and all that is below them. It knows nothing of
//! procedures.

mod chamber_note;
mod chamber_table;
mod chambers;
mod checked;
mod conditions;
mod connect;
mod error;
mod fault;
mod file;
mod fixture;
mod hooks;
mod live;
mod live_outputs;
mod lock;
mod manual_power;
mod manual_source;
mod metering;
mod models;
mod operator;
mod power;
mod probes;
mod queue;
mod rate_comparison;
mod reading;
mod reference;
mod roles;
mod shared_chamber;
mod site;
mod source_turns;
mod stimulus;
mod switches;
mod validation;

pub use chamber_note::ChamberNote;
pub(crate) use chamber_table::ChamberTable;
pub(crate) use chambers::{ChamberUser, connect_chamber};
pub use checked::Bench;
pub(crate) use connect::{Connecting, KnownMeter};
pub use error::{BenchError, BenchRefusal};
pub use fault::FaultyPart;
pub use file::{BenchFile, InstrumentTable, RelayTable};
pub use fixture::Fixture;
pub use hooks::HooksTable;
pub use live::LiveBench;
pub use live_outputs::LiveOutputs;
pub use lock::BenchLock;
pub use metering::{AccuracyRequirement, Metering, WorstCase};
pub(crate) use metering::{FastRate, Rate};
pub(crate) use models::Models;
pub use operator::{Answer, AnswerKind, NoOperator, Operator, Prompt};
pub use power::Power;
pub(crate) use rate_comparison::{RateComparison, RateFinding};
pub(crate) use reading::ReadingRequest;
pub use reading::{MeterReading, Priority};
pub use reference::Reference;
pub(crate) use roles::{
    MeterRole, Routing, SourceRole, SourceStep, SourceUser, SupplyRole, SwitchRole,
};
pub(crate) use shared_chamber::{Climate, SharedChamber};
pub use site::{Site, Strap};

/// The earlier name of [`MeterReading`].
#[deprecated = "renamed to `MeterReading`"]
pub type Look = MeterReading;

/// The earlier name of [`Fixture`].
#[deprecated = "renamed to `Fixture`"]
pub type Socket = Fixture;

/// The earlier name of [`LiveOutputs`].
#[deprecated = "renamed to `LiveOutputs`"]
pub type Driven = LiveOutputs;

/// The earlier name of [`AccuracyRequirement`].
#[deprecated = "renamed to `AccuracyRequirement`"]
pub type Demand = AccuracyRequirement;

/// The earlier name of [`WorstCase`].
#[deprecated = "renamed to `WorstCase`"]
pub type Fitness = WorstCase;

/// The earlier name of [`Priority`].
#[deprecated = "renamed to `Priority`"]
pub type Rank = Priority;

/// The earlier name of [`AnswerKind`].
#[deprecated = "renamed to `AnswerKind`"]
pub use self::AnswerKind as Wanted;

/// The earlier name of [`NoOperator`].
#[deprecated = "renamed to `NoOperator`"]
pub use self::NoOperator as Nobody;

/// The earlier name of [`BenchRefusal`].
#[deprecated = "renamed to `BenchRefusal`"]
pub use self::BenchRefusal as Unfit;
