//! The LSPs and static routes that commands add and remove, and how they differ from the file's.
//!
//! The shards and routing own the LSPs and routes, and a reload may change them again. So only the
//! prefixes that commands have named are noted here, and their owners are asked for the rest.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::{Value, json};

use super::{Error, Handle};
use crate::config::{ADDED, DRAINED, Gateway, Lsp, REMOVED, StaticRoute};
use crate::peer::Drains;
use crate::wire::Prefix;

/// The prefixes for which the file may no longer tell the truth. The lock around this is held for
/// the length of a command.
#[derive(Default)]
pub(super) struct Commanded {
    lsps: BTreeSet<Prefix>,
    routes: BTreeSet<Prefix>,
}

/// Starts an LSP, pinned or not, or ends it if `pinned` is `None`. Returns whether that is a change.
pub async fn set_lsp(router: &Handle, fec: Prefix, pinned: Option<bool>) -> Result<bool, Error> {
    let mut commanded = router.commanded.lock().await;
    let before = router.wanted_lsp(fec).await?;
    router.want_lsp(fec, pinned).await?;
    let is_in_file = || router.config().lsps.iter().any(|it| it.fec == fec);
    note(&mut commanded.lsps, fec, pinned.is_some() || is_in_file());
    Ok(before != pinned)
}

/// Sets a static route, or removes it if `via` is `None`. Returns whether that is a change.
pub async fn set_route(
    router: &Handle,
    prefix: Prefix,
    via: Option<Vec<Gateway>>,
) -> Result<bool, Error> {
    let mut commanded = router.commanded.lock().await;
    let before = router.static_route(prefix).await?;
    router.change_routes(vec![(prefix, via.clone())]).await?;
    let is_in_file = || router.config().routes.iter().any(|it| it.prefix == prefix);
    note(&mut commanded.routes, prefix, via.is_some() || is_in_file());
    Ok(before.map(BTreeSet::from_iter) != via.map(BTreeSet::from_iter))
}

fn note(prefixes: &mut BTreeSet<Prefix>, prefix: Prefix, may_differ: bool) {
    match may_differ {
        true => prefixes.insert(prefix),
        false => prefixes.remove(&prefix),
    };
}

/// The settings in force in the file's keys, with what commands have changed marked as such.
pub async fn shown_config(router: &Handle) -> Result<Value, Error> {
    let (commanded, config) = (router.commanded.lock().await, router.config());
    let (mut lsps, mut routes) = (BTreeMap::new(), BTreeMap::new());
    for &fec in &commanded.lsps {
        let pinned = router.wanted_lsp(fec).await?;
        lsps.insert(fec, pinned.map(|pinned| Lsp { fec, pinned }));
    }
    for &prefix in &commanded.routes {
        let via = router.static_route(prefix).await?;
        routes.insert(prefix, via.map(|via| StaticRoute { prefix, via }));
    }
    let mut shown = config.effective();
    shown["lsp"] = marked(&config.lsps, |it| it.fec, lsps);
    shown["route"] = marked(&config.routes, |it| it.prefix, routes);
    match router.drainer.lock().await.drains() {
        Drains::Router => shown[DRAINED] = true.into(),
        Drains::Interfaces(names) if names.is_empty() => {}
        Drains::Interfaces(names) => shown[DRAINED] = json!(names),
    }
    Ok(shown)
}

/// The entries of the `file`, and then those of `actual` that differ from the file's.
fn marked<T: Serialize + PartialEq>(
    file: &[T],
    prefix: fn(&T) -> Prefix,
    mut actual: BTreeMap<Prefix, Option<T>>,
) -> Value {
    let with_mark = |entry: &T, mark: &str| {
        let mut entry = json!(entry);
        entry[mark] = true.into();
        entry
    };
    let mut entries = Vec::new();
    for entry in file {
        entries.push(match actual.remove(&prefix(entry)) {
            Some(None) => with_mark(entry, REMOVED),
            Some(Some(other)) if other != *entry => with_mark(&other, ADDED),
            _ => json!(entry),
        });
    }
    entries.extend(actual.values().flatten().map(|it| with_mark(it, ADDED)));
    entries.into()
}
