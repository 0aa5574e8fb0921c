//! `lsrd show config`.

use serde_json::Value;

use crate::support::{KeptLab, assert_has, finish, get, json, lsrd, show, write};

#[test]
fn what_is_shown_passes_the_check_and_says_the_same_as_the_json() {
    let lab = KeptLab::start("router = ['a', 'b']\nlink = [{ between = ['a', 'b'] }]");
    let (socket, metrics) = lab.router("b");
    let text = finish(&mut show(&socket, &["config"])).succeeded();
    assert!(text.starts_with("router-id = \"192.0.2.2\"\n"), "{text}");
    assert_has(&text, "[[interface]]\nname = \"to-a\"\n");

    let file = write(&lab.directory, "shown.toml", &text);
    finish(lsrd(&["check"]).arg(&file)).succeeded();
    let mut settings = json(&socket, &["config"]);
    // A file has no lines for an empty section or an empty list of them.
    let is_empty = |value: &Value| ["[]", "{}"].contains(&&*value.to_string());
    (settings.as_object_mut().unwrap()).retain(|_, value| !is_empty(value));
    assert_eq!(toml::from_str::<Value>(&text).unwrap(), settings);
    assert_has(&get(&metrics, "/v1/config"), "404 Not Found");
}
