//! What a valid file would do that its author can hardly want.
//!
//! A finding does not keep the daemon from running, so that a file that has run before still does.

use std::fmt::{self, Display};

use super::filter::read_rule;
use super::{Config, ConfigError, Coverage, Document, Field, Filter, Neighbor};
use crate::wire::{Families, Family};

/// Working out a finding's line takes a pass over the file, so their number is limited.
const MAX_FINDINGS: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// A harmful finding fails `lsrd check`. Any other is about something that may be meant.
    pub is_harmful: bool,
    pub error: ConfigError,
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.error.fmt(f)
    }
}

/// What a filter is asked about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    /// FECs that all have labels by default.
    Labels,
    /// FECs that are picked out for something.
    SomeFecs,
    Hosts,
}

struct Review {
    families: Families,
    findings: Vec<Finding>,
}

pub(super) fn findings(config: &Config, document: &Document) -> Vec<Finding> {
    let root = document.root();
    let mut review = Review {
        families: config.families,
        findings: Vec::new(),
    };
    review.passwords(config, &root);
    review.filters(&root);
    review.empty_filters(config, &root);
    let answers_targeted = config.discovery.accept_targeted != Filter::default();
    if config.interfaces.is_empty() && config.target_addresses().count() == 0 && !answers_targeted {
        review.note(&root, "LDP runs on no link; add an [[interface]]");
    }
    let unfit = super::unfit_for_circuits(config, document).into_iter();
    review.findings.extend(unfit.map(|error| Finding {
        is_harmful: false,
        error,
    }));
    review.findings
}

impl Review {
    fn harm(&mut self, field: &Field, message: impl Display) {
        self.push(true, field, message);
    }

    fn note(&mut self, field: &Field, message: impl Display) {
        self.push(false, field, message);
    }

    fn push(&mut self, is_harmful: bool, field: &Field, message: impl Display) {
        let alike = (self.findings.iter()).filter(|it| it.is_harmful == is_harmful);
        if alike.count() < MAX_FINDINGS {
            let error = field.error(message);
            self.findings.push(Finding { is_harmful, error });
        }
    }

    fn passwords(&mut self, config: &Config, root: &Field) {
        if !config.discovery.require_password || config.discovery.password.is_some() {
            return;
        }
        let field = root.key("discovery").key("require-password");
        let mut keyless = config.neighbors.iter().filter(|it| it.password.is_none());
        if keyless.clone().count() == config.neighbors.len() {
            let message = "no LSR has a password, so every Hello is ignored; \
                           add a password to [discovery], or write false";
            self.harm(&field, message);
        } else if let Some(Neighbor { lsr_id, .. }) = keyless.next() {
            let message = format_args!(
                "the [[neighbor]] {lsr_id} has no password, so its Hellos are ignored; \
                 give it one, or write false"
            );
            self.harm(&field, message);
        }
    }

    fn filters(&mut self, root: &Field) {
        use Subject::*;
        let policy = root.key("policy");
        self.filter(&policy.key("allocate"), Labels);
        self.filter(&policy.key("proxy-egress"), SomeFecs);
        let neighbors = root.key("neighbor").items().unwrap_or_default();
        for section in [policy].iter().chain(&neighbors) {
            self.filter(&section.key("advertise"), Labels);
            self.filter(&section.key("accept"), Labels);
            self.filter(&section.key("request"), SomeFecs);
        }
        self.filter(&root.key("discovery").key("accept-targeted"), Hosts);
        self.filter(&root.key("ping").key("accept"), Hosts);
        self.filter(&root.key("watch").key("fecs"), SomeFecs);
    }

    fn filter(&mut self, field: &Field, subject: Subject) {
        let items = field.items().unwrap_or_default();
        let rules = (items.iter()).filter_map(|item| Some((read_rule(item.text().ok()?)?, item)));
        let (mut coverage, mut permitted) = (Coverage::default(), Vec::new());
        for ((permits, matched), item) in rules {
            let mut families = Vec::new();
            for (network, mut lengths) in matched {
                if subject == Subject::Hosts {
                    lengths = network.max_prefix_len()..=network.max_prefix_len();
                }
                let is_new = coverage.add(&(network, lengths));
                families.extend(is_new.then_some(Family::of(network.addr())));
            }
            self.rule(item, permits, &families);
            permitted.extend(families.into_iter().filter(|_| permits));
        }
        if !items.is_empty() {
            self.denied_families(field, subject, &permitted);
        }
    }

    /// Judges a rule that matches something new in these `families`.
    fn rule(&mut self, item: &Field, permits: bool, families: &[Family]) {
        let rule = item.text().unwrap_or_default();
        match *families {
            [] => self.harm(
                item,
                format_args!(
                    "the rule {rule:?} can never match, because earlier rules match all that it \
                     does; move it up, or remove it"
                ),
            ),
            [family] if permits && !self.families.has(family) => self.note(
                item,
                format_args!("the rule {rule:?} can match only {family}, which is off"),
            ),
            _ => {}
        }
    }

    fn denied_families(&mut self, field: &Field, subject: Subject, permitted: &[Family]) {
        let denied = self.families.iter().filter(|it| !permitted.contains(it));
        match Vec::from_iter(denied)[..] {
            ref all if all.len() == self.families.iter().count() => self.harm(
                field,
                "this filter denies everything, as what no rule permits is denied; \
                 add a rule that permits, or write [] if that is meant",
            ),
            [family] if subject == Subject::Labels => self.note(
                field,
                format_args!("this filter denies every {family} prefix"),
            ),
            _ => {}
        }
    }

    /// An empty filter denies everything on purpose, most often to leave the choice to `[[neighbor]]`.
    fn empty_filters(&mut self, config: &Config, root: &Field) {
        let (policy, neighbors) = (&config.policy, || config.neighbors.iter());
        for (key, filter, is_overridden, effect) in [
            ("allocate", &policy.allocate, false, "no FEC gets a label"),
            (
                "advertise",
                &policy.advertise,
                neighbors().any(|it| it.advertise.is_some()),
                "no peer is given a label",
            ),
            (
                "accept",
                &policy.accept,
                neighbors().any(|it| it.accept.is_some()),
                "no peer's label is used",
            ),
        ] {
            if *filter == Filter::default() && !is_overridden {
                let message = format_args!("this filter denies everything, so {effect}");
                self.note(&root.key("policy").key(key), message);
            }
        }
    }
}
