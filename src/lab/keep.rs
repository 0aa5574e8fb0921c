//! A lab that keeps running after its file's steps: how to reach it, and the steps that are typed.

use std::convert::Infallible;
use std::fmt::Write as _;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

use futures_util::FutureExt;
use nix::sys::signal::{SigSet, Signal};
use tokio::sync::mpsc;

use super::web::Page;
use super::{Error, Lab, file, report};

const MAX_LINE: u64 = 4096;
const PROMPT: &str = "\nReady for a step, such as: cut = [\"a\", \"b\"]\n";
/// The start of Prometheus's configuration, up to the list of targets.
const PROMETHEUS: &str = "\
global:
  scrape_interval: 1s

scrape_configs:
  - job_name: lsrd
    static_configs:
";

impl<W: Write> Lab<W> {
    /// Returns only if a router fails. A step whose check fails is only reported.
    pub async fn keep(&mut self) -> Result<Infallible, Error> {
        let page = Page::open(&self.network).await;
        let page = page.map_err(|error| Error::Reserve("a port", error))?;
        let address = self.page.insert(page).address;
        writeln!(self.out, "\nWeb page: http://{address}/")?;
        let directions = self.directions()?;
        writeln!(self.out, "{directions}{PROMPT}Running until Ctrl-C.")?;
        let mut typed = read_lines();
        loop {
            let line = self.out.during(async {
                tokio::select! {
                    Some(line) = typed.recv() => Ok(line),
                    failure = self.network.failed().map(Err) => failure,
                }
            });
            match file::parse_step(&line.await?, self.network.topology()) {
                Err(error) => writeln!(self.out, "  ! {}", error.message)?,
                Ok(step) => match self.take(step).await {
                    Ok(()) | Err(Error::CheckFailed(_)) => {}
                    Err(error) => return Err(error),
                },
            }
            write!(self.out, "{PROMPT}")?;
        }
    }

    fn directions(&self) -> Result<String, Error> {
        let mut scrapes = PROMETHEUS.to_owned();
        let mut rows = vec![["ROUTER", "SOCKET", "METRICS"].map(String::from)];
        let configs = self.network.configs();
        for (router, config) in self.network.topology().routers.iter().zip(configs) {
            let (name, socket) = (&router.name, config.control.socket.display());
            if let Some(address) = config.metrics.listen {
                let metrics = format!("http://{address}/metrics");
                rows.push([name.clone(), socket.to_string(), metrics]);
                let _ = writeln!(
                    scrapes,
                    "      - {{ targets: ['{address}'], labels: {{ instance: '{name}' }} }}"
                );
            }
        }
        let file = self.reservation.path("prometheus.yml");
        std::fs::write(&file, scrapes).map_err(|error| Error::Reserve("a file", error))?;
        let file = shell_word(&file);
        let data = shell_word(&self.reservation.path("data"));
        let socket = shell_word(&configs[0].control.socket);
        Ok(format!(
            "\n{}\nTry:\n  lsrd show lsps --socket {socket}\n  \
             prometheus --config.file={file} --storage.tsdb.path={data} \
             --web.listen-address=127.0.0.1:9090\n",
            report::columns(rows.into_iter())
        ))
    }
}

/// The steps on stdin. A thread reads them, since stdin may be any kind of file.
fn read_lines() -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel(1);
    std::thread::spawn(move || {
        // A job in the background then gets an error from its terminal, and is not stopped.
        SigSet::from(Signal::SIGTTIN).thread_block().ok()?;
        steps_in(io::stdin().lock()).try_for_each(|line| sender.blocking_send(line).ok())
    });
    lines
}

/// The lines that are neither blank nor comments. A line that is not UTF-8 does not end the input.
pub(super) fn steps_in(mut input: impl BufRead) -> impl Iterator<Item = String> {
    let lines = std::iter::from_fn(move || {
        let mut line = Vec::new();
        let length = (&mut input).take(MAX_LINE).read_until(b'\n', &mut line);
        let line = String::from_utf8_lossy(&line);
        (length.ok()? > 0).then(|| line.trim_start_matches('\u{feff}').trim().to_owned())
    });
    lines.filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Text that a shell takes as one word, whatever `TMPDIR` holds.
fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    let plain = |c: char| c.is_ascii_alphanumeric() || "/._-".contains(c);
    if text.chars().all(plain) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
