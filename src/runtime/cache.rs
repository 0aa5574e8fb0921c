//! Prefetching. With a million FECs, most of the time would otherwise go in waiting for memory.

use prefetch_index::prefetch_index;

const CACHE_LINE: usize = 64;

/// Starts to load a value into the processor's cache, and does not wait for it.
pub fn prefetch<T>(value: &T) {
    // The crate takes a slice and an index, which need not lie within the slice.
    let origin: &[u8] = &[];
    let start = (std::ptr::from_ref(value).addr()).wrapping_sub(origin.as_ptr().addr());
    for offset in (0..size_of::<T>()).step_by(CACHE_LINE) {
        prefetch_index(origin, start.wrapping_add(offset));
    }
}
