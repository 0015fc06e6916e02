//! The `check` command.

use std::path::PathBuf;

use clap::Args;

use super::exit::{Exit, Failure};
use super::options::ModelDetails;
use super::terminal;
use crate::bench::Bench;
use crate::input::{Document, FileError, counted, printable};
use crate::instruments::{
    ChamberModel, DeviceModel, MeterModel, SourceModel, SupplyModel, SwitchModel,
};
use crate::job::{Job, demo};
use crate::modules::Family;
use crate::modules::study::SavedStudy;
use crate::procedure::Procedure;
use crate::simulator::{ChamberKind, InMemory, Setup};

/// Check a procedure, bench, family or instrument file, without connecting to anything
#[derive(Args)]
#[command(after_help = "Example:\n  zerospan check spot-check.toml --model iso-da-o1")]
pub struct Check {
    /// The file, or a built-in procedure's name
    file: PathBuf,
    /// Also check a procedure's points and steps against this model
    #[arg(long)]
    model: Option<String>,
    #[command(flatten)]
    details: ModelDetails,
}

impl Check {
    /// Recognises the kind of file by its keys, and checks it.
    pub fn run(self) -> Result<Exit, Failure> {
        let document = Document::read(&self.file)
            .or_else(|_| Procedure::find(&self.file).map(|built_in| built_in.document))?;
        let keys: Vec<String> = document
            .tree()?
            .get_ref()
            .keys()
            .map(|key| key.get_ref().to_string())
            .collect();
        let has = |wanted: &[&str]| {
            !keys.iter().any(|key| key == "step")
                && keys.iter().any(|key| wanted.contains(&key.as_str()))
        };
        let found = if SavedStudy::is_one(&document) {
            let study = SavedStudy::from_document(&document)?;
            format!(
                "the study of {} has {}",
                study.model,
                counted(study.findings.len(), "finding")
            )
        } else if has(&["site", "meter"]) {
            let bench = Bench::from_document(document)?;
            format!(
                "the bench \"{}\" has {}",
                bench.name(),
                counted(bench.file.sites.len(), "site")
            )
        } else if has(&["ranges", "kind"]) {
            let family = Family::from_document(&document)?;
            format!(
                "the family \"{}\" has {}",
                family.name,
                counted(family.codes().count(), "range")
            )
        } else if has(&["outputs", "readback"]) {
            format!("the supply \"{}\"", SupplyModel::parse(&document)?.name)
        } else if has(&["reaches"]) {
            format!("the source \"{}\"", SourceModel::parse(&document)?.name)
        } else if has(&["speed", "reads_to", "volts"]) {
            let meter = MeterModel::from_document(&document)?;
            if !meter.has_figures() {
                let remedy = "add `accuracy = [percent of reading, percent of range]` from \
                    its data sheet to each range";
                return Err(FileError::about(
                    &document.name,
                    "no voltage range has an accuracy",
                    remedy,
                )
                .into());
            }
            format!("the meter \"{}\"", meter.name)
        } else if has(&["registers"]) || has(&["commands"]) && has_command(&document, "fields")? {
            format!("the chamber \"{}\"", ChamberModel::parse(&document)?.name)
        } else if has(&["commands"]) {
            format!("the switch \"{}\"", SwitchModel::parse(&document)?.name)
        } else {
            self.procedure(Procedure::from_document(document)?)?
        };
        terminal::print(&printable(&format!("ok: {found}")))
    }

    /// Checks a procedure, and describes it.
    ///
    /// With `--model`, it is planned for a simulated bench that has every instrument. So a refusal
    /// can only come from the model.
    fn procedure(&self, procedure: Procedure) -> Result<String, Failure> {
        let names = procedure.placeholder_names();
        let takes = if names.is_empty() {
            String::new()
        } else {
            format!(", takes a value for {}", names.join(", "))
        };
        let found = format!(
            "the procedure \"{}\" has {}{takes}",
            procedure.file.name,
            counted(procedure.file.steps.len(), "step")
        );
        let Some(typed) = &self.model else {
            return Ok(found);
        };
        let model = self.details.model(typed, &[])?;
        let setup = Setup {
            chamber: Some(ChamberKind::WatlowF4t),
            has_load: true,
            has_second_ports: true,
            ..Setup::new(model.clone(), demo::meter(demo::METER)?, 0)
        };
        let bench = demo::bench_of(&InMemory::new(setup).bench_file)?;
        let job = Job::new(procedure.into_example(), model, bench, ["any".parse()?]);
        job.plans(true)?;
        Ok(format!("{found}, and it fits {}", job.model.id))
    }
}

/// Returns whether the file's `[commands]` has this key.
fn has_command(document: &Document, key: &str) -> Result<bool, FileError> {
    let tree = document.tree()?;
    let commands = tree.get_ref().get("commands");
    Ok(commands.is_some_and(|table| table.get_ref().get(key).is_some()))
}
