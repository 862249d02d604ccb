//! What generated code calls to save and load its symbols.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::Hash;

use ron::extensions::Extensions;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::format::{Symbol, Value};
use crate::notions::value::{self, is_same};
use crate::table::dense::Dense;
use crate::table::key::DenseKey;
use crate::table::sparse::{Sparse, sparse};

/// The error says what is wrong, for a sentence that names the machine.
pub type Outcome<T> = Result<T, String>;

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a snapshot",
    label = "this needs `Serialize` and `Deserialize`, and must not borrow"
)]
pub trait Storable: Serialize + DeserializeOwned + Clone + PartialEq + Debug {}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned + Clone + PartialEq + Debug> Storable for T {}

/// Part of the format. A wrapped newtype would not read back inside a tagged or flattened type.
fn options() -> ron::Options {
    ron::Options::default()
        .with_default_extension(Extensions::UNWRAP_NEWTYPES)
        .with_recursion_limit(512)
}

/// A value that would not come back must fail now, while the machine still has it.
pub fn encode<T: Storable>(value: &T) -> Outcome<String> {
    let text = options().to_string(value).map_err(|error| error.to_string())?;
    let restored = decode::<T>(&text)?;
    if is_same(value, &restored) {
        Ok(text)
    } else {
        Err(format!("{value:?} would be restored as {restored:?}"))
    }
}

pub fn decode<T: Storable>(text: &str) -> Outcome<T> {
    let unreadable = |why: &dyn core::fmt::Display| {
        let start: String = text.chars().take(80).collect();
        format!("the value {start:?} does not fit its type: {why}")
    };
    let mut reader = ron::Deserializer::from_str_with_options(text, &options())
        .map_err(|error| unreadable(&error.code))?;
    let mut dropped = None;
    let value = serde_ignored::deserialize(&mut reader, |path| dropped = Some(path.to_string()));
    let value =
        value.and_then(|value| reader.end().map(|()| value)).map_err(|error| unreadable(&error))?;
    dropped.map_or(Ok(value), |field| {
        Err(unreadable(&format_args!("the field {field:?} would be lost")))
    })
}

/// A symbol's name and declaration.
pub type Declared = (&'static str, &'static str);

#[derive(Default)]
pub struct Saver {
    pub(super) symbols: Vec<Symbol>,
}

impl Saver {
    fn add(
        &mut self,
        (name, declaration): Declared,
        value: impl FnOnce() -> Outcome<Value>,
    ) -> Outcome<()> {
        let value = value().map_err(|why| format!("in `{name}`, {why}"))?;
        self.symbols.push(Symbol { name: name.into(), declaration: declaration.into(), value });
        Ok(())
    }

    pub fn single<T: Storable>(&mut self, symbol: Declared, value: &T) -> Outcome<()> {
        self.add(symbol, || encode(value).map(Value::Single))
    }

    pub fn sparse<K: Storable + Eq + Hash, V: Storable>(
        &mut self,
        symbol: Declared,
        table: &Sparse<K, V>,
    ) -> Outcome<()> {
        self.add(symbol, || {
            let entries = table.iter().map(|(key, value)| Ok((encode(key)?, encode(value)?)));
            let mut entries = entries.collect::<Outcome<Vec<_>>>()?;
            entries.sort_unstable();
            Ok(Value::Sparse { initial: encode(&table.initial)?, entries })
        })
    }

    pub fn dense<K: Storable + DenseKey, V: Storable>(
        &mut self,
        symbol: Declared,
        table: &Dense<K, V>,
    ) -> Outcome<()> {
        self.add(symbol, || {
            let cells = table.cells.iter().map(encode).collect::<Outcome<_>>()?;
            Ok(Value::Dense { corners: corners::<K>(&table.shape, table.cells.len())?, cells })
        })
    }
}

fn corners<K: Storable + DenseKey>(shape: &K::Shape, cells: usize) -> Outcome<Vec<String>> {
    let offsets = cells.checked_sub(1).map(|last| [0, last]);
    offsets.into_iter().flatten().map(|offset| encode(&K::at(offset, shape))).collect()
}

/// Each method gives `None` for a symbol that the snapshot does not have.
pub struct Loader {
    pub(super) symbols: BTreeMap<String, Symbol>,
}

impl Loader {
    fn take<T>(
        &mut self,
        (name, declaration): Declared,
        read: impl FnOnce(Value) -> Outcome<Option<T>>,
    ) -> Outcome<Option<T>> {
        let Some(saved) = self.symbols.remove(name) else { return Ok(None) };
        same_declaration(name, &saved.declaration, declaration)?;
        let value = read(saved.value)
            .and_then(|value| value.ok_or_else(|| "the value is of the wrong sort".into()));
        value.map(Some).map_err(|why| format!("in `{name}`, {why}"))
    }

    pub fn single<T: Storable>(&mut self, symbol: Declared) -> Outcome<Option<T>> {
        self.take(symbol, |value| match value {
            Value::Single(text) => decode(&text).map(Some),
            _ => Ok(None),
        })
    }

    /// For a symbol that has no initial value to fall back on.
    pub fn required<T: Storable>(&mut self, symbol: Declared) -> Outcome<T> {
        self.single(symbol)?.ok_or_else(|| format!("it has no value for `{}`", symbol.0))
    }

    pub fn sparse<K: Storable + Eq + Hash, V: Storable>(
        &mut self,
        symbol: Declared,
    ) -> Outcome<Option<Sparse<K, V>>> {
        self.take(symbol, |value| {
            let Value::Sparse { initial, entries } = value else { return Ok(None) };
            let mut table = sparse(decode(&initial)?, <V as value::Value>::likeness);
            for (key, value) in &entries {
                table.set(decode(key)?, decode(value)?);
            }
            if table.iter().len() != entries.len() {
                return Err("a key is repeated or has the initial value".into());
            }
            Ok(Some(table))
        })
    }

    pub fn dense<K: Storable + DenseKey, V: Storable>(
        &mut self,
        symbol: Declared,
        shape: K::Shape,
    ) -> Outcome<Option<Dense<K, V>>> {
        self.take(symbol, |value| {
            let Value::Dense { corners: saved, cells } = value else { return Ok(None) };
            if K::cells(&shape) != Some(cells.len()) || corners::<K>(&shape, cells.len())? != saved
            {
                return Err("the table does not have the ranges that the program gives it".into());
            }
            Ok(Some(Dense {
                shape,
                cells: cells.iter().map(|cell| decode(cell)).collect::<Outcome<_>>()?,
            }))
        })
    }
}

pub(super) fn same_declaration(name: &str, saved: &str, declared: &str) -> Outcome<()> {
    if saved == declared {
        return Ok(());
    }
    Err(format!("`{name}` was saved as {saved:?} and is now {declared:?}"))
}
