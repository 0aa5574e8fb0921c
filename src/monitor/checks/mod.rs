//! The checks. Each returns the problems that it sees now.
//!
//! A fault is reported once at each severity. For example, a link whose peer is lost gives
//! `session-down`, and not `no-neighbor` as well.

mod down;
mod links;
mod pseudowires;
mod resources;
mod sessions;
mod watched;

pub use self::down::DownLsps;
pub use self::links::{UnlabelledLinks, links, targets};
pub use self::pseudowires::pseudowires;
pub use self::resources::{Counters, label_spaces, reload, zebra};
pub use self::sessions::{isolation, session_tally, sessions};
pub use self::watched::WatchedLsps;
use crate::explain::Explanation;
use crate::status::{Kind, Problem};

/// Makes a problem of an explanation that has found a fault.
fn explained(kind: Kind, explanation: Explanation) -> Option<Problem> {
    let command = format!("lsrd explain {}", explanation.subject);
    let (cause, advice) = (explanation.cause?, explanation.advice?);
    Some(Problem::new(kind, cause, explanation.text, advice, command))
}
