//! What `cargo install` relies on, and `lsrd generate`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::{assert_has, finish, lsrd, write};

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

/// Those that `cargo install --git` sees: it enters neither hidden directories nor `target`. The
/// system tests make `node_modules`, which is not in git.
fn files_under(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    let files = entries.flat_map(|entry| match entry.file_name().to_string_lossy() {
        name if name.starts_with('.') || name == "target" || name == "node_modules" => vec![],
        _ if entry.file_type().unwrap().is_dir() => files_under(&entry.path()),
        _ => vec![entry.path()],
    });
    files.collect()
}

#[test]
fn the_crate_has_every_source_and_all_that_they_include() {
    let project = fs::canonicalize(PROJECT).unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["package", "--list", "--allow-dirty", "--offline"]);
    let list = finish(cargo.current_dir(&project)).succeeded();
    let packed = Vec::from_iter(list.lines().map(|file| project.join(file)));

    let mut needed = vec![project.join("Cargo.lock"), project.join("LICENSE")];
    for source in files_under(&project.join("src")) {
        if source.extension().is_some_and(|end| end == "rs") {
            let text = fs::read_to_string(&source).unwrap();
            let calls = ["include_str!", "include_bytes!"].map(|name| text.split(name).skip(1));
            for call in calls.into_iter().flatten() {
                let file = source.with_file_name(call.split('"').nth(1).unwrap());
                // A macro may name only the directory, and add each file's name to it.
                match fs::canonicalize(file).unwrap() {
                    directory if directory.is_dir() => needed.extend(files_under(&directory)),
                    file => needed.push(file),
                }
            }
            needed.push(source);
        }
    }
    assert!(needed.contains(&project.join("config/lab.toml")));
    needed.retain(|file| !packed.contains(file));
    assert!(needed.is_empty(), "not in `include`: {needed:#?}");
}

#[test]
fn an_install_from_git_finds_only_one_package() {
    let mut manifests = files_under(Path::new(PROJECT));
    manifests.retain(|file| file.ends_with("Cargo.toml"));
    assert_eq!(manifests, [Path::new(PROJECT).join("Cargo.toml")]);
}

#[test]
fn man_pages_describe_commands_at_every_depth() {
    let directory = TempDir::new().unwrap();
    let pages = directory.path().join("man/man1");
    finish(lsrd(&["generate", "man"]).arg(&pages)).succeeded();
    let page = |name| fs::read_to_string(pages.join(name)).unwrap();
    assert_has(&page("lsrd.1"), r"lsrd\-traceroute(1)");
    assert_has(&page("lsrd-lsp-add.1"), r"\-\-pinned");

    let file = write(&directory, "file", "");
    finish(lsrd(&["generate", "man"]).arg(file)).failed(1, "cannot write man pages to");
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        let script = finish(&mut lsrd(&["generate", "completions", shell])).succeeded();
        assert_has(&script, "dry-run");
    }
    finish(&mut lsrd(&["generate", "completions", "csh"])).failed(2, "possible values: bash");
}
