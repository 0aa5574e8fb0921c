//! Imports point one way: each module of `src/lib.rs` uses only those declared before it.

use std::fs;
use std::path::{Path, PathBuf};

const LIBRARY: &str = include_str!("../src/lib.rs");

fn layers() -> Vec<&'static str> {
    let declared = |line: &'static str| {
        let line = line.trim_start_matches("pub ");
        line.strip_prefix("mod ")?.strip_suffix(';')
    };
    LIBRARY.lines().filter_map(declared).collect()
}

/// The Rust files of the module at `path`, each with how many modules deep it lies.
fn files(path: &Path, depth: usize) -> Vec<(PathBuf, usize)> {
    if let Ok(entries) = fs::read_dir(path) {
        let within = entries.flat_map(|entry| files(&entry.unwrap().path(), depth + 1));
        return within.collect();
    }
    let is_source = path.extension().is_some_and(|end| end == "rs") && path.exists();
    let depth = depth - usize::from(path.ends_with("mod.rs"));
    Vec::from_iter(is_source.then(|| (path.to_owned(), depth)))
}

/// What the code names at the crate's root, whether by `crate::` or by enough of `super::`.
fn roots(source: &str, depth: usize) -> Vec<String> {
    let code = source.lines().filter(|line| !line.trim().starts_with("//"));
    let code = String::from_iter(code).replace(&"super::".repeat(depth), "crate::");
    let paths = code.split("crate::").skip(1);
    paths.flat_map(first_segments).collect()
}

/// That of a path, or those of each path in a group such as `{a::{b, c}, d}`.
fn first_segments(text: &str) -> Vec<String> {
    let word = |text: &str| {
        let letters = text.trim_start().chars();
        String::from_iter(letters.take_while(|&c| c.is_alphanumeric() || c == '_'))
    };
    let (mut words, mut nesting) = (vec![word(text)], 0);
    for (at, character) in text.char_indices() {
        nesting += i32::from(character == '{') - i32::from(character == '}');
        match (nesting, character) {
            (0, _) => break,
            (1, '{' | ',') => words.push(word(&text[at + 1..])),
            _ => {}
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

#[test]
fn no_module_uses_a_later_one() {
    let (layers, mut faults) = (layers(), Vec::new());
    for (place, layer) in layers.iter().enumerate() {
        let directory = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("src")
            .join(layer);
        let files = [
            files(&directory.with_extension("rs"), 1),
            files(&directory, 1),
        ]
        .concat();
        assert!(!files.is_empty(), "{layer} has no files");
        for (file, depth) in files {
            let mut used = roots(&fs::read_to_string(&file).unwrap(), depth);
            // The compiler already keeps `testkit` from the product, and any test may use it.
            used.retain(|name| name != "testkit");
            used.retain(|name| layers[place + 1..].contains(&name.as_str()));
            faults.extend(
                used.iter()
                    .map(|name| format!("{} uses {name}", file.display())),
            );
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn each_way_to_name_a_module_is_seen() {
    let source = "use crate::a::A;
        use crate::{b::{x, y}, c};
        // crate::z
        fn f() { super::z(); super::super::d::g() }";
    assert_eq!(roots(source, 2), ["a", "b", "c", "d"]);
}

#[test]
fn the_map_in_the_crate_s_comment_has_the_modules_in_their_order() {
    let row = |line: &'static str| line.strip_prefix("//! | `")?.split('`').next();
    let mapped = LIBRARY.lines().filter_map(row);
    assert_eq!(Vec::from_iter(mapped), layers());
}
