//! Passwords are taken exactly as given, and never shown.

use super::{load, parse};

const SECRET: &str = "hunter2";

#[test]
fn a_password_is_used_whole_or_refused() {
    let with = |key: &str| {
        parse(&format!(
            "[[neighbor]]\nlsr-id = '192.0.2.2'\npassword = '{key}'"
        ))
    };
    let longest = format!(" {} ", "é".repeat(39));
    let password = with(&longest).unwrap().neighbors[0].password.clone();
    assert_eq!(password.unwrap().as_bytes(), longest.as_bytes());
    assert!(with(&(longest + "x")).unwrap_err().message.contains("80"));
    assert!(with("").unwrap_err().message.contains("empty"));
}

#[test]
fn a_password_file_holds_one_line() {
    let file =
        b"router-id = '192.0.2.1'\n[[neighbor]]\nlsr-id = '192.0.2.2'\npassword-file = 'key'";
    for saved in ["a b", "a b\n", "a b\r\n", "\u{feff}a b\r\n"] {
        let password = load(file, saved.as_bytes()).unwrap().neighbors[0]
            .password
            .clone();
        assert_eq!(password.unwrap().as_bytes(), b"a b");
    }
    let long = "x".repeat(5000);
    for (saved, words) in [("\n", "empty"), ("a\nb", "one line"), (&long, "80")] {
        let error = load(file, saved.as_bytes()).unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn a_password_is_never_shown() {
    let with = |line: &str| {
        let line = line.replace('*', SECRET);
        parse(&format!("[[neighbor]]\nlsr-id = '192.0.2.2'\n{line}"))
    };
    let shown = format!("{:?}", with("password = '*'").unwrap());
    assert!(!shown.contains(SECRET) && !shown.contains("104, 117"));
    for line in [
        "password = *",
        "password = \"*",
        "password = \"*\\q\"",
        "password = ['*']",
        "password.* = 1",
        "password: *",
        "password =\n*==",
        "password = \"\"\"\n* = \\q\"\"\"",
        "pasword = '*'",
        "password = '*'\npassword = '*'",
        "password = '*'\npassword-file = '*'",
        "password-file = '*'",
        "keepalive = '''9s\npassword = '*' '''",
    ] {
        let error = with(line).unwrap_err();
        assert!(!format!("{error} {error:?}").contains(SECRET), "{error}");
    }
}
