#![no_main]

use lsrd::fuzzing::echo;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(echo::seeds()), |input: &[u8]| echo::run(input));
