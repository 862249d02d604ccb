//! Users' values as text. `docs/snapshots.md` gives the syntax, which is part of the format.
//!
//! The text names fields and variants whatever the outer format is. So an edited type is refused
//! even where the outer format would read the wrong bytes without noticing.

mod read;
mod write;

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display, Write as _};

use ron::extensions::Extensions;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Outcome, RestoreErrorKind};
use crate::api::value::is_same;
use read::Reader;
pub use read::{for_each_item, items};
pub use write::Writer;

/// Deeper nesting could overflow the stack of whoever reads a damaged snapshot.
const MAX_DEPTH: usize = 128;

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a snapshot",
    label = "this needs `Serialize` and `Deserialize`, and must not borrow"
)]
pub trait Storable: Serialize + DeserializeOwned + PartialEq + Debug {}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned + PartialEq + Debug> Storable for T {}

#[derive(Debug)]
pub struct Error(Box<str>);

impl Error {
    #[cold]
    fn new(message: impl Display) -> Self {
        Self(message.to_string().into())
    }

    pub(super) fn within(self, symbol: &str) -> Self {
        Self::new(format_args!("in `{symbol}`, {self}"))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl core::error::Error for Error {}

impl serde::ser::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl Writer {
    /// Writes one item of a list. A value that would not come back must fail now, while the machine
    /// still has it. One that `is_plain` is made of standard types, and needs no trial.
    #[inline]
    pub fn value<T: Storable>(&mut self, value: &T, is_plain: bool) -> Result<(), Error> {
        let start = self.text.len();
        let written = value.serialize(&mut *self).and_then(|()| match is_plain {
            true => Ok(()),
            false => comes_back(value, Reader::new(&self.text[start..], None).whole()),
        });
        if let Err(error) = written {
            self.depth = 0;
            self.text.truncate(start);
            self.text += &in_other_notation(value).ok_or(error)?;
        }
        self.text.push(',');
        Ok(())
    }
}

pub fn encode<T: Storable>(value: &T, is_plain: bool) -> Result<String, Error> {
    let mut writer = Writer::default();
    writer.value(value, is_plain).map(|()| writer.finish())
}

#[inline]
fn comes_back<T: Storable>(value: &T, restored: Result<T, Error>) -> Result<(), Error> {
    match restored? {
        restored if is_same(value, &restored) => Ok(()),
        restored => Err(Error::new(format_args!("{value:?} would be restored as {restored:?}"))),
    }
}

/// Writes a value in RON or postcard. This serves the few types whose `Deserialize` does not read
/// by name what their `Serialize` writes.
#[cold]
fn in_other_notation<T: Storable>(value: &T) -> Option<String> {
    let in_ron = || ron_options().to_string(value).ok().map(|text| from_ron(&text));
    let in_postcard = || {
        let mut text = String::from("#'");
        postcard::to_allocvec(value).ok()?.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
        Some(text + "'")
    };
    let works = |text: &String| comes_back(value, read(text)).is_ok();
    in_ron().filter(works).or_else(|| in_postcard().filter(works))
}

/// A value of format 1 as one of today's.
pub fn from_ron(text: &str) -> String {
    format!("~'{}'", text.replace('\'', "''"))
}

/// A wrapped newtype would not read back inside a tagged or flattened type.
fn ron_options() -> ron::Options {
    ron::Options::default()
        .with_default_extension(Extensions::UNWRAP_NEWTYPES)
        .with_recursion_limit(512)
}

pub fn decode<T: Storable>(text: &str) -> Outcome<T> {
    read(text).map_err(|why| {
        let start: String = text.chars().take(80).collect();
        RestoreErrorKind::Value
            .because(format_args!("the value {start:?} does not fit its type: {why}"))
    })
}

fn read<T: Storable>(text: &str) -> Result<T, Error> {
    let lost = |field: &str| Error::new(format_args!("the field {field:?} would be lost"));
    if let Some(quoted) = text.strip_prefix('~') {
        let text: String = Reader::new(quoted, None).whole()?;
        let mut reader = ron::Deserializer::from_str_with_options(&text, &ron_options())
            .map_err(|error| Error::new(error.code))?;
        let mut dropped = None;
        let value =
            serde_ignored::deserialize(&mut reader, |path| dropped = Some(path.to_string()));
        let value = value.and_then(|value| reader.end().map(|()| value)).map_err(Error::new)?;
        return dropped.map_or(Ok(value), |field| Err(lost(&field)));
    }
    if let Some(quoted) = text.strip_prefix('#') {
        let digits: String = Reader::new(quoted, None).whole()?;
        let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        let bytes: Option<Vec<_>> = (0..digits.len()).step_by(2).map(byte).collect();
        let bytes = bytes.ok_or_else(|| Error::new("expected hexadecimal digits"))?;
        return match postcard::take_from_bytes(&bytes).map_err(Error::new)? {
            (value, []) => Ok(value),
            _ => Err(Error::new("bytes are left over")),
        };
    }
    let mut ignored = BTreeSet::new();
    let value: T = Reader::new(text, Some(&mut ignored)).whole()?;
    if !ignored.is_empty() {
        // A type may well ignore what it writes itself, such as the tag of a struct.
        let mut own = BTreeSet::new();
        let _ =
            encode(&value, true).and_then(|text| Reader::new(&text, Some(&mut own)).whole::<T>());
        ignored.difference(&own).next().map_or(Ok(()), |field| Err(lost(field)))?;
    }
    Ok(value)
}
