//! The `software` driver, which needs no privileges.

use super::{Driver, Operation, Refusal};

#[derive(Default)]
pub struct Software;

impl Driver for Software {
    fn apply(&mut self, _: &[Operation]) -> Vec<Refusal> {
        Vec::new()
    }
}
