//! What a script relies on: commands that may be repeated, and JSON whatever happens.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Pair, assert_has, finish, json, lsrd, words, write};

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).expect(text)
}

#[test]
fn a_repeated_command_changes_nothing_and_show_config_marks_what_commands_did() {
    let pair = Pair::new();
    let _daemon = pair.start(1, "listen = 'off'\n[[lsp]]\nfec = '10.9.0.0/16'");
    let socket = pair.socket(1);
    let tell = |line| finish(lsrd(&words(line)).arg("--socket").arg(&socket)).succeeded();
    let repeat = |line| {
        assert_eq!(parsed(&tell(line)), json!({ "changed": true }), "{line}");
        assert_eq!(parsed(&tell(line)), json!({ "changed": false }), "{line}");
    };
    let before = tell("show config");

    repeat("lsp add 10.1.0.0/16 --json");
    repeat("lsp add 10.1.0.0/16 --pinned --json");
    repeat("lsp remove 10.9.0.0/16 --json");
    repeat("route add 192.0.2.2/32 --json");
    repeat("route add 10.2.0.0/16 --via 127.9.1.2 --json");
    let shown = json(&socket, &["config"]);
    assert_eq!(
        json!([shown["lsp"], shown["route"]]),
        json!([
            [
                { "fec": "10.9.0.0/16", "pinned": false, "removed-by-command": true },
                { "fec": "10.1.0.0/16", "pinned": true, "added-by-command": true },
            ],
            [
                { "prefix": "192.0.2.2/32", "added-by-command": true },
                { "prefix": "10.2.0.0/16", "via": ["127.9.1.2"], "added-by-command": true },
            ],
        ])
    );
    let text = tell("show config");
    assert_has(
        &text,
        "[[lsp]]\nfec = \"10.1.0.0/16\"\n# Added by a command",
    );
    assert_has(&text, "# [[lsp]]\n# fec = \"10.9.0.0/16\"\n");
    finish(lsrd(&["check"]).arg(write(&pair.directory, "shown.toml", &text))).succeeded();

    repeat("lsp remove 10.1.0.0/16 --json");
    repeat("lsp add 10.9.0.0/16 --json");
    repeat("route add 192.0.2.2/32 --via 127.9.1.2 --json");
    repeat("route remove 10.2.0.0/16 --json");
    assert_eq!(tell("show config"), before);
    repeat("stop --json");
}

#[test]
fn a_failure_is_printed_as_json_too() {
    let directory = TempDir::new().unwrap();
    let error = |line: &str, status, cause| {
        let mut command = lsrd(&words(line));
        let command = command.arg("--json").current_dir(&directory);
        let said = parsed(&finish(command.env("LSRD_SOCKET", "none")).failed(status, cause));
        assert_has(&said.to_string(), cause);
        said
    };
    for line in [
        "show neighbors",
        "reload",
        "drain",
        "explain 10.0.0.1",
        "lsp add 10.0.0.0/8",
    ] {
        assert!(error(line, 1, "no daemon answers")["error"].is_string());
    }
    assert!(error("show bindings 192.0.2.1/24", 2, "192.0.2.0/24")["error"].is_string());
    write(&directory, "wrong.toml", "\nport = 0");
    let said = error("check wrong.toml", 2, "out of range");
    assert_eq!(json!([said["line"], said["key"]]), json!([2, "port"]));
    write(
        &directory,
        "harmful.toml",
        "discovery.require-password = true",
    );
    assert_eq!(
        error("check harmful.toml", 2, "no LSR has a password")["ok"],
        false
    );
}
