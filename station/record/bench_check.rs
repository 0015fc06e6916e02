//! The evidence that the bench was in order.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::messages::Message;

crate::keywords! {
    /// A way in which the station checks its own bench.
    BenchCheckKind, "a kind of bench check" {
        /// The meter's settings were read back.
        Meter = "meter",
        /// The meter's fast rate was compared with the rate whose accuracy is stated.
        MeterRate = "meter-rate",
        /// The meter was read with every route open.
        Relays = "relays",
        /// The site's port was shown to drive the site's own routes.
        Port = "port",
        /// The reference of `[check]` was read.
        Reference = "reference",
        /// A golden unit agreed with its baseline.
        Golden = "golden",
    }
}

/// One check of the bench that succeeded.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BenchCheck {
    pub kind: BenchCheckKind,
    /// When it was made. For a golden run, that is before this run.
    #[schemars(with = "String")]
    pub at: Timestamp,
    /// How it was made, and what it found.
    pub text: String,
    /// The same as a code with values.
    pub coded: Message,
}

impl BenchCheck {
    /// Describes a check that has just been made.
    pub(crate) fn now(kind: BenchCheckKind, coded: Message) -> Self {
        Self {
            kind,
            at: Timestamp::now(),
            text: coded.to_string(),
            coded,
        }
    }
}
