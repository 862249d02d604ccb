//! What generated code calls to save and load its static and dynamic symbols.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::hash::{BuildHasher, Hash};
use core::ops::Range;

use rustc_hash::FxBuildHasher;

use super::error::{Outcome, RestoreErrorKind, ensure};
use super::saved::{self, Value};
use super::text::{Error, Storable, Writer, decode, items};
use crate::api::value;
use crate::table::dense::Dense;
use crate::table::finite::Finite;
use crate::table::key::DenseKey;
use crate::table::sparse::{Sparse, sparse};

/// A symbol's name and declaration.
pub type Declared = (&'static str, &'static str);

/// Whether the keys, and whether the values, are made of standard types alone.
pub type Plain = [bool; 2];

/// All values share one text, since allocating one for each would take longer than writing it.
pub struct Saver {
    pub(super) out: Writer,
    /// Each symbol, with the places of its value in the text.
    pub(super) symbols: Vec<(Declared, Value<Range<usize>>)>,
}

impl Saver {
    pub(super) fn new() -> Self {
        Self { out: Writer::with_capacity(1000), symbols: Vec::with_capacity(12) }
    }

    fn add(
        &mut self,
        symbol: Declared,
        value: impl FnOnce(&mut Writer) -> Result<Value<Range<usize>>, Error>,
    ) -> Result<(), Error> {
        let value = value(&mut self.out).map_err(|error| error.within(symbol.0))?;
        self.symbols.push((symbol, value));
        Ok(())
    }

    pub fn single<T: Storable>(
        &mut self,
        symbol: Declared,
        plain: Plain,
        value: &T,
    ) -> Result<(), Error> {
        self.add(symbol, |out| out.apart(|out| out.value(value, plain[1])).map(Value::Single))
    }

    pub fn sparse<K: Storable + Eq + Hash, V: Storable>(
        &mut self,
        symbol: Declared,
        plain: Plain,
        table: &Sparse<K, V>,
    ) -> Result<(), Error> {
        // Equal tables get equal text, whatever their past.
        let mut entries: Vec<_> =
            table.entries().map(|entry| (FxBuildHasher.hash_one(&entry.0), entry)).collect();
        entries.sort_unstable_by_key(|(hash, _)| *hash);
        self.add(symbol, |out| {
            let entries = list_apart(out, |out| {
                entries.iter().try_for_each(|(_, (key, value))| {
                    out.value(key, plain[0]).and_then(|()| out.value(value, plain[1]))
                })
            })?;
            Ok(Value::Sparse {
                initial: out.apart(|out| out.value(&table.initial, plain[1]))?,
                entries,
            })
        })
    }

    pub fn finite<K: Storable, V: Storable>(
        &mut self,
        symbol: Declared,
        plain: Plain,
        table: &Finite<K, V>,
    ) -> Result<(), Error> {
        let entry = |out: &mut Writer, (key, value)| {
            out.value(key, plain[0]).and_then(|()| out.value(value, plain[1]))
        };
        self.add(symbol, |out| {
            list_apart(out, |out| table.iter().try_for_each(|it| entry(out, it))).map(Value::Finite)
        })
    }

    pub fn dense<K: Storable + DenseKey, V: Storable>(
        &mut self,
        symbol: Declared,
        plain: Plain,
        table: &Dense<K, V>,
    ) -> Result<(), Error> {
        self.add(symbol, |out| {
            let corners = list_apart(out, |out| {
                corners::<K>(&table.shape, table.cells.len())
                    .try_for_each(|key| out.value(&key, true))
            })?;
            let cells = list_apart(out, |out| {
                table.cells.iter().try_for_each(|cell| out.value(cell, plain[1]))
            })?;
            Ok(Value::Dense { corners, cells })
        })
    }
}

#[inline]
pub(super) fn list_apart(
    out: &mut Writer,
    write: impl FnOnce(&mut Writer) -> Result<(), Error>,
) -> Result<Range<usize>, Error> {
    out.apart(|out| out.list(write))
}

fn corners<K: DenseKey>(shape: &K::Shape, cells: usize) -> impl Iterator<Item = K> {
    let offsets = cells.checked_sub(1).map(|last| [0, last]);
    offsets.into_iter().flatten().map(|offset| K::at(offset, shape))
}

fn decode_all<T: Storable>(list: &str) -> Outcome<Vec<T>> {
    items(list)?.into_iter().map(decode).collect()
}

/// Reads the symbols of a saved state. Each method gives `None` for a symbol that the snapshot does
/// not have.
pub struct Loader<'a> {
    pub(super) symbols: BTreeMap<&'a str, &'a saved::Symbol>,
}

impl Loader<'_> {
    fn take<T>(
        &mut self,
        (name, declaration): Declared,
        read: impl FnOnce(&Value) -> Outcome<Option<T>>,
    ) -> Outcome<Option<T>> {
        let Some(saved) = self.symbols.remove(name) else { return Ok(None) };
        same_declaration(name, saved.declaration.as_deref(), declaration)?;
        let other_sort = || RestoreErrorKind::Symbol.because("the value is of the wrong sort");
        let value = read(&saved.value).and_then(|value| value.ok_or_else(other_sort));
        value.map(Some).map_err(|error| error.within(format_args!("in `{name}`, ")))
    }

    pub fn single<T: Storable>(&mut self, symbol: Declared) -> Outcome<Option<T>> {
        self.take(symbol, |value| match value {
            Value::Single(text) => decode(text).map(Some),
            _ => Ok(None),
        })
    }

    /// Loads a symbol that has no initial value to fall back on.
    pub fn required<T: Storable>(&mut self, symbol: Declared) -> Outcome<T> {
        let missing =
            || RestoreErrorKind::Symbol.because(format_args!("it has no value for `{}`", symbol.0));
        self.single(symbol)?.ok_or_else(missing)
    }

    pub fn sparse<K: Storable + Eq + Hash, V: Storable + value::Value>(
        &mut self,
        symbol: Declared,
    ) -> Outcome<Option<Sparse<K, V>>> {
        self.take(symbol, |value| {
            let Value::Sparse { initial, entries } = value else { return Ok(None) };
            let mut table = sparse(decode(initial)?, V::likeness);
            let texts = items(entries)?;
            ensure(texts.len() % 2 == 0, "a key has no value")?;
            table.reserve(texts.len() / 2);
            for entry in texts.chunks(2) {
                let key = decode(entry[0])?;
                ensure(!table.has_entry(&key), "a key is repeated")?;
                table.set(key, decode(entry[1])?);
            }
            Ok(Some(table))
        })
    }

    /// A key that the snapshot does not have keeps its initial value.
    pub fn finite<K: Storable + Eq + Hash, V: Storable>(
        &mut self,
        symbol: Declared,
        mut table: Finite<K, V>,
    ) -> Outcome<Finite<K, V>> {
        self.take(symbol, |value| {
            let Value::Finite(entries) = value else { return Ok(None) };
            let texts = items(entries)?;
            ensure(texts.len() % 2 == 0, "a key has no value")?;
            for entry in texts.chunks(2) {
                let key = decode(entry[0])?;
                if table.get(&key).is_none() {
                    return Err(RestoreErrorKind::Symbol
                        .because(format_args!("the table no longer has the key {key:?}")));
                }
                table.set(key, decode(entry[1])?);
            }
            Ok(Some(()))
        })?;
        Ok(table)
    }

    pub fn dense<K: Storable + DenseKey, V: Storable>(
        &mut self,
        symbol: Declared,
        shape: K::Shape,
    ) -> Outcome<Option<Dense<K, V>>> {
        self.take(symbol, |value| {
            let Value::Dense { corners: saved, cells } = value else { return Ok(None) };
            let saved = decode_all::<K>(saved)?;
            let cells = decode_all(cells)?;
            if K::cells(&shape) != Some(cells.len()) || !corners::<K>(&shape, cells.len()).eq(saved)
            {
                return Err(RestoreErrorKind::Symbol
                    .because("the table does not have the ranges that the program gives it"));
            }
            Ok(Some(Dense { shape, cells: cells.into() }))
        })
    }
}

pub(super) fn same_declaration(name: &str, saved: Option<&str>, declared: &str) -> Outcome<()> {
    match saved
        .filter(|saved| *saved != declared && without_paths(saved) != without_paths(declared))
    {
        Some(saved) => Err(RestoreErrorKind::Symbol
            .because(format_args!("`{name}` was saved as {saved:?} and is now {declared:?}"))),
        None => Ok(()),
    }
}

/// Gives `Option<Duration>` for `Option<std::time::Duration>`, so that an import changes nothing.
pub(super) fn without_paths(declaration: &str) -> String {
    let mut pieces: Vec<_> = declaration.split("::").collect();
    let last = pieces.pop();
    let trimmed = pieces
        .into_iter()
        .map(|piece| piece.trim_end_matches(|c: char| c.is_alphanumeric() || "_#$".contains(c)));
    trimmed.chain(last).collect()
}
