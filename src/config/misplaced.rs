//! A key that is spelled rightly, but stands under the wrong table. In TOML that happens to any line
//! that is added at the end of a file.

use super::shape::Shape;
use super::{Config, ConfigError};

/// If `error` is about a key that belongs elsewhere, has it say where.
pub(super) fn explain(mut error: ConfigError) -> ConfigError {
    let path = Vec::from_iter(error.key.iter().flat_map(|key| key.split('.')));
    if let Some((name, table)) = path.split_last()
        && let keys @ [_, ..] = Shape::of::<Config>(table).keys
        && !keys.contains(name)
        && table != [*name]
        && let places @ [_, ..] = &places_of(name)[..]
    {
        error.message = format!(
            "this key is in the wrong place; move it {}",
            places.join(" or ")
        );
    }
    error
}

fn places_of(name: &str) -> Vec<String> {
    let sections = Shape::of::<Config>(&[]).keys;
    let place = |section: &&str| {
        let shape = Shape::of::<Config>(&[section]);
        shape.keys.contains(&name).then(|| match shape.is_list {
            true => format!("under [[{section}]]"),
            false => format!("under [{section}]"),
        })
    };
    let top = sections.contains(&name);
    let top = top.then(|| "above the first [section]".to_owned());
    let under_sections = sections.iter().filter_map(place);
    top.into_iter().chain(under_sections).collect()
}
