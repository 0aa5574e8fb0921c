//! Files as editors save them, and as slips damage them.

use proptest::prelude::*;

use super::{EXAMPLE, load};
use crate::config::Config;

#[test]
fn a_byte_order_mark_and_crlf_change_nothing() {
    let saved = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let read = |text: &str| load(text.as_bytes(), b"");
    assert_eq!(read(&saved(EXAMPLE)).unwrap(), read(EXAMPLE).unwrap());
    let wrong = read(&saved("router-id = '192.0.2.1'\n\nport = 0\n"));
    assert_eq!(wrong.unwrap_err().line, Some(3));
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let utf16: Vec<_> = EXAMPLE.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, words) in [
        (utf16, "UTF-16"),
        (b"# Z\xfcrich".to_vec(), "not UTF-8"),
        (EXAMPLE.replace('\n', "\r").into(), "bare CR"),
        (EXAMPLE.replace(" = ", "\u{a0}= ").into(), "no-break space"),
        (vec![b'#'; (4 << 20) + 1], "4 MiB"),
        (format!("a = {}", "[".repeat(100_000)).into(), "not valid"),
    ] {
        let error = load(&bytes, b"").unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}

proptest! {
    #[test]
    fn an_edit_anywhere_gives_a_configuration_or_an_error_of_one_line(
        start in 0..EXAMPLE.len(),
        removed in 0..8usize,
        inserted in "[\\[\\]{}\"'=.,#\r\n\\\\ é“0-9a-z]{0,6}",
    ) {
        let mut text = EXAMPLE.to_owned();
        text.replace_range(start..EXAMPLE.len().min(start + removed), &inserted);
        if let Err(error) = Config::parse(&text, "lsrd.toml") {
            prop_assert!(!error.to_string().contains(char::is_control), "{error:?}");
        }
    }
}
