//! The control blocks of one FEC. They are found by the keys that they expose, so there is no index
//! to keep in step with them.

use actix::Message;

use crate::lsp::actor::Role;
use crate::lsp::prefix::messages::AnyMessage;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited;
use crate::runtime::short_list::InlineTwo;

/// Returns a test for the blocks that give labels to this session.
pub fn serves(session: SessionId) -> impl Fn(&Block) -> bool + Copy {
    move |block| block.upstream().is_some_and(|key| key.session == session)
}

/// The blocks are in order of age, and so of ID. Most FECs have one block on each side.
#[derive(Default)]
pub struct Blocks(InlineTwo<(ActorId, Block)>);

impl Blocks {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (ActorId, &Block)> + Clone {
        self.0.iter().map(|(id, block)| (*id, block))
    }

    /// Returns the blocks of the type or role `A`.
    pub fn all<A: Role<Block>>(&self) -> impl Iterator<Item = (Address<A>, &Block)> {
        (self.iter()).filter_map(|(id, block)| Some((Address::of(id, block)?, block)))
    }

    pub fn find<A: Role<Block>>(&self, wanted: impl Fn(&Block) -> bool) -> Option<Address<A>> {
        let found = self.all().find(|(_, block)| wanted(block));
        found.map(|(address, _)| address)
    }

    pub fn first<A: Role<Block>>(&self) -> Option<Address<A>> {
        self.find(|_| true)
    }

    pub fn count(&self, wanted: impl Fn(&Block) -> bool) -> usize {
        self.iter().filter(|(_, block)| wanted(block)).count()
    }

    /// Sends `message` to each `A` that is `wanted`, and returns whether there was one.
    pub fn send_to_all<A, M>(
        &self,
        wanted: impl Fn(&Block) -> bool,
        message: M,
        ctx: &mut Context,
    ) -> bool
    where
        A: Role<Block> + Actor<Context = Context> + Handler<M>,
        M: Message + Into<AnyMessage> + Clone,
    {
        let mut has_sent = false;
        for (address, _) in self.all::<A>().filter(|(_, block)| wanted(block)) {
            address.do_send(message.clone(), ctx);
            has_sent = true;
        }
        has_sent
    }

    /// Returns the FEC's only unsolicited downstream block, which is created if there is none.
    pub fn unsolicited_downstream(&self, ctx: &mut Context) -> Address<unsolicited::Downstream> {
        (self.first()).unwrap_or_else(|| ctx.spawn(unsolicited::Downstream::default()))
    }

    /// Starts the blocks that have been spawned, and adds them to the list.
    pub fn start_spawned(&mut self, ctx: &mut Context) {
        while let Some((id, mut block)) = ctx.queue().next_spawned() {
            block.start(ctx);
            self.0.push((id, block), ctx.queue().spawned_count());
        }
    }

    /// Has a block handle a message, or returns the message if the block has stopped.
    #[inline(always)]
    pub fn deliver(
        &mut self,
        to: ActorId,
        message: AnyMessage,
        ctx: &mut Context,
    ) -> Result<(), AnyMessage> {
        let Some(index) = self.index_of(to) else {
            return Err(message);
        };
        if let Some((_, block)) = self.0.get_mut(index)
            && !block.deliver(to, message, ctx)
        {
            self.0.remove(index);
        }
        Ok(())
    }

    /// Blocks that were created together have consecutive IDs, and messages mostly go to the newest
    /// of them. So the distance from the last ID usually gives the place without a search.
    fn index_of(&self, id: ActorId) -> Option<usize> {
        let distance = self.0.last()?.0.number().checked_sub(id.number())?;
        let guess = (self.0.len() - 1).saturating_sub(distance as usize);
        match self.0[guess].0 == id {
            true => Some(guess),
            false => self.0.binary_search_by_key(&id, |&(id, _)| id).ok(),
        }
    }

    /// Removes every block without running its code, and returns the blocks.
    pub fn discard_all(&mut self, ctx: &mut Context) -> Vec<Block> {
        for (id, block) in self.iter() {
            (ctx.services.stats).discard(id, block.machine(), block.state());
        }
        let spawned = std::iter::from_fn(|| ctx.queue().next_spawned());
        let all = (std::mem::take(&mut self.0).into_vec().into_iter()).chain(spawned);
        let mut blocks = Vec::from_iter(all.map(|(_, block)| block));
        for block in &mut blocks {
            if let Block::UnsolicitedUpstream(upstream) = block {
                upstream.forget_sent(ctx);
            }
        }
        blocks
    }
}
