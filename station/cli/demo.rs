//! The commands that use the simulator: `demo` and `simulate`.

use std::path::PathBuf;

use clap::Args;

use super::execute::run_job;
use super::exit::{Exit, Failure};
use super::options::{Data, ModelDetails, NumberList};
use super::terminal;
use crate::input::limits;
use crate::job::{Job, demo, history, open_store, stop_on_signal};
use crate::procedure::Procedure;
use crate::record::Problem;
use crate::report::ReportError;
use crate::simulator::{
    BenchFault, ChamberKind, Defect, InstrumentLink, LinkFault, Setup, SourceKind, SupplyKind,
    SwitchKind, UnitLink,
};

/// The share of replies that each `--fault` affects.
const FAULT_SHARE: f64 = 0.03;

#[derive(Args)]
struct SimulatedBench {
    /// The model to simulate
    #[arg(long, default_value = demo::MODEL)]
    model: String,
    #[command(flatten)]
    details: ModelDetails,
    /// With a family's id as the model, wire the sites for its current ranges
    #[arg(long)]
    current: bool,
    /// The meter to simulate, by its id as `list` gives it
    #[arg(long, default_value = demo::METER)]
    meter: String,
    /// The random seed; another seed gives other units and other meter errors
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[arg(long = "defect", value_name = "DEFECT")]
    #[arg(help = choices("A defect of the first unit", Defect::ALL))]
    defects: Vec<Defect>,
    #[arg(long = "fault", value_name = "FAULT")]
    #[arg(help = choices("A fault that occurs on the links now and then", LinkFault::ALL))]
    faults: Vec<LinkFault>,
    #[arg(long = "bench-fault", value_name = "FAULT")]
    #[arg(help = choices("A lasting fault of the bench", BenchFault::ALL))]
    bench_faults: Vec<BenchFault>,
    /// The switch to simulate: its id, or relay-board
    #[arg(long, value_name = "ID", default_value = "34970a")]
    switch: SwitchKind,
    /// The supply to simulate, by its id
    #[arg(long, value_name = "ID", default_value = "dp832")]
    supply: SupplyKind,
    /// The source to simulate, by its id
    #[arg(long, value_name = "ID", default_value = "k2400")]
    source: SourceKind,
    /// Put the units in a chamber: watlow-f4t, watlow-f4 or espec. `demo` adds one if it is needed
    #[arg(long, value_name = "ID")]
    chamber: Option<ChamberKind>,
    /// Give each site a relay for the rated load
    #[arg(long)]
    load: bool,
    /// Connect each unit's second serial port
    #[arg(long)]
    second_port: bool,
    /// Add a sensor for the room's temperature and humidity
    #[arg(long)]
    room_sensor: bool,
    /// The number of sites, each with one unit
    #[arg(long, default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=limits::SITES as i64))]
    sites: u8,
}

fn choices(what: &str, all: &[impl ToString]) -> String {
    format!(
        "{what}; may be repeated: {}",
        all.iter()
            .map(ToString::to_string)
            .collect::<Vec<String>>()
            .join(", ")
    )
}

impl SimulatedBench {
    fn setup(&self) -> Result<Setup, Failure> {
        let mut defects = vec![Vec::new(); self.sites.into()];
        defects[0].clone_from(&self.defects);
        let faults = self
            .faults
            .iter()
            .map(|&fault| (fault, FAULT_SHARE))
            .collect();
        Ok(Setup {
            defects,
            faults,
            bench_faults: self.bench_faults.clone(),
            wired_for_current: self.current,
            switch: self.switch,
            supply: self.supply,
            source: self.source,
            chamber: self.chamber,
            has_load: self.load,
            has_second_ports: self.second_port,
            has_room_sensor: self.room_sensor,
            ..Setup::new(
                self.details.model(&self.model, &[])?,
                demo::meter(&self.meter)?,
                self.seed,
            )
        })
    }
}

/// Calibrate a simulated unit, with nothing to set up
#[derive(Args)]
#[command(
    after_help = "Examples:\n  zerospan demo --model wj34-a4 --defect bow\n  \
    zerospan demo --history 200"
)]
pub struct Demo {
    /// A built-in procedure's name, or a procedure file
    #[arg(long, default_value = "end-of-line")]
    procedure: PathBuf,
    /// The channels to test, like 0,11 or 0-3 [default: all]
    #[arg(long, value_name = "LIST")]
    channels: Option<NumberList>,
    #[command(flatten)]
    bench: SimulatedBench,
    /// Instead, store half a year's runs of this many units, for `audit`, `lot` and `gauge`
    #[arg(long, value_name = "UNITS", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    history: Option<u32>,
    #[command(flatten)]
    data: Data,
    /// Show every exchange with the units and instruments, with its time
    #[arg(long)]
    trace: bool,
    /// Print the runs as a JSON array, and nothing else
    #[arg(long, conflicts_with = "history")]
    json: bool,
}

impl Demo {
    /// Runs the procedure on a simulated bench, or fills the store with simulated runs.
    pub fn run(self) -> Result<Exit, Failure> {
        let mut setup = self.bench.setup()?;
        if let Some(units) = self.history {
            let runs = history::fill(
                &open_store(&self.data.folder)?,
                &setup.model,
                units as usize,
                setup.seed,
            )?;
            let examples = [
                "audit".to_owned(),
                "lot status L001 --size 500 --aql 1.0".to_owned(),
                format!("gauge --lot {}", history::GAUGE_LOT),
            ];
            let examples: String = examples
                .iter()
                .map(|command| format!("\n  zerospan {command} --data {:?}", self.data.folder))
                .collect();
            return terminal::print(&format!(
                "{runs} simulated runs are in the store. Try:{examples}"
            ));
        }
        let serials = (1..=self.bench.sites)
            .map(|site| format!("DEMO-{site:04}").parse())
            .collect::<Result<Vec<_>, _>>()?;
        let model = setup.model.clone();
        let procedure = Procedure::find(&self.procedure)?;
        if procedure.uses_chamber() {
            setup.chamber.get_or_insert(ChamberKind::WatlowF4t);
            // A unit goes into a chamber after its calibration.
            for defects in &mut setup.defects {
                defects.push(Defect::FactoryCalibrated);
            }
        }
        let (_simulation, bench) = demo::start(setup, false)?;
        let job = Job {
            channels: self.channels.map(|numbers| numbers.0),
            ..Job::new(procedure, model, bench, serials)
        };
        run_job(&job, &self.data.folder, self.trace, self.json)
    }
}

/// Run a simulated bench until Ctrl-C, and print its bench file
#[derive(Args)]
#[command(after_help = "Example:\n  zerospan simulate --model wj34-a4 --output simulated.toml")]
pub struct Simulate {
    #[command(flatten)]
    bench: SimulatedBench,
    /// Also write the bench file here
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The link to the instruments: socket, telnet, serial, vxi11 or hislip
    #[arg(long, default_value = "socket")]
    link: InstrumentLink,
    /// The link to the units: serial, tcp or telnet
    #[arg(long, default_value = "serial")]
    unit_link: UnitLink,
    /// Put all sites on one line, at addresses from 1
    #[arg(long)]
    shared_line: bool,
    /// Leave out the supply and the strap relays, so that the units are always on
    #[arg(long)]
    no_supply: bool,
    /// With --link vxi11, also run a portmapper for the meter on port 111 of loopback
    #[arg(long)]
    portmapper: bool,
}

impl Simulate {
    /// Starts the simulated bench, and waits for a signal.
    pub async fn run(self) -> Result<Exit, Failure> {
        let mut stop = stop_on_signal().map_err(Failure::error)?;
        let setup = Setup {
            instrument_link: self.link,
            unit_link: self.unit_link,
            shared_line: self.shared_line,
            has_supply: !self.no_supply,
            ..self.bench.setup()?
        };
        let (simulation, _) = demo::start(setup, self.portmapper)?;
        if let Some(path) = &self.output {
            // A typing mistake must not overwrite the file of a real bench.
            if std::fs::read(path).is_ok_and(|old| {
                !old.is_empty() && !String::from_utf8_lossy(&old).contains("simulated = true")
            }) {
                return Err(Problem::new(
                    format!(
                        "{} exists, and is not a simulated bench's file",
                        path.display()
                    ),
                    "name another file with --output",
                )
                .into());
            }
            std::fs::write(path, &simulation.bench_file)
                .map_err(|error| Failure::refused(ReportError::write(path, &error)))?;
        }
        terminal::print(&format!(
            "{}\n# This bench runs until Ctrl-C.",
            simulation.bench_file
        ))?;
        let _ = stop.changed().await;
        Ok(Exit::Good)
    }
}
