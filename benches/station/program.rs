//! Running the release program against the simulator, and measuring what that takes.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use zerospan::job::demo;
use zerospan::modules::Catalogue;
use zerospan::simulator::{Setup, Simulation};

pub type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// What one call of the program took.
pub struct Cost {
    pub seconds: f64,
    processor_seconds: f64,
    mebibytes: f64,
}

impl std::fmt::Display for Cost {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            out,
            "{:.3} s, {:.2} s of processor, {:.1} MiB",
            self.seconds, self.processor_seconds, self.mebibytes
        )
    }
}

fn proc_file(process: u32, name: &str) -> String {
    fs::read_to_string(format!("/proc/{process}/{name}")).unwrap_or_default()
}

/// Returns the peak resident size of a process that is still running.
pub fn peak_mebibytes(process: u32) -> Option<f64> {
    let status = proc_file(process, "status");
    let kibibytes = status.split("VmHWM:").nth(1)?.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? / 1024.0)
}

/// Runs the program with these arguments, and measures what that takes.
pub fn cost(folder: &Path, words: &str) -> Outcome<Cost> {
    let start = Instant::now();
    let mut cost = Cost {
        seconds: 0.0,
        processor_seconds: 0.0,
        mebibytes: 0.0,
    };
    let mut command = Command::new(env!("CARGO_BIN_EXE_zerospan"));
    let mut child = command
        .args(words.split_whitespace())
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    loop {
        let peak = peak_mebibytes(child.id());
        let ticks: f64 = proc_file(child.id(), "stat")
            .split_whitespace()
            .skip(13)
            .take(2)
            .filter_map(|ticks| ticks.parse::<f64>().ok())
            .sum();
        cost.mebibytes = peak.unwrap_or(cost.mebibytes);
        cost.processor_seconds = cost.processor_seconds.max(ticks / 100.0);
        match child.try_wait()? {
            Some(status) if status.success() => {
                return Ok(Cost {
                    seconds: start.elapsed().as_secs_f64(),
                    ..cost
                });
            }
            Some(status) => return Err(format!("`zerospan {words}` ended with {status}").into()),
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    }
}

/// Starts a simulated bench with so many sites, and writes its file as `bench.toml`.
pub fn bench(folder: &Path, model: &str, meter: &str, sites: usize) -> Outcome<Simulation> {
    let setup = Setup {
        defects: vec![Vec::new(); sites],
        has_supply: false,
        ..Setup::new(
            Catalogue::with(&[])?.find(model, None)?,
            demo::meter(meter)?,
            1,
        )
    };
    let simulation = Simulation::start(setup, false)?;
    fs::write(folder.join("bench.toml"), &simulation.bench_file)?;
    // The units need this time to start.
    std::thread::sleep(Duration::from_millis(300));
    Ok(simulation)
}
