#![no_main]

use lsrd::fuzzing::config;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(config::seeds()), |input: &[u8]| config::run(input));
