//! The version, and the machine in the format of that version.

use core::fmt;

use serde::de::{self, IgnoredAny, MapAccess, SeqAccess};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serializer};

use super::error::{Outcome, RestoreErrorKind};
use super::{saved, version_1, version_2};

const VERSION: u32 = 2;
const FIELDS: &[&str] = &["asm_snapshot", "machine"];

pub fn write<S: Serializer>(
    machine: &version_2::Machine<&str>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut fields = serializer.serialize_struct("Snapshot", FIELDS.len())?;
    fields.serialize_field(FIELDS[0], &VERSION)?;
    fields.serialize_field(FIELDS[1], machine)?;
    fields.end()
}

/// Reads a snapshot of any version. The inner error is reported later, since some formats drop the
/// text of theirs.
pub fn read<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Outcome<saved::Machine>, D::Error> {
    deserializer.deserialize_struct("Snapshot", FIELDS, Visitor)
}

fn unknown<T>(version: u32) -> Outcome<T> {
    let kind =
        if version > VERSION { RestoreErrorKind::NewerFormat } else { RestoreErrorKind::Corrupt };
    Err(kind.because(format_args!(
        "it has format version {version}, and this build of `asm-runtime` reads versions 1 to {VERSION}"
    )))
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "snake_case")]
enum Field {
    AsmSnapshot,
    Machine,
    #[serde(other)]
    Unknown,
}

/// A machine that comes before its version, as in a store that sorts keys.
#[derive(Deserialize)]
#[serde(untagged)]
enum Early {
    Second(version_2::Machine),
    First(version_1::Machine),
    Other(IgnoredAny),
}

struct Visitor;

impl<'de> de::Visitor<'de> for Visitor {
    type Value = Outcome<saved::Machine>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a snapshot of an `asm!` machine")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let machine =
            match fields.next_element()?.ok_or_else(|| de::Error::missing_field(FIELDS[0]))? {
                1 => fields.next_element()?.map(version_1::Machine::read),
                2 => fields.next_element()?.map(version_2::Machine::read),
                other => {
                    // Some formats insist that the rest is read, and others cannot skip it.
                    while let Ok(Some(IgnoredAny)) = fields.next_element() {}
                    Some(unknown(other))
                }
            };
        machine.ok_or_else(|| de::Error::missing_field(FIELDS[1]))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut version = None;
        let mut machine = None;
        while let Some(field) = fields.next_key()? {
            match (field, version) {
                (Field::AsmSnapshot, _) => version = Some(fields.next_value()?),
                (Field::Machine, Some(1)) => machine = Some(Early::First(fields.next_value()?)),
                (Field::Machine, Some(2)) => machine = Some(Early::Second(fields.next_value()?)),
                (Field::Machine, None) => machine = Some(fields.next_value()?),
                _ => drop(fields.next_value::<IgnoredAny>()?),
            }
        }
        match (version.ok_or_else(|| de::Error::missing_field(FIELDS[0]))?, machine) {
            (1, Some(Early::First(machine))) => Ok(machine.read()),
            (2, Some(Early::Second(machine))) => Ok(machine.read()),
            (1..=VERSION, None) => Err(de::Error::missing_field(FIELDS[1])),
            (1..=VERSION, Some(_)) => {
                Err(de::Error::custom("the snapshot does not have the layout of its version"))
            }
            (other, _) => Ok(unknown(other)),
        }
    }
}
