//! Cycle times, each against the least time that the instruments and the unit allow.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::program::{Outcome, bench, cost};

pub const PROCEDURE: &str = include_str!("cycle-time.toml");

/// One mains cycle, and the meter's own 2 ms.
const READING: f64 = 0.022;
const RELAY_MOVE: f64 = 0.010;
/// A command and its reply at 9600 baud.
const COMMAND: f64 = 0.024;
/// A channel needs twenty points, and two readings for each of two trims.
const READINGS_PER_CHANNEL: f64 = 24.0;
/// After so many time constants, a full step is within a 25th of 0.2 %.
const TIME_CONSTANTS: f64 = 9.4;
const USUAL: Duration = Duration::from_millis(8);
const SLOW: Duration = Duration::from_millis(120);

/// An input needs six levels as found, two trims and two ends to prove them, and six as left.
const LEVELS: f64 = 16.0;
/// The source and a 10 Hz filter settle in this time.
const INPUT_SETTLING: f64 = 0.18;
const CONVERSION: f64 = 0.1;

/// One line of the benchmark.
struct Work {
    model: &'static str,
    meter: &'static str,
    sites: usize,
    /// The outputs' time constant.
    time_constant: Option<Duration>,
    /// The least time that the work can take, in seconds.
    floor: f64,
}

impl Work {
    /// The floor is that of the meter, or that of one channel's settling if that is longer.
    fn on_outputs(
        model: &'static str,
        meter: &'static str,
        sites: usize,
        time_constant: Duration,
    ) -> Self {
        let channels = sites * if model.starts_with("wj34") { 12 } else { 2 };
        let of_the_meter = channels as f64 * (RELAY_MOVE + READING);
        let settling = TIME_CONSTANTS * time_constant.as_secs_f64();
        // A slow output has time for its command and its reading while the others settle.
        let of_a_channel = settling + f64::from(time_constant == USUAL) * (COMMAND + READING);
        Self {
            model,
            meter,
            sites,
            time_constant: Some(time_constant),
            floor: READINGS_PER_CHANNEL * of_the_meter.max(of_a_channel),
        }
    }

    /// Each of so many `groups` of inputs takes each level, and one conversion more than its size.
    fn on_inputs(model: &'static str, sites: usize, groups: f64) -> Self {
        Self {
            model,
            meter: "34461a",
            sites,
            time_constant: None,
            floor: groups * LEVELS * (INPUT_SETTLING + (8.0 / groups + 1.0) * CONVERSION),
        }
    }

    fn measure(&self, folder: &Path, procedure: &str) -> Outcome {
        let Self {
            model,
            meter,
            sites,
            floor,
            ..
        } = *self;
        let simulation = bench(folder, model, meter, sites)?;
        if let Some(time_constant) = self.time_constant {
            for unit in &mut simulation.world.lock().units {
                unit.set_time_constant(time_constant);
            }
        }
        let serials: String = (0..sites).map(|site| format!(" --serial {site}")).collect();
        let words = format!("run {procedure} --bench bench.toml --model {model}{serials}");
        let cost = cost(folder, &words)?;
        let readings = simulation.world.lock().meter_readings();
        let slow = if self.time_constant == Some(SLOW) {
            ", slow,"
        } else {
            ""
        };
        println!(
            "{sites} × {model}{slow} on a {meter}: {:.2} times the floor of {floor:.1} s; \
             {readings} readings; {cost}",
            cost.seconds / floor
        );
        Ok(())
    }
}

/// Takes 20 points and 2 trims on each output.
pub fn outputs(folder: &Path) -> Outcome {
    fs::write(folder.join("cycle.toml"), PROCEDURE)?;
    [
        Work::on_outputs("wj34-a4", "34461a", 1, USUAL),
        Work::on_outputs("wj34-a4", "sdm3055", 1, USUAL),
        Work::on_outputs("wj34-a4", "34461a", 1, SLOW),
        Work::on_outputs("iso-da-o1", "34461a", 1, USUAL),
        Work::on_outputs("iso-da-o1", "sdm3055", 1, USUAL),
        Work::on_outputs("iso-da-o1", "34461a", 6, USUAL),
        Work::on_outputs("iso-da-o1", "34461a", 24, USUAL),
    ]
    .iter()
    .try_for_each(|work| work.measure(folder, "cycle.toml"))
}

/// Runs `end-of-line` on inputs.
pub fn inputs(folder: &Path) -> Outcome {
    [
        Work::on_inputs("sy-ad08-u2", 1, 1.0),
        Work::on_inputs("sy-ad08-u2", 2, 1.0),
        Work::on_inputs("sy-ad08-u2", 6, 1.0),
        Work::on_inputs("sy-ad08-a4", 1, 8.0),
    ]
    .iter()
    .try_for_each(|work| work.measure(folder, "end-of-line"))
}
