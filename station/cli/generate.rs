//! The commands that print generated files: `schema`, `completions` and `man`.

use clap::{Args, Command, ValueEnum};
use clap_complete::Shell;
use schemars::generate::SchemaSettings;
use schemars::schema_for;

use super::exit::{Exit, Failure};
use super::terminal;
use crate::bench::BenchFile;
use crate::instruments::{ChamberModel, MeterModel, SourceModel, SupplyModel, SwitchModel};
use crate::modules::Family;
use crate::procedure::ProcedureFile;
use crate::record::Record;

/// Print the JSON Schema of a kind of file, for editors and programs
#[derive(Args)]
#[command(after_help = "Example:\n  zerospan schema procedure > procedure.schema.json")]
pub struct Schema {
    /// The kind of file
    #[arg(ignore_case = true)]
    of: FileKind,
}

#[derive(Clone, Copy, ValueEnum)]
enum FileKind {
    Procedure,
    Bench,
    Family,
    Meter,
    Switch,
    Source,
    Supply,
    Chamber,
    Record,
}

impl Schema {
    /// Prints the schema.
    pub fn run(self) -> Result<Exit, Failure> {
        terminal::print_json(&match self.of {
            FileKind::Procedure => schema_for!(ProcedureFile),
            FileKind::Bench => schema_for!(BenchFile),
            FileKind::Family => schema_for!(Family),
            FileKind::Meter => schema_for!(MeterModel),
            FileKind::Switch => schema_for!(SwitchModel),
            FileKind::Source => schema_for!(SourceModel),
            FileKind::Supply => schema_for!(SupplyModel),
            FileKind::Chamber => schema_for!(ChamberModel),
            FileKind::Record => SchemaSettings::default()
                .for_serialize()
                .into_generator()
                .into_root_schema_for::<Record>(),
        })
    }
}

/// Print completions for a shell
#[derive(Args)]
#[command(after_help = "Example:\n  \
    zerospan completions bash > ~/.local/share/bash-completion/completions/zerospan")]
pub struct Completions {
    /// The shell that will load the completions
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Completions {
    /// Prints the completion script for `program`.
    pub fn run(self, mut program: Command) -> Result<Exit, Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "zerospan", &mut script);
        terminal::write(&script)
    }
}

/// Print the manual page
#[derive(Args)]
#[command(after_help = "Example:\n  zerospan man > zerospan.1")]
pub struct Man {}

impl Man {
    /// Prints one page for `program`, with the help of each command as a section.
    pub fn run(self, program: Command) -> Result<Exit, Failure> {
        let mut command = program.term_width(72).disable_help_subcommand(true);
        let mut page = Vec::new();
        command.build();
        let manual = clap_mangen::Man::new(command.clone());
        let sections = [
            clap_mangen::Man::render_title,
            clap_mangen::Man::render_name_section,
            clap_mangen::Man::render_synopsis_section,
            clap_mangen::Man::render_extra_section,
        ];
        sections
            .iter()
            .try_for_each(|section| section(&manual, &mut page))
            .map_err(Failure::internal)?;
        let mut roff = clap_mangen::roff::Roff::new();
        for subcommand in command
            .get_subcommands()
            .flat_map(|each| std::iter::once(each).chain(each.get_subcommands()))
        {
            let title = subcommand.get_bin_name().unwrap_or_default().to_uppercase();
            roff.control("SH", [title.as_str()]).control("nf", []);
            for line in subcommand.clone().render_help().to_string().lines() {
                roff.text([clap_mangen::roff::roman(line)]);
            }
            roff.control("fi", []);
        }
        terminal::write(&[page, roff.to_roff().into_bytes()].concat())
    }
}
