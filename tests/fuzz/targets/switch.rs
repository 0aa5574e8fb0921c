#![no_main]

use lsrd::fuzzing::switch;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(switch::seeds()), |input: &[u8]| switch::run(input));
