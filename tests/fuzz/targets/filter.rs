#![no_main]

use lsrd::fuzzing::filter;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(filter::seeds()), |input: &[u8]| filter::run(input));
