//! Input channels, fed by the source, with the meter as the reference.

mod calibrate;
mod identity;
mod reading;
mod verify;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use crate::modules::Channel;

/// What the run knows of its inputs.
#[derive(Default)]
pub(super) struct Inputs {
    mask: Cell<Option<u8>>,
    /// How long a round of conversions was seen to take, by the number of enabled channels.
    rounds: RefCell<BTreeMap<usize, Duration>>,
    /// How long the source has been seen to need.
    source_wait: Cell<Duration>,
    /// A small stimulus has shown that a full one will do no harm.
    is_approached: Cell<bool>,
    /// For each channel whose identity has been tried, what is wrong with it.
    doubts: RefCell<BTreeMap<Channel, Option<String>>>,
    /// Reference and reading, since each channel's last trim.
    samples: RefCell<BTreeMap<Channel, Vec<(f64, f64)>>>,
}

impl Inputs {
    pub(super) fn forget_mask(&self) {
        self.mask.set(None);
    }
}
