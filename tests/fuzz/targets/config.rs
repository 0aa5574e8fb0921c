#![no_main]

use lsrd::fuzzing::config;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(config::seeds()), |input: &[u8]| config::run(input));
