//! `pmesh`: bakes meshes, and extracts, describes and compares their levels of detail.

mod arguments;
mod baking;
mod commands;
mod error;
mod regions;
mod report;
mod scene_cut;
mod terrain;

use arguments::Arguments;
use clap::Parser;
use error::CommandError;
use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

/// The exit code for invalid arguments.
const USAGE_EXIT_CODE: u8 = 2;

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) if error.use_stderr() => {
            print_diagnostic("error", arguments::one_line_error(&error));
            return ExitCode::from(USAGE_EXIT_CODE);
        }
        Err(help) => help.exit(),
    };
    match run(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_diagnostic("error", error);
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments) -> Result<(), CommandError> {
    // Warnings are printed only on success, so that a failure prints a single line.
    let mut warnings = Vec::new();
    let report = commands::run(arguments.command, &mut warnings)?;
    for warning in warnings {
        print_diagnostic("warning", warning);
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
        printed => printed.map_err(CommandError::Print),
    }
}

/// Prints one line to standard error. A failure to do so has nowhere to be reported, and is ignored.
fn print_diagnostic(kind: &str, message: impl Display) {
    _ = writeln!(
        io::stderr(),
        "{kind}: {}",
        report::escape_control_characters(&message.to_string())
    );
}
