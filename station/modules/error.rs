//! What goes wrong with a unit.

use super::Reach;
use crate::links::LinkError;

#[derive(Debug, Clone, thiserror::Error, miette::Diagnostic)]
pub enum ModuleError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Link(#[from] LinkError),
    #[error("no reply on {port} from {reach}")]
    #[diagnostic(help("check power and A/B polarity, or look for the unit with `zerospan scan --port {port}`"))]
    Silent { port: String, reach: Reach },
    #[error("no usable reply on {port} to {command}, although the unit answers other commands")]
    #[diagnostic(help("check the line, and that the unit is of this model"))]
    Ignored { port: String, command: String },
    #[error("the unit refuses {command}")]
    #[diagnostic(help("check that it is of this model; for a unit with one channel, give --channels 0"))]
    Refused { command: String },
    #[error("the unit answers {command} with {said}")]
    #[diagnostic(help("check that it is of this model"))]
    Unexpected { command: String, said: String },
}

impl ModuleError {
    /// Whether the unit has shown itself at fault, again and again, on a line that works.
    pub fn is_the_units_fault(&self) -> bool {
        matches!(self, Self::Refused { .. } | Self::Unexpected { .. })
    }
}
