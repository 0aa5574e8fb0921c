//! The `linux` driver: keeps the kernel's MPLS routes, and a table of IP routes that impose labels,
//! in step with the VC table.
//!
//! Start at [`tables`], which turns operations into [`request`]s and sends them by the [`channel`].
//! [`label_owners`] and [`imposition`] record what the kernel holds, and [`notices`] report changes
//! by other programs. [`rules`] lead lookups to our table, and [`sysctls`] turn MPLS on.
//! [`restart`] adopts the [`previous_entries`] with the help of the [`state_file`], and
//! [`mod@flush`] removes them without a daemon. [`route_copies`] correct the routes that zebra labels.
//! [`pseudowires`] has the devices and filters that carry Ethernet frames.

mod channel;
mod flush;
mod imposition;
mod kernel_dump;
mod label_owners;
mod notices;
mod previous_entries;
mod pseudowires;
mod request;
mod restart;
mod route_copies;
mod rules;
mod state_file;
mod sysctls;
mod tables;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Interval, MissedTickBehavior};
use tracing::warn;

use self::channel::Channel;
pub use self::flush::{Flushed, flush};
use self::notices::Notices;
use self::pseudowires::KernelPseudowires;
pub use self::request::PROTOCOL;
use self::restart::Restart;
pub use self::state_file::has_state_file;
use self::tables::KernelTables;
use super::{Driver, DriverCapabilities, LabelSpaces, Operation, OutOfSync, Preserved, Refusal};
use crate::config::Config;
use crate::switch::{PseudowireDriver, Service};
use crate::telemetry::Metrics;
use crate::wire::Label;

/// The kernel sends no notice of a change to `platform_labels`, so the driver reads it this often.
const LIMIT_CHECK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "this kernel has no MPLS routing; run `modprobe -a mpls_router mpls_iptunnel`, \
         or set switch.driver = \"software\""
    )]
    NoMpls,
    #[error(
        "the linux driver may not change the kernel's routes; run lsrd as root or with \
         CAP_NET_ADMIN, or set switch.driver = \"software\""
    )]
    Unprivileged,
    #[error(
        "net.mpls.platform_labels is {0}, which leaves no room for labels.range, and cannot be \
         set to {1}: {2}; set it beforehand, or make /proc/sys writable"
    )]
    NoRoom(u32, u32, io::Error),
    #[error("cannot read the kernel's MPLS state: {0}")]
    Kernel(#[from] io::Error),
    #[error(
        "cannot keep state in {0}: {1}; set state-dir in [graceful-restart] to a directory \
         that this daemon alone writes to"
    )]
    StateDir(PathBuf, io::Error),
    #[error("the state in {0} is from another network namespace; run this command there")]
    OtherNamespace(PathBuf),
    #[error(
        "a running lsrd is using {0}; stop it with `lsrd stop --flush --socket` and its socket"
    )]
    StillRunning(PathBuf),
    #[error("the kernel refused a removal: {0}")]
    Removal(String),
}

pub struct Linux {
    tables: KernelTables,
    notices: Notices,
    restart: Restart,
    pseudowires: KernelPseudowires,
    /// The timer is made in `start`, on the thread that polls it.
    limit_check: Option<Interval>,
}

impl Linux {
    /// Opens the driver without changing any route, since this router may still fail to start, and
    /// the routes may belong to another lsrd that is running.
    pub fn open(
        config: &Arc<Config>,
        spaces: &LabelSpaces,
        metrics: &Metrics,
    ) -> Result<Self, Error> {
        let channel = Channel::open()?;
        let mut restart = Restart::new(config, metrics)?;
        // The kernel cannot use the highest label, because `platform_labels` cannot cover it.
        if let Some(last) = Label::generic(Label::MAX_GENERIC) {
            spaces.set_foreign(last, true);
        }
        // The subscription precedes the dump of the labels, so that no change falls between them.
        let notices = Notices::subscribe(channel.port(), config.switch.table)?;
        let tables = KernelTables::new(config, spaces, channel)?;
        restart.avoid_earlier_labels(&tables, spaces);
        Ok(Self {
            tables,
            notices,
            restart,
            pseudowires: KernelPseudowires::open(&Service::all(config), spaces)?,
            limit_check: None,
        })
    }
}

impl Driver for Linux {
    fn capabilities(&self) -> DriverCapabilities {
        DriverCapabilities {
            overlays_kernel_routes: true,
            routes_after_pop: true,
            switches_in_kernel: true,
        }
    }

    fn adopt(&mut self) -> Option<Vec<Preserved>> {
        self.restart.adopt(&mut self.tables, &mut self.pseudowires)
    }

    fn unadopted_labels(&mut self) -> Vec<Label> {
        self.restart.take_unadopted_labels()
    }

    fn start(&mut self) {
        if let Err(error) = self.notices.start() {
            warn!(%error, "cannot watch the kernel; deleted entries are put back late");
        }
        let limit_check = self
            .limit_check
            .insert(tokio::time::interval(LIMIT_CHECK_INTERVAL));
        limit_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.restart.start(&mut self.tables);
    }

    fn routes_known(&mut self) {
        self.tables.routes_known();
    }

    fn reconfigure(&mut self, config: &Arc<Config>) {
        self.tables.sysctls().reconfigure(config.clone());
    }

    fn closed_inputs(&mut self) -> Option<Arc<[Arc<str>]>> {
        self.tables.sysctls().take_closed_inputs()
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        self.restart.record(operations);
        // A label that another program has just taken must be neither replaced nor deleted.
        self.tables.handle(self.notices.take());
        self.tables.apply(operations)
    }

    fn poll_out_of_sync(&mut self, task: &mut Context<'_>) -> Poll<OutOfSync> {
        while (self.limit_check.as_mut()).is_some_and(|check| check.poll_tick(task).is_ready()) {
            self.tables.restore_label_limit();
        }
        if self.notices.poll(task).is_ready() {
            self.tables.handle(self.notices.take());
            self.tables.correct_throws();
            task.waker().wake_by_ref();
        }
        let out_of_sync = self.tables.take_out_of_sync();
        out_of_sync.iter().for_each(|it| self.pseudowires.note(it));
        out_of_sync.map_or(Poll::Pending, Poll::Ready)
    }

    fn pseudowires(&mut self) -> Option<&mut dyn PseudowireDriver> {
        Some(self)
    }

    fn close(&mut self) {
        self.restart.remove_state_file();
        self.tables.remove_all();
        if let Err(reason) = pseudowires::remove_all() {
            warn!(%reason, "cannot remove the devices and filters of pseudowires");
        }
    }
}
