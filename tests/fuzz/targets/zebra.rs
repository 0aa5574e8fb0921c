#![no_main]

use lsrd::fuzzing::zebra;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(zebra::seeds()), |input: &[u8]| zebra::run(input));
