//! The lines of a configuration, without what terminals, pagers and mail add to them.

use std::net::IpAddr;

use anstream::adapter::strip_str;

/// A command, with single spaces between its words.
#[derive(Clone, Debug)]
pub struct Line {
    pub number: usize,
    pub text: String,
    /// A line that follows a prompt has no indentation that would mean anything.
    pub indent: Option<usize>,
}

/// Leaves out empty lines and comments.
pub fn read(text: &str) -> Vec<Line> {
    let text =
        (text.replace("\r\n", "\n").replace('\r', "\n")).replace(['\u{feff}', '\u{200b}'], "");
    let lines = text.lines().zip(1..);
    lines
        .filter_map(|(text, number)| Line::clean(text, number))
        .collect()
}

impl Line {
    fn clean(text: &str, number: usize) -> Option<Self> {
        let text = strip_str(text).to_string();
        let text = text.trim_start_matches('>');
        let mut indent = Some(text.chars().take_while(|c| c.is_whitespace()).count());
        let mut words = text.split_whitespace().peekable();
        while words.next_if(|word| is_prompt(word)).is_some() {
            indent = None;
        }
        words.peek().filter(|word| !word.starts_with(['!', '#']))?;
        let text = Vec::from_iter(words).join(" ");
        Some(Self {
            number,
            text,
            indent,
        })
    }

    /// If the line is `pattern`, returns the words that stand where the pattern has `_`.
    pub fn arguments(&self, pattern: &str) -> Option<Vec<&str>> {
        let is_whole = self.text.split(' ').count() == pattern.split(' ').count();
        let pairs = pattern.split(' ').zip(self.text.split(' '));
        let arguments = pairs
            .filter(|&(wanted, _)| wanted == "_")
            .map(|(_, word)| word);
        (is_whole && self.starts_with(pattern)).then(|| arguments.collect())
    }

    /// Whether the first words are those of `pattern`, in which `_` stands for any word.
    pub fn starts_with(&self, pattern: &str) -> bool {
        let mut words = self.text.split(' ');
        let mut wanted = pattern.split(' ');
        wanted.all(|wanted| {
            words
                .next()
                .is_some_and(|word| wanted == "_" || wanted == word)
        })
    }

    pub fn starts_with_any(&self, patterns: &[&str]) -> bool {
        patterns.iter().any(|pattern| self.starts_with(pattern))
    }

    pub fn word(&self, position: usize) -> &str {
        self.text.split(' ').nth(position).unwrap_or_default()
    }

    /// The text for a message. What follows a neighbor's address may be a password, however the
    /// keyword is spelled.
    pub fn shown(&self) -> String {
        let words = Vec::from_iter(self.text.split(' '));
        let is_keyword = |pair: &[&str]| {
            pair[1].to_lowercase().starts_with('p') && pair[0].parse::<IpAddr>().is_ok()
                || pair[1].eq_ignore_ascii_case("password")
        };
        match words.windows(2).position(is_keyword) {
            Some(before) => format!("{} ...", words[..before + 2].join(" ")),
            None => self.text.clone(),
        }
    }
}

/// Whether a word is a prompt such as `r1#` or `r1(config-ldp)#`, a pager's, or a mark of quotation.
fn is_prompt(word: &str) -> bool {
    let is_named = word.ends_with(['#', '>']) && !word.starts_with(['!', '#']);
    is_named || word.starts_with("--More--")
}
