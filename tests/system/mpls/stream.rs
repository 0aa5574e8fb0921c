//! A steady ping, and whether all of it is answered.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use super::probe::ping;
use crate::harness::{Daemon, Host, until};

/// Echo requests, fifty a second.
pub struct Stream {
    log: PathBuf,
    _ping: Daemon,
}

impl Stream {
    pub fn start(host: &Host, source: &str, target: &str) -> Self {
        let reply = || ping(host, source, target);
        until("the LSP", reply, Result::is_ok).unwrap();
        let command = ["ping", "-n", "-c30000", "-i0.02", "-I", source, target];
        let name = format!("ping-{target}");
        // The replies of an earlier stream must not count.
        let log = host.write(&format!("{name}.log"), "");
        let _ping = host.spawn(&name, &command);
        Self { log, _ping }
    }

    /// The sequence numbers of the replies.
    fn answered(&self) -> BTreeSet<u32> {
        let log = fs::read_to_string(&self.log).unwrap();
        let replies = log.lines().filter(|line| line.contains("bytes from"));
        let number = |line: &str| {
            line.split_once("icmp_seq=")?
                .1
                .split_once(' ')?
                .0
                .parse()
                .ok()
        };
        replies.filter_map(number).collect()
    }

    /// Waits for replies to 25 requests in a row, whatever was lost before.
    #[track_caller]
    pub fn resumes(&self) {
        let before = *self.answered().last().unwrap_or(&0);
        let has_run = |answered: &Vec<u32>| answered.windows(25).any(|it| it[24] - it[0] == 24);
        let later = || Vec::from_iter(self.answered().split_off(&(before + 1)));
        until("a run of replies", later, has_run);
    }

    /// Waits for some more packets, and for a reply to every one since the first.
    #[track_caller]
    pub fn flows_without_loss(&self) {
        let end = self.answered().last().unwrap_or(&0) + 25;
        let missing = || {
            let answered = self.answered();
            Vec::from_iter((1..=end).filter(|number| !answered.contains(number)))
        };
        until("every reply", missing, Vec::is_empty);
    }
}
