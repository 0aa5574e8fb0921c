//! The listeners, and what each serves.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use axum::Extension;
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::connections::accept;
use super::socket::{self, SocketError, SocketFile};
use super::stop::StopRequest;
use super::{routes, web};
use crate::config::{Config, Limits};
use crate::router::Handle;

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("cannot open the control socket {0}: {1}; set another path as socket in [control]")]
    Control(PathBuf, SocketError),
    #[error(
        "cannot serve metrics on {0}: {1}; set listen in [metrics] to another address or \"off\""
    )]
    Metrics(SocketAddr, io::Error),
    #[error("cannot serve the web page on {0}: {1}; set listen in [web] to another address")]
    Web(SocketAddr, io::Error),
}

/// Bound before the router starts, so that a second daemon is refused before it speaks to a peer.
pub struct Listeners {
    limits: Limits,
    control: UnixListener,
    file: SocketFile,
    metrics: Option<(TcpListener, SocketAddr)>,
    web: Option<(TcpListener, SocketAddr)>,
    stop: Option<mpsc::Sender<StopRequest>>,
}

/// Serves until it is dropped, and then removes the control socket.
pub struct Server {
    metrics_address: Option<SocketAddr>,
    web_address: Option<SocketAddr>,
    _file: SocketFile,
    _tasks: JoinSet<()>,
}

impl Listeners {
    pub async fn bind(config: &Config) -> Result<Self, BindError> {
        let path = &config.control.socket;
        let (control, file) =
            socket::listen(path).map_err(|error| BindError::Control(path.clone(), error))?;
        Ok(Self {
            limits: config.limits.clone(),
            control,
            file,
            metrics: bind_tcp(config.metrics.listen, BindError::Metrics).await?,
            web: bind_tcp(config.web.listen, BindError::Web).await?,
            stop: None,
        })
    }

    /// Unless this is called, a request to stop is refused.
    pub fn stop_requests(&mut self) -> mpsc::Receiver<StopRequest> {
        let (sender, requests) = mpsc::channel(1);
        self.stop = Some(sender);
        requests
    }

    pub fn serve(self, router: &Handle) -> Server {
        let mut tasks = JoinSet::new();
        let (limits, counters) = (|| self.limits.clone(), || router.metrics().clone());
        let control = routes::control().layer(Extension(self.stop));
        let control = control.with_state(router.clone());
        tasks.spawn(accept(self.control, control, limits(), counters()));
        let (metrics, metrics_address) = self.metrics.unzip();
        if let Some(listener) = metrics {
            let monitoring = routes::monitoring().with_state(router.clone());
            tasks.spawn(accept(listener, monitoring, limits(), counters()));
        }
        let web_address = self.web.map(|(listener, address)| {
            let site = web::router_site(router, address);
            tasks.spawn(accept(listener, site, limits(), counters()));
            address
        });
        Server {
            metrics_address,
            web_address,
            _file: self.file,
            _tasks: tasks,
        }
    }
}

impl Server {
    /// With the port that the kernel chose, if the configuration left it to the kernel.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    pub fn web_address(&self) -> Option<SocketAddr> {
        self.web_address
    }
}

async fn bind_tcp(
    address: Option<SocketAddr>,
    error: fn(SocketAddr, io::Error) -> BindError,
) -> Result<Option<(TcpListener, SocketAddr)>, BindError> {
    let Some(address) = address else {
        return Ok(None);
    };
    let failed = |cause| error(address, cause);
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound = listener.local_addr().map_err(failed)?;
    Ok(Some((listener, bound)))
}
