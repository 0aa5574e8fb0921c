//! `lsrd generate`: man pages and shell completions, from the definition of the commands.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use super::{Arguments, Failure};

#[derive(Subcommand)]
pub enum Generate {
    /// Write a man page for each command to DIRECTORY, which is made if it is missing
    Man { directory: PathBuf },
    /// Print the script with which SHELL completes commands and options
    Completions { shell: Shell },
}

pub fn generate(what: Generate) -> Result<(), Failure> {
    let mut command = Arguments::command();
    match what {
        Generate::Man { directory } => fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(command, &directory))
            .map_err(|error| Failure::ManPages(directory, error)),
        Generate::Completions { shell } => {
            // The script goes to a buffer first, since the generator panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "lsrd", &mut script);
            io::stdout().write_all(&script).map_err(Failure::Output)
        }
    }
}
