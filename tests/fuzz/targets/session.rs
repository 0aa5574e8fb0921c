#![no_main]

use lsrd::fuzzing::session;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(session::seeds()), |input: &[u8]| session::run(input));
