//! What happens in a run. The store, the terminal and the console all receive the same events.

use std::collections::BTreeSet;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BenchCheck, Check, Header, Problem, ProgramRun, Void};
use crate::links::{Fault, TimeSpent};
use crate::messages::{Message, message};
use crate::metrology::drift::ROOM_CELSIUS;
use crate::metrology::{Budget, Decision};
use crate::modules::{
    Channel, Coefficients, Configuration, DataFormat, End, LineSettings, NetworkSetting, Settings,
};

/// Something that happened in a run. Steps are counted from 0.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub enum Event {
    Started(Box<Header>),
    /// The unit has answered.
    Found {
        settings: Settings,
    },
    StepStarted {
        step: usize,
    },
    StepSkipped {
        step: usize,
        reason: String,
        /// The same as a code with values. Earlier releases stored none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        coded: Option<Message>,
    },
    StepEnded {
        step: usize,
    },
    /// A point was measured. It replaces an earlier measurement of the same point.
    Measured(Measurement),
    Checked(Check),
    /// A trim is about to be sent. This event is durable before that.
    Trimming(Trim),
    TrimAnswered {
        channel: Channel,
        acknowledged: bool,
    },
    CoefficientsRead {
        after_trims: bool,
        coefficients: Coefficients,
    },
    Warned {
        text: String,
        /// The same as a code with values. Earlier releases stored none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        coded: Option<Message>,
    },
    Noted {
        text: String,
        /// The same as a code with values. Earlier releases stored none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        coded: Option<Message>,
    },
    /// The program of a `program` step has ended.
    ProgramRan(ProgramRun),
    /// A `provision` step has proved these settings, and the unit keeps them.
    Provisioned {
        settings: Settings,
    },
    FaultPassed(Fault),
    /// A step is waiting for the chamber.
    WaitingForChamber(ChamberWait),
    /// A check of the bench succeeded.
    BenchChecked(BenchCheck),
    /// A channel gave no signal at all when the bench was examined.
    NoSignal {
        channel: Channel,
    },
    /// The meter may have been wrong since then, so the later points and checks are removed.
    ResultsDropped {
        since_seconds: f64,
        checks_kept: usize,
    },
    /// The bench is at fault, so no point or check so far says whether the unit is good.
    JudgementWithdrawn,
    /// All that has to be undone at this moment. It is durable before the change that it undoes.
    ToRestore(Restoration),
    Ended(Ending),
    /// The run no longer counts. This is the only event that can follow its end.
    Voided(Void),
}

impl Event {
    /// Makes the event for a warning.
    pub(crate) fn warning(message: Message) -> Self {
        Self::Warned {
            text: message.to_string(),
            coded: Some(message),
        }
    }

    /// Makes the event for a note.
    pub(crate) fn note(message: Message) -> Self {
        Self::Noted {
            text: message.to_string(),
            coded: Some(message),
        }
    }

    /// Makes the event for a skipped step.
    pub(crate) fn step_skipped(step: usize, reason: Message) -> Self {
        Self::StepSkipped {
            step,
            reason: reason.to_string(),
            coded: Some(reason),
        }
    }
}

crate::keywords! {
    /// The direction from which a sweep approached a point.
    Direction, "a direction" { Up = "up", Down = "down" }
}

crate::keywords! {
    /// Where the other channels were while a point was measured for crosstalk.
    Others, "a state of the other channels" {
        /// At the same end of the range.
        Same = "same",
        /// At the opposite end. Other inputs are left without a stimulus.
        Opposite = "opposite",
    }
}

/// One point of a `verify` step. Values are in the range's unit, unrounded.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Measurement {
    pub step: String,
    /// The code of the range that it was measured on. Earlier releases stored none.
    #[serde(default)]
    pub range: Option<String>,
    pub channel: Channel,
    pub format: DataFormat,
    /// Its place among the step's points, from 0.
    pub point: usize,
    pub direction: Option<Direction>,
    /// For a crosstalk point, where the other channels were.
    #[serde(default)]
    pub others: Option<Others>,
    /// The chamber's temperatures, if the step has one of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chamber: Option<InChamber>,
    /// Whether the rated load was on the outputs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub loaded: bool,
    /// The supply's voltage, if the step has one of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub supply_volts: Option<f64>,
    /// The text that an output was set with.
    pub sent: Option<String>,
    pub nominal: f64,
    pub measured: f64,
    pub error: f64,
    pub tolerance: f64,
    /// Expanded, k = 2.
    pub uncertainty: f64,
    pub tur: f64,
    pub decision: Decision,
    /// If not, the decision has no bearing on the verdict.
    pub judged: bool,
    pub budget: Budget,
    /// The meter's range and speed.
    pub meter: String,
    /// Since the start of the run.
    pub seconds: f64,
}

impl Measurement {
    /// Returns whether it was measured as data sheets state their accuracy: in a room, unloaded.
    pub(crate) fn is_at_reference_conditions(&self) -> bool {
        let is_room = |chamber: InChamber| ROOM_CELSIUS.contains(&chamber.set_celsius);
        !self.loaded && self.chamber.is_none_or(is_room)
    }
}

/// The chamber while a point was measured, in °C.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct InChamber {
    pub set_celsius: f64,
    /// What the chamber measured.
    pub celsius: f64,
}

/// One moment of a wait for the chamber.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ChamberWait {
    /// Since the start of the run.
    pub seconds: f64,
    /// The temperature that is waited for, in °C.
    pub set_celsius: f64,
    /// What the chamber measures. It is `null` if only the operator can read that.
    pub celsius: Option<f64>,
    /// Whether it has arrived, so that the soak is under way.
    pub is_soaking: bool,
    /// An estimate of the time until the step can measure.
    pub seconds_left: f64,
}

impl ChamberWait {
    /// Says what is being waited for.
    pub(crate) fn message(&self) -> Message {
        let set = format!("{:.1}", self.set_celsius);
        match self.celsius.filter(|_| !self.is_soaking) {
            Some(celsius) => message!(
                "chamber-moving",
                celsius = format!("{celsius:.1}"),
                set = set
            ),
            None => message!("chamber-soaking", set = set),
        }
    }
}

/// One trim that was sent to the unit.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Trim {
    pub step: String,
    /// The code of the range that the unit was on, which the run need not have tested. Earlier
    /// releases stored none.
    #[serde(default)]
    pub range: Option<String>,
    pub channel: Channel,
    /// The trim was taken from `channel`, and serves all channels.
    #[serde(default)]
    pub serves_all_channels: bool,
    pub end: End,
    /// The point that the trim stands for.
    pub nominal: f64,
    /// What the meter showed when it was stored.
    pub measured: f64,
    /// The text that had brought an output there.
    pub sent: Option<String>,
    /// `null` if the run ended before that was known.
    pub acknowledged: Option<bool>,
}

impl Trim {
    /// Returns whether the trim changes this channel.
    pub(crate) fn serves(&self, channel: Channel) -> bool {
        self.serves_all_channels || self.channel == channel
    }
}

/// What has to be undone to leave the unit as it was found.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Restoration {
    pub settings: Option<Settings>,
    /// Its type code, options and modes. Earlier releases stored none.
    #[serde(default)]
    pub configuration: Option<Configuration>,
    /// The other line settings at which the unit may answer in the meantime.
    pub may_answer_at: Vec<LineSettings>,
    /// Its baud rate, checksum or protocol may be such that only the default state is sure to reach
    /// it.
    pub needs_default_state: bool,
    /// The outputs to bring to their zero point.
    pub outputs: BTreeSet<Channel>,
    /// Each channel with its power-on value.
    pub power_on: Vec<(Channel, f64)>,
    /// An output has been nudged and not trimmed. Only a restart is sure to undo that.
    #[serde(default)]
    pub has_nudges: bool,
    pub mask: Option<u8>,
    pub network: Vec<NetworkSetting>,
    /// Each settings register that has been written over Modbus TCP, with the value that it had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tcp_registers: Vec<(u16, u16)>,
}

impl Restoration {
    /// Returns whether there is nothing to undo.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

crate::keywords! {
    /// How a run ended, apart from its results.
    Outcome, "an ending" {
        Completed = "completed",
        /// A failure made the remaining steps pointless.
        Stopped = "stopped",
        Error = "error",
        Aborted = "aborted",
    }
}

/// How and when a run ended.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ending {
    /// For a killed run, this is the time of its last event.
    #[schemars(with = "String")]
    pub at: Timestamp,
    pub outcome: Outcome,
    pub problem: Option<Problem>,
    /// What could not be made safe, or put back.
    pub teardown: Vec<Problem>,
    pub time: TimeSpent,
}
