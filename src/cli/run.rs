//! `lsrd run`: one router and its API, from start to Shutdown.

use std::path::Path;
use std::sync::Arc;

use tokio::signal::unix::SignalKind;
use tracing::level_filters::LevelFilter;
use tracing::{field, info};

use super::systemd::Notifier;
use super::{Failure, clean_up, raise_descriptor_limit, signals};
use crate::api::Listeners;
use crate::config::Config;
use crate::monitor::{self, Logging};
use crate::router::{self, Loaded, Options};
use crate::telemetry::logging;

pub fn run(file: &Path, format: logging::Format) -> Result<(), Failure> {
    let loaded = Loaded::read(file, None)?;
    logging::init(LevelFilter::INFO, format);
    loaded.log_warnings();
    raise_descriptor_limit();
    actix_rt::System::new().block_on(serve(Arc::new(loaded.config), file))
}

async fn serve(config: Arc<Config>, file: &Path) -> Result<(), Failure> {
    let mut stop = signals::Stop::listen()?;
    let mut hangup = signals::listen(SignalKind::hangup())?;
    let mut listeners = Listeners::bind(&config)?;
    let mut stop_requests = listeners.stop_requests();
    let options = Options {
        file: Some(file.into()),
        ..Options::default()
    };
    let router = router::start(config.clone(), options)?;
    record(&config);
    monitor::start(&router, Logging::On);
    let mut reloads = router.watch_config();
    let server = listeners.serve(&router);
    info!(
        version = %env!("CARGO_PKG_VERSION"),
        router_id = %config.router_id,
        socket = ?config.control.socket,
        metrics = server.metrics_address().map(field::display),
        web = server.web_address().map(field::display),
        "started"
    );
    let notifier = Notifier::start(router.clone());
    let mut request = None;
    let outcome = loop {
        tokio::select! {
            signal = stop.requested() => {
                info!(%signal, "stopping");
                break Ok(());
            }
            Some(asked) = stop_requests.recv() => {
                info!(flush = asked.flush, "stopping");
                request = Some(asked);
                break Ok(());
            }
            Ok(()) = reloads.changed() => record(&router.config()),
            reason = router.failed() => break Err(Failure::Crashed(reason)),
            _ = hangup.recv() => {
                // The reload logs its own outcome. It is spawned, so that a file that is slow to
                // read does not keep SIGTERM waiting.
                let router = router.clone();
                actix::spawn(async move { router.reload(false).await });
            }
        }
    };
    notifier.stopping();
    drop(stop_requests);
    match &request {
        Some(request) if request.flush => router.flush().await,
        _ => router.stop().await,
    }
    if let Some(request) = request {
        request.answer().await;
    }
    outcome
}

/// Saves what later runs and commands must know of the configuration in force.
fn record(config: &Config) {
    clean_up::record(config);
    router::keep_router_id(config);
}
