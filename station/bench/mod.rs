//! From a bench file to connected instruments, shared among the sites.

mod by_hand;
mod driven;
mod error;
mod file;
mod live;
mod lock;
mod metering;
mod operator;
mod power;
mod site;
mod socket;
mod turns;

pub use driven::Driven;
pub use error::{BenchError, Unfit};
pub use file::{Bench, BenchFile, InstrumentTable};
pub use live::LiveBench;
pub use lock::BenchLock;
pub use metering::{Demand, Fitness, Metering};
pub use operator::{Answer, Nobody, Operator, Prompt, Wanted};
pub use power::{Power, Strap};
pub use site::Site;
pub use socket::{Look, Rank, Socket};
