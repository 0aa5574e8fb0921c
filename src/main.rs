//! The `lsrd` command.

use std::process::ExitCode;

// glibc keeps the memory of withdrawn LSPs; jemalloc's background thread gives it back.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// Has jemalloc give unused pages back after 0.1 s, and not after 10 s, so that what one thread has
/// freed does not count against the memory that another then takes.
#[allow(unsafe_code, reason = "jemalloc reads its options from this symbol")]
#[unsafe(export_name = "_rjem_malloc_conf")]
static ALLOCATOR_OPTIONS: &[u8; 19] = b"dirty_decay_ms:100\0";

fn main() -> ExitCode {
    lsrd::main()
}
