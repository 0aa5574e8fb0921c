//! The conversation with a zebra that has answered our Hello.
//!
//! Requests go in rounds, each of which ends with a barrier. The next round starts when zebra has
//! answered that barrier. Changes meanwhile only queue their prefixes, and labels are read from
//! the switch when their round starts. So a slow zebra skips versions, and nothing piles up.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use actix::{Addr, Recipient};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hashbrown::HashMap;
use tokio::time::Instant;

use super::codec::{Dialect, LabelType, Notice, Protocol, Request};
use super::connection::Connection;
use super::igp_sync::IgpSync;
use super::reservation::Reservation;
use super::route_labels::{Handover, RouteLabels};
use crate::config::Config;
use crate::routing::{GivenLabels, OwnLabels};
use crate::switch::{Forwarding, ListEntries, Switch, WatchIngress};
use crate::wire::{Family, Prefix};

/// A prefix takes up to four messages, and zebra handles up to 1,000 in one go.
const PREFIXES_PER_ROUND: usize = 200;
/// The switch shares our thread, and gets its turn after this many notices.
const NOTICES_PER_TURN: usize = 512;
/// The number of BGP among the kernel's route protocols.
const RTPROT_BGP: u8 = 186;
/// The protocols whose routes can be FECs, besides BGP.
const PROTOCOLS: [Protocol; 11] = [
    Protocol::Kernel,
    Protocol::Static,
    Protocol::Rip,
    Protocol::Ripng,
    Protocol::Ospf,
    Protocol::Ospf6,
    Protocol::Isis,
    Protocol::Eigrp,
    Protocol::Nhrp,
    Protocol::Babel,
    Protocol::OpenFabric,
];

/// The actors that a session works with.
#[derive(Clone)]
pub struct Actors {
    pub switch: Addr<Switch>,
    pub routing: Recipient<OwnLabels>,
}

enum Round {
    Idle,
    /// The switch is being asked which labels it imposes on some prefixes.
    Reading(BoxFuture<'static, Vec<(Prefix, Forwarding)>>),
    /// The requests were queued at this time, and the barrier is unanswered.
    Sent(Instant),
}

pub struct Session {
    config: Arc<Config>,
    connection: Connection,
    has_mpls: bool,
    round: Round,
    labels: RouteLabels,
    reservation: Reservation,
    must_subscribe: bool,
    actors: Actors,
}

impl Session {
    /// `adopted` is what the last run imposed, if this one has adopted its entries.
    pub fn new(
        config: Arc<Config>,
        (mut connection, has_mpls): (Connection, bool),
        adopted: HashMap<Prefix, Forwarding>,
        actors: Actors,
    ) -> Self {
        connection.push(&Request::JoinLabelManager);
        connection.push(&Request::RegisterForSync);
        let kind = match config.graceful_restart.enabled {
            true => LabelType::Lasting,
            false => LabelType::Ldp,
        };
        Self {
            reservation: Reservation::new(config.labels.bounds()),
            config,
            connection,
            has_mpls,
            round: Round::Idle,
            labels: RouteLabels::new(kind, adopted),
            must_subscribe: true,
            actors,
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.connection.dialect
    }

    pub fn has_mpls(&self) -> bool {
        self.has_mpls
    }

    /// The time since which zebra has owed an answer.
    pub fn waiting_since(&self) -> Option<Instant> {
        match self.round {
            Round::Sent(time) => Some(time),
            Round::Idle | Round::Reading(_) => None,
        }
    }

    pub fn handover(&self, fec: Prefix) -> Handover {
        self.labels.handover(fec)
    }

    pub fn note_ingress_change(&mut self, fec: Prefix) {
        self.labels.enqueue(fec);
    }

    pub fn reconfigure(&mut self, config: Arc<Config>) {
        for added in config.labels.added_to(&self.config.labels.range) {
            self.reservation.add(added);
        }
        (self.config, self.must_subscribe) = (config, true);
    }

    /// Tells the other actors that the session is over, and returns its connection.
    pub fn end(self) -> Connection {
        let none = self.labels.prefixes().map(|prefix| GivenLabels {
            prefix,
            labels: Vec::new(),
            narrow_hops: Vec::new(),
            hops: Vec::new(),
        });
        self.actors.routing.do_send(OwnLabels(none.collect()));
        self.actors.switch.do_send(WatchIngress(None));
        self.connection
    }

    /// Does a bounded amount of work. It is ready only when the connection has failed.
    pub fn poll(&mut self, sync: &mut IgpSync, task: &mut Context<'_>) -> Poll<io::Error> {
        for _ in 0..NOTICES_PER_TURN {
            self.advance_round(sync, task);
            match self.connection.poll_frame(task) {
                Poll::Ready(Ok(frame)) => {
                    if let Some(notice) = Notice::read(&frame, self.dialect()) {
                        self.take(notice, sync);
                    }
                }
                Poll::Ready(Err(error)) => return Poll::Ready(error),
                Poll::Pending => return Poll::Pending,
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }

    fn take(&mut self, notice: Notice, sync: &mut IgpSync) {
        match notice {
            Notice::Route {
                prefix,
                owner,
                hops,
            } => self.labels.note_route(prefix, owner, hops),
            Notice::RouteDeleted { prefix, owner } => self.labels.note_deletion(prefix, owner),
            Notice::Reservation { is_granted } => self.reservation.note_answer(is_granted),
            Notice::SyncRequest { index } => sync.note_request(index),
            // zebra cannot have answered a barrier that has yet to be written.
            Notice::Capabilities { .. }
                if matches!(self.round, Round::Sent(_)) && !self.connection.has_output() =>
            {
                // The first round subscribes, and zebra lists the routes before it answers.
                self.labels.end_adoption();
                self.round = Round::Idle;
            }
            _ => {}
        }
    }

    fn advance_round(&mut self, sync: &mut IgpSync, task: &mut Context<'_>) {
        if let Round::Idle = self.round {
            let prefixes = self.labels.dequeue(PREFIXES_PER_ROUND);
            if !prefixes.is_empty() {
                let switch = self.actors.switch.clone();
                self.round = Round::Reading(read_imposed(switch, prefixes).boxed());
            } else if self.must_subscribe || self.reservation.has_requests() || sync.has_requests()
            {
                self.send_round(Vec::new(), sync);
            }
        }
        if let Round::Reading(reading) = &mut self.round
            && let Poll::Ready(imposed) = reading.poll_unpin(task)
        {
            self.send_round(imposed, sync);
        }
    }

    fn send_round(&mut self, imposed: Vec<(Prefix, Forwarding)>, sync: &mut IgpSync) {
        let mut requests = Vec::from_iter(self.reservation.take_requests());
        if std::mem::take(&mut self.must_subscribe) {
            requests.extend(subscriptions(&self.config));
        }
        let mut own = Vec::new();
        for (prefix, to) in imposed {
            requests.extend(self.labels.update(prefix, &to));
            own.push(self.labels.given(prefix, &to));
        }
        // Routing must know a label as ours before zebra puts it in the kernel.
        self.actors.routing.do_send(OwnLabels(own));
        requests.extend(sync.take_requests());
        requests.push(Request::Barrier);
        self.round = Round::Sent(Instant::now());
        requests.iter().for_each(|it| self.connection.push(it));
    }
}

/// zebra ignores a subscription that it already has. BGP's routes are asked for only if they can
/// be FECs, since there may be a million of them.
fn subscriptions(config: &Config) -> impl Iterator<Item = Request> {
    let has_bgp = !config.routing.ignore_protocols.contains(&RTPROT_BGP);
    let protocols = PROTOCOLS
        .into_iter()
        .chain(has_bgp.then_some(Protocol::Bgp));
    // Both families are followed, since a family that is now off may still have an old label.
    protocols.flat_map(|protocol| Family::ALL.map(|family| Request::Subscribe(family, protocol)))
}

/// Returns what the kernel imposes on each prefix. An entry that the driver refused leads nowhere.
async fn read_imposed(switch: Addr<Switch>, prefixes: Vec<Prefix>) -> Vec<(Prefix, Forwarding)> {
    let keys = prefixes.iter().map(|&prefix| (prefix, None)).collect();
    // A switch that has failed ends the router. The labels stay for a graceful restart meanwhile.
    let Ok(entries) = switch.send(ListEntries(keys)).await else {
        return std::future::pending().await;
    };
    let installed = entries.into_iter().filter(|status| status.error.is_none());
    let mut imposed = HashMap::<_, _>::from_iter(installed.map(|it| (it.entry.fec, it.entry.to)));
    let with_entry = |prefix| (prefix, imposed.remove(&prefix).unwrap_or_default());
    prefixes.into_iter().map(with_entry).collect()
}
