//! What goes wrong with an instrument.

use crate::links::LinkError;

#[derive(Debug, Clone, thiserror::Error, miette::Diagnostic)]
pub enum InstrumentError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Link(#[from] LinkError),
    #[error("{instrument} refused `{command}`: {said}")]
    #[diagnostic(help("check that the bench file fits this instrument: its model, its cards and its channel numbers"))]
    Refused { instrument: String, command: String, said: String },
    #[error("{instrument} answered `{command}` with \"{said}\", but {wanted} was expected")]
    #[diagnostic(help("check its cable, and that no other program is using it"))]
    Unexpected { instrument: String, command: String, said: String, wanted: String },
    #[error("{instrument} is now \"{now}\", but was \"{before}\"")]
    #[diagnostic(help("another instrument has taken its address; check the network and start again"))]
    Exchanged { instrument: String, before: String, now: String },
}
