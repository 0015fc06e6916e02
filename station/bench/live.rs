//! The bench's instruments, connected. Each has one user at a time.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use super::chambers::connect_chamber;
use super::connect::{Connecting, KnownMeter, check_supply_output};
use super::queue::MeterQueue;
use super::rate_comparison::RateFindings;
use super::reading::MeterReading;
use super::roles::{MeterRole, SourceRole, SourceStep, SourceUser, SupplyRole, SwitchRole};
use super::shared_chamber::SharedChamber;
use super::source_turns::SourceTurns;
use super::{Bench, BenchError, BenchRefusal, FaultyPart, InstrumentTable, Reference, Site};
use crate::instruments::{Identity, InstrumentError, MeterModel, RelayBoard, Route};
use crate::links::{FaultLog, Links};
use crate::messages::message;
use crate::metrology::Dimension;
use crate::record::{Equipment, Problem, Role};

/// The time for a unit's capacitors to empty.
const DISCHARGE: Duration = Duration::from_millis(500);
const CLOSING_TIMEOUT: Duration = Duration::from_secs(3);

/// The bench's instruments, connected and shared among the sites.
pub struct LiveBench {
    pub meter_model: Rc<MeterModel>,
    pub equipment: Vec<Equipment>,
    /// Whoever has the turn has the meter and the switch.
    pub(super) meter_queue: Rc<MeterQueue>,
    pub(super) meter: Mutex<Box<dyn MeterRole>>,
    pub(super) switch: Option<Mutex<Box<dyn SwitchRole>>>,
    pub(super) source_turns: SourceTurns,
    /// The routes that connect the source to inputs.
    pub(super) driven_routes: RefCell<BTreeSet<Route>>,
    /// The last reading of the source, with the route that it was taken on.
    pub(super) last_stimulus: Cell<Option<(Option<Route>, MeterReading)>>,
    pub(super) source: Option<Mutex<Box<dyn SourceRole>>>,
    pub(super) supply: Option<Mutex<Box<dyn SupplyRole>>>,
    pub(crate) chamber: Option<SharedChamber>,
    pub(super) links: Links,
    /// Held by the site that is using its second port.
    pub(super) second_ports: Mutex<()>,
    pub(super) relays: Option<Rc<Mutex<RelayBoard>>>,
    /// Limits how many channels wait for their first reading after a step, so that each gets it
    /// early.
    pub(super) first_readings: Semaphore,
    /// The earliest moment for the next such step.
    pub(super) next_first_step: Cell<Instant>,
    pub(super) sites: Vec<Site>,
    pub(super) reference: Option<Reference>,
    /// Whether the meter can be read while no channel is connected to it.
    pub(super) can_read_open_routes: bool,
    /// Whether the operator sets the source.
    pub(super) has_manual_source: bool,
    /// The wait after each move of the switch.
    pub(super) settle: Duration,
    /// The least time that a move of the switch has taken, with that wait.
    pub(super) quickest_move: Cell<Option<Duration>>,
    /// Whether the meter has been set up for volts, and for nothing else since.
    pub(super) is_voltmeter: Cell<bool>,
    /// Held by the site that is comparing the meter's rates.
    pub(super) rate_findings: Mutex<RateFindings>,
    /// Held by the site that is proving its port.
    pub(super) port_test: Mutex<()>,
    /// A fault that spoils the readings of every site.
    pub(super) fault: OnceCell<FaultyPart>,
    /// The route that was last read, and its reading as a share of full scale.
    pub(super) last_reading: Cell<Option<(Route, f64)>>,
    /// When the last reading with all routes open began, if it showed no signal.
    pub(super) showed_nothing_at: Cell<Option<Instant>>,
}

impl Equipment {
    /// Describes an instrument for the record.
    ///
    /// It refuses one with another serial number than the bench file's, because the due date and
    /// the certificate there would not be this instrument's.
    pub fn of(
        role: Role,
        table: &InstrumentTable,
        identity: &Identity,
    ) -> Result<Self, BenchRefusal> {
        let serial = match (
            identity.known_serial(),
            table.serial.as_ref().map(ToString::to_string),
        ) {
            (Some(told), Some(stated)) if !told.eq_ignore_ascii_case(&stated) => {
                return Err(BenchRefusal::OtherSerial {
                    role,
                    told: told.to_owned(),
                    stated,
                });
            }
            (None, Some(stated)) => stated,
            _ => identity.serial.clone(),
        };
        Ok(Self {
            role,
            identity: Identity {
                serial,
                ..identity.clone()
            },
            resource: table.connection().resource.to_string(),
            calibration_due: table.calibration_due,
            certificate: table.certificate.as_ref().map(ToString::to_string),
        })
    }

    /// Returns a warning if results cannot be traced to this meter.
    pub fn lacks_serial(&self) -> Option<Problem> {
        let is_untraced = self.role == Role::Meter && self.identity.known_serial().is_none();
        is_untraced.then(|| message!("meter-no-serial").into())
    }
}

impl LiveBench {
    /// Connects to every instrument, and switches off whatever a killed run or another user left
    /// on.
    ///
    /// That includes the source when no input is tested. If one instrument cannot be reached, the
    /// others are still made safe.
    pub async fn connect(
        bench: &Bench,
        links: &Links,
        faults: &FaultLog,
    ) -> Result<Self, BenchError> {
        let file = &bench.file;
        let drivers = Connecting {
            bench,
            links,
            probes_lookalikes: false,
        }
        .all()
        .await;
        let mut problems: Vec<BenchError> = Vec::new();
        let mut source = reached(drivers.source, &mut problems);
        if let Some(source) = &mut source {
            problems.extend(
                source
                    .switch_off(SourceUser {
                        faults,
                        operator: None,
                    })
                    .await
                    .err(),
            );
        }
        let mut switch = reached(drivers.switch, &mut problems);
        if let Some(switch) = &mut switch {
            problems.extend(switch.reset(faults).await.err().map(BenchError::from));
        }
        let mut supply = reached(drivers.supply, &mut problems);
        if let Some(supply) = &mut supply {
            problems.extend(
                power_down(bench, supply.as_mut(), faults)
                    .await
                    .err()
                    .map(BenchError::from),
            );
        }
        if let Some(relays) = &drivers.relays {
            problems.extend(
                release(bench, &mut *relays.lock().await, faults)
                    .await
                    .err()
                    .map(BenchError::from),
            );
        }
        let KnownMeter {
            driver: meter,
            model: meter_model,
        } = drivers.meter?;
        if let Some(problem) = problems.into_iter().next() {
            return Err(problem);
        }
        let identities = [
            Some(meter.identity()),
            switch.as_deref().map(SwitchRole::identity),
            source.as_deref().map(SourceRole::identity),
            supply.as_deref().map(SupplyRole::identity),
        ];
        let equipment = bench.instruments().zip(identities.into_iter().flatten());
        let skipped = usize::from(meter_model.fast_rate.is_some() && !bench.allows_fast_rate());
        let quickest = meter_model
            .all_speeds()
            .nth(skipped)
            .map_or(Duration::MAX, |speed| speed.time.0);
        let mut equipment: Vec<Equipment> = equipment
            .map(|((role, table), identity)| Equipment::of(role, table, identity))
            .collect::<Result<_, _>>()?;
        let mut chamber = None;
        if let Some(table) = &file.chamber {
            let model = bench.chamber_model();
            let (driver, identity) = connect_chamber(table, model, links, faults).await?;
            equipment.push(Equipment {
                role: Role::Chamber,
                identity,
                resource: table.resource.to_string(),
                calibration_due: table.calibration_due,
                certificate: table.certificate.as_ref().map(ToString::to_string),
            });
            chamber = Some(SharedChamber::new(table.clone(), driver));
        }
        Ok(Self {
            equipment,
            next_first_step: Cell::new(Instant::now()),
            sites: file.sites.clone(),
            reference: file.check.clone(),
            can_read_open_routes: bench.can_read_open_routes(&meter_model),
            has_manual_source: bench.has_manual_source(),
            settle: bench.settling_time(),
            quickest_move: Cell::new(None),
            is_voltmeter: Cell::new(false),
            rate_findings: Mutex::default(),
            port_test: Mutex::new(()),
            fault: OnceCell::new(),
            last_reading: Cell::new(None),
            showed_nothing_at: Cell::new(None),
            meter_queue: Rc::default(),
            meter: Mutex::new(meter),
            meter_model,
            switch: switch.map(Mutex::new),
            source_turns: SourceTurns::default(),
            driven_routes: RefCell::default(),
            last_stimulus: Cell::new(None),
            source: source.map(Mutex::new),
            supply: supply.map(Mutex::new),
            chamber,
            links: links.clone(),
            second_ports: Mutex::new(()),
            relays: drivers.relays,
            first_readings: Semaphore::new(if quickest < Duration::from_millis(100) {
                4
            } else {
                2
            }),
        })
    }

    /// Refuses a voltage that an output of the supply cannot give.
    pub(crate) async fn check_supply_volts(
        &self,
        output: u8,
        volts: f64,
    ) -> Result<(), BenchRefusal> {
        match &self.supply {
            Some(supply) => check_supply_output(supply.lock().await.model(), output, volts),
            None => Ok(()),
        }
    }

    /// Returns how closely the source can be set to so many volts or amperes.
    pub(crate) async fn source_step(&self, dimension: Dimension, level: f64) -> SourceStep {
        match &self.source {
            Some(source) => source.lock().await.step_at(dimension, level),
            None => SourceStep::Unknown,
        }
    }

    /// Returns a fault that spoils every reading until the bench is connected again.
    pub(crate) async fn lasting_fault(&self) -> Option<String> {
        match self.fault.get() {
            Some(fault) => Some(BenchError::from(fault.clone()).to_string()),
            None => self
                .meter
                .lock()
                .await
                .lasting_fault()
                .map(ToString::to_string),
        }
    }

    /// Gives each instrument its front panel back.
    pub async fn close(&self) {
        let closing = async {
            tokio::join!(
                async { self.meter.lock().await.close().await },
                OptionFuture::from(
                    self.switch
                        .as_ref()
                        .map(|switch| async { switch.lock().await.close().await })
                ),
                OptionFuture::from(
                    self.source
                        .as_ref()
                        .map(|source| async { source.lock().await.close().await })
                ),
                OptionFuture::from(
                    self.supply
                        .as_ref()
                        .map(|supply| async { supply.lock().await.close().await })
                ),
            )
        };
        let _ = timeout(CLOSING_TIMEOUT, closing).await;
    }
}

/// Returns the driver of an instrument that was reached, and else notes why it was not.
fn reached<Driver>(
    outcome: Option<Result<Driver, BenchError>>,
    problems: &mut Vec<BenchError>,
) -> Option<Driver> {
    outcome?.map_err(|error| problems.push(error)).ok()
}

async fn power_down(
    bench: &Bench,
    supply: &mut dyn SupplyRole,
    faults: &FaultLog,
) -> Result<(), InstrumentError> {
    let mut any_was_on = false;
    for output in bench
        .file
        .sites
        .iter()
        .filter_map(|site| Some(site.supply()?.0))
        .collect::<BTreeSet<u8>>()
    {
        any_was_on |= supply.switch_off(output, faults).await?;
    }
    sleep(DISCHARGE * u32::from(any_was_on)).await;
    Ok(())
}

async fn release(
    bench: &Bench,
    relays: &mut RelayBoard,
    faults: &FaultLog,
) -> Result<(), InstrumentError> {
    for coil in bench
        .file
        .sites
        .iter()
        .flat_map(Site::all_coils)
        .collect::<BTreeSet<u16>>()
    {
        relays.set(coil, false, faults).await?;
    }
    Ok(())
}
