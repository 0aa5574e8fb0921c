//! `lsrd lsp add` and `lsrd lsp remove`.

use serde_json::json;

use crate::support::{KeptLab, assert_has, finish, json, lsrd, wait_until};

#[test]
fn an_lsp_is_added_and_removed_at_run_time() {
    let lab = KeptLab::start(
        r#"router = ["a", "b", "c"]
        link = [{ between = ["a", "b"] }, { between = ["b", "c"] }]
        labels.advertisement = "on-demand""#,
    );
    let (a, b) = (lab.router("a").0, lab.router("b").0);
    let lsp = |words: &[&str]| finish(lsrd(&["lsp"]).args(words).arg("--socket").arg(&a));
    assert_eq!(json(&a, &["switch"]), json!([]));

    lsp(&["add", "192.0.2.3/32"]).succeeded();
    wait_until("a imposes a label", || json(&a, &["switch"]) != json!([]));
    let label = &json(&b, &["switch"])[0]["in"]["label"];
    assert_eq!(&json(&a, &["switch"])[0]["out"][0]["label"], label);

    lsp(&["remove", "192.0.2.3/32"]).succeeded();
    wait_until("b has let go", || json(&b, &["switch"]) == json!([]));
    assert_eq!(json(&a, &["switch"]), json!([]));
    assert_has(
        &lsp(&["remove", "192.0.2.3/32"]).succeeded(),
        "Nothing changed: no LSP for 192.0.2.3/32",
    );
    lsp(&["add", "192.0.2.3/24"]).failed(2, "192.0.2.0/24");
}
