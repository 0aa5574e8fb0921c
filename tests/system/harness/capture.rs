//! A host's LDP traffic, as tshark understands it.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;

use super::host::Daemon;
use super::{Host, until, until_equal};

pub struct Capture {
    file: PathBuf,
    _dumpcap: Daemon,
}

/// A packet that the host sent.
#[derive(Debug)]
pub struct Packet {
    pub destination: String,
    pub dscp: u16,
    /// `None` for a datagram.
    pub tcp_flags: Option<u16>,
    pub has_md5_signature: bool,
    pub message_types: Vec<u16>,
    pub status_codes: Vec<u16>,
    pub malformed: bool,
}

const FIELDS: [&str; 10] = [
    "ip.dst",
    "ipv6.dst",
    "ip.dsfield.dscp",
    "ipv6.tclass.dscp",
    "tcp.flags",
    "tcp.options.md5.digest",
    "ldp.msg.type",
    "ldp.msg.tlv.status.data",
    "_ws.expert.group",
    "_ws.expert.severity",
];

/// tshark's numbers for a group of remarks, and for a severity.
const GROUP_MALFORMED: &str = "117440512";
const SEVERITY_ERROR: &str = "8388608";

/// Status codes.
pub const SHUTDOWN: u16 = 0x0a;
pub const END_OF_LIB: u16 = 0x2f;
/// The DSCP of network control.
pub const CS6: u16 = 48;

impl Packet {
    fn parse(line: &str) -> Self {
        let fields: Vec<_> = line.split('\t').collect();
        let [
            destination,
            destination_v6,
            dscp,
            dscp_v6,
            flags,
            digest,
            types,
            codes,
            groups,
            severities,
        ] = fields[..]
        else {
            panic!("tshark printed {line:?}");
        };
        let numbers = |list: &str| -> Vec<u16> {
            let number =
                |text: &str| u16::from_str_radix(text.trim_start_matches("0x"), 16).expect(text);
            list.split_terminator(',').map(number).collect()
        };
        let remarks = groups.split(',').zip(severities.split(','));
        let faults = remarks
            .filter(|&(group, severity)| group == GROUP_MALFORMED || severity == SEVERITY_ERROR);
        // tshark reads any typed wildcard as a pseudowire's, and so finds one fault in each of these.
        let ends_of_lib = numbers(codes)
            .into_iter()
            .filter(|&code| code == END_OF_LIB);
        Self {
            destination: [destination, destination_v6].concat(),
            dscp: [dscp, dscp_v6].concat().parse().expect(line),
            tcp_flags: numbers(flags).pop(),
            has_md5_signature: !digest.is_empty(),
            message_types: numbers(types),
            status_codes: numbers(codes),
            malformed: faults.count() > ends_of_lib.count(),
        }
    }
}

impl Capture {
    /// Returns once packets are being recorded.
    pub fn start(host: &Host) -> Self {
        let file = host.path("ldp.pcapng");
        let filter = "port 646";
        let dumpcap = host.spawn(
            "dumpcap",
            &[
                "dumpcap",
                "-q",
                "-i",
                "any",
                "-f",
                filter,
                "-w",
                file.to_str().unwrap(),
            ],
        );
        until_equal("the capture file's existence", || file.exists(), true);
        Self {
            file,
            _dumpcap: dumpcap,
        }
    }

    /// All that the host has sent. The file lags behind the wire, so `complete` must say when the
    /// last packet of interest is there.
    #[track_caller]
    pub fn sent(&self, complete: impl Fn(&[Packet]) -> bool) -> Vec<Packet> {
        let read = || {
            let fields = FIELDS.iter().flat_map(|field| ["-e", field]);
            let lines = self.read("ip || ipv6", ["-T", "fields"].into_iter().chain(fields))?;
            Ok(lines
                .iter()
                .map(|line| Packet::parse(line))
                .collect::<Vec<_>>())
        };
        let is_complete =
            |packets: &Result<Vec<_>, String>| packets.as_deref().is_ok_and(&complete);
        until("the capture", read, is_complete).unwrap()
    }

    /// tshark's own words for the LDP in the packets that the host has sent and `filter` selects.
    pub fn dissect(&self, filter: &str) -> String {
        let lines = until("tshark", || self.read(filter, ["-O", "ldp"]), Result::is_ok);
        lines.unwrap().join("\n") + "\n"
    }

    /// Each value that a field has in the packets that the host has sent and `filter` selects.
    pub fn values(&self, filter: &str, field: &str) -> Vec<String> {
        let read = || self.read(filter, ["-T", "fields", "-e", field]);
        let lines = until("tshark", read, Result::is_ok).unwrap();
        let values = lines.iter().flat_map(|line| line.split_terminator(','));
        Vec::from_iter(BTreeSet::from_iter(values.map(String::from)))
    }

    fn read<'a>(
        &self,
        filter: &str,
        options: impl IntoIterator<Item = &'a str>,
    ) -> Result<Vec<String>, String> {
        // Packet type 4 is PACKET_OUTGOING.
        let filter = format!("sll.pkttype == 4 && ({filter})");
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-Y", &filter, "-r"]).arg(&self.file);
        tshark.args(options);
        // It also fails if the file ends within a packet, which the next look will not see.
        let output = tshark.output().expect("cannot run tshark");
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into_owned());
        }
        Ok(String::from_utf8_lossy(&output.stdout)
            .lines()
            .map(String::from)
            .collect())
    }
}
