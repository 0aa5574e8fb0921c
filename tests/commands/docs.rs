//! The examples and the manual: their configurations are sound, and their links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::support::{assert_has, finish, lsrd, write};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files_under(directory: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let of_path = |path: PathBuf| match path.is_dir() {
        true => files_under(&path, extension),
        false => Vec::from_iter(
            path.extension()
                .is_some_and(|it| it == extension)
                .then_some(path),
        ),
    };
    paths.flat_map(of_path).collect()
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let paths = files_under(&root().join("docs"), "md").into_iter();
    paths.chain([root().join("README.md")]).map(|path| {
        let text = fs::read_to_string(&path).unwrap();
        (path, text)
    })
}

fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start)
        .skip(1)
        .map(move |rest| rest.split_once(end).unwrap().0)
}

#[test]
fn every_example_passes_check() {
    let files = files_under(&root().join("config"), "toml");
    assert!(files.len() > 2);
    for file in files {
        assert_has(&finish(lsrd(&["check"]).arg(file)).succeeded(), ".toml: ok");
    }
}

#[test]
fn every_configuration_in_the_manual_passes_check() {
    let (directory, mut count) = (TempDir::new().unwrap(), 0);
    for (path, page) in pages() {
        let written = between(&page, ".toml <<'END'\n", "\nEND\n");
        for text in between(&page, "```toml\n", "```").chain(written) {
            let file = write(
                &directory,
                path.file_name().unwrap().to_str().unwrap(),
                text,
            );
            finish(lsrd(&["check"]).arg(file)).succeeded();
            count += 1;
        }
    }
    assert!(count > 5);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let kept = heading.trim_start_matches('#').trim().chars();
        let kept = kept.filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    for (path, page) in pages() {
        for link in between(&page, "](", ")").filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            assert!(target.exists(), "{path:?} links to {link}");
            if !heading.is_empty() {
                let text = fs::read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|line| anchor(line) == heading),
                    "{path:?} links to {link}"
                );
            }
        }
    }
}
