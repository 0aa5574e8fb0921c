#![no_main]

use lsrd::fuzzing::session;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(session::seeds()), |input: &[u8]| session::run(input));
