//! The stored form. Released versions of it must load for good: change nothing here but by adding
//! a version. `docs/snapshots.md` describes it.
//!
//! Users' values are RON text, which names fields and variants whatever the outer format is. So an
//! edited type is refused even where the outer format would read the wrong bytes without noticing.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use serde::de::{self, IgnoredAny, MapAccess, SeqAccess};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize};

pub const VERSION: u32 = 1;
const FIELDS: &[&str] = &["asm_snapshot", "machine"];

/// The version comes first, so that the rest of a newer snapshot is never read as ours.
#[derive(Debug)]
pub enum Versioned {
    Current(Box<Machine>),
    Other(u32),
}

impl Serialize for Versioned {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self::Current(machine) = self else {
            return Err(serde::ser::Error::custom("unknown version"));
        };
        let mut fields = serializer.serialize_struct("Snapshot", FIELDS.len())?;
        fields.serialize_field(FIELDS[0], &VERSION)?;
        fields.serialize_field(FIELDS[1], machine)?;
        fields.end()
    }
}

impl<'de> Deserialize<'de> for Versioned {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("Snapshot", FIELDS, Visitor)
    }
}

struct Visitor;

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "snake_case")]
enum Field {
    AsmSnapshot,
    Machine,
    #[serde(other)]
    Unknown,
}

impl<'de> de::Visitor<'de> for Visitor {
    type Value = Versioned;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a snapshot of an `asm!` machine")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Versioned, A::Error> {
        match fields.next_element()?.ok_or_else(|| de::Error::missing_field(FIELDS[0]))? {
            VERSION => fields
                .next_element()?
                .map(Versioned::Current)
                .ok_or_else(|| de::Error::missing_field(FIELDS[1])),
            other => Ok(Versioned::Other(other)),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Versioned, A::Error> {
        let (mut version, mut machine) = (None, None);
        while let Some(field) = fields.next_key()? {
            match field {
                Field::AsmSnapshot => version = Some(fields.next_value()?),
                Field::Machine if version.is_none_or(|version| version == VERSION) => {
                    machine = Some(fields.next_value()?)
                }
                _ => drop(fields.next_value::<IgnoredAny>()?),
            }
        }
        match version.ok_or_else(|| de::Error::missing_field(FIELDS[0]))? {
            VERSION => {
                machine.map(Versioned::Current).ok_or_else(|| de::Error::missing_field(FIELDS[1]))
            }
            other => Ok(Versioned::Other(other)),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine {
    pub name: String,
    pub state: Vec<Symbol>,
    pub externals: Vec<External>,
    pub next_ticket: u64,
    pub untaken: Vec<Untaken>,
    pub late: Vec<Issued>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub step: Option<Step>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub failure: Option<Failure>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Symbol {
    pub name: String,
    pub declaration: String,
    pub value: Value,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Value {
    Single(String),
    Sparse {
        initial: String,
        entries: Vec<(String, String)>,
    },
    /// `corners` are the first and the last key, if there are any.
    Dense {
        corners: Vec<String>,
        cells: Vec<String>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct External {
    pub name: String,
    pub declaration: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Query {
    pub symbol: String,
    pub arguments: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Location {
    pub symbol: String,
    pub key: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Untaken {
    pub ticket: u64,
    pub query: Query,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Issued {
    pub ticket: u64,
    pub query: Query,
    pub locations: Vec<Location>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reply {
    pub ticket: u64,
    pub symbol: String,
    pub value: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub queries: Vec<Issued>,
    pub cancelled: Vec<u64>,
    /// The rounds that the rules have seen.
    pub rounds: Vec<Vec<Reply>>,
    pub next_round: Vec<Reply>,
    pub held: Vec<Held>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Held {
    /// How many of the step's own replies came before it.
    pub after: u32,
    pub reply: Reply,
    pub locations: Vec<Location>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    pub kind: FailureKind,
    pub message: String,
}

/// A copy of the public enum, so that the stored form does not move with it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    Fail,
    Clash,
    Fault,
    Invariant,
}
