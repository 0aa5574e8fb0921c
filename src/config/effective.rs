//! A configuration written out again, in the file's own keys, with its defaults and no secrets.

use serde_json::{Map, Value};

use super::Config;

/// The keys that say what their table is about, and so come first in that table.
const NAMES: [&str; 5] = ["router-id", "name", "lsr-id", "prefix", "fec"];

/// The marks on an entry that a command has added or removed, and the key of what is drained. No file
/// can have these keys, so they are written as comments.
pub const ADDED: &str = "added-by-command";
pub const REMOVED: &str = "removed-by-command";
pub const DRAINED: &str = "drained-by-command";

pub(super) fn settings(config: &Config) -> Value {
    let mut file = serde_json::json!(config);
    drop_nulls(&mut file);
    file
}

/// Writes the result of [`Config::effective`] as the text of a configuration file.
pub fn file_text(effective: &Map<String, Value>) -> Result<String, toml::ser::Error> {
    let is_section = |value: &Value| match value.as_array() {
        Some(items) => items.iter().all(Value::is_object),
        None => value.is_object(),
    };
    let mut text = assignments(effective.iter().filter(|(_, value)| !is_section(value)))?;
    for (name, value) in effective {
        if let Some(table) = value.as_object().filter(|table| !table.is_empty()) {
            text += &format!("\n[{name}]\n{}", assignments(table)?);
        }
        let items = value.as_array().into_iter().flatten();
        for table in items.flat_map(Value::as_object) {
            let entry = format!("[[{name}]]\n{}", assignments(table)?);
            text.push('\n');
            match table.contains_key(REMOVED) {
                true => text.extend(entry.lines().flat_map(|line| ["# ", line, "\n"])),
                false => text += &entry,
            }
        }
    }
    Ok(text)
}

fn assignments<'a>(
    table: impl IntoIterator<Item = (&'a String, &'a Value)>,
) -> Result<String, toml::ser::Error> {
    let mut entries = Vec::from_iter(table);
    entries.sort_by_key(|(key, _)| !NAMES.contains(&key.as_str()));
    let line = |(key, value): (&String, &Value)| match key.as_str() {
        "password-set" => Ok("# A password is set, and is not shown.\n".to_owned()),
        ADDED => Ok("# Added by a command, and not in the file.\n".to_owned()),
        REMOVED => Ok("# Removed by a command, but still in the file.\n".to_owned()),
        DRAINED if value.is_array() => Ok(format!("# Drained by a command: {value}\n")),
        DRAINED => Ok("# The router is drained by a command.\n".to_owned()),
        _ => Ok(format!("{key} = {}\n", toml::Value::try_from(value)?)),
    };
    entries.into_iter().map(line).collect()
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(table) => {
            table.retain(|_, value| !value.is_null());
            table.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No value is its key's default.
    const EVERY_KEY: &str = include_str!("every-key.toml");

    fn parse(text: &str) -> Config {
        Config::parse(text, "lsrd.toml").unwrap_or_else(|error| panic!("{error} in:\n{text}"))
    }

    fn written(config: &Config) -> String {
        file_text(config.effective().as_object().unwrap()).unwrap()
    }

    #[test]
    fn each_key_is_shown_as_it_was_written() {
        let file: Value = toml::from_str(EVERY_KEY).unwrap();
        assert_eq!(parse(EVERY_KEY).effective(), file);
    }

    #[test]
    fn the_text_reads_back_equal() {
        for text in [
            EVERY_KEY,
            "router-id = '192.0.2.1'",
            "router-id = '192.0.2.1'
            labels.merge = false
            timers.hello-hold = '1s'
            policy.request = ['permit 10.0.0.1', '10.0.0.0/8 ge 8 le 8', '10.0.0.1/32 le 32']
            discovery.accept-targeted = ['10.0.0.1', '0.0.0.0/0', '10.0.0.0/8 ge 9']
            interface = [{ name = 'a\"\\é' }]
            neighbor = [{ lsr-id = '192.0.2.2' }]",
        ] {
            let config = parse(text);
            assert_eq!(parse(&written(&config)), config);
        }
    }

    #[test]
    fn a_password_shows_only_as_being_set() {
        let open = "router-id = '192.0.2.1'\n[[neighbor]]\nlsr-id = '192.0.2.2'";
        let with = |password| parse(&format!("{open}\npassword = '{password}'"));
        let config = with("hunter2");
        assert_eq!(config.effective(), with("another").effective());
        assert_eq!(config.effective()["neighbor"][0]["password-set"], true);
        assert!(written(&config).contains("\n# A password is set"));
        assert_eq!(parse(&written(&config)), parse(open));
    }
}
