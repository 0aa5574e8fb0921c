#![no_main]

use lsrd::fuzzing::lab;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(lab::seeds()), |input: &[u8]| lab::run(input));
