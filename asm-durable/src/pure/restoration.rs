//! What a machine has asked since it was restored from a backup.
//!
//! Such a machine gives out tickets again that it gave out after the backup. A reply to one of those
//! forgotten queries must not pass for a repeat of the reply to the query that has its ticket now.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::input::{Encoded, QueryId};

/// It is stored, so its serde form is a format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Restoration {
    /// The first ticket that the backup does not know.
    next_ticket: u64,
    /// The marks of queries from there on, by ticket. They have no bound, so the back end stores
    /// them apart, and notes those that a transition's news is about.
    #[serde(skip)]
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
    }

    /// Lets go of the marks, once the back end has them.
    pub fn forget(&mut self) {
        self.marks.clear();
    }

    /// Whether the query is neither in the backup nor asked since.
    pub fn rules_out(&self, query: QueryId) -> bool {
        query.ticket >= self.next_ticket && self.marks.get(&query.ticket) != Some(&query.mark)
    }
}
