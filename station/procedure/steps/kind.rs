//! What every kind of step has to provide.

use std::fmt;
use std::sync::Arc;

use crate::input::{At, Document, FileError, Label, Place};
use crate::messages::Message;
use crate::modules::DataFormat;
use crate::procedure::resources::{PlanError, Resources};

/// An estimate of the seconds from switching a unit off until it answers again.
pub(super) const POWER_CYCLE_SECONDS: f64 = 1.3;
/// An estimate of the seconds for a step that is a few exchanges.
pub(super) const BRIEF_SECONDS: f64 = 0.3;
const RELAY_SECONDS: f64 = 0.012;
const SETTLING_SECONDS: f64 = 0.1;

/// The checks and the plan of one kind of step. The step's keys implement it.
pub(in crate::procedure) trait StepKind {
    /// What the executive needs to run the step.
    type Planned;

    /// Returns whether the step can find a unit good.
    fn judges(&self) -> bool {
        false
    }

    /// Returns the step's default name, if that is not its `do`.
    fn default_name(&self) -> Option<&'static str> {
        None
    }

    /// Finds the mistakes that show without a model or a bench.
    fn validate(&self, _at: &Placement) -> Result<(), FileError> {
        Ok(())
    }

    /// Makes the step definite, or says what stands in its way.
    fn plan(&self, resources: &Resources) -> Result<StepPlan<Self::Planned>, PlanError>;
}

crate::keywords! {
    /// What happens after a step has failed the unit.
    #[derive(Default)]
    OnFailure, "what to do after a failure" { #[default] Continue = "continue", Stop = "stop" }
}

/// The keys that every step has.
pub struct CommonKeys<'a> {
    pub name: Option<&'a At<Label>>,
    pub optional: bool,
    pub if_equipped: bool,
    pub on_failure: OnFailure,
}

impl CommonKeys<'_> {
    /// Returns whether a failure in this step ends the run.
    pub(in crate::procedure) fn stops_on_failure(&self) -> bool {
        self.on_failure == OnFailure::Stop
    }
}

/// Declares the keys of a step, and adds those that every step has.
///
/// Serde's `flatten` would lose each value's place in the file, and accept unknown keys.
macro_rules! step_keys {
    ($(#[$about:meta])* pub struct $name:ident { $($fields:tt)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// The step's name in the records.
            name: Option<$crate::input::At<$crate::input::Label>>,
            /// If the model or the bench cannot do the step, skip it and do not refuse the run.
            #[serde(default)]
            optional: bool,
            /// If the model or the bench lacks what the step needs, leave it out with no caution.
            #[serde(default)]
            if_equipped: bool,
            #[serde(default)]
            on_failure: super::kind::OnFailure,
            $($fields)*
        }

        impl $name {
            /// Returns the keys that every step has.
            pub(super) fn common(&self) -> super::kind::CommonKeys<'_> {
                super::kind::CommonKeys {
                    name: self.name.as_ref(),
                    optional: self.optional,
                    if_equipped: self.if_equipped,
                    on_failure: self.on_failure,
                }
            }
        }
    };
}
pub(super) use step_keys;

/// Where a step stands in its file.
pub(in crate::procedure) struct Placement<'a> {
    pub document: &'a Document,
    pub place: &'a Place,
    pub is_first: bool,
    pub is_last: bool,
}

impl Placement<'_> {
    /// Refuses the step unless `holds`.
    pub fn require(&self, holds: bool, cause: &str, remedy: &str) -> Result<(), FileError> {
        self.require_at(self.place, holds, cause, remedy)
    }

    /// Refuses one value of the step unless `holds`.
    pub fn require_at(
        &self,
        place: &Place,
        holds: bool,
        cause: &str,
        remedy: &str,
    ) -> Result<(), FileError> {
        if holds {
            Ok(())
        } else {
            Err(self.document.error(place, cause, remedy))
        }
    }
}

/// The times from which a step's length is estimated, in seconds.
#[derive(Debug, Clone, Copy)]
pub(in crate::procedure) struct Pace {
    /// One reading of the meter.
    pub reading: f64,
    /// One command and its reply.
    pub exchange: f64,
    /// One conversion of an input.
    pub conversion: f64,
    pub channels: usize,
}

impl Pace {
    /// Returns the time for one point of one output, with so many readings.
    ///
    /// Channels overlap, so the slowest of the meter, the line and one channel sets the pace.
    pub fn output_point(self, readings: usize) -> f64 {
        let meter = self.reading * readings as f64 + RELAY_SECONDS;
        meter
            .max(self.exchange)
            .max((self.exchange + SETTLING_SECONDS + meter) / self.channels as f64)
    }

    /// Returns the time until so many enabled inputs all show a new level.
    pub fn input_refresh(self, enabled: usize) -> f64 {
        (enabled + 1) as f64 * self.conversion + 0.2
    }
}

/// A value that a step has to measure well enough to act on.
#[derive(Debug, Clone)]
pub(in crate::procedure) struct CriticalPoint {
    pub value: f64,
    pub tolerance: f64,
    /// The formats in which an input is read there.
    pub formats: Vec<DataFormat>,
}

/// What is known of a planned step besides its action.
#[derive(Clone)]
pub struct StepDetails {
    pub(in crate::procedure) summary: Message,
    pub(in crate::procedure) seconds: Arc<dyn Fn(Pace) -> f64 + Send + Sync>,
    pub(in crate::procedure) critical_point: Option<CriticalPoint>,
}

impl fmt::Debug for StepDetails {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("StepDetails")
            .field("summary", &self.summary)
            .finish_non_exhaustive()
    }
}

/// The result of planning one step.
pub(in crate::procedure) struct StepPlan<T> {
    pub action: T,
    pub details: StepDetails,
}

impl<T> StepPlan<T> {
    /// Plans a step that takes about `seconds`, whatever the meter.
    pub fn new(action: T, summary: Message, seconds: f64) -> Self {
        Self::paced(action, summary, move |_| seconds)
    }

    /// Plans a step whose length depends on the meter and the line.
    pub fn paced(
        action: T,
        summary: Message,
        seconds: impl Fn(Pace) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self {
            action,
            details: StepDetails {
                summary,
                seconds: Arc::new(seconds),
                critical_point: None,
            },
        }
    }

    /// Says that the bench has to be good enough for `tolerance` at `value`.
    pub fn measuring(mut self, value: f64, tolerance: f64, formats: &[DataFormat]) -> Self {
        self.details.critical_point = Some(CriticalPoint {
            value,
            tolerance,
            formats: formats.to_vec(),
        });
        self
    }

    /// Converts the action.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> StepPlan<U> {
        StepPlan {
            action: convert(self.action),
            details: self.details,
        }
    }
}
