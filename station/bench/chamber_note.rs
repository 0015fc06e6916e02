//! A note of the settings that a chamber has to get back, for the run that follows a killed one.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::lock::shared_path;
use crate::instruments::{ChamberSettings, ChamberState};
use crate::platform;

const LONGEST_NOTE: u64 = 100_000;

/// What a run found in a chamber, and what it may have left there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChamberNote {
    pub found: ChamberSettings,
    /// The set points that the run may write, in °C. A chamber that has another has been set by
    /// somebody since, and is left alone.
    pub set_points: Vec<f64>,
}

impl ChamberNote {
    /// Returns whether a chamber in this state is as the noted run has left it.
    pub(crate) fn is_left_in(&self, state: &ChamberState) -> bool {
        let mut set_points = self.set_points.iter();
        state.obstacle.is_none()
            && state.settings != self.found
            && set_points.any(|&celsius| state.settings.is_set_to(celsius))
    }

    /// Reads the note for the chamber at `place`, from beside the locks or else from `data`.
    ///
    /// The first reaches a run with any data folder, and the second outlives a restart.
    pub(crate) fn read(place: &str, data: &Path) -> Option<Self> {
        let parse = |file: fs::File| serde_json::from_reader(file.take(LONGEST_NOTE)).ok();
        let shared: Option<Option<Self>> = open_shared(place).ok().and_then(parse);
        shared.unwrap_or_else(|| parse(fs::File::open(own_path(place, data)).ok()?).flatten())
    }

    /// Writes a note to both places, or with `None` says that the chamber needs nothing.
    pub(crate) fn write(note: Option<&Self>, place: &str, data: &Path) -> io::Result<()> {
        let text = serde_json::to_vec(&note)?;
        let path = own_path(place, data);
        if note.is_some() {
            let mut file = fs::File::create(path)?;
            file.write_all(&text).and_then(|()| file.sync_all())?;
        } else if path.exists() {
            fs::remove_file(path)?;
        }
        let mut file = open_shared(place)?;
        file.set_len(0).and_then(|()| file.write_all(&text))
    }
}

fn own_path(place: &str, data: &Path) -> PathBuf {
    shared_path(data, place).with_extension("chamber")
}

fn open_shared(place: &str) -> io::Result<fs::File> {
    platform::open_shared(&own_path(place, &platform::shared_lock_folder()?))
}
