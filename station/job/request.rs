//! What is asked for, and all that can be refused before anything is connected.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use jiff::ZonedDateTime;
use uuid::Uuid;

use super::addresses::ambiguity_warnings;
use super::claims::claims_of;
use super::shared_bench::possible_company;
use super::values::Values;
use crate::bench::{Bench, BenchRefusal, Metering, WorstCase};
use crate::input::{BadValue, Day, FileError, Label, counted, excerpt};
use crate::instruments::MeterModel;
use crate::messages::{Message, message};
use crate::metrology::Dimension;
use crate::modules::{Address, Channel, LineSettings, ModbusSupport, Model, Protocol};
use crate::procedure::{Action, Plan, PlanRequest, Procedure};
use crate::record::{
    Circumstances, Equipment, FORMAT_VERSION, Golden, Header, Problem, ProcedureFacts, RangeFacts,
    ShuntFacts, StoreError, UnitFacts,
};

/// From so many days before its date, a calibration that is coming due is warned of.
const NEARLY_DUE_DAYS: i64 = 30;

/// How one range is measured, and the point with its lowest TUR.
pub(super) type RangeMetering = (Metering, Option<WorstCase>);

/// The reason why a job was not started. No unit was changed, and no run was recorded.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum Refusal {
    #[error(transparent)]
    #[diagnostic(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Unfit(#[from] BenchRefusal),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Other(#[from] Problem),
}

impl From<BadValue> for Refusal {
    fn from(bad: BadValue) -> Self {
        Problem::new(bad.cause, bad.remedy).into()
    }
}

/// The line settings that the user gives. The rest come from the site, or else are the factory's.
#[derive(Debug, Clone, Copy, Default)]
pub struct LineOverrides {
    pub address: Option<Address>,
    pub baud: Option<u32>,
    pub checksum: bool,
    pub modbus: bool,
}

impl LineOverrides {
    /// Returns whether the user has given any setting.
    pub(super) fn is_given(self) -> bool {
        self.address.is_some() || self.baud.is_some() || self.checksum || self.modbus
    }
}

/// One procedure, to be run on one or more units of one model.
#[derive(Debug, Clone)]
pub struct Job {
    pub procedure: Procedure,
    pub model: Model,
    pub bench: Bench,
    /// A site, counted from 0, and the serial number of the unit in it.
    pub units: Vec<(usize, Label)>,
    pub channels: Option<Vec<Channel>>,
    pub reach: LineOverrides,
    pub lot: Option<Label>,
    pub operator: Option<Label>,
    pub release: Option<Label>,
    /// The values for the procedure's placeholders.
    pub values: Values,
    pub circumstances: Circumstances,
    /// Refuses the job if a step would be skipped. The bench file can ask for that too.
    pub strict: bool,
    /// Set if the job checks the bench with kept units.
    pub golden: Option<GoldenRun>,
    /// Warnings about the request itself, for each run's record.
    pub warnings: Vec<Message>,
    /// Jobs at other sites may use the bench at the same time. The plan then allows for them.
    pub others_may_join: bool,
}

/// A check of the bench with kept units.
#[derive(Debug, Clone, Copy, Default)]
pub struct GoldenRun {
    /// The run replaces each unit's baseline, and is not compared with it.
    pub sets_baseline: bool,
}

impl Job {
    /// Makes a job with the units in the bench's first sites, and defaults for the rest.
    pub fn new(
        procedure: Procedure,
        model: Model,
        bench: Bench,
        serials: impl IntoIterator<Item = Label>,
    ) -> Self {
        let units = serials.into_iter().enumerate().collect();
        let circumstances = bench.circumstances();
        Self {
            procedure,
            model,
            bench,
            units,
            channels: None,
            reach: LineOverrides::default(),
            lot: None,
            operator: None,
            release: None,
            values: Values::default(),
            strict: false,
            golden: None,
            warnings: Vec::new(),
            others_may_join: false,
            circumstances,
        }
    }

    /// Returns the line settings at which the unit in a site is expected.
    pub(super) fn line_settings_at(&self, site: usize) -> LineSettings {
        let site = &self.bench.file.sites[site];
        let choice = self.reach;
        let has_characters = self.model.family.has_characters();
        LineSettings {
            address: choice
                .address
                .or(site.address)
                .unwrap_or(LineSettings::FACTORY.address),
            baud: choice
                .baud
                .or(site.baud)
                .unwrap_or(LineSettings::FACTORY.baud),
            checksum: has_characters && (choice.checksum || site.checksum == Some(true)),
            protocol: if !has_characters
                || choice.modbus && self.model.family.modbus == ModbusSupport::Switched
            {
                Protocol::Modbus
            } else {
                Protocol::Characters
            },
        }
    }

    /// Returns the value of each placeholder for one unit: the user's, and the run's own.
    pub(super) fn values_of(&self, unit: usize) -> BTreeMap<String, String> {
        let (site, serial) = &self.units[unit];
        let text = |label: &Option<Label>| label.as_ref().map(Label::to_string);
        let own = [
            ("serial", Some(serial.to_string())),
            ("model", Some(self.model.id.clone())),
            ("lot", text(&self.lot)),
            ("operator", text(&self.operator)),
            ("release", text(&self.release)),
            ("site", Some((site + 1).to_string())),
            ("port", Some(self.bench.file.sites[*site].port.to_string())),
        ];
        let own = own
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)));
        own.chain(self.values.of_unit(unit)).collect()
    }

    /// Refuses a serial number that the procedure's `serial_pattern` does not match.
    fn check_serial(&self, serial: &Label) -> Result<(), Problem> {
        match &self.procedure.file.serial_pattern {
            Some(pattern) if !pattern.matches(serial.as_str()) => Err(message!(
                "serial-wrong-label",
                serial = excerpt(serial.as_str()),
                pattern = excerpt(&pattern.text)
            )
            .into()),
            _ => Ok(()),
        }
    }

    /// Returns the sites that may have a unit while `site` has one, that site included.
    pub(super) fn company(&self, site: usize) -> Vec<usize> {
        let mut sites: Vec<usize> = self.units.iter().map(|(site, _)| *site).collect();
        if self.others_may_join {
            let others = possible_company(&self.bench, site, self.model.family.kind);
            sites.extend(
                others
                    .into_iter()
                    .filter(|other| self.units.iter().all(|(own, _)| own != other)),
            );
        }
        sites
    }

    /// Plans the procedure for each unit. `attended` says whether an operator can be asked.
    pub fn plans(&self, attended: bool) -> Result<Vec<Plan>, Refusal> {
        let sites = &self.bench.file.sites;
        let count = self.bench.file.sites.len();
        let in_use: Vec<usize> = self.units.iter().map(|(site, _)| *site).collect();
        if in_use.is_empty() || in_use.iter().any(|&site| site >= count) {
            let cause = format!(
                "{} serial numbers were given, and the bench has {}",
                in_use.len(),
                counted(count, "site")
            );
            return Err(Problem::new(
                cause,
                "give one for each site in use, in the bench file's order",
            )
            .into());
        }
        let mut serials = HashSet::new();
        let mut places = HashSet::new();
        for (site, serial) in &self.units {
            self.check_serial(serial)?;
            if !serials.insert(serial.as_str().to_lowercase()) {
                return Err(BadValue::new(
                    serial.as_str(),
                    "is given for two sites",
                    "each unit has its own serial number",
                )
                .into());
            } else if !places.insert((
                sites[*site].port.identity(),
                self.line_settings_at(*site).address,
            )) {
                return Err(Problem::new(
                    "two units on one line would have the same address",
                    "leave out --address; the bench file has theirs",
                )
                .into());
            }
        }
        self.values
            .check(&self.procedure.placeholder_names(), self.units.len())?;
        let plan = |(unit, &site): (usize, &usize)| {
            let values = self.values_of(unit);
            let procedure = &self.procedure.filled(&values)?;
            let model = &self.model;
            let bench = &self.bench;
            let channels = self.channels.clone();
            let mut plan = PlanRequest {
                procedure,
                model,
                bench,
                site,
                sites_in_use: &self.company(site),
                channels,
                reach: self.line_settings_at(site),
                attended,
            }
            .plan()?;
            let mut warnings = vec![due_date_warning(
                message!("the-meter"),
                bench.file.meter.calibration_due,
            )?];
            if let Some(steps) =
                Message::list(plan.left_out()).filter(|_| self.strict || bench.file.strict)
            {
                return Err(Problem::from(message!("strict-would-skip", steps = steps)).into());
            }
            let typed = self.warnings.iter().cloned().chain(ambiguity_warnings(
                &bench.document,
                "site",
                &values,
            ));
            warnings.extend(
                typed
                    .chain(ambiguity_warnings(&procedure.document, "step", &values))
                    .map(Some),
            );
            let unfilled = self.procedure.placeholders.iter();
            warnings.extend(
                unfilled
                    .filter(|each| !values.contains_key(&each.name))
                    .map(|each| Some(message!("warning-no-value", name = &each.name))),
            );
            let shunts_due = sites[site].shunt_calibration_due;
            if plan.model.range.unit.dimension() == Dimension::Current && shunts_due.is_some() {
                warnings.push(due_date_warning(
                    message!("the-shunts", site = site + 1),
                    shunts_due,
                )?);
            }
            warnings
                .into_iter()
                .flatten()
                .for_each(|warning| plan.warn(warning));
            Ok(plan)
        };
        let plans = in_use
            .iter()
            .enumerate()
            .map(plan)
            .collect::<Result<Vec<Plan>, Refusal>>()?;
        plans
            .iter()
            .enumerate()
            .try_for_each(|(unit, plan)| self.refuse_options(unit, plan))?;
        Ok(plans)
    }

    /// Refuses a serial number or a value that one of the plant's programs would take for an option.
    fn refuse_options(&self, unit: usize, plan: &Plan) -> Result<(), Refusal> {
        let hooks = &self.bench.file.hooks;
        let hooks = [
            hooks.before(&self.bench.document)?,
            hooks.after(&self.bench.document)?,
        ];
        let of_steps = plan.steps.iter().filter_map(|step| match &step.action {
            Action::Program(program) => Some(&program.command),
            _ => None,
        });
        let values = self.values_of(unit);
        for command in of_steps.chain(hooks.iter().flatten()) {
            if let Some(option) = command.option_from(|name| values.get(name).cloned()) {
                let complaint = format!("would be an option to the program {}", command.program());
                return Err(BadValue::new(
                    &option,
                    complaint,
                    "scan or type it again. If it is right, put \"--\" before it in the command",
                )
                .into());
            }
        }
        Ok(())
    }

    /// Chooses how each site is measured with this meter, and returns its worst case too. For a run
    /// of several ranges, that is the range with the lowest TUR.
    pub fn meterings(
        &self,
        plans: &[Plan],
        meter: &Rc<MeterModel>,
    ) -> Result<Vec<(Metering, Option<WorstCase>)>, BenchRefusal> {
        let tur = |(_, worst): &RangeMetering| worst.map_or(f64::MAX, |worst| worst.tur());
        let worst_range = |ranges: Vec<RangeMetering>| {
            ranges.into_iter().min_by(|a, b| tur(a).total_cmp(&tur(b)))
        };
        Ok(self
            .range_meterings(plans, meter)?
            .into_iter()
            .filter_map(worst_range)
            .collect())
    }

    /// Chooses how each range of each site is measured with this meter.
    ///
    /// All get one speed, because changing it between the sites' readings would cost more than the
    /// slower speed does.
    pub(super) fn range_meterings(
        &self,
        plans: &[Plan],
        meter: &Rc<MeterModel>,
    ) -> Result<Vec<Vec<RangeMetering>>, BenchRefusal> {
        let choose = |least_speed: usize| -> Result<Vec<Vec<RangeMetering>>, BenchRefusal> {
            let at_site = |((site, _), plan): (&(usize, Label), &Plan)| {
                let on_range = |range: &Plan| {
                    let demands = if range.is_tested() {
                        range.demands()
                    } else {
                        plan.demands_of_trims_on(range)
                    };
                    let (mut metering, worst_case) = Metering::choose(
                        meter.clone(),
                        range.model.range,
                        &self.bench.file.sites[*site],
                        self.circumstances.celsius,
                        &demands,
                        least_speed,
                    )?;
                    // An input's time is that of its converter, and a golden unit gets the best.
                    if self.bench.allows_fast_rate()
                        && !range.model.is_input()
                        && self.golden.is_none()
                    {
                        metering.allow_fast_rate();
                    }
                    Ok((metering, worst_case))
                };
                plan.ranges().map(on_range).collect()
            };
            self.units.iter().zip(plans).map(at_site).collect()
        };
        if self.golden.is_some() {
            // It is compared within a quarter of the tolerance, so it gets the meter's best.
            return choose(meter.speeds.len() - 1);
        }
        choose(
            choose(0)?
                .iter()
                .flatten()
                .map(|(metering, _)| metering.speed())
                .max()
                .unwrap_or(0),
        )
    }

    /// Makes a run's header. `metering` is `None` if the meter could not be reached.
    pub(super) fn header(
        &self,
        unit: usize,
        plan: &Plan,
        metering: Option<&Metering>,
        equipment: &[Equipment],
    ) -> Header {
        let (index, serial) = &self.units[unit];
        let now = ZonedDateTime::now();
        let file = &self.procedure.file;
        let site = &self.bench.file.sites[*index];
        let text = |label: &Option<Label>| label.as_ref().map(Label::to_string);
        let shunt = |&channel: &Channel| {
            Some(ShuntFacts {
                channel,
                shunt: metering?.shunt(channel)?,
                serial: site.shunt_serial(channel),
                calibration_due: site.shunt_calibration_due,
            })
        };
        let reading_time = metering
            .zip(plan.channels.first())
            .map(|(metering, &channel)| metering.likely_reading_time(channel))
            .unwrap_or_default();
        let Model {
            family,
            range,
            tolerance,
            ..
        } = &plan.model;
        let facts = |Plan { model, .. }: &Plan| RangeFacts {
            code: model.code().to_owned(),
            range: model.range,
            tolerance: model.tolerance,
        };
        Header {
            format_version: FORMAT_VERSION,
            id: Uuid::now_v7(),
            serial: serial.to_string(),
            model: self.model.id.clone(),
            lot: text(&self.lot),
            operator: text(&self.operator),
            release: text(&self.release),
            values: self.values.of_unit(unit),
            simulated: self.bench.file.simulated
                || equipment.iter().any(|each| each.identity.is_simulated()),
            started: now.timestamp(),
            utc_offset: now.offset().seconds(),
            program_version: env!("CARGO_PKG_VERSION").to_owned(),
            bench: self.bench.name(),
            site: index + 1,
            port: site.port.to_string(),
            unit: UnitFacts {
                family: family.name.to_string(),
                kind: family.kind,
                range: *range,
                tolerance: *tolerance,
                channels: plan.channels.clone(),
                channel_count: Some(plan.channel_count),
                ranges: plan
                    .ranges()
                    .filter(|range| range.is_tested())
                    .map(facts)
                    .collect(),
                selectable_family: family.select.is_some().then(|| family.id.to_string()),
                most_drift_ppm: plan
                    .temperatures()
                    .next()
                    .and(family.data_sheet.most_drift_ppm.as_deref().copied()),
                data_sheet: if file.data_sheet {
                    claims_of(plan)
                } else {
                    Vec::new()
                },
            },
            procedure: ProcedureFacts {
                name: file.name.to_string(),
                description: file.description.clone(),
                revision: text(&file.revision),
                decision: file.decision,
                // The sites take turns at the meter.
                plan: plan.describe(reading_time * self.units.len() as u32),
                text: self.procedure.document.text.clone(),
            },
            equipment: equipment.to_vec(),
            shunts: plan.channels.iter().filter_map(shunt).collect(),
            circumstances: self.circumstances.clone(),
            bench_text: self.bench.document.text.clone(),
            golden: self.golden.map(|_| Golden { baseline: None }),
        }
    }
}

/// Refuses an instrument that is overdue, and returns a warning if its date is near or missing.
pub(super) fn due_date_warning(
    what: Message,
    due: Option<Day>,
) -> Result<Option<Message>, BenchRefusal> {
    let Some(due) = due else {
        return Ok(Some(message!("warning-no-due-date", what = what)));
    };
    match Day::today().days_until(due) {
        ..0 => Err(BenchRefusal::Overdue {
            what: what.to_string(),
            due,
        }),
        0..=NEARLY_DUE_DAYS => Ok(Some(message!(
            "warning-due-soon",
            what = what,
            due = due.to_string()
        ))),
        _ => Ok(None),
    }
}
