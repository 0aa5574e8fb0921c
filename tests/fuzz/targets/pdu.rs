#![no_main]

use lsrd::fuzzing::pdu;
use lsrd_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(pdu::seeds()), |input: &[u8]| pdu::run(input));
