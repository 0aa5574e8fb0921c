//! The listeners, and what each serves.

use std::net::SocketAddr;
use std::path::PathBuf;

use axum::Extension;
use tokio::net::UnixListener;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::connections::accept;
use super::openapi::undescribed;
use super::port::Port;
use super::socket::{self, SocketError, SocketFile};
use super::stop::StopRequest;
use super::{routes, web};
use crate::config::{Config, Limits};
use crate::router::Handle;

#[derive(Debug, thiserror::Error)]
#[error("cannot open the control socket {0}: {1}; set another path as socket in [control]")]
pub struct BindError(PathBuf, SocketError);

/// The listeners are bound before the router starts, so that a second daemon is refused before it
/// speaks to a peer.
pub struct Listeners {
    limits: Limits,
    control: UnixListener,
    file: SocketFile,
    metrics: Option<Port>,
    web: Option<Port>,
    names: web::Names,
    stop: Option<mpsc::Sender<StopRequest>>,
}

/// The running listeners. Dropping the server stops them, and removes the control socket.
#[derive(getset::CopyGetters)]
pub struct Server {
    #[getset(get_copy = "pub")]
    metrics_address: Option<SocketAddr>,
    #[getset(get_copy = "pub")]
    web_address: Option<SocketAddr>,
    _file: SocketFile,
    _tasks: JoinSet<()>,
}

impl Listeners {
    pub fn bind(config: &Config) -> Result<Self, BindError> {
        let path = &config.control.socket;
        let (control, file) =
            socket::listen(path).map_err(|error| BindError(path.clone(), error))?;
        Ok(Self {
            limits: config.limits.clone(),
            control,
            file,
            metrics: (config.metrics.listen).map(|address| Port::new("metrics", address)),
            web: config.web.listen.map(|address| Port::new("web", address)),
            names: web::Names::new(),
            stop: None,
        })
    }

    /// Returns the requests to stop the daemon. Without this call, such requests are refused.
    pub fn stop_requests(&mut self) -> mpsc::Receiver<StopRequest> {
        let (sender, requests) = mpsc::channel(1);
        self.stop = Some(sender);
        requests
    }

    /// Has the web page call routers by these names.
    pub fn with_names(self, names: web::Names) -> Self {
        Self { names, ..self }
    }

    pub fn serve(self, router: &Handle) -> Server {
        let mut tasks = JoinSet::new();
        let (limits, counters) = (|| self.limits.clone(), || router.metrics().clone());
        let control = undescribed(routes::control).layer(Extension(self.stop));
        let control = control.with_state(router.clone());
        tasks.spawn(accept(self.control, control, limits(), counters()));
        let mut serve = |port: Port, routes| {
            let (address, limits, counters) = (port.address(), limits(), counters());
            tasks.spawn(async move { accept(port.open().await, routes, limits, counters).await });
            address
        };
        let monitoring = undescribed(routes::monitoring).with_state(router.clone());
        let metrics_address = self.metrics.map(|port| serve(port, monitoring));
        let web_address = self.web.map(|port| {
            let site = web::router_site(router, self.names, port.address());
            serve(port, site)
        });
        Server {
            metrics_address,
            web_address,
            _file: self.file,
            _tasks: tasks,
        }
    }
}

impl Server {}
