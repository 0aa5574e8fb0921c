//! Imports point one way. In each of the checked modules, a child may use only the children that
//! are declared before it. Children whose `mod` lines stand together, with no blank line between
//! them, form one layer and may use each other.

use std::fs;
use std::path::{Path, PathBuf};

/// The crate itself is the empty path.
const CHECKED: [&str; 7] = [
    "",
    "lsp",
    "lsp::services",
    "lsp::prefix",
    "lsp::pseudowire",
    "lsp::shard",
    "peer",
];

fn directory(module: &str) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    source.join(module.replace("::", "/"))
}

fn layers(module: &str) -> Vec<Vec<String>> {
    let file = if module.is_empty() {
        "lib.rs"
    } else {
        "mod.rs"
    };
    let source = fs::read_to_string(directory(module).join(file)).unwrap();
    let declared = |line: &str| {
        let (visibility, name) = line.strip_suffix(';')?.split_once("mod ")?;
        (visibility.is_empty() || visibility.starts_with("pub")).then(|| name.to_owned())
    };
    let layer = |lines: &str| Vec::from_iter(lines.lines().filter_map(declared));
    let layers = source.split("\n\n").map(layer);
    layers.filter(|layer| !layer.is_empty()).collect()
}

/// Returns the Rust files under `path`, each with the path of its module.
fn files(path: &Path, module: &[String]) -> Vec<(PathBuf, Vec<String>)> {
    let name = path.file_stem().unwrap().to_string_lossy().into_owned();
    let module = [module, &Vec::from_iter((name != "mod").then_some(name))].concat();
    if let Ok(entries) = fs::read_dir(path) {
        let within = entries.flat_map(|entry| files(&entry.unwrap().path(), &module));
        return within.collect();
    }
    let is_source = path.extension().is_some_and(|end| end == "rs") && path.exists();
    Vec::from_iter(is_source.then(|| (path.to_owned(), module)))
}

/// Returns the children of `parent` that the code of `module` names, by `crate::` or by `super::`.
fn children_named(source: &str, module: &[String], parent: &str) -> Vec<String> {
    let code = source.lines().filter(|line| !line.trim().starts_with("//"));
    let mut code = Vec::from_iter(code).join(" ");
    for depth in (1..=module.len()).rev() {
        let ancestors = module[..module.len() - depth].iter();
        let path = String::from_iter(ancestors.map(|name| format!("{name}::")));
        code = code.replace(&"super::".repeat(depth), &format!("crate::{path}"));
    }
    let prefix = format!("crate::{parent}::").replace("::::", "::");
    let paths = code.split(&prefix).skip(1);
    paths.flat_map(first_segments).collect()
}

/// Returns the first segment of a path, or of each path in a group such as `{a::{b, c}, d}`.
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
    let mut faults = Vec::new();
    for parent in CHECKED {
        let (layers, directory) = (layers(parent), directory(parent));
        assert!(layers.len() > 3, "{parent} declares no order: {layers:?}");
        let path = Vec::from_iter(parent.split_terminator("::").map(String::from));
        for (place, layer) in layers.iter().enumerate() {
            // The compiler already keeps `testkit` from the product, and any test may use it.
            let mut later = layers[place + 1..].concat();
            later.retain(|name| name != "testkit");
            for child in layer {
                let child = directory.join(child);
                let files = [
                    files(&child.with_extension("rs"), &path),
                    files(&child, &path),
                ]
                .concat();
                assert!(!files.is_empty(), "{} has no files", child.display());
                for (file, module) in files {
                    let mut used =
                        children_named(&fs::read_to_string(&file).unwrap(), &module, parent);
                    used.retain(|name| later.contains(name));
                    faults.extend(
                        used.iter()
                            .map(|it| format!("{} uses {it}", file.display())),
                    );
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn each_way_to_name_a_module_is_seen() {
    let source = "use crate::a::A;
        use crate::{b::{x, y}, c};
        // crate::z
        fn f() { super::z(); super::super::d::g(); crate::top::{e, f} }";
    let module = ["top", "inner"].map(String::from);
    assert_eq!(
        children_named(source, &module, ""),
        ["a", "b", "c", "top", "d", "top"]
    );
    assert_eq!(children_named(source, &module, "top"), ["z", "e", "f"]);
}

/// Actors and services serve every kind of FEC.
#[test]
fn actors_and_services_know_no_prefix() {
    for module in ["lsp::actor", "lsp::services"] {
        let files = files(&directory(module), &[]);
        assert!(!files.is_empty());
        for (file, _) in files {
            let source = fs::read_to_string(&file).unwrap();
            assert!(!source.contains("Prefix"), "{}", file.display());
        }
    }
}

#[test]
fn the_map_in_the_crate_s_comment_has_the_modules_in_their_order() {
    let row = |line: &'static str| line.strip_prefix("//! | `")?.split('`').next();
    let mapped = include_str!("../src/lib.rs").lines().filter_map(row);
    assert_eq!(Vec::from_iter(mapped), layers("").concat());
}
