//! Planning a procedure. All that can be refused without touching the bench is refused here.

use super::climate::check_order;
use super::file::Procedure;
use super::plan::{Plan, PlannedStep};
use super::ranges::{choose_ranges, ranges_only_for_trims};
use super::resources::{PlanError, Resources};
use super::steps::{Action, Step, StepPlan};
use super::wiring::{channel_count, check_wiring, choose_channels};
use crate::bench::Bench;
use crate::input::{At, FileError, limits};
use crate::messages::{Message, message};
use crate::metrology::is_wider;
use crate::metrology::rounding::plain;
use crate::modules::{Address, Channel, LineSettings, Model, Protocol};

/// A procedure that is to be planned for one unit at one site.
pub struct PlanRequest<'a> {
    pub procedure: &'a Procedure,
    pub model: &'a Model,
    pub bench: &'a Bench,
    /// Counted from 0.
    pub site: usize,
    /// Every site that has a unit in this job.
    pub sites_in_use: &'a [usize],
    /// `None` is all channels.
    pub channels: Option<Vec<Channel>>,
    /// The line settings at which the unit is expected.
    pub reach: LineSettings,
    /// Whether an operator can be asked.
    pub attended: bool,
}

impl PlanRequest<'_> {
    /// Makes the plan, or says why the procedure cannot be run here.
    pub fn plan(&self) -> Result<Plan, FileError> {
        // An example must never be stored in a unit.
        self.procedure.require_values(&Default::default())?;
        let tested = choose_ranges(self.model, self.bench, self.site)?;
        let mut plan = self.plan_range(&tested[0], &tested)?;
        for model in &tested[1..] {
            plan.other_ranges.push(self.plan_range(model, &tested)?);
        }
        if plan
            .steps
            .iter()
            .any(|step| matches!(step.action, Action::Calibrate(_)))
        {
            for model in ranges_only_for_trims(&tested) {
                plan.other_ranges.push(Plan {
                    model,
                    steps: Vec::new(),
                    other_ranges: Vec::new(),
                    ..plan.clone()
                });
            }
        }
        let rows = plan
            .ranges()
            .flat_map(|plan| &plan.steps)
            .map(|step| step.action.rows(plan.channels.len()));
        if rows.sum::<usize>() > limits::MEASUREMENTS {
            let cause = format!(
                "on all ranges, this makes more than {} measurements",
                limits::MEASUREMENTS
            );
            return Err(FileError::about(
                &self.procedure.document.name,
                cause,
                "run one range at a time",
            ));
        }
        warn_of_wide_tolerances(&mut plan);
        Ok(plan)
    }

    /// Plans the procedure for one of the `tested` ranges.
    fn plan_range(&self, model: &Model, tested: &[Model]) -> Result<Plan, FileError> {
        let channels = choose_channels(
            model,
            &self.bench.file.sites[self.site],
            self.channels.as_deref(),
        )?;
        let resources = Resources {
            document: &self.procedure.document,
            model,
            tested,
            bench: self.bench,
            site_index: self.site,
            sites_in_use: self.sites_in_use,
            channels: &channels,
            line: self.reach,
            attended: self.attended,
        };
        let steps = self.plan_steps(&resources)?;
        let warnings = check_wiring(&resources)?;
        self.require_a_judging_step(&steps)?;
        let has_default_state = resources.default_state().is_ok();
        if self.reach.protocol == Protocol::Modbus
            && model.family.has_characters()
            && !has_default_state
        {
            return Err(FileError::about(
                "--modbus",
                "the unit has to be put in its default state to use the character protocol",
                "give it a line of its own, and either an operator or a supply and a \
                    `config_relay`",
            ));
        }
        let taken = resources.taken_addresses();
        // Each site counts on from its own place, so that two on one line never pick the same.
        let mut free = (0x40..=0xF7)
            .filter(|address| !taken.contains(address) && *address != self.reach.address.0);
        let mut plan = Plan {
            model: model.clone(),
            rule: self.procedure.file.decision,
            channels: channels.clone(),
            channel_count: channel_count(self.model, resources.site()),
            reach: self.reach,
            spare_address: Address(free.nth(self.site).unwrap_or(0xF7)),
            has_default_state,
            can_cycle_power: resources.power_cycle().is_ok(),
            sets_baud_rate: resources.own_baud_rate().is_ok(),
            steps,
            warnings: Vec::new(),
            coded_warnings: Vec::new(),
            notes: Vec::new(),
            provisioned_at: None,
            other_ranges: Vec::new(),
        };
        warnings.into_iter().for_each(|warning| plan.warn(warning));
        Ok(plan)
    }

    fn plan_steps(&self, resources: &Resources) -> Result<Vec<PlannedStep>, FileError> {
        let mut steps = Vec::new();
        let mut rows = 0;
        for (step, name) in self
            .procedure
            .file
            .steps
            .iter()
            .zip(&self.procedure.step_names)
        {
            let Some(StepPlan { action, details }) = plan_step(step, name, &steps, resources)?
            else {
                continue;
            };
            rows += action.rows(resources.channels.len());
            if rows > limits::MEASUREMENTS {
                let cause = format!("this makes more than {} measurements", limits::MEASUREMENTS);
                return Err(resources.document.error(&step.place, cause, "split it up"));
            }
            steps.push(PlannedStep {
                name: name.clone(),
                kind: step.word(),
                stops_on_failure: step.common().stops_on_failure(),
                action,
                details,
            });
        }
        Ok(steps)
    }

    fn require_a_judging_step(&self, planned: &[PlannedStep]) -> Result<(), FileError> {
        let steps = self.procedure.file.steps.iter();
        let named = steps.zip(&self.procedure.step_names);
        let mut judging = named.filter(|(step, _)| step.judges()).peekable();
        let is_done = |name: &String| {
            let mut done = planned
                .iter()
                .filter(|step| !matches!(step.action, Action::Skip { .. }));
            done.any(|step| step.name == *name)
        };
        // Only the golden procedure has no such step.
        if judging.peek().is_none() || judging.any(|(_, name)| is_done(name)) {
            return Ok(());
        }
        Err(FileError::about(
            &self.procedure.document.name,
            "every step that judges would be skipped here, so the run could prove nothing",
            "run it in a terminal, on a bench and a model that it is meant for",
        ))
    }
}

/// Plans the step that follows the `earlier` ones. Returns `None` if it is to be left out.
fn plan_step(
    step: &At<Step>,
    name: &str,
    earlier: &[PlannedStep],
    resources: &Resources,
) -> Result<Option<StepPlan<Action>>, FileError> {
    let planned = step
        .plan(resources)
        .and_then(|plan| check_order(&plan.action, &step.place, earlier, resources).map(|()| plan));
    let keys = step.common();
    match planned {
        Ok(plan) => Ok(Some(plan)),
        Err(PlanError::Mistake(error)) => Err(error),
        Err(PlanError::Skipped(reason)) => Ok(Some(skipped(reason))),
        Err(PlanError::Unsupported(_)) if keys.if_equipped => Ok(None),
        Err(PlanError::Unsupported(reason)) if keys.optional => Ok(Some(skipped(reason))),
        Err(PlanError::Unsupported(reason)) => Err(resources.document.error(
            &step.place,
            format_args!("the step `{name}` cannot be done: {reason}"),
            format!(
                "{}, or let the step be skipped with optional = true",
                reason.remedy().unwrap_or_default()
            ),
        )),
    }
}

fn skipped(reason: Message) -> StepPlan<Action> {
    let summary = message!("step-skipped", reason = &reason);
    StepPlan::new(
        Action::Skip {
            reason: reason.to_string(),
            coded: Some(reason),
        },
        summary,
        0.0,
    )
}

fn warn_of_wide_tolerances(plan: &mut Plan) {
    let mut warnings = Vec::new();
    for Plan { model, steps, .. } in plan.ranges() {
        let show = |tolerance: f64| format!("{} {}", plain(tolerance), model.range.unit);
        for step in steps {
            if let Action::Verify(verify) = &step.action
                && verify.judge
                && is_wider(verify.tolerance, verify.data_sheet_tolerance(model))
            {
                warnings.push(message!(
                    "warning-wide-tolerance",
                    step = &step.name,
                    tolerance = show(verify.tolerance),
                    data_sheet = show(verify.data_sheet_tolerance(model))
                ));
            }
        }
    }
    warnings.into_iter().for_each(|warning| plan.warn(warning));
}
