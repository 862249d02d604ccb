//! A snapshot in JSON, byte for byte as `serde_json` writes it, and several times as fast. A durable
//! host saves after every input.

use alloc::string::String;
use core::fmt::Write;

use super::saved::{Failure, FailureKind, Value};
use super::version_2::{External, Machine, Symbol};
use super::{Persist, save};

/// Appends the machine's snapshot to `out`.
///
/// # Errors
/// As `Serialize`.
pub fn write_json<P: Persist>(
    machine: &crate::machine::Machine<P>,
    out: &mut String,
) -> Result<(), String> {
    save::snapshot(machine, |saved| Json(out).machine(saved))
}

struct Json<'a>(&'a mut String);

impl Json<'_> {
    fn machine(&mut self, saved: &Machine<&str>) {
        self.text(r#"{"asm_snapshot":2,"machine":{"name":""#, saved.name);
        self.list(r#"","state":["#, &saved.state, Self::symbol);
        self.list(
            r#"],"externals":["#,
            &saved.externals,
            |json, External { name, declaration }| {
                json.name(name);
                json.text(r#"","declaration":""#, declaration);
                json.0.push_str(r#""}"#);
            },
        );
        self.number(r#"],"next_ticket":"#, saved.next_ticket);
        self.text(r#","untaken":""#, saved.untaken);
        self.text(r#"","late":""#, saved.late);
        self.text(r#"","step":""#, saved.step);
        self.text(r#"","places":""#, saved.places);
        self.text(r#"","choices":""#, saved.choices);
        self.text(r#"","timers":""#, saved.timers);
        self.text(r#"","processes":""#, saved.processes);
        self.list(r#"","failure":["#, &saved.failure, Self::failure);
        self.number(r#"],"checksum":"#, saved.checksum.into());
        self.0.push_str("}}");
    }

    fn symbol(&mut self, Symbol { name, declaration, value }: &Symbol<&str>) {
        self.name(name);
        self.text(r#"","declaration":""#, declaration);
        match value {
            Value::Single(text) => self.text(r#"","value":{"single":""#, text),
            Value::Finite(text) => self.text(r#"","value":{"finite":""#, text),
            Value::Sparse { initial, entries } => {
                self.text(r#"","value":{"sparse":{"initial":""#, initial);
                self.text(r#"","entries":""#, entries);
            }
            Value::Dense { corners, cells } => {
                self.text(r#"","value":{"dense":{"corners":""#, corners);
                self.text(r#"","cells":""#, cells);
            }
        }
        match value {
            Value::Single(_) | Value::Finite(_) => self.0.push_str(r#""}}"#),
            Value::Sparse { .. } | Value::Dense { .. } => self.0.push_str(r#""}}}"#),
        }
    }

    fn failure(&mut self, Failure { kind, message }: &Failure) {
        let kind = match kind {
            FailureKind::Fail => "fail",
            FailureKind::Clash => "clash",
            FailureKind::Fault => "fault",
            FailureKind::Invariant => "invariant",
        };
        self.text(r#"{"kind":""#, kind);
        self.text(r#"","message":""#, message);
        self.0.push_str(r#""}"#);
    }

    #[inline]
    fn list<T>(&mut self, before: &str, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.0.push_str(before);
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.0.push(',');
            }
            write(self, item);
        }
    }

    #[inline]
    fn number(&mut self, before: &str, number: u64) {
        self.0.push_str(before);
        self.0.push_str(itoa::Buffer::new().format(number));
    }

    /// A symbol's name is an identifier, which needs no escape.
    #[inline]
    fn name(&mut self, name: &str) {
        self.0.push_str(r#"{"name":""#);
        self.0.push_str(name);
    }

    /// Writes `before` as it is, and then the inside of a string.
    #[inline(always)]
    fn text(&mut self, before: &str, text: &str) {
        self.0.push_str(before);
        self.escaped(text);
    }

    fn escaped(&mut self, mut text: &str) {
        while let Some(at) = first_special(text.as_bytes()) {
            self.0.push_str(&text[..at]);
            match text.as_bytes()[at] {
                b'"' => self.0.push_str(r#"\""#),
                b'\\' => self.0.push_str(r"\\"),
                b'\n' => self.0.push_str(r"\n"),
                b'\r' => self.0.push_str(r"\r"),
                b'\t' => self.0.push_str(r"\t"),
                0x08 => self.0.push_str(r"\b"),
                0x0c => self.0.push_str(r"\f"),
                byte => _ = write!(self.0, r"\u{byte:04x}"),
            }
            text = &text[at + 1..];
        }
        self.0.push_str(text);
    }
}

/// Finds the first byte that needs an escape. Most texts are short, so it looks at eight at a time.
#[inline]
fn first_special(bytes: &[u8]) -> Option<usize> {
    let Some(last) = bytes.last_chunk() else {
        return bytes.iter().position(|byte| *byte < b' ' || matches!(byte, b'"' | b'\\'));
    };
    let mut rest = bytes;
    while let Some((word, later)) = rest.split_first_chunk() {
        if let Some(at) = first_in_word(word) {
            return Some(bytes.len() - rest.len() + at);
        }
        rest = later;
    }
    first_in_word(last).map(|at| bytes.len() - 8 + at)
}

#[inline]
fn first_in_word(bytes: &[u8; 8]) -> Option<usize> {
    let each = |byte: u8| u64::from_le_bytes([byte; 8]);
    // A byte below the limit borrows, and so sets its top bit. A borrow can mislead only later bytes.
    let below = |word: u64, limit: u8| word.wrapping_sub(each(limit)) & !word & each(0x80);
    let word = u64::from_le_bytes(*bytes);
    let found = below(word, b' ') | below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1);
    (found != 0).then(|| found.trailing_zeros() as usize / 8)
}
