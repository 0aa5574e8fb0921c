//! Files as editors save them, and as typing errors damage them.

use proptest::prelude::*;

use super::{EXAMPLE, load};
use crate::config::Config;
use crate::wire::Prefix;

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
        (format!("```toml\n{EXAMPLE}```").into(), "Markdown"),
        (b"# Nothing else.".to_vec(), "no settings"),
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

#[test]
fn neighbors_neither_copy_nor_show_the_filters_of_the_policy() {
    let address = |number: u32| std::net::Ipv4Addr::from_bits(0x0a00_0001 + number);
    let rules = Vec::from_iter((0..2000).map(|number| address(number).to_string()));
    let neighbor = |number| format!("[[neighbor]]\nlsr-id = '{}'\n", address(number));
    let neighbors = String::from_iter((0..2000).map(neighbor));
    let text = format!("policy.advertise = {rules:?}\n{neighbors}");
    let memory = allocation_counter::measure(|| {
        let config = super::parse(&text).unwrap();
        let advertises =
            |number| config.advertises(address(7), Prefix::host(address(number).into()));
        assert!(advertises(1999) && !advertises(2000));
        assert!(config.effective().to_string().len() < 10 * text.len());
    });
    assert!(memory.bytes_max < 100 * text.len() as u64, "{memory:?}");
}

#[test]
fn a_file_of_tiny_tables_or_values_is_refused_before_it_is_parsed() {
    for item in ["{a.b.c.d.e.f.g.h=1},", "{a=1},", "[[1]],", "1,"] {
        let text = format!("x = [{}]", item.repeat(4_000_000 / item.len()));
        let memory = allocation_counter::measure(|| {
            let error = Config::parse(&text, "lsrd.toml").unwrap_err();
            assert!(error.message.contains("LSRD_MAX_FILE_MIB"), "{error}");
        });
        assert!(memory.bytes_max < 1 << 20, "{item}: {memory:?}");
    }
}
