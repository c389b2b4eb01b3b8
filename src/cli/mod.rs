//! The command line: a file for each command, which parses, calls and prints.

mod bench;
mod cancel;
mod clean;
mod completions;
mod console;
mod convert;
mod coordinator;
mod degrade;
mod demo;
mod detect;
mod drain;
mod help;
mod inspect;
mod learn;
mod options;
mod pause;
mod plan;
mod process;
mod progress;
mod python;
mod report;
mod reproduce;
mod retrievals;
mod retry;
mod run;
mod score;
mod signals;
mod status;
mod submit;
mod verify;
mod worker;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::cube::ErrorKind;

/// Repairs hyperspectral flight lines, flags every fill and says how far to trust it.
#[derive(Parser)]
#[command(name = "swathmend", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: console::Logging,
}

#[derive(clap::Subcommand)]
enum Command {
    Run(Box<run::Args>),
    Plan(Box<plan::Args>),
    Learn(Box<learn::Args>),
    Inspect(Box<inspect::Args>),
    Convert(Box<convert::Args>),
    Verify(Box<verify::Args>),
    Detect(Box<detect::Args>),
    Report(Box<report::Args>),
    Submit(Box<submit::Args>),
    Status(Box<status::Args>),
    Cancel(Box<cancel::Args>),
    Retry(Box<retry::Args>),
    Pause(Box<pause::Pause>),
    Resume(Box<pause::Resume>),
    Clean(Box<clean::Args>),
    Drain(Box<drain::Args>),
    Coordinator(Box<coordinator::Args>),
    Worker(Box<worker::Args>),
    Degrade(Box<degrade::Args>),
    Score(Box<score::Args>),
    Reproduce(Box<reproduce::Args>),
    Retrievals(Box<retrievals::Args>),
    Bench(Box<bench::Args>),
    Demo(Box<demo::Args>),
    Completions(Box<completions::Args>),
    #[command(hide = true)]
    Python(Box<python::Args>),
}

/// Runs the program on this process's arguments.
pub fn main() -> ExitCode {
    process::prepare();
    let matches = help::grouped(options::refusing_addresses(Cli::command())).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    cli.logging.start();
    let outcome = match cli.command {
        Command::Run(args) => run::run(*args),
        Command::Plan(args) => plan::run(*args),
        Command::Learn(args) => learn::run(*args),
        Command::Inspect(args) => inspect::run(*args),
        Command::Convert(args) => convert::run(*args),
        Command::Verify(args) => verify::run(*args),
        Command::Detect(args) => detect::run(*args),
        Command::Report(args) => report::run(*args),
        Command::Submit(args) => submit::run(*args),
        Command::Status(args) => status::run(*args),
        Command::Cancel(args) => cancel::run(*args),
        Command::Retry(args) => retry::run(*args),
        Command::Pause(args) => pause::pause(*args),
        Command::Resume(args) => pause::resume(*args),
        Command::Clean(args) => clean::run(*args),
        Command::Drain(args) => drain::run(*args),
        Command::Coordinator(args) => coordinator::run(*args),
        Command::Worker(args) => worker::run(*args),
        Command::Degrade(args) => degrade::run(*args),
        Command::Score(args) => score::run(*args),
        Command::Reproduce(args) => reproduce::run(*args),
        Command::Retrievals(args) => retrievals::run(*args),
        Command::Bench(args) => bench::run(*args),
        Command::Demo(args) => demo::run(*args),
        Command::Completions(args) => completions::run(*args),
        Command::Python(args) => python::run(*args, &Cli::command()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    cli.logging.report(&error);
    ExitCode::from(if error.kind() == ErrorKind::Refused { 2 } else { 1 })
}
