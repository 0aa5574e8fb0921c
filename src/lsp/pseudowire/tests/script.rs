//! The language of `scripts`. Each line is an event, and after `=>` all that is sent in answer.
//!
//! A message is its type and then any of: a label, `c0` or `c1`, a status such as `s6`, `id=`,
//! `type=`, `mtu=`, `group=`, `in-group` or `all` for the wildcards, and a reason. A line that starts
//! with `?` gives the pseudowire's cause or `up`, and then what the switch has been told.

use std::time::Duration;

use super::{End, config};
use crate::lsp::services::Tick;
use crate::switch::{
    AttachmentFault, DriverFault, PseudowireFaults, PseudowireLabels, PseudowireNews,
    TransportFault,
};
use crate::wire::*;

const SECOND: Duration = Duration::from_secs(1);

#[track_caller]
pub fn run(script: &str) -> End {
    let mut end = End::new(1, 2);
    for line in script
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
    {
        if let Some(expected) = line.strip_prefix("? ") {
            assert_eq!(state(&end), expected, "in {script}");
            continue;
        }
        let (event, expected) = line.split_once(" => ").unwrap_or((line, ""));
        let (verb, rest) = event.split_once(' ').unwrap_or((event, ""));
        play(&mut end, verb, rest);
        let sent = Vec::from_iter(end.take_output().iter().map(show));
        assert_eq!(sent.join("; "), expected, "after `{event}` in {script}");
    }
    end
}

fn label(text: &str) -> Option<Label> {
    Label::generic(text.parse().ok()?)
}

fn play(end: &mut End, verb: &str, rest: &str) {
    let (keys, key) = (rest.replace("; ", "\n"), end.key);
    match verb {
        "configure" => end.configure(&end.entry(&keys)),
        "file" => end.configure(&keys),
        "up" => end.attach(None),
        "up-restartable" => end.attach(Some(RestartTimers {
            reconnect: SECOND,
            recovery: SECOND,
        })),
        "down" => end.suspend(),
        "detach-first" => end.registry.detach(end.sessions[0].0, &end.sessions[0].1),
        "adopt" => {
            let (local, remote) = (label("20"), label("90"));
            let labels = PseudowireLabels {
                local,
                remote,
                control_word: rest == "c1",
            };
            end.spaces.reserve(local.into_iter());
            end.connected.insert(key, labels);
            end.registry
                .adopt(&[(key, labels)], &config(end.lsr, &end.entry("")));
        }
        "end-holding" => end.registry.end_holding_time(),
        "fault" => end.set_faults(faults(rest)),
        "lose-macs" => end.registry.take_news(PseudowireNews {
            faults: Vec::new(),
            mac_withdrawals: vec![(key, vec![MacAddress([2; 6])])],
        }),
        "panic" => (end.registry).supervise(key, |slot, now, ctx| {
            slot.run(|_, _| panic!("as the script asks"), now, ctx)
        }),
        "wait" => end.registry.advance_to(Tick::START + SECOND),
        "withdraw-every-fec" => {
            let body = Body::Withdraw(Withdraw {
                fec: FecElement::Wildcard,
                label: None,
            });
            end.registry
                .receive_wildcard(end.session(), &body, &end.services);
        }
        _ => end.receive(parse(verb, rest)),
    }
}

pub fn faults(names: &str) -> PseudowireFaults {
    let peer = "192.0.2.2/32".parse().unwrap();
    let (mtu, needed) = (1500, 1530);
    let mut faults = PseudowireFaults::default();
    for name in names.split(' ') {
        match name {
            "none" => {}
            "port" => faults.attachment = Some(AttachmentFault::Down("eth2".into())),
            "lsp" => faults.transport = Some(TransportFault::NoLsp(peer)),
            "room" => faults.transport = Some(TransportFault::NoRoom { mtu, needed }),
            "driver" => faults.driver = Some(DriverFault::Refused("no module".into())),
            unusable => faults.driver = Some(DriverFault::LabelUnusable(label(unusable).unwrap())),
        }
    }
    faults
}

fn parse(verb: &str, rest: &str) -> PwMessage {
    let has = |word| rest.split(' ').any(|it| it == word);
    let number = |prefix| {
        rest.split(' ')
            .find_map(|it| it.strip_prefix(prefix)?.parse::<u32>().ok())
    };
    let (pw_type, group) = (
        number("type=").unwrap_or(5) as u16,
        number("group=").unwrap_or(0),
    );
    let id = number("id=").unwrap_or(100);
    let one = PwFec {
        control_word: has("c1"),
        pw_type,
        group,
        id,
    };
    let fec = match (has("in-group"), has("all")) {
        (true, _) => PwElement::Group { pw_type, group },
        (_, true) => PwElement::TypedWildcard(number("type=").map(|_| pw_type)),
        _ => PwElement::One(one),
    };
    let (label, status) = (rest.split(' ').find_map(label), number("s").map(PwStatus));
    let reason = has("wrong-c-bit").then_some(StatusCode::WRONG_C_BIT);
    match verb {
        "mapping" => PwMessage::Mapping(PwMapping {
            fec: one,
            mtu: Some(number("mtu=").unwrap_or(1500) as u16).filter(|&mtu| mtu > 0),
            label: label.unwrap(),
            status,
            request_id: None,
        }),
        "request" => PwMessage::Request(fec),
        "withdraw" => PwMessage::Withdraw(PwUnbinding { fec, label, reason }),
        "release" => PwMessage::Release(PwUnbinding { fec, label, reason }),
        "status" => PwMessage::Status(fec, status.unwrap()),
        "macs" => PwMessage::MacWithdraw(one, Vec::new()),
        other => panic!("{other} is no event"),
    }
}

fn show(body: &Body) -> String {
    let Body::Pseudowire(message) = body else {
        return body.notified_code().unwrap().to_string();
    };
    let unbinding =
        |verb, it: PwUnbinding| (verb, it.label, None, it.reason.map(|it| it.to_string()));
    let (verb, label, status, more) = match **message {
        PwMessage::Mapping(it) => {
            let mtu = it
                .mtu
                .filter(|&mtu| mtu != 1500)
                .map(|mtu| format!("mtu={mtu}"));
            let answer = it.request_id.map(|id| format!("for={id}"));
            ("mapping", Some(it.label), it.status, mtu.or(answer))
        }
        PwMessage::Request(_) => ("request", None, None, None),
        PwMessage::Withdraw(it) => unbinding("withdraw", it),
        PwMessage::Release(it) => unbinding("release", it),
        PwMessage::Status(_, status) => ("status", None, Some(status), None),
        PwMessage::MacWithdraw(_, ref list) => ("macs", None, None, Some(format!("{list:?}"))),
    };
    let mut words = vec![verb.to_owned()];
    words.extend(label.map(|label| label.to_string()));
    match message.element() {
        PwElement::One(fec) => {
            words.push(format!("c{}", u8::from(fec.control_word)));
            words.extend((fec.id != 100).then(|| format!("id={}", fec.id)));
            words.extend((fec.pw_type != 5).then(|| format!("type={}", fec.pw_type)));
        }
        PwElement::Group { group, .. } => words.push(format!("in-group group={group}")),
        PwElement::TypedWildcard(_) => words.push("all".into()),
    }
    words.extend(
        status
            .map(|status| format!("s{}", status.0))
            .into_iter()
            .chain(more),
    );
    words.join(" ")
}

fn state(end: &End) -> String {
    let (view, labels) = (end.view(), end.labels());
    let cause = view.cause.map_or("up", Into::into);
    let [local, remote] =
        [labels.local, labels.remote].map(|it| it.map_or("-".into(), |it| it.to_string()));
    let stale = if view.stale { " stale" } else { "" };
    format!(
        "{cause} {local}/{remote} c{}{stale}",
        u8::from(labels.control_word)
    )
}
