//! A machine as both back ends store it: a line of JSON for its ledger, and one for its snapshot.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::input::{Arrival, Encoded, QueryId};
use super::status::Status;
use crate::error::{ErrorKind, Result};
use crate::time::Time;

const FORMAT: u32 = 1;

pub struct Record {
    pub ledger: Ledger,
    pub snapshot: Encoded,
}

#[derive(Serialize, Deserialize)]
pub struct Ledger {
    /// It comes first, so that Restate can list by a prefix.
    pub status: Status,
    format: u32,
    /// `None` if the ledger could not be read. Then the whole old record stands for the snapshot.
    pub incarnation: Option<u64>,
    /// Counts the changes of the snapshot.
    pub revision: u64,
    /// The snapshot's.
    upgrades: usize,
    /// When it goes on without an input.
    pub wake: Option<Time>,
    /// The queries that have been committed and have no reply, by ticket. Timers are not among them.
    pub open: BTreeMap<u64, Progress>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trouble: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub kept: Vec<Arrival>,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// Its handler has not ended.
    Asked,
    /// The same for a message, with its text. The snapshot does not know of it.
    Message(String),
    /// Its reply comes from outside.
    Deferred,
}

impl Record {
    pub fn new(incarnation: Option<u64>, snapshot: Encoded) -> Self {
        let ledger = Ledger {
            status: Status::Running,
            format: FORMAT,
            incarnation,
            revision: 0,
            upgrades: snapshot.upgrades,
            wake: None,
            open: BTreeMap::new(),
            trouble: None,
            kept: Vec::new(),
        };
        Self { ledger, snapshot }
    }

    /// What cannot be read becomes a machine that is set aside, so it too keeps its inputs.
    pub fn read(stored: &str) -> Self {
        let (ledger, snapshot) = stored.split_once('\n').unwrap_or((stored, ""));
        let why = match serde_json::from_str::<Ledger>(ledger) {
            Ok(ledger) if ledger.format == FORMAT => {
                let snapshot = Encoded { upgrades: ledger.upgrades, text: snapshot.into() };
                return Self { ledger, snapshot };
            }
            Ok(ledger) => {
                format!("it has format {}, and this release reads {FORMAT}", ledger.format)
            }
            Err(error) => error.to_string(),
        };
        let mut wrapper = Self::new(None, Encoded { upgrades: 0, text: stored.into() });
        wrapper.ledger.set_aside(format!("the record does not load: {why}"));
        wrapper
    }

    /// If it wraps a record that can be read by now, that one with the inputs that have come since.
    pub fn unwrap(&mut self) {
        if self.ledger.incarnation.is_none() {
            let kept = std::mem::take(&mut self.ledger.kept);
            *self = Self::read(&self.snapshot.text);
            self.ledger.kept.extend(kept);
        }
    }

    pub fn replace_snapshot(&mut self, snapshot: Encoded) {
        self.ledger.revision += u64::from(snapshot != self.snapshot);
        self.ledger.upgrades = snapshot.upgrades;
        self.snapshot = snapshot;
    }

    pub fn write(&self) -> String {
        let ledger = serde_json::to_string(&self.ledger).expect("a ledger is plain data");
        [&ledger, "\n", &self.snapshot.text].concat()
    }
}

impl Ledger {
    pub fn set_aside(&mut self, trouble: String) {
        self.status = Status::SetAside;
        self.wake = None;
        self.trouble = Some(trouble);
    }

    pub fn goes_on(&self) -> Result<()> {
        let refusal = |trouble| ErrorKind::SetAside.because(format!("it is set aside: {trouble}"));
        self.trouble.as_ref().map_or(Ok(()), |trouble| Err(refusal(trouble)))
    }

    pub fn has_issued(&self, query: QueryId) -> bool {
        self.incarnation.is_none_or(|incarnation| incarnation == query.incarnation)
    }

    /// Whether there is any use in trying its handler again.
    pub fn awaits_handler(&self, query: QueryId) -> bool {
        let is_asked = self.open.get(&query.ticket).is_some_and(|it| *it != Progress::Deferred);
        self.has_issued(query) && (is_asked || self.incarnation.is_none())
    }
}

/// Stored bytes as text. Damage then shows when it is read, and sets one machine aside.
pub fn lossy(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into())
}
