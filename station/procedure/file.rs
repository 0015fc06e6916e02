//! A procedure file, with the mistakes that show without a model.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use include_dir::{Dir, include_dir};
use schemars::JsonSchema;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::placeholders::{Placeholder, Slots};
use super::steps::{Placement, Step};
use super::values::Pattern;
use crate::input::{At, Document, FileError, Label, RUN_NAMES, excerpt, limits, suggestion, tidy};
use crate::metrology::Rule;

static BUILT_IN: Dir = include_dir!("$CARGO_MANIFEST_DIR/procedures");

/// A procedure, as a file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ProcedureFile {
    pub name: Label,
    pub description: Option<String>,
    /// Your own mark of this version of the procedure. Each record keeps it.
    pub revision: Option<Label>,
    #[serde(default)]
    pub decision: Rule,
    /// A regular expression that the whole of a serial number must match.
    pub serial_pattern: Option<Pattern>,
    /// Opens the report with the unit's data sheet, and what the run has proved of each line.
    #[serde(default)]
    pub(crate) data_sheet: bool,
    #[serde(default, rename = "step")]
    pub steps: Vec<At<Step>>,
}

/// A procedure file that has been read and validated.
#[derive(Debug, Clone)]
pub struct Procedure {
    pub file: ProcedureFile,
    pub document: Document,
    /// The name of each step. No two are alike.
    pub step_names: Vec<String>,
    /// The placeholders that have no value yet. In `file`, examples stand in for them.
    pub(crate) placeholders: Vec<Placeholder>,
}

impl Procedure {
    /// Returns the procedures that come with the program.
    pub fn built_in() -> Result<Vec<Self>, FileError> {
        Document::embedded(&BUILT_IN)
            .into_iter()
            .map(Self::from_document)
            .collect()
    }

    /// Returns the procedure with which a golden unit is measured. It judges no point: the run is
    /// compared with its baseline instead.
    pub fn golden() -> Result<Self, FileError> {
        Self::parse(
            Document::new("golden.toml", include_str!("golden.toml")),
            None,
        )
    }

    /// Finds a built-in procedure by its name, or else reads a file.
    pub fn find(name: &Path) -> Result<Self, FileError> {
        let typed = tidy(&name.to_string_lossy())
            .to_lowercase()
            .replace(['_', ' '], "-");
        let built_in = Self::built_in()?;
        if let Some(procedure) = built_in
            .iter()
            .find(|procedure| procedure.file.name.as_str() == typed)
        {
            return Ok(procedure.clone());
        }
        if !name.exists() && name.extension().is_none() {
            let names: Vec<&str> = built_in
                .iter()
                .map(|procedure| procedure.file.name.as_str())
                .collect();
            let cause = "is neither a built-in procedure nor a file";
            return Err(FileError::about(
                &name.to_string_lossy(),
                cause,
                suggestion(&typed, &names),
            ));
        }
        Self::from_document(Document::read(name)?)
    }

    /// Reads and validates a procedure file's text.
    pub fn from_document(document: Document) -> Result<Self, FileError> {
        let procedure = Self::parse(document, None)?;
        procedure.validate().map(|()| procedure)
    }

    /// Returns whether any step has a temperature.
    pub(crate) fn uses_chamber(&self) -> bool {
        let mut steps = self.file.steps.iter();
        steps
            .any(|step| matches!(&step.value, Step::Verify(verify) if verify.temperature.is_some()))
    }

    /// Returns the names that the user has to give values for, each once, in the file's order.
    pub(crate) fn placeholder_names(&self) -> Vec<String> {
        let mut seen: HashSet<&str> = RUN_NAMES.into();
        let names = self.placeholders.iter().map(|each| &each.name);
        names.filter(|name| seen.insert(name)).cloned().collect()
    }

    /// Returns the procedure for one unit, with `values` in the place of its placeholders.
    ///
    /// It is validated again, so a value can do nothing that the file's own text could not.
    pub(crate) fn filled(&self, values: &BTreeMap<String, String>) -> Result<Self, FileError> {
        if self.placeholders.is_empty() {
            return Ok(self.clone());
        }
        self.require_values(values)?;
        let procedure = Self::parse(self.document.clone(), Some(values))?;
        procedure.validate().map(|()| procedure)
    }

    /// Refuses the procedure at its first placeholder that needs a value and has none.
    pub(super) fn require_values(
        &self,
        values: &BTreeMap<String, String>,
    ) -> Result<(), FileError> {
        let mut needed = self.placeholders.iter().filter(|each| each.needs_value);
        let Some(Placeholder { name, place, .. }) =
            needed.find(|each| !values.contains_key(&each.name))
        else {
            return Ok(());
        };
        let remedy = if RUN_NAMES.contains(&name.as_str()) {
            format!("give it with --{name}")
        } else {
            format!("give it with --set {name}=VALUE. For plain braces, write {{{{{name}}}}}")
        };
        let cause = format_args!("`{name}` has no value");
        Err(self.document.error(place, cause, remedy))
    }

    /// Returns the procedure for no unit in particular: it keeps its examples, and takes any serial
    /// number. It is for checking a plan, and must never be run.
    pub(crate) fn into_example(mut self) -> Self {
        self.placeholders.clear();
        self.file.serial_pattern = None;
        self
    }

    fn parse(
        document: Document,
        values: Option<&BTreeMap<String, String>>,
    ) -> Result<Self, FileError> {
        let mut tree = document.tree()?;
        if let Some(DeValue::Array(steps)) = tree.get_mut().get_mut("step").map(Spanned::get_mut) {
            if steps.len() > limits::STEPS {
                return Err(FileError::about(
                    &document.name,
                    format_args!("has more than {} steps", limits::STEPS),
                    "split it up",
                ));
            }
            steps
                .iter_mut()
                .try_for_each(|step| file_under_its_kind(step, &document))?;
        } else if let Some(step) = tree.get_ref().get("step") {
            return Err(document.error(
                &step.span(),
                "the steps are not a list",
                "start each with [[step]], in double brackets",
            ));
        }
        let slots = Slots::find(tree.get_ref());
        let (placeholders, slots) = match values {
            Some(values) => (Vec::new(), slots.with_values(values, &document)?),
            None => (slots.placeholders(), slots.with_examples()),
        };
        slots.write_into(tree.get_mut());
        let file: ProcedureFile = document.interpret(tree)?;
        Ok(Self {
            placeholders,
            step_names: step_names(&file, &document)?,
            file,
            document,
        })
    }

    fn validate(&self) -> Result<(), FileError> {
        let steps = &self.file.steps;
        for (index, step) in steps.iter().enumerate() {
            step.validate(&Placement {
                document: &self.document,
                place: &step.place,
                is_first: index == 0,
                is_last: index + 1 == steps.len(),
            })?;
        }
        if steps.iter().any(|step| step.judges()) {
            return Ok(());
        }
        Err(self.document.error(
            &(0..0),
            "it has no step that judges, so it could not fail a unit",
            "add a [[step]] with do = \"verify\" that does not say judge = false",
        ))
    }
}

/// Turns `{ do = "wait", … }` into `{ wait = { … } }`.
///
/// Serde's internally tagged enums would lose each value's place in the file.
fn file_under_its_kind(
    step: &mut Spanned<DeValue<'_>>,
    document: &Document,
) -> Result<(), FileError> {
    let place = step.span();
    let DeValue::Table(keys) = step.get_mut() else {
        return Err(document.error(
            &place,
            "this is not a step",
            "start each step with [[step]]",
        ));
    };
    let choices = || format!("add `do` with one of: {}", Step::WORDS.join(", "));
    let kind = keys
        .remove("do")
        .ok_or_else(|| document.error(&place, "this step does not say what to do", choices()))?;
    let typed = tidy(kind.get_ref().as_str().unwrap_or_default())
        .to_lowercase()
        .replace(['_', ' '], "-");
    if !Step::WORDS.contains(&typed.as_str()) {
        let cause = format!("\"{}\" is not a kind of step", excerpt(&typed));
        return Err(document.error(&kind.span(), cause, suggestion(&typed, Step::WORDS)));
    }
    let mut outer = DeTable::new();
    outer.insert(
        Spanned::new(kind.span(), typed.into()),
        Spanned::new(place, DeValue::Table(std::mem::take(keys))),
    );
    *keys = outer;
    Ok(())
}

fn step_names(file: &ProcedureFile, document: &Document) -> Result<Vec<String>, FileError> {
    let mut taken = HashSet::new();
    for name in file.steps.iter().filter_map(|step| step.common().name) {
        if !taken.insert(name.to_string()) {
            return Err(document.error(
                &name.place,
                "an earlier step has this name too",
                "give each step its own name: the results are filed under it",
            ));
        }
    }
    let name = |step: &At<Step>| {
        let word = step.default_name();
        let mut numbered = (1..).map(|number| {
            if number == 1 {
                word.to_owned()
            } else {
                format!("{word}-{number}")
            }
        });
        step.common()
            .name
            .map(|name| name.to_string())
            .or_else(|| numbered.find(|name| taken.insert(name.clone())))
            .unwrap_or_default()
    };
    Ok(file.steps.iter().map(name).collect())
}
