#![no_main]

use lsrd::fuzzing::lab;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(lab::seeds()), |input: &[u8]| lab::run(input));
