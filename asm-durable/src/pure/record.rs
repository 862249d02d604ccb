//! A machine as both back ends store it: a line of JSON for its ledger, one for its snapshot, and a
//! line with their checksum. Format 1 has no checksum.

use std::fmt::Write;

use serde_json::{Value, json};

use super::codec::{recycle, says_unloadable};
use super::input::Encoded;
use super::ledger::{FORMAT, Ledger, Remedy};
use super::restoration::Restoration;
use crate::checksum::checksum;

pub struct Record {
    pub ledger: Ledger,
    pub snapshot: Encoded,
}

impl Record {
    pub fn new(incarnation: Option<u64>, snapshot: Encoded) -> Self {
        Self { ledger: Ledger::new(incarnation, snapshot.upgrades), snapshot }
    }

    /// What cannot be read becomes a machine that is set aside, so it too keeps its inputs.
    pub fn read(id: &str, stored: &str) -> Self {
        Self::parse(id, stored).unwrap_or_else(|why| Self::wrapping(stored, &why))
    }

    /// A machine that is set aside, in place of a record that cannot be read.
    pub fn wrapping(stored: &str, why: &str) -> Self {
        let mut wrapper = Self::new(None, Encoded::new(0, stored.into()));
        wrapper.ledger.set_aside(format!("the record does not load: {why}"), Some(Remedy::Program));
        wrapper
    }

    pub fn parse(id: &str, stored: &str) -> Result<Self, String> {
        let (line, rest) = stored.split_once('\n').unwrap_or((stored, ""));
        let (ledger, snapshot) = match serde_json::from_str::<Ledger>(line) {
            Ok(ledger) if ledger.format == FORMAT => {
                let (snapshot, sum) = rest.rsplit_once('\n').unwrap_or_default();
                if sum != format!("{:016x}", sum_of(id, line, &ledger, snapshot)) {
                    return Err("its checksum shows that it is damaged".into());
                }
                (ledger, snapshot)
            }
            _ => (of_format_1(line)?, rest),
        };
        let snapshot = Encoded::new(ledger.upgrades, snapshot.into());
        Ok(Self { ledger, snapshot })
    }

    /// The record that this wraps, if it can be read now, with the inputs that have come since.
    pub(super) fn unwrapped(&self, id: &str) -> Result<Self, String> {
        let mut inner = Self::parse(id, &self.snapshot.text)?;
        inner.ledger.kept.extend(self.ledger.kept.iter().cloned());
        // An older release wraps a wrapper, since it cannot read that either.
        if inner.is_wrapper() { inner.unwrapped(id) } else { Ok(inner) }
    }

    pub fn is_wrapper(&self) -> bool {
        self.ledger.incarnation.is_none()
    }

    /// Notes that the machine has forgotten whatever came after this record.
    pub fn note_restore(&mut self) {
        let earlier = self.ledger.restoration.take();
        self.ledger.restoration = earlier.or_else(|| Restoration::of(&self.snapshot));
    }

    pub(super) fn replace_snapshot(&mut self, snapshot: Encoded) {
        self.ledger.revision += u64::from(snapshot != self.snapshot);
        self.ledger.upgrades = snapshot.upgrades;
        recycle(std::mem::replace(&mut self.snapshot, snapshot));
    }

    pub fn write(&self, id: &str) -> String {
        self.write_as(id, &self.snapshot.text)
    }

    /// As [`write`](Self::write), with an abbreviation in place of the snapshot. The reader puts
    /// the snapshot back.
    pub fn write_as(&self, id: &str, snapshot: &str) -> String {
        let mut bytes = Vec::with_capacity(snapshot.len() + 300);
        serde_json::to_writer(&mut bytes, &self.ledger).expect("a ledger is plain data");
        let mut text = String::from_utf8(bytes).expect("JSON is UTF-8");
        let sum = sum_of(id, &text, &self.ledger, &self.snapshot.text);
        text.extend(["\n", snapshot, "\n"]);
        _ = write!(text, "{sum:016x}");
        text
    }
}

/// The checksum of a wrapper leaves out the record within, which can then be mended in place.
fn sum_of(id: &str, line: &str, ledger: &Ledger, snapshot: &str) -> u64 {
    let snapshot = if ledger.incarnation.is_some() { snapshot } else { "" };
    checksum(&[id.as_bytes(), line.as_bytes(), snapshot.as_bytes()])
}

/// In format 1 an open query is only its progress, and its mark is the incarnation.
fn of_format_1(line: &str) -> Result<Ledger, String> {
    let mut fields: Value = serde_json::from_str(line).map_err(|error| error.to_string())?;
    match fields.get("format").and_then(Value::as_u64) {
        Some(1) => {}
        Some(format) if format > FORMAT.into() => {
            return Err(format!("it has format {format}, and this release reads up to {FORMAT}"));
        }
        _ => return Err("its ledger is damaged".into()),
    }
    let mark = fields["incarnation"].clone();
    let open = fields["open"].as_object_mut().ok_or("its ledger is damaged")?;
    open.values_mut().for_each(|it| *it = json!({ "mark": mark, "progress": it }));
    let mut ledger: Ledger = serde_json::from_value(fields).map_err(|error| error.to_string())?;
    ledger.format = FORMAT;
    ledger.may_hide_losers = !ledger.open.is_empty();
    ledger.awaits =
        ledger.trouble.as_deref().is_some_and(says_unloadable).then_some(Remedy::Program);
    Ok(ledger)
}

/// Stored bytes as text. Damage then shows when it is read, and sets one machine aside.
pub fn lossy(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into())
}
