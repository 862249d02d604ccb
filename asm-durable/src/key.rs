//! The name of one query of one machine.

use std::fmt::{self, Display, Write};
use std::str::FromStr;

use asm_runtime::Ticket;
use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};
use crate::limits;
use crate::pure::QueryId;

/// Names a query by its machine's type and id, a mark, and its ticket. It is the same each time that the
/// query is sent, and never that of another, even if the id is used again or a backup is restored.
///
/// Its text, such as `Checkout.17.9e3779b97f4a7c15.3`, needs no escape in a URL or a header, and
/// [`parse`](str::parse) reads it back.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Key {
    pub(crate) kind: String,
    pub(crate) id: String,
    pub(crate) query: QueryId,
}

impl Key {
    /// The name of the machine's type.
    pub fn machine_type(&self) -> &str {
        &self.kind
    }

    /// The machine's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The query's ticket.
    pub fn ticket(&self) -> Ticket {
        self.query.ticket.into()
    }

    fn read(text: &str) -> Option<Self> {
        let [kind, id, mark, ticket] = text.splitn(4, '.').collect::<Vec<_>>()[..] else {
            return None;
        };
        let id = unescaped(id)?;
        let mark = u64::from_str_radix(mark, 16).ok()?;
        limits::check_name(kind).and(limits::check_id("the id", &id)).ok()?;
        let query = QueryId { mark, ticket: ticket.parse().ok()? };
        Some(Self { kind: kind.into(), id, query }).filter(|key| key.to_string() == text)
    }
}

impl Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, id, query: QueryId { mark, ticket } } = self;
        write!(f, "{kind}.{}.{mark:016x}.{ticket}", Escaped(id))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({self})")
    }
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::read(text).ok_or_else(|| {
            let start: String = text.chars().take(80).collect();
            ErrorKind::Invalid.because(format!("{start:?} is not the key of a query"))
        })
    }
}

impl From<Key> for String {
    fn from(key: Key) -> Self {
        key.to_string()
    }
}

impl TryFrom<String> for Key {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

/// An id in letters, digits, `-` and `_`, with `~2f` for any other byte. A web server would undo
/// an escape with `%` on the way back.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.bytes().try_for_each(|byte| match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_' => f.write_char(byte.into()),
            _ => write!(f, "~{byte:02x}"),
        })
    }
}

pub fn unescaped(text: &str) -> Option<String> {
    let mut pieces = text.split('~');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    String::from_utf8(bytes).ok()
}
