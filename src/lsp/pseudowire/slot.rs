//! The registry's place for one configured pseudowire. The place outlives a block that panics.

use std::panic::{AssertUnwindSafe, catch_unwind};

use actix::{Actor, Handler, Message};
use tracing::info;

use super::block::Block;
use super::context::{Context, own_fec};
use super::messages::SessionUp;
use super::view::{Down, PseudowireCause, PseudowireState, PseudowireView, TrafficView};
use crate::config::Pseudowire;
use crate::lsp::services::Tick;
use crate::switch::PseudowireFaults;

/// The block has panicked, and is gone.
pub struct Failed;

pub struct Slot {
    pub settings: Pseudowire,
    block: Option<Block>,
    is_up: bool,
    /// When `is_up` last changed.
    since: Tick,
}

impl Slot {
    pub fn new(settings: Pseudowire, now: Tick) -> Self {
        Self {
            settings,
            block: None,
            is_up: false,
            since: now,
        }
    }

    /// Creates the block, unless it exists.
    pub fn start(
        &mut self,
        faults: PseudowireFaults,
        now: Tick,
        ctx: &mut Context,
    ) -> Result<(), Failed> {
        if self.block.is_some() {
            return Ok(());
        }
        self.block = Some(Block::new(self.settings.clone(), faults));
        self.run(Block::started, now, ctx)?;
        match ctx.session(self.settings.peer) {
            Some(_) => self.send(SessionUp, now, ctx),
            None => Ok(()),
        }
    }

    pub fn stop(mut self, ctx: &mut Context) {
        // A block that panics as it stops is cleaned up like any other, and needs no restart.
        _ = self.supervise(Block::stopped, ctx);
    }

    pub fn send<M>(&mut self, message: M, now: Tick, ctx: &mut Context) -> Result<(), Failed>
    where
        M: Message,
        Block: Handler<M> + Actor<Context = Context>,
    {
        self.run(|block, ctx| _ = block.handle(message, ctx), now, ctx)
    }

    pub fn is_running(&self) -> bool {
        self.block.is_some()
    }

    /// Runs the block, and logs whether the pseudowire has come up or gone down.
    pub fn run(
        &mut self,
        work: impl FnOnce(&mut Block, &mut Context),
        now: Tick,
        ctx: &mut Context,
    ) -> Result<(), Failed> {
        let outcome = self.supervise(work, ctx);
        let down = self.why_down(ctx);
        if self.is_up != down.is_none() {
            (self.is_up, self.since) = (down.is_none(), now);
            let (name, peer) = (&*self.settings.name, self.settings.peer);
            match down {
                None => info!(name, %peer, "pseudowire up"),
                Some(Down(cause, text)) => info!(name, %peer, %cause, "pseudowire down: {text}"),
            }
        }
        outcome
    }

    /// After a panic the block is dropped, and the label that the context has for it is withdrawn.
    fn supervise(
        &mut self,
        work: impl FnOnce(&mut Block, &mut Context),
        ctx: &mut Context,
    ) -> Result<(), Failed> {
        let Some(block) = &mut self.block else {
            return Ok(());
        };
        catch_unwind(AssertUnwindSafe(|| work(block, ctx))).map_err(|_| {
            self.block = None;
            let key = self.settings.key();
            ctx.withdraw(
                key,
                own_fec(&self.settings, ctx.labels(key).control_word),
                None,
            );
            ctx.disconnect(key);
            Failed
        })
    }

    pub fn why_down(&self, ctx: &Context) -> Option<Down> {
        match &self.block {
            Some(block) => block.why_down(ctx),
            None => Some(PseudowireCause::BlockFailed.because("its control block has failed")),
        }
    }

    pub fn view(
        &self,
        down: Option<Down>,
        faults: &PseudowireFaults,
        now: Tick,
        ctx: &Context,
    ) -> PseudowireView {
        let settings = &self.settings;
        let (labels, remote) = (ctx.labels(settings.key()), ctx.remote(settings));
        let (cause, text) = down.map(|Down(cause, text)| (cause, text)).unzip();
        let warning = faults.transport.as_ref().filter(|it| !it.stops_frames());
        PseudowireView {
            name: settings.name.to_string(),
            peer: settings.peer,
            id: settings.id,
            vpls: settings.in_vpls,
            kind: settings.kind,
            mtu: settings.mtu,
            state: cause.map_or(PseudowireState::Up, |_| PseudowireState::Down),
            state_seconds: now.since(self.since).as_secs(),
            cause,
            text,
            warning: warning.map(ToString::to_string),
            local_label: labels.local,
            remote_label: remote.map(|it| it.mapping.label),
            control_word: labels.control_word,
            pw_status: self.block.as_ref().is_some_and(Block::uses_status_tlv),
            stale: remote.is_some_and(|it| ctx.is_stale(settings.peer, &it)),
            traffic: TrafficView::default(),
        }
    }
}
