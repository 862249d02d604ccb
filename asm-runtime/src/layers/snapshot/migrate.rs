//! Changes to a snapshot, by which it follows an edited program.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Snapshot;
use super::error::{Outcome, RestoreError, RestoreErrorKind};
use super::saved::{self, Value, list};
use super::text::{Storable, decode, encode, items};

/// A method that is given a symbol which the snapshot does not have changes nothing, so one
/// migration can be applied to the snapshots of several releases.
impl Snapshot {
    /// How a symbol was declared, such as `dynamic count(item: u8): u32`. It tells whether a
    /// conversion is due. It is `None` if there is no such symbol, or it has been converted.
    pub fn declaration(&self, symbol: &str) -> Option<&str> {
        let saved = self.0.as_ref().ok()?;
        let state = saved.state.iter().map(|it| (&it.name, &it.declaration));
        let variables =
            saved.processes.iter().flat_map(|it| &it.points).flat_map(|it| &it.variables);
        let mut all = state
            .chain(saved.externals.iter().map(|it| (&it.name, &it.declaration)))
            .chain(variables.map(|it| (&it.name, &it.ty)));
        all.find(|(name, _)| *name == symbol)?.1.as_deref()
    }

    /// Makes it a snapshot of the machine `new`, if it is one of `old`.
    pub fn rename_machine(&mut self, old: &str, new: &str) -> &mut Self {
        self.0
            .iter_mut()
            .filter(|saved| saved.name == old)
            .for_each(|saved| saved.name = new.into());
        self
    }

    /// Renames a symbol, in its queries, replies and reply locations too, or a process or an event.
    /// A variable or a parameter of one is named as in `rename("pay.attempt", "pay.round")`.
    pub fn rename(&mut self, old: &str, new: &str) -> &mut Self {
        let Ok(saved) = &mut self.0 else { return self };
        if let Some((process, old)) = old.split_once('.') {
            let new = new.rsplit('.').next().unwrap_or(new);
            saved.points().for_each(|point| point.rename_variable(process, old, new));
            return self;
        }
        for declaration in declarations(saved, old).flatten() {
            // A default template has the name too.
            *declaration = declaration
                .replacen(&format!(" {old}"), &format!(" {new}"), 1)
                .replacen(&format!(" as [\"{old}\""), &format!(" as [\"{new}\""), 1);
        }
        let rename = |name: &mut String| {
            if name == old {
                *name = new.into();
            }
        };
        saved.state.iter_mut().map(|it| &mut it.name).for_each(rename);
        saved.externals.iter_mut().map(|it| &mut it.name).for_each(rename);
        saved.queries().map(|it| &mut it.symbol).for_each(rename);
        saved.replies().map(|it| &mut it.symbol).for_each(rename);
        saved.locations().flatten().map(|it| &mut it.symbol).for_each(rename);
        saved.points().for_each(|point| point.rename(old, new));
        self
    }

    /// Follows an edit to the text of pauses, such as from `plan.euros` to `plan.cents`, or of a whole
    /// call that a restore has quoted. Queries that are out already stay as they were asked.
    pub fn edit_pauses(&mut self, old: &str, new: &str) -> &mut Self {
        let points = self.0.iter_mut().flat_map(saved::Machine::points);
        points.for_each(|point| point.edit(old, new));
        self
    }

    /// Lets the processes that wait at the `from`th pause with this `text` go on from the `to`th,
    /// whatever pauses have been added or removed before it. The count is from 1, within a process, and
    /// leaves out the pauses that cannot come before it.
    pub fn move_pause(&mut self, text: &str, from: usize, to: usize) -> &mut Self {
        let points = self.0.iter_mut().flat_map(saved::Machine::points);
        points.for_each(|point| point.move_pause(text, from, to));
        self
    }

    /// Drops a symbol with its values, or an external one with its queries and replies. A query
    /// whose reply location goes stays outstanding, and its reply is discarded. A running step that
    /// has asked the symbol must [begin again](Self::restore_with_step_begun_again).
    /// `remove("approve.(result)")` drops the untaken results of `approve`.
    pub fn remove(&mut self, symbol: &str) -> &mut Self {
        let Ok(saved) = &mut self.0 else { return self };
        saved.state.retain(|it| it.name != symbol);
        saved.untaken.retain(|it| it.query.symbol != symbol);
        saved.late.retain(|it| it.query.symbol != symbol);
        saved.locations().for_each(|locations| locations.retain(|it| it.symbol != symbol));
        if let Some(step) = &mut saved.step {
            step.held.retain(|it| it.reply.symbol != symbol && !it.locations.is_empty());
        }
        saved.processes.iter_mut().for_each(|processes| processes.remove_results(symbol));
        saved.removed.push(symbol.into());
        self
    }

    /// Gives a value to a symbol without parameters that the snapshot does not have, such as a new
    /// argument of `new`.
    ///
    /// # Errors
    /// If the value cannot be saved.
    pub fn insert<T>(&mut self, symbol: &str, value: &T) -> Result<&mut Self, RestoreError>
    where
        T: Serialize + DeserializeOwned + PartialEq + Debug,
    {
        if let Some(saved) =
            self.0.iter_mut().find(|saved| saved.state.iter().all(|it| it.name != symbol))
        {
            let value = Value::Single(text(value)?);
            saved.state.push(saved::Symbol { name: symbol.into(), declaration: None, value });
        }
        Ok(self)
    }

    /// Changes the type of a symbol's value, of every value of a table, or of the replies to an
    /// external symbol. Its declaration is no longer compared with the program's. A variable of a
    /// process is named as in `"pay.attempt"`.
    ///
    /// # Errors
    /// If a saved value is no `Old`, or a `New` cannot be saved. The snapshot is then unchanged.
    pub fn convert<Old, New>(
        &mut self,
        symbol: &str,
        convert: impl FnMut(Old) -> New,
    ) -> Result<&mut Self, RestoreError>
    where
        Old: Serialize + DeserializeOwned + PartialEq + Debug,
        New: Serialize + DeserializeOwned + PartialEq + Debug,
    {
        self.rewrite(symbol, convert, |saved, change| {
            saved
                .replies()
                .filter(|it| it.symbol == symbol)
                .try_for_each(|it| change(&mut it.value))?;
            saved
                .processes
                .iter_mut()
                .flat_map(|it| it.values(symbol))
                .try_for_each(&mut *change)?;
            values(saved, symbol).try_for_each(|value| match value {
                Value::Single(text) => change(text),
                Value::Sparse { initial, entries } => {
                    change(initial).and_then(|()| change_items(entries, (1, 2), change))
                }
                Value::Dense { cells, .. } => change_items(cells, (0, 1), change),
                Value::Finite(entries) => change_items(entries, (1, 2), change),
            })
        })
    }

    /// As [`convert`](Self::convert), for the keys of a table. With several parameters a key is a tuple.
    ///
    /// # Errors
    /// As [`convert`](Self::convert).
    pub fn convert_keys<Old, New>(
        &mut self,
        table: &str,
        convert: impl FnMut(Old) -> New,
    ) -> Result<&mut Self, RestoreError>
    where
        Old: Serialize + DeserializeOwned + PartialEq + Debug,
        New: Serialize + DeserializeOwned + PartialEq + Debug,
    {
        self.rewrite(table, convert, |saved, change| {
            saved
                .locations()
                .flatten()
                .filter(|it| it.symbol == table)
                .try_for_each(|it| change(&mut it.key))?;
            values(saved, table).try_for_each(|value| match value {
                Value::Single(_) => Ok(()),
                Value::Sparse { entries, .. } | Value::Finite(entries) => {
                    change_items(entries, (0, 2), change)
                }
                Value::Dense { corners, .. } => change_items(corners, (0, 1), change),
            })
        })
    }

    /// As [`convert`](Self::convert), for the argument at `index` of an external symbol's queries.
    ///
    /// # Errors
    /// As [`convert`](Self::convert).
    pub fn convert_argument<Old, New>(
        &mut self,
        external: &str,
        index: usize,
        convert: impl FnMut(Old) -> New,
    ) -> Result<&mut Self, RestoreError>
    where
        Old: Serialize + DeserializeOwned + PartialEq + Debug,
        New: Serialize + DeserializeOwned + PartialEq + Debug,
    {
        self.rewrite(external, convert, |saved, change| {
            let queries = saved.queries().filter(|it| it.symbol == external);
            queries.filter_map(|it| it.arguments.get_mut(index)).try_for_each(change)
        })
    }

    fn rewrite<Old: Storable, New: Storable>(
        &mut self,
        symbol: &str,
        mut convert: impl FnMut(Old) -> New,
        visit: impl FnOnce(&mut saved::Machine, Change<'_>) -> Outcome<()>,
    ) -> Outcome<&mut Self> {
        if let Ok(saved) = &mut self.0 {
            let mut changed = saved.clone();
            visit(&mut changed, &mut |old| text(&convert(decode(old)?)).map(|new| *old = new))
                .map_err(|error| error.within(format_args!("cannot convert `{symbol}`: ")))?;
            declarations(&mut changed, symbol).for_each(|declaration| *declaration = None);
            *saved = changed;
        }
        Ok(self)
    }
}

type Change<'a> = &'a mut dyn FnMut(&mut String) -> Outcome<()>;

fn text(value: &impl Storable) -> Outcome<String> {
    encode(value, false).map_err(|why| RestoreErrorKind::Value.because(why))
}

fn declarations<'a>(
    saved: &'a mut saved::Machine,
    symbol: &str,
) -> impl Iterator<Item = &'a mut Option<String>> {
    let state = saved.state.iter_mut().map(|it| (&it.name, &mut it.declaration));
    let variables =
        saved.processes.iter_mut().flat_map(|it| &mut it.points).flat_map(|it| &mut it.variables);
    let all = state
        .chain(saved.externals.iter_mut().map(|it| (&it.name, &mut it.declaration)))
        .chain(variables.map(|it| (&it.name, &mut it.ty)));
    all.filter(move |(name, _)| *name == symbol).map(|(_, declaration)| declaration)
}

fn values<'a>(saved: &'a mut saved::Machine, symbol: &str) -> impl Iterator<Item = &'a mut Value> {
    saved.state.iter_mut().filter(move |it| it.name == symbol).map(|it| &mut it.value)
}

fn change_items(
    texts: &mut String,
    (first, stride): (usize, usize),
    change: Change<'_>,
) -> Outcome<()> {
    let mut changed: Vec<String> = items(texts)?.into_iter().map(String::from).collect();
    changed.iter_mut().skip(first).step_by(stride).try_for_each(change)?;
    *texts = list(changed);
    Ok(())
}
