#![no_main]

use lsrd::fuzzing::filter;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(filter::seeds()), |input: &[u8]| filter::run(input));
