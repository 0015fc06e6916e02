//! What the console offers, and how a request becomes a job.
//!
//! A request only chooses among the procedures that the server was started with. It can name no
//! file, port or program.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::board::Choice;
use super::sites::Unit;
use crate::bench::Bench;
use crate::input::{BadValue, Label, suggestion};
use crate::job::{GoldenRun, Job, Refusal, Values, demo};
use crate::modules::{Catalogue, Model};
use crate::procedure::Procedure;
use crate::simulator::{ChamberKind, Defect, Setup, Simulation};

/// The values for a procedure's placeholders, by name.
pub(super) type GivenValues = BTreeMap<String, GivenValue>;

/// One placeholder's value for all units, or a value for each.
#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "a value must be a text, or a list with a text for each unit"
)]
pub(super) enum GivenValue {
    ForAll(String),
    ForEach(Vec<String>),
}

impl GivenValue {
    fn texts(&self) -> &[String] {
        match self {
            Self::ForAll(text) => std::slice::from_ref(text),
            Self::ForEach(texts) => texts,
        }
    }
}

/// A request to start runs.
pub(super) struct Order {
    pub choice: Choice,
    pub units: Vec<Unit>,
    pub values: GivenValues,
    /// Refuses a serial number that has passed before.
    pub ask_before_retest: bool,
    pub kind: OrderKind,
}

/// The ways to start.
#[derive(Clone, Copy)]
pub(super) enum OrderKind {
    /// One site, beside whatever the others do.
    Site,
    /// Sites that start together, and have the bench to themselves.
    Batch,
    /// A kept unit, which has the bench to itself. The choice's procedure is not used.
    Golden(GoldenRun),
}

/// A bench of instruments, or the size of a simulated one.
pub(super) enum BenchSource {
    Real(Box<Bench>),
    /// Each start gets a simulation of its own.
    Demo {
        sites: usize,
    },
}

/// The bench, the procedures and the models that requests may use.
pub(super) struct Offer {
    pub bench: BenchSource,
    pub procedures: Vec<Procedure>,
    pub catalogue: Catalogue,
}

impl Offer {
    /// Makes an order's job. In the demo, its bench is there while the simulation is kept.
    pub(super) fn job(&self, order: &Order) -> Result<(Job, Option<Simulation>), Refusal> {
        let choice = &order.choice;
        let (procedure, golden) = match order.kind {
            OrderKind::Golden(golden) => (Procedure::golden()?, Some(golden)),
            _ => (self.procedure(&choice.procedure)?.clone(), None),
        };
        let model = self.model(&choice.model, choice.range.as_deref())?;
        let label = |text: &Option<String>| {
            text.as_deref()
                .filter(|text| !text.trim().is_empty())
                .map(str::parse::<Label>)
                .transpose()
        };
        let units = order
            .units
            .iter()
            .map(|(site, serial)| Ok((*site, serial.parse()?)))
            .collect::<Result<Vec<(usize, Label)>, BadValue>>()?;
        let values = Values::new(
            order
                .values
                .iter()
                .flat_map(|(name, given)| given.texts().iter().map(move |text| (name, text))),
        )?;
        let (bench, simulation) = self.bench_for(&model, &order.units)?;
        let job = Job {
            units,
            channels: choice.channels.clone(),
            lot: label(&choice.lot)?,
            operator: label(&choice.operator)?,
            release: label(&choice.release)?,
            values,
            golden,
            others_may_join: matches!(order.kind, OrderKind::Site),
            ..Job::new(procedure, model, bench, [])
        };
        Ok((job, simulation))
    }

    fn procedure(&self, typed: &str) -> Result<&Procedure, BadValue> {
        let wanted = typed.trim();
        let name = |procedure: &Procedure| procedure.file.name.to_string();
        let all = || self.procedures.iter();
        all()
            .find(|each| name(each) == wanted)
            .or_else(|| all().find(|each| name(each).to_lowercase() == wanted.to_lowercase()))
            .ok_or_else(|| {
                let names: Vec<&str> = all().map(|each| each.file.name.as_str()).collect();
                BadValue::new(
                    typed,
                    "is not one of this console's procedures",
                    suggestion(typed, &names),
                )
            })
    }

    /// Finds a model. `range` is for one that is made to order.
    pub(super) fn model(&self, typed: &str, range: Option<&str>) -> Result<Model, BadValue> {
        let range = range.filter(|text| !text.trim().is_empty());
        self.catalogue
            .find(typed, range.map(str::parse).transpose()?)
    }

    /// Returns the real bench, or starts a simulated one for the demo.
    ///
    /// In the demo, a serial number that ends in a defect's name gets a unit with that defect.
    pub(super) fn bench_for(
        &self,
        model: &Model,
        units: &[Unit],
    ) -> Result<(Bench, Option<Simulation>), Refusal> {
        let sites = match &self.bench {
            BenchSource::Real(bench) => return Ok((Bench::clone(bench), None)),
            BenchSource::Demo { sites } => *sites,
        };
        let defects_of = |site: usize| {
            let has = |defect: &Defect| {
                units
                    .iter()
                    .any(|(place, serial)| *place == site && serial.ends_with(defect.word()))
            };
            Defect::ALL.iter().copied().filter(has).collect()
        };
        let seed = units
            .iter()
            .flat_map(|(_, serial)| serial.bytes())
            .fold(1u64, |seed, byte| {
                seed.wrapping_mul(31).wrapping_add(byte.into())
            });
        let setup = Setup {
            chamber: Some(ChamberKind::WatlowF4t),
            defects: (0..sites).map(defects_of).collect(),
            ..Setup::new(model.clone(), demo::meter(demo::METER)?, seed)
        };
        demo::start(setup, false).map(|(simulation, bench)| (bench, Some(simulation)))
    }
}
