//! The lists that the actors supply. Those that grow with the number of FECs come a page at a time.

use std::collections::BTreeMap;

use actix::{Handler, Message};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryFutureExt, TryStreamExt};
use tokio::task::spawn_blocking;

use super::{Error, Handle};
use crate::lsp::{
    BindingView, FecFacts, InspectMany, ListBindings, ListDown, ListFecs, ListPseudowires,
    ListRegistries, PseudowireView, RegistryView, Shard,
};
use crate::runtime::window::Window;
use crate::switch::{
    Change, Entry, EntryView, ListEntries, ListKeys, ReadPseudowireTraffic, Subscription,
    WatchTable,
};
use crate::wire::Prefix;

/// A long list is fetched this many FECs at a time, so that other work goes on between pages.
const PAGE: usize = 512;

pub type Pages<V> = BoxStream<'static, Result<Vec<V>, Error>>;

impl Handle {
    /// Every pseudowire in the order of its name and peer, without its traffic.
    pub async fn pseudowire_states(&self) -> Result<Vec<PseudowireView>, Error> {
        if self.config().pseudowire_peers().next().is_none() {
            return Ok(Vec::new());
        }
        let mut views = self.shards[0].send(ListPseudowires).await?;
        views.sort_by(|a, b| (&a.name, a.peer).cmp(&(&b.name, b.peer)));
        Ok(views)
    }

    /// The same list with the traffic, which the driver has to read from the kernel.
    pub async fn pseudowires(&self) -> Result<Vec<PseudowireView>, Error> {
        let mut views = self.pseudowire_states().await?;
        if !views.is_empty() {
            let traffic = BTreeMap::from_iter(self.switch.send(ReadPseudowireTraffic).await?);
            for view in &mut views {
                view.traffic = traffic.get(&view.key()).copied().unwrap_or_default().into();
            }
        }
        Ok(views)
    }

    pub fn bindings(&self, only: Option<Prefix>) -> Pages<BindingView> {
        self.pages(only, ListBindings, |view| view.fec)
    }

    pub fn lsps(&self, only: Option<Prefix>) -> Pages<RegistryView> {
        self.pages(only, ListRegistries, |view| view.fec)
    }

    pub(super) fn facts(&self) -> Pages<FecFacts> {
        self.pages(None, InspectMany, |facts| facts.bindings.fec)
    }

    pub fn switch(&self, only: Option<Prefix>) -> Pages<EntryView> {
        let (switch, handle) = (self.switch.clone(), self.clone());
        let keys = in_order(move |window| switch.send(ListKeys(only, window)).err_into());
        let page = move |keys| {
            let (entries, config) = (handle.switch.send(ListEntries(keys)), handle.config());
            async move {
                let entries = entries.await?.into_iter();
                Ok(entries.map(|entry| entry.view(&config)).collect())
            }
        };
        keys.and_then(page).boxed()
    }

    /// The VC table, and then each change to it. The stream ends in an error if the reader falls
    /// behind.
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
        let (handle, shards) = (self.clone(), self.shards.clone());
        let fecs = match only {
            Some(fec) => stream::iter([Ok(vec![fec])]).boxed(),
            None => in_order(move |window| handle.clone().fecs_in::<ListFecs>(window, ListFecs)),
        };
        let page = move |fecs: Vec<Prefix>| {
            let shards = shards.clone();
            async move {
                let mut views = Vec::new();
                for shard in &*shards {
                    views.extend(shard.send(list(fecs.clone())).await?);
                }
                views.sort_unstable_by_key(fec);
                Ok(views)
            }
        };
        fecs.and_then(page).boxed()
    }

    /// Every FEC, sorted.
    pub async fn fecs(&self) -> Result<Vec<Prefix>, Error> {
        Ok(sorted(self.clone().fecs_in(Window::unlimited(), ListFecs).await?).await)
    }

    /// The FECs that are broken or lost, sorted.
    pub fn down_fecs(&self) -> Pages<Prefix> {
        let handle = self.clone();
        in_order(move |window| handle.clone().fecs_in(window, ListDown))
    }

    async fn fecs_in<M>(
        self,
        window: Window<Prefix>,
        list: fn(Window<Prefix>) -> M,
    ) -> Result<Vec<Prefix>, Error>
    where
        M: Message<Result = Vec<Prefix>> + Send + 'static,
        Shard: Handler<M>,
    {
        let mut fecs = Vec::new();
        for shard in &*self.shards {
            let more = shard.send(list(window)).await?;
            fecs = window.select(fecs.into_iter().chain(more));
        }
        Ok(fecs)
    }
}

/// The keys that `fetch` finds in one window after another, sorted and in pages.
fn in_order<K, F>(fetch: impl Fn(Window<K>) -> F + Send + 'static) -> Pages<K>
where
    K: Ord + Copy + Send + 'static,
    F: Future<Output = Result<Vec<K>, Error>> + Send + 'static,
{
    let windows = stream::try_unfold(Some(Window::first()), move |window| {
        let fetching = window.map(|window| (window, fetch(window)));
        async move {
            let Some((window, keys)) = fetching else {
                return Ok::<_, Error>(None);
            };
            let keys = sorted(keys.await?).await;
            let next = window.next(&keys);
            Ok(Some((stream::iter(keys).chunks(PAGE).map(Ok), next)))
        }
    });
    windows.try_flatten().boxed()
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
