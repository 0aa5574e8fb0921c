//! Lists that are nearly always very short, and then take no more room than their items.
//!
//! A `SmallVec` adds a word for its length. For a FEC's blocks and labels, that word would cost a
//! cache line or a size class of the allocator.

use std::ops::Deref;

/// A list that allocates nothing for up to two items.
#[derive(smart_default::SmartDefault)]
pub enum InlineTwo<T> {
    One([T; 1]),
    Two([T; 2]),
    #[default]
    Any(Vec<T>),
}

impl<T> Deref for InlineTwo<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::One(items) => items,
            Self::Two(items) => items,
            Self::Any(items) => items,
        }
    }
}

impl<T> InlineTwo<T> {
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        match self {
            Self::One(items) => items.get_mut(index),
            Self::Two(items) => items.get_mut(index),
            Self::Any(items) => items.get_mut(index),
        }
    }

    /// `coming` is the number of items that are sure to follow. The list grows by that many or by a
    /// quarter, since there are very many lists and most never grow again.
    pub fn push(&mut self, item: T, coming: usize) {
        if let Self::Any(items) = self
            && items.len() < items.capacity()
        {
            return items.push(item);
        }
        *self = match std::mem::take(self) {
            Self::Any(items) if items.is_empty() => Self::One([item]),
            Self::One([first]) => Self::Two([first, item]),
            full => {
                let mut items = full.into_vec_with_room(1 + coming);
                items.push(item);
                Self::Any(items)
            }
        };
    }

    pub fn remove(&mut self, index: usize) {
        if let Self::Any(items) = self
            && items.len() > 3
        {
            items.remove(index);
            return items.shrink_to(4 * items.len());
        }
        *self = match std::mem::take(self) {
            Self::One(_) => Self::default(),
            Self::Two([first, second]) => Self::One([if index == 0 { second } else { first }]),
            Self::Any(mut items) => {
                items.remove(index);
                items.try_into().map_or_else(Self::Any, Self::Two)
            }
        };
    }

    pub fn into_vec(self) -> Vec<T> {
        self.into_vec_with_room(0)
    }

    fn into_vec_with_room(self, room: usize) -> Vec<T> {
        let mut all = match self {
            Self::Any(items) => items,
            Self::One(items) => items.into(),
            Self::Two(items) => items.into(),
        };
        all.reserve_exact(room.max(all.len() / 4));
        all
    }
}

/// A list that allocates nothing for one item.
#[derive(smart_default::SmartDefault)]
pub enum InlineOne<T> {
    One([T; 1]),
    #[default]
    #[allow(
        clippy::box_collection,
        reason = "the box keeps the variant to one word"
    )]
    Any(Option<Box<Vec<T>>>),
}

impl<T> Deref for InlineOne<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::One(items) => items,
            Self::Any(Some(items)) => items,
            Self::Any(None) => &[],
        }
    }
}

impl<T> InlineOne<T> {
    pub fn push(&mut self, item: T) {
        *self = match std::mem::take(self) {
            Self::Any(None) => Self::One([item]),
            Self::One([first]) => Self::Any(Some(Box::new(vec![first, item]))),
            Self::Any(Some(mut items)) => {
                items.push(item);
                Self::Any(Some(items))
            }
        };
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        match self {
            Self::One([item]) if !keep(item) => *self = Self::default(),
            Self::One(_) | Self::Any(None) => {}
            Self::Any(Some(items)) => {
                items.retain(keep);
                if items.len() <= 1 {
                    *self = items
                        .pop()
                        .map_or(Self::Any(None), |item| Self::One([item]));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_lists_agree_with_a_vector_and_free_their_allocation_when_short() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut one, mut two, mut model) = (InlineOne::default(), InlineTwo::default(), vec![]);
        for item in 0..5000 {
            if random.usize(..10) >= model.len() {
                one.push(item);
                two.push(item, random.usize(..3));
                model.push(item);
            }
            while !model.is_empty() && random.u8(..5) < 2 {
                let index = random.usize(..model.len());
                let removed = model.remove(index);
                one.retain(|&item| item != removed);
                two.remove(index);
            }
            assert_eq!((&*one, &*two), (&*model, &*model));
            assert_eq!(matches!(one, InlineOne::Any(Some(_))), model.len() > 1);
            let allocates = matches!(&two, InlineTwo::Any(items) if items.capacity() > 0);
            assert_eq!(allocates, model.len() > 2);
        }
    }
}
