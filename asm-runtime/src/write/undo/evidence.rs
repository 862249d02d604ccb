//! Whether the changes that a `seq` has made in place leave the state different, or the step is idle.
//!
//! A note has what its part was just before the change. That is also what it was before the step, if no
//! earlier note can concern it.

use alloc::collections::BTreeMap;

use crate::api::value::Value;
use crate::contract::process::Symbols;

/// How a part now compares with what it was before a change.
#[derive(Clone, Copy, PartialEq)]
pub enum Comparison {
    Differs,
    Same,
    Unknown,
}

/// What a call has done to a list.
#[derive(Clone, Copy)]
pub enum Edit {
    /// It has only added items behind so many.
    Appended(usize),
    /// It has taken the item at this index, and left alone those before it.
    Took { index: usize, is_replaced: bool },
}

pub struct Look {
    pub symbol: Symbols,
    pub comparison: Comparison,
    /// With the list's address.
    pub edit: Option<(usize, Edit)>,
    /// The part's addresses, if it owns no memory outside them.
    pub bytes: Option<(usize, usize)>,
}

impl Look {
    /// For the first note of a step.
    #[inline(always)]
    pub fn shows_change(&self) -> bool {
        self.comparison == Comparison::Differs
    }
}

/// The symbols that have notes.
#[derive(Clone, Copy, PartialEq)]
pub struct Doubts(Symbols);

impl Doubts {
    /// A clone of a symbol's new value, if it has notes.
    #[inline(always)]
    pub fn keep<V: Value>(self, symbol: Symbols, value: &V) -> Option<V> {
        (self.0 & symbol != 0).then(|| value.duplicate())
    }
}

/// Replaces the old value by what was kept, and says whether that differs.
#[inline(always)]
pub fn put_back<V: Value>(old: &mut V, kept: Option<V>) -> bool {
    kept.is_some_and(|new| !core::mem::replace(old, new).is_same(old))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Finding {
    Changed,
    Unchanged,
    InDoubt(Doubts),
}

/// Takes a look for each note, in the order of the changes.
///
/// Without it, a step that leaves one of 1,000 numbers as it was and then changes another takes 1,224
/// instructions in place of 567.
pub(super) fn weigh(looks: impl Iterator<Item = Look>) -> Finding {
    let mut noted = 0;
    // The symbols of which a note may concern any part.
    let mut clouded = 0;
    // The parts that are known to be as they were, from their first address to the one after their last.
    let mut unchanged = BTreeMap::new();
    // For a symbol whose notes have left all the old items of one list alone, that list and its length,
    // which it has again now.
    let mut appended = BTreeMap::new();
    for Look { symbol, comparison, edit, bytes } in looks {
        let is_first = noted & symbol == 0;
        noted |= symbol;
        if clouded & symbol != 0 {
            continue;
        }
        if let Some(&(address, length)) = appended.get(&symbol) {
            match edit.filter(|(other, _)| *other == address).map(|(_, edit)| edit) {
                Some(Edit::Appended(_)) => {}
                Some(Edit::Took { index, .. }) if index >= length => {}
                Some(Edit::Took { is_replaced: true, .. }) => return Finding::Changed,
                _ => clouded |= symbol,
            }
            continue;
        }
        if let (Some((address, Edit::Appended(length))), Comparison::Unknown, true) =
            (edit, comparison, is_first)
        {
            appended.insert(symbol, (address, length));
            continue;
        }
        let met = bytes.and_then(|(start, end)| {
            let (other_start, other_end) = unchanged.range(..end).next_back()?;
            (start < *other_end).then_some(*other_start <= start && end <= *other_end)
        });
        match (comparison, bytes, met) {
            (_, _, Some(true)) => {}
            (Comparison::Differs, ..) if is_first => return Finding::Changed,
            (Comparison::Differs, Some(_), None) => return Finding::Changed,
            (Comparison::Same, Some((start, end)), None) => drop(unchanged.insert(start, end)),
            _ => clouded |= symbol,
        }
    }
    if clouded == 0 { Finding::Unchanged } else { Finding::InDoubt(Doubts(noted)) }
}
