//! What a shard answers to the router's monitor. No answer but a window of `ListDown` grows with the
//! number of FECs, and none visits the FECs that are up.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use actix::{Context, Handler, Message, MessageResult};

use super::actor::Shard;
use crate::lsp::prefix::DownFecs;
use crate::lsp::prefix::explain::{FecFacts, facts};
use crate::lsp::services::LimitHit;
use crate::runtime::window::Window;
use crate::switch::SpaceUsage;
use crate::wire::Prefix;

#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct ListWatched;

/// Asks for a summary of the FECs that are down, other than these.
#[derive(Message)]
#[rtype(result = "DownFecs")]
pub struct SummarizeDown(pub Arc<BTreeSet<Prefix>>);

#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct ListDown(pub Window<Prefix>);

/// Asks what the shard knows of each of these FECs, and how long each has been down.
#[derive(Message)]
#[rtype(result = "Vec<(FecFacts, Option<Duration>)>")]
pub struct InspectEach(pub Arc<BTreeSet<Prefix>>);

/// The operator's command to forget lost LSPs. The answer is their number.
#[derive(Message)]
#[rtype(result = "usize")]
pub struct ForgetLosses;

#[derive(Message)]
#[rtype(result = "usize")]
pub struct CountFecs;

/// Asks for the use of what all shards share.
#[derive(Message)]
#[rtype(result = "Resources")]
pub struct InspectResources;

pub struct Resources {
    pub spaces: Vec<SpaceUsage>,
    pub limits_hit: Vec<LimitHit>,
}

impl Handler<ListWatched> for Shard {
    type Result = Vec<Prefix>;

    fn handle(&mut self, _: ListWatched, _: &mut Context<Self>) -> Vec<Prefix> {
        Vec::from_iter(self.fecs.prefixes.watched().fecs().iter().copied())
    }
}

impl Handler<SummarizeDown> for Shard {
    type Result = MessageResult<SummarizeDown>;

    fn handle(&mut self, question: SummarizeDown, _: &mut Context<Self>) -> Self::Result {
        MessageResult((self.fecs.prefixes).summarize_down(&question.0, self.now(), &self.fecs.ctx))
    }
}

impl Handler<ListDown> for Shard {
    type Result = Vec<Prefix>;

    fn handle(&mut self, ListDown(window): ListDown, _: &mut Context<Self>) -> Vec<Prefix> {
        let down = self.fecs.prefixes.down(&self.fecs.ctx);
        window.select(down.map(|(_, fec, _)| fec))
    }
}

impl Handler<InspectEach> for Shard {
    type Result = Vec<(FecFacts, Option<Duration>)>;

    fn handle(&mut self, InspectEach(fecs): InspectEach, _: &mut Context<Self>) -> Self::Result {
        let (table, ctx, now) = (&self.fecs.prefixes, &self.fecs.ctx, self.now());
        let inspect = |&fec: &Prefix| {
            let facts = facts(fec, table.registries().get(&fec)?, ctx);
            Some((facts, table.down_for(fec, now, ctx)))
        };
        fecs.iter().filter_map(inspect).collect()
    }
}

impl Handler<ForgetLosses> for Shard {
    type Result = usize;

    fn handle(&mut self, _: ForgetLosses, _: &mut Context<Self>) -> usize {
        self.fecs.prefixes.forget_losses(&mut self.fecs.ctx)
    }
}

impl Handler<CountFecs> for Shard {
    type Result = usize;

    fn handle(&mut self, _: CountFecs, _: &mut Context<Self>) -> usize {
        self.fecs.prefixes.registries().len()
    }
}

impl Handler<InspectResources> for Shard {
    type Result = MessageResult<InspectResources>;

    fn handle(&mut self, _: InspectResources, _: &mut Context<Self>) -> Self::Result {
        let services = &self.fecs.ctx.services;
        MessageResult(Resources {
            spaces: services.labels.usage(),
            limits_hit: services.quotas.limits_hit(),
        })
    }
}
