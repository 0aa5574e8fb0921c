//! What the targets share. Their bodies are in lsrd's `src/testkit/fuzzing/`.

use std::path::PathBuf;

/// Writes `seeds` to the corpus, which is the first directory among libFuzzer's arguments.
pub fn write_seeds(seeds: Vec<Vec<u8>>) {
    let mut arguments = std::env::args_os().skip(1).map(PathBuf::from);
    if let Some(corpus) = arguments.find(|path| path.is_dir()) {
        for (number, seed) in seeds.iter().enumerate() {
            std::fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
        }
    }
}
