//! What the switch reports of a driver that refuses entries.

use super::*;
use crate::config::Config;
use crate::testkit::paused_time::simulate;

/// A driver that refuses every entry. Like the kernel's driver, it skips superseded operations.
struct Refusing(RefusalKind);

impl Driver for Refusing {
    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let refusal = |(index, _)| Refusal {
            index,
            reason: "no".into(),
            kind: self.0,
        };
        last_versions(operations).into_iter().map(refusal).collect()
    }
}

/// Applies batches of this many versions of one entry. Returns the reports, and the metrics.
fn refuse(kind: RefusalKind, batches: &'static [usize]) -> (Vec<InstallResult>, String) {
    simulate(async move {
        let config = Config::parse("router-id = '192.0.2.1'", "test").unwrap();
        let metrics = Metrics::default();
        let spaces = LabelSpaces::new(&config, &metrics);
        let mut switch = Switch::new(spaces, Box::new(Refusing(kind)), &metrics);
        let label = Label::generic(16).unwrap();
        let entry = Entry {
            fec: "10.0.0.0/8".parse().unwrap(),
            from: Some(LocalLabel { space: 0, label }),
            to: Forwarding::Local,
        };
        for &count in batches {
            let versions = (0..count).map(|_| Operation::Connect(entry.clone()));
            switch.apply(&Vec::from_iter(versions), &mut Context::new());
        }
        let reports = switch.failed.take_reports().into_iter();
        (reports.map(|it| it.result).collect(), metrics.render())
    })
}

#[test]
fn a_superseded_operation_does_not_count_as_applied() {
    let (results, metrics) = refuse(RefusalKind::Other, &[2, 2]);
    assert_eq!(results, [InstallResult::Failed(EntryFailure::NotInstalled)]);
    assert!(metrics.contains("lsrd_switch_errors_total 2"), "{metrics}");
}

#[test]
fn a_link_that_is_down_is_no_error() {
    let (results, metrics) = refuse(RefusalKind::LinkDown, &[1]);
    assert_eq!(results, [InstallResult::Failed(EntryFailure::NotInstalled)]);
    assert!(metrics.contains("lsrd_switch_errors_total 0"), "{metrics}");
}
