//! The next-hop trigger control block of a non-merge LSR (RFC 3215 2.2.6.5).
//!
//! It builds a second LSP through the new next hop. When that is up, the original hands over its
//! upstream side, and so never disconnects the label that both have served.

use actix::{Actor, ActorContext};

use super::Lsp;
use crate::lsp::actor::Address;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Incoming, Owner, Repair, TriggerState as State, Verdict};

machine! {
    Trigger is NonMergeTrigger,
    events [NewNextHop, RetryTimeout, LspUp, LspNak, Destroy]
}

pub struct Trigger {
    state: State,
    repair: Repair,
    new_lsp: Option<Address<Lsp>>,
}

impl Actor for Trigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.stop_timer(ctx);
        self.destroy_new_lsp(ctx);
    }
}

impl From<Repair> for Trigger {
    fn from(repair: Repair) -> Self {
        Self {
            state: State::Idle,
            repair,
            new_lsp: None,
        }
    }
}

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let new_lsp = self.new_lsp.map(Address::id);
        self.state = match (self.state, event) {
            (_, Event::NewNextHop(_)) => {
                self.destroy_new_lsp(ctx);
                self.repair.restart(ctx);
                NewNhRetry
            }
            (NewNhRetry | NewNhResponseAwaited, Event::Destroy(_)) => Idle,

            // 2.2.6.5.2
            (NewNhRetry, Event::RetryTimeout(_)) => match self.repair.timed_out(ctx) {
                Verdict::Ask(hop) => {
                    let owner = Owner::Trigger(ctx.address(self).id());
                    let lsp = ctx.spawn(Lsp::new(Incoming::new(self.repair.demand.clone(), owner)));
                    self.new_lsp
                        .insert(lsp)
                        .do_send(SetUp { via: Some(hop) }, ctx);
                    NewNhResponseAwaited
                }
                Verdict::Wait => NewNhRetry,
                Verdict::Ended => Idle,
            },

            // 2.2.6.5.3
            (NewNhResponseAwaited, Event::LspUp(up)) if Some(up.lsp) == new_lsp => {
                let successor = self.new_lsp.take();
                Address::<Lsp>::new(self.repair.owner()).do_send(Destroy { successor }, ctx);
                Idle
            }
            (NewNhResponseAwaited, Event::LspNak(nak)) if Some(nak.lsp) == new_lsp => {
                self.new_lsp = None;
                self.repair.back_off(ctx);
                NewNhRetry
            }
            (NewNhResponseAwaited, Event::RetryTimeout(_)) if self.repair.is_overdue(ctx) => {
                self.repair.end(true, ctx);
                Idle
            }

            (state, _) => {
                ctx.unexpected();
                state
            }
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn destroy_new_lsp(&mut self, ctx: &mut Context) {
        if let Some(lsp) = self.new_lsp.take() {
            lsp.do_send(Destroy { successor: None }, ctx);
        }
    }
}
