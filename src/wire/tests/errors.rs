//! The status that each fault earns, and how much of the PDU it takes with it.

use super::*;

const FEC: &str = "0100 0005 02 0001 08 0a";
const LABEL: &str = "0200 0004 00000011";
const KEEPALIVE: &str = "0201 0004 00000008";

/// The message is followed by a KeepAlive, which must survive unless the fault is fatal.
#[track_caller]
fn earns(code: StatusCode, fatal: bool, head: u16, parameters: &[&str]) {
    let bytes = [message(head, &parameters.concat()), hex(KEEPALIVE)].concat();
    let mut decoded = decode(&bytes).into_iter();
    let error = decoded.next().unwrap().unwrap_err();
    let status = Status {
        code,
        fatal,
        forward: false,
        message_id: 7,
        message_type: head,
    };
    assert_eq!(
        (error.status(), error.is_fatal()),
        (status, fatal),
        "{parameters:?}"
    );
    let keepalive = Ok(Message {
        id: 8,
        body: Body::KeepAlive,
    });
    assert_eq!(decoded.next(), (!fatal).then_some(keepalive));
}

#[track_caller]
pub fn advisory(code: StatusCode, head: u16, parameters: &[&str]) {
    earns(code, false, head, parameters);
}

#[track_caller]
pub fn malformed(head: u16, parameters: &[&str]) {
    earns(StatusCode::MALFORMED_TLV_VALUE, true, head, parameters);
}

#[test]
fn a_bad_header_is_refused_before_the_rest_arrives() {
    for (header, max_length, code) in [
        ("0002 000e", 4096, StatusCode::BAD_PROTOCOL_VERSION),
        ("0001 000d", 4096, StatusCode::BAD_PDU_LENGTH),
        ("0001 1001", 4096, StatusCode::BAD_PDU_LENGTH),
        ("0001 0201", 512, StatusCode::BAD_PDU_LENGTH),
    ] {
        let mut decoder = PduDecoder::default();
        decoder.set_max_length(max_length);
        let Err(error) = decoder.next_pdu(&mut hex(header)[..].into()) else {
            panic!("{header} was not refused");
        };
        assert_eq!(error.status(), Status::new(code));
        assert!(error.is_fatal());
    }
}

#[test]
fn the_limit_does_not_count_the_version_and_length() {
    let longest = pdu(&message(0x8F0F, &"00".repeat(4096 - 14)));
    assert_eq!(longest.len(), 4100);
    let pdu = PduDecoder::default().next_pdu(&mut longest[..].into());
    assert_eq!(pdu.unwrap().unwrap().flatten().count(), 1);
}

#[test]
fn a_datagram_may_be_padded_but_not_cut_short() {
    let whole = pdu(&hex(KEEPALIVE));
    for length in 0..whole.len() {
        let error = Pdu::from_datagram(&whole[..length]).unwrap_err();
        assert_eq!(error.status().code, StatusCode::BAD_PDU_LENGTH);
    }
    let padded = Pdu::from_datagram(&[whole, vec![0; 3]].concat()).unwrap();
    assert!(padded.eq(decode(&hex(KEEPALIVE))));
}

#[test]
fn bad_message_length() {
    for (bytes, id, code) in [
        ("0400 00c8 00000007", 7, 0x0400),
        ("0201 0003 00000007", 0, 0x0201),
        ("0201 00", 0, 0),
    ] {
        let decoded = decode(&hex(&[KEEPALIVE, bytes].concat()));
        let [Ok(_), Err(error)] = &decoded[..] else {
            panic!("{bytes} gave {decoded:?}");
        };
        assert_eq!(
            error.status(),
            Status::about(StatusCode::BAD_MESSAGE_LENGTH, id, code)
        );
        assert!(error.is_fatal());
    }
}

#[test]
fn bad_tlv_length() {
    earns(
        StatusCode::BAD_TLV_LENGTH,
        true,
        0x0400,
        &[FEC, "0200 0005 00000011"],
    );
    earns(
        StatusCode::BAD_TLV_LENGTH,
        true,
        0x0400,
        &[FEC, LABEL, "8f0f 00"],
    );
}

#[test]
fn unknown_types_without_the_u_bit() {
    for code in [0x0F0F, 0x3E00, 0x3F00, 0x4400] {
        advisory(StatusCode::UNKNOWN_MESSAGE_TYPE, code, &["00000009"]);
    }
    for tlv in ["0f0f 0000", "4f0f 0000", "0102 0000", "3e00 0004 00000009"] {
        advisory(StatusCode::UNKNOWN_TLV, 0x0400, &[FEC, LABEL, tlv]);
        advisory(StatusCode::UNKNOWN_TLV, 0x0201, &[tlv]);
    }
}

#[test]
fn missing_parameters() {
    for head in [
        0x0001, 0x0100, 0x0200, 0x0300, 0x0301, 0x0400, 0x0401, 0x0402, 0x0403, 0x0404,
    ] {
        advisory(StatusCode::MISSING_MESSAGE_PARAMETERS, head, &[LABEL]);
    }
    advisory(StatusCode::MISSING_MESSAGE_PARAMETERS, 0x0400, &[FEC]);
    advisory(StatusCode::MISSING_MESSAGE_PARAMETERS, 0x0404, &[FEC]);
}

#[test]
fn unknown_fec() {
    let generalized_pwid = "0100 0004 81 0005 00";
    advisory(
        StatusCode::UNKNOWN_FEC,
        0x0400,
        &[generalized_pwid, LABEL, "096a 0004 00000000"],
    );
    advisory(
        StatusCode::UNKNOWN_FEC,
        0x0402,
        &["0100 0006 02 0001 08 0a 80"],
    );
    // A wildcard, where it has no meaning.
    for head in [0x0400, 0x0401, 0x0404] {
        advisory(
            StatusCode::UNKNOWN_FEC,
            head,
            &["0100 0001 01", LABEL, "0600 0004 00000005"],
        );
    }
}

#[test]
fn unsupported_address_family() {
    let code = StatusCode::UNSUPPORTED_ADDRESS_FAMILY;
    advisory(code, 0x0400, &["0100 0005 02 0006 08 0a", LABEL]);
    advisory(code, 0x0300, &["0101 0008 0006 020000000001"]);
}

#[test]
fn malformed_fecs() {
    for fec in [
        "0100 0000",
        "0100 0003 02 0001",
        "0100 0006 02 0001 18 0a00",
        "0100 0009 02 0001 21 0a00000000",
        "0100 0015 02 0002 81 20010db8 00000000 00000000 00000000 00",
        "0100 0007 03 0001 03 0a0000",
        "0100 0006 01 02 0001 08 0a",
    ] {
        malformed(0x0400, &[fec, LABEL]);
    }
    // Only a Mapping may have several elements.
    for head in 0x0401..=0x0404 {
        malformed(head, &["0100 000a 02 0001 08 0a 02 0001 08 0b"]);
    }
}

#[test]
fn malformed_labels_and_attributes() {
    for tlv in [
        "0200 0004 00100000",
        "0200 0003 000011",
        "0200 0005 0000001100",
        "0201 0004 30010021",
        "0202 0004 00000400",
        "0202 0004 00800010",
        "0202 0004 01800010",
        "0103 0002 0001",
        "0104 0005 c000020100",
        "0600 0002 0005",
    ] {
        malformed(0x0400, &[FEC, tlv, LABEL]);
    }
}

#[test]
fn malformed_session_messages() {
    malformed(0x0001, &["0300 0004 8000000a"]);
    malformed(0x0100, &["0400 0002 000f"]);
    malformed(0x0100, &["0400 0004 000f 0000", "0401 0003 c00002"]);
    malformed(0x0200, &["0500 0008 0001 00b4 0000 1000"]);
    // Two components are announced, and one follows.
    malformed(0x0200, &["0501 000c 08000000 0000 0021 0000 03ff"]);
    // The greatest DLCI does not fit in ten bits.
    malformed(0x0200, &["0502 000c 04000000 00000010 00000400"]);
    malformed(0x0300, &["0101 0001 00"]);
    malformed(0x0300, &["0101 0005 0001 c00002"]);
}

#[test]
fn the_error_says_what_was_wrong() {
    let error = decode(&message(0x0201, "0f0f 0000")).remove(0).unwrap_err();
    assert_eq!(error.to_string(), "TLV type 0x0f0f is unknown");
}
