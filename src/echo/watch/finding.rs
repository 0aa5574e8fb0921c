//! The traceroute of a path whose pings are lost, and what it shows.

use std::net::IpAddr;

use tokio::time::timeout;

use super::series::{Path, TIMEOUT};
use crate::config::Config;
use crate::echo::plan::{Fec, Seconds, TracePlan, UpTo};
use crate::echo::prober::{Error, Prober};
use crate::echo::report::{Probe, Reply};
use crate::echo::trace::Trace;
use crate::wire::Label;

/// A traceroute gives up after this many silent hops in a row.
const MAX_SILENT: usize = 3;

#[derive(Debug, Default)]
pub struct Finding {
    /// The last reply, and the number of its hop.
    pub last_reply: Option<(u8, Reply)>,
    /// The hops that answer pings, by the addresses under which the hops before them know them.
    pub answering: Vec<IpAddr>,
    /// The next hops of the last router that passed the packet on. That may be this router.
    pub next_hops: Vec<IpAddr>,
}

/// A traceroute that cannot be made finds nothing.
pub async fn find(path: &Path, prober: &Prober, config: &Config) -> Finding {
    let mut finding = Finding::default();
    if trace(path, prober, config, &mut finding).await.is_ok()
        && finding.last_reply.is_none()
        && answers_unlabelled(path, prober, config).await == Some(true)
    {
        finding.answering = finding.next_hops.clone();
    }
    finding
}

async fn trace(
    path: &Path,
    prober: &Prober,
    config: &Config,
    finding: &mut Finding,
) -> Result<(), Error> {
    let plan = TracePlan {
        fec: Fec(path.fec),
        max_ttl: None,
        timeout: Some(Seconds(TIMEOUT.as_secs_f64())),
        flow: Some(UpTo(path.flow)),
    };
    let mut trace = Trace::new(prober.open(path.fec, config)?, plan).await?;
    finding.next_hops = vec![path.next_hop.shown_address(path.fec.family())];
    let mut silent = 0;
    while silent < MAX_SILENT
        && let Some(Probe {
            ttl, via, reply, ..
        }) = trace.next().await
    {
        let Some(reply) = reply else {
            // Nothing lies beyond a hop that gets no label.
            let is_egress = via.is_some_and(|via| via.labels.iter().all(|it| it.is_reserved()));
            silent += if is_egress { MAX_SILENT } else { 1 };
            continue;
        };
        silent = 0;
        finding.answering.extend(via.map(|via| via.address));
        finding.next_hops = reply.downstream.iter().map(|it| it.address).collect();
        finding.last_reply = Some((ttl, reply));
    }
    Ok(())
}

/// Whether the first hop answers a request that has no label. If it does, its silence about a
/// labelled request shows that labelled packets do not reach it.
async fn answers_unlabelled(path: &Path, prober: &Prober, config: &Config) -> Option<bool> {
    let mut run = prober.open(path.fec, config).ok()?;
    let mut exit = run.exit(path.flow).await.ok()?;
    if std::mem::replace(&mut exit.label, Label::IMPLICIT_NULL) == Label::IMPLICIT_NULL {
        return None;
    }
    run.send(&exit, (1, 1), None).await.ok()?;
    Some(timeout(TIMEOUT, run.receive()).await.is_ok())
}
