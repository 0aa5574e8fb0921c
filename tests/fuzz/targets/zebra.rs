#![no_main]

use lsrd::fuzzing::zebra;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(zebra::seeds()), |input: &[u8]| zebra::run(input));
