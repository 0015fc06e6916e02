//! The `list` command.

use clap::Args;
use include_dir::{Dir, include_dir};
use serde_json::{Value, json};

use super::exit::{Exit, Failure};
use super::options::ModelDetails;
use super::terminal;
use crate::bench::Models;
use crate::input::{BadValue, Document, suggestion, tidy};
use crate::instruments::{MeterModel, Nameplate};
use crate::modules::{Catalogue, Family, ModbusSupport, TrimMethod};
use crate::procedure::Procedure;
use crate::record::Role;
use crate::report::Table;

/// The roles besides the meter, each with the folder of its files and its heading.
const OTHER_ROLES: [(Role, &str, &str); 4] = [
    (Role::Switch, "switches", "Switches"),
    (Role::Source, "sources", "Sources"),
    (Role::Supply, "supplies", "Supplies"),
    (Role::Chamber, "chambers", "Chambers"),
];

static FIXTURES: Dir = include_dir!("$CARGO_MANIFEST_DIR/fixtures");

/// List the built-in procedures, models, instruments and example benches, or print one of their
/// files
#[derive(Args)]
#[command(after_help = "Example:\n  zerospan list end-of-line > my-procedure.toml")]
pub struct List {
    /// The procedure, family, instrument or example bench whose file to print, like dp832 or
    /// switches/34970a
    name: Option<String>,
    /// Print the lists as JSON
    #[arg(long, conflicts_with = "name")]
    json: bool,
    #[command(flatten)]
    details: ModelDetails,
}

fn stem(document: &Document) -> &str {
    document
        .name
        .rsplit(['/', '\\'])
        .next()
        .unwrap_or_default()
        .trim_end_matches(".toml")
}

impl List {
    /// Prints the lists, or the named file.
    pub fn run(self) -> Result<Exit, Failure> {
        let procedures = Procedure::built_in()?;
        let meters = MeterModel::built_in()?;
        let catalogue = self.details.catalogue(&[])?;
        if let Some(name) = &self.name {
            return print_file(name, procedures);
        }
        let instruments = Models::built_in()?;
        if self.json {
            let mut lists = as_json(&procedures, &catalogue, &meters);
            for (role, folder, _) in OTHER_ROLES {
                lists[folder] = instruments
                    .nameplates(role)
                    .into_iter()
                    .map(nameplate_as_json)
                    .collect();
            }
            return terminal::print_json(&lists);
        }
        let mut tables = vec![
            procedure_table(&procedures),
            family_table(&catalogue),
            model_table(&catalogue),
            meter_table(&meters),
        ];
        tables
            .extend(OTHER_ROLES.map(|(role, _, heading)| {
                instrument_table(heading, &instruments.nameplates(role))
            }));
        tables.push(bench_table());
        terminal::print(&tables.iter().map(terminal::table).collect::<String>())
    }
}

fn print_file(name: &str, procedures: Vec<Procedure>) -> Result<Exit, Failure> {
    let files: Vec<Document> = procedures
        .into_iter()
        .map(|procedure| procedure.document)
        .chain(FIXTURES.dirs().flat_map(Document::embedded))
        .collect();
    // A switch with its own meter has two files. The folder's name tells them apart.
    let typed = tidy(name);
    let is_named = |file: &&Document| {
        let path = file.name.trim_end_matches(".toml").replace('\\', "/");
        stem(file).eq_ignore_ascii_case(&typed) || path.eq_ignore_ascii_case(&typed)
    };
    let file = files.iter().filter(is_named).min_by_key(|file| &file.name);
    let file = file.ok_or_else(|| {
        let names: Vec<&str> = files.iter().map(stem).collect();
        BadValue::new(name, "is not a built-in file", suggestion(name, &names))
    })?;
    terminal::print(&file.text)
}

fn as_json(procedures: &[Procedure], catalogue: &Catalogue, meters: &[MeterModel]) -> Value {
    let procedures = procedures.iter().map(|procedure| {
        json!({"name": procedure.file.name.as_str(), "description": procedure.file.description})
    });
    let models = catalogue.models().into_iter().map(|model| {
        json!({
            "id": model.id,
            "kind": model.family.kind,
            "range": model.range,
            "tolerance": model.tolerance,
        })
    });
    let families = catalogue.families.iter();
    let families = families.map(|family| family_as_json(family));
    let meters = meters.iter().map(|meter| {
        json!({
            "id": meter.id.as_str(),
            "name": meter.name.as_str(),
            "unconfirmed": meter.unconfirmed,
            "has_figures": meter.has_figures(),
        })
    });
    json!({
        "procedures": procedures.collect::<Value>(),
        "models": models.collect::<Value>(),
        "families": families.collect::<Value>(),
        "meters": meters.collect::<Value>(),
    })
}

fn family_as_json(family: &Family) -> Value {
    json!({
        "id": family.id.as_str(),
        "name": family.name.as_str(),
        "kind": family.kind,
        "channels": *family.channels,
        "modbus": family.modbus,
        "trim": *family.trimming().method,
        "selects_range": family.select.is_some(),
    })
}

fn nameplate_as_json(plate: Nameplate) -> Value {
    json!({
        "id": plate.id.as_str(),
        "name": plate.name.as_str(),
        "unconfirmed": plate.unconfirmed,
    })
}

fn procedure_table(procedures: &[Procedure]) -> Table {
    let mut table = Table::new("Procedures", &[]);
    for procedure in procedures {
        let description = procedure.file.description.as_deref().unwrap_or_default();
        table.add_pair(procedure.file.name.as_str(), description);
    }
    table
}

fn family_table(catalogue: &Catalogue) -> Table {
    let mut table = Table::new(
        "Families",
        &["Id", "Channels", "Protocol", "Trims", "Range"],
    );
    for family in &catalogue.families {
        let counts: Vec<String> = family.channels.iter().map(u8::to_string).collect();
        let plural = if family.most_channels() == 1 { "" } else { "s" };
        let protocol = match family.modbus {
            ModbusSupport::None => "characters",
            ModbusSupport::Switched => "characters or Modbus",
            ModbusSupport::Automatic => "characters and Modbus",
            ModbusSupport::Only => "Modbus",
        };
        let trims = match *family.trimming().method {
            TrimMethod::Point => "at a point",
            TrimMethod::Nudges => "by nudges",
            TrimMethod::None => "none",
        };
        let range = if family.select.is_some() {
            "selected by software"
        } else {
            "fixed"
        };
        table.add([
            family.id.to_string(),
            format!("{} {}{plural}", counts.join(" or "), family.kind),
            protocol.to_owned(),
            trims.to_owned(),
            range.to_owned(),
        ]);
    }
    table
}

fn model_table(catalogue: &Catalogue) -> Table {
    let mut table = Table::new("Models", &[]);
    let models = catalogue.models();
    for family in &catalogue.families {
        let mut add = |id: String, range: String| {
            table.add([id, family.name.to_string(), family.kind.to_string(), range]);
        };
        if family.select.is_some() {
            add(
                family.id.to_string(),
                "every range that the site is wired for".to_owned(),
            );
        }
        for model in &models {
            if model.family.id.value == family.id.value {
                add(model.id.clone(), model.range.to_string());
            }
        }
        for code in &family.made_to_order {
            add(
                format!("{}-{code}", *family.id),
                "made to order; give --range".to_owned(),
            );
        }
    }
    table
}

fn meter_table(meters: &[MeterModel]) -> Table {
    let mut table = Table::new("Meters", &[]);
    for meter in meters {
        let note = match &meter.unconfirmed {
            _ if !meter.has_figures() => "It needs accuracy figures from you.".to_owned(),
            Some(figures) => format!("Unconfirmed: {figures}"),
            None => String::new(),
        };
        table.add([meter.id.to_string(), meter.name.to_string(), note]);
    }
    table
}

fn instrument_table(heading: &str, plates: &[Nameplate]) -> Table {
    let mut table = Table::new(heading, &[]);
    for plate in plates {
        let note = plate
            .unconfirmed
            .map(|facts| format!("Unconfirmed: {facts}"));
        table.add([
            plate.id.to_string(),
            plate.name.to_string(),
            note.unwrap_or_default(),
        ]);
    }
    table
}

/// Lists the example benches. The comment on the first line of each file describes it.
fn bench_table() -> Table {
    let mut table = Table::new("Example benches", &[]);
    let folder = FIXTURES.get_dir("benches");
    for bench in folder.into_iter().flat_map(Document::embedded) {
        let first_line = bench.text.lines().next().unwrap_or_default();
        table.add_pair(stem(&bench), first_line.trim_start_matches("# "));
    }
    table
}
