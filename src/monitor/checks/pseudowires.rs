//! Pseudowires that are down, or whose largest frames do not fit the core.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::explain::pseudowire_advice;
use crate::lsp::PseudowireView;
use crate::status::{Kind, Problem, time_ago};
use crate::wire::LdpId;

/// When more pseudowires to one peer have the same kind of problem, they count as one problem. A
/// lost session would otherwise raise an alert for each of its thousand pseudowires.
const MOST_PER_PEER: usize = 5;

pub fn pseudowires(views: &[PseudowireView]) -> Vec<Problem> {
    let mut groups = BTreeMap::<_, Vec<Problem>>::new();
    for problem in views.iter().filter_map(problem) {
        let group = groups.entry((problem.kind, problem.peer));
        group.or_default().push(problem);
    }
    let shorten = |mut group: Vec<Problem>| {
        let count = group.len();
        if count > MOST_PER_PEER {
            group.truncate(1);
            let first = &mut group[0];
            let name = first.name.take().unwrap_or_default();
            first.text = format!(
                "{count} pseudowires, of which the first is {name}: {}",
                first.text
            );
            (first.count, first.command) = (count, "lsrd show pseudowires".into());
        }
        group
    };
    groups.into_values().flat_map(shorten).collect()
}

fn problem(view: &PseudowireView) -> Option<Problem> {
    let command = format!("lsrd explain {}", view.name);
    let problem = match view.cause.zip(view.text.as_ref()) {
        Some((cause, text)) => Problem {
            since: time_ago(Duration::from_secs(view.state_seconds)),
            ..Problem::new(
                Kind::PseudowireDown,
                cause,
                text,
                pseudowire_advice(cause),
                command,
            )
        },
        None => {
            let advice = "raise the MTU of the core's links, or lower the pseudowire's `mtu`";
            Problem::new(
                Kind::PseudowireMtu,
                "no-room",
                view.warning.as_ref()?,
                advice,
                command,
            )
        }
    };
    let (lsr, space) = (view.peer, 0);
    Some(Problem {
        name: Some(view.name.clone()),
        peer: Some(LdpId { lsr, space }),
        ..problem
    })
}
