//! What the first shard hears of pseudowires from the switch, and what it answers to `show`.

use actix::{Context, Handler, Message};

use super::actor::Shard;
use crate::lsp::pseudowire::PseudowireView;
use crate::switch::PseudowireNews;

/// Asks the first shard for every pseudowire, without its traffic.
#[derive(Message)]
#[rtype(result = "Vec<PseudowireView>")]
pub struct ListPseudowires;

impl Handler<ListPseudowires> for Shard {
    type Result = Vec<PseudowireView>;

    fn handle(&mut self, _: ListPseudowires, _: &mut Context<Self>) -> Self::Result {
        self.fecs.pseudowires.views(self.now())
    }
}

impl Handler<PseudowireNews> for Shard {
    type Result = ();

    fn handle(&mut self, news: PseudowireNews, ctx: &mut Context<Self>) {
        self.process(ctx, |shard, _| shard.fecs.pseudowires.take_news(news));
    }
}
