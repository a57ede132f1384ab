//! The subcommands. Each hands its arguments to the library, and prints what comes back.

mod apply;
mod cluster;
mod eval;
mod inspect;
mod train;

use std::fmt::Display;
use std::io::{self, Write};

use clap::CommandFactory;

use super::args::{Cli, Command};
use super::exit::Outcome;
use crate::Operation;

pub fn run(Cli { command, common }: Cli) -> Outcome {
    let engine = &common.engine(command.skipping())?;
    match command {
        Command::Train(args) => train::run(engine, *args),
        Command::Coordinator(args) => cluster::coordinate(engine, *args),
        Command::Worker(args) => cluster::work(engine, args),
        Command::Status(args) => cluster::status(engine, args),
        Command::Inspect(args) => inspect::run(engine, args),
        Command::Find(args) => apply::find(engine, args),
        Command::Eval(args) => eval::run(engine, args),
        Command::Encode(args) => {
            apply::to_images(engine, args.files, Operation::Encode(args.coding), None)
        }
        Command::Decode(args) => apply::decode(engine, args),
        Command::Denoise(args) => {
            apply::to_images(engine, args.files, Operation::Denoise(args.sigma), args.format.format)
        }
        Command::Inpaint(args) => {
            apply::to_images(engine, args.files, Operation::Inpaint(args.mask), args.format.format)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ocdl", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}

/// Prints a result. Unlike `println!`, it survives a closed pipe.
fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    print(serde_json::to_string(value)?)
}
