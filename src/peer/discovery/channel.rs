//! A channel is a family on an interface, or a target: somewhere that we send Hellos, and have
//! adjacencies.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use metrics::Gauge;
use tokio::time::Instant;

use super::stack::Stack;
use crate::config::{self, Config};
use crate::lsp::Link;
use crate::net::Path;
use crate::peer::SessionKey;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::ADJACENCIES;
use crate::wire::{Family, Hello, LdpId, Preference};

/// Stands for the interface of every targeted adjacency in logs and metrics.
pub const TARGETED: &str = "targeted";
/// And for every interface that runs no LDP.
pub const ELSEWHERE: &str = "other";

/// Hold times of RFC 5036 3.5.2, in seconds.
const DEFAULT_LINK_HOLD: u16 = 15;
const DEFAULT_TARGETED_HOLD: u16 = 45;
const INFINITE_HOLD: u16 = 0xffff;

/// However many neighbors appear, a channel sends a short burst of Hellos, then one for each gap.
const BURST: u32 = 4;
const GAP: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChannelId {
    /// Interfaces are numbered as they are first configured.
    Link(usize, Family),
    Target(IpAddr),
}

impl ChannelId {
    pub fn family(self) -> Family {
        match self {
            Self::Link(_, family) => family,
            Self::Target(address) => Family::of(address),
        }
    }

    pub fn is_link(self) -> bool {
        matches!(self, Self::Link(..))
    }

    /// The channels of the same interface, this one among them. A target has no other.
    pub fn siblings(self) -> impl Iterator<Item = Self> {
        Family::ALL
            .into_iter()
            .filter_map(move |family| match self {
                Self::Link(number, _) => Some(Self::Link(number, family)),
                Self::Target(_) => (family == self.family()).then_some(self),
            })
    }
}

/// What tells one link's Hellos from another's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Heading {
    /// A kernel interface's index.
    Group(u32, Family),
    /// The ends of a virtual link.
    Ends { local: IpAddr, remote: IpAddr },
}

impl From<Path> for Heading {
    fn from(path: Path) -> Self {
        match path {
            Path::Multicast { interface, source } => Self::Group(interface, Family::of(source)),
            Path::Unicast {
                source,
                destination,
            } => Self::Ends {
                local: source,
                remote: destination,
            },
        }
    }
}

pub struct Channel {
    pub name: Arc<str>,
    pub role: Role,
    /// Our label space.
    pub space: u16,
    /// `None` while it is down.
    pub path: Option<Path>,
    /// Whether multicast on `path` is heard.
    pub joined: bool,
    /// Why the last Hello could not be sent.
    pub error: Option<String>,
    pub adjacencies: BTreeMap<LdpId, Adjacency>,
    /// Whether it has ever had an adjacency.
    pub has_had_peer: bool,
    /// It sends no Hello before then, unless a new peer appears.
    pub silent_until: Option<Instant>,
    /// What its interface is set to.
    stack: Stack,
    /// Its interface is set to both families, and has proved to have no link-local address.
    pub lacks_ipv6: bool,
    /// The Dual-Stack capability of our last Hello.
    pub announced: Option<Preference>,
    /// The last peer whose Hello had that capability, even if the Hello was rejected.
    pub last_announcer: Option<(SessionKey, Preference)>,
    pub gauge: Gauge,
    /// What we propose, in seconds.
    pub hold_time: u16,
    interval: Duration,
    /// When the Hellos sent so far would have ended, had each waited its gap.
    paced_until: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Link,
    /// A configured target or a protected peer, which we ask for Hellos.
    Initiator,
    /// It asked for ours, and the channel lasts only while it does.
    Responder,
}

pub struct Adjacency {
    pub source: IpAddr,
    pub transport_address: IpAddr,
    /// `None` is for ever.
    pub hold_time: Option<Duration>,
    pub sequence_number: Option<u32>,
    /// The R bit of its last Hello.
    pub asks_for_hellos: bool,
    pub offers_gtsm: bool,
    /// What its last Hello had as its Dual-Stack capability.
    pub dual_stack: Option<Preference>,
    /// When the first and the last Hello came that had just that.
    pub dual_stack_heard: RangeInclusive<Instant>,
    pub since: Instant,
    /// The session was lost, perhaps to a restart, so the peer's next Hello gets a prompt answer.
    pub owes_answer: bool,
}

impl Channel {
    /// Its timers are set next.
    pub fn new(name: Arc<str>, role: Role, metrics: &Metrics) -> Self {
        Self {
            gauge: metrics.gauge(&ADJACENCIES, [&name]),
            name,
            role,
            space: 0,
            path: None,
            joined: false,
            error: None,
            adjacencies: BTreeMap::new(),
            has_had_peer: false,
            silent_until: None,
            stack: Stack::default(),
            lacks_ipv6: false,
            announced: None,
            last_announcer: None,
            hold_time: 0,
            interval: Duration::ZERO,
            paced_until: None,
        }
    }

    pub fn follow_interface(&mut self, interface: &config::Interface) {
        self.space = interface.space;
        self.stack = Stack::of(interface);
        self.set_timers(interface.hello_interval, interface.hello_hold);
    }

    pub fn stack(&self) -> Stack {
        self.narrow(self.stack)
    }

    pub fn stack_under(&self, interface: &config::Interface) -> Stack {
        self.narrow(Stack::of(interface))
    }

    fn narrow(&self, configured: Stack) -> Stack {
        match self.lacks_ipv6 {
            true => Stack::single(Family::Ipv4),
            false => configured,
        }
    }

    /// Until a target has answered, its address is taken for its LSR Id.
    pub fn follow_target(&mut self, address: IpAddr, config: &Config) {
        let lsr = self
            .adjacencies
            .keys()
            .next()
            .map_or(address, |peer| peer.lsr.into());
        let own = match lsr {
            IpAddr::V4(lsr) => config.neighbor(lsr),
            IpAddr::V6(_) => None,
        };
        let timers = &config.timers;
        match own {
            Some(own) => self.set_timers(own.targeted_hello_interval, own.targeted_hello_hold),
            None => self.set_timers(timers.targeted_hello_interval, timers.targeted_hello_hold),
        }
    }

    fn set_timers(&mut self, interval: Duration, hold: Duration) {
        self.hold_time = hold.as_secs().try_into().unwrap_or(INFINITE_HOLD);
        self.interval = interval;
    }

    /// On a virtual link, Hellos and sessions may cross any number of routers.
    pub fn is_direct(&self) -> bool {
        matches!(self.path, Some(Path::Multicast { .. }))
    }

    /// An adjacency as the shards know it, unless it is targeted.
    pub fn link(&self, peer: LdpId, adjacency: &Adjacency) -> Option<Link> {
        (self.role == Role::Link).then(|| Link {
            interface: self.name.clone(),
            peer,
            space: self.space,
            source: adjacency.source,
        })
    }

    pub fn hello(&self) -> Hello {
        Hello {
            hold_time: self.hold_time,
            targeted: self.role != Role::Link,
            request_targeted: self.role == Role::Initiator,
            ..Hello::default()
        }
    }

    /// The lesser of the two proposals (RFC 5036 3.5.2).
    pub fn negotiate_hold(&self, proposed: u16) -> Option<Duration> {
        let theirs = match (proposed, self.role) {
            (0, Role::Link) => DEFAULT_LINK_HOLD,
            (0, _) => DEFAULT_TARGETED_HOLD,
            (seconds, _) => seconds,
        };
        let seconds = self.hold_time.min(theirs);
        (seconds != INFINITE_HOLD).then(|| Duration::from_secs(seconds.into()))
    }

    /// At most a third of any adjacency's hold time (RFC 5036 3.5.2.1).
    pub fn interval(&self) -> Duration {
        let holds = self
            .adjacencies
            .values()
            .filter_map(|adjacency| adjacency.hold_time);
        holds.fold(self.interval, |interval, hold| interval.min(hold / 3))
    }

    /// The soonest that a Hello may go out of turn.
    pub fn soonest(&self, now: Instant) -> Instant {
        let owed = self.paced_until.map_or(Duration::ZERO, |until| until - now);
        now + owed.saturating_sub((BURST - 1) * GAP).min(GAP)
    }

    pub fn note_sent(&mut self, now: Instant) {
        let from = self.paced_until.map_or(now, |until| until.max(now));
        self.paced_until = Some((from + GAP).min(now + BURST * GAP));
    }
}
