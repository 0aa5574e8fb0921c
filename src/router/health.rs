//! Whether each core actor still answers its mail.

use std::time::Duration;

use actix::{Actor, Addr, Context, Handler, Message};
use futures_util::future::try_join_all;
use tokio::time::timeout;

use super::{Error, Handle, Router};
use crate::lsp::Shard;
use crate::peer::Discovery;
use crate::routing::Routing;
use crate::switch::Switch;

/// Far longer than any one turn, and shorter than a prober's usual patience.
const PATIENCE: Duration = Duration::from_secs(3);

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

async fn ping<A>(name: &'static str, actor: &Addr<A>, patience: Duration) -> Result<(), Error>
where
    A: Actor<Context = Context<A>> + Handler<Ping>,
{
    match timeout(patience, actor.send(Ping)).await {
        Ok(Ok(())) => Ok(()),
        Ok(Err(_)) | Err(_) => Err(Error::Silent(name)),
    }
}

impl Handle {
    pub async fn check_health(&self) -> Result<(), Error> {
        self.check_health_within(PATIENCE).await
    }

    pub async fn check_health_within(&self, patience: Duration) -> Result<(), Error> {
        let checks = tokio::try_join!(
            ping("router", &self.router, patience),
            ping("switch", &self.switch, patience),
            ping("routing", &self.routing, patience),
            ping("discovery", &self.discovery, patience),
            try_join_all(
                self.shards
                    .iter()
                    .map(|shard| ping("shard", shard, patience))
            ),
        );
        checks.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, RwLock};

    use crate::config::Config;
    use crate::net::simulated::Fabric;
    use crate::router::{Options, start};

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
