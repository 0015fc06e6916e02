//! The kinds of step. Each has one file with its keys, its checks and its plan.
//!
//! To add a kind, write its file and register it here: a `mod` line, a line in `register_steps!`
//! and a variant of [`Action`]. A step may use `resources`, `points` and `values`, but no other
//! step.

mod ask;
mod calibrate;
mod check_conversions;
mod check_drift;
mod check_firmware;
mod check_interfaces;
mod check_power;
mod cycle_power;
mod kind;
mod measure_resistance;
mod program;
mod provision;
mod send;
mod supply;
mod verify;
mod wait;

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

pub use self::ask::AskStep;
pub use self::calibrate::Calibrate;
pub use self::check_firmware::Aspect;
pub use self::kind::StepDetails;
pub(super) use self::kind::{CommonKeys, Pace, Placement, StepKind, StepPlan};
pub use self::program::Program;
pub use self::provision::ProvisionStep;
pub use self::send::SendStep;
pub use self::verify::Verify;
use super::resources::{PlanError, Resources};
use super::values::Soak;
use crate::input::FileError;
use crate::messages::Message;
use crate::modules::Channel;

/// Each line gives a step's word, its keys, and how its plan becomes an [`Action`].
macro_rules! register_steps {
    ($($word:literal => $variant:ident($keys:ty) => $action:expr),+ $(,)?) => {
        /// A step, as a procedure file describes it.
        #[derive(Debug, Clone, Deserialize, JsonSchema)]
        #[schemars(tag = "do")]
        pub enum Step { $(#[serde(rename = $word)] $variant($keys)),+ }

        impl Step {
            /// The words that `do` can be.
            pub const WORDS: &[&str] = &[$($word),+];

            /// Returns this step's `do`.
            pub fn word(&self) -> &'static str {
                match self { $(Self::$variant(_) => $word),+ }
            }

            /// Returns the keys that every step has.
            pub fn common(&self) -> CommonKeys<'_> {
                match self { $(Self::$variant(step) => step.common()),+ }
            }

            /// Returns whether the step can find a unit good.
            pub fn judges(&self) -> bool {
                match self { $(Self::$variant(step) => StepKind::judges(step)),+ }
            }

            /// Returns the name that the step has if the file gives none.
            pub(super) fn default_name(&self) -> &'static str {
                match self { $(Self::$variant(step) => step.default_name().unwrap_or($word)),+ }
            }

            /// Finds the mistakes that show without a model or a bench.
            pub(super) fn validate(&self, at: &Placement) -> Result<(), FileError> {
                match self { $(Self::$variant(step) => step.validate(at)),+ }
            }

            /// Makes the step definite for one model at one site.
            pub(super) fn plan(&self, resources: &Resources) -> Result<StepPlan<Action>, PlanError> {
                match self { $(Self::$variant(step) => Ok(step.plan(resources)?.map($action))),+ }
            }
        }
    };
}

register_steps! {
    "verify" => Verify(verify::VerifyStep) => Action::Verify,
    "calibrate" => Calibrate(calibrate::CalibrateStep) => Action::Calibrate,
    "ask" => Ask(AskStep) => Action::Ask,
    "wait" => Wait(wait::WaitStep) => Action::Wait,
    "supply" => Supply(supply::SupplyStep) => |volts| Action::Supply { volts },
    "cycle-power" => CyclePower(cycle_power::CyclePowerStep) => |()| Action::CyclePower,
    "check-power" => CheckPower(check_power::CheckPowerStep)
        => |most_watts| Action::CheckPower { most_watts },
    "send" => Send(SendStep) => Action::Send,
    "provision" => Provision(ProvisionStep)
        => |(settings, power_on)| Action::Provision { settings, power_on },
    "check-firmware" => CheckFirmware(check_firmware::CheckFirmwareStep) => Action::CheckFirmware,
    "program" => Program(program::ProgramStep) => Action::Program,
    "check-drift" => CheckDrift(check_drift::CheckDriftStep)
        => |most_ppm| Action::CheckDrift { most_ppm },
    "check-interfaces" => CheckInterfaces(check_interfaces::CheckInterfacesStep)
        => |()| Action::CheckInterfaces,
    "check-conversions" => CheckConversions(check_conversions::CheckConversionsStep)
        => |per_second| Action::CheckConversions { per_second },
    "measure-resistance" => MeasureResistance(measure_resistance::MeasureResistanceStep)
        => |()| Action::MeasureResistance,
}

/// What a planned step does, with every value definite.
#[derive(Debug, Clone)]
pub enum Action {
    /// Nothing. The step is recorded as skipped.
    Skip {
        reason: String,
        /// The reason as a code with values.
        coded: Option<Message>,
    },
    /// Measures points.
    Verify(Verify),
    /// Trims offset and gain.
    Calibrate(Calibrate),
    /// Asks the operator.
    Ask(AskStep),
    /// Waits.
    Wait(Duration),
    /// Sets the supply voltage.
    Supply { volts: f64 },
    /// Switches the power off and on.
    CyclePower,
    /// Measures the power that the unit takes.
    CheckPower { most_watts: f64 },
    /// Sends one command.
    Send(SendStep),
    /// Stores the settings for shipping.
    Provision {
        settings: ProvisionStep,
        power_on: Vec<(Channel, f64)>,
    },
    /// Runs a group of firmware checks.
    CheckFirmware(Aspect),
    /// Runs one of the user's programs.
    Program(Program),
    /// Judges the drift between the temperatures of the earlier steps.
    CheckDrift { most_ppm: f64 },
    /// Asks the unit on its other interfaces.
    CheckInterfaces,
    /// Measures an input's rate of conversions.
    CheckConversions { per_second: f64 },
    /// Measures the resistance of each input.
    MeasureResistance,
}

impl Action {
    /// Returns the temperature that it asks of the chamber, if it does.
    pub(crate) fn soak(&self) -> Option<Soak> {
        match self {
            Self::Verify(step) => step.soak,
            _ => None,
        }
    }

    /// Returns whether it trims or judges by a tolerance that holds only at a room's temperature.
    pub(crate) fn needs_room_temperature(&self) -> bool {
        match self {
            Self::Verify(step) => step.soak.is_none(),
            Self::Calibrate(_) | Self::CheckFirmware(_) | Self::Provision { .. } => true,
            _ => false,
        }
    }

    /// Returns how many points it measures on so many channels.
    pub fn rows(&self, channels: usize) -> usize {
        match self {
            Self::Verify(step) => step.points.len() * step.formats.len() * channels,
            _ => 0,
        }
    }
}
