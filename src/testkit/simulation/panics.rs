//! A message that makes a core actor panic.

use actix::{Context, Handler, Message};

use crate::lsp::Shard;
use crate::peer::Discovery;
use crate::router::Handle;
use crate::routing::Routing;
use crate::switch::Switch;

#[derive(Message)]
#[rtype(result = "()")]
struct Panic;

macro_rules! panic_on_request {
    ($($actor:ty),*) => {$(
        impl Handler<Panic> for $actor {
            type Result = ();

            fn handle(&mut self, _: Panic, _: &mut Context<Self>) {
                std::panic::resume_unwind(Box::new("a test asked for this panic"));
            }
        }
    )*};
}

panic_on_request!(Switch, Routing, Discovery, Shard);

pub fn make_panic(router: &Handle, actor: &str) {
    match actor {
        "switch" => router.switch.do_send(Panic),
        "routing" => router.routing.do_send(Panic),
        "discovery" => router.discovery.do_send(Panic),
        "shard" => router.shards[0].do_send(Panic),
        _ => panic!("no actor is called {actor}"),
    }
}
