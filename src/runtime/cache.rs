//! Prefetching. With a million FECs, most of the time would otherwise go in waiting for memory.

use prefetch_index::prefetch_index;

const CACHE_LINE: usize = 64;

/// Starts to load a value into the processor's cache, and does not wait for it.
pub fn prefetch<T>(value: &T) {
    // The crate takes a slice and an index, which need not lie within the slice.
    let origin: &[u8] = &[];
    let start = (std::ptr::from_ref(value).addr()).wrapping_sub(origin.as_ptr().addr());
    let last = size_of::<T>().saturating_sub(1);
    for offset in (0..last).step_by(CACHE_LINE).chain([last]) {
        prefetch_index(origin, start.wrapping_add(offset));
    }
}

/// Adds an item to a list that another thread will read, and prefetches the memory for a later
/// item. That memory has probably just come back from the other thread, and so is in its cache.
#[inline(always)]
pub fn push_and_prefetch<T>(list: &mut Vec<T>, item: T) {
    list.push(item);
    prefetch_index(&list[..], list.len() + 2);
}
