#![no_main]

use lsrd::fuzzing::switch;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(switch::seeds()), |input: &[u8]| switch::run(input));
