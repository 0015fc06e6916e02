//! One line of a unit's data sheet, as a record keeps it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::messages::Message;

/// What a data sheet promises in one of its lines.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Claim {
    pub subject: Subject,
    /// The promise, as a code with values or in the words of the family's file.
    pub claim: Message,
}

/// What a line of a data sheet is about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Subject {
    Accuracy,
    Resolution,
    Drift,
    OffsetDrift,
    /// With its two ends, in °C.
    OperatingRange([f64; 2]),
    Load,
    /// With its two ends, in volts.
    Supply([f64; 2]),
    Power,
    ReplyTime,
    LineSettings,
    TcpSettings,
    Interfaces,
    HostMode,
    Conversions,
    InputResistance,
    /// A line that only other equipment can prove, in the words of the family's file.
    Other {
        line: String,
        needs: String,
    },
}
