//! The monitor, which reviews a router each second and publishes what it finds.
//!
//! The `checks` find the problems of the moment. The `ledger` dates them, and the `outage_log`
//! follows the LSPs that are down; both write events and log lines. `series` gives the findings to
//! Prometheus. Start at [`Monitor::review`].

mod broken;
mod checks;
mod ledger;
mod outage_log;
mod series;

use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout};

pub use self::broken::broken_lsps;
use self::checks::{Counters, DownLsps, UnlabelledLinks, WatchedLsps};
use self::ledger::Ledger;
use self::outage_log::OutageLog;
use crate::echo::Watcher;
use crate::explain::RouterState;
use crate::lsp::{CountFecs, InspectResources};
use crate::router::{Error, Handle};
use crate::status::{Findings, Kind, Problem, Severity, Status, Tally, WatchState, time_ago};
use crate::zebra;

const PERIOD: Duration = Duration::from_secs(1);
/// A review that takes longer than this is given up, and the actor that does not answer is sought.
const REVIEW_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause after a review, as a multiple of its length. However many LSPs are down or readers
/// ask, reviews thus take a small part of the time.
const PAUSE_FACTOR: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// Whether problems are logged. A lab breaks things on purpose, and has its own report of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Logging {
    On,
    Off,
}

/// Starts the monitor of a router on this thread. It ends when the router does.
pub fn start(router: &Handle, logging: Logging) {
    // This stands until the first review ends.
    router.board().publish(Findings {
        status: Status {
            router_id: router.config().router_id,
            router_drained: router.is_drained() == Some(true),
            problems: vec![Problem {
                since: time_ago(Duration::ZERO),
                ..stall("the router is still starting")
            }],
            ..Status::default()
        },
        ..Findings::default()
    });
    series::register(router);
    let (router, watcher) = (router.clone(), Rc::new(Watcher::default()));
    let monitor = Monitor {
        started: Instant::now(),
        watched: WatchedLsps::new(watcher.clone()),
        unlabelled: UnlabelledLinks::default(),
        counters: Counters::default(),
        ledger: Ledger::new(router.events().clone(), logging),
        outage_log: OutageLog::new(router.events().clone(), logging),
        is_drained: false,
        router: router.clone(),
    };
    actix::spawn(async move {
        let forget = async {
            loop {
                router.board().forgetting_wanted().await;
                watcher.forget_answers();
            }
        };
        tokio::select! {
            () = monitor.run() => {}
            () = watcher.run(router.prober().clone(), router.watch_config()) => {}
            () = forget => {}
        }
    });
}

struct Monitor {
    router: Handle,
    started: Instant,
    watched: WatchedLsps,
    unlabelled: UnlabelledLinks,
    counters: Counters,
    ledger: Ledger,
    outage_log: OutageLog,
    is_drained: bool,
}

impl Monitor {
    async fn run(mut self) {
        let board = self.router.board().clone();
        loop {
            let start = Instant::now();
            match timeout(REVIEW_TIMEOUT, self.review()).await {
                Ok(Ok(findings)) => board.publish(findings),
                Ok(Err(_)) => return,
                Err(_) => self.report_stall().await,
            }
            let pause = (PAUSE_FACTOR * start.elapsed()).min(LONGEST_PAUSE);
            sleep_until(Instant::now() + pause).await;
            tokio::select! {
                () = sleep_until(start + PERIOD) => {}
                () = board.review_wanted() => {}
            }
        }
    }

    async fn review(&mut self) -> Result<Findings, Error> {
        let (router, config) = (&self.router, self.router.config());
        let state = RouterState::of(router, &config).await?;
        let (links, zebra) = (router.igp_sync().await?, router.zebra_status().await?.state);
        let resources = router.shards[0].send(InspectResources).await?;
        let pseudowires = router.pseudowire_states().await?;
        self.is_drained = router.is_drained().unwrap_or(self.is_drained);

        let watched = self.watched.review(router, &state).await?;
        let down = DownLsps::find(&watched, router, &state).await?;
        self.outage_log.update(&down);
        let mut problems = watched.problems();
        problems.extend(down.problems());
        problems.extend(self.unlabelled.find(&links, &down, router, &state).await?);
        problems.extend(checks::sessions(&state));
        problems.extend(checks::isolation(&state));
        problems.extend(checks::links(&links, &problems, &state));
        problems.extend(checks::targets(&problems, &state));
        problems.extend(checks::pseudowires(&pseudowires));
        problems.extend(checks::label_spaces(&resources));
        problems.extend(self.counters.problems(&resources, router.metrics()));
        problems.extend(checks::zebra(zebra));
        problems.extend(checks::reload(router));

        let drained = links.iter().filter(|link| link.drained);
        let mut status = Status {
            router_id: config.router_id,
            ok: false,
            uptime_seconds: self.started.elapsed().as_secs(),
            router_drained: self.is_drained,
            drained: drained.map(|link| link.interface.clone()).collect(),
            sessions: checks::session_tally(&state),
            links: Tally::of(state.devices().map(|it| it.adjacencies > 0)),
            watched: Tally::of(watched.lsps.iter().map(|it| it.state != WatchState::Down)),
            pseudowires: Tally::of(pseudowires.iter().map(|it| it.cause.is_none())),
            fecs: router.ask_shards(|| CountFecs).await?.into_iter().sum(),
            lsps_down: down.count(),
            zebra: zebra_state(zebra).into(),
            problems: Vec::new(),
        };
        (problems.iter_mut()).for_each(|problem| annotate(problem, &status, &state));
        status.problems = self.ledger.update(problems);
        status.ok = (status.problems.iter()).all(|it| it.severity == Severity::Info);
        Ok(Findings {
            status,
            down_by_cause: down.by_cause(),
            watched: watched.lsps,
            broken_watched: watched.broken,
        })
    }

    /// Adds a problem to the last findings, which may be out of date.
    async fn report_stall(&mut self) {
        let Err(error) = self.router.check_health().await else {
            return;
        };
        let mut findings = Findings::clone(&self.router.board().latest());
        let mut problems = std::mem::take(&mut findings.status.problems);
        problems.retain(|problem| problem.kind != Kind::ActorStalled);
        problems.push(stall(format!(
            "{error}, so labels no longer follow the routes"
        )));
        (findings.status.problems, findings.status.ok) = (self.ledger.update(problems), false);
        self.router.board().publish(findings);
    }
}

fn stall(text: impl ToString) -> Problem {
    let advice =
        "check the host's load and memory; if they are sound, restart lsrd and report the log";
    let command = "journalctl -u lsrd --since -15min";
    Problem::new(Kind::ActorStalled, "no-answer", text, advice, command)
}

/// Adds the operator's description, and excuses a problem of something that is drained.
fn annotate(problem: &mut Problem, status: &Status, state: &RouterState) {
    let (config, interface) = (state.config, problem.interface.as_ref());
    let of_peer = (problem.lsr()).and_then(|lsr| config.neighbor(lsr)?.description.clone());
    problem.description = of_peer.or_else(|| config.interface(interface?)?.description.clone());
    let is_of_session = matches!(
        problem.kind,
        Kind::SessionDown | Kind::SessionStalled | Kind::SessionFlapping | Kind::HellosRejected
    );
    let mut neighbors = (state.neighbors.iter()).filter(|it| Some(it.peer) == problem.peer);
    let is_drained = match problem.kind {
        _ if status.router_drained => true,
        _ if is_of_session => neighbors.all(|it| series::is_drained(it, status)),
        Kind::Isolated => {
            let is_drained = |name: &String| status.drained.contains(name);
            !status.drained.is_empty() && state.devices().all(|it| is_drained(&it.name))
        }
        _ => interface.is_some_and(|name| status.drained.contains(name)),
    };
    if is_drained {
        problem.severity = Severity::Info;
    }
}

fn zebra_state(state: zebra::State) -> &'static str {
    match state {
        zebra::State::Off => "off",
        zebra::State::Absent => "absent",
        zebra::State::Connected(_) => "connected",
        zebra::State::Faulty(_) => "faulty",
    }
}
