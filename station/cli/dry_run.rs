//! `run --dry-run`: prints the plan, its duration, its TUR and its prompts without touching a unit.

use std::rc::Rc;

use serde_json::json;

use super::exit::{Exit, Failure};

use super::terminal;
use crate::bench::{Bench, BenchLock};
use crate::instruments::{MeterModel, Session};
use crate::job::Job;
use crate::links::{Links, Trace};
use crate::messages::Message;
use crate::metrology::TARGET_TUR;
use crate::procedure::{ExpectedPrompt, Plan, expected_prompts};
use crate::record::{Problem, Role, StepFacts};
use crate::report::Table;

/// Prints the job's plan for each site.
pub async fn dry_run(job: &Job, as_json: bool) -> Result<Exit, Failure> {
    // The plan is the one that an operator would get, whoever asks for it.
    let plans = job.plans(true)?;
    let meterings = job.meterings(&plans, &Rc::new(meter_model(&job.bench).await?))?;
    let mut text = String::new();
    let mut sites = Vec::new();
    let site_plans = plans.iter().zip(&meterings).zip(&job.units);
    for ((plan, (metering, worst_case)), (site, _)) in site_plans {
        let steps =
            plan.describe(metering.likely_reading_time(plan.channels[0]) * job.units.len() as u32);
        let seconds: f64 = steps.iter().map(|step| step.seconds).sum();
        let low_tur = worst_case
            .filter(|worst| worst.tur() < TARGET_TUR)
            .map(|worst| {
                let remedy = metering.remedy(worst.demand.channel);
                format!("The TUR is under {TARGET_TUR}: {remedy}.")
            });
        let warnings: Vec<&String> = plan.warnings.iter().chain(&low_tur).collect();

        text += &terminal::table(&step_table(job, plan, *site, &steps));
        let time = Message::time(seconds.round());
        text += &format!("About {time} for channels {:?}.\n", plan.channels);
        if let Some(worst) = *worst_case {
            text += &format!("{}.\n", metering.describe(worst));
        }
        let prompts = expected_prompts(plan, &job.bench, &job.bench.file.sites[*site]);
        if !prompts.is_empty() {
            text += &terminal::table(&prompt_table(&prompts));
            text +=
                "With no operator, the steps that need one are skipped, or the run is refused.\n";
        }
        for warning in &warnings {
            text += &format!("note: {warning}\n");
        }
        text += "\n";
        sites.push(json!({
            "site": site + 1,
            "channels": plan.channels,
            "steps": steps,
            "seconds": seconds,
            "tur": worst_case.map(|worst| worst.tur()),
            "warnings": warnings,
            "prompts": prompts,
        }));
    }
    if as_json {
        terminal::print_json(&sites)
    } else {
        terminal::print(&text)
    }
}

fn prompt_table(prompts: &[ExpectedPrompt]) -> Table {
    let mut table = Table::new(
        "What the operator is asked",
        &["Step", "Prompt", "How often"],
    );
    for prompt in prompts {
        let how_often = if prompt.repeats { "as needed" } else { "once" };
        table.add([
            prompt.step.clone(),
            prompt.text.clone(),
            how_often.to_owned(),
        ]);
    }
    table
}

fn step_table(job: &Job, plan: &Plan, site: usize, steps: &[StepFacts]) -> Table {
    let tested = plan.ranges().filter(|range| range.is_tested());
    let ranges: Vec<String> = tested.map(|each| each.model.range.to_string()).collect();
    let title = format!(
        "{} on {} ({}), site {}",
        job.procedure.file.name,
        job.model.id,
        ranges.join(", "),
        site + 1
    );
    let mut table = Table::new(&title, &["Step", "Seconds", "What it does"]);
    for step in steps {
        table.add([
            step.name.clone(),
            format!("{:.1}", step.seconds),
            step.summary.clone(),
        ]);
    }
    table
}

/// Returns the meter that the bench file states, or else asks the meter to identify itself.
async fn meter_model(bench: &Bench) -> Result<MeterModel, Failure> {
    if let Some(stated) = &bench.stated_meter {
        return Ok(stated.clone());
    }
    let _lock = BenchLock::take([bench.file.meter.resource.identity()], "a dry run")?;
    let links = Links::system(Trace::default());
    let opened = Session::open(Role::Meter.word(), &bench.file.meter.connection(), &links).await;
    let remedy = "connect the meter, or state its `model` under [meter] in the bench file";
    let mut session = opened.map_err(|error| {
        Failure::error(Problem::new(error.to_string(), remedy)).caused_by(error)
    })?;
    session.close(&[]).await;
    Ok(bench.meter_model(session.identity())?)
}
