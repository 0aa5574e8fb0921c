//! The commands: their arguments, and how a failure becomes a message and an exit status.
//!
//! [`execute`] leads to each command's file. `run` and `lab` start routers; most of the others are
//! clients of a daemon's control socket.

mod change;
mod check;
mod clean_up;
mod colour;
mod drain;
mod explain;
mod generate;
mod import;
mod lab;
mod ping;
mod reload;
mod run;
mod show;
mod signals;
mod status;
mod stop;
mod systemd;
mod table;

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::config::ConfigError;
use crate::echo::TracePlan;
use crate::telemetry::logging;
use crate::{api, router};

const DEFAULT_FILE: &str = "/etc/lsrd/lsrd.toml";

/// An MPLS label distribution (LDP) daemon.
#[derive(Parser)]
#[command(name = "lsrd", version)]
#[command(after_help = "Exit status: 0 fine, 1 failed, 2 wrong usage or configuration.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The daemon's control socket [default: /run/lsrd/lsrd.sock] [env: LSRD_SOCKET]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon in the foreground, until SIGTERM, SIGINT or `lsrd stop`
    Run {
        /// The configuration file
        #[arg(long, short, value_name = "FILE", default_value = DEFAULT_FILE)]
        config: PathBuf,
        /// How log lines are written
        #[arg(long, value_enum, default_value_t, env = "LSRD_LOG_FORMAT")]
        log_format: logging::Format,
    },
    /// Check a configuration file, or a lab's topology
    Check(check::Arguments),
    /// Print the configuration that is equivalent to the LDP part of an frr.conf
    Import(import::Arguments),
    /// Run a network of routers in one process, and follow its LSPs through a series of changes
    Lab(lab::Arguments),
    /// Say what is healthy, and name each problem with its cause. Exits with 1 if there is one
    Status(status::Arguments),
    /// Print the state of a running daemon
    Show(show::Arguments),
    /// Say why an LSP or a session is, or is not, up
    Explain(explain::Arguments),
    /// Test an LSP, by sending echo requests down it to its egress
    Ping(ping::PingArguments),
    /// Ask each router along an LSP what it does with the label
    Traceroute(ping::Arguments<TracePlan>),
    /// Start or end an LSP at a running daemon
    Lsp(change::Arguments<change::Lsp>),
    /// Add or remove a static route at a running daemon
    Route(change::Arguments<change::Route>),
    /// Have a running daemon read its file again, and apply all of it or none
    Reload(reload::Arguments),
    /// Reset a session of a running daemon, or have it forget the LSPs that it has lost
    Clear(change::Arguments<change::Clear>),
    /// Have the IGP move traffic off a link or the router, while sessions and labels stay
    Drain(drain::Arguments),
    /// End the drain of a link, or every drain
    Undrain(drain::Arguments),
    /// Stop a running daemon. With graceful restart its entries go on forwarding
    Stop(stop::Arguments),
    /// Remove the entries of a daemon that has ended, unless they await a graceful restart
    CleanUp(clean_up::Arguments),
    /// Write man pages or shell completions
    #[command(subcommand)]
    Generate(generate::Generate),
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    Usage(&'static str),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Load(#[from] router::LoadError),
    #[error("the file would do harm")]
    HarmfulFile,
    #[error(transparent)]
    Bind(#[from] api::BindError),
    #[error(transparent)]
    Start(#[from] router::StartError),
    #[error(transparent)]
    Client(#[from] api::ClientError),
    #[error(transparent)]
    Lab(#[from] crate::lab::Error),
    #[error(transparent)]
    Flush(#[from] crate::switch::driver::linux::Error),
    #[error(
        "no daemon answers at {0}; to remove what a stopped one has left, \
         add --config with its file"
    )]
    NobodyToFlush(PathBuf),
    #[error("stopped after an internal failure: {0}")]
    Crashed(String),
    #[error("cannot write the capture {0}: {1}")]
    Capture(PathBuf, io::Error),
    #[error("cannot write man pages to {0}: {1}")]
    ManPages(PathBuf, io::Error),
    #[error("interrupted before the last step")]
    Interrupted,
    #[error("no IGP is listening, so no traffic moves: {0}")]
    NoIgp(String),
    #[error("no LSP within those prefixes starts at this router")]
    NothingToPing,
    #[error("not up")]
    NotUp,
    #[error("cannot handle signals: {0}")]
    Signals(io::Error),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let _log = logging::FlushOnDrop;
    // The words are searched, so that wrong usage is reported in JSON too.
    let json = std::env::args_os().any(|word| word == "--json");
    let arguments = Arguments::try_parse().unwrap_or_else(|error| {
        if json && error.use_stderr() {
            let text = error.to_string();
            let (cause, _usage) = text.split_once("\n\n").unwrap_or((&text, ""));
            let words = Vec::from_iter(cause.trim_start_matches("error:").split_whitespace());
            print_json_failure(words.join(" "), None);
        }
        error.exit()
    });
    match execute(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wanted, as after `| head`.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => failure.report(json),
    }
}

impl Failure {
    fn report(self, json: bool) -> ExitCode {
        // For some failures the command has printed the cause, or at least its JSON.
        let is_printed = matches!(self, Self::NotUp | Self::HarmfulFile);
        if json && !is_printed && !matches!(self, Self::NoIgp(_)) {
            let place = match &self {
                Self::Config(error) => Some(error),
                _ => None,
            };
            print_json_failure(self.to_string(), place);
        }
        if !is_printed {
            logging::report_failure(&format!("lsrd: {self}"));
        }
        match self {
            Self::Usage(_)
            | Self::Config(_)
            | Self::HarmfulFile
            | Self::Load(router::LoadError::File(_))
            | Self::Client(api::ClientError::WrongFile(_)) => ExitCode::from(2),
            _ => ExitCode::FAILURE,
        }
    }
}

/// Prints a failure as the API would, with its `place` if it lies in a file.
fn print_json_failure(error: String, place: Option<&ConfigError>) {
    let mut object = serde_json::json!({ "error": error });
    if let Some(ConfigError {
        path, line, key, ..
    }) = place
    {
        object["file"] = path.to_string_lossy().into();
        (object["line"], object["key"]) = ((*line).into(), key.clone().into());
    }
    _ = writeln!(io::stdout(), "{object}");
}

fn warn(text: impl Display) {
    _ = writeln!(io::stderr(), "lsrd: warning: {text}");
}

/// A number and its noun, as in "1 label" or "2 labels".
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn execute(Arguments { command, socket }: Arguments) -> Result<(), Failure> {
    let is_named = socket.is_some();
    let socket = &socket.unwrap_or_else(usual_socket);
    match command {
        Command::Run { .. } | Command::Check(_) | Command::Import(_) | Command::Lab(_)
            if is_named =>
        {
            Err(Failure::Usage(
                "--socket is for commands to a running daemon, \
                 which takes its own from socket in [control]",
            ))
        }
        Command::Stop(arguments) if is_named && arguments.config.is_some() => Err(Failure::Usage(
            "--config names the socket; give either it or --socket",
        )),
        Command::Run { config, log_format } => run::run(&config, log_format),
        Command::Check(arguments) => check::check(arguments),
        Command::Import(arguments) => import::import(arguments),
        Command::Lab(arguments) => lab::lab(arguments),
        Command::Status(arguments) => status::status(arguments, socket),
        Command::Show(arguments) => show::show(arguments, socket),
        Command::Explain(arguments) => explain::explain(arguments, socket),
        Command::Ping(arguments) => ping::ping(arguments, socket),
        Command::Traceroute(arguments) => ping::trace(arguments, socket),
        Command::Lsp(change) => change::lsp(change, socket),
        Command::Route(change) => change::route(change, socket),
        Command::Reload(arguments) => reload::reload(arguments, socket),
        Command::Clear(what) => change::clear(what, socket),
        Command::Drain(arguments) => drain::drain(arguments, socket),
        Command::Undrain(arguments) => drain::undrain(arguments, socket),
        Command::Stop(arguments) => stop::stop(arguments, socket),
        Command::CleanUp(arguments) => clean_up::clean_up(arguments, socket),
        Command::Generate(what) => generate::generate(what),
    }
}

/// `LSRD_SOCKET` is read here and not by clap, since the variable may be set for commands that
/// refuse the option.
fn usual_socket() -> PathBuf {
    let named = std::env::var_os("LSRD_SOCKET").filter(|path| !path.is_empty());
    named.map_or(crate::config::DEFAULT_SOCKET.into(), PathBuf::from)
}

/// Each session and each link takes descriptors, and the usual soft limit is only 1,024. A failure
/// to raise the limit is ignored, since running out of descriptors is reported where it happens.
fn raise_descriptor_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}
