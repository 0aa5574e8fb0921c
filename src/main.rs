//! The `lsrd` command.

use std::process::ExitCode;

// glibc keeps the memory of withdrawn LSPs; jemalloc's background thread gives it back.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> ExitCode {
    lsrd::main()
}
