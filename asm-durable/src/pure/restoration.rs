//! What a machine has asked since it was restored from a backup.
//!
//! Such a machine gives out tickets again that it gave out after the backup. A reply to one of those
//! forgotten queries must not pass for a repeat of the reply to the query that has its ticket now.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::input::{Encoded, QueryId};

/// Each commit saves the marks, so they have a bound. The forgotten tickets are the first ones.
const MARKS: usize = 100;

/// It is stored, so its serde form is a format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Restoration {
    /// The first ticket that the backup does not know.
    next_ticket: u64,
    /// The marks of the first queries from there on, by ticket.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    marks: BTreeMap<u64, u64>,
}

impl Restoration {
    /// A restore has no program, so this reads the field that each format of snapshots has.
    pub fn of(snapshot: &Encoded) -> Option<Self> {
        let snapshot: Value = serde_json::from_str(&snapshot.text).ok()?;
        let next_ticket = snapshot["machine"]["next_ticket"].as_u64()?;
        Some(Self { next_ticket, marks: BTreeMap::new() })
    }

    pub fn note(&mut self, query: QueryId) {
        self.marks.insert(query.ticket, query.mark);
        if self.marks.len() > MARKS {
            self.marks.pop_last();
        }
    }

    /// Whether the query is known to be neither in the backup nor asked since.
    pub fn rules_out(&self, query: QueryId) -> bool {
        let is_beyond =
            self.marks.len() == MARKS && self.marks.range(query.ticket..).next().is_none();
        query.ticket >= self.next_ticket
            && !is_beyond
            && self.marks.get(&query.ticket) != Some(&query.mark)
    }
}
