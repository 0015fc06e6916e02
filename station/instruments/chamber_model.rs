//! The contents of a chamber's data file: its Modbus registers, or its text commands.

use include_dir::{Dir, include_dir};
use schemars::JsonSchema;
use serde::Deserialize;

use super::device_file::{DeviceModel, Nameplate, Template, check_templates};
use crate::input::{At, Document, FileError, Label};

/// A model of temperature chamber, or of its controller, as its data file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChamberModel {
    /// A short name, such as `watlow-f4t`.
    pub id: Label,
    /// The maker and model, as reports show them.
    pub name: Label,
    /// What in this file has not been checked against the maker's own documents.
    pub unconfirmed: Option<String>,
    /// For a controller that speaks Modbus.
    pub registers: Option<ChamberRegisters>,
    /// For a controller that takes text commands.
    pub commands: Option<ChamberCommands>,
}

crate::keywords! {
    /// How a controller holds a temperature.
    RegisterValues, "a kind of value" {
        /// A 32-bit float in two registers, the low word first unless `identity` shows otherwise.
        Float = "float",
        /// A signed 16-bit number with an implied decimal point.
        Integer = "integer",
    }
}

/// The holding registers of a controller, counted from 0.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChamberRegisters {
    pub values: RegisterValues,
    /// For integers, the register that has their number of decimals. Without it, they have one.
    pub decimals: Option<u16>,
    /// A number that only this controller has. It takes two registers if the values do.
    pub identity: Option<RegisterValue>,
    /// The first of the two registers of its serial number.
    pub serial: Option<u16>,
    pub temperature: u16,
    pub set_point: u16,
    /// The registers of the least and the greatest set point.
    pub limits: Option<[u16; 2]>,
    /// Without it, temperatures are in °C.
    pub units: Option<UnitsRegister>,
    /// The states in which the station must leave it alone.
    #[serde(default)]
    pub unless: Vec<Obstacle>,
}

/// A register with the value that it must have.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RegisterValue {
    pub register: u16,
    pub value: u16,
}

/// The register that says which unit the temperatures have, with its two values.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UnitsRegister {
    pub register: u16,
    pub celsius: u16,
    pub fahrenheit: u16,
}

/// A state in which a controller would not follow a set point, or must not be disturbed.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Obstacle {
    pub register: u16,
    /// The values that show the state.
    pub is: Vec<u16>,
    /// The state in words, such as "it is running a profile".
    pub means: Label,
}

/// The commands of a controller that takes lines of text and answers each.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChamberCommands {
    /// A query whose reply has numbers in °C, with commas between them.
    pub read: Template,
    /// What those numbers are, in their order.
    pub fields: At<Vec<ChamberField>>,
    /// Sets the set point to `{celsius}`.
    pub set: Template,
    /// How a reply starts if its command was not carried out.
    pub refusal: Label,
    /// Goes before each command if the bench file gives an `{address}`.
    pub prefix: Option<Template>,
    /// For a controller that has to be started.
    pub mode: Option<ModeCommands>,
}

crate::keywords! {
    /// One number of a controller's reply.
    ChamberField, "a field" {
        Temperature = "temperature",
        SetPoint = "set-point",
        Greatest = "greatest",
        Least = "least",
        Other = "other",
    }
}

/// The commands that start and stop a controller.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ModeCommands {
    pub read: Template,
    /// Selects `{mode}`.
    pub set: Template,
    /// The mode in which it follows its set point.
    pub running: Label,
    /// The modes from which it may be started. In any other it is left alone.
    pub idle: Vec<Label>,
}

impl DeviceModel for ChamberModel {
    const BUILT_IN: &'static Dir<'static> = &include_dir!("$CARGO_MANIFEST_DIR/fixtures/chambers");

    fn parse(document: &Document) -> Result<Self, FileError> {
        let model: Self = document.parse()?;
        if model.registers.is_some() == model.commands.is_some() {
            let cause = "it has both [registers] and [commands], or neither";
            let remedy = "give [registers] for Modbus, or [commands] for text";
            return Err(FileError::about(&document.name, cause, remedy));
        }
        let Some(commands) = &model.commands else {
            return Ok(model);
        };
        let needed = [ChamberField::Temperature, ChamberField::SetPoint];
        if !needed.iter().all(|field| commands.fields.contains(field)) {
            let cause = "the reply must have the temperature and the set point";
            let remedy = "list its fields, like [\"temperature\", \"set-point\"]";
            return Err(document.error(&commands.fields.place, cause, remedy));
        }
        check_templates(document, [&commands.read], &[], &[])?;
        check_templates(document, [&commands.set], &["celsius"], &["celsius"])?;
        check_templates(document, &commands.prefix, &["address"], &[])?;
        if let Some(mode) = &commands.mode {
            check_templates(document, [&mode.read], &[], &[])?;
            check_templates(document, [&mode.set], &["mode"], &["mode"])?;
        }
        Ok(model)
    }

    /// A chamber answers no `*IDN?`, so its bench file has to name it.
    fn nameplate(&self) -> Nameplate<'_> {
        Nameplate {
            id: &self.id,
            name: &self.name,
            identity: &self.id,
            unconfirmed: self.unconfirmed.as_deref(),
        }
    }
}
