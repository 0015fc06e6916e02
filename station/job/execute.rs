//! Running a job's units at once on one bench.

use std::rc::Rc;

use futures_util::future::join_all;

use super::climate::{ChamberKeeper, in_measured_room};
use super::fitness::{check_source, check_supply};
use super::handover::Handover;
use super::shared_bench::{Connected, Occupant, Seat};
use super::track_record::TrackRecord;
use super::{Finished, Job, Refusal, RunStore, SharedBench};
use crate::bench::{BenchError, BenchRefusal, Fixture, LiveBench, Operator, Power, Site};
use crate::executive::{Listener, Log, SiteRun, Stop};
use crate::input::Label;
use crate::instruments::InstrumentError;
use crate::links::{FaultLog, LinkError, Links, ModbusTcp, TimeSpent};
use crate::messages::message;
use crate::modules::Module;
use crate::procedure::Plan;
use crate::record::{
    Ending, Equipment, Event, Header, Journal, Outcome, Problem, Record, Restoration, StoreError,
};
use crate::report::font_warning;

/// What connects a job to the world: its ports, its operator and whoever watches it.
#[derive(Clone)]
pub struct RunContext {
    pub links: Links,
    pub operator: Rc<dyn Operator>,
    pub listener: Listener,
    /// Called for each run once its record is stored, and not before.
    pub on_finished: Rc<dyn Fn(&Finished)>,
    pub stop: Stop,
}

impl Job {
    /// Connects to the bench, and runs every unit at once.
    ///
    /// It must be called in a `LocalSet`, with the bench locked and `plans` from [`Job::plans`].
    pub async fn execute(
        &self,
        plans: Vec<Plan>,
        store: &dyn RunStore,
        context: &RunContext,
    ) -> Result<Vec<Finished>, Refusal> {
        let stop = |_| context.stop.clone();
        self.execute_on(&SharedBench::default(), plans, store, context, &stop)
            .await
    }

    /// Like [`Self::execute`], on a bench that other jobs may be using.
    ///
    /// `site_stops` gives each site's own request to stop, in place of the context's.
    pub async fn execute_on(
        &self,
        shared: &SharedBench,
        plans: Vec<Plan>,
        store: &dyn RunStore,
        context: &RunContext,
        site_stops: &dyn Fn(usize) -> Stop,
    ) -> Result<Vec<Finished>, Refusal> {
        let seat = self.seat_on(shared, &plans)?;
        self.execute_seated(seat, plans, store, context, site_stops)
            .await
    }

    /// Refuses the job if the clock is behind, or if the bench's golden runs do not allow it.
    pub(super) fn check_track_record(&self, store: &dyn RunStore) -> Result<(), Refusal> {
        let track_record = TrackRecord { job: self, store };
        track_record.check_clock()?;
        if self.golden.is_none() {
            track_record.check_golden_runs()?;
        }
        Ok(())
    }

    /// Takes this job's sites on the bench.
    pub(super) fn seat_on<'a>(
        &self,
        shared: &'a SharedBench,
        plans: &[Plan],
    ) -> Result<Seat<'a>, BenchRefusal> {
        let occupant = |((site, serial), plan): (&(usize, Label), &Plan)| {
            let occupant = Occupant {
                serial: serial.to_string(),
                kind: plan.model.family.kind,
                dimension: plan.model.range.unit.dimension(),
                others_may_join: self.others_may_join,
                company: self.company(*site),
                supply_limits: *plan.model.family.supply_volts,
            };
            (*site, occupant)
        };
        shared.seat(
            &self.bench,
            self.units.iter().zip(plans).map(occupant).collect(),
        )
    }

    /// Runs every unit at the sites of `seat`, and then gives those up.
    pub(super) async fn execute_seated(
        &self,
        seat: Seat<'_>,
        plans: Vec<Plan>,
        store: &dyn RunStore,
        context: &RunContext,
        site_stops: &dyn Fn(usize) -> Stop,
    ) -> Result<Vec<Finished>, Refusal> {
        let execution = Execution {
            job: self,
            seat: &seat,
            store,
            context,
        };
        // The future is large, and callers keep several on one stack.
        let finished = Box::pin(execution.run(plans, site_stops)).await;
        seat.leave().await;
        finished
    }
}

/// One job on its way through the bench.
#[derive(Clone, Copy)]
struct Execution<'a> {
    job: &'a Job,
    seat: &'a Seat<'a>,
    store: &'a dyn RunStore,
    context: &'a RunContext,
}

/// A run that has its record, and is ready to start.
struct ReadyRun {
    site: usize,
    run: SiteRun,
    left_undone: Restoration,
}

impl<'a> Execution<'a> {
    async fn run(
        self,
        mut plans: Vec<Plan>,
        site_stops: &dyn Fn(usize) -> Stop,
    ) -> Result<Vec<Finished>, Refusal> {
        let Self {
            job,
            seat,
            store,
            context,
        } = self;
        job.check_track_record(store)?;
        let joining = seat.turn_to_join().await;
        let modules = self.modules(&plans);
        let is_first = seat.connected().is_none();
        let connected = match self.connect(&modules).await {
            Ok(connected) => connected,
            Err(BenchError::Unfit(unfit)) => return Err(unfit.into()),
            Err(BenchError::Instrument(InstrumentError::Link(
                missing @ LinkError::NoVisa { .. },
            ))) => {
                return Err(Problem::from(missing.message()).into());
            }
            Err(error) => return self.record_attempt(&plans, &error).await,
        };
        if let Some(fault) = connected.bench.lasting_fault().await {
            // The bench is connected afresh once the other runs have ended.
            let holder = format!("runs that are ending after a fault: {fault}");
            return Err(BenchRefusal::Busy {
                resource: "the meter".to_owned(),
                holder,
            }
            .into());
        }
        let job = &in_measured_room(job, &mut plans, &context.links).await?;
        let chamber = connected.bench.chamber.as_ref();
        let keeper = chamber.map(|chamber| ChamberKeeper { chamber, store });
        let runs = Execution { job, ..self }
            .prepare(plans, &modules, &connected, keeper.as_ref(), is_first)
            .await;
        keeper.iter().for_each(ChamberKeeper::forget_if_restored);
        let runs = runs?;
        drop(joining);
        let run = async |ReadyRun {
                             site,
                             run,
                             left_undone,
                         }: ReadyRun| {
            let (log, ending) = Box::pin(run.run(left_undone, site_stops(site))).await;
            self.handover(site).hand_on(&log.record().not_restored);
            keeper.iter().for_each(ChamberKeeper::forget_if_restored);
            let finished = store.finish(log, ending).await;
            // Whoever sees the verdict may start the next unit at once.
            seat.vacate(site);
            (context.on_finished)(&finished);
            finished
        };
        Ok(join_all(runs.into_iter().map(run)).await)
    }

    fn handover(self, site: usize) -> Handover<'a> {
        Handover {
            job: self.job,
            store: self.store,
            site,
        }
    }

    /// Connects to the instruments, unless an earlier job has done that.
    async fn connect(self, modules: &[Rc<Module>]) -> Result<Connected, BenchError> {
        if let Some(connected) = self.seat.connected() {
            return Ok(connected);
        }
        let job = self.job;
        let faults = &modules[job.units[0].0].faults;
        let bench = Rc::new(LiveBench::connect(&job.bench, &self.context.links, faults).await?);
        let members = job
            .bench
            .file
            .sites
            .iter()
            .cloned()
            .zip(modules.iter().cloned());
        let connected = Connected {
            power: Power::new(bench.clone(), members.collect(), &[]),
            bench,
        };
        self.seat.keep(connected.clone());
        Ok(connected)
    }

    /// Makes a driver for every site of the bench.
    fn modules(self, plans: &[Plan]) -> Vec<Rc<Module>> {
        let job = self.job;
        let links = &self.context.links;
        let module = |(index, site): (usize, &Site)| {
            let ethernet = site
                .ethernet
                .clone()
                .filter(|_| job.model.is_input())
                .map(|address| ModbusTcp::new(address, 0, links.clone()));
            let planned = job
                .units
                .iter()
                .zip(plans)
                .find(|((site, _), _)| *site == index);
            let model = planned.map_or(&job.model, |(_, plan)| &plan.model);
            Rc::new(Module::new(
                model.clone(),
                self.seat.line(site, links),
                job.line_settings_at(index),
                ethernet,
            ))
        };
        job.bench
            .file
            .sites
            .iter()
            .enumerate()
            .map(module)
            .collect()
    }

    /// Makes the last checks that can refuse the job, and starts each unit's record.
    async fn prepare(
        self,
        mut plans: Vec<Plan>,
        modules: &[Rc<Module>],
        Connected { bench, power }: &Connected,
        keeper: Option<&ChamberKeeper<'_>>,
        is_first: bool,
    ) -> Result<Vec<ReadyRun>, Refusal> {
        let Self {
            job,
            store,
            context,
            ..
        } = self;
        let sites = &job.bench.file.sites;
        let meterings = job.range_meterings(&plans, &bench.meter_model)?;
        let track_record = TrackRecord { job, store };
        let mut histories = Vec::new();
        let mut headers = Vec::new();
        let mut golden_evidence = Vec::new();
        for (unit, (plan, (site, serial))) in plans.iter().zip(&job.units).enumerate() {
            check_supply(bench, &sites[*site], plan).await?;
            for (range, (_, worst_case)) in plan.ranges().zip(&meterings[unit]) {
                check_source(bench, range, *worst_case).await?;
            }
            let history = track_record.history(*site, serial.as_str(), &plan.channels)?;
            let mut header = job.header(unit, plan, Some(&meterings[unit][0].0), &bench.equipment);
            if let Some(golden) = &mut header.golden {
                golden.baseline = history.baseline.as_ref().map(|baseline| baseline.header.id);
            }
            golden_evidence.push(track_record.golden_evidence(*site)?);
            histories.push(history);
            headers.push(header);
        }
        if let Some(keeper) = keeper {
            keeper
                .prepare(&mut plans, &modules[job.units[0].0].faults)
                .await?;
        }
        let logs = begin(headers, |site| modules[site].faults.clone(), store, context)?;
        for ((log, _), events) in logs.iter().zip(golden_evidence) {
            events.into_iter().for_each(|event| _ = log.emit(event));
        }
        if is_first {
            self.zero_idle_sites(modules, &logs[0].0).await;
        }
        let mut runs = Vec::new();
        let mut histories = histories.into_iter();
        for (((&(site, _), plan), meterings), (log, mut left_undone)) in
            job.units.iter().zip(plans).zip(meterings).zip(logs)
        {
            self.handover(site)
                .take_over(&plan.channels, &mut left_undone);
            power.join(site, modules[site].clone(), job.company(site).len() > 1);
            let fixture = Fixture::new(
                (site, sites[site].clone()),
                (modules[site].clone(), &plan.channels),
                meterings[0].0.clone(),
                (bench.clone(), power.clone()),
                context.operator.clone(),
            );
            let run = SiteRun::new(plan, fixture, log)
                .with_other_ranges(meterings.into_iter().skip(1).map(|(metering, _)| metering))
                .with_history(histories.next().unwrap_or_default());
            runs.push(ReadyRun {
                site,
                run,
                left_undone,
            });
        }
        Ok(runs)
    }

    /// Zeroes the outputs that a killed run left live at the sites that have no unit now.
    async fn zero_idle_sites(self, modules: &[Rc<Module>], log: &Log) {
        for (site, module) in modules.iter().enumerate() {
            let header = log.record().header.clone();
            if !self.seat.is_occupied(site)
                && let Some(warning) = self.handover(site).zero_idle_site(module, header).await
            {
                let _ = log.emit(Event::warning(warning));
            }
        }
    }

    /// A bench that cannot be reached still leaves a record of the attempt.
    async fn record_attempt(
        self,
        plans: &[Plan],
        error: &BenchError,
    ) -> Result<Vec<Finished>, Refusal> {
        let Self {
            job,
            store,
            context,
            ..
        } = self;
        let headers = plans
            .iter()
            .enumerate()
            .map(|(unit, plan)| job.header(unit, plan, None, &[]))
            .collect();
        let mut finished = Vec::new();
        for (log, left_undone) in begin(headers, |_| Rc::default(), store, context)? {
            if !left_undone.is_empty() {
                let _ = log.emit(Event::ToRestore(left_undone));
            }
            let at = jiff::Timestamp::now();
            let problem = Some(error.message().into());
            let ending = Ending {
                at,
                outcome: Outcome::Error,
                problem,
                teardown: Vec::new(),
                time: TimeSpent::default(),
            };
            let run = store.finish(log, ending).await;
            self.seat.vacate(run.record.header.site - 1);
            (context.on_finished)(&run);
            finished.push(run);
        }
        Ok(finished)
    }
}

fn begin(
    headers: Vec<Header>,
    faults_at: impl Fn(usize) -> Rc<FaultLog>,
    store: &dyn RunStore,
    context: &RunContext,
) -> Result<Vec<(Log, Restoration)>, StoreError> {
    let left_undone = headers
        .iter()
        .map(|header| store.left_undone(header))
        .collect::<Result<Vec<Restoration>, StoreError>>()?;
    let records: Vec<Record> = headers.into_iter().map(Record::new).collect();
    let log = |(journal, record): (Box<dyn Journal>, Record)| {
        let faults = faults_at(record.header.site - 1);
        let untraced = record
            .header
            .meter()
            .and_then(Equipment::lacks_serial)
            .map(|_| message!("warning-meter-no-serial"));
        let font =
            font_warning(&record.header).map(|text| message!("warning-font", details = text));
        let log = Log::new(record, journal, context.listener.clone(), faults);
        for warning in font.into_iter().chain(untraced) {
            // If the store has failed already, the run's next event says so.
            let _ = log.emit(Event::warning(warning));
        }
        log
    };
    Ok(store
        .begin(&records)?
        .into_iter()
        .zip(records)
        .map(log)
        .zip(left_undone)
        .collect())
}
