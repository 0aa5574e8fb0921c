//! A sparse array. Its values lie in small pages, so growing copies nothing and leaves no garbage,
//! and a page that empties goes back to the allocator.

use crate::runtime::prefetch;

pub const PAGE: usize = u64::BITS as usize;

#[derive(smart_default::SmartDefault)]
pub struct Pages<T> {
    pages: Vec<Page<T>>,
    len: usize,
}

#[derive(smart_default::SmartDefault)]
struct Page<T> {
    /// A bit for each slot.
    used: u64,
    slots: Option<Box<[Option<T>; PAGE]>>,
}

impl<T> Pages<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns one past the last position. Positions below it may be vacant.
    pub fn end(&self) -> usize {
        let last = self.pages.last();
        self.pages.len() * PAGE - last.map_or(0, |last| last.used.leading_zeros() as usize)
    }

    /// Returns the first vacant position of a page, unless the page is full.
    pub fn vacancy_in(&self, page: usize) -> Option<usize> {
        let used = self.pages.get(page).map_or(0, |page| page.used);
        (used != u64::MAX).then(|| page * PAGE + used.trailing_ones() as usize)
    }

    pub fn get(&self, position: usize) -> Option<&T> {
        self.pages.get(position / PAGE)?.slots.as_ref()?[position % PAGE].as_ref()
    }

    pub fn get_mut(&mut self, position: usize) -> Option<&mut T> {
        self.pages.get_mut(position / PAGE)?.slots.as_mut()?[position % PAGE].as_mut()
    }

    /// Starts to load a value into the processor's cache, and does not wait for it.
    pub fn prefetch(&self, position: usize) {
        let page = self.pages.get(position / PAGE);
        if let Some(slots) = page.and_then(|page| page.slots.as_deref()) {
            prefetch(&slots[position % PAGE]);
        }
    }

    /// Returns the value that was replaced.
    pub fn insert(&mut self, position: usize, value: T) -> Option<T> {
        if self.pages.len() <= position / PAGE {
            self.pages.resize_with(position / PAGE + 1, Page::default);
        }
        let page = &mut self.pages[position / PAGE];
        page.used |= 1 << (position % PAGE);
        let slots = (page.slots).get_or_insert_with(|| Box::new([const { None }; PAGE]));
        let old = slots[position % PAGE].replace(value);
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, position: usize) -> Option<T> {
        let page = self.pages.get_mut(position / PAGE)?;
        let value = page.slots.as_mut()?[position % PAGE].take()?;
        page.used &= !(1 << (position % PAGE));
        page.slots.take_if(|_| page.used == 0);
        while self.pages.pop_if(|last| last.used == 0).is_some() {}
        self.len -= 1;
        Some(value)
    }

    /// Returns the values with their positions, in order.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.pages.iter().enumerate().flat_map(|(number, page)| {
            let slots = (number * PAGE..).zip(page.slots.iter().flat_map(|it| it.iter()));
            slots.filter_map(|(position, slot)| Some((position, slot.as_ref()?)))
        })
    }

    #[cfg(test)]
    pub fn allocated_pages(&self) -> usize {
        let allocated = self.pages.iter().filter(|page| page.slots.is_some());
        allocated.count()
    }
}
