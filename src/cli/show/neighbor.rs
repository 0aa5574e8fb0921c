//! `lsrd show neighbors LSR-ID`: all that is known of a peer.

use std::collections::BTreeSet;
use std::io::{self, Write};

use super::cells::{list, seconds, yes_or_no};
use crate::api::{Answer, NeighborDetail};
use crate::cli::Failure;
use crate::cli::colour::{HEADING, PLAIN, paint};
use crate::cli::table::{Table, escape_controls};
use crate::peer::{State, Traffic};

pub fn show(answer: Answer) -> Result<(), Failure> {
    answer.for_each(|detail| print(detail, &mut anstream::stdout().lock()).map_err(Failure::Output))
}

fn print(detail: NeighborDetail, out: &mut impl Write) -> io::Result<()> {
    let view = detail.neighbor;
    let adjacencies = detail.adjacencies.iter().map(|adjacency| {
        let place = adjacency.interface.as_deref().unwrap_or("targeted");
        format!("{} ({place})", adjacency.source)
    });
    let uptime = (view.state == State::Operational).then_some(view.uptime_seconds);
    let keepalive = view.keepalive_seconds.map(u64::from);
    let failure = view.last_error.as_ref();
    let ends = view.end_of_lib.iter();
    let ours = ends.clone().filter(|end| end.sent).map(|end| end.family);
    let theirs = ends.map(|end| format!("{} {}", end.family, end.received));
    let fields = [
        ("description", list(&view.description)),
        ("state", view.state.to_string()),
        ("uptime", list(uptime.map(seconds))),
        ("stall", list(view.stall)),
        ("our label space", view.space.to_string()),
        ("transport address", list(view.transport_address)),
        ("address families", list(&view.address_families)),
        ("GTSM", yes_or_no(view.gtsm).to_string()),
        (
            "has old password",
            yes_or_no(view.has_old_password).to_string(),
        ),
        ("protection", list(view.session_protection)),
        (
            "reconnect time",
            list(view.reconnect_seconds.map(|time| seconds(time as u64))),
        ),
        ("graceful restart", list(view.restart)),
        ("adjacencies", list(adjacencies)),
        ("addresses", list(&detail.addresses)),
        ("advertisement", list(view.advertisement)),
        ("KeepAlive time", list(keepalive.map(seconds))),
        ("max PDU length", list(view.max_pdu_length)),
        ("path vector limit", list(view.path_vector_limit)),
        ("circuit labels", list(view.circuit_labels)),
        ("merges circuits", list(view.merge.map(yes_or_no))),
        ("capabilities", list(&view.capabilities)),
        ("End-of-LIB sent", list(ours)),
        ("its End-of-LIB", list(theirs)),
        ("flaps", view.flaps.to_string()),
        ("last error", list(failure)),
        ("its cause", list(failure.map(|failure| failure.cause))),
        ("its time", list(&view.last_error_time)),
        ("last session lost", list(&view.last_loss)),
        ("last attempt", list(&view.obstacle)),
    ];
    writeln!(out, "{}", paint(HEADING, &view.peer.to_string()))?;
    for (name, value) in fields {
        writeln!(out, "  {name:17}  {}", escape_controls(value))?;
    }
    counts(&view.sent, &view.received, out)
}

fn counts(sent: &Traffic, received: &Traffic, out: &mut impl Write) -> io::Result<()> {
    let sections = [
        ("  MESSAGE", &sent.messages, &received.messages),
        (
            "  NOTIFICATION",
            &sent.notifications,
            &received.notifications,
        ),
    ];
    for (heading, sent, received) in sections {
        let names = BTreeSet::from_iter(sent.keys().chain(received.keys()));
        if names.is_empty() {
            continue;
        }
        writeln!(out)?;
        let mut table = Table::new(&mut *out, [heading, "SENT", "RECEIVED"]);
        for name in names {
            let [sent, received] =
                [sent, received].map(|of| of.get(name).unwrap_or(&0).to_string());
            table.push([format!("  {name}"), sent, received], PLAIN)?;
        }
        table.flush()?;
    }
    Ok(())
}
