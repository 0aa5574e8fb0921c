//! How a value reads in a cell of a table.

use std::fmt::Display;
use std::time::Duration;

/// Yields each of `items`, or a single `None` if there are no items, so that an empty list still
/// makes a row.
pub fn or_none<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = Option<T>> {
    let mut items = items.into_iter();
    [items.next()].into_iter().chain(items.map(Some))
}

/// Joins items with commas. An empty list gives a dash, so that scripts can still count columns.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items = or_none(items).map(|item| item.map_or("-".into(), |item| item.to_string()));
    items.collect::<Vec<_>>().join(",")
}

pub fn yes_or_no(answer: bool) -> &'static str {
    if answer { "yes" } else { "no" }
}

pub fn seconds(count: u64) -> String {
    let text = humantime::format_duration(Duration::from_secs(count)).to_string();
    text.split(' ').take(2).collect()
}
