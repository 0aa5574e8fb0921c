//! The interface between the routing actor and the places that routes come from.

use std::sync::Arc;
use std::task::{Context, Poll};

use super::Error;
use super::event::Event;
use super::table::RouteTable;
use crate::config::Config;

/// A supplier of routes. The actor starts a source as it reloads one: `prepare`, then `configure`.
pub trait RouteSource: Send {
    /// Opens what `config` needs, but does not use it yet, because the reload may still fail.
    fn prepare(&mut self, _config: &Config) -> Result<(), Error> {
        Ok(())
    }

    /// Puts a prepared configuration into effect, and updates the source's routes in `table`.
    fn configure(&mut self, config: &Arc<Config>, table: &mut RouteTable);

    /// Returns the next batch of changes.
    fn poll_events(&mut self, _: &mut Context<'_>) -> Poll<Vec<Event>> {
        Poll::Pending
    }

    /// Whether the source has yet to report all the routes that it had when it was configured.
    fn is_loading(&self) -> bool {
        false
    }

    /// Makes the source report everything again, because the actor may have lost some events.
    fn restart(&mut self) {}
}
