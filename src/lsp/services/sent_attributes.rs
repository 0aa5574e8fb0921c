//! The attributes of the Mappings that unsolicited peers were last sent. There is a block for each
//! FEC and peer, but few distinct attributes, so a block keeps only an ID.

use crate::runtime::interner::{Id, Interner};
use crate::wire::Attributes;

/// A block's hold on some attributes. Empty attributes need no entry.
#[derive(Default)]
pub struct Sent(Option<Id>);

#[derive(Default)]
pub struct SentAttributes(Interner<Attributes>);

impl SentAttributes {
    pub fn are(&self, sent: &Sent, attributes: &Attributes) -> bool {
        match self.0.get(sent.0) {
            Some(known) => known == attributes,
            None => attributes.is_empty(),
        }
    }

    #[inline]
    pub fn set(&mut self, sent: &mut Sent, attributes: &Attributes) {
        if !self.are(sent, attributes) {
            let attributes = (!attributes.is_empty()).then(|| attributes.clone());
            self.0.assign(&mut sent.0, attributes);
        }
    }

    /// A block must call this before it ends.
    pub fn forget(&mut self, sent: &mut Sent) {
        self.set(sent, &Attributes::default());
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.0.values().count()
    }
}
