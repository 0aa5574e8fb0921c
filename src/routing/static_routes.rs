//! The routes of the configuration file, and the checks on routes that commands add.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Error;
use super::source::RouteSource;
use super::table::RouteTable;
use super::topology::Topology;
use crate::config::{Config, Gateway, StaticRoute, check_fec};
use crate::wire::Prefix;

/// The route source for the file's `[[route]]` tables. It holds the configuration in effect.
#[derive(Default)]
pub struct StaticRoutes(Option<Arc<Config>>);

impl RouteSource for StaticRoutes {
    /// Applies only the difference between the files. So a command's change to a prefix lasts until
    /// the file changes that prefix.
    fn configure(&mut self, config: &Arc<Config>, table: &mut RouteTable) {
        let previous = self.0.replace(config.clone());
        let old = previous.iter().flat_map(|config| &config.routes);
        let mut old = BTreeMap::from_iter(old.map(|route| (route.prefix, &route.via)));
        for StaticRoute { prefix, via } in &config.routes {
            if old.remove(prefix) != Some(via) {
                table.configure(*prefix, Some(via.clone()));
            }
        }
        for (prefix, via) in old {
            if table.configured(prefix) == Some(via) {
                table.configure(prefix, None);
            }
        }
    }
}

/// Checks a route that a command adds. `own` holds this router's addresses.
pub fn check(
    prefix: Prefix,
    via: &[Gateway],
    topology: &Topology,
    own: &BTreeSet<Prefix>,
) -> Result<(), Error> {
    check_fec(prefix, topology.families)?;
    if !via.is_empty() && own.contains(&prefix) {
        return Err(Error::OwnAddress(prefix));
    }
    for gateway in via {
        if !topology.may_reach(gateway) {
            return Err(Error::UnknownGateway(gateway.clone()));
        }
        if topology.virtual_link_to(gateway).is_none() {
            gateway.check_on_device(prefix)?;
        }
    }
    Ok(())
}
