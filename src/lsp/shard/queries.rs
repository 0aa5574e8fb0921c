//! What a shard answers to `show` and `explain`. None of it changes a FEC.

use std::net::IpAddr;

use actix::{Context, Handler, Message};

use super::actor::Shard;
use crate::lsp::prefix::explain::{FecFacts, facts};
use crate::lsp::prefix::view::{self, BindingView, RegistryView};
use crate::runtime::window::Window;
use crate::wire::{LdpId, Prefix};

#[derive(Message)]
#[rtype(result = "Vec<Prefix>")]
pub struct ListFecs(pub Window<Prefix>);

#[derive(Message)]
#[rtype(result = "Vec<BindingView>")]
pub struct ListBindings(pub Vec<Prefix>);

#[derive(Message)]
#[rtype(result = "Vec<RegistryView>")]
pub struct ListRegistries(pub Vec<Prefix>);

/// Whether the shard has nothing to do until a message comes or a timer runs out.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct IsIdle;

#[derive(Message)]
#[rtype(result = "Option<FecFacts>")]
pub struct Inspect(pub Prefix);

#[derive(Message)]
#[rtype(result = "Vec<FecFacts>")]
pub struct InspectMany(pub Vec<Prefix>);

/// Whether the LSP that an `[[lsp]]` or a command starts for this FEC is pinned, if there is one.
#[derive(Message)]
#[rtype(result = "Option<bool>")]
pub struct GetConfiguredLsp(pub Prefix);

/// The addresses that a peer has advertised to this label space of ours, in order.
#[derive(Message)]
#[rtype(result = "Vec<IpAddr>")]
pub struct ListAddresses(pub LdpId, pub u16);

impl Shard {
    fn facts(&self, fec: Prefix) -> Option<FecFacts> {
        let registry = self.fecs.prefixes.registries().get(&fec)?;
        Some(facts(fec, registry, &self.fecs.ctx))
    }

    fn views<V>(&self, fecs: Vec<Prefix>, view: view::Viewer<V>) -> Vec<V> {
        let (registries, peers) = (self.fecs.prefixes.registries(), self.fecs.ctx.peers());
        let view = |fec| Some(view(fec, registries.get(&fec)?, peers));
        fecs.into_iter().filter_map(view).collect()
    }
}

impl Handler<ListFecs> for Shard {
    type Result = Vec<Prefix>;

    fn handle(&mut self, ListFecs(window): ListFecs, _: &mut Context<Self>) -> Vec<Prefix> {
        window.select(self.fecs.prefixes.registries().iter().map(|(fec, _)| fec))
    }
}

impl Handler<ListBindings> for Shard {
    type Result = Vec<BindingView>;

    fn handle(&mut self, list: ListBindings, _: &mut Context<Self>) -> Self::Result {
        self.views(list.0, view::bindings)
    }
}

impl Handler<ListRegistries> for Shard {
    type Result = Vec<RegistryView>;

    fn handle(&mut self, list: ListRegistries, _: &mut Context<Self>) -> Self::Result {
        self.views(list.0, view::registry)
    }
}

impl Handler<IsIdle> for Shard {
    type Result = bool;

    fn handle(&mut self, _: IsIdle, _: &mut Context<Self>) -> bool {
        self.is_idle()
    }
}

impl Handler<Inspect> for Shard {
    type Result = Option<FecFacts>;

    fn handle(&mut self, Inspect(fec): Inspect, _: &mut Context<Self>) -> Self::Result {
        self.facts(fec)
    }
}

impl Handler<InspectMany> for Shard {
    type Result = Vec<FecFacts>;

    fn handle(&mut self, InspectMany(fecs): InspectMany, _: &mut Context<Self>) -> Self::Result {
        fecs.into_iter().filter_map(|fec| self.facts(fec)).collect()
    }
}

impl Handler<GetConfiguredLsp> for Shard {
    type Result = Option<bool>;

    fn handle(&mut self, question: GetConfiguredLsp, _: &mut Context<Self>) -> Option<bool> {
        self.fecs.prefixes.configured_lsp(question.0)
    }
}

impl Handler<ListAddresses> for Shard {
    type Result = Vec<IpAddr>;

    fn handle(&mut self, list: ListAddresses, _: &mut Context<Self>) -> Self::Result {
        let mut addresses = Vec::from_iter(self.fecs.ctx.peers().addresses_of(list.0, list.1));
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }
}
