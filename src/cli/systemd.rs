//! What the daemon tells its service manager, if it has one (sd_notify(3)).

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tracing::warn;

use crate::router::Handle;

/// The health check has no timeout of its own, because the service manager has one. An actor that
/// is only busy must not count as hung.
const HEALTH_TIMEOUT: Duration = Duration::MAX;
/// Frequent checks leave the actors most of the watchdog's time to answer.
const CHECKS_PER_TIMEOUT: u32 = 4;

/// Notifier that the daemon is ready, and then feeds the watchdog. Each report waits until every
/// core actor has answered.
pub struct Notifier(JoinHandle<()>);

impl Notifier {
    pub fn start(router: Handle) -> Self {
        let answers = async move || router.check_health_within(HEALTH_TIMEOUT).await.is_ok();
        let watchdog = sd_notify::watchdog_enabled();
        Self(actix::spawn(report(answers, watchdog, notify)))
    }

    pub fn stopping(self) {
        self.0.abort();
        notify(NotifyState::Stopping);
    }
}

async fn report(
    answers: impl AsyncFn() -> bool,
    watchdog: Option<Duration>,
    mut tell: impl FnMut(NotifyState<'static>),
) {
    if !answers().await {
        return;
    }
    tell(NotifyState::Ready);
    let Some(timeout) = watchdog else { return };
    while answers().await {
        tell(NotifyState::Watchdog);
        sleep(timeout / CHECKS_PER_TIMEOUT).await;
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!(%error, "cannot notify the service manager");
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use tokio::time::Instant;

    use super::*;

    /// The notifications and their times in seconds, if the actors answer after these delays and
    /// then stop.
    async fn told(delays: &[u64], watchdog: Option<u64>) -> Vec<String> {
        let (start, delays, mut told) = (Instant::now(), RefCell::new(delays.iter()), Vec::new());
        let answers = async || {
            let Some(&delay) = delays.borrow_mut().next() else {
                return false;
            };
            sleep(Duration::from_secs(delay)).await;
            true
        };
        let tell = |state| told.push(format!("{} {state}", start.elapsed().as_secs()));
        report(answers, watchdog.map(Duration::from_secs), tell).await;
        told
    }

    #[tokio::test(start_paused = true)]
    async fn each_report_waits_for_the_actors() {
        assert_eq!(
            told(&[2, 0, 40], Some(60)).await,
            ["2 READY=1", "2 WATCHDOG=1", "57 WATCHDOG=1"]
        );
        assert_eq!(told(&[0, 0], None).await, ["0 READY=1"]);
        assert!(told(&[], Some(60)).await.is_empty());
    }
}
