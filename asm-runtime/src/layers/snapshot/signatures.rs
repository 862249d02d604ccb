//! Edits to the text by which a saved process finds its place in a program.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::saved::{Move, Point};

impl Point {
    pub fn rename(&mut self, old: &str, new: &str) {
        let names = self.variables.iter_mut().map(|variable| &mut variable.name);
        let texts = names.chain([&mut self.signature, &mut self.branches]);
        texts.for_each(|text| *text = replaced(text, old, new));
    }

    pub fn rename_variable(&mut self, process: &str, old: &str, new: &str) {
        let (from, to) = (format!("{process}.{old}"), format!("{process}.{new}"));
        self.variables.iter_mut().for_each(|it| it.name = replaced(&it.name, &from, &to));
        self.replace_within(|name| name == process, old, new);
    }

    pub fn edit(&mut self, old: &str, new: &str) {
        self.replace_within(|_| true, &without_layout(old), &without_layout(new));
    }

    pub fn move_pause(&mut self, text: &str, from: usize, to: usize) {
        let text = without_layout(text);
        let own = self.signature.split('\n').filter_map(|line| line.strip_prefix('>'));
        let mut meant = own.filter(|own| without_layout(own) == text);
        self.moves.extend(meant.next().map(|own| Move { text: own.into(), from, to }));
    }

    /// A signature has a line `in name` before the pauses of each process.
    fn replace_within(&mut self, is_meant: impl Fn(&str) -> bool, old: &str, new: &str) {
        let (mut is_inside, mut is_involved) = (false, false);
        let line = |line: &str| {
            if let Some(process) = line.strip_prefix("in ") {
                is_inside = is_meant(process);
                is_involved |= is_inside;
            } else if is_inside {
                return replaced(line, old, new);
            }
            line.into()
        };
        self.signature = self.signature.split('\n').map(line).collect::<Vec<_>>().join("\n");
        if is_involved {
            self.branches = replaced(&self.branches, old, new);
        }
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// As the macro writes it: outside a string, a space stands only between words.
fn without_layout(text: &str) -> String {
    let (mut result, mut is_quoted, mut is_escaped, mut has_gap) =
        (String::new(), false, false, false);
    for c in text.chars() {
        if c.is_whitespace() && !is_quoted {
            has_gap = true;
            continue;
        }
        if core::mem::take(&mut has_gap) && result.ends_with(is_word) && (is_word(c) || c == '"') {
            result.push(' ');
        }
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        result.push(c);
    }
    result
}

/// Replaces whole names only, and not that of a field or a method alone.
fn replaced(text: &str, old: &str, new: &str) -> String {
    let (mut result, mut copied) = (String::new(), 0);
    for (at, _) in text.match_indices(old).filter(|_| !old.is_empty()) {
        let (before, after) = (&text[..at], &text[at + old.len()..]);
        let is_member = before.ends_with('.') && !before.ends_with("..");
        let joins_left = old.starts_with(is_word) && (is_member || before.ends_with(is_word));
        if !(joins_left || old.ends_with(is_word) && after.starts_with(is_word)) {
            result.extend([&text[copied..at], new]);
            copied = at + old.len();
        }
    }
    result + &text[copied..]
}
