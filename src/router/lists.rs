//! The lists that grow with the number of FECs, fetched from the actors a page at a time.

use actix::{Handler, Message};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryFutureExt};
use tokio::task::spawn_blocking;

use super::{Error, Handle};
use crate::lsp::{BindingView, ListBindings, ListFecs, ListRegistries, RegistryView, Shard};
use crate::switch::{Change, Entry, EntryView, ListEntries, ListKeys, Subscription, WatchTable};
use crate::wire::Prefix;

/// A long list is fetched this many FECs at a time, so that other work goes on between pages.
const PAGE: usize = 512;

pub type Pages<V> = BoxStream<'static, Result<Vec<V>, Error>>;

impl Handle {
    pub fn bindings(&self, only: Option<Prefix>) -> Pages<BindingView> {
        self.pages(only, ListBindings, |view| view.fec)
    }

    pub fn lsps(&self, only: Option<Prefix>) -> Pages<RegistryView> {
        self.pages(only, ListRegistries, |view| view.fec)
    }

    pub fn switch(&self, only: Option<Prefix>) -> Pages<EntryView> {
        let handle = self.clone();
        let pages = async move {
            let keys = sorted(handle.switch.send(ListKeys(only)).await?).await;
            let page = move |keys| {
                let (entries, config) = (handle.switch.send(ListEntries(keys)), handle.config());
                async move {
                    let entries = entries.await?.into_iter();
                    Ok(entries.map(|entry| entry.view(&config)).collect())
                }
            };
            Ok(stream::iter(keys).chunks(PAGE).then(page))
        };
        pages.try_flatten_stream().boxed()
    }

    /// The VC table, and then each change to it. It ends in an error if the reader falls behind.
    pub async fn watch_switch(&self) -> Result<Pages<Change>, Error> {
        let subscription = self.switch.send(WatchTable).await?;
        let Subscription {
            snapshot,
            mut changes,
        } = subscription.ok_or(Error::TooManyWatchers)?;
        let router = self.clone();
        let page = move |entries: Vec<Entry>| {
            let config = router.config();
            let change = |entry| Change::of(entry, &config);
            Ok(entries.into_iter().map(change).collect())
        };
        let changes = stream::poll_fn(move |task| changes.poll_recv(task));
        let snapshot = stream::iter(snapshot).chunks(PAGE).map(page.clone());
        Ok(snapshot
            .chain(stream::iter([Ok(vec![Change::Synced])]))
            .chain(changes.map(move |(entries, _share)| page(entries)))
            .chain(stream::iter([Err(Error::Behind)]))
            .boxed())
    }

    fn pages<M, V>(
        &self,
        only: Option<Prefix>,
        list: fn(Vec<Prefix>) -> M,
        fec: fn(&V) -> Prefix,
    ) -> Pages<V>
    where
        M: Message<Result = Vec<V>> + Send + 'static,
        V: Send + 'static,
        Shard: Handler<M>,
    {
        let handle = self.clone();
        let pages = async move {
            let fecs = match only {
                Some(fec) => vec![fec],
                None => handle.fecs().await?,
            };
            let page = move |fecs: Vec<Prefix>| {
                let shards = handle.shards.clone();
                async move {
                    let mut views = Vec::new();
                    for shard in &*shards {
                        views.extend(shard.send(list(fecs.clone())).await?);
                    }
                    views.sort_unstable_by_key(fec);
                    Ok(views)
                }
            };
            Ok(stream::iter(fecs).chunks(PAGE).then(page))
        };
        pages.try_flatten_stream().boxed()
    }

    /// In order.
    pub async fn fecs(&self) -> Result<Vec<Prefix>, Error> {
        let mut fecs = Vec::new();
        for shard in &*self.shards {
            fecs.extend(shard.send(ListFecs).await?);
        }
        Ok(sorted(fecs).await)
    }
}

/// A long list is sorted on a thread of its own, so that other requests are answered meanwhile.
async fn sorted<T: Ord + Send + 'static>(mut items: Vec<T>) -> Vec<T> {
    let is_long = items.len() > 10_000;
    let sort = move || {
        items.sort_unstable();
        items
    };
    match is_long {
        true => spawn_blocking(sort).await.expect("sorting cannot fail"),
        false => sort(),
    }
}
