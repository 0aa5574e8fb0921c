//! How a shard handles the messages of sessions.

use actix::{Context, Handler};

use super::actor::Shard;
use super::messages::{Attach, AwaitSweep, Batch, Detach, Links, SetFamilies, Suspend, Wildcard};
use crate::switch::SessionEnded;

impl Handler<Attach> for Shard {
    type Result = ();

    fn handle(&mut self, attach: Attach, ctx: &mut Context<Self>) {
        let (session, peer) = (attach.session, attach.peer);
        self.sessions.insert(session, attach.session_actor);
        self.lengthen_quarantine(peer.restart);
        self.process(ctx, |shard, _| shard.fecs.attach(session, peer));
    }
}

impl Handler<Detach> for Shard {
    type Result = ();

    fn handle(&mut self, Detach(session): Detach, ctx: &mut Context<Self>) {
        (self.wildcards).retain(|(wildcard, _)| wildcard.session != session);
        self.switch.do_send(SessionEnded);
        self.process(ctx, |shard, _| shard.fecs.detach(session));
    }
}

impl Handler<Suspend> for Shard {
    type Result = ();

    fn handle(&mut self, Suspend(session): Suspend, ctx: &mut Context<Self>) {
        self.sessions.remove(&session);
        (self.awaiting_sweep).retain(|(awaiting, _)| awaiting.session != session);
        self.process(ctx, |shard, _| shard.fecs.suspend(session));
    }
}

impl Handler<SetFamilies> for Shard {
    type Result = ();

    fn handle(&mut self, SetFamilies(session, families): SetFamilies, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| {
            shard.fecs.peers_mut().set_families(session, families)
        });
    }
}

impl Handler<Links> for Shard {
    type Result = ();

    fn handle(&mut self, Links(links): Links, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| shard.fecs.peers_mut().set_links(links));
    }
}

impl Handler<Batch> for Shard {
    type Result = ();

    fn handle(&mut self, batch: Batch, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, output| {
            output.permit = batch.permit;
            let named = batch
                .messages
                .iter()
                .filter_map(|it| it.body.fec()?.prefix());
            shard.fecs.prefixes.prefetch(named);
            for message in batch.messages {
                shard.fecs.receive(batch.session, message);
            }
        });
    }
}

impl Handler<Wildcard> for Shard {
    type Result = ();

    fn handle(&mut self, wildcard: Wildcard, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| {
            let (pseudowires, services) = (&mut shard.fecs.pseudowires, &shard.fecs.ctx.services);
            pseudowires.receive_wildcard(wildcard.session, &wildcard.message.body, services);
            shard.wildcards.push_back((wildcard, 0));
        });
    }
}

impl Handler<AwaitSweep> for Shard {
    type Result = ();

    fn handle(&mut self, awaiting: AwaitSweep, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| {
            shard
                .awaiting_sweep
                .push((awaiting, shard.fecs.prefixes.sweep_mark()))
        });
    }
}
