//! Whether each core actor still answers messages.

use std::time::Duration;

use actix::{Actor, Addr, Context, Handler, Message};
use futures_util::future::try_join_all;
use tokio::time::timeout;

use super::{Error, Handle, Router};
use crate::lsp::Shard;
use crate::peer::Discovery;
use crate::routing::Routing;
use crate::switch::Switch;

/// This is far longer than an actor takes for one batch of work, and shorter than the usual timeout
/// of a health checker.
pub const HEALTH_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Message)]
#[rtype(result = "()")]
struct Ping;

macro_rules! answer_pings {
    ($($actor:ty),*) => {$(
        impl Handler<Ping> for $actor {
            type Result = ();

            fn handle(&mut self, _: Ping, _: &mut Context<Self>) {}
        }
    )*};
}

answer_pings!(Router, Switch, Routing, Discovery, Shard);

async fn ping<A>(name: &'static str, actor: &Addr<A>, limit: Duration) -> Result<(), Error>
where
    A: Actor<Context = Context<A>> + Handler<Ping>,
{
    match timeout(limit, actor.send(Ping)).await {
        Ok(Ok(())) => Ok(()),
        Ok(Err(_)) | Err(_) => Err(Error::Silent(name)),
    }
}

/// Fails with the name of the first actor that does not answer within `limit`.
pub async fn check(router: &Handle, limit: Duration) -> Result<(), Error> {
    let shards = router.shards.iter();
    let checks = tokio::try_join!(
        ping("router", &router.router, limit),
        ping("switch", &router.switch, limit),
        ping("routing", &router.routing, limit),
        ping("discovery", &router.discovery, limit),
        try_join_all(shards.map(|shard| ping("shard", shard, limit))),
    );
    checks.map(drop)
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, RwLock};

    use crate::config::Config;
    use crate::router::{Options, start};
    use crate::testkit::simulated_net::Fabric;

    #[test]
    fn a_shard_that_hangs_is_named_until_it_goes_on() {
        let text = "router-id = '192.0.2.1'\nrouting.source = 'static'\nswitch.driver = 'software'";
        let config = Arc::new(Config::parse(text, "lsrd.toml").unwrap());
        let gate = Arc::new(RwLock::new(()));
        let (waiter, closed) = (gate.clone(), gate.write().unwrap());
        let (hung, is_hung) = std::sync::mpsc::channel();
        let options = Options {
            network: Fabric::default().host([config.router_id.into()]),
            observer: Some(Arc::new(move |_| drop((hung.send(()), waiter.read())))),
            ..Options::default()
        };
        let system = actix_rt::System::new();
        let router = system.block_on(async { start(config, options).unwrap() });
        let health = || {
            system
                .block_on(router.check_health())
                .map_err(|e| e.to_string())
        };
        is_hung.recv().unwrap();
        assert_eq!(health(), Err("the shard actor does not answer".into()));
        drop(closed);
        assert_eq!(health(), Ok(()));
        system.block_on(router.stop());
        assert!(health().is_err());
    }
}
