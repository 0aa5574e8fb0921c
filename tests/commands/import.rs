//! `lsrd import`.

use std::fs::{self, File};

use tempfile::TempDir;

use crate::support::{assert_has, finish, lsrd, write};

const FRR_CONF: &str = include_str!("../../src/import/tests/frr.conf");

#[test]
fn the_output_passes_the_check_and_what_is_not_translated_is_named() {
    let directory = TempDir::new().unwrap();
    let text = FRR_CONF.replace(" dual-stack", " install allow-broken-lsps\n dual-stack");
    let file = directory.path().join("frr.conf");
    fs::write(&file, [text.as_bytes(), b"! Z\xfcrich\n"].concat()).unwrap();
    let ended = finish(lsrd(&["import", "-"]).stdin(File::open(file).unwrap()));
    let named = "line 29: `install allow-broken-lsps`";
    assert_has(&ended.stderr, named);
    let output = ended.succeeded();
    assert_has(&output, &format!("# NOT TRANSLATED: {named}"));
    let checked = finish(lsrd(&["check"]).arg(write(&directory, "lsrd.toml", &output)));
    assert_has(&checked.succeeded(), "lsrd.toml: ok");
}

#[test]
fn a_file_without_ldp_is_refused() {
    let directory = TempDir::new().unwrap();
    let file = write(&directory, "frr.conf", "router ospf\n mpls ldp-sync\n");
    finish(lsrd(&["import"]).arg(file)).failed(2, "there is no `mpls ldp`");
}
