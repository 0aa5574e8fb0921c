//! What the table tells the router's monitor: which FECs are down, and which are watched.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{DownFecs, PrefixTable};
use crate::config::Config;
use crate::lsp::prefix::context::Context;
use crate::lsp::prefix::fec::Fec;
use crate::lsp::prefix::watched::WatchedFecs;
use crate::lsp::services::Tick;
use crate::wire::Prefix;

impl PrefixTable {
    /// The FECs that are down, each with its position.
    pub fn down<'a>(&'a self, ctx: &'a Context) -> impl Iterator<Item = (usize, Prefix, &'a Fec)> {
        ctx.outages.positions().filter_map(|position| {
            let (prefix, registry) = self.registries.at(position)?;
            Some((position, prefix, &registry.fec))
        })
    }

    /// Returns how long the FEC has been down, if it is down.
    pub fn down_for(&self, fec: Prefix, now: Tick, ctx: &Context) -> Option<Duration> {
        let since = ctx.outages.since(self.registries.position(&fec)?)?;
        Some(now.since(since))
    }

    pub fn summarize_down(&self, except: &BTreeSet<Prefix>, now: Tick, ctx: &Context) -> DownFecs {
        let down = self.down(ctx).filter(|(_, fec, _)| !except.contains(fec));
        let duration = |position| now.since(ctx.outages.since(position).unwrap_or(now));
        DownFecs::summarize(down, duration)
    }

    /// Takes the present state as intended: lost LSPs no longer count as down, and FECs without a
    /// route are no longer watched unless the filter names them. Returns how many were forgotten.
    pub fn forget_losses(&mut self, ctx: &mut Context) -> usize {
        let down = self.down(ctx).map(|(at, _, fec)| (at, fec.is_broken()));
        let (down, watched) = (Vec::from_iter(down), self.watched.fecs().clone());
        for &(position, is_broken) in &down {
            ctx.outages.update(position, is_broken, false, ctx.now());
        }
        self.select_watched(ctx.config());
        let lost = down.iter().filter(|(_, is_broken)| !is_broken);
        lost.count() + watched.difference(self.watched.fecs()).count()
    }

    /// Applies the filter of `[watch]` afresh, which visits every FEC.
    pub fn select_watched(&mut self, config: &Config) {
        let mut watched = WatchedFecs::default();
        for fec in (config.watch.fecs.named_prefixes()).filter(|&fec| self.owns(fec)) {
            watched.consider(fec, None, config);
        }
        for (fec, registry) in self.registries.iter() {
            if let Some(route) = registry.fec.route().and_then(|it| it.exact_source()) {
                watched.consider(fec, Some(route), config);
            }
        }
        self.watched = watched;
    }
}
