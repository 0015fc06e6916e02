//! The command line: a file for each command, or for a few that belong together.

mod audit;
mod check;
mod demo;
mod doctor;
mod exit;
mod generate;
mod init;
mod list;
mod options;
mod progress;
mod run;
mod runs;
mod scan;
mod send;
mod serve;
mod sync;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::exit::{Exit, Failure};

/// A test and calibration station for analog I/O modules.
#[derive(Parser)]
#[command(
    name = "zerospan",
    version,
    after_help = "Example:\n  zerospan demo\n\n\
    Exit status: 0 pass, 1 fail, 2 refused, 3 error, 4 inconclusive, 130 aborted."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Run(Box<run::Run>),
    Check(check::Check),
    List(list::List),
    Serve(serve::Serve),
    Init(init::Init),
    Doctor(doctor::Doctor),
    Scan(scan::Scan),
    Send(send::Send),
    Simulate(demo::Simulate),
    Runs(runs::Runs),
    Show(runs::Show),
    Report(runs::Report),
    Backup(runs::Backup),
    Sync(sync::Sync),
    Audit(audit::Audit),
    Lot(audit::Lot),
    Gauge(audit::Gauge),
    Schema(generate::Schema),
    Completions(generate::Completions),
    Man(generate::Man),
}

pub fn main() -> ExitCode {
    let done = match Cli::try_parse() {
        Ok(cli) => dispatch(cli.command),
        Err(error) => Ok(terminal::usage(&error)),
    };
    ExitCode::from(done.unwrap_or_else(|failure| failure.tell()) as u8)
}

fn dispatch(command: Command) -> Result<Exit, Failure> {
    match command {
        Command::Demo(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::List(command) => command.run(),
        Command::Serve(command) => block_on(command.run()),
        Command::Init(command) => block_on(command.run()),
        Command::Doctor(command) => block_on(command.run()),
        Command::Scan(command) => block_on(command.run()),
        Command::Send(command) => block_on(command.run()),
        Command::Simulate(command) => block_on(command.run()),
        Command::Runs(command) => command.run(),
        Command::Show(command) => command.run(),
        Command::Report(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Sync(command) => block_on(command.run()),
        Command::Audit(command) => command.run(),
        Command::Lot(command) => command.run(),
        Command::Gauge(command) => command.run(),
        Command::Schema(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
    }
}

fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    crate::job::on_this_thread(work).map_err(Failure::error)?
}
