//! `pmesh`: bakes meshes, and extracts, describes and compares their levels of detail.

mod arguments;
mod baking;
mod commands;
mod failure;
mod regions;
mod report;
mod scene_cut;
mod terrain;

use arguments::Arguments;
use clap::Parser;
use failure::Failure;
use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

const WRONG_ARGUMENTS: u8 = 2;

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) if error.use_stderr() => {
            complain("error", arguments::summary(&error));
            return ExitCode::from(WRONG_ARGUMENTS);
        }
        Err(help) => help.exit(),
    };
    match run(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            complain("error", failure);
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    // Warnings wait for success, so that a failure is one line.
    let mut warnings = Vec::new();
    let report = commands::run(arguments.command, &mut warnings)?;
    for warning in warnings {
        complain("warning", warning);
    }
    let mut out = io::stdout().lock();
    let printed = if arguments.json {
        report.write_json(&mut out)
    } else {
        report.write_text(&mut out)
    };
    match printed.and_then(|()| out.flush()) {
        // A reader such as `head` has all that it wants.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        printed => printed.map_err(Failure::Print),
    }
}

/// If standard error is closed too, there is nobody left to tell.
fn complain(kind: &str, message: impl Display) {
    _ = writeln!(
        io::stderr(),
        "{kind}: {}",
        report::printable(&message.to_string())
    );
}
