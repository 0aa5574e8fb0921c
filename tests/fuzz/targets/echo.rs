#![no_main]

use lsrd::fuzzing::echo;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(echo::seeds()), |input: &[u8]| echo::run(input));
