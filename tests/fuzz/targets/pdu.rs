#![no_main]

use lsrd::fuzzing::pdu;
use lsrd_fuzz::sow;

libfuzzer_sys::fuzz_target!(init: sow(pdu::seeds()), |input: &[u8]| pdu::run(input));
